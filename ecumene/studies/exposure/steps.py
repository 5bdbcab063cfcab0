"""Check and run an exposure study."""

from __future__ import annotations

import warnings
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

import geo
from ecumene.studies.ecozones import make_masks
from ecumene.studies.exposure import coast, future, inputs
from ecumene.studies.exposure.report import write_report
from ecumene.studies.exposure.spec import ExposureStudy
from ecumene.studies.guesses import holds_density, share_on_grid
from ecumene.studies.kind import Problems, Run
from geo.core.errors import InputError, warn
from geo.core.ids import find_column
from geo.rasters.opening import open_dates
from geo.settlements.naming import readable
from geo.zonal.counting import Count, Grids, count
from geo.zonal.ecozone import check_dry_sea
from geo.zonal.engine.blocks import Block
from geo.zonal.engine.zones import Zones, read_zones
from geo.zonal.exposed import zones_by_height
from geo.zonal.options import Counting

_FUTURE_KEYS = ["projection", "coast.sea_rise_m", "coast.sea_levels", "coast.sea_scenario"]
_LATEST = 9999  # the year whose nearest date is the latest
_LOW_M, _LARGEST_FLAT_KM2 = 10, 10_000  # more land than this is hardly ever all so low
_MOSTLY_ZONES = 4  # a grid up to this many times the zones' extent is taken to be theirs


def check(study: ExposureStudy, problems: Problems) -> None:
    """Open the zones and the grids of people, see that they meet, and read the future's tables."""
    zones, given = None, study.population
    with problems.caught("zones"):
        zones = inputs.read_layer(study.zones)
    with problems.caught("population.file"):
        _check_grids(given.file, zones, inputs.counting(study).density)
    for other in given.other_population:
        with problems.caught("population.other_population"):
            _check_grids(other, zones, holds_density(other))
    if study.projection is not None and zones is not None and not problems.found:
        with problems.caught("projection"):
            base = future.base_year(study, study.projection)
            future.check_figures(study, study.projection, zones)
            coast.rise_by_year(study, base, [study.projection.to])


def run(study: ExposureStudy, run: Run) -> None:
    """Count the people of the grids, project them if asked, and write the report."""
    inputs.say_what_was_read(study, run)
    run.step("Measuring exposure", lambda: _measure(study, run), ignores=["seed", *_FUTURE_KEYS])
    if (given := study.projection) is not None:
        run.step("Projecting the grid", lambda: future.project(study, given, run), ignores=["seed"])
    with run.stage("Writing the report"):
        write_report(study, run.folder, run.report)


def _check_grids(file: str, zones: gpd.GeoDataFrame | None, density: bool) -> None:
    for grid in open_dates(file).values():
        with grid:
            if zones is not None and not _meet(zones, grid):
                raise InputError(f"No zone lies on {grid.name}. Check the files and their CRS.")
    with grid, warnings.catch_warnings(action="ignore"):  # the pass warns of odd values
        inputs.check_people(file, grid, density)


def _meet(zones: gpd.GeoDataFrame, grid: geo.Raster) -> bool:
    # The first zone alone usually settles it, and is far quicker than all of them.
    if any(share_on_grid(grid, some.representative_point()) for some in (zones[:1], zones)):
        return True
    west, south, east, north = grid.grid.bounds
    return not zones.to_crs(grid.grid.crs).cx[west:east, south:north].empty


def _measure(study: ExposureStudy, run: Run) -> None:
    layer, options = inputs.read_layer(study.zones), inputs.counting(study, run)
    id, *kept, _geometry = layer.columns
    zones, dated = read_zones(layer, id, kept), open_dates(study.population.file)
    if study.zones.name:
        zones = replace(zones, names=layer[find_column(layer, study.zones.name)].map(readable))
    grids = _grids(study, dated, layer, run, options)
    found = count(zones, dated, grids, options)
    _write_books(study, found, dated, layer, run)
    if grids.heights is not None:
        classed = bool(grids.heights.settlements)
        by_height = zones_by_height(found, coast.labelled(zones), study.heights_m, classed=classed)
        run.table("exposure_by_height", by_height)
        curves = {date: coast.curve(found.rungs[date], grids.heights.levels) for date in dated}
        run.table("people_by_height", _by_date(curves))
        _warn_if_all_low(next(iter(found.rungs.values())), study)
    if study.population.other_population:
        run.table("exposure_by_grid", _compared(study, zones, grids, options))
    grids.close()
    for people in dated.values():
        people.close()
    _write_tables(study, found.table, layer, run, dates=len(dated))


