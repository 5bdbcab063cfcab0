"""Lay out a city study's report."""

from __future__ import annotations

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from econ.forecasts.plots import add_legend, draw_fan
from ecumene.report import Report
from ecumene.report.style import new_figure
from ecumene.studies.cities.findings import cities, findings
from ecumene.studies.cities.maps import CityMaps
from ecumene.studies.cities.results import Results

_COUNT = ",.0f"
_MOST_LISTED = 500
_MOST_COLUMNS = 6


def write_report(results: Results, report: Report) -> None:
    for sentence in findings(results):
        report.finding(sentence)
    for section in (_maps, _exposure, _model, _forecast, _backtest, _dropped):
        section(results, report)


def _maps(results: Results, report: Report) -> None:
    if not results.census.located:
        return
    maps, horizon = CityMaps(results), results.forecast.years[-1]
    report.section("Maps")
    report.figure(maps.ecozones(), "The cities at their last counts. Area shows population.")
    report.figure(maps.growth(), f"The median forecast for {horizon:g}, and the growth it implies.")


def _exposure(results: Results, report: Report) -> None:
    given = results.study.exposure
    if results.exposed is None or given is None:
        return
    table, summary = results.exposed.table, results.exposure_by_size
    report.section("Exposure")
    shared = "divided by which city is nearest" if given.split else "shared by their last counts"
    report.text(
        f"Each city's zone is its urban extent. An extent that holds several is {shared} "
        f"({cities((table['cities_in_extent'] > 1).sum())}). A city outside every extent is given "
        f"a circle of radius {given.buffer_km:g} km, and is flagged in exposure.csv "
        f"({cities(table['buffered'].sum())}). Size classes are those of the last counts."
    )
    if not given.population:
        report.caution("There is no population grid, so each city's people are spread evenly.")
    for name, label in results.ecozones.items() or [("", "")]:
        columns = {"zones": "cities", "population": "people", "area_km2": "km²"}
        if name:
            columns |= {
                f"zones_{name}": "cities in it",
                f"population_{name}": "people in it",
                f"share_population_{name}": "share of people",
                f"share_area_{name}": "share of land",
                f"density_inside_{name}": "per km² inside",
                f"density_outside_{name}": "per km² outside",
            }
        formats = {text: ".1%" if "share" in text else _COUNT for text in columns.values()}
        caption = f"{label[:1].upper()}{label[1:]}, by size class" if name else "By size class"
        if name and (unknown := summary.loc["all", f"unknown_population_{name}"]) >= 1:
            caption += (
                f". Shares leave out {unknown:,.0f} people where its grid has sea or no data."
            )
        shown = summary[list(columns)].rename(columns=columns).rename_axis("size")
        report.table(shown, caption, formats=formats)
        if name and results.census.region:
            regions = results.exposure_summary.query("size_class == 'all'")
            shown = regions.set_index(results.census.region)[list(columns)].rename(columns=columns)
            caption = f"The same by {results.census.region}"
            report.table(shown, caption, formats=formats, most=_MOST_LISTED, folded=True)


def _model(results: Results, report: Report) -> None:
    fit = results.fit
    report.section("What drives growth")
    report.text(
        "Growth is in percent a year between two counts, and each term is taken at the first of "
        "them. The estimates are associations, not proof of cause."
    )
    report.bullets(fit.heading())
    formats: dict[str, Any] = {"p_value": lambda p: "< 0.001" if p < 0.001 else f"{p:.3f}"}
    formats |= {"r_hat": ".3f", "ess": _COUNT}
    caption = " ".join(["Coefficients with 95% intervals.", *fit.footnotes()])
    report.table(results.coefficients, caption, formats=formats, most=200)
    report.text(
        "rho is the spatial coefficient. The sigmas are the spreads of a spell's own error, and "
        "of the lasting effects of cities and of their groups."
        + " Few degrees of freedom mean heavy tails."
        * ("degrees_of_freedom" in fit.summary().index)
    )
    if fit.model.spatial in ("lag", "durbin"):
        report.table(fit.impacts(), "Impacts on a city's own growth, and on that of the others")
    if results.profile:
        caption = f"The likelihood is highest at the distance power {results.profile.alpha:.2f}."
        report.figure(results.profile.plot(), caption)
    for name, comparison in results.comparisons.items():
        caption = {"alternatives": "Other fits", "regions": "Fits by region"}[name]
        if len(comparison.fits) <= _MOST_COLUMNS:
            report.table(_side_by_side(comparison.table), f"{caption}, with standard errors")
        report.verbatim(
            comparison.to_text(), f"{caption} in full, also in {name}.csv and {name}.tex"
        )
    report.table(results.panel.summary(), "Observed growth by period", folded=True)


