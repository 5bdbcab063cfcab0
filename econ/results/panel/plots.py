"""Figures of coefficients, and of the profile likelihood of the distance power."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from econ.data.panel import CORRELATIONS
from econ.results.panel.result import PanelResult, aligned_summaries

_MARKERS = "osD^vP*"


def coefficient_plot(fits: Mapping[str, PanelResult], *, level: float = 0.95) -> Figure:
    """Estimates and intervals of the terms and rho, without the intercept and period effects."""
    summaries = aligned_summaries(fits, level)
    shown = {name: _plotted_terms(fit, summaries[name]) for name, fit in fits.items()}
    terms = list(dict.fromkeys(term for own in shown.values() for term in own))
    terms.sort(key=lambda term: term in CORRELATIONS)
    height = 1.2 + len(terms) * (0.2 + 0.11 * len(fits))
    figure = Figure(figsize=(7.5, min(max(height, 0.25 * len(fits)), 40)), layout="constrained")
    axes, handles = figure.subplots(), []
    axes.axvline(0, color="0.5", linewidth=0.8)
    for row in range(0, len(terms), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)
    for place, name in enumerate(fits):
        table = summaries[name].loc[shown[name]]
        rows = np.array([terms.index(term) for term in table.index], dtype=float)
        rows += 0.8 * ((place + 0.5) / len(fits) - 0.5)
        colour = colormaps["tab10"](place % 10)
        axes.hlines(rows, table["lower"], table["upper"], color=colour, linewidth=1.6)
        marker = _MARKERS[place % len(_MARKERS)]
        handles += axes.plot(table["estimate"], rows, marker, color=colour, markersize=5)
    axes.set_yticks(range(len(terms)), terms, parse_math=False)
    axes.set_ylim(len(terms) - 0.5, -0.5)
    axes.set_xlabel(f"Estimate and {level * 100:g}% interval")
    responses = dict.fromkeys(fit.data.response for fit in fits.values())
    axes.set_title(", ".join(responses), loc="left", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    if len(fits) > 1:
        legend = figure.legend(handles, [""] * len(fits), loc="outside right upper", frameon=False)
        for text, name in zip(legend.get_texts(), fits, strict=True):
            text.set(text=name, parse_math=False)
    return figure


def profile_plot(
    loglik: pd.Series, best: float, interval: tuple[float | None, float | None], level: float
) -> Figure:
    """The log-likelihood at each power tried, with the best one and its interval."""
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes, (low, high) = figure.subplots(), interval
    span = loglik.index[0] if low is None else low, loglik.index[-1] if high is None else high
    axes.axvspan(*span, color="C0", alpha=0.12, label=f"{level * 100:g}% interval")
    axes.axvline(best, color="C3", linewidth=1, label=f"best: {best:.2f}")
    axes.plot(loglik.index, loglik - loglik.max(), "o-", markersize=3.5)
    axes.set(xlabel="Distance power alpha", ylabel="Log-likelihood, less its peak")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure


def _plotted_terms(fit: PanelResult, summary: pd.DataFrame) -> list[str]:
    names, hidden = fit.data.names, fit.data.terms.routine
    shown = [name for name in names if name not in hidden] or names
    return shown + [name for name in summary.index if name not in names and name in CORRELATIONS]
