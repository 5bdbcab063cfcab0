"""What a city study has computed, read from its steps' files, and what its report calls it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import econ
from econ.cities.dropped import dropped_rows
from econ.forecasts.calibration import Calibration
from ecumene.report import Labels
from ecumene.studies.cities.census import Census
from ecumene.studies.cities.spec import CityStudy
from ecumene.studies.ecozones import ecozone_labels
from ecumene.studies.results import Tables
from geo.core.errors import plural
from geo.core.ids import match_ids

PROJECTION, FORECAST = "projection", "forecast"
BACKTESTS = {PROJECTION: "projection_backtest", FORECAST: "backtest"}
METHODS = {
    PROJECTION: "Projection",
    FORECAST: "Fitted model",
    "regional_forecast": "Regional fits",
}
_TERMS = {
    "tfr": "fertility (children per woman)",
    "q5": "child mortality (deaths per 1,000 births)",
    "previous_growth": "growth in the spell before (% a year)",
    "definitions": "boundary definitions",
    "rho": "spatial coefficient (rho)",
    "rho_lag": "spatial coefficient of growth (rho)",
    "rho_error": "spatial coefficient of the errors (rho)",
    "psi": "serial correlation of the errors (psi)",
    "sigma_e": "spread of a spell's own error (sigma)",
    "sigma_unit": "spread of the city effects (sigma)",
    "sigma_group": "spread of the group effects (sigma)",
    "degrees_of_freedom": "degrees of freedom of the errors",
}


def cities(count: int) -> str:
    """A count of cities, with its noun."""
    return plural(int(count), "city", "cities")


def years(count: float) -> str:
    """A span of time, in whole years unless it is under one."""
    return plural(round(count), "year") if count >= 0.95 else f"{count:.1f} years"


class GroupTotal(NamedTuple):
    """A group's people in the first year, and in the last by scenario, the central one first."""

    at_start: pd.Series
    at_end: pd.DataFrame


