"""Apply a fitted logit to every cell of a grid, tile by tile."""

from __future__ import annotations

import re
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import find_column
from geo.core.memory import require_memory
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.core.parallel import run_tasks
from geo.rasters import Grid, Raster, open_bands, raster_writer
from landuse.inputs.cells import TIME, History, coordinates, driver_columns
from landuse.inputs.landscape import (
    Driver,
    Landscape,
    common_grid,
    open_drivers,
    snapped,
    unmasked,
    year_of,
)
from landuse.inputs.options import as_list
from landuse.inputs.published import open_layer
from landuse.logits import LogitFit, load
from landuse.mapping.options import ProbabilityOptions

_TILE_SIDE = 256


@dataclass(frozen=True)
class _Job:
    fit: LogitFit
    date: float
    grid: Grid
    drivers: dict[str, Driver]
    mask: Raster | None
    history: History | None


@protects_inputs
@takes(ProbabilityOptions)
def probability_maps(given: ProbabilityOptions) -> dict[Any, Raster]:
    """Map the probability of each class in every cell, tile by tile.

    Returns
    -------
    dict of geo.Raster
        A raster for each class.

    Notes
    -----
    Give the `classes`, `initial_classes` and `neighbourhood` that the samples were drawn with. The
    `maps` are needed if the model reads ``initial``, ``previous`` or a ``share_<class>``, and they
    confine the result to the cells of the last map. Of a driver's dated versions, the newest that
    is not later than `at` is used.

    Examples
    --------
    >>> import landuse
    >>> data = "sample_rasters/land_use"
    >>> fit = landuse.MNLM("use ~ slope", f"{data}/samples.csv").fit()
    >>> sorted(landuse.probability_maps(fit, {"slope": f"{data}/slope.tif"}, at=2020))
    ['commercial', 'industrial', 'open', 'residential']
    """
    fit = given.fit if isinstance(given.fit, LogitFit) else load(given.fit)
    if not given.maps:
        return _predict(_job_without_maps(fit, given), given)
    with Landscape.open(
        given.maps, given.drivers, classes=given.classes, mask=given.study_area
    ) as landscape:
        previous = "previous" in fit.columns
        history = History.of(landscape, given.initial_classes, previous, given.neighbourhood)
        date = year_of(given.at)
        job = _Job(fit, date, landscape.grid, landscape.drivers, landscape.mask, history)
        return _predict(job, given)


def _job_without_maps(fit: LogitFit, given: ProbabilityOptions) -> _Job:
    """A job on the grid of the drivers."""
    if as_list(given.initial_classes) or given.neighbourhood is not None or not given.drivers:
        raise InputError(
            "Give the maps too: initial_classes and neighbourhood are read from them, and "
            "without drivers so is the grid."
        )
    drivers = open_drivers(given.drivers)
    first = next(iter(drivers.values())).at(np.inf)
    drivers = {name: driver.snapped(first) for name, driver in drivers.items()}
    area = None if given.study_area is None else snapped(open_layer(given.study_area), first)
    return _Job(fit, year_of(given.at), common_grid([], drivers, area), drivers, area, None)


def _check_columns(job: _Job) -> None:
    """See from one cell whether the inputs give every column that the model reads."""
    corner = np.zeros(1, int)
    offered = [*_layers(job, Window(0, 0, 1, 1)), *_places(job, corner, corner)]
    known = {str(name).casefold() for name in offered}
    if lacking := [name for name in job.fit.columns if name.casefold() not in known]:
        raise InputError(
            f"The model reads {listing(lacking)}, and there is only {listing(offered, most=30)}. "
            "Give the drivers, maps, initial_classes and neighbourhood that the samples were "
            "drawn with."
        )


