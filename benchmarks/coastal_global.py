"""The coastal zone of a generated global 30 arc-second grid: memory, and time against size.

Run with ``python -m benchmarks.coastal_global [FOLDER]``. A folder keeps the grids for a next run.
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

import geo
from benchmarks.harness import in_fresh_process, verdict
from geo.rasters import raster_writer

COLUMNS = {"tenth": 13_660, "global": 43_200}
SEA = -32768


def write_world(path: Path, width: int) -> None:
    """Synthetic continents on 30% of the globe, with ragged shores, islets and hollows."""
    rng = np.random.default_rng(0)
    relief = ndimage.gaussian_filter(rng.normal(size=(180, 360)), 5, mode="wrap")
    relief = (700 * (relief - np.quantile(relief, 0.7)) / relief.std()).astype("float32")
    rough = ndimage.gaussian_filter(rng.normal(size=(1024, 1024)), 2, mode="wrap")
    rough = (12 * rough / rough.std()).astype("float32")
    grid = geo.Grid(4326, Affine(360 / width, 0, -180, 0, -360 / width, 90), width, width // 2)
    with raster_writer(path, grid, dtype="int16", nodata=SEA) as writer:
        for window in grid.tiles(1024):
            lon, lat = grid.centres(window)
            rows = _between(90 - lat, 180) @ relief
            heights = rows @ _between(lon + 180, 360).T + rough[: window.height, : window.width]
            writer.write(np.where(heights < 0, SEA, heights).astype("int16"), window)


def _between(places: np.ndarray, count: int) -> np.ndarray:
    """The matrix that interpolates a ring of `count` values at `places`."""
    gaps = (places[:, None] - np.arange(count) + 1) % count - 1
    return np.maximum(1 - np.abs(gaps), 0).astype("float32")


def coastal(path: Path, workers: int) -> float:
    """The processor seconds that the zone takes, streamed to a file."""
    warnings.simplefilter("ignore", geo.DataWarning)
    run, start = geo.coastal_zone, time.process_time()
    run(path, out=path.with_suffix(".zone.tif"), workers=workers)
    return time.process_time() - start


def mismatches(path: Path) -> int:
    """Cells that differ from SciPy's labelling of the whole grid, with a margin from each side."""
    margin = 2000
    heights = geo.open_raster(path).read(dtype="float32")
    heights = np.pad(heights, ((0, 0), (margin, margin)), mode="wrap")
    geo.coastal_zone(path, min_sea_km2=0, out=path.with_suffix(".zone.tif"))
    labels, count = ndimage.label(~(heights > 10), np.ones((3, 3)))
    coastal = np.bincount(labels[np.isnan(heights)], minlength=count + 1) > 0
    expected = (coastal[labels] & ~np.isnan(heights))[:, margin:-margin]
    zone = geo.open_raster(path.with_suffix(".zone.tif")).read(dtype="float32") == 1
    print(f"{zone.sum():,} cells are in the zone, among {count:,} components of sea and low land")
    return int((zone != expected).sum())


def main(folder: Path) -> None:
    busy = {}
    for name, width in COLUMNS.items():
        path = folder / f"{name}.tif"
        if not path.exists():
            write_world(path, width)
        seconds, peak, busy[name] = in_fresh_process(coastal, path, 2)
        print(
            f"{name}, {width:,} x {width // 2:,}: {seconds:.0f} s, {busy[name]:.1f} s of processor"
        )
        verdict(f"{name}: peak memory in GB", peak, at_most=1.5)
    verdict("processor time for ten times the cells", busy["global"] / busy["tenth"], at_most=12)
    verdict("cells that differ from SciPy", mismatches(folder / "tenth.tif"), at_most=0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
