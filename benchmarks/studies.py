"""Whole processes, as a user starts them: beside exactextract, and beside 0.2.0.

    python -m benchmarks.studies [italy] [demo] [reruns]

Each version is copied and byte-compiled, as an install leaves it, with no kernel compiled yet.
The commands take turns, and the least time of each counts. Processor seconds stand beside wall
seconds, since other load changes them less.
"""

from __future__ import annotations

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.harness import RELEASE_0_2, ROOT, real_data, released, verdict

PEER = """
import sys, geopandas, rasterio
from exactextract import exact_extract
with rasterio.open(sys.argv[2]) as grid:
    zones = geopandas.read_file(sys.argv[1]).to_crs(grid.crs)
    exact_extract(grid, zones, ["count", "sum", "mean"], output="pandas").to_csv("peer.csv")
"""
TURNS = 5
JOBS = 3


class Seconds(NamedTuple):
    wall: float
    processor: float

    def __str__(self) -> str:
        return f"{self.wall:.2f} s wall, {self.processor:.2f} s processor"


def installed(source: Path, folder: Path) -> Path:
    """A new copy of Ecumene's packages in `folder`."""
    target = Path(tempfile.mkdtemp(dir=folder))
    for name in ("geo", "econ", "landuse", "ecumene"):
        shutil.copytree(source / name, target / name, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(target, quiet=1)
    return target


def report_times(install: Path, *arguments: str | Path) -> list[Seconds]:
    """When a new Python names each report, and when it ends. It runs in an empty folder."""
    settings = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    times, before, start = [], os.times(), time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-P", *arguments],
        cwd=tempfile.mkdtemp(dir=install),
        env=settings | {"PYTHONPATH": str(install)},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        for line in process.stdout or ():
            if line.startswith(b"Report:"):
                used = psutil.Process(process.pid).cpu_times()
                times.append(Seconds(time.perf_counter() - start, used.user + used.system))
    if process.returncode:
        sys.exit(f"{' '.join(map(str, arguments))} failed.")
    after = os.times()
    used = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return [*times, Seconds(time.perf_counter() - start, used)]


def compare(name: str, ours: Seconds, theirs: Seconds, at_most: float) -> None:
    for clock, one, other in zip(Seconds._fields, ours, theirs, strict=True):
        verdict(f"{name}, {clock}", one / other, at_most=at_most)


def italy(folder: Path) -> None:
    """Italy's 20 regions on Europe's census grid, and the coastal zone from its elevation."""
    grids = real_data() / "grids"
    inputs = grids / "italy" / "regions.gpkg", grids / "europe" / "population_2021.tif"
    elevation = "--elevation", grids / "italy" / "elevation.tif"
    commands = {
        "job-exposure": ("-m", "ecumene", "job-exposure", *inputs, *elevation, "--out", "coast"),
        "zonal": ("-m", "ecumene", "zonal", *inputs, "--out", "sums.csv"),
        "exactextract": ("-c", PEER, *inputs),
    }
    ours, earlier = installed(ROOT, folder), installed(released(RELEASE_0_2), folder)
    first, first_earlier = (
        report_times(each, *commands["job-exposure"])[-1] for each in (ours, earlier)
    )
    print(f"the first job-exposure: {first}; that of 0.2.0: {first_earlier}")
    compare("first run over 0.2.0's", first, first_earlier, 0.5)
    turns = [[report_times(ours, *each)[-1] for each in commands.values()] for _ in range(TURNS)]
    least = {
        name: Seconds(*map(min, zip(*times, strict=True)))
        for name, *times in zip(commands, *turns, strict=True)
    }
    for name, seconds in least.items():
        print(f"{name}: {seconds}")
    compare("zonal over exactextract", least["zonal"], least["exactextract"], 1.5)
    compare("job-exposure over exactextract", least["job-exposure"], least["exactextract"], 2.5)


def demo(folder: Path) -> None:
    """The reports of the three jobs, with which the demo starts, and the whole demo of 0.2.0."""
    earlier = report_times(installed(released(RELEASE_0_2), folder), "-m", "ecumene", "demo")[-1]
    print(f"the demo of 0.2.0: {earlier}")
    ours = report_times(installed(ROOT, folder), "-m", "ecumene", "demo", "--kinds", "jobs")
    for number, seconds in enumerate(ours[:-1], start=1):
        print(f"report {number}: {seconds}")
    compare("the three jobs over the demo of 0.2.0", ours[JOBS - 1], earlier, 0.25)


def reruns(folder: Path) -> None:
    """Each study of the demo in full, with its kernels compiled, and again with a new title."""
    ours, samples = installed(ROOT, folder), folder / "demo"
    whole = report_times(ours, "-m", "ecumene", "demo", "--out", samples)[-1]
    print(f"the whole demo: {whole}")
    for study in sorted(samples.glob("*.toml")):
        full = report_times(ours, "-m", "ecumene", "run", study, "--fresh")[-1]
        study.write_text(study.read_text("utf-8").replace('title = "', 'title = "New: '), "utf-8")
        again = report_times(ours, "-m", "ecumene", "run", study)[-1]
        print(f"{study.stem}: in full {full}; with a new title {again}")
        compare("  rerun over full run", again, full, 0.1)


def main() -> None:
    parts = {"italy": italy, "demo": demo, "reruns": reruns}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
