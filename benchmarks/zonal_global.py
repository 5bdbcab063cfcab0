"""Memory and scaling of exposure on a synthetic global grid of 30 arc-seconds.

    python -m benchmarks.zonal_global

The five grids are written once, which takes some minutes and 1.1 GB of temporary space.
"""

from __future__ import annotations

import time
import warnings
from pathlib import Path

import geo
from benchmarks.harness import in_fresh_process, verdict
from benchmarks.zonal_world import (
    ECOZONES,
    country_zones,
    degree_grid,
    irregular_zones,
    write_grids,
)

GRIDS = {
    "tenth": degree_grid(-180, 90, 360 / 13_660, 13_660, 6_830),
    "globe": degree_grid(-180, 90, 1 / 120, 43_200, 21_600),
}


def run(size: str, kind: str, paths: dict[str, Path]) -> float:
    """Processor seconds, on two threads, of exposure for one kind of zones."""
    warnings.simplefilter("ignore")
    small = irregular_zones(GRIDS["globe"], 20_000)
    zones = small if kind == "20,000 cities" else country_zones(GRIDS[size])
    options = {"land_area": paths["land"], "ecozones": {name: paths[name] for name in ECOZONES}}
    geo.exposure(small[:5], paths["population"], **options)  # load the compiled kernels
    start = time.process_time()
    geo.exposure(zones, paths["population"], id="zone", workers=2, **options)
    return time.process_time() - start


def main() -> None:
    paths = {size: write_grids(size, grid, land_share=0.3) for size, grid in GRIDS.items()}
    for kind in ("20,000 cities", "200 countries that cover every cell"):
        seconds = {}
        for size in GRIDS:
            _, peak, seconds[size] = in_fresh_process(run, size, kind, paths[size])
        print(f"{kind}: {seconds['globe']:.1f} processor s; on a tenth {seconds['tenth']:.1f}")
        verdict("  peak GB", peak, at_most=1.5)
        verdict("  time for ten times the cells", seconds["globe"] / seconds["tenth"], at_most=12)
    unaligned = paths["globe"] | {name: paths["tenth"][name] for name in ECOZONES}
    _, peak, spent = in_fresh_process(run, "globe", kind, unaligned)
    print(f"The same, with ecozone grids that do not line up: {spent:.1f} processor s")
    verdict("  peak GB", peak, at_most=1.5)


if __name__ == "__main__":
    main()
