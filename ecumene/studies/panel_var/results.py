"""What a panel VAR study wrote, and what its report calls the zones, responses, terms and steps."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import econ
from econ.results.sampled.var_backtest import VARBacktest
from ecumene.report import Labels
from ecumene.report.words import capital, joined, significant
from ecumene.studies.panel_var import inputs
from ecumene.studies.panel_var.spec import PanelVarStudy
from ecumene.studies.results import Tables
from geo.core.errors import plural
from geo.core.ids import id_text, match_ids

if TYPE_CHECKING:
    import geopandas as gpd

FIT_FILE = "panel_var.fit"
_FORECAST_COLUMNS = ["forecast", "lower", "upper", "change"]
_KINDS_OF_ZONE = {
    *("canton", "city", "commune", "country", "county", "department", "district", "municipality"),
    *("parish", "prefecture", "province", "region", "state", "town", "tract", "village", "ward"),
}
_COVARIANCES = {"Sigma_u": "errors", "Sigma_alpha": "zone effects"}
_DATED_TERM = re.compile(r"(W\.)?(?:(L|trend)(\d+)\.)?(?P<response>.+)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Results(Tables):
    """The files that the steps wrote in `folder`. Each is read when it is first needed."""

    study: PanelVarStudy
    folder: Path

    @cached_property
    def zones(self) -> gpd.GeoDataFrame | None:
        return inputs.read_zones(self.study)

    @cached_property
    def fit(self) -> econ.PanelVARFit:
        return econ.load(self.folder / FIT_FILE)

    def table(self, name: str, id: str | None = None) -> pd.DataFrame:
        """The table `name`.csv, with the names of responses as text."""
        table = self.read(name, id)
        names = table.columns.intersection(["shock", "response", "equation", "term"])
        return table.astype(dict.fromkeys(names, str))

    @property
    def classes(self) -> list[str]:
        """The responses, and the remainder if they are shares."""
        return self.fit.data.classes

    @property
    def has_areas(self) -> bool:
        """Whether zones count in the totals by their size, and not equally."""
        shares = self.fit.data.shares
        return bool(self.study.maps or (shares and shares.total))

    @cached_property
    def order(self) -> list[str]:
        """The responses, from the first to move to the last."""
        return inputs.ordering(self.study)

    @property
    def order_matters(self) -> bool:
        return len(self.order) > 1 and self.fit.data.equations == "joint"

    @cached_property
    def places(self) -> pd.DataFrame:
        """Each zone's `name`, `size` and `in_totals` by its id, the largest first."""
        zones = pd.Index(self.fit.data.history.rows.layout.units, name="zone")
        table = self.table("zones").drop(columns="zone").set_axis(zones)  # it lists them in order
        ids = pd.Series(table.index.map(id_text), table.index)
        names = table["name"].dropna().map(id_text) if "name" in table else ids
        table["name"] = names.reindex(table.index).astype(object).fillna(ids)
        return table.sort_values("size", ascending=False, kind="stable")

    def places_of(self, ids: Iterable[object]) -> pd.DataFrame:
        """The rows of `places` for these zones, however their ids are spelt."""
        return self.places.iloc[match_ids(ids, self.places.index)]

    @cached_property
    def observed(self) -> pd.DataFrame:
        """A column for each class, by zone and date."""
        return self._by_place("observed").set_axis(self.classes, axis=1)

    @cached_property
    def forecast(self) -> pd.DataFrame:
        return self._by_place("forecast").reset_index()

    @cached_property
    def past(self) -> pd.DataFrame:
        """Each class by date, over the zones that count in the totals."""
        table = self.totals("observed_totals")
        return table.pivot(index="time", columns="response", values="observed")[self.classes]

    @cached_property
    def responses(self) -> pd.DataFrame:
        return self.table("impulse_responses")

    @cached_property
    def backtest(self) -> VARBacktest | None:
        if not self.has("backtest"):
            return None
        scores, rows, totals = map(self.table, ("backtest", "backtest_rows", "backtest_totals"))
        origins = tuple(scores["origin"].unique())
        scores = scores.set_index([scores.columns[0], "response"])  # the first holds the dates
        return VARBacktest(origins, self.study.level, scores, rows, totals, None)

    def totals(self, name: str) -> pd.DataFrame:
        """A table of totals, with its dates under `time`."""
        table = self.table(name)
        dates = table.columns[list(table).index("response") - 1]
        return table.rename(columns={dates: "time"})

    @cached_property
    def final(self) -> pd.DataFrame:
        """The forecast at its last date by zone, in columns such as ("lower", "forest")."""
        last = self.forecast[self.forecast["time"] == self.forecast["time"].max()]
        table = last.pivot(index="place", columns="response", values=_FORECAST_COLUMNS)
        return table[list(product(_FORECAST_COLUMNS, self.classes))]

    def on_zones(self, table: pd.DataFrame) -> gpd.GeoDataFrame:
        """The zones' layer, with the columns of a table that is indexed by zone."""
        assert self.zones is not None
        rows = match_ids(self.zones.iloc[:, 0], table.index)
        values = table.reset_index(drop=True).reindex(rows).set_axis(self.zones.index)
        return self.zones.assign(**values)

    def _by_place(self, name: str) -> pd.DataFrame:
        """A table by its first two columns: the zone, spelt as in `places`, and the date."""
        table = self.table(name, self.fit.data.rows.unit)
        keys = [self.places_of(table.iloc[:, 0]).index, table.iloc[:, 1]]
        return table.iloc[:, 2:].set_index(keys).rename_axis(["place", "time"])