def _grids(
    study: ExposureStudy, dated: inputs.Dated, zones: gpd.GeoDataFrame, run: Run, options: Counting
) -> Grids:
    """Make the ecozones, the heights and the settlement classes."""
    masks = make_masks(study.other_ecozones, next(iter(dated.values())), zones, run)
    for mask in masks.values():
        check_dry_sea(mask)
    if study.coastal is None:
        return Grids(ecozones=masks)
    heights = replace(coast.make_heights(study, zones, run), name="The elevation grid")
    classes = coast.make_settlements(study, dated, zones, run, density=options.density)
    return coast.with_coast(study, masks, heights, classes)


def _warn_if_all_low(rungs: pd.DataFrame, study: ExposureStudy) -> None:
    """A grid that is not in metres, or not of heights, makes a whole country a coast."""
    land = rungs[(rungs["area_km2"] > 0) & rungs["up_to_m"].notna()]
    km2, highest = land["area_km2"].sum(), land["up_to_m"].max()
    if km2 > _LARGEST_FLAT_KM2 and highest <= _LOW_M:
        warn(
            f"All {km2:,.0f} km² of the zones lie at or under {highest:g} m. Check that "
            f"{inputs.source_name(study.coastal_zone.elevation or '')} holds heights in metres."
        )


def _by_date(tables: dict) -> pd.DataFrame:
    return tables[None] if None in tables else pd.concat(tables, names=["date"]).reset_index("date")


def _write_books(
    study: ExposureStudy, found: Count, dated: inputs.Dated, zones: gpd.GeoDataFrame, run: Run
) -> None:
    """Account for every person. Those far outside are counted if the grid is not far larger."""
    books, options = found.books, inputs.counting(study)
    totals = [np.nan if options.density else _total(grid, zones) for grid in dated.values()]
    outside = totals - books["in_zones"] - books["cut_off"].fillna(0)
    books = books.assign(outside=outside.where(outside > -0.5).clip(lower=0))  # zones may overlap
    run.table("exposure_books", books)
    run.say_read(" ".join(inputs.books_in_words(books.to_dict("records")[-1])))


def _total(people: geo.Raster, zones: gpd.GeoDataFrame) -> float:
    near = coast.window_round(zones, people)
    if people.grid.width * people.grid.height > _MOSTLY_ZONES * near.width * near.height:
        return np.nan
    blocks = (Block.read(people, window).values() for window in people.tiles())
    return sum(float(np.fmax(values, 0).sum(dtype=float)) for values in blocks)


def _compared(study: ExposureStudy, zones: Zones, grids: Grids, options: Counting) -> pd.DataFrame:
    """For each other grid at its date nearest to the study's last: its people in each ecozone."""
    file, rows = study.population.file, []
    wanted = list(inputs.years_of(file, open_dates(file)).values())[-1] or _LATEST
    for other in study.population.other_population:
        dated = open_dates(other)
        years = inputs.years_of(other, dated)
        date = min(dated, key=lambda date: abs((years[date] or 0) - wanted))
        own = replace(options, density=holds_density(other), land_area=None)
        with dated[date] as people:
            table = count(zones, {None: people}, replace(grids, heights=None), own).table
        sums = table.filter(regex="^(unknown_)?population").sum().to_dict()
        rows.append({"grid": inputs.source_name(other), "year": years[date], **sums})
    return pd.DataFrame(rows)


def _write_tables(
    study: ExposureStudy, table: pd.DataFrame, zones: gpd.GeoDataFrame, run: Run, *, dates: int
) -> None:
    """Write exposure.csv, its summaries and the layer exposure.gpkg."""
    for name in study.ecozones:
        known = table["population"] - table[f"unknown_population_{name}"]
        table[f"share_{name}"] = table[f"population_{name}"] / known.where(known > 0)
    region = study.zones.region and find_column(table, study.zones.region)
    run.table("exposure", table)
    run.table("exposure_summary", geo.exposure_summary(table, by=region))
    if dates > 1:
        run.table("exposure_change", geo.exposure_change(table, by=region))
        table = table[table["date"] == table["date"].iloc[-1]]
    unit = zones.columns[0]
    layer = zones[[unit, zones.geometry.name]].merge(table, on=unit)
    geo.write_vector({"zones": layer}, run.folder / "exposure.gpkg")
