"""Apply a fitted logit to every cell of a grid, tile by tile."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import find_column
from geo.core.memory import require_memory
from geo.core.overwriting import protects_inputs
from geo.core.parallel import run_tasks
from geo.core.vocabulary import old_spellings
from geo.rasters import Grid, Raster, RasterLike, open_bands, raster_writer
from geo.rasters.dates import Date
from geo.rasters.gathering import Output
from geo.rasters.opening import DatedRasters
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
from landuse.inputs.published import open_layer
from landuse.logits import LogitFit, load
from landuse.sampling.draw import Classes, DatedMaps, Label

if TYPE_CHECKING:
    from distributed import Client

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
@old_spellings
def probability_maps(
    fit: LogitFit | str | os.PathLike[str],
    drivers: Mapping[str, DatedRasters],
    *,
    at: Date,
    out: str | os.PathLike[str] | None = None,
    maps: DatedMaps | None = None,
    classes: Classes = None,
    study_area: RasterLike | None = None,
    initial_classes: Label | Sequence[Label] | None = None,
    neighbourhood: int | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
) -> dict[Any, Raster]:
    """Map the probability of each class in every cell, tile by tile.

    Parameters
    ----------
    fit : LogitFit or path
        A fitted logit, or the file that it was saved in.
    drivers : dict
        A raster for each name, or a dict of them by date. A date gets the newest that is not later.
    at : year or date
        The date to predict.
    out : path, optional
        A GeoTIFF with a band for each class. Without it, the rasters are held in memory.
    maps : dict, optional
        The maps by date. They are needed if the model reads ``initial``, ``previous`` or a
        ``share_<class>``, and they confine the result to the cells of the last map.
    classes : dict or table, optional
        As the samples were drawn with.
    study_area : raster or path, optional
        Only cells where this raster is not zero are used.
    initial_classes : class or list of classes, optional
        As the samples were drawn with.
    neighbourhood : int, optional
        As the samples were drawn with.
    workers : int, optional
        The number of threads; one for each core by default.
    client : dask.distributed.Client or str, optional
        A Dask client, or its scheduler's address, to work on in place of threads.

    Returns
    -------
    dict of geo.Raster
        A raster for each class.

    Examples
    --------
    >>> import landuse
    >>> data = "sample_rasters/land_use"
    >>> fit = landuse.MNLM("use ~ slope", f"{data}/samples.csv").fit()
    >>> sorted(landuse.probability_maps(fit, {"slope": f"{data}/slope.tif"}, at=2020))
    ['commercial', 'industrial', 'open', 'residential']
    """
    fit = fit if isinstance(fit, LogitFit) else load(fit)
    with ExitStack() as stack:
        if maps:
            landscape = stack.enter_context(
                Landscape.open(maps, drivers, classes=classes, mask=study_area)
            )
            history = History.of(
                landscape, initial_classes, "previous" in fit.columns, neighbourhood
            )
            job = _Job(fit, year_of(at), landscape.grid, landscape.drivers, landscape.mask, history)
        elif initial_classes is not None or neighbourhood is not None or not drivers:
            raise InputError(
                "Give the maps too: initial_classes and neighbourhood are read from them, and "
                "without drivers so is the grid."
            )
        else:
            opened = open_drivers(drivers)
            first = next(iter(opened.values())).at(np.inf)
            opened = {name: driver.snapped(first) for name, driver in opened.items()}
            area = None if study_area is None else snapped(open_layer(study_area), first)
            job = _Job(fit, year_of(at), common_grid([], opened, area), opened, area, None)
        _check_columns(job)
        return _predict(job, out, workers, client)


def _check_columns(job: _Job) -> None:
    corner = np.zeros(1, int)
    offered = [*_layers(job, Window(0, 0, 1, 1)), *_places(job, corner, corner)]
    known = {str(name).casefold() for name in offered}
    if lacking := [name for name in job.fit.columns if name.casefold() not in known]:
        raise InputError(
            f"The model reads {listing(lacking)}, and there is only {listing(offered, most=30)}. "
            "Give the drivers, maps, initial_classes and neighbourhood that the samples were "
            "drawn with."
        )


def _predict(
    job: _Job, out: Output, workers: int | None, client: Client | str | None
) -> dict[Any, Raster]:
    grid, classes, windows = job.grid, job.fit.classes, job.grid.tiles(_TILE_SIDE)
    tiles = run_tasks(_tile, job, windows, workers=workers, client=client, label="Probability maps")
    predicted = unseen = 0
    with ExitStack() as stack:
        if out is None:
            require_memory(
                4.0 * len(classes) * grid.width * grid.height,
                job=f"Holding {len(classes)} layers of {grid.height:,} x {grid.width:,} cells",
                instead="Give out= a path, and they will be written tile by tile.",
            )
            held = np.empty((len(classes), *grid.shape), np.float32)
        else:
            writer = stack.enter_context(raster_writer(out, grid, bands=list(map(str, classes))))
        for window, (tile, skipped) in zip(windows, tiles, strict=True):
            predicted, unseen = predicted + np.isfinite(tile[0]).sum(), unseen + skipped
            if out is None:
                held[:, *window.toslices()] = tile
            else:
                writer.write(tile, window)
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
        c: Raster.from_array(p, grid, name=f"probability of {c}")
        for c, p in zip(classes, held, strict=True)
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
        inside &= job.history.landscape.places(job.history.landscape.dates[-1], window) >= 0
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
    for name in fit.columns:
        declared = re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", fit.formula, re.IGNORECASE)
        seen = samples[find_column(samples, name)]
        if declared or not pd.api.types.is_numeric_dtype(seen):
            values = table[find_column(table, name)]
            unseen |= (values.notna() & ~values.isin(seen.unique())).to_numpy()
    return unseen
