"""The figure of a fitted logit's effects."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

_PANELS_IN_A_ROW = 4


def effects_figure(effects: pd.DataFrame, *, base: object, title: str) -> Figure:
    """A panel for each class with a bar for each term, from a fit's `effects`."""
    shown = effects[(effects["term"] != "Intercept") | (effects["term"].nunique() == 1)]
    table = shown.set_index(["term", "class"]).unstack().reindex(shown["term"].unique())
    low, middle, high = (table[part] for part in ("lower", "estimate", "upper"))
    columns = min(middle.shape[1], _PANELS_IN_A_ROW)
    rows = math.ceil(middle.shape[1] / columns)
    size = (3.5 + 2.6 * columns, 0.8 + rows * (0.8 + 0.28 * len(middle)))
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    heights = -np.arange(len(middle))
    for panel, label in zip(panels, middle.columns, strict=False):
        panel.axvline(0, color="0.6", linewidth=0.8)
        panel.hlines(heights, low[label], high[label], color="C0", linewidth=2)
        panel.plot(middle[label], heights, "o", color="C0", markersize=5)
        panel.set_title(f"{label} against {base}", fontsize=10, parse_math=False)
        panel.set_yticks(heights, middle.index, parse_math=False)
        panel.set_ylim(heights[-1] - 0.6, 0.6)
        panel.spines[["top", "right"]].set_visible(False)
    for panel in panels[middle.shape[1] :]:
        panel.set_visible(False)
    figure.suptitle(title, fontsize=11, parse_math=False)
    figure.supxlabel("Change in log-odds for one standard deviation of the term", fontsize=10)
    return figure
