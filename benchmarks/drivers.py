"""Time the driver tools beside GDAL and SciPy, and measure memory on a grid that is streamed."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from affine import Affine
from scipy.ndimage import distance_transform_edt

import geo
from benchmarks.harness import in_fresh_process, timed, verdict
from ecumene.sample.noise import fractal_noise
from geo.rasters import raster_writer

SIDE = 2048


def grid_of(side: int) -> geo.Grid:
    return geo.Grid("EPSG:32650", Affine(10, 0, 450_000, 0, -10, 2_500_000), side, side)


def stream(folder: Path) -> None:
    geo.slope(folder / "large.tif", out=folder / "large_slope.tif").close()


def main(folder: Path) -> None:
    heights = 100 * fractal_noise(np.random.default_rng(0), (SIDE, SIDE), largest=300).round(2)
    dem, ours, theirs = (folder / f"{name}.tif" for name in ("dem", "ours", "theirs"))
    geo.write_raster(dem, heights, grid_of(SIDE), dtype="float32")
    if gdaldem := shutil.which("gdaldem"):
        line = [gdaldem, "slope", "-q", dem, theirs, "-co", "COMPRESS=DEFLATE", "-co", "TILED=YES"]
        peer, _ = timed(lambda: subprocess.run(line, check=True), repeats=2)
        seconds, slope = timed(lambda: geo.slope(dem, out=ours), repeats=2)
        verdict("slope, time over gdaldem's", seconds / peer)
        gap = np.nanmax(np.abs(slope.read() - geo.open_raster(theirs).read()))
        verdict("slope, largest difference in degrees", gap)

    built = heights > 120
    raster = geo.Raster.from_array(built, grid_of(SIDE))
    peer, expected = timed(lambda: distance_transform_edt(~built, 10), repeats=2)
    seconds, found = timed(lambda: geo.distance_to(raster), repeats=2)
    verdict("distance to a class, time over SciPy's transform", seconds / peer)
    verdict("distance, largest difference in metres", np.abs(found.read() - expected).max())

    large = grid_of(4 * SIDE)
    with raster_writer(folder / "large.tif", large) as writer:
        for window in large.tiles(SIDE):
            writer.write(heights, window)
    _, gigabytes, _ = in_fresh_process(stream, folder)
    verdict(f"slope of {large.width:,} x {large.height:,} cells, peak GB", gigabytes)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
