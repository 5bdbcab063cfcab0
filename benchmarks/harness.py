"""What the benchmarks share: timing, peak memory, the real data and the printed verdicts."""

from __future__ import annotations

import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "163d1fe"
RELEASE_0_2 = "6f94535"


def real_data() -> Path:
    """The folder of real data sets. The benchmark ends with a message if it is absent."""
    folder = Path(os.environ.get("ECUMENE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        sys.exit("This benchmark needs the real data sets. Set ECUMENE_DATA to their folder.")
    return folder


def released(commit: str = RELEASE) -> Path:
    """A folder with the source of a release, taken from git and kept between runs."""
    folder = Path(tempfile.gettempdir()) / f"ecumene-{commit}"
    if not folder.is_dir():
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
        subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder, check=True)
    return folder


def run_python(*arguments: str | Path, source: Path = ROOT, cwd: Path | None = None) -> str:
    """What a new Python prints when it imports Ecumene from `source`, such as `released()`."""
    return subprocess.run(
        [sys.executable, "-P", *arguments],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(source)},
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout


def timed(job: Callable[[], Any], *, repeats: int = 1) -> tuple[float, Any]:
    """The shortest wall time of `job` in seconds, and its result."""
    best, result = float("inf"), None
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_fresh_process(job: Callable[..., Any], *arguments: Any) -> tuple[float, float, Any]:
    """Seconds, peak resident gigabytes and result of an importable function in a new process."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, job, arguments).result()


def verdict(
    name: str, value: float, *, at_least: float | None = None, at_most: float | None = None
) -> bool:
    """Print a figure beside its target, and return whether it is met."""
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    bounds = [f">= {at_least:g}"] if at_least is not None else []
    bounds += [f"<= {at_most:g}"] if at_most is not None else []
    target = f"  (target {' and '.join(bounds)}: {'met' if met else 'MISSED'})" if bounds else ""
    print(f"{name}: {value:.4g}{target}", flush=True)
    return met


def _measured(job: Callable[..., Any], arguments: tuple) -> tuple[float, float, Any]:
    seconds, result = timed(lambda: job(*arguments))
    # getrusage would report the parent's peak if that was higher when this process started.
    peak_kb = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    return seconds, int(peak_kb) * 1024 / 1e9, result
