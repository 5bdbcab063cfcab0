"""Place each region's people on a simulated map, and count those in each ecozone."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from rasterio.windows import Window

import geo
from geo.core.errors import DataWarning, InputError
from geo.rasters import Raster, RasterLike
from geo.rasters.computed import computed
from geo.zonal.ecozone import Ecozone, opened, share_inside
from landuse.change.demand.targets import VALUE, at_deviation
from landuse.change.futures import Futures, Run
from landuse.change.stack import Stack, interval_columns, regional_table, with_total
from landuse.inputs.layers import release, scratch

ANYWHERE = "anywhere"
_NEW_DENSITY = 0.5  # new land is first filled to this share of the density of the old


class Weights(NamedTuple):
    """What people are placed by, in some cells or summed over them."""

    present: np.ndarray  # the people at the start
    room: np.ndarray  # how many more a cell can take, if it has been built on since
    built: np.ndarray  # the area, times the relative density of the class

    def factors(self, totals: np.ndarray) -> list[np.ndarray]:
        """What to multiply each weight by, if these are the regions' sums, to place their `totals`.

        Growth fills the room, and the rest spreads over all built land. A fall is shared by all.
        """
        growth = np.where(self.built > 0, np.maximum(totals - self.present, 0), 0)
        settled = np.minimum(growth, self.room)
        people = (totals - growth, settled, growth - settled)
        return [part / np.where(of > 0, of, 1) for part, of in zip(people, self, strict=True)]

    def people(self, factors: Iterable[np.ndarray]) -> np.ndarray:
        return np.sum([own * factor for own, factor in zip(self, factors, strict=True)], axis=0)


class Housing:
    """Where the people of a simulation live.

    `present` has each cell's people at the start, and `totals` each region's. `built_km2` has each
    region's built land then, weighted by the classes' `densities`. `new_density` has the people a
    km2 that its new land has room for, in a class of relative density 1.
    """

    def __init__(self, futures: Futures) -> None:
        self.futures, self.stack = futures, futures.stack
        self.densities, self.population = futures.plan.densities, futures.plan.population
        if not self.densities.any():
            raise InputError(
                "The simulation has no built classes. Name them in simulate, as built."
            )
        stack, is_built = self.stack, self.densities > 0
        self.present = scratch(stack.grid.shape, np.float32)
        self.totals, on_built = np.zeros((2, stack.region_count))
        for window, people in self.population.at_start() if self.population else ():
            part = window.toslices()
            self.present[part] = people
            self.totals += stack.by_region(window, self.present[part])
            on_built += stack.by_region(window, people * is_built[stack.last[part]])
            release(self.present, stack.zones, stack.last)
        self.built_km2 = stack.areas_km2[-1] @ self.densities
        self.new_density = _NEW_DENSITY * on_built / np.where(self.built_km2 > 0, self.built_km2, 1)

    def people(self, step: int) -> Raster:
        """The central run's people in each cell after this many steps."""
        stack, run = self.stack, self.futures.central
        if self.population is None:
            raise InputError("The simulation has no people. Give simulate a population.")
        _, room, gained = self._gains(run, step, None).squeeze(axis=-1)
        sums = Weights(self.totals, room, self.built_km2 + gained)
        self.population.check_housed(step, sums.present + sums.built)
        factors = np.array(sums.factors(self.population.totals[step, :, VALUE]))
        factors[:, len(stack.regions) :] = np.nan  # no total is known outside the regions
        read = partial(self._people_in, step, factors)  # which, unlike a closure, can be pickled
        return computed(read, stack.grid, name=f"the people of {self.futures.dates[step]:g}")

    def new_km2(self, step: int) -> Raster:
        """The area of each cell that the central run has built on after this many steps."""
        run, built = self.futures.central, np.append(self.densities > 0, np.nan)

        def read(window: Window) -> np.ndarray:
            new = built[run.places(step, window)] * (1 - built[run.places(0, window)])
            return new * self.stack.km2_in(window)

        return computed(read, self.stack.grid, name="the new built land")

    def exposure(
        self, ecozones: Mapping[str, Ecozone | RasterLike], workers: int | None
    ) -> pd.DataFrame:
        """The central run's figures from `geo.exposure`, and the members' intervals."""
        if ANYWHERE in ecozones:
            raise InputError(f"The ecozone {ANYWHERE!r} has the name of the totals. Rename it.")
        masks, dates = {name: opened(zone) for name, zone in ecozones.items()}, self.futures.dates
        zones, level = _outlines(self.stack), self.futures.plan.scenario.level
        measures = {"population": self.people} if self.population else {}
        measures["new_built_km2"] = self.new_km2
        spreads = self._by_run(masks) if self.futures.members else {}
        columns: dict[str, np.ndarray] = {}
        for measure, raster_at in measures.items():
            rasters = [raster_at(step) for step in range(len(dates))]
            warned_of = None if columns else rasters[-1]  # one grid's warnings say it for all
            sums = [_measured(zones, r, masks, workers, quiet=r is not warned_of) for r in rasters]
            inside, unknown = np.swapaxes(sums, 0, 1)
            columns[measure] = with_total(inside)
            if spreads:
                # Members differ from the central run as their cells' shares of each ecozone do.
                central, *members = spreads[measure]
                drawn_sums = np.maximum(inside + np.array(members) - central, 0)
                columns |= interval_columns(measure, with_total(drawn_sums), level)
            columns[f"unknown_{measure}"] = with_total(unknown)
        return regional_table(self.stack, dates, "ecozone", [ANYWHERE, *masks], columns)

    def _people_in(self, step: int, factors: np.ndarray, window: Window) -> np.ndarray:
        stack, run = self.stack, self.futures.central
        densities = np.append(self.densities, np.nan)  # the last is for the place -1
        regions, present = stack.regions_in(window), self.present[window.toslices()]
        before, after = densities[run.places(0, window)], densities[run.places(step, window)]
        built = stack.km2_in(window) * after
        room = (before == 0) * np.maximum(self.new_density[regions] * built - present, 0)
        return Weights(present, room, built).people(factors[:, regions])

    def _by_run(self, masks: Mapping[str, Ecozone]) -> dict[str, list[np.ndarray]]:
        """Each run's people and new built land, as (date, region, ecozone), the central first."""
        stack, steps = self.stack, range(len(self.futures.dates))
        layers = [_share_on(mask, stack.grid) for mask in masks.values()]
        shares = scratch((*stack.grid.shape, 1 + len(layers)), np.float32)
        present, built = np.zeros((2, stack.region_count, 1 + len(layers)))
        for window in stack.grid.tiles():
            part = window.toslices()
            land = stack.km2_in(window) * np.append(self.densities, 0)[stack.last[part]]
            tiles = [np.nan_to_num(layer.read(window)) for layer in layers]
            for zone, share in enumerate([1, *tiles]):
                shares[*part, zone] = share
                present[:, zone] += stack.by_region(window, self.present[part] * share)
                built[:, zone] += stack.by_region(window, land * share)
        found: dict[str, list[np.ndarray]] = {"new_built_km2": [], "population": []}
        for run in (self.futures.central, *self.futures.members):
            new_km2, room, gained = np.stack([self._gains(run, s, shares) for s in steps], axis=1)
            found["new_built_km2"].append(new_km2)
            if self.population is not None:
                sums = Weights(np.broadcast_to(present, room.shape), room, built + gained)
                totals = at_deviation(self.population.totals, run.schedule.deviation)[..., None]
                # The factors come from whole regions, which the first ecozone stands for.
                anywhere = Weights(*(weight[..., :1] for weight in sums))
                found["population"].append(sums.people(anywhere.factors(totals)))
        return found

    def _gains(self, run: Run, step: int, shares: np.ndarray | None) -> np.ndarray:
        """The km2 newly built, their room, and the gain in `Weights.built`, by (region, ecozone).

        `shares` has each cell's share of each ecozone. Without it, the one ecozone is anywhere.
        """
        stack, net = self.stack, run.net(step)
        regions, km2 = stack.zones.ravel()[net.cells], stack.km2_of(net.cells)
        before, after = km2 * self.densities[net.before], km2 * self.densities[net.after]
        room = np.maximum(self.new_density[regions] * after - self.present.ravel()[net.cells], 0)
        new = (before == 0) & (after > 0)
        zones = [1.0] if shares is None else shares.reshape(-1, shares.shape[-1])[net.cells].T
        sums = [
            [np.bincount(regions, amount * share, stack.region_count) for share in zones]
            for amount in (new * km2, new * room, after - before)
        ]
        return np.swapaxes(sums, 1, 2)


