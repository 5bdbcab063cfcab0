"""Building weights at scale, beside libpysal. Run with ``python -m benchmarks.weights``."""

from __future__ import annotations

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from benchmarks.harness import in_fresh_process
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


def contiguity() -> None:
    """Our comparison of shapes beside libpysal's of vertices, and its strict mode."""
    from libpysal.graph import Graph

    bricks = [
        shapely.box(x + y % 2 / 2, y, x + y % 2 / 2 + 1, y + 1) for x in range(9) for y in range(9)
    ]
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(points(10_000).array)))
    cells = shapely.intersection(cells, shapely.box(1e5, 2e6, 9e5, 2.8e6))
    halves = [shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -179, 1)]
    scenes = {
        "10,000 Voronoi cells": gpd.GeoSeries(cells, crs=32643),
        "81 bricks": gpd.GeoSeries(bricks, crs=32643),
        "81 bricks, turned 30 degrees": gpd.GeoSeries(bricks, crs=32643).rotate(30, (0, 0)),
        "two squares at the date line": gpd.GeoSeries(halves, crs=4326),
    }
    for name, shapes in scenes.items():
        seconds, weights = busy(partial(Weights.contiguity, shapes, rule="rook"))
        print(f"rook, {name}: {weights.summary().links // 2:,} pairs in {seconds:.2f} s")
        for strict in (False, True):
            seconds, graph = busy(partial(Graph.build_contiguity, shapes, strict=strict))
            print(f"  libpysal, strict={strict}: {graph.nonzero // 2:,} pairs in {seconds:.2f} s")


def link_files() -> None:
    """What each reader makes of GAL and GWT files that are sound, re-saved or damaged."""
    import libpysal

    gal = "3\n1 1\n2\n2 2\n1 3\n3 1\n2\n"
    gwt = "0 3 towns id\n1 2 1\n2 1 1\n2 3 1\n3 2 1\n"
    cases = {
        "sound.gal": gal,
        "byte-order mark.gal": f"\ufeff{gal}",
        "last line lost.gal": gal[:-2],
        "a neighbour lost.gal": gal.replace("1 3", "1"),
        "sound.gwt": gwt,
        "decimal commas.gwt": gwt.replace(" 1\n", " 0,5\n"),
        "cut after two units.gwt": gwt[:-12],
        "GeoDa's distances.gwt": "0 3 towns id\n1 2 5\n2 1 5\n2 3 90\n3 2 90\n",
    }
    readers = {
        "ours": lambda path: Weights.read(path).summary().links,
        "libpysal": lambda path: libpysal.io.open(str(path)).read().nonzero,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in cases.items():
            (path := Path(folder) / name).write_text(text, encoding="utf-8")
            for reader, read in readers.items():
                with warnings.catch_warnings(record=True) as said:
                    warnings.simplefilter("always")
                    try:
                        outcome = f"{read(path)} links"
                    except ValueError as error:
                        outcome = type(error).__name__
                told = [
                    str(one.message)[-60:] for one in said if one.category is not ResourceWarning
                ]
                print(f"{name}, {reader}: {outcome} {told}")


def main() -> None:
    from libpysal.graph import Graph

    contiguity()
    link_files()
    _, peak, (seconds, megabytes) = in_fresh_process(dense)
    print(f"dense, 8,900 points: {seconds:.2f} s, {peak:.2f} GB at peak, {megabytes:.2f} MB saved")

    places = points(100_000)
    ours, weights = busy(lambda: Weights.knn(places, k=8))
    theirs, graph = busy(lambda: Graph.build_knn(places, k=8))
    print(f"8 nearest, 100,000 points: {ours:.2f} s, and libpysal {theirs:.2f} s")
    differing = (weights.block().matrix > 0) != (graph.sparse > 0)
    print(f"  links that differ: {differing.nnz}")

    places = points(200_000)
    seconds, was_refused = busy(lambda: refused(places))
    print(f"dense, 200,000 points: {'refused' if was_refused else 'ACCEPTED'} in {seconds:.2f} s")


if __name__ == "__main__":
    main()
