"""Project the people of an exposure study's zones, and count them in each ecozone and by height."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from rasterio.windows import Window

import geo
from ecumene.studies.ecozones import made_masks
from ecumene.studies.exposure import coast
from ecumene.studies.exposure.inputs import counting, read_layer, years_of
from ecumene.studies.exposure.spec import ExposureStudy, Projection
from ecumene.studies.kind import Run
from ecumene.studies.publishers import name_of
from geo.core.atomic import scratch_folder
from geo.core.errors import InputError, check_choice
from geo.rasters.computed import computed
from geo.rasters.opening import open_dates
from geo.zonal.counting import Grids, Heights, count, people_in_zones
from geo.zonal.engine.zones import read_zones
from geo.zonal.exposed import settlements_by_date
from geo.zonal.ladder import up_to

if TYPE_CHECKING:
    import econ

NOTES = "projection.json"


def base_year(study: ExposureStudy, given: Projection) -> float:
    """The year of the latest grid, once it is clear that there is something to project by."""
    file = study.population.file
    years = list(years_of(file, open_dates(file)).values())
    if (base := years[-1]) is None:
        raise InputError(
            f"A projection needs the year of {name_of(file)}. Add it after the path, as in "
            "|dates=2020."
        )
    if given.to <= base:
        raise InputError(f"{given.to} is not after the grid's year, {base:g}. Give a later one.")
    if len(years) == 1 and not given.national and not given.totals:
        raise InputError(
            "One grid shows no growth. Give the nation's future, such as the UN's WPP, as "
            "national, or give grids of several dates, as in pop_{year}.tif."
        )
    return base


def check_figures(study: ExposureStudy, given: Projection, zones: gpd.GeoDataFrame) -> None:
    """Read the national figures or the totals, and look for the scenarios."""
    from econ.grids.options import Horizon
    from econ.grids.totals import Figures

    horizon = Horizon(**_horizon(study, given, zones))
    regions = None if horizon.regions is None else read_zones(zones, horizon.id)
    with warnings.catch_warnings(action="ignore"):  # the run gives them
        figures = Figures.of(horizon, regions)
    for name in given.scenarios:
        check_choice("scenarios", name, figures.read.nations if figures else ["baseline"])


def _horizon(study: ExposureStudy, given: Projection, zones: gpd.GeoDataFrame) -> dict[str, Any]:
    """What `project_grid` adds up to. Without a country, the figures may be for each zone."""
    options = {
        key: getattr(given, key) or None for key in ("to", "step", "national", "totals", "country")
    }
    if (given.totals or given.national) and given.country is None and study.zones.id:
        options |= {"regions": zones, "id": zones.columns[0]}
    return options


def project(study: ExposureStudy, given: Projection, run: Run) -> None:
    """Write the future tables, the grid of the last year, and the projection's notes."""
    import econ

    zones = read_layer(study.zones)
    with (
        scratch_folder(run.folder) as scratch,
        closing(_Ground(study, zones, scratch, run)) as ground,
    ):
        future = econ.project_grid(
            ground.people,
            **_horizon(study, given, zones),
            protected=given.protected,
            **run.parallel,
        )
        scenarios = given.scenarios or list(future.scenarios)
        # The present has been warned of, and the grids hold only the zones' own people.
        with warnings.catch_warnings(action="ignore", category=geo.DataWarning):
            _write_tables(study, future, scenarios, zones, ground)
        out = run.folder / f"population_{given.to}.tif"
        future.grid(given.to, scenario=scenarios[0], out=out).close()
    if future.backtest is not None:
        run.table("projection_backtest", future.backtest)
    notes = {"level": future.level, "notes": [_plain(note, study) for note in future.notes]}
    (run.folder / NOTES).write_text(json.dumps(notes, indent=1), encoding="utf-8")


