"""Charts of forecasts: fans of city sizes, and the quartiles of growth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from econ.cities.columns import usual_column
from econ.forecasts.nations import central
from econ.forecasts.result import COUNTED, PUBLISHED, Forecast
from geo.core.errors import InputError, listing
from geo.core.ids import find_column, match_ids

_FAN, _COUNTS, _PUBLISHED, _RATE = "#1f6fa8", "#1f2933", "#c2571a", "#2f855a"


def _draw_fan(axes: Axes, table: pd.DataFrame, counts: pd.DataFrame, band_label: str) -> None:
    """One city's counts, the first scenario's interval, and every scenario's median."""
    axes.plot(counts["year"], counts["population"], "o-", c=_COUNTS, ms=3, lw=1, label="counts")
    for number, (name, rows) in enumerate(table.groupby("scenario", sort=False)):
        colour, style = (f"C{number}", "--") if number else (_FAN, "-")
        if not number:
            band = rows[["year", "lower", "upper"]].to_numpy(float).T
            axes.fill_between(*band, color=_FAN, alpha=0.16, lw=0, label=band_label)
        axes.plot(rows["year"], rows["population"], style, color=colour, lw=1.4, label=name)
    axes.yaxis.set_major_formatter(FuncFormatter(_short))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 4, 5, 10]))
    axes.set_ylim(bottom=0)
    axes.grid(axis="y", lw=0.5)


def _add_legend(figure: Figure) -> None:
    """One legend under all the charts, in which scenario names stay plain text."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    legend = figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)


def city_fans(forecast: Forecast, wanted: Sequence[Any] | None, label: str | None) -> Figure:
    unit, cities, counts = forecast.panel.unit, forecast.cities, forecast.panel.counts
    places = cities["population"].nlargest(6).index.to_numpy()
    if wanted is not None:
        wanted = [wanted] if np.isscalar(wanted) else list(wanted)
        places = match_ids(wanted, cities[unit])
        if (places < 0).any() or not len(places):
            absent = np.asarray(wanted, dtype=object)[places < 0]
            raise InputError(f"The forecast has no city {listing(absent)}. Give ids of its cities.")
    titles = cities[find_column(cities, label or unit, where="the cities")]
    table, columns = forecast.table, min(len(places), 3)
    rows = math.ceil(len(places) / columns)
    figure = Figure(figsize=(9, 0.4 + 2.4 * rows), layout="constrained")
    for number, place in enumerate(places, start=1):
        axes = figure.add_subplot(rows, columns, number)
        city = cities[unit].iloc[place]
        level = f"{100 * forecast.level:g}%"
        _draw_fan(axes, table[table[unit] == city], counts[counts[unit] == city], level)
        if forecast.level > 0.5:
            by_year = central(forecast._sizes)
            paths = np.hstack([sizes.values(cities=np.array([place])) for sizes in by_year])
            inner = np.quantile(paths, [0.25, 0.75], axis=0)
            axes.fill_between(forecast.years, *inner, color=_FAN, alpha=0.3, lw=0, label="50%")
        axes.set_title(str(titles.iloc[place]), parse_math=False)
    _add_legend(figure)
    return figure


def growth_chart(quartiles: pd.DataFrame) -> Figure:
    """The table of `Forecast.growth_quartiles`, with each interval drawn at its middle."""
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    table = quartiles.assign(middle=(quartiles["start"] + quartiles["end"]) / 2)
    first = next(name for name in table["scenario"] if name != COUNTED)
    colours = {COUNTED: _COUNTS, first: _FAN, PUBLISHED: _PUBLISHED}
    for number, (name, rows) in enumerate(table.groupby("scenario", sort=False)):
        if name in colours:
            colour = colours[name]
            axes.plot("middle", "median", "o-", data=rows, color=colour, ms=3.5, label=name)
            axes.vlines(rows["middle"], rows["q25"], rows["q75"], color=colour, alpha=0.3, lw=6)
        else:
            axes.plot(rows["middle"], rows["median"], "--", c=f"C{number + 2}", lw=1, label=name)
    axes.set_ylabel("growth, percent a year: median and quartiles")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(axis="y", lw=0.5)
    if (label := usual_column(table, ["tfr"])) is not None:
        rows, right = table.dropna(subset=label), axes.twinx()
        right.plot(rows["start"], rows[label], ":", color=_RATE, lw=1.8)
        right.set_ylabel("children per woman (dotted)", color=_RATE)
        right.set_ylim(bottom=0)
    _add_legend(figure)
    return figure


def _short(people: float, _: Any) -> str:
    for size, letter in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(people) >= size:
            return f"{people / size:g}{letter}"
    return f"{people:g}"
