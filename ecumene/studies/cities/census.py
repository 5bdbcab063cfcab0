"""Read a city study's counts and places."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd

import geo
from econ.cities import Counts
from econ.cities.census.choices import AmbiguityError, Choices, as_flags
from econ.cities.census.reading import understand
from econ.cities.counts import counts_of, headline
from ecumene.studies.cities import grids
from ecumene.studies.cities.spec import Cities, CityStudy
from geo.core.errors import InputError, listing
from geo.core.fetching import read_once
from geo.core.ids import find_column, id_text, match_ids
from geo.core.source import Source
from geo.tables import table_files
from geo.vectors import is_vector, one_row_each, reproject

_AS_KEYS = "In a study file these are keys of [cities], and a sheet or decimal follows the path."


@dataclass(frozen=True)
class Census:
    """Every city of the file. If it is `located`, `cities` has lon and lat in WGS 84."""

    counts: Counts
    name: str | None
    region: str | None
    located: bool

    @property
    def unit(self) -> str:
        return self.counts.unit

    @property
    def cities(self) -> pd.DataFrame:
        return self.counts.cities

    def names(self, ids: pd.Series) -> np.ndarray:
        """What to call each of these cities."""
        labels = self.cities[self.name or self.unit].fillna("").map(id_text).to_numpy(object)
        return np.append(labels, "")[match_ids(ids, self.cities[self.unit])]

    def counts_until(self, year: float | None) -> pd.DataFrame:
        """The counts up to the end of a year, or all of them."""
        table = self.counts.table
        return table if year is None else table[np.floor(table["year"]) <= year]


def needs_places(study: CityStudy) -> bool:
    """Whether the study cannot be run without coordinates."""
    weighted = study.has_model and not (study.weights.file or study.weights.kind == "none")
    return study.exposure is not None or weighted


def read_study_counts(study: CityStudy) -> Census:
    """The census, not yet located."""
    given = study.cities
    if given.on_grids:
        return Census(grids.read_counts(given.file, given.grids), "name", None, located=False)
    groups = [model.structure.group for model in (study.model, *study.other_models().values())]
    places = [] if given.locations else [given.lon, given.lat]
    country = study.future.country_column
    kept = dict.fromkeys(filter(None, [given.name, given.region, country, *groups, *places]))
    counts = read_table_of_counts(given.file, given.choices(), list(kept))
    cities, reading, until = counts.cities, counts.reading, study.spells.until
    counted = np.floor(counts.table["year"]) <= (until or np.inf)
    if counted.any() and not counted.all():
        reading.said[0] = headline(counts.table[counted])
        reading.aside.append(f"the dates after {until:g}, which --until changes")

    def column(key: str) -> str | None:
        """The column that the study names by this key, or else the one that was found."""
        if stated := getattr(given, key):
            return find_column(cities, stated)
        return reading.keys[key] if reading.guessing and reading.keys[key] in cities else None

    return Census(counts, column("name"), column("region"), located=False)


def published_projection(study: CityStudy, census: Census) -> Counts | None:
    """The projection to compare with: the file named, or else the counts after `until`."""
    if study.projection.published:
        # The same columns, but none of the choices that concern the census's own rows.
        own = replace(study.cities.choices(), parts=(), place_level=None, leave_out=())
        alike = replace(own, id=census.counts.reading.keys["id"], ended="keep", changes=None)
        return read_table_of_counts(study.projection.published, alike)
    until = study.spells.until
    later = until is not None and np.floor(census.counts.table["year"].max()) > until
    return census.counts if later else None


def read_table_of_counts(
    file: str, choices: Choices, keep: Sequence[str] = (), *, guess: bool = False
) -> Counts:
    """The counts. If they are ambiguous, the error gives the choices as the job's flags."""
    guess = guess or not choices.id
    how = (str(file), repr(choices), guess)
    path = Source.parse(file).path
    try:
        read = read_once(path, how, lambda: understand(file, choices, guess=guess))
        return counts_of(replace(read, found=deepcopy(read.found)), choices, keep)
    except AmbiguityError as error:
        raise AmbiguityError(f"{error.spelt(as_flags)}\n{_AS_KEYS}") from None


def locate(study: CityStudy, census: Census) -> Census:
    """The census with its places, or as it is if it has none and the study needs none."""
    given = study.cities
    try:
        points = _points(given, census.counts)
    except InputError:
        if needs_places(study) or given.locations or given.lon:
            raise
        return census
    cities = census.cities.assign(lon=points.x.to_numpy(), lat=points.y.to_numpy())
    return replace(census, counts=replace(census.counts, cities=cities), located=True)


def _points(given: Cities, counts: Counts) -> gpd.GeoSeries:
    """The place of each of the counts' cities, in WGS 84."""
    where = str(given.locations or given.file)
    options = given.model_dump(include={"lon", "lat", "crs"})
    if given.locations is None:
        with suppress(InputError):
            return reproject(geo.read_points(counts.cities, **options).geometry, 4326, name=where)
        if not is_vector(table_files(given.file)[0]):
            raise _why_unlocated(table_files(given.file)[-1], options)
    key, *more = counts.reading.keys["id"]
    if more:
        raise InputError("locations are joined on a single id column. Give the cities one.")
    points, ids = one_row_each(geo.read_points(where, **options), key, where=where)
    found = match_ids(counts.cities[counts.unit], ids)
    if (found < 0).all():
        raise InputError(f"No city is in {where}, whose ids are {listing(ids, most=3)}.")
    places = reproject(points.geometry, 4326, name=where).reset_index(drop=True)
    return places.reindex(found)


def _why_unlocated(file: str, options: dict[str, str | None]) -> InputError:
    """The cause in terms of the file, whose rows and columns are not those of its cities."""
    try:
        geo.read_points(file, **options)
    except InputError as error:
        return InputError(
            f"{error} If the places are in another file, give it as `locations`. A study without "
            'places needs kind = "none" under [weights], and no [exposure].'
        )
    return InputError(
        f"The coordinates in {file} change within a city. If those are different places, add the "
        "column that tells them apart to `id`. To use each city's latest, name the columns with "
        "`lon` and `lat`."
    )
