"""The files of an exposure study, as its report reads them."""

from __future__ import annotations

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import geo
from ecumene.studies.ecozones import ecozone_labels
from ecumene.studies.exposure.coast import ERROR_M
from ecumene.studies.exposure.future import NOTES
from ecumene.studies.exposure.inputs import when
from ecumene.studies.exposure.spec import ExposureStudy
from ecumene.studies.publishers import year_of
from ecumene.studies.results import Tables
from geo.core.ids import find_column, id_text, match_ids
from geo.rasters.dates import decimal_year
from geo.settlements.naming import readable

#: The classes of settlement, and where their people live in a sentence.
SETTLEMENTS = {"city": "cities", "town": "towns", "rural": "rural areas"}


class Results(Tables):
    """`zones`, `summary` and `books` are of the last date, and the largest zone is first."""

    def __init__(self, study: ExposureStudy, folder: Path) -> None:
        self.study, self.folder = study, folder
        self.ecozones = {
            name: given.model_copy(update={"label": study.labels.get(name, given.label)})
            for name, given in study.ecozones.items()
        }
        self.labels = ecozone_labels(self.ecozones)
        zones = geo.read_vector(folder / "exposure.gpkg")
        self.id, given = zones.columns[0], study.zones
        name, self.region = (key and find_column(zones, key) for key in (given.name, given.region))
        self.zones = zones.sort_values("population", ascending=False, ignore_index=True)
        named = self.zones[name or self.id].astype(object).fillna(self.zones[self.id])
        worded = name or not pd.api.types.is_numeric_dtype(self.zones[self.id])
        self.names = named.map(readable if worded else lambda number: f"Zone {id_text(number)}")
        self.rows, self.summary = self.read("exposure", self.id), self.read("exposure_summary")
        self.rows["place"] = match_ids(self.rows[self.id], pd.Index(self.zones[self.id]))
        books = self.table("exposure_books")
        self.dated, self.books = "date" in books, books.iloc[-1]
        self.date = id_text(books["date"].iloc[-1]) if self.dated else None
        self.year = decimal_year(self.date) if self.dated else year_of(study.population.file)
        self.when = when(self.date or self.year)
        self.change = self.read("exposure_change") if len(books) > 1 else None
        if self.change is not None:
            self.summary = self.latest(self.summary)

    def table(self, name: str, *texts: int | str) -> pd.DataFrame:
        """A table of numbers, whose dates, scenarios and columns `texts` stay text."""
        return self.read_with_texts(name, *texts, "date", "scenario")

    def _placed(self, table: pd.DataFrame, every_zone: pd.DataFrame) -> pd.DataFrame:
        """Add each row's ``place`` in `zones`. Both tables start with the id, spelt alike."""
        order = pd.Index(every_zone.iloc[:, 0].unique()).get_indexer(table.iloc[:, 0])
        return table.assign(place=self.rows["place"].unique()[order])

    def latest(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table's rows of the last date."""
        return table[table["date"].map(decimal_year) == self.year] if self.dated else table

    @cached_property
    def total(self) -> pd.Series:
        """The row of the summary that adds up every zone."""
        keys = [key for key in ("size_class", self.region) if key]
        return self.summary[(self.summary[keys] == "all").all(axis=1)].iloc[0]

    @property
    def top_m(self) -> float:
        """The height of the coastal zone."""
        return self.study.coastal_zone.max_elevation_m

    @property
    def other_heights(self) -> list[float]:
        """The other heights of the tables, the highest first, if there is low land."""
        heights = self.study.heights_m[::-1] if self.has_low_land else []
        return [height for height in heights if height != self.top_m]

    @cached_property
    def curves(self) -> pd.DataFrame:
        """All zones' people and land up to every height, at each date."""
        return self.table("people_by_height")

    @cached_property
    def curve(self) -> pd.DataFrame:
        """That at the last date, by settlement and height."""
        return self.latest(self.curves).set_index(["settlement", "height_m"]).sort_index()

    @cached_property
    def by_height(self) -> pd.DataFrame:
        """Each zone's people by date, settlement and height."""
        table = self.table("exposure_by_height", 0)
        return self._placed(table, table)

    @property
    def settlements(self) -> list[str]:
        """The classes that the people were sorted into."""
        return [name for name in SETTLEMENTS if name in self.curve.index]

    @property
    def has_low_land(self) -> bool:
        """Whether there is a coastal zone with people in it, and so something to say of heights."""
        return bool(self.study.coastal) and self.up_to(self.study.heights_m[-1])["population"] >= 1

    @cached_property
    def whole_metres(self) -> bool:
        """Whether the elevation grid is seen to have no height between two whole metres."""
        gains = self.curve.loc["all", "area_km2"].diff()
        between = gains[gains.index % 1 != 0]
        return not between.empty and not between.gt(0).any()

    def up_to(self, height: float, settlement: str = "all") -> pd.Series:
        """The row of the curve at a height."""
        rows = self.curve.loc[settlement]
        return rows.iloc[abs(rows.index - height).argmin()]

    def within_error(self, height: float) -> tuple[float, float]:
        """The people up to a height if every cell were a metre higher, and a metre lower."""
        fewer, more = (self.up_to(height + error)["population"] for error in (-ERROR_M, ERROR_M))
        return fewer, more

    @cached_property
    def projection(self) -> dict[str, Any]:
        """The ``level`` of the projection's intervals, and its ``notes``."""
        return json.loads((self.folder / NOTES).read_text("utf-8"))

    @cached_property
    def future(self) -> pd.DataFrame:
        """Each zone's people by scenario and year."""
        table = self.table("exposure_future", 0)
        return self._placed(table, table)

    @cached_property
    def future_totals(self) -> pd.DataFrame:
        return self.table("exposure_future_totals").set_index(["scenario", "year"])

    @property
    def last_year(self) -> float:
        """The year that the projection ends in."""
        return self.future_totals.index.get_level_values("year")[-1]

    @cached_property
    def future_by_height(self) -> pd.DataFrame:
        """Each zone's people by scenario, year, settlement and height."""
        return self._placed(self.table("exposure_future_by_height", 0), self.future)

    @cached_property
    def future_totals_by_height(self) -> pd.DataFrame:
        totals = self.table("exposure_future_by_height_totals")
        return totals.set_index(["scenario", "settlement", "height_m", "year"]).sort_index()

    @property
    def scenarios(self) -> list[str]:
        """The central one is first."""
        return list(self.future_totals.index.unique("scenario"))


def projected_in(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A future table whose ``population``, bounds and ``share`` are an ecozone's, or everyone's.

    The share is of the people who are ``known`` to be inside it or outside.
    """
    suffix = f"_{name}" if name else ""
    own = {side: table[side + suffix] for side in ("population", "lower", "upper")}
    known = table["population"] - (table[f"unknown_population{suffix}"] if name else 0)
    return table.assign(**own, known=known, share=own["population"] / known.where(known > 0))
