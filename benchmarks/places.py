"""Score the projection of every place of a state or a country, 2 to 20 years ahead.

``development`` and ``scored`` run the two halves of the cases, with coefficients learnt without the
scored half. ``shipped`` runs the scored half with those of the package, which were learnt on both.
``shares`` runs it by that method.
"""

from __future__ import annotations

import sys
import warnings
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd

import econ
import geo
from benchmarks import place_panels
from benchmarks.harness import verdict
from benchmarks.place_panels import DEVELOPMENT, SCORED, Case
from benchmarks.projection_priors import learn
from econ.forecasts.equations import LEARNT, Coefficients

THIRDS = ("small", "middle", "large")


@cache
def without_scored_half() -> Coefficients:
    return learn(without=["JPN"], halves=[DEVELOPMENT])  # Japan is among the panels of cities too


def scores(case: Case, **options: object) -> dict[str, object]:
    future = econ.project_cities(case.counts, id="id", to=case.target, **options)
    sizes = future.table.query(f"year == {case.target}").set_index("id").reindex(case.people.index)
    total, counted = future.totals().iloc[-1], case.people[case.target]
    inside = counted.between(sizes["lower"], sizes["upper"])
    third = pd.qcut(case.people[case.origin].rank(method="first"), 3, THIRDS)
    error = case.error(sizes["population"])
    return {
        "case": case.name,
        "places": len(sizes),
        "error": error,
        "over linear": error / case.error(case.linear),
        "over no change": error / case.error(case.people[case.origin]),
        "coverage": inside.mean(),
        **inside.groupby(third, observed=True).mean(),
        "upper/lower": (sizes["upper"] / sizes["lower"]).median(),
        "total error": np.log(total["population"] / counted.sum()),
        "total inside": total["lower"] <= counted.sum() <= total["upper"],
    }


def run(half: str, learnt: Coefficients | None = None, **options: object) -> None:
    with mock.patch("econ.forecasts.projection.LEARNT", learnt or without_scored_half()):
        table = pd.DataFrame(scores(case, **options) for case in place_panels.cases(half))
    print(table.round(3).to_string(index=False))
    verdict("Mean ratio to linear", table["over linear"].mean(), at_most=0.94)
    verdict("Highest ratio to linear", table["over linear"].max(), at_most=1.10)
    verdict("Highest ratio to no change", table["over no change"].max(), at_most=1.25)
    pooled = partial(np.average, weights=table["places"])
    verdict("Pooled coverage", pooled(table["coverage"]), at_least=0.86, at_most=0.94)
    for third in THIRDS:
        verdict(f"Coverage of the {third} third", pooled(table[third]), at_least=0.8, at_most=0.97)
    verdict("Coverage of totals", table["total inside"].mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore", geo.EcumeneWarning)
    parts = {DEVELOPMENT: partial(run, DEVELOPMENT), SCORED: partial(run, SCORED)}
    parts["shipped"] = partial(run, SCORED, LEARNT)
    parts["shares"] = partial(run, SCORED, LEARNT, method="shares")
    for part in sys.argv[1:] or parts:
        parts[part]()
