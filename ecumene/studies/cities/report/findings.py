"""Say in plain words what a city study found, and how far to trust it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from econ.cities.spells import describe_jumps
from ecumene.report import Report
from ecumene.report.words import capital, joined, people, significant
from ecumene.studies.cities.report import model, places
from ecumene.studies.cities.results import FORECAST, METHODS, PROJECTION, Results, cities, years
from ecumene.studies.ecozone_report import living_in

_MOST_FINDINGS = 5
_MOST_DRIVERS = 3
_NOTABLE_BIAS = 0.1
_SHORT_PAST = 4  # years; with fewer, History.limited holds many places near the median growth
_TESTED_REACH = 1.1  # a horizon within this factor of the furthest one scored counts as tested


def write_findings(results: Results, past: pd.DataFrame, report: Report) -> None:
    """Open the report with the five findings that matter most, and with their limits."""
    sentences = [
        _total(results),
        _cities(results),
        _exposure(results),
        _future_exposure(results),
        _drivers(results),
        _past(results, past),
    ]
    report.finding(*list(filter(None, sentences))[:_MOST_FINDINGS])
    for name in results.futures:
        report.trust(_tested(results, name))
    report.trust(*_cautions(results))


def _total(results: Results) -> str:
    name = results.futures[0]
    now, ends = results.group_total(name)
    then, count = ends.iloc[0], results.at_horizon[name].count()
    how = "projected" if name == PROJECTION else "forecast by the fitted model"
    sentence = (
        f"The population of {cities(count)} is {how} to go from {people(now['population'])} in "
        f"{int(now['year'])} to {people(then['population'])} in {then['year']:g}"
    )
    if then["lower"] < then["upper"]:
        sentence += f" ({results.interval} {people(then['lower'])} to {people(then['upper'])})"
    if len(others := ends["population"].iloc[1:].sort_values()):
        extremes = others.iloc[sorted({0, len(others) - 1})].items()
        under = joined(
            f"{people(size)} under \u201c{scenario}\u201d" for scenario, size in extremes
        )
        sentence += f". It reaches {under}"
    return f"{sentence}."


def _cities(results: Results) -> str:
    name, census = results.futures[0], results.census
    table = results.at_horizon.dropna(subset=[name, "last_count"])
    gains = table[name] - table["last_count"]
    if len(table) < 2:
        return ""
    chosen = gains.idxmax() if gains.max() > 0 else table["last_count"].idxmax()
    city = census.names(table.loc[[chosen], census.unit])[0]
    subject = city if census.name and city else f"City {table.loc[chosen, census.unit]}"
    sizes = f"from {people(table['last_count'][chosen])} to {people(table[name][chosen])}"
    if gains.max() <= 0:
        return f"No city is expected to grow. {subject}, the largest, goes {sizes}."
    shrinking = (gains < 0).sum()
    others = f"{cities(shrinking) if shrinking else 'No city'} {'are' if shrinking > 1 else 'is'}"
    return f"{subject} gains the most people, going {sizes}. {others} expected to shrink."


def _exposure(results: Results) -> str:
    if results.study.exposure is None:
        return ""
    total, gridded = results.exposure_by_size.loc["all"], results.study.exposure.population
    lacking = results.table("exposure")["population"].isna().sum()
    others = f"; there is no figure for another {cities(lacking)}" if lacking else ""
    sentence = (
        f"{'The population grid puts' if gridded else 'The last counts put'} "
        f"{people(total['population'])} people in {cities(total['zones'] - lacking)}{others}."
    )
    clauses = [living_in(total, name, label) for name, label in results.ecozones.items()]
    return f"{sentence} {capital(', and '.join(clauses))}." if clauses else sentence


def _future_exposure(results: Results) -> str:
    sentences = []
    for zone in results.ecozones:
        now, ends = results.group_total(results.futures[0], zone, results.members(zone))
        if now["population"] > 0:
            sentences.append(
                f"{capital(results.members(zone))} go from {people(now['population'])} to "
                f"{people(ends['population'].iloc[0])} people."
            )
    return " ".join(sentences)


def _drivers(results: Results) -> str:
    if not results.study.has_model or (table := model.effects(results)).empty:
        return ""
    alone = table.drop(index=list(model.in_products(table.index)), errors="ignore")
    clear = alone[alone["lower"] * alone["upper"] > 0]  # the interval excludes zero
    if clear.empty:
        sentence = "No term of the fitted model has a clear link with growth."
        return sentence if alone.equals(table) else ""
    # The largest size class speaks for them all.
    clear = clear.drop(clear.index[clear.index.str.match(r"size_class\[", case=False)][:-1])
    certainty = clear["estimate"].abs() / (clear["upper"] - clear["lower"])
    told = clear.loc[certainty.nlargest(_MOST_DRIVERS).index]
    clauses = [
        f"{significant(abs(size), 2)} {'' if number else 'percentage points a year '}"
        f"{'faster' if size > 0 else 'slower'} {phrase}"
        for number, (size, phrase) in enumerate(zip(told["estimate"], told["phrase"], strict=True))
    ]
    return f"Other things equal, past growth was {'; '.join(clauses)}."


def _past(results: Results, past: pd.DataFrame) -> str:
    if past.empty:
        return ""
    latest, *earlier = places.main_periods(past)
    medians = past[past["by"] == "all"].set_index("period")["median"]
    spells = places.counted_spells(results)
    start, end = spells.loc[spells["period"] == latest, ["start", "end"]].median()
    before = f", against {medians[earlier[0]]:+.1f}% in the period before" if earlier else ""
    return (
        f"From about {int(start)} to {int(end)}, the median city's growth was "
        f"{medians[latest]:+.1f}% a year{before}."
    )


def _tested(results: Results, name: str) -> str:
    """How far ahead the method was tested on these counts, and what its error was there."""
    what, study = METHODS[name].lower(), results.study
    leads = name == results.futures[0]
    gives = ""
    if not leads:
        then = results.group_total(name).at_end.iloc[0]
        count = results.at_horizon[name].count()
        fewer = f" for {cities(count)}" if count != results.at_horizon[PROJECTION].count() else ""
        gives = f"The {what}, shown for comparison, gives {people(then['population'])}{fewer}. "
    subject = f"The {what}" if leads else f"{gives}It"
    if not results.is_tested(name):
        return f"{subject} was not tested on these cities' past."
    scores = results.scores(name)
    needed = study.future.to - results.counts["year"].max()
    horizons = scores.index.unique("horizon")
    nearest = min(horizons, key=lambda horizon: (abs(horizon - needed), -horizon))
    own, rules = scores.loc[nearest, "model"], scores.loc[nearest, "error"].drop("model")
    city, rule, total, bias = np.expm1([own["error"], rules.min(), own["total_error"], own["bias"]])
    ahead = f" looks {years(needed)} ahead, and" if leads else ""
    sentences = [
        f"{subject}{ahead} was tested on these cities' past up to {years(horizons.max())} ahead.",
        f"At {years(nearest)}, a city's size was off by {_percent(city)} on average (by the best "
        f"simple rule, {_percent(rule)}), and the {results.interval}s held "
        f"{own['coverage']:.0%} of the counts.",
    ]
    if abs(bias) >= _NOTABLE_BIAS:
        sentences.append(f"It ran {abs(bias):.0%} too {'high' if bias > 0 else 'low'}.")
    controlled = name == PROJECTION or study.forecast.controlled
    if controlled and study.future.totals:
        sentences.append("The test was given the true totals.")
    elif leads:
        known = ", given the national figures" if controlled and study.future.national else ""
        sentences.append(f"The total of a country's cities was off by {_percent(total)}{known}.")
    if needed > _TESTED_REACH * horizons.max():
        sentences.append("Further ahead it is untested here.")
    return " ".join(sentences)


def _percent(error: float) -> str:
    return f"{error:.0%}" if error >= 0.0995 else f"{error:.1%}"


def _cautions(results: Results) -> Iterator[str]:
    lead, unit = results.futures[0], results.census.unit
    included = results.at_horizon.dropna(subset=lead)
    first, counted = int(results.table(f"{lead}_totals")["year"].min()), included["last_year"]
    if (calibration := results.calibration) and not calibration.tests:
        yield str(calibration)
    given = results.study.future
    span = results.counts["year"].max() - results.counts["year"].min()
    alone = lead == PROJECTION and not (given.national or given.totals)
    if alone and span < _SHORT_PAST and given.to > first + 10:
        yield (
            f"The counts span only {years(span)}, so after about ten years the total leans towards "
            "the median city's growth, and may be far off. Add earlier counts or national figures."
        )
    if lead == PROJECTION and given.national and not given.totals:
        yield (
            "Unless the national figures have published bounds, the intervals take them as exact, "
            "and so are too narrow for places that make up much of their nation."
        )
    if counted.max() % 1 > 0.25:
        when = "the end" if counted.max() % 1 > 0.9 else "the course"
        yield f"The latest counts are from {when} of {first}. Future years stand for 1 January."
    if earlier := (np.floor(counted) < first).sum():
        yield (
            f"The figure for {first} is itself a forecast for {cities(earlier)} last counted "
            f"earlier, the oldest count being of {int(counted.min())}."
        )
    if results.ecozones:
        flags = results.table("exposure").set_index(unit).reindex(included[unit])
        if unknown := flags[[f"in_{zone}" for zone in results.ecozones]].isna().any(axis=1).sum():
            yield f"Totals for ecozones leave out {cities(unknown)} with no place or no data."
    if jumps := describe_jumps(places.counted_spells(results), unit):
        yield f"{jumps} A few such counts can sway every figure here, so check them first."
    if not results.study.has_model:
        return
    if moved := _redefined(results):
        yield f"The fitted model's change includes redrawing {cities(moved)} as agglomerations."
    if results.study.reference:
        known = results.table("coefficients").dropna(subset="reference")
        if len(known):
            held = known["reference"].between(known["lower"], known["upper"]).sum()
            yield f"{held} of the {len(known)} reference values lie inside their 95% intervals."
    if lead == FORECAST and (absent := len(results.at_horizon) - len(included)):
        yield (
            f"{cities(absent)} of the {len(results.at_horizon):,} in the file could not be "
            "forecast. The reasons are under What was dropped."
        )


def _redefined(results: Results) -> int:
    """How many cities the forecast moves to the agglomeration definition."""
    panel = results.panel
    read = {name.casefold() for name in results.fit.data.terms.columns}
    terms = ["definitions", *panel.definition_terms]
    if "definitions" not in panel.table or read.isdisjoint(terms):
        return 0
    last = panel.last_counts
    last = last[last[panel.unit].isin(results.table(FORECAST)[panel.unit])]
    first, later = (
        panel.covariates(last[panel.unit], last["year"], first_step=step)["definitions"]
        for step in (True, False)
    )
    return int((first != later).sum())
