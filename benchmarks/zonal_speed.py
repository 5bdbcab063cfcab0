"""Exposure and a single sum for 20,000 zones, against exactextract, rasterstats and decoding.

    python -m benchmarks.zonal_speed [--threads-only]

Every time runs from a GeoDataFrame and the files' paths to a finished table. The peers use one
thread, and are compared in processor seconds, which other load hardly changes. One thread and two
are compared in wall time, which needs a quiet machine.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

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
from geo.zonal.options import Coastline

GRID = degree_grid(40, 50, 1 / 120, 9600, 7200)
STRATEGIES = ("raster-sequential", "feature-sequential")
FIRST_RUN = """
import warnings, geo.zonal
from benchmarks.zonal_speed import *
warnings.simplefilter("ignore")
job = partial(exposure, irregular_zones(GRID, 50), write_grids("region", GRID, land_share=0.8), 1)
print(spent(job)[0] - spent(job)[0])
"""


def exposure(
    zones: gpd.GeoDataFrame, paths: dict[str, Path], workers: int, coastline: Coastline = "auto"
) -> pd.DataFrame:
    masks = {name: paths[name] for name in ECOZONES}
    return geo.exposure(
        zones,
        paths["population"],
        id="zone",
        land_area=paths["land"],
        ecozones=masks,
        coastline=coastline,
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


def spent(job: Callable[[], Any], *, repeats: int = 1) -> tuple[float, Any]:
    """As `timed`, in processor seconds."""
    best, result = float("inf"), None
    for _ in range(repeats):
        start = time.process_time()
        result = job()
        best = min(best, time.process_time() - start)
    return best, result


def measure(
    zones: gpd.GeoDataFrame, paths: dict[str, Path], workers: int, clock: Callable
) -> tuple[float, float]:
    """The seconds of exposure and of one sum, with exposure set against decoding."""
    one_sum = partial(
        geo.zonal_stats, zones, paths["population"], stats=["sum"], id="zone", workers=workers
    )
    jobs = partial(decode, paths, workers), partial(exposure, zones, paths, workers), one_sum
    floor, table, one = (clock(job, repeats=3)[0] for job in jobs)
    print(f"{workers} thread(s): decoding {floor:.2f} s, exposure {table:.2f} s, sum {one:.2f} s")
    verdict("  exposure over decoding on as many threads", table / floor, at_most=2)
    return table, one


def cost_of_shores(zones: gpd.GeoDataFrame, paths: dict[str, Path]) -> None:
    """Each job with the shores found, over the same job with no coastline, in turns."""
    jobs = {
        "with a land-area grid": partial(exposure, zones, paths, 1),
        "with the population alone": partial(geo.exposure, zones, paths["population"], workers=1),
    }
    for name, job in jobs.items():
        turns = [[spent(partial(job, coastline=c))[0] for c in ("auto", "none")] for _ in range(3)]
        found, spread = np.min(turns, axis=0)
        verdict(f"  times as long to find the shores, {name}", found / spread)


def first_run_costs() -> None:
    with tempfile.TemporaryDirectory() as empty:
        for what in (
            "compiling the kernels, once after installing",
            "loading them in a new process",
        ):
            command = [sys.executable, "-c", FIRST_RUN]
            extra = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": empty})
            verdict(f"seconds {what}", float(extra))


def against_peers(zones: gpd.GeoDataFrame, paths: dict[str, Path]) -> None:
    # The peers spread the people of a cell over its sea too.
    table, people = exposure(zones, paths, 1, "none"), str(paths["population"])
    ours, our_sum = measure(zones, paths, 1, spent)
    slow = spent(partial(rasterstats.zonal_stats, zones, people, stats="sum"))[0]
    print(f"rasterstats: sum {slow:.1f} s")
    verdict("  sum, times faster than rasterstats", slow / our_sum, at_least=25)
    peer, peer_sum = np.inf, np.inf
    for strategy in STRATEGIES:
        one = spent(partial(exact_extract, people, zones, "sum", strategy=strategy))[0]
        seconds, theirs = spent(partial(peer_exposure, zones, paths, strategy))
        print(f"exactextract, {strategy}: exposure {seconds:.1f} s, sum {one:.1f} s")
        peer, peer_sum = min(peer, seconds), min(peer_sum, one)
    verdict("  exposure, times faster than its faster strategy", peer / ours, at_least=9)
    verdict("  sum, times faster than its faster strategy", peer_sum / our_sum, at_least=5)
    # exactextract holds cover as float32, so a sliver is compared with its zone's whole.
    gaps = [
        (table[column] - theirs[column]).abs() / table[whole].clip(lower=1)
        for column in theirs
        for whole in ["population" if column.startswith("population") else "area_km2"]
    ]
    verdict("  largest relative difference", np.nanmax(gaps), at_most=1e-6)


def main() -> None:
    warnings.simplefilter("ignore")
    paths, zones = write_grids("region", GRID, land_share=0.8), irregular_zones(GRID, 20_000)
    if "--threads-only" not in sys.argv:
        print("In processor seconds:")
        against_peers(zones, paths)
        cost_of_shores(zones, paths)
        print("With whole numbers of people, which decode faster:")
        measure(zones, write_grids("whole", GRID, land_share=0.8, whole=True), 1, spent)
        first_run_costs()
    print("In wall time:")
    for workers in (1, 2):
        measure(zones, paths, workers, timed)


if __name__ == "__main__":
    main()
