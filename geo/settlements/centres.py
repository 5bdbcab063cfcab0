"""Find cities on a population grid, and follow them from date to date."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import Transformer
from rasterio.windows import Window

from geo.core.errors import DroppedWarning, InputError, plural, warn
from geo.core.options import takes
from geo.core.parallel import run_tasks, running_on
from geo.rasters import Raster
from geo.rasters.dates import decimal_year
from geo.rasters.opening import DatedRasters, open_dates
from geo.settlements.cells import Labelled, in_window, places
from geo.settlements.classes import find_centres
from geo.settlements.dates import dated_people
from geo.settlements.inputs import MOST_BEYOND, read_people
from geo.settlements.kilometres import Layers, Survey, kilometre_grid
from geo.settlements.naming import Gazetteer
from geo.settlements.options import CentreOptions
from geo.settlements.rules import SettlementRules
from geo.zones.id_grids import join_outlines, trace_outlines


@takes(CentreOptions)
def urban_centres(given: CentreOptions) -> gpd.GeoDataFrame:
    """Find the cities of a population grid: the urban centres of the Degree of Urbanisation.

    With several dates, the result is a table of counts for `econ.project_cities` and
    `econ.growth_panel`, whose unit is ``id``.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each city, the largest first: ``id``, ``name`` if names were given,
        ``population``, ``area_km2``, the ``lon`` and ``lat`` of its middle cell, and its
        outline. With dates there is a row for each city and ``year``. Then, within the latest
        outlines, ``centres`` counts that year's centres which became the city: 0 before it was
        one, and 2 or more before a merger. With dated outlines, ``merged_into`` is the id of the
        city that has absorbed this one by the next date.

    Notes
    -----
    For several dates give ``{2000: a, 2020: b}``, a path with ``{year}`` in it, files with years in
    their names, or a raster with dated bands. The "latest" `outlines` count every date's people
    within those of the last date, so that growth is that of a fixed place. "dated" gives each
    date's own centres.

    `land` and `built` are as in `degree_of_urbanisation`, and `built` may have the population's
    dates. A city takes the name of its most populous point in `names`, or else of the one where
    most people live, or of the zone with most of its people.

    Examples
    --------
    Two cities grow into one:

    >>> import geo
    >>> from affine import Affine
    >>> grid = geo.Grid("ESRI:54009", Affine(1000, 0, 0, 0, -1000, 0), 3, 1)
    >>> early = geo.Raster.from_array([[60_000, 900, 50_000]], grid)
    >>> late = geo.Raster.from_array([[70_000, 5000, 55_000]], grid)
    >>> cities = geo.urban_centres({2000: early, 2020: late})
    >>> cities[["id", "year", "population", "area_km2", "centres"]]
       id  year  population  area_km2  centres
    0   1  2000    110900.0       3.0        2
    1   1  2020    130000.0       3.0        1
    """
    rules, outlines = given.rules or SettlementRules(), given.outlines
    gazetteer = None if given.names is None else Gazetteer.read(given.names, given.name)
    dated = dated_people(given.population, given.density)
    *_, grid = map(kilometre_grid, dated.values())  # which checks the cells of every date
    buildings = _built_by_date(given.built, list(dated))
    with running_on(given) as running:
        found = {}
        for year, people in dated.items():
            layers = Layers.on(grid, people, given.land, buildings[year])
            tiles = layers.tiles(given.tile_size)
            centres = find_centres(Survey.of(layers, rules, tiles, **running), rules)
            found[year] = _Date.of(layers.people, centres, tiles, running)
        dates = list(found.values())
        if not len(dates[-1].centres.keys):
            warn(
                f"{dates[-1].raster.name} has no urban centre: no cells of "
                f"{rules.centre_density:,g} people to the km2 join up to hold "
                f"{rules.centre_population:,g}. Check that it counts persons, and not thousands."
            )
        tables = _within_latest(dates, running) if outlines == "latest" else _followed(dates)
    by_year = (
        own if year is None else own.assign(year=year)
        for year, own in zip(found, tables, strict=True)
    )
    table = pd.concat(by_year).sort_values("id", kind="stable", ignore_index=True)
    if gazetteer is not None:
        table["name"] = table["id"].map(_names(gazetteer, dates, tables, outlines))
    columns = ["id", "name", "year", "population", "area_km2", "lon", "lat"]
    columns += [] if None in found else ["centres", "merged_into"]
    return table[[column for column in (*columns, "geometry") if column in table]]


def _built_by_date(built: DatedRasters | None, years: list[Any]) -> dict[Any, Raster | None]:
    """The built-up surface for each of the population's years."""
    dated = {} if built is None else open_dates(built)
    if len(dated) <= 1:
        return dict.fromkeys(years, next(iter(dated.values()), None))
    by_year = {decimal_year(date): raster for date, raster in dated.items()}
    if lacking := [year for year in years if year not in by_year]:
        raise InputError(
            f"The built-up surface has no grid for {lacking[0] or 'an undated population'}. Give "
            "one for each of the population's dates, or one for all."
        )
    return {year: by_year[year] for year in years}


