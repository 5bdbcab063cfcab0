"""What a panel VAR study wrote, and the summaries that its findings and figures share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import econ
from econ.results.sampled.var_backtest import VARBacktest
from ecumene.studies.panel_var import inputs
from ecumene.studies.panel_var.spec import PanelVarStudy
from ecumene.studies.results import Tables
from geo.core.ids import id_text, match_ids

if TYPE_CHECKING:
    import geopandas as gpd


FIT_FILE = "panel_var.fit"
_FORECAST_COLUMNS = ["forecast", "lower", "upper", "change"]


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

    def table(self, name: str) -> pd.DataFrame:
        """The table `name`.csv, with the names of responses as text."""
        table = self.read(name)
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
        table = self.table("zones").set_index("zone")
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
        table = self._by_place("observed")
        return table.set_index(["place", "time"]).set_axis(self.classes, axis=1)

    @cached_property
    def forecast(self) -> pd.DataFrame:
        return self._by_place("forecast")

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
        """A table whose first two columns are the zone, spelt as in `places`, and the date."""
        table = self.table(name)
        table.columns = ["place", "time", *table.columns[2:]]
        return table.assign(place=self.places_of(table["place"]).index)
