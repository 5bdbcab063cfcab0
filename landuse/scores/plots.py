"""The figures of scores: models in each test, and a simulated map beside the observed one."""

from __future__ import annotations

import math
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_BLUE, _ORANGE, _GREY, _DARK = "#1f6fa8", "#dd8a1c", "#a9b2bb", "#14202b"
_MOST_CURVES, _MOST_BARS = 6, 12


def comparison_figure(table: pd.DataFrame) -> Figure:
    """Each model's share correct and log-loss in each test."""
    names = list(table["model"].unique())
    figure, panels = _panels(1, 2, 1.3 + 0.34 * len(names), sharey=True)
    titles = {"pcp": "Share correct (higher is better)", "log_loss": "Log-loss (lower is better)"}
    marks = {
        "in sample": ("o", _GREY),
        "spatial blocks": ("s", _BLUE),
        "later date": ("D", _ORANGE),
    }
    for panel, (measure, title) in zip(panels, titles.items(), strict=True):
        for test, rows in table.groupby("test", sort=False):
            marker, colour = marks[test]
            height = rows["model"].map(names.index) + 0.14 * (list(marks).index(test) - 1)
            panel.plot(rows[measure], height, marker, color=colour, label=test)
        _title(panel, title)
        panel.grid(axis="y", color="#e6e8eb")
    panels[0].set_yticks(range(len(names)), names)
    panels[0].invert_yaxis()
    return _with_key(figure, panels[0])


def toc_figure(curves: pd.DataFrame, ranking: pd.DataFrame) -> Figure:
    """The TOC and ROC of the commonest events, each with the simulated map as a point."""
    events = ranking.nlargest(_MOST_CURVES, "changed")
    figure, panels = _panels(len(events), 2, 0.6 + 3.1 * len(events))
    for toc, roc, (_, event) in zip(panels[::2], panels[1::2], events.iterrows(), strict=True):
        curve = curves[curves["event"] == event["event"]]
        cells, changed = event["cells"], event["changed"]
        corners = [0, changed, cells, cells - changed], [0, changed, changed, 0]
        toc.fill(*corners, color="#f1f2f4", ec=_GREY, lw=0.6, label="possible")
        toc.plot([0, cells], [0, changed], ":", color=_DARK, lw=1, label="at random")
        toc.plot(curve["cells"], curve["hits"], color=_BLUE, label="probability map")
        simulated, hits = event["simulated"], event["simulated_hits"]
        toc.plot(simulated, hits, "o", color=_ORANGE, label="simulated map", clip_on=False)
        toc.set(xlabel="Hits + false alarms (cells)", ylabel="Hits (cells)")
        toc.locator_params(axis="x", nbins=5)
        _title(toc, f"TOC: {event['event']}")
        roc.plot([0, 1], [0, 1], ":", color=_DARK, lw=1)
        roc.plot(curve["false_positive_rate"], curve["true_positive_rate"], color=_BLUE)
        rates = (simulated - hits) / max(cells - changed, 1), hits / max(changed, 1)
        roc.plot(*rates, "o", color=_ORANGE, clip_on=False)
        roc.set(xlabel="False positive rate", ylabel="True positive rate")
        _title(roc, f"ROC: area under the curve {event['auc']:.3f}")
    return _with_key(figure, panels[0])


def resolution_figure(table: pd.DataFrame) -> Figure:
    """The figure of merit and the share correct by block size, each beside its baseline."""
    figure, panels = _panels(1, 2, 3.6)
    lines = {
        "Figure of merit": ("figure_of_merit", "random_figure_of_merit", "placed at random"),
        "Share correct": ("pcp", "no_change_pcp", "no change"),
    }
    for panel, (title, (own, baseline, name)) in zip(panels, lines.items(), strict=True):
        panel.plot(table["block_km"], table[own], "o-", color=_BLUE, label="simulated")
        panel.plot(table["block_km"], table[baseline], "s--", color=_GREY, label=name, ms=4)
        panel.set(xscale="log", xlabel="Side of a block (km)")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.legend(frameon=False)
        _title(panel, title)
    return figure