class _Date(NamedTuple):
    """One date's centres, numbered from the largest, with the `people` of each of their cells."""

    raster: Raster
    centres: Labelled
    people: np.ndarray
    tiles: list[Window]

    @classmethod
    def of(
        cls, raster: Raster, centres: Labelled, tiles: list[Window], running: dict[str, Any]
    ) -> _Date:
        people = np.nan_to_num(_people_at(raster, centres.keys, tiles, running))
        sizes = np.bincount(centres.labels - 1, people).round(3)  # so that equal ones stay in order
        rank = np.argsort(np.argsort(-sizes, kind="stable")) + 1
        return cls(raster, Labelled(centres.keys, rank[centres.labels - 1]), people, tiles)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sum of a value of its cells, for each centre."""
        return np.bincount(self.centres.labels - 1, values)

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of each cell's centre."""
        (rows, columns), (x, y) = places(self.centres.keys), self.raster.grid.centres()
        return x[columns], y[rows]

    def table(self) -> gpd.GeoDataFrame:
        grid = self.raster.grid
        table = join_outlines(self._traced(), grid, "id")
        x, y = (along[self._middle_cells()] for along in self.points())
        lon, lat = Transformer.from_crs(grid.crs, 4326, always_xy=True).transform(x, y)
        people = self.sums(self.people)
        return table.assign(
            population=people, area_km2=table["cells"].astype(float), lon=lon, lat=lat
        )

    def _middle_cells(self) -> np.ndarray:
        """Each centre's cell nearest to its people's mean place, which may itself be in a bay."""
        labels, weights = self.centres.labels, self.people + 1e-9  # a built-up centre may be empty
        squares = sum(
            (along - (self.sums(along * weights) / self.sums(weights))[labels - 1]) ** 2
            for along in places(self.centres.keys)
        )
        order = np.lexsort((np.round(squares, 6), labels))
        return order[np.unique(labels[order], return_index=True)[1]]

    def _traced(self) -> Iterator[pd.DataFrame]:
        """The outlines in each tile that holds a centre. With none, one cell gives the columns."""
        held = [tile for tile in self.tiles if len(in_window(self.centres.keys, tile)[0])]
        for window in held or [Window(0, 0, 1, 1)]:
            ids = self.centres.paint(np.zeros((window.height, window.width), np.int32), window)
            yield trace_outlines(ids, ids > 0, self.raster.grid, window)

    def successors(self, later: _Date) -> np.ndarray:
        """For each centre, the later one that holds most of its people; 0 if none touches it."""
        cells = pd.DataFrame(
            {"old": self.centres.labels, "new": later.centres.at(self.centres.keys)}
        ).assign(people=self.people)
        shared = cells[cells["new"] > 0].groupby(["old", "new"], as_index=False).sum()
        best = shared.sort_values("people", kind="stable").drop_duplicates("old", keep="last")
        found = np.zeros(self.centres.labels.max(initial=0), int)
        found[best["old"] - 1] = best["new"]
        return found


