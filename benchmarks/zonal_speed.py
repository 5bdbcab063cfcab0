"""Exposure and a single sum for 20,000 zones, against exactextract, rasterstats and decoding.

    python -m benchmarks.zonal_speed [exactextract strategy ...]

Every time runs from a GeoDataFrame and the files' paths to a finished table.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import rasterstats
from exactextract import exact_extract
from exactextract.raster import RasterioRasterSource

import geo
from benchmarks.harness import timed, verdict
from benchmarks.zonal_world import ECOZONES, degree_grid, irregular_zones, write_grids

GRID = degree_grid(40, 50, 1 / 120, 9600, 7200)
STRATEGIES = ("feature-sequential", "raster-sequential")
FIRST_RUN = """
import time, warnings, geo.zonal
from benchmarks.zonal_speed import *
warnings.simplefilter("ignore")
job = partial(exposure, irregular_zones(GRID, 50), write_grids("region", GRID, land_share=0.8), 1)
print(timed(job)[0] - timed(job)[0])
"""


def exposure(zones: gpd.GeoDataFrame, paths: dict[str, Path], workers: int) -> pd.DataFrame:
    masks = {name: paths[name] for name in ECOZONES}
    return geo.exposure(
        zones,
        paths["population"],
        id="zone",
        land_area=paths["land"],
        ecozones=masks,
        workers=workers,
    )


def peer_exposure(zones: gpd.GeoDataFrame, paths: dict[str, Path], strategy: str) -> pd.DataFrame:
    """The same eight sums from one call."""
    sources = {name: RasterioRasterSource(rasterio.open(p), name=name) for name, p in paths.items()}
    return exact_extract(
        [sources["population"], sources["land"]],
        zones,
        _operations(sources),
        strategy=strategy,
        output="pandas",
    )


def _operations(sources: dict) -> list:
    from exactextract import Operation

    operations = []
    for column, values in (("population", sources["population"]), ("area_km2", sources["land"])):
        operations.append(Operation("sum", column, values))
        operations += [
            Operation("weighted_sum", f"{column}_{name}", values, sources[name])
            for name in ECOZONES
        ]
    return operations


def decode(paths: dict[str, Path], workers: int) -> None:
    """Read every cell through rasterio, the quickest way found: by tiles, with a small cache."""

    def read(path: Path, part: int) -> None:
        with rasterio.open(path) as dataset:
            for window in GRID.tiles(1024)[part::workers]:
                dataset.read(1, window=window)

    with rasterio.Env(GDAL_CACHEMAX=32 << 20), ThreadPoolExecutor(workers) as pool:
        for path in paths.values():
            list(pool.map(partial(read, path), range(workers)))


def against_decoding(zones: gpd.GeoDataFrame, paths: dict[str, Path], workers: int) -> float:
    floor = timed(partial(decode, paths, workers), repeats=3)[0]
    seconds = timed(partial(exposure, zones, paths, workers), repeats=3)[0]
    print(f"{workers} thread(s): decoding {floor:.2f} s, exposure {seconds:.2f} s")
    verdict("  exposure over decoding on as many threads", seconds / floor, at_most=2)
    return seconds


def first_run_costs() -> None:
    with tempfile.TemporaryDirectory() as empty:
        for what in (
            "compiling the kernels, once after installing",
            "loading them in a new process",
        ):
            command = [sys.executable, "-c", FIRST_RUN]
            extra = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": empty})
            verdict(f"seconds {what}", float(extra))


def main() -> None:
    warnings.simplefilter("ignore")
    strategies = sys.argv[1:] or STRATEGIES
    paths, zones = write_grids("region", GRID, land_share=0.8), irregular_zones(GRID, 20_000)
    table, people = exposure(zones, paths, 1), paths["population"]

    peer_all, peer_sum = [], []
    for strategy in strategies:
        seconds, theirs = timed(partial(peer_exposure, zones, paths, strategy))
        one = timed(partial(exact_extract, str(people), zones, "sum", strategy=strategy))[0]
        print(f"exactextract, {strategy}: exposure {seconds:.1f} s, one sum {one:.1f} s")
        peer_all.append(seconds)
        peer_sum.append(one)
    # exactextract holds cover as float32, so a sliver is compared with its zone's whole.
    gaps = [
        (table[column] - theirs[column]).abs() / table[whole].clip(lower=1)
        for column in theirs
        for whole in ["population" if column.startswith("population") else "area_km2"]
    ]
    verdict("largest relative difference from exactextract", np.nanmax(gaps), at_most=1e-6)
    slow = timed(partial(rasterstats.zonal_stats, zones, str(people), stats="sum"))[0]
    print(f"rasterstats: one sum {slow:.1f} s")

    for workers in (1, 2):
        seconds = against_decoding(zones, paths, workers)
        verdict("  times faster than exactextract", min(peer_all) / seconds, at_least=8)
        job = partial(geo.zonal_stats, zones, people, stats=["sum"], id="zone", workers=workers)
        one = timed(job, repeats=3)[0]
        print(f"{workers} thread(s): one sum {one:.2f} s")
        verdict("  times faster than exactextract", min(peer_sum) / one, at_least=5)
        verdict("  times faster than rasterstats", slow / one, at_least=25)
    print("With whole numbers of people, which decode faster:")
    against_decoding(zones, write_grids("whole", GRID, land_share=0.8, whole=True), 1)
    first_run_costs()


if __name__ == "__main__":
    main()
