"""The coast of an exposure study: its heights, its settlements, and the rise of its sea."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from rasterio.windows import Window

import geo
from ecumene.studies.ecozones import surroundings
from ecumene.studies.exposure.inputs import Dated, cell_side, source_name
from ecumene.studies.exposure.spec import ExposureStudy
from ecumene.studies.kind import Run
from geo.core.errors import InputError, check_choice, listing, warn
from geo.core.ids import id_text
from geo.ecozones.masks import as_mask, mask_by_tiles, window_of
from geo.ecozones.options import Bounds, Drawing, LowLand
from geo.rasters.computed import computed
from geo.rasters.dates import Date
from geo.rasters.encoding import at_most
from geo.rasters.grid import parse_crs, transformer_between
from geo.rasters.raster import tags_of
from geo.rasters.windows import cell_km2, padded, whole
from geo.settlements.inputs import samples
from geo.settlements.kilometres import LARGEST_CELL_KM2
from geo.tables import as_numbers, table_name
from geo.zonal.counting import Grids, Heights
from geo.zonal.ecozone import opened
from geo.zonal.engine.zones import Zones
from geo.zonal.exposed import settlements_by_date
from geo.zonal.ladder import up_to

HEIGHTS = "coastal_heights.tif"
STEP_M = 0.25  # between the points of the curve of people against height
ERROR_M = 1.0  # the error of elevation whose effect the report shows
_MOST_RISE_M = 5  # by 2100; more is in centimetres or millimetres
#: The columns of the tables by height that a label of the zones might clash with.
_COLUMNS = ("settlement", "height_m", "share", "total_population", "sea_rise_m")
_HULL_POINTS = 200  # across the zones' extent
COARSE_KM2 = 4  # cells of 2 km are wider than most low coasts
_MARGIN_KM = 25  # round the zones, so that a city on their border is classed whole


def _levels_m(study: ExposureStudy) -> np.ndarray:
    """Every height that is counted: up to twice the highest of the tables."""
    heights = np.array(study.heights_m)
    top = math.ceil(max(2 * heights[-1], heights[-1] + 5))
    steps = np.arange(0, top + STEP_M, STEP_M if top <= 100 else 1)
    return np.union1d(steps[steps <= top], [heights - ERROR_M, heights, heights + ERROR_M])


def make_heights(study: ExposureStudy, zones: gpd.GeoDataFrame, run: Run) -> geo.Raster:
    """Write the grid of heights above the sea, and from it the mask of the coastal ecozone."""
    given = study.coastal_zone
    assert given.elevation
    traced = replace(LowLand.of(given), max_elevation_m=float(_levels_m(study)[-1]))
    area, out = surroundings(zones), run.folder / HEIGHTS
    heights = geo.coastal_heights(
        given.elevation, **traced.keywords(), bounds=area, out=out, **run.parallel
    )
    sea = tags_of(heights)["sea"]
    run.say_read(
        f"Elevation from {source_name(given.elevation)}, on cells of {cell_side(heights.grid)}. "
        f"The sea is among {sea}."
    )
    if cell_km2(heights.grid) > COARSE_KM2:
        warn(
            f"{source_name(given.elevation)} has cells of {cell_side(heights.grid)}, wider than "
            "most low coasts, so the people by height may be several times too many or too few. "
            "Give an elevation grid of 1 km or finer."
        )
    mask_by_tiles(
        partial(_coastal_mask, heights, given.max_elevation_m),
        heights,
        Drawing(out=run.folder / f"ecozone_{study.coastal}.tif", **run.parallel),
        "the coastal zone",
        tags={"max_elevation_m": given.max_elevation_m, "sea": sea},
    ).close()
    return heights


def with_coast(
    study: ExposureStudy, masks: dict[str, geo.Ecozone], heights: geo.Raster, settlements: Dated
) -> Grids:
    """The other ecozones' masks, and the heights.

    The coastal zone is a rule on the heights, so that one look at those serves both.
    """
    coastal = opened(geo.Ecozone(heights, at_most=study.coastal_zone.max_elevation_m))
    return Grids(
        ecozones={name: masks.get(name, coastal) for name in study.ecozones},
        heights=Heights(_levels_m(study).tolist(), heights, settlements),
    )


def _coastal_mask(heights: geo.Raster, limit: float, window: Window) -> np.ndarray:
    values = heights.read(window, dtype="float32")
    return as_mask(at_most(values, limit), np.isnan(values))


def window_round(zones: gpd.GeoDataFrame, grid: geo.Raster) -> Window:
    """The cells of a grid that hold the zones and their surroundings."""
    hulls = shapely.convex_hull(shapely.get_parts(zones.geometry.dropna().to_numpy()))
    extent: Bounds = gpd.GeoSeries(hulls, crs=zones.crs)
    if not grid.grid.is_geographic:  # points along the hulls will do, and are far quicker
        step = np.ptp(shapely.total_bounds(hulls).reshape(2, 2), axis=0).max() / _HULL_POINTS
        points = shapely.get_coordinates(shapely.segmentize(hulls, step)).T
        x, y = transformer_between(parse_crs(zones.crs), grid.grid.crs).transform(*points)
        if np.isfinite([x, y]).all():
            extent = (x.min(), y.min(), x.max(), y.max())
    margin = max(round(_MARGIN_KM / math.sqrt(cell_km2(grid.grid))), 1)
    return padded(window_of(grid.grid, extent, grid.name), margin, whole(grid.grid))


def cropped(raster: geo.Raster, window: Window) -> geo.Raster:
    if window == whole(raster.grid):
        return raster
    read = partial(_read_within, raster, window)
    return computed(read, raster.grid.subgrid(window), raster, name=raster.name)


def _read_within(raster: geo.Raster, outer: Window, inner: Window) -> np.ndarray:
    left, top, width, height = inner.flatten()
    return raster.read(Window(outer.col_off + left, outer.row_off + top, width, height))


def classify(people: geo.Raster, out: Path | None, run: Run, *, density: bool) -> geo.Raster:
    """City, town and rural cells. The people were checked when the study was."""
    counts = replace(people, unit="people")
    return geo.degree_of_urbanisation(counts, level=1, density=density, out=out, **run.parallel)


def make_settlements(
    study: ExposureStudy, dated: Dated, zones: gpd.GeoDataFrame, run: Run, *, density: bool
) -> Dated:
    """The classes at each date: the user's, or ours. There are none if the grid is too coarse."""
    given = study.coast.settlements
    if isinstance(given, str):
        run.say_read(f"Cities, towns and rural areas from {source_name(given)}.")
        return settlements_by_date(given, dated)
    if not given:
        return {}
    coarse = [each.grid for each in dated.values() if cell_km2(each.grid) > LARGEST_CELL_KM2]
    if coarse and "settlements" not in study.coast.model_fields_set:
        run.say_read(
            "Cities, towns and rural areas are not told apart: that needs cells of 1 km, and the "
            f"people's are {cell_side(coarse[0])}."
        )
        return {}
    near = {date: cropped(grid, window_round(zones, grid)) for date, grid in dated.items()}
    if not all(map(samples, near.values())):
        return {}  # nobody lives there
    return {
        date: classify(people, run.folder / settlement_file(date), run, density=density)
        for date, people in near.items()
    }