@dataclass(frozen=True)
class Results(Tables):
    study: CityStudy
    census: Census
    folder: Path
    _read: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    def table(self, name: str) -> pd.DataFrame:
        """The table `name`.csv, with the cities' ids as the census has them."""
        if name not in self._read:
            columns = dict.fromkeys(["exposure", *METHODS], self.census.unit)
            id = (columns | {"forecast_dropped": "id"}).get(name)
            self._read[name] = table = self.read(name, id)
            if id is not None:
                ids = self.census.cities[self.census.unit]
                table[id] = ids.array.take(match_ids(table[id], ids), allow_fill=True)
        return self._read[name].copy()

    def stacked(self, suffix: str = "") -> pd.DataFrame:
        """One table of every method's futures, or of their totals.

        `method` names the file, and `scenario` becomes a label such as "Projection: low".
        """
        parts = []
        for name in filter(self.has, METHODS):
            table = self.table(name + suffix)
            scenarios = table["scenario"].astype(str)
            label = METHODS[name] + ": " + scenarios if scenarios.nunique() > 1 else METHODS[name]
            parts.append(table.assign(method=name, scenario=label))
        return pd.concat(parts, ignore_index=True)

    def group_total(self, name: str, by: str = "all", group: str = "all cities") -> GroupTotal:
        """The total of a group of cities in the projection or the forecast."""
        table = self.table(f"{name}_totals")
        rows = table[(table["by"] == by) & (table["group"] == group)]
        last = rows[rows["year"] == rows["year"].max()]
        return GroupTotal(rows.iloc[0], last.set_index("scenario"))

    def is_tested(self, name: str) -> bool:
        """Whether the projection or the forecast has scores on the past."""
        return self.has(f"{BACKTESTS[name]}_horizons")

    def untested(self, name: str) -> str:
        """Why it has none."""
        path = self.folder / f"{BACKTESTS[name]}_skipped.txt"
        return path.read_text("utf-8").strip() if path.exists() else "The test was switched off."

    def scores(self, name: str) -> pd.DataFrame:
        """A backtest's scores by horizon and method, each horizon being the years truly scored.

        A test that was set five years ahead may have had to make do with a count after three.
        """
        sizes, scores = (self.table(f"{BACKTESTS[name]}_{part}") for part in ("sizes", "horizons"))
        # The fifth rule needs nothing but the counts.
        unchanged = np.log(sizes["population"] / sizes["counted"]).abs().groupby(sizes["horizon"])
        rule = unchanged.mean().rename("error").reset_index().assign(method="no change")
        scores = pd.concat([scores, rule], ignore_index=True)
        ahead = (sizes["year"] - sizes["start"]).groupby(sizes["horizon"]).median()
        scores["horizon"] = scores["horizon"].map(ahead.round().where(ahead >= 1, ahead.round(1)))
        return scores.drop_duplicates(["horizon", "method"]).set_index(["horizon", "method"])

    @property
    def calibration(self) -> Calibration | None:
        """What the projection learnt from the counts' own past, if its method does."""
        if not self.has("projection_calibration"):
            return None
        return Calibration.from_labelled(self.table("projection_calibration").iloc[0].to_dict())

    @property
    def futures(self) -> list[str]:
        """The names of the tables of future sizes: the projection, the model's forecast or both."""
        return [name for name in (PROJECTION, FORECAST) if self.has(name)]

    @cached_property
    def fit(self) -> Any:
        return econ.load(self.folder / "model.fit")

    @cached_property
    def panel(self) -> econ.GrowthPanel:
        """The model's growth panel."""
        return econ.GrowthPanel.load(self.folder / "growth_panel.zip")

    @property
    def ecozones(self) -> dict[str, str]:
        """The label of each ecozone, by name."""
        return ecozone_labels(self.study.ecozones)

    @cached_property
    def labels(self) -> Labels:
        """The readable names of terms and columns. The study's own `labels` have the last word."""
        usual = dict(_TERMS)
        for name, label in self.ecozones.items():
            usual |= {name: f"in {label}", f"share_{name}": f"share in {label}"}
        if self.study.has_model and self.is_probability("q5"):
            usual["q5"] = "child mortality (deaths per birth)"
        return Labels(usual, self.study.labels)

    def is_probability(self, name: str) -> bool:
        """Whether the panel has this rate, and all its values are under 1."""
        table = self.panel.table
        return any(str(c).casefold() == name and table[c].max() < 1 for c in table)

    @property
    def interval(self) -> str:
        return f"{100 * self.study.draws.level:g}% interval"

    def members(self, ecozone: str) -> str:
        """What to call the cities that count as in an ecozone."""
        threshold = self.study.exposure.counting.threshold if self.study.exposure else 0
        rule = f"have over {100 * threshold:g}% of their land in" if threshold else "touch"
        return f"cities that {rule} {self.ecozones[ecozone]}"

    @cached_property
    def exposure_by_size(self) -> pd.DataFrame:
        summary, region = self.table("exposure_summary"), self.census.region
        summary = summary[summary[region] == "all"].drop(columns=region) if region else summary
        return summary.set_index("size_class")

    @cached_property
    def counts(self) -> pd.DataFrame:
        """The counts that were used: those up to `panel.until`."""
        return self.census.counts_until(self.study.spells.until)

    @cached_property
    def at_horizon(self) -> pd.DataFrame:
        """A row for each city of the file: its place, its last count and its central futures."""
        census, unit = self.census, self.census.unit
        places = ["lon", "lat"] if census.located else []
        kept = dict.fromkeys(filter(None, [unit, census.name, census.region, *places]))
        last = self.counts.groupby(unit).agg(
            last_year=("year", "last"),
            last_count=("population", "last"),
            one_count=("year", "size"),
        )
        cities = census.cities[list(kept)].join(last.eval("one_count = one_count == 1"), on=unit)
        for name in self.futures:
            table = self.table(name)
            central = table[table["scenario"] == table["scenario"].iloc[0]]
            final = central.groupby(unit)[["population", "lower", "upper"]].last()
            prefix = "projection_" if name == PROJECTION else ""
            final.columns = pd.Index([name, f"{prefix}lower", f"{prefix}upper"])
            cities = cities.join(final, on=unit)
        return cities

    @cached_property
    def dropped(self) -> pd.DataFrame:
        """Every city or count that a step left out, with the reason."""
        steps = {"counts": self.census.counts.dropped}
        if self.study.has_model:
            rows = self.fit.dropped_rows
            unfitted = dropped_rows(rows[self.census.unit], rows["reason"], rows["period"])
            steps = {"growth panel": self.panel.dropped, "fit": unfitted}
        if self.has("forecast_dropped"):
            steps["forecast"] = self.table("forecast_dropped").rename(columns={"id": "city"})
        parts = [part.assign(step=step) for step, part in steps.items()]
        table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
        table = table.rename(columns={"city": "id"}).assign(name=self.census.names(table["city"]))
        return table[["step", "id", "name", "year", "reason"]].convert_dtypes()
