"""Building weights at scale, beside libpysal. Run with ``python -m benchmarks.weights``."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from benchmarks.harness import in_fresh_process, verdict
from geo import InputError, Weights


def points(count: int, crs: int = 32643) -> gpd.GeoSeries:
    """Synthetic points, scattered evenly over 800 km square."""
    xy = np.random.default_rng(0).uniform([1e5, 2e6], [9e5, 2.8e6], (count, 2))
    return gpd.GeoSeries(shapely.points(xy), crs=32643).to_crs(crs)


def busy(job: Callable[[], Any]) -> tuple[float, Any]:
    """The processor seconds of a job, which other work on the machine barely affects."""
    start = time.process_time()
    result = job()
    return time.process_time() - start, result


def dense() -> tuple[float, float]:
    """The seconds to build and fill dense great-circle weights, and the megabytes to save them."""
    places = points(8_900, 4326)
    with tempfile.TemporaryDirectory() as folder:
        Weights.inverse_distance(places).save(path := Path(folder) / "w.weights")
        seconds, _ = busy(lambda: Weights.inverse_distance(places, alpha=1.5).block())
        return seconds, path.stat().st_size / 1e6


def refused(places: gpd.GeoSeries) -> bool:
    try:
        Weights.inverse_distance(places)
    except InputError:
        return True
    return False


def main() -> None:
    from libpysal.graph import Graph

    _, peak, (seconds, megabytes) = in_fresh_process(dense)
    print(f"dense, 8,900 points: {seconds:.2f} s, {peak:.2f} GB at peak, {megabytes:.2f} MB saved")

    places = points(100_000)
    ours, weights = busy(lambda: Weights.knn(places, k=8))
    theirs, graph = busy(lambda: Graph.build_knn(places, k=8))
    print(f"8 nearest, 100,000 points: {ours:.2f} s, and libpysal {theirs:.2f} s")
    differing = (weights.block().matrix > 0) != (graph.sparse > 0)
    verdict("links that differ from libpysal's", differing.nnz, at_most=0)

    places = points(200_000)
    seconds, was_refused = busy(lambda: refused(places))
    print(f"dense, 200,000 points: {'refused' if was_refused else 'ACCEPTED'} in {seconds:.2f} s")


if __name__ == "__main__":
    main()
