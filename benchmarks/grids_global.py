"""A synthetic globe of 650 million cells, classified and projected: memory, and time against size.

Run with ``python -m benchmarks.grids_global [FOLDER]``. A folder keeps the grids for a next run.
"""

from __future__ import annotations

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from affine import Affine
from scipy import ndimage

import econ
import geo
from benchmarks.harness import in_fresh_process, verdict
from geo.rasters import raster_writer

SHAPES = {"tenth": (5692, 11_410), "global": (18_000, 36_082)}
PATCH = 1024


def write_world(folder: Path, name: str) -> None:
    """Two dates, with land on 30% of the cells, people on half of those, and 9 billion in all."""
    rng = np.random.default_rng(0)

    def field(sigma: float) -> np.ndarray:
        noise = ndimage.gaussian_filter(rng.normal(size=(PATCH, PATCH)), sigma, mode="wrap")
        return noise / noise.std()

    logs = 1.3 * field(2.5) + 0.8 * field(20) + 0.6 * field(0.5)
    early = np.where(logs > 0, np.exp(1.3 * logs), 0)
    early = (early * 37 / early.mean()).clip(max=60_000).round()
    dates = {2000: early, 2020: (early * np.exp(0.22 + 0.15 * field(6))).round()}
    height, width = SHAPES[name]
    grid = geo.Grid(
        "ESRI:54009", Affine(1000, 0, -width * 500, 0, -1000, height * 500), width, height
    )
    relief = ndimage.gaussian_filter(rng.normal(size=(900, 1800)), 25, mode="wrap")
    is_land = relief > np.quantile(relief, 0.7)
    for year, patch in dates.items():
        with raster_writer(folder / f"{name}_{year}.tif", grid, nodata=-200) as writer:
            for window in grid.tiles(PATCH):
                rows, columns = (np.arange(span.start, span.stop) for span in window.toslices())
                land = is_land[np.ix_(rows * 900 // height, columns * 1800 // width)]
                writer.write(np.where(land, patch[: len(rows), : len(columns)], np.nan), window)


def classify(folder: Path, name: str) -> float:
    """The processor seconds from the file of people to the file of classes."""
    run, start = geo.degree_of_urbanisation, time.process_time()
    run(folder / f"{name}_2020.tif", out=folder / f"{name}.classes.tif", workers=2)
    return time.process_time() - start


def project(folder: Path, name: str) -> float:
    """The processor seconds from the two files of people to the file for 2050."""
    warnings.simplefilter("ignore", geo.DataWarning)
    run, start = econ.project_grid, time.process_time()
    future = run(f"{folder}/{name}_{{year}}.tif", to=2050, workers=2)
    future.grid(2050, out=folder / f"{name}.future.tif")
    print(f"{name}: {future.totals['population'][0] / 1e9:.2f} billion people in 2020", flush=True)
    return time.process_time() - start


def main(folder: Path) -> None:
    for name in SHAPES:
        if not (folder / f"{name}_2020.tif").exists():
            write_world(folder, name)
    for job in (classify, project):
        seconds = {}
        for name in SHAPES:
            _, peak, seconds[name] = in_fresh_process(job, folder, name)
            verdict(f"{job.__name__}, {name}: processor seconds", seconds[name])
            verdict(f"{job.__name__}, {name}: peak GB", peak, at_most=2)
        ratio = seconds["global"] / seconds["tenth"]
        verdict(f"{job.__name__}: time for ten times the cells", ratio, at_most=12)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
