"""The map and the charts of a panel VAR report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import cycle

import geopandas as gpd
import numpy as np
import pandas as pd

from econ.results.sampled.var_backtest import VARBacktest
from ecumene.report import Chart, Explorer
from ecumene.report.style import BLUE, COLOURS, GREEN, INK, MUTED, ORANGE
from ecumene.studies.panel_var.results import Results
from ecumene.studies.panel_var.wording import Wording
from geo.core.ids import id_text, match_ids

_TRACED_PARAMETERS, _TRACED_DRAWS = 3, 200


def explorer(results: Results, words: Wording) -> Explorer:
    """Each zone's history and forecast, starting with the headline response."""
    titles = {name: words.title(name) for name in results.classes}
    history = results.observed.set_axis(list(titles.values()), axis=1)
    future, colours = None, ["value", "change"]
    if results.has("forecast"):
        future = results.forecast.rename(columns={"forecast": "value"})
        future["measure"] = future["response"].map(titles)
        colours = ["change", "value"]
    return Explorer(
        places=_places(results),
        history=history.rename_axis(columns="measure").stack().rename("value").reset_index(),
        future=future,
        measures={titles[name]: words.format(name) for name in words.headline_first},
        facts=None if future is None or len(titles) < 2 else _every_class(results, words),
        colour_by=colours,
        nouns=(words.zone, words.zones),
        measure_name=words.kind,
        level=results.study.level,
        files="observed.csv and forecast.csv",
        outlines=_without_data(results),
    )


def _without_data(results: Results) -> gpd.GeoSeries | None:
    """The borders of the layer's zones that the panel lacks."""
    if results.zones is None:
        return None
    absent = match_ids(results.zones.iloc[:, 0], results.places.index) < 0
    return results.zones.geometry[absent].boundary if absent.any() else None


def _places(results: Results) -> pd.DataFrame:
    places = results.places[["name"]]
    ids = places.index.map(id_text)
    places = places.assign(detail=np.where(places["name"] == ids, "", ids))
    if results.zones is None:
        return places
    rows = match_ids(places.index, results.zones.iloc[:, 0])
    shapes = results.zones.geometry.reset_index(drop=True).reindex(rows)
    return gpd.GeoDataFrame(places, geometry=shapes.set_axis(places.index))


def _every_class(results: Results, words: Wording) -> pd.DataFrame:
    """Each zone's last values and last forecast, as text."""
    after = results.final["forecast"]
    before = after - results.final["change"]
    span = f"{results.past.index[-1]:g} to {results.forecast['time'].max():g}"
    columns = {
        f"{words.title(name)}, {span}": [
            f"{words.value(name, then)} \N{RIGHTWARDS ARROW} {words.value(name, now)}"
            for then, now in zip(before[name], after[name], strict=True)
        ]
        for name in results.classes
    }
    return pd.DataFrame(columns, after.index)


def totals(results: Results, words: Wording) -> Iterator[Chart]:
    """Each class over all the zones, observed and forecast."""
    future = results.totals("forecast_totals") if results.has("forecast") else None
    for name in results.classes:
        past = words.scale * results.past[name]
        chart = Chart(words.title(name), y="% of the whole" if words.shares else "", zero=False)
        chart.line(past.index, past, label="Observed", colour=INK)
        if future is not None:
            own = future[future["response"] == name]
            times = [past.index[-1], *own["time"]]
            middle, lower, upper = (
                [past.iloc[-1], *words.scale * own[c]] for c in ("forecast", "lower", "upper")
            )
            chart.line(times, middle, label="Forecast")
            chart.band(times, lower, upper, label=words.interval)
        yield chart


def responses(results: Results, words: Wording, shock: str) -> Iterator[Chart]:
    """Each class's path after one shock."""
    parts = {"total": (f"Shock in every {words.zone}", BLUE)}
    if results.fit.data.is_spatial:
        parts["own"] = (f"In this {words.zone} alone", ORANGE)
        parts["spill-over"] = (f"In all the other {words.zones}", GREEN)
    counted, length = words.steps
    table = results.responses[results.responses["shock"] == shock]
    for name, rows in table.groupby("response", sort=False):
        chart = Chart(
            words.title(str(name)), x=f"{counted} after the shock", y=f"Change{words.in_points}"
        )
        for part, (label, colour) in parts.items():
            own = rows[rows["part"] == part]
            middle, lower, upper = words.scale * own[["estimate", "lower", "upper"]].to_numpy().T
            chart.band(length * own["step"], lower, upper, colour=colour)
            chart.line(length * own["step"], middle, label=label, colour=colour)
        yield chart


def backtest_errors(test: VARBacktest, words: Wording) -> Iterator[Chart]:
    """The mean absolute error by step, of the model and of no change."""
    counted, length = words.steps
    for name, scores in test.by_step.reset_index().groupby("response", sort=False):
        chart = Chart(words.title(str(name)), x=f"{counted} ahead", y=f"Mean miss{words.in_points}")
        ahead, still = length * scores["step"], words.scale * scores["no_change_mae"]
        chart.line(ahead, words.scale * scores["mae"], label="The model", dots=True)
        chart.line(ahead, still, label="No change", colour=MUTED, dashed=True, dots=True)
        yield chart


def traces(results: Results, words: Wording) -> Iterator[Chart]:
    """The chains of the parameters that have the fewest effective draws."""
    sizes = results.table("diagnostics").set_index("parameter")["ess_bulk"]
    for name in sizes.drop_duplicates().nsmallest(_TRACED_PARAMETERS).index:
        chart, chains = Chart(words.parameter(name), x="Draw", zero=False), results.fit.draws[name]
        kept = np.arange(0, chains.shape[1], math.ceil(chains.shape[1] / _TRACED_DRAWS))
        for chain, colour in zip(chains, cycle(COLOURS)):
            chart.glyph("line", {"x": kept + 1, "y": chain[kept]}, color=colour, alpha=0.7)
        yield chart