def components_figure(table: pd.DataFrame) -> Figure:
    """Quantity, exchange and shift, stacked for each row of the table."""
    figure, (panel,) = _panels(1, 1, 1.4 + 0.32 * len(table))
    left = np.zeros(len(table))
    for part, colour in {"quantity": _DARK, "exchange": _BLUE, "shift": _ORANGE}.items():
        panel.barh(range(len(table)), 100 * table[part], 0.7, left, color=colour, label=part)
        left += 100 * table[part].to_numpy()
    panel.set_yticks(range(len(table)), map(str, table.index), parse_math=False)
    panel.invert_yaxis()
    panel.set_xlabel("Percent of the cells")
    _title(panel, "Disagreement between the simulated and the observed map")
    return _with_key(figure, panel)


def intensity_figure(table: pd.DataFrame, *, annual: bool) -> Figure:
    """A bar for each interval's intensity, with a tick where uniform change would put it."""
    titles = {
        "interval": "All change",
        "gain": "Gain, of the class at the end",
        "loss": "Loss, of the class at the start",
        "transition to": "Transition, of the losing class at the start",
    }
    shown = {}
    for level, title in titles.items():
        rows = table[table["level"] == level]
        names = [
            " to ".join(str(end) for end in ends if pd.notna(end)) or "all classes"
            for ends in zip(rows["from"], rows["to"], strict=True)
        ]
        shown[title] = _largest(rows.assign(name=names), "cells")
    intervals = list(table["interval"].unique())
    tallest = max(rows["name"].nunique() for rows in shown.values())
    figure, panels = _panels(2, 2, 2.6 + 2 * tallest * min(0.12 + 0.08 * len(intervals), 0.5))
    for panel, (title, rows) in zip(panels, shown.items(), strict=True):
        heights = _bars(panel, rows, "interval", "intensity_percent", intervals)
        reach = 0.45 / len(intervals)
        even = rows["uniform_percent"]
        panel.vlines(even, heights - reach, heights + reach, color=_DARK, label="uniform")
        panel.set_xlabel("Percent a year" if annual else "Percent in the interval")
        _title(panel, title)
    return _with_key(figure, panels[0])


def patches_figure(table: pd.DataFrame) -> Figure:
    """The number, size and shape of the observed and simulated patches."""
    titles = {"patches": "Patches", "mean_patch_km2": "Mean size (km²)"}
    titles["mean_shape_index"] = "Mean shape index"
    kinds = {"class": "{}", "change": "new {}"}
    shown = []
    for of, pattern in kinds.items():
        rows = table[table["of"] == of]
        names = [name if name == "all change" else pattern.format(name) for name in rows["class"]]
        shown.append(_largest(rows.assign(name=names), "area_km2"))
    tallest = max(rows["name"].nunique() for rows in shown)
    figure, panels = _panels(2, 3, 1.8 + 0.64 * tallest, sharey="row")
    for panel, (rows, measure) in zip(panels, product(shown, titles), strict=True):
        _bars(panel, rows, "map", measure, list(table["map"].unique()))
        _title(panel, titles[measure])
    return _with_key(figure, panels[0])


def _largest(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    """The rows of the names whose totals are largest, and above zero."""
    totals = rows.groupby("name", sort=False)[by].sum().nlargest(_MOST_BARS)
    return rows[rows["name"].isin(totals.index[totals > 0])]


def _bars(panel: Axes, rows: pd.DataFrame, series: str, value: str, order: list[str]) -> np.ndarray:
    """Horizontal bars in a group for each name. Returns the height of each row's bar."""
    names, thickness = list(rows["name"].unique()), 0.8 / len(order)
    place = np.array([order.index(each) for each in rows[series]])
    group = np.array([names.index(each) for each in rows["name"]])
    heights = group + (place + 0.5) * thickness - 0.4
    colours = [_BLUE, _ORANGE]
    if len(order) > 2:
        colours = list(colormaps["viridis"](np.linspace(0.25, 0.9, len(order))))
    for number, label in enumerate(order):
        own = place == number
        panel.barh(heights[own], rows[value][own], thickness, color=colours[number], label=label)
    panel.set_yticks(range(len(names)), names, parse_math=False)
    panel.set_ylim(max(len(names), 1) - 0.5, -0.5)
    return heights


def _panels(
    rows: int, columns: int, height: float, *, sharey: bool | Literal["row"] = False
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).ravel())
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _title(panel: Axes, text: str) -> None:
    panel.set_title(text, loc="left", fontsize=10, parse_math=False)


def _with_key(figure: Figure, panel: Axes) -> Figure:
    handles, labels = panel.get_legend_handles_labels()
    lines = math.ceil(len(labels) / 5)
    across = math.ceil(len(labels) / lines)
    figure.legend(handles, labels, loc="outside lower center", ncols=across, frameon=False)
    return figure
