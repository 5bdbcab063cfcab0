"""A land-use study's results in plain words, and how far to trust them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import pandas as pd

from ecumene.report.words import capital, joined, people, significant
from ecumene.studies.land_use.design import BASELINE
from ecumene.studies.land_use.results import UNTESTED_FILE, Results
from geo.core.errors import listing, plural
from landuse.change.people import ANYWHERE
from landuse.inputs.cells import RESPONSE, TIME
from landuse.logits import LogitFit
from landuse.scores.comparison import BLOCKS, LATER, NO_CHANGE, SHARES

MEANINGS = {
    "MNLM": "one set of effects for the whole area",
    "GWLM": "effects that vary in space",
    "TWLM": "effects that vary in time",
    "GTWLM": "effects that vary in space and time",
    "ST-PLM": "a random field for what the drivers miss",
    "GSTLM": "local effects and a random field",
}
DEMANDS = {
    "trend": "if the past trend holds",
    "average": "if the average pace holds",
    "last": "if the recent pace holds",
    "matrix": "under the stated transition matrix",
    "stated": "under the stated demand",
    "population": "to house the projected people",
}
_MOST_FINDINGS, _MOST_ECOZONES, _MOST_NAMED = 5, 2, 8
_HALF_A_PERCENT = 0.005  # anything less is written as 0%


def what_was_read(results: Results) -> Iterator[str]:
    """The maps, classes and drivers, and what became of every cell of the last map."""
    landscape, spec = results.landscape, results.spec
    grid, dates = landscape.grid, landscape.dates
    when = f"{dates[0]:g} to {dates[-1]:g}" if len(dates) > 1 else f"{dates[0]:g}"
    classes = listing(map(results.name, results.colours), most=_MOST_NAMED)
    yield (
        f"{plural(len(dates), 'map')} of land use, {when}, with "
        f"{plural(len(results.colours), 'class', 'classes')}: {classes}."
    )
    inside = mapped = 0
    for window in grid.tiles():
        unmasked = landscape.unmasked(window)
        inside += int(unmasked.sum())
        mapped += int((unmasked & (landscape.places(dates[-1], window) >= 0)).sum())
    others = {
        "unmapped": inside - mapped,
        "outside the study area": grid.height * grid.width - inside,
    }
    parts = [f"{mapped:,} with a class", *(f"{n:,} {what}" for what, n in others.items() if n)]
    yield f"The map of {dates[-1]:g} has {grid.height:,} by {grid.width:,} cells: {joined(parts)}."
    if spec.all_drivers:
        names = listing(spec.all_drivers, most=_MOST_NAMED)
        yield f"{plural(len(spec.all_drivers), 'driver')}: {names}."


def findings(results: Results) -> list[str]:
    """The first five of those that the study can give."""

    def in_order() -> Iterator[str]:
        if changes := results.has("transitions"):
            yield _past(results)
        if len(results.scenarios):
            yield _future(results)
            yield from _exposure(results)
            yield from _importance(results)
        if results.spec.models.compare:
            yield _strongest_effect(results)
            if len(results.comparison.fits) > 1 or not changes:
                yield _best_model(results)
        yield from _flows(results) if changes else [_sample(results)]

    return list(islice(in_order(), _MOST_FINDINGS))


def trust(results: Results) -> Iterator[str]:
    if len(results.scenarios):
        yield from _backtest(results)
        yield _intervals(results)
        runs = results.table("scenario_runs")
        mostly_capped = runs.loc[2 * runs["capped_runs"] > runs["runs"], "scenario"]
        if full := [f"“{name}”" for name in mostly_capped]:
            yield f"The land cannot hold the demand of {joined(full)}, which was cut to fit."
    if results.spec.models.compare:
        yield _held_out(results)
    elif not len(results.scenarios):
        yield "These are counts of the maps' cells, so any error in the maps counts as change."


def described_fit(results: Results) -> LogitFit:
    """The best model that has one set of coefficients, or else the best local one."""
    ranked = [results.comparison.fits[name] for name in results.comparison.ranking]
    return next((fit for fit in ranked if not fit.is_local), ranked[0])


def _past(results: Results) -> str:
    areas = results.areas
    gains, span = areas.iloc[-1] - areas.iloc[0], f"From {areas.index[0]:g} to {areas.index[-1]:g}"
    moves = [
        f"{results.said(name)} {verb} most, {_from_to(*areas[name].iloc[[0, -1]])} km²"
        for name, verb, sign in ((gains.idxmax(), "grew", 1), (gains.idxmin(), "shrank", -1))
        if sign * gains[name] > 0
    ]
    return f"{span}, {', and '.join(moves) or 'every class kept its area'}."


def _from_to(first: float, last: float) -> str:
    """Such as "from 2,963.5 to 2,963.1", with enough figures to tell the two apart."""
    apart = (n for n in range(3, 10) if significant(first, n) != significant(last, n))
    figures = next(apart, 3)
    return f"from {significant(first, figures)} to {significant(last, figures)}"


def _flows(results: Results) -> Iterator[str]:
    table, (start, end) = results.table("transitions"), results.areas.index[-2:]
    table = table[table["end"] == end]
    moved = table[table["from"] != table["to"]]
    share = moved["cells"].sum() / table["cells"].sum()
    yield f"From {start:g} to {end:g}, {share:.1%} of the land changed its use."
    if moved["cells"].any():
        top = moved.loc[moved["area_km2"].idxmax()]
        yield (
            f"The largest flow then was from {results.said(top['from'])} to "
            f"{results.said(top['to'])}: {significant(top['area_km2'])} km²."
        )


def _sample(results: Results) -> str:
    shares = results.samples[RESPONSE].value_counts(normalize=True).head(_MOST_FINDINGS)
    parts = joined(f"{share:.0%} {results.said(name)}" for name, share in shares.items())
    method = results.spec.sampling.design.method
    return f"The {method} sample of {len(results.samples):,} cells is {parts}."


def _future(results: Results) -> str:
    final = results.final("simulated_areas", "area_km2").set_index(["class", "scenario"])
    now, start = results.at_start("simulated_areas", "class", "area_km2"), results.years[0]
    gains = final["value"].xs(BASELINE, level="scenario") - now
    name, basis = gains.idxmax(), DEMANDS[results.scenarios.at[BASELINE, "demand"]]
    outcome = f"no class grows {basis}"
    if gains[name] > 0:
        outcome = (
            f"{results.said(name)} grows most {basis}: from {significant(now[name])} km² in "
            f"{start:g} to {_estimate(final.loc[name, BASELINE], significant, ' km²', results)}"
        )
    others = _others(final.loc[name, "value"], significant, " km²")
    return f"By {results.years[-1]:g}, {outcome}.{others}"


def _exposure(results: Results) -> Iterator[str]:
    if not results.spec.ecozones:
        return
    counted = "population" if results.spec.population else "new_built_km2"
    final = results.final("exposure", counted).set_index(["ecozone", "scenario"])
    now = results.at_start("exposure", "ecozone", counted)
    zones = [zone for zone in final.index.unique("ecozone") if zone != ANYWHERE][:_MOST_ECOZONES]
    write, unit = (people, "") if results.spec.population else (significant, " km²")
    clauses = []
    for zone in zones:
        where = results.labels.within(zone)
        later = _estimate(final.loc[zone, BASELINE], write, unit, results)
        if results.spec.population:
            clauses.append(f"the people in {where} go from {people(now[zone])} to {later}")
        else:
            clauses.append(f"new built land in {where} comes to {later}")
    first, *rest = clauses
    others = _others(final.loc[zones[0], "value"], write, unit)
    yield " ".join(
        [f"By {results.years[-1]:g}, {first}.{others}", *(f"{capital(c)}." for c in rest)]
    )


def _estimate(row: pd.Series, write: Callable[[float], str], unit: str, results: Results) -> str:
    """Such as "104 km² (90% interval: 95 to 112)"."""
    value, lower, upper = (write(row[column]) for column in ("value", "lower", "upper"))
    return value + unit + (f" ({results.interval}: {lower} to {upper})" if lower != upper else "")


def _others(values: pd.Series, write: Callable[[float], str], unit: str) -> str:
    """A sentence on the scenario that differs most from the baseline."""
    if len(values) < 2:
        return ""
    name = (values - values[BASELINE]).abs().idxmax()
    if write(values[name]) == write(values[BASELINE]):
        return " Every scenario gives that."
    return f" The scenario “{name}” differs most, with {write(values[name])}{unit}."


def _importance(results: Results) -> Iterator[str]:
    table = results.table("importance")
    if not (table["importance"] > 0).any():
        return
    weighted = (table["importance"] * table["cells"]).groupby(table["driver"]).sum()
    shares = (weighted / weighted.sum()).nlargest(2)
    guides: list[str] = []
    for driver, share in shares[shares >= _HALF_A_PERCENT].items():
        name, _ = results.labels.parts(driver)
        guides.append(f"{name} ({share:.0%}{'' if guides else ' of the importance'})")
    yield f"The best guide to where land changes is {', followed by '.join(guides)}."


def _strongest_effect(results: Results) -> str:
    """The clearest effect of a driver that has one plain term, and does not separate."""
    fit, table = described_fit(results), results.table("effects")
    plain = [
        term
        for term in fit.terms
        if term in results.spec.drivers
        and term not in fit.separated
        and sum(bool(re.search(rf"\b{re.escape(term)}\b", other)) for other in fit.terms) == 1
    ]
    table = table[(table["model"] == fit.model) & table["term"].isin(plain)]
    table = table[table["lower"] * table["upper"] > 0]  # the interval leaves out zero
    if table.empty:
        return "No single driver has a plain and clear link with land use."
    top = table.loc[table[["lower", "upper"]].abs().min(axis=1).idxmax()]
    alike = table[(table["term"] == top["term"]) & (table["estimate"] * top["estimate"] > 0)]
    name, unit = results.labels.parts(top["term"])
    slope = top["estimate"] / top["spread"]
    step = float(f"{min(top['spread'], 0.5 / abs(slope)):.1g}")  # a round step of moderate effect
    odds = math.exp(slope * step)
    moved = f"{'fall' if odds < 1 else 'rise'} by {abs(odds - 1):.0%}"
    amount = f"{np.format_float_positional(step, trim='-')} {unit or 'units'}".replace(" %", "%")
    return (
        f"As {name} increases, {joined(map(results.said, alike['class']))} land becomes "
        f"{'rarer' if odds < 1 else 'commoner'} relative to {results.said(fit.classes[0])}, other "
        f"things being equal. For every {amount}, the odds of {results.said(top['class'])} "
        f"{moved}."
    )


def _best_model(results: Results) -> str:
    best, count = results.comparison.best, len(results.comparison.fits)
    if count == 1:
        return f"The model of land use, {best}, has {MEANINGS[best]}."
    return f"Of {count} models of land use, {best} predicts best. It has {MEANINGS[best]}."


def _held_out(results: Results) -> str:
    best, table = results.comparison.best, results.comparison.table.set_index(["test", "model"])
    right = table["pcp"]
    sentence = (
        f"In places that it had not seen, the best model of land use ({best}) got "
        f"{right[BLOCKS, best]:.0%} of the cells right, against {right[BLOCKS, SHARES]:.0%} for "
        "always guessing the commonest class."
    )
    if table.loc[(BLOCKS, best), "log_loss"] >= table.loc[(BLOCKS, SHARES), "log_loss"]:
        sentence += " Its probabilities there were no better than the class shares alone."
    if (LATER, best) in right and (LATER, NO_CHANGE) in right:
        sentence += (
            f" From earlier dates it got {right[LATER, best]:.0%} of "
            f"{results.samples[TIME].max():g} right, against {right[LATER, NO_CHANGE]:.0%} for "
            "assuming no change."
        )
    return f"{sentence} Its effects need not be causes."


def _backtest(results: Results) -> Iterator[str]:
    score, dates, skipped = results.score, results.landscape.dates, results.folder / UNTESTED_FILE
    if score.empty:
        cause = "That takes three or more maps." if len(dates) < 3 else "The test is switched off."
        cause = skipped.read_text(encoding="utf-8") if skipped.exists() else cause
        yield f"The simulation was not tested against a real later map. {cause}"
        return
    span, changed = f"{dates[-2]:g} to {dates[-1]:g}", score["hits"] + score["wrong_hits"]
    if not (real := changed + score["misses"]):
        yield f"Nothing changed from {span}, so the simulation could not be tested."
        return
    yield (
        f"Tested on {span}, the simulation put {score['hits'] / real:.0%} of the real change in "
        f"the right cell and class. Its figure of merit is {score['figure_of_merit']:.3f}, where 1 "
        f"is perfect and change placed at random scores {score['chance_figure_of_merit']:.3f}."
    )
    blocks = results.table("backtest_resolutions")
    worse = blocks[blocks["figure_of_merit"] < blocks["random_figure_of_merit"] - _HALF_A_PERCENT]
    if len(worse):
        sizes = dict.fromkeys(map(significant, worse["block_km"].iloc[[0, -1]]))
        yield (
            f"Over blocks of {' to '.join(sizes)} km, it placed change worse than chance, so do "
            "not rely on its pattern at that scale."
        )
    ratio = (changed + score["false_alarms"]) / real
    amount = f"{abs(ratio - 1):.0%} {'more' if ratio > 1 else 'less'} change than"
    amount = amount if abs(ratio - 1) > _HALF_A_PERCENT else "as much change as"
    sentence = f"Going by the past pace, that test gave {amount} really happened."
    ahead, tested = results.years[-1] - results.years[0], dates[-1] - dates[-2]
    if ahead > tested:
        what = "scenarios go" if len(results.scenarios) > 1 else "simulation goes"
        sentence += f" It spans {_years(tested)}, and the {what} further: {_years(ahead)}."
    yield sentence


def _years(count: float) -> str:
    return plural(int(count), "year") if count == int(count) else f"{count:.1f} years"


def _intervals(results: Results) -> str:
    if results.runs == 1:
        return (
            "The future comes from one run, so it has no intervals. Set simulation.runs for them."
        )
    opening = f"The future's figures are medians and intervals of {results.runs:,} runs."
    if not results.has("interval_test"):
        cause = ", which takes three or more maps" if len(results.landscape.dates) < 3 else ""
        return f"{opening} The intervals were not tested{cause}."
    tests = results.table("interval_test")
    spans, inside = (tests["year"] - tests["origin"]).round(3), tests["inside"]
    ahead = _years(spans.max())
    if _years(spans.min()) != ahead:
        ahead = f"{spans.min():.3g} to {ahead}"
    sentence = (
        f"{opening} Made in the same way at {plural(tests['origin'].nunique(), 'earlier date')}, "
        f"{results.interval}s held {inside.sum():,} of {len(inside):,} real areas "
        f"({inside.mean():.0%}), {ahead} ahead."
    )
    simulated = results.years[-1] - results.years[0]
    if simulated > spans.max() + 0.01:  # dates are rounded
        sentence += f" The maps allow no test of {_years(simulated)}."
    if results.scenarios["demand"].isin(["stated", "population", "matrix"]).any():
        sentence += " That tests the maps' own pace, and no demand that people or a table set."
    return sentence