def _people_at(
    raster: Raster, keys: np.ndarray, tiles: list[Window], running: dict[str, Any]
) -> np.ndarray:
    """The people of some cells, from the tiles that hold any."""
    places_in_keys, items = [], []
    for window in tiles:
        chosen, cells = in_window(keys, window)
        if len(chosen):
            places_in_keys.append(chosen)
            items.append((window, cells))
    people, found = np.empty(len(keys)), run_tasks(_read_at, raster, items, **running)
    for values, chosen in zip(found, places_in_keys, strict=True):
        people[chosen] = values
    raster.close()
    return people


def _read_at(raster: Raster, item: tuple[Window, tuple[np.ndarray, ...]]) -> np.ndarray:
    window, (rows, columns) = item
    top, left = rows.min(), columns.min()
    height, width = rows.max() - top + 1, columns.max() - left + 1
    part = Window(window.col_off + left, window.row_off + top, width, height)
    return read_people(raster, part)[rows - top, columns - left]


def _within_latest(dates: list[_Date], running: dict[str, Any]) -> list[gpd.GeoDataFrame]:
    """Each date's table of the last date's cities."""
    *earlier, latest = dates
    cities, tables = latest.table().assign(centres=1), []
    for date in earlier:
        people = _people_at(date.raster, latest.centres.keys, latest.tiles, running)
        has_data = latest.sums(~np.isnan(people)) > 0
        counted = np.where(has_data, latest.sums(np.nan_to_num(people)), np.nan)
        became = np.bincount(date.successors(latest), minlength=len(cities) + 1)
        tables.append(cities.assign(population=counted, centres=became[1:]))
        unseen = latest.people[np.isnan(people)].sum()
        if unseen > MOST_BEYOND * latest.people.sum():
            warn(
                f"{unseen / latest.people.sum():.0%} of the cities' latest people live where "
                f"{date.raster.name} has no data. A city that it covers in part will seem to have "
                "grown fast, so check that both grids cover the same place."
            )
        if lost := became[0]:
            warn(
                f"{date.raster.name} has {plural(lost, 'centre')} where the last date has "
                "none, which are left out. Set outlines to 'dated' to keep them.",
                DroppedWarning,
            )
    return [*tables, cities]


def _followed(dates: list[_Date]) -> list[gpd.GeoDataFrame]:
    """Each date's own centres. Of those that become one, the largest hands on its id."""
    tables = [dates[-1].table()]
    tables[0]["merged_into"] = pd.array([None] * len(tables[0]), "Int64")
    used = len(tables[0])
    for later, date in pairwise(reversed(dates)):
        ids = np.append(0, tables[0]["id"])[date.successors(later)]
        # Centres are in order of size, so of those with one successor the first is the largest.
        ends = (ids == 0) | pd.Series(ids).duplicated().to_numpy()
        merged_into = pd.Series(ids, dtype="Int64").where(ends & (ids > 0))
        ids[ends] = used + 1 + np.arange(ends.sum())
        used += ends.sum()
        tables.insert(0, date.table().assign(id=ids, merged_into=merged_into))
    return tables


def _names(
    gazetteer: Gazetteer, dates: list[_Date], tables: list[gpd.GeoDataFrame], outlines: str
) -> pd.Series:
    """The name for each id, from the last outline that it has."""
    cells, seen = [], np.zeros(0, int)
    latest_first = list(zip(dates, tables, strict=True))[::-1]
    for date, table in latest_first[:1] if outlines == "latest" else latest_first:
        ids = table["id"].to_numpy()[date.centres.labels - 1]
        x, y = date.points()
        own = pd.DataFrame({"id": ids, "x": x, "y": y, "people": date.people})
        cells.append(own[~np.isin(ids, seen)])
        seen = np.union1d(seen, ids)
    return gazetteer.names_for(pd.concat(cells, ignore_index=True), dates[-1].raster.grid)
