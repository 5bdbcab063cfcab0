"""Map where and when the samples of a logit were drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import geo
from geo.core.errors import InputError, plural
from geo.core.ids import find_column, match_ids
from geo.core.options import takes
from geo.rasters import Grid
from geo.rasters.opening import first_band
from landuse.inputs.legend import Legend
from landuse.logits.places import Axes
from landuse.logits.samples import classes_of
from landuse.mapping.figures import (
    add_key,
    add_scale,
    draw,
    evenly_spaced,
    panels,
    shape_of,
    thinned,
)
from landuse.mapping.options import SamplePlotOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DATES = 11  # with the panel of all dates, they fill three rows of four


@takes(SamplePlotOptions)
def plot_samples(given: SamplePlotOptions) -> Figure:
    """Map the samples by class: a panel for each date, and one for all the dates together.

    Of more than 11 dates, 11 evenly spaced ones get a panel. With `like`, there is a scale bar.

    Returns
    -------
    matplotlib.figure.Figure
        The maps, with each class's number of samples in the key.

    Examples
    --------
    >>> import landuse
    >>> data = "sample_rasters/land_use"
    >>> figure = landuse.plot_samples(f"{data}/samples.csv", like=f"{data}/use_2020.tif")
    >>> figure.savefig("samples.png", dpi=50)
    """
    table, like = geo.read_table(given.samples), given.like
    axes = Axes(given.x, given.y, given.time).named_in(table)
    use = find_column(table, given.use, where="the samples")
    table = table.dropna(subset=[use, *axes.columns])
    if table.empty:
        raise InputError("No sample has a class, a place and a date. Check those columns.")
    east, north, years = axes.points(table).T
    labels = classes_of(table[use])
    colours = np.array(Legend(labels, tuple(range(len(labels))), {}).colours)
    places = match_ids(table[use], labels)
    dates = np.unique(years)
    shown = dates[evenly_spaced(len(dates), _MOST_DATES)]
    groups = {f"{date:g}": years == date for date in shown if len(dates) > 1}
    groups["All dates"] = np.ones(len(table), dtype=bool)

    if like is None:
        degrees = str(axes.x).casefold().startswith(("lon", "lng"))
        aspect = 1 / np.cos(np.radians(north.mean())) if degrees else 1.0
        proportion = np.clip(aspect * np.ptp(north) / (np.ptp(east) or 1.0), 0.2, 5)
    else:
        with first_band(like) as area:
            grid, outline = area.grid, np.where(np.isnan(thinned(area)), np.nan, 0.1)
        check_samples_on(grid, area.name, east, north)
        proportion = shape_of(grid)
    figure, maps = panels(proportion, len(groups))
    for panel, (name, chosen) in zip(maps, groups.items(), strict=True):
        title = f"{name}: {plural(chosen.sum(), 'sample')}"
        if like is None:
            panel.set(aspect=aspect, xticks=[], yticks=[], facecolor="#f1f2f4")
            panel.update_datalim(np.column_stack([east, north]))
            panel.set_title(title, loc="left", fontsize=10)
        else:
            draw(panel, outline, grid, title, cmap="Greys", vmin=0, vmax=1)
        # The marks are smaller where there are more of them, and where the panels are smaller.
        size = np.clip(20_000 / min(len(groups), 3) / chosen.sum(), 1, 12)
        marks = {"c": colours[places[chosen]], "edgecolors": "#3c4650", "linewidths": size / 50}
        panel.scatter(east[chosen], north[chosen], size, **marks)
    counts = np.bincount(places, minlength=len(labels))
    names = (f"{label} ({count:,})" for label, count in zip(labels, counts, strict=True))
    add_key(figure, dict(zip(names, colours, strict=True)))
    if like is not None:
        add_scale(maps[0], grid)
    return figure


def check_samples_on(grid: Grid, name: str, x: np.ndarray, y: np.ndarray) -> None:
    """Refuse a map on which none of the samples lies."""
    left, bottom, right, top = grid.bounds
    if not ((left <= x) & (x <= right) & (bottom <= y) & (y <= top)).any():
        raise InputError(
            f"None of the samples lies on {name}. Give a map of the study area in the coordinate "
            "system of the samples."
        )