def _write_tables(
    study: ExposureStudy,
    future: econ.GridForecast,
    scenarios: list[str],
    zones: gpd.GeoDataFrame,
    ground: _Ground,
) -> None:
    """Count each ecozone and each height with their intervals, and then the heights by class."""
    ids, years, heights = zones.iloc[:, 0], future.years[1:], ground.grids.heights
    names = {height: f"up to {height:g} m" for height in study.heights_m}
    ecozones = dict(ground.grids.ecozones)
    if heights is not None:
        ecozones |= {name: geo.Ecozone(heights.coast, at_most=top) for top, name in names.items()}
    table = future.exposure(
        zones,
        id=str(ids.name),
        ecozones=ecozones,
        years=years,
        scenarios=scenarios,
        total=True,
        coastline="zones",
        shore_km=ground.options.shore_km,
        client=ground.run.client,
    )
    own = [column for column in table.columns[1:] if not column.endswith(tuple(names.values()))]
    _write_apart("exposure_future", table[own].assign(zone=_positions(table)), ids, ground.run)
    if heights is not None:
        by_height = _by_height(study, future, list(product(scenarios, years)), ground, heights)
        ids = ids.rename(coast.labelled(ground.zones).labels.columns[0])
        by_height = _with_bounds(by_height, table, names)
        _write_apart("exposure_future_by_height", by_height, ids, ground.run)


def _positions(table: pd.DataFrame) -> pd.Series:
    """The place of each row's zone, with the total after the last. A zone may be called Total."""
    return table.groupby(["scenario", "year"]).cumcount()


def _write_apart(name: str, table: pd.DataFrame, ids: pd.Series, run: Run) -> None:
    """Write the zones' rows, and their total in a file of its own, so that a column adds up."""
    rows, zone = table.drop(columns="zone"), table["zone"].to_numpy()
    own = zone < len(ids)
    labels = ids.iloc[zone[own]].reset_index(drop=True)
    run.table(name, pd.concat([labels, rows[own].reset_index(drop=True)], axis=1))
    run.table(f"{name}_totals", rows[~own].filter(regex="^(?!covered$|in_)"))


def _plain(note: str, study: ExposureStudy) -> str:
    """A note with the path of each input cut to its file's name."""
    for source in sorted(study.inputs().values(), key=len, reverse=True):
        note = note.replace(path := source.partition("|")[0], name_of(path))
    return note


class _Ground:
    """What the projection starts from: the ecozones and heights, and the zones' own `people`.

    Those of the shores have been moved, and a neighbour's left out, so that they are the very
    people who were counted. Each date is on the part of its grid that is round the zones.
    """

    def __init__(
        self, study: ExposureStudy, zones: gpd.GeoDataFrame, scratch: Path, run: Run
    ) -> None:
        self.run, self.scratch, self.options = run, scratch, counting(study, run)
        self.zones = read_zones(zones, zones.columns[0])
        masks = made_masks(study.other_ecozones, run.folder)
        if study.coastal is None:
            self.grids = Grids(ecozones=masks)
        else:
            heights = geo.open_raster(run.folder / coast.HEIGHTS)
            self.grids = coast.with_coast(study, masks, heights, {})
        self.dated = open_dates(study.population.file)
        years = years_of(study.population.file, self.dated)
        self.people: dict[float, geo.Raster] = {}
        for date, given in self.dated.items():
            window, out = coast.window_round(zones, given), scratch / f"{len(self.people)}.tif"
            own = people_in_zones(self.zones, given, window, self.grids, self.options, out)
            self.people[years[date] or 0] = own
        self.latest, self.around = own, coast.cropped(given, window)

    def close(self) -> None:
        self.grids.close()
        for people in (*self.people.values(), *self.dated.values()):
            people.close()

    def with_neighbours(self, future: geo.Raster) -> geo.Raster:
        """The latest grid as it was given, with the change that the projection makes."""
        parts = self.around, self.latest, future
        read = partial(_changed, *parts, self.options.density)
        return computed(read, future.grid, *parts, name=future.name)


def _changed(
    given: geo.Raster, before: geo.Raster, after: geo.Raster, density: bool, window: Window
) -> np.ndarray:
    people = given.read(window) * (given.grid.cell_area_km2(window) if density else 1)
    change = after.read(window) - before.read(window)
    return np.where(np.isnan(change), people, np.maximum(np.fmax(people, 0) + change, 0))