def settlement_file(date: Date | None) -> str:
    suffix = "" if date is None else "_" + id_text(date).replace(":", "")
    return f"settlements{suffix}.tif"


def labelled(zones: Zones) -> Zones:
    """The zones, with any label that a table by height has a column of called ``zone_<label>``."""
    names = {name: f"zone_{name}" for name in zones.labels if name in _COLUMNS}
    return replace(zones, labels=zones.labels.rename(columns=names))


def with_all(rungs: pd.DataFrame) -> pd.DataFrame:
    """`Ladder.table`'s rows, and the same again as the settlement "all"."""
    classed = rungs[rungs["settlement"] != "unknown"]
    return pd.concat([rungs.assign(settlement="all"), classed], ignore_index=True)


def in_whole_metres(rungs: pd.DataFrame) -> bool:
    """Whether the elevation grid holds only whole metres, as SRTM does."""
    low = rungs.loc[(rungs["area_km2"] > 0) & np.isfinite(rungs["up_to_m"]), "up_to_m"]
    return bool(len(low) and (low[low > 0] % 1 == 0).all())


def curve(rungs: pd.DataFrame, levels: Sequence[float]) -> pd.DataFrame:
    """The people and land of all zones together at or under each level, by settlement."""
    return up_to(with_all(rungs), levels, ["settlement"])


