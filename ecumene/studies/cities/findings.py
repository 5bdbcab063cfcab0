"""Say in plain words what a city study found."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ecumene.report.numbers import people, plural
from ecumene.studies.cities.results import Results
from geo.size_classes import size_labels

_MOST_DRIVERS = 6


def findings(results: Results) -> Iterator[str]:
    yield from _exposure(results)
    yield from _drivers(results)
    yield from _forecast(results)
    yield from _trust(results)


def cities(count: int) -> str:
    return plural(int(count), "city", "cities")


def _exposure(results: Results) -> Iterator[str]:
    if results.exposed is None or results.study.exposure is None:
        return
    total = results.exposure_by_size.loc["all"]
    source = (
        "The population grid puts" if results.study.exposure.population else "The last counts put"
    )
    sentences = [f"{source} {people(total['population'])} people in {cities(total['zones'])}."]
    for name, label in results.ecozones.items():
        inside, unknown = total[f"population_{name}"], total[f"unknown_population_{name}"]
        if pd.isna(inside):
            sentences.append(f"The grid of {label} has no data for them.")
            continue
        gap = (
            f"; for another {people(unknown)} its grid has no data"
            if unknown > 0.01 * total["population"]
            else ""
        )
        sentences.append(
            f"{people(inside)} of them ({total[f'share_population_{name}']:.1%}) live in {label}, "
            f"which {cities(total[f'zones_{name}'])} reach into{gap}."
        )
    yield " ".join(sentences)


def _drivers(results: Results) -> Iterator[str]:
    fit = results.fit
    table, spills = fit.summary(), fit.model.spatial in ("lag", "durbin")
    effects = fit.impacts().xs("total", level=-1) if spills else table.loc[fit.params.index]
    effects = effects[~effects.index.str.match(r"Intercept$|period\[|def(initions\[|_)")]
    clear = effects[effects["lower"] * effects["upper"] > 0]
    classes = clear.index[clear.index.str.fullmatch(r"size_class\[T\.[^\]]*\]")]
    told = clear.drop(classes[:-1]).head(_MOST_DRIVERS)
    sentences = [_effect(results, str(term), row) for term, row in told.iterrows()]
    if len(unclear := effects.index.difference(clear.index, sort=False)):
        sentences.append(f"The data show no clear effect of {', '.join(unclear[:_MOST_DRIVERS])}.")
    if sentences:
        counted = " with what spills over between cities," if spills else ""
        yield (
            f"What goes with growth, other things equal,{counted} and with 95% intervals. "
            + " ".join(sentences)
        )
    if fit.rho is not None:
        low, high = table.loc["rho", ["lower", "upper"]]
        verdict = "Neighbouring cities show no clear tendency to grow together"
        if low * high > 0:
            verdict = "Neighbouring cities grow " + (
                "together" if low > 0 else "at each other's cost"
            )
        yield f"{verdict}: the spatial coefficient is {fit.rho:.2f} ({low:.2f} to {high:.2f})."


def _effect(results: Results, term: str, row: pd.Series) -> str:
    fitted = results.fit.model.rows.table["size_class"].astype(object).unique()
    smallest = next(label for label in size_labels(results.panel.size_breaks) if label in fitted)
    phrases = {
        "tfr": ("One more child per woman", 1.0),
        "q5": ("Ten more child deaths per 1,000 births", 10.0),
        "previous_growth": ("One point more growth in the spell before", 1.0),
        "log(population)": ("Being twice as large", float(np.log(2))),
    }
    if "q5" in results.panel.table and results.panel.table["q5"].max() < 1:  # a probability
        phrases["q5"] = (phrases["q5"][0], 0.01)
    phrases |= {name: (f"Being in {label}", 1.0) for name, label in results.ecozones.items()}
    phrases |= {
        f"size_class[T.{label}]": (f"A size of {label}, against {smallest}", 1.0)
        for label in fitted
    }
    cause, units = phrases.get(term, (f"One more unit of {term}", 1.0))
    size, low, high = _magnitudes(units * row[["estimate", "lower", "upper"]].to_numpy(float))
    digits = int(np.clip(1 - np.floor(np.log10(size)), 2, 9))
    return (
        f"{cause}: {size:.{digits}f} points a year {'faster' if row['estimate'] > 0 else 'slower'} "
        f"({low:.{digits}f} to {high:.{digits}f})."
    )


def _magnitudes(values: np.ndarray) -> tuple[float, float, float]:
    estimate, *ends = np.abs(values)
    return estimate, min(ends), max(ends)


def _forecast(results: Results) -> Iterator[str]:
    forecast = results.forecast
    first, last = forecast.years[0], forecast.years[-1]
    totals = results.totals.set_index(["scenario", "by", "group", "year"]).sort_index()

    def change(by: str, group: str) -> str:
        now, then = (totals.loc["baseline", by, group, year] for year in (first, last))
        return (
            f"from {people(now['population'])} in {int(first)} to {people(then['population'])} in "
            f"{last:g} ({100 * forecast.level:g}% interval {people(then['lower'])} to "
            f"{people(then['upper'])})"
        )

    sentences = [
        f"The counted population of {cities(len(forecast.cities))} is forecast to go "
        f"{change('all', 'all cities')}."
    ]
    if others := forecast.scenarios[1:]:
        ends = [
            f"{people(totals.loc[(name, 'all', 'all cities', last), 'population'])} under {name}"
            for name in others
        ]
        sentences.append(f"It reaches {' and '.join(ends)}.")
    yield " ".join(sentences)
    for name, label in results.ecozones.items():
        yield f"Cities that touch {label} go {change(name, f'cities that touch {label}')}."


def _trust(results: Results) -> Iterator[str]:
    if test := results.backtest:
        origins = ", ".join(f"{origin:g}" for origin in test.spells["origin"].unique())
        yield (
            f"Tested on the past (from {origins}), the model's errors were {abs(test.gain):.0%} "
            f"{'smaller' if test.gain > 0 else 'larger'} than those of repeating each city's last "
            f"spell, and its {100 * test.level:g}% intervals held {test.coverage:.0%} of outcomes."
        )
    known = results.coefficients.dropna(subset="reference") if results.study.reference else []
    if len(known):
        held = known["reference"].between(known["lower"], known["upper"]).sum()
        yield f"{held} of the {len(known)} reference values lie inside their 95% intervals."
    if absent := len(results.census.cities) - len(results.forecast.cities):
        yield (
            f"{cities(absent)} of the {len(results.census.cities):,} in the file could not be "
            "forecast. The reasons are under What was dropped."
        )
