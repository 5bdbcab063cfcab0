"""Read a city study's counts, places and rates, and build its growth panel."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd

import econ
import geo
from econ.cities import Counts
from econ.cities.build import counted_panel
from econ.cities.census.choices import AmbiguityError, Choices, as_flags
from econ.cities.census.reading import understand
from econ.cities.columns import usual_column
from econ.cities.counts import counts_of, headline
from ecumene.studies.cities import grids
from ecumene.studies.cities import spec as keys
from ecumene.studies.cities.census_spec import Cities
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

    @property
    def read(self) -> tuple[str, ...]:
        """What was read, in a few sentences."""
        return self.counts.reading.lines(as_flags)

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
    weighted = study.has_model and not (study.weights.file or study.weights.kind == "none")
    return study.exposure is not None or weighted


def read_census(study: keys.CityStudy) -> Census:
    return locate(study, read_study_counts(study))


def read_study_counts(study: keys.CityStudy) -> Census:
    """The census, not yet located."""
    given = study.cities
    if given.on_grids:
        return Census(grids.read_counts(given.file, given.grids), "name", None, located=False)
    groups = [model.group for model in (study.model, *study.other_models().values())]
    places = [] if given.locations else [given.lon, given.lat]
    country = study.projection.controls()["country_column"]
    kept = dict.fromkeys(filter(None, [given.name, given.region, country, *groups, *places]))
    counts = read_table_of_counts(given.file, given.choices(), list(kept))
    cities, reading, until = counts.cities, counts.reading, study.panel.until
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


def published_projection(study: keys.CityStudy, census: Census) -> Counts | None:
    """The projection to compare with: the file named, or else the counts after `until`."""
    if study.projection.published:
        # The same columns, but none of the choices that concern the census's own rows.
        own = replace(study.cities.choices(), parts=(), place_level=None, leave_out=())
        alike = replace(own, id=census.counts.reading.keys["id"], ended="keep", changes=None)
        return read_table_of_counts(study.projection.published, alike)
    until = study.panel.until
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


def locate(study: keys.CityStudy, census: Census) -> Census:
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
    return econ.growth_panel(
        _with_measured(census, measured),
        rates=rates,
        rate_key=study.rates.rate_key if study.rates else None,
        require=["lon", "lat"] if needs_places(study) and census.located else [],
        **study.panel.model_dump(),
    )


def every_city(
    study: keys.CityStudy, census: Census, measured: pd.DataFrame | None
) -> econ.GrowthPanel:
    """The panel of the projection, which needs neither a city's place nor its rates."""
    options = study.panel.model_dump(include={"attributes", "until", "width"})
    panel = counted_panel(_with_measured(census, measured), **options)
    # Coordinates that could not be read as places must not be taken for degrees.
    unread = None if census.located else usual_column(panel.cities, ["lat", "latitude"])
    cities = panel.cities if unread is None else panel.cities.drop(columns=unread)
    periods = replace(panel.periods, origin=study.panel.period_start)
    return replace(
        panel, cities=cities, periods=periods, size_breaks=tuple(study.panel.size_breaks)
    )


def _with_measured(census: Census, measured: pd.DataFrame | None) -> Counts:
    """The counts, in which the measured columns replace any of the file's own of the same names."""
    if measured is None:
        return census.counts
    own = census.cities.drop(columns=measured.columns.drop(census.unit), errors="ignore")
    return replace(census.counts, cities=own.merge(measured, how="left", on=census.unit))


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