def rise_by_year(study: ExposureStudy, base: float, years: Sequence[float]) -> np.ndarray:
    """The metres that the sea rises from the year `base`, along straight lines between figures."""
    coast, where = study.coast, "sea_rise_m"
    levels = pd.Series(coast.sea_rise_m, dtype=float)
    if coast.sea_levels:
        where = table_name(coast.sea_levels, "the sea levels")
        levels = _sea_levels(geo.read_table(coast.sea_levels), coast.sea_scenario, where)
    if levels.empty:
        return np.zeros(len(years))
    if levels.index.max() < max(years):
        raise InputError(
            f"{where} ends in {levels.index.max():g}, before {max(years):g}. Add that year, or "
            "project to an earlier one."
        )
    if levels.index.min() > base:  # the figures are then a rise from today
        levels[base] = 0.0
    levels = levels.sort_index()
    now, *later = np.interp([base, *years], levels.index.to_numpy(float), levels.to_numpy())
    rises, top = np.array(later) - now, _levels_m(study)[-1]
    if (highest := study.heights_m[-1] + rises.max()) > top:
        raise InputError(
            f"A rise of {rises.max():g} m takes the sea beyond the {top:g} m that are traced. Add "
            f"{highest:g} to heights_m."
        )
    return rises


def _sea_levels(table: pd.DataFrame, scenario: str | None, where: str) -> pd.Series:
    """Metres by year, from a row a year or a column a year, as the IPCC's projections have."""
    table = table.rename(columns=lambda label: id_text(label).strip().lower())
    for column, central in (("quantile", ("50", "0.5")), ("confidence", ("medium",))):
        if column in table and (rows := table[column].map(id_text).str.lower().isin(central)).any():
            table = table[rows].drop(columns=column)
    if "scenario" in table:
        names = table.pop("scenario").map(id_text)
        if scenario is None and names.nunique() > 1:
            raise InputError(
                f"{where} has the scenarios {listing(names.unique(), most=10)}. Choose one with "
                "sea_scenario."
            )
        chosen = check_choice("sea_scenario", scenario or names.iloc[0], names.unique())
        table = table[names == chosen]
    years = [label for label in table if re.fullmatch(r"\d{4}", label)]
    values = table.select_dtypes("number").columns.difference(["year"])
    if len(years) > 1 and len(table) == 1:
        levels = as_numbers(table[years].iloc[0], where=where).rename(int)
    elif "year" in table and table["year"].is_unique and len(values) == 1:
        levels = table.set_index(as_numbers(table["year"], where=where))[values[0]]
    else:
        raise InputError(
            f"{where} does not have one sea level for each year. Give the columns year and metres, "
            "or one row with a column for each year."
        )
    levels = levels.astype(float).dropna()
    if levels.empty:
        raise InputError(f"{where} holds no sea levels. Check that this is the right file.")
    if levels.loc[levels.index <= 2100].abs().max() > _MOST_RISE_M:
        raise InputError(
            f"{where} rises to {levels.abs().max():g}, so it is not in metres. Convert it."
        )
    return levels