class Wording:
    """Words from the study's `labels`. `shock` and `response` are those of the headline."""

    def __init__(self, results: Results) -> None:
        study, self._data = results.study, results.fit.data
        self.labels = Labels(study.labels)
        self.shares = bool(self._data.shares)
        self.scale = 100.0 if self.shares else 1.0  # shares are given in percent
        self.in_points = ", in percentage points" if self.shares else ""
        self.interval = f"{100 * study.level:g}% interval"
        self.kind = "Class" if self.shares else "Response"
        self.shock, self.response = inputs.headline(study)
        self.headline_first = sorted(results.classes, key=lambda name: name != self.response)
        self.zone = _kind_of_zone(study)
        self.zones = re.sub(r"(sh|ch|x|ss)s$", r"\1es", self.zone + "s")
        self.zones = re.sub(r"([^aeiou])ys$", r"\1ies", self.zones)
        self.whole = "the whole area" if results.has_areas else f"the average {self.zone}"
        self._in_years = results.past.index.min() > 1000 and results.past.index.max() < 3000
        self._spreads = results.observed.std().fillna(0)
        self._uses = Counter(self.labels.parts(name)[0].casefold() for name in results.classes)

    def count(self, zones: int) -> str:
        return plural(int(zones), self.zone, self.zones)

    def name(self, response: str) -> str:
        """A response within a sentence, without its unit. No two have the same name."""
        name = self.labels.parts(response)[0]
        return name if self._uses[name.casefold()] < 2 else f"{name} [{response}]"

    def with_unit(self, response: str) -> str:
        """The same with its unit. That of a share is always percent, whatever the column held."""
        unit = "" if self.shares else self.labels.parts(response)[1]
        return f"{self.name(response)} ({unit})" if unit else self.name(response)

    def title(self, response: str) -> str:
        return capital(self.with_unit(response))

    def format(self, response: str) -> str:
        """The format of a response's values, with three figures of their spread."""
        if self.shares:
            return ".1%"
        spread = self._spreads[response] or 1
        return f",.{min(max(2 - math.floor(math.log10(spread)), 0), 12)}f"

    def value(self, response: str, value: float) -> str:
        return format(value, self.format(response))

    def amount(self, change: float) -> str:
        """A change or an error, in percentage points if it is of a share."""
        change *= self.scale
        return f"{change:.2f}" if self.shares and abs(change) >= 0.005 else significant(change)

    def span(self, steps: int) -> str:
        """A number of steps in years, if the dates are years."""
        years = steps * self._data.step
        if self._in_years and years == int(years):
            return plural(int(years), "year")
        return plural(int(steps), "step")

    def tested_span(self, test: VARBacktest) -> str:
        """How far ahead the forecasts were tested."""
        return self.span(test.scores["step"].max())

    def origins(self, test: VARBacktest) -> str:
        return joined(f"{origin:g}" for origin in test.origins)

    @property
    def steps(self) -> tuple[str, float]:
        """What to count on an axis of steps, and how many of them make one step."""
        return ("Years", self._data.step) if self._in_years else ("Steps", 1)

    def term(self, term: str) -> str:
        """A term such as ``W.L1.forest`` in words, unless the study has a label for it."""
        kind, _, rest = term.partition(".")
        if self.labels.within(term) != Labels().within(term):
            return self.labels(term)
        if kind in ("start", "mean") and rest:
            return f"{self.term(rest)}, {'at the start' if kind == 'start' else 'on average'}"
        found = _DATED_TERM.fullmatch(term)
        if not found or found["response"] not in self._data.responses:
            return self.labels(term)
        neighbours, kind, steps, response = found.groups()
        name = self.name(response) + (" of the neighbours" if neighbours else "")
        if kind == "trend":
            span = self.span(int(steps)).removeprefix("1 ")
            return capital(f"{name}: mean change over the last {span}")
        name = f"change in {name}" if self._data.differences else name
        return capital(f"{name}, {f'{self.span(int(steps))} earlier' if kind else 'at once'}")

    def parameter(self, name: str) -> str:
        """A parameter such as ``B[L1.forest, crop]`` in words. Others keep their names."""
        for response in self._data.responses:
            found = re.fullmatch(rf"(\w+)\[(.+), {re.escape(response)}\]", name, re.DOTALL)
            if not found:
                continue
            matrix, row = found.groups()
            if matrix in ("B", "Phi"):
                term = self.term(row if matrix == "B" else f"W.{row}")
                return f"{term} (for {self.name(response)})" if len(self._uses) > 1 else term
            if matrix in _COVARIANCES:
                pair = " and ".join(dict.fromkeys(map(self.name, (row, response))))
                kind = "Variance" if row == response else "Covariance"
                return f"{kind} of the {_COVARIANCES[matrix]} of {pair}"
        return name


def _kind_of_zone(study: PanelVarStudy) -> str:
    """What a zone is called: the label of the id column, or a word such as "state" in its name."""
    column, _ = inputs.id_columns(study)
    if column.casefold() in map(str.casefold, study.labels):
        return Labels(study.labels).within(column)
    guess = re.sub(r"[ _](id|code|name)$", "", column.lower())
    return guess if guess in _KINDS_OF_ZONE else "zone"