def _side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    def cell(estimate: float, error: float) -> str:
        if np.isnan(error):
            return "" if np.isnan(estimate) else f"{estimate:,.2f}".removesuffix(".00")
        return f"{estimate:.3g} ({error:.2g})"

    return pd.DataFrame(
        {
            name.removesuffix(" estimate"): list(map(cell, table[name], table[errors]))
            for name, errors in zip(table.columns[::2], table.columns[1::2], strict=True)
        },
        table.index,
    )


def _forecast(results: Results, report: Report) -> None:
    forecast, given = results.forecast, results.study.forecast
    horizon, level = forecast.years[-1], f"{100 * forecast.level:g}%"
    report.section("Forecast")
    report.text(
        f"Each of {given.paths:,} paths draws the model's parameters, then grows every city from "
        "its last count. Totals are added up within a path. Figures are medians, so those of the "
        f"parts need not add up to that of the whole. The {level} intervals assume that the model "
        "and the rates hold, and cities that are not in the file add nothing."
    )
    report.figure(
        _total_fans(results), "Totals, with the baseline's bands and any other scenarios."
    )
    fans = forecast.plot(given.charts or None, label=results.census.name)
    report.figure(fans, "Chosen cities." if given.charts else "The largest cities.")
    totals = results.totals.set_index(["by", "group"])
    baseline = totals[totals["scenario"] == "baseline"]
    final = totals[totals["year"] == horizon]
    table = baseline.loc[baseline["year"] == horizon, ["population", "lower", "upper"]]
    table = table.rename(columns={"population": f"{horizon:g}"})
    start = baseline.loc[baseline["year"] == forecast.years[0], "population"]
    table.insert(0, f"{int(forecast.years[0])} ", start.to_numpy())
    for name in forecast.scenarios[1:]:
        table[f"{name} "] = final.loc[final["scenario"] == name, "population"].to_numpy()
    regional = table.index.get_level_values("by") == results.census.region
    table, formats = table.droplevel("by"), dict.fromkeys(table, _rounded)
    report.table(
        table[~regional], f"People in {horizon:g}, with {level} intervals", formats=formats
    )
    if regional.any():
        caption = f"The same by {results.census.region}"
        report.table(table[regional], caption, formats=formats, most=_MOST_LISTED, folded=True)


def _rounded(count: float) -> str:
    return f"{float(f'{count:.3g}'):,.0f}"


def _total_fans(results: Results) -> Figure:
    forecast = results.forecast
    groups = {"All cities": np.ones(len(forecast.cities))}
    for name in list(results.ecozones)[:2]:
        title = fill(f"C{results.members(name)[1:]}", 42)
        groups[title] = forecast.cities[name].fillna(0).to_numpy(float)
    figure = new_figure(3.2)
    for number, (title, members) in enumerate(groups.items(), start=1):
        axes = figure.add_subplot(1, len(groups), number)
        paths = {
            scenario: np.array(
                [forecast.paths(y, scenario=scenario) @ members for y in forecast.years]
            )
            for scenario in forecast.scenarios
        }
        draw_fan(axes, forecast.years, paths, forecast.level)
        axes.set_title(title, fontsize=9.5)
    add_legend(figure)
    return figure


def _backtest(results: Results, report: Report) -> None:
    report.section("Tests on the past")
    if (test := results.backtest) is None:
        report.caution(f"The model was not tested on the past. {results.untested}")
        return
    report.text(
        "At each origin the model was fitted again to what was known then, and forecast the next "
        "spell's growth. Errors are in points a year, and a positive bias means that forecasts "
        "were too high. CRPS scores the whole forecast distribution; lower is better. This tests "
        f"one step ahead, with the true rates. {len(test.dropped):,} spells could not be scored."
    )
    names = {"mae": "mean absolute error", "rmse": "RMSE", "crps": "CRPS"}
    formats = dict.fromkeys([*names.values(), "bias"], ".2f") | {"coverage": ".1%"}
    caption = f"Coverage is that of the {100 * test.level:g}% intervals"
    report.table(test.scores.rename(columns=names), caption, formats=formats)


def _dropped(results: Results, report: Report) -> None:
    report.section("What was dropped")
    dropped = results.dropped
    if dropped.empty:
        report.text("Every city and every count was used.")
        return
    counts = dropped.groupby(["step", "reason"], sort=False).agg(
        rows=("reason", "size"), cities=("id", "nunique")
    )
    report.table(counts, "By reason. All are in dropped.csv.")
    whole = dropped["year"].isna()
    if whole.any():
        report.table(
            dropped[whole].drop(columns="year"),
            "Whole cities",
            most=_MOST_LISTED,
            folded=whole.sum() > 30,
        )
    if not whole.all():
        report.table(dropped[~whole], "Single counts and spells", most=_MOST_LISTED, folded=True)