def _predict(job: _Job, given: ProbabilityOptions) -> dict[Any, Raster]:
    _check_columns(job)
    grid, classes, out = job.grid, job.fit.classes, given.out
    windows = grid.tiles(_TILE_SIDE)
    tiles = run_tasks(
        _tile, job, windows, workers=given.workers, client=given.client, label="Probability maps"
    )
    predicted = unseen = 0
    with ExitStack() as stack:
        if out is None:
            require_memory(
                4.0 * len(classes) * grid.width * grid.height,  # as float32
                job=f"Holding {len(classes)} layers of {grid.height:,} x {grid.width:,} cells",
                instead="Give out= a path, and they will be written tile by tile.",
            )
            held = np.empty((len(classes), *grid.shape), np.float32)
        else:
            writer = stack.enter_context(raster_writer(out, grid, bands=list(map(str, classes))))
        for window, (tile, skipped) in zip(windows, tiles, strict=True):
            predicted += np.isfinite(tile[0]).sum()
            unseen += skipped
            if out is None:
                held[:, *window.toslices()] = tile
            else:
                writer.write(tile, window)
        if unseen and not predicted:
            raise InputError(
                "Every cell has a category that no sample had. Give the classes and drivers that "
                "the samples were drawn with and, if dates are categories, one of their dates."
            )
        if not predicted:
            raise InputError(
                "No cell has a value in every driver. Check their nodata and the study area."
            )
    if unseen:
        message = f"{unseen:,} cells have a category that no sample had, and so no probabilities."
        warn(f"{message} Draw more samples, or merge it.", DroppedWarning)
    if out is not None:
        return dict(zip(classes, open_bands(out).values(), strict=True))
    return {
        label: Raster.from_array(layer, grid, name=f"probability of {label}")
        for label, layer in zip(classes, held, strict=True)
    }


def _places(job: _Job, rows: np.ndarray, columns: np.ndarray) -> pd.DataFrame:
    """The coordinates and date of cells, under the names that the fit knows them by."""
    table, axes = pd.DataFrame(coordinates(job.grid, rows, columns)), job.fit.axes
    if axes.x is not None and bool(axes.degrees) == job.grid.is_geographic:
        table = table.set_axis([axes.x, axes.y], axis=1)
    return table.assign(**{axes.time or TIME: job.date})


def _layers(job: _Job, window: Window) -> dict[str, np.ndarray]:
    layers = driver_columns(job.drivers, job.date, window)
    return layers | (job.history.columns(job.date, window) if job.history else {})


def _tile(job: _Job, window: Window) -> tuple[np.ndarray, int]:
    """The probabilities in a window, and how many of its cells have an unknown category."""
    inside = unmasked(job.mask, job.grid, window)
    if job.history:
        landscape = job.history.landscape
        inside &= landscape.places(landscape.dates[-1], window) >= 0
    rows, columns = np.nonzero(inside)
    table = _places(job, rows + window.row_off, columns + window.col_off)
    for name, values in _layers(job, window).items():
        table[name] = values[rows, columns]
    if job.history and job.history.previous:
        places = table["previous"].fillna(-1).to_numpy(dtype=int)
        table["previous"] = job.history.landscape.legend.labelled(places)
    unseen = _unseen_categories(job.fit, table)
    chances = job.fit.predict_proba(table[~unseen])[list(job.fit.classes)]
    tile = np.full((len(job.fit.classes), *inside.shape), np.nan, np.float32)
    tile[:, rows[~unseen], columns[~unseen]] = chances.to_numpy().T
    return tile, int(unseen.sum())


def _unseen_categories(fit: LogitFit, table: pd.DataFrame) -> np.ndarray:
    """The rows in which a categorical column has a value that the fit's samples lack."""
    unseen, samples = np.zeros(len(table), dtype=bool), fit.samples
    for name in fit._data.encoding.design.columns:  # not the axes: days are no categories
        declared = re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", fit.formula, re.IGNORECASE)
        seen = samples[find_column(samples, name)]
        if declared or not pd.api.types.is_numeric_dtype(seen):
            values = table[find_column(table, name)]
            unseen |= (values.notna() & ~values.isin(seen.unique())).to_numpy()
    return unseen
