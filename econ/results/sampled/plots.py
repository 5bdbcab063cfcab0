"""Figures of sampled fits: traces, posteriors, coefficients and impulse responses."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from econ.data.multivariate.var import is_incidental
from econ.estimators.mcmc.diagnostics import hpd_interval
from geo.core.errors import InputError, suggestion

MOST_PANELS = 120
_POINTS_A_TRACE = 1000
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
_BLUE, _GREY = "#0072b2", "#8a949e"
_PARTS = {"total": (_BLUE, "-"), "own": ("#d55e00", "--"), "spill-over": ("#009e73", ":")}


def trace_plot(
    draws: Mapping[str, np.ndarray], *, parameters: Sequence[str] | None = None
) -> Figure:
    """A panel for each parameter, with a line for each chain."""
    figure, panels = _panels(draws, parameters, width=3.6, height=1.6)
    for name, axes in panels.items():
        step = math.ceil(draws[name].shape[1] / _POINTS_A_TRACE)
        for number, chain in enumerate(draws[name]):
            colour = _COLOURS[number % len(_COLOURS)]
            axes.plot(np.arange(len(chain))[::step], chain[::step], c=colour, lw=0.4, alpha=0.7)
        axes.margins(x=0)
    figure.supxlabel("Draw, with a colour for each chain", fontsize=9)
    return figure


def posterior_plot(
    draws: Mapping[str, np.ndarray],
    *,
    parameters: Sequence[str] | None = None,
    level: float = 0.95,
) -> Figure:
    """A histogram for each parameter, with its mean and its highest-density interval."""
    figure, panels = _panels(draws, parameters, width=3.2, height=1.8)
    for name, axes in panels.items():
        values = np.ravel(draws[name])
        low, high = hpd_interval(values, level)
        # A long tail would squeeze the body of the distribution into a bin or two.
        span = (max(values.min(), 2 * low - high), min(values.max(), 2 * high - low))
        heights, _, _ = axes.hist(values, bins=40, range=span, color="#9ecae1")
        top = float(np.max(heights))
        axes.plot([low, high], [0.04 * top] * 2, c="#08306b", lw=2.5, solid_capstyle="butt")
        axes.plot(values.mean(), 0.04 * top, "o", c="#08306b", mfc="white", ms=5)
        note = f"{values.mean():.3g}  ({low:.3g} to {high:.3g})"
        axes.text(0.5, 0.98, note, transform=axes.transAxes, ha="center", va="top", fontsize=8)
        axes.set(yticks=[], ylim=(0, 1.25 * top))
        axes.locator_params(axis="x", nbins=5)
        axes.spines["left"].set_visible(False)
    figure.supxlabel(f"Mean and {100 * level:g}% HPD interval", fontsize=9)
    return figure


def coefficient_plot(table: pd.DataFrame, level: float) -> Figure:
    """A panel for each equation, from `MultivariateFit.coefficients`.

    The constant and the terms that explain the unit effects are left out, if there are others.
    """
    incidental = is_incidental(table.index.get_level_values("term"))
    table = table if incidental.all() else table[~incidental]
    equations, names = table.index.unique("equation"), table.index.unique("term")
    columns = min(len(equations), 4)
    rows = math.ceil(len(equations) / columns)
    size = (1.6 + 2.4 * columns, 0.4 + rows * (0.8 + 0.28 * len(names)))
    figure = Figure(figsize=size, layout="constrained")
    for place, equation in enumerate(equations):
        axes, part = figure.add_subplot(rows, columns, place + 1), table.loc[equation]
        heights = names.get_indexer(part.index)
        axes.axvline(0, c=_GREY, lw=0.8)
        axes.hlines(heights, part["lower"], part["upper"], color=_BLUE, lw=2)
        axes.plot(part["estimate"], heights, "o", c=_BLUE, ms=4)
        labels = names if place % columns == 0 else [""] * len(names)
        axes.set_yticks(range(len(names)), labels, parse_math=False)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.set_title(equation, parse_math=False)
        axes.grid(axis="y", lw=0.4, alpha=0.5)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(f"Posterior mean and {100 * level:g}% HPD interval", fontsize=9)
    return figure


def response_plot(table: pd.DataFrame, *, level: float, in_shares: bool) -> Figure:
    """A panel for each shock and response, from `PanelVARFit.impulse_responses`."""
    shocks, responses = list(table["shock"].unique()), list(table["response"].unique())
    size = (max(6.0, 0.9 + 2.7 * len(shocks)), 1.0 + 1.7 * len(responses))
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(responses), len(shocks), sharex=True, squeeze=False)
    scale = 100 if in_shares else 1
    for (shock, response, part), line in table.groupby(["shock", "response", "part"], sort=False):
        axes, (colour, style) = grid[responses.index(response), shocks.index(shock)], _PARTS[part]
        steps = line["step"]
        middle, low, high = scale * line[["estimate", "lower", "upper"]].T.values
        axes.fill_between(steps, low, high, color=colour, alpha=0.18, lw=0)
        axes.plot(steps, middle, style, c=colour, lw=1.5, label=part)
    for axes in grid.flat:
        axes.axhline(0, c=_GREY, lw=0.8)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    for axes, shock in zip(grid[0], shocks, strict=True):
        axes.set_title(f"Shock to {shock}", fontsize=10, parse_math=False)
    for axes, response in zip(grid[:, 0], responses, strict=True):
        axes.set_ylabel(response, parse_math=False)
    figure.align_ylabels()
    unit = ", in percentage points" if in_shares else ""
    figure.supxlabel(
        f"Steps after the shock. Responses{unit}, with {100 * level:g}% bands.", size=9
    )
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def _panels(
    draws: Mapping[str, np.ndarray], parameters: Sequence[str] | None, width: float, height: float
) -> tuple[Figure, dict[str, Axes]]:
    names = _chosen(draws, parameters)
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    layout = ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.08)
    figure = Figure(figsize=(width * columns, height * rows + 0.4), layout=layout)
    panels = {}
    for place, name in enumerate(names, start=1):
        panels[name] = axes = figure.add_subplot(rows, columns, place)
        axes.set_title(textwrap.fill(str(name), 44), fontsize=9, parse_math=False)
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _chosen(draws: Mapping[str, np.ndarray], parameters: Sequence[str] | None) -> list[str]:
    asked = [parameters] if isinstance(parameters, str) else parameters
    names = list(draws) if asked is None else list(dict.fromkeys(asked)) or list(draws)
    for name in names:
        if name not in draws:
            raise InputError(f"The fit has no parameter {name!r}. {suggestion(name, draws)}")
    if len(names) > MOST_PANELS:
        raise InputError(
            f"One figure holds {MOST_PANELS} parameters, and this would have {len(names):,}. "
            "Name the parameters to plot."
        )
    return names