def _outlines(stack: Stack) -> gpd.GeoDataFrame:
    """The regions along the edges of their cells, in order, so that no cell is shared."""
    grid = stack.grid
    if stack.region_count == 1:
        return gpd.GeoDataFrame(geometry=[shapely.box(*grid.bounds)], crs=grid.crs)
    numbers = computed(
        lambda window: stack.regions_in(window) + 1, grid, name="the regions", dtype="int16"
    )
    shapes = geo.grid_to_zones(numbers)
    return shapes.set_index(shapes.columns.drop(shapes.geometry.name)[0]).sort_index()


def _measured(
    zones: gpd.GeoDataFrame,
    raster: Raster,
    masks: Mapping[str, Ecozone],
    workers: int | None,
    *,
    quiet: bool,
) -> np.ndarray:
    """([inside, unknown], region, ecozone). The cells that lack an amount hold none."""
    whole = computed(
        lambda window: np.nan_to_num(raster.read(window)), raster.grid, name=raster.name
    )
    with warnings.catch_warnings():
        if quiet:
            warnings.simplefilter("ignore", DataWarning)
        # The zones follow the cells' edges, so no cell lies partly on the sea.
        table = geo.exposure(zones, whole, ecozones=masks, coastline="none", workers=workers)
    total = table["population"].to_numpy()
    inside = [total, *(table[f"population_{name}"].fillna(0) for name in masks)]
    unknown = [
        np.zeros_like(total),
        *(table[f"unknown_population_{name}"].fillna(0) for name in masks),
    ]
    return np.array([np.transpose(inside), np.transpose(unknown)])


def _share_on(mask: Ecozone, grid: geo.Grid) -> Raster:
    """The share of each cell of `grid` that is known to lie in an ecozone."""
    raster = geo.open_raster(mask.raster)

    def inside(window: Window) -> np.ndarray:
        cells = raster.read(window)
        return np.nan_to_num(share_inside(mask, cells.ravel())).reshape(cells.shape)

    shares = computed(inside, raster.grid, name=raster.name, dtype="float32")
    return shares if shares.grid == grid else geo.align(shares, like=grid, method="mean")