def _by_height(
    study: ExposureStudy,
    future: econ.GridForecast,
    futures: list[tuple[str, float]],
    ground: _Ground,
    heights: Heights,
) -> pd.DataFrame:
    """A row for each zone's position (the total is last), scenario, year, settlement and height."""
    run, zones = ground.run, ground.zones
    # Many dates are counted in one pass, so each future stands in for a date.
    numbered = dict(enumerate(futures, 1))
    people: dict = {n: future.grid(year, scenario=name) for n, (name, year) in numbered.items()}
    classes: dict = {}
    if isinstance(given := study.coast.settlements, str):
        latest = settlements_by_date(given, ground.dated)[list(ground.dated)[-1]]
        classes = dict.fromkeys(people, latest)
    elif any(run.folder.glob("settlements*.tif")):
        for n, grid in people.items():
            out = ground.scratch / f"settlements_{n}.tif"
            classes[n] = coast.classify(ground.with_neighbours(grid), out, run, density=False)
    options = counting(study, run, coastline="zones", density=False, land=None, land_area=None)
    with closing(Grids(heights=replace(heights, settlements=classes))) as wanted:
        found = count(zones, people, wanted, options)
    step = heights.levels[-1] - heights.levels[-2]
    whole_metres = coast.in_whole_metres(found.rungs[1])
    rises = coast.rise_by_year(study, future.years[0], [year for _, year in futures])
    parts = []
    for (n, (scenario, year)), rise in zip(numbered.items(), rises, strict=True):
        total = found.rungs[n].assign(zone=len(zones))
        rungs = coast.with_all(pd.concat([found.rungs[n], total]))
        table = _risen(rungs, study.heights_m, rise, step, whole_metres=whole_metres)
        table.insert(1, "scenario", scenario)
        table.insert(2, "year", year)
        parts.append(table)
    return pd.concat(parts).sort_values("zone", kind="stable", ignore_index=True)


def _risen(
    rungs: pd.DataFrame, heights: Sequence[float], rise: float, step: float, *, whole_metres: bool
) -> pd.DataFrame:
    """The people up to each height above the risen sea, along straight lines between levels."""
    keys, amounts, parts = ["zone", "settlement"], ["population", "area_km2", "share"], []
    step = 1 if whole_metres else step
    for height in heights:
        table = up_to(rungs, [height], keys).assign(sea_rise_m=rise)
        table["population_without_rise"] = table["population"]
        if rise:
            # On a grid of whole metres, the zone of 2.5 m is that of 2 m.
            risen = (math.floor(height) if whole_metres else height) + rise
            steps, fraction = divmod(risen / step, 1)
            under, over = (up_to(rungs, [step * n], keys)[amounts] for n in (steps, steps + 1))
            table[amounts] = under + (over - under) * fraction
        parts.append(table)
    return pd.concat(parts).sort_values([*keys, "height_m"], kind="stable")


def _with_bounds(
    table: pd.DataFrame, bounded: pd.DataFrame, names: dict[float, str]
) -> pd.DataFrame:
    """Add the interval of the rows for all settlements. A rise moves it in proportion."""
    keys = ["zone", "scenario", "year"]
    parts = [
        bounded[keys[1:]].assign(
            zone=_positions(bounded),
            settlement="all",
            height_m=height,
            **{side: bounded[f"{side}_{name}"] for side in ("lower", "upper")},
        )
        for height, name in names.items()
    ]
    bounds = table.merge(pd.concat(parts), "left", [*keys, "settlement", "height_m"])
    before = table["population_without_rise"]
    # Where nobody lives until the sea rises, there is nothing to scale.
    factor = (table["population"] / before.where(before > 0)).mask(table["population"] == 0, 1)
    for side in ("upper", "lower"):
        table.insert(list(table).index("population") + 1, side, bounds[side] * factor)
    return table
