"""Read a city study's counts, places and rates, and build its growth panel."""

from __future__ import annotations

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd

import econ
import geo
from econ.cities import Counts
from ecumene.studies.cities import spec as keys
from geo.errors import InputError, listing
from geo.ids import find_column, id_text, match_ids
from geo.vectors import one_row_each, reproject


@dataclass(frozen=True)
class Census:
    """Every city of the file. `cities` has lon and lat in WGS 84, where they are known."""

    counts: Counts
    name: str | None
    region: str | None

    @property
    def unit(self) -> str:
        return self.counts.unit

    @property
    def cities(self) -> pd.DataFrame:
        return self.counts.cities

    @property
    def located(self) -> bool:
        return "lon" in self.cities

    def names(self, ids: pd.Series) -> np.ndarray:
        """What to call each of these cities."""
        labels = self.cities[self.name or self.unit].fillna("").map(id_text).to_numpy(object)
        return np.append(labels, "")[match_ids(ids, self.cities[self.unit])]

    def last_counts(self, until: float | None) -> pd.Series:
        """The last count of each row of `cities`; missing if it has none."""
        table = self.counts.table
        table = table if until is None else table[np.floor(table["year"]) <= until]
        return self.cities[self.unit].map(table.groupby(self.unit)["population"].last())


def needs_places(study: keys.CityStudy) -> bool:
    """Whether the study cannot be run without coordinates."""
    return study.exposure is not None or not (study.weights.file or study.weights.kind == "none")


def read_census(study: keys.CityStudy) -> Census:
    given = study.cities
    groups = [model.group for model in (study.model, *study.other_models().values())]
    counts = econ.read_counts(
        given.file,
        unit=given.id,
        keep=[name for name in dict.fromkeys([given.name, given.region, *groups]) if name],
        **given.model_dump(
            include={"year", "population", "definition", "scale", "zero_is_missing"}
            | {"prefer", "repeats"}
        ),
    )
    cities = counts.cities
    name, region = (key and find_column(cities, key) for key in (given.name, given.region))
    try:
        points = _points(given, counts)
    except InputError:
        if needs_places(study) or given.locations or given.lon:
            raise
        return Census(counts, name, region)
    cities = cities.assign(lon=points.x.to_numpy(), lat=points.y.to_numpy())
    return Census(replace(counts, cities=cities), name, region)


def read_study_rates(given: keys.Rates | None) -> econ.Rates | None:
    if given is None:
        return None
    options = given.model_dump(include={"key", "year", "link", "link_from", "link_to", "only"})
    rates = econ.read_rates(given.files, **options)
    if given.urban is None:
        if given.observed_urban:
            raise InputError("observed_urban is for a regression. Set urban to 1, 2 or 3.")
        return rates
    observed = econ.read_rates(given.observed_urban) if given.observed_urban else None
    return econ.urban_rates(rates, observed, model=given.urban)


def build_panel(
    study: keys.CityStudy, census: Census, rates: econ.Rates | None, measured: pd.DataFrame | None
) -> econ.GrowthPanel:
    """The growth panel, with what was `measured` of each city's zone among its attributes."""
    counts = census.counts
    if measured is not None:  # these replace any of the file's own columns of the same names
        own = census.cities.drop(columns=measured.columns.drop(census.unit), errors="ignore")
        counts = replace(counts, cities=own.merge(measured, how="left", on=census.unit))
    return econ.growth_panel(
        counts,
        rates=rates,
        by=study.rates.by if study.rates else None,
        require=["lon", "lat"] if needs_places(study) else [],
        **study.panel.model_dump(),
    )


def _points(given: keys.Cities, counts: Counts) -> gpd.GeoSeries:
    """The place of each of the counts' cities, in WGS 84."""
    where = str(given.locations or given.file)
    options = given.model_dump(include={"lon", "lat", "crs"})
    if given.locations is None:
        return reproject(geo.read_points(counts.cities, **options).geometry, 4326, name=where)
    if len(given.id) > 1:
        raise InputError("locations are joined on a single id column. Give the cities one.")
    points, ids = one_row_each(
        geo.read_points(given.locations, **options), given.id[0], where=where
    )
    found = match_ids(counts.cities[counts.unit], ids)
    if (found < 0).all():
        raise InputError(f"No city is in {where}, whose ids are {listing(ids, most=3)}.")
    places = reproject(points.geometry, 4326, name=where).reset_index(drop=True)
    return places.reindex(found)
