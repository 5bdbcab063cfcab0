"""Run seeded Markov chains side by side, on threads or on a Dask cluster."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from econ.estimators.options import ChainRun
from geo.core import progress
from geo.core.parallel import checkpoint, run_tasks

Advance = Callable[[float], None]
Chain = Callable[[Any, np.random.Generator, Advance], Mapping[str, np.ndarray]]
Stepper = Callable[[int, bool], tuple[np.ndarray, np.ndarray, np.ndarray]]

_EFFECT_DRAWS = 1000
_FEWEST_EFFECT_DRAWS = 200
_EFFECT_NUMBERS = 25_000_000
_STEPS_A_REPORT = 10

_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None


def run_chains(chain: Chain, shared: Any, run: ChainRun, *, steps: float) -> dict[str, np.ndarray]:
    """Call `chain(shared, rng, advance)` once a chain, and stack each array that it returns.

    A chain calls `advance(n)` as it goes, with `steps` in all: that moves the progress bar, and
    is where Ctrl-C ends the chain. Each chain has its own stream from the seed and one BLAS thread,
    so the draws do not depend on the workers. For Dask, `chain` must be importable.
    """
    streams = np.random.SeedSequence(int(run.seed)).spawn(run.chains)
    results = []
    with progress.task("Sampling", run.chains * steps, show=run.progress) as advance:
        job = (chain, shared, advance if run.client is None else None)
        for result in run_tasks(_run_one, job, streams, workers=run.workers, client=run.client):
            results.append(result)
            if run.client is not None:
                advance(steps)
    return {name: np.stack([result[name] for result in results]) for name in results[0]}


@dataclass(frozen=True)
class Schedule:
    """Each chain discards `warmup` draws, keeps `draws`, and keeps effects every `stride`."""

    draws: int
    warmup: int
    stride: int

    @classmethod
    def of(cls, *, draws: int, warmup: int, chains: int, units: int) -> Schedule:
        """Keep about a thousand draws of the effects in all, or fewer of very many units."""
        kept = int(np.clip(_EFFECT_NUMBERS // units, _FEWEST_EFFECT_DRAWS, _EFFECT_DRAWS))
        return cls(draws, warmup, int(np.clip(draws * chains // kept, 1, draws)))

    def run(self, step: Stepper, advance: Advance) -> dict[str, np.ndarray]:
        """Run a sampler that draws effects as it goes.

        ``step(count, tuning)`` takes so many steps, and returns their trace and the last step's
        unit and group effects.
        """
        for done in range(0, self.warmup, _STEPS_A_REPORT):
            count = min(_STEPS_A_REPORT, self.warmup - done)
            step(count, True)
            advance(count)
        traces, units, groups = [], [], []
        done = 0
        while done < self.draws:
            to_keep = self.stride - done % self.stride
            count = min(_STEPS_A_REPORT, to_keep, self.draws - done)
            trace, unit_effects, group_effects = step(count, False)
            traces.append(trace)
            if count == to_keep:
                units.append(unit_effects.copy())
                groups.append(group_effects.copy())
            done += count
            advance(count)
        return {"trace": np.vstack(traces), "units": np.array(units), "groups": np.array(groups)}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, which fixes the order of its sums. Any thread may enter."""
    global _blas_users, _blas_limit
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit = threadpool_limits(1, user_api="blas")
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.restore_original_limits()


def _run_one(
    job: tuple[Chain, Any, Advance | None], stream: np.random.SeedSequence
) -> Mapping[str, np.ndarray]:
    chain, shared, report = job

    def advance(steps: float) -> None:
        checkpoint()
        if report is not None:
            report(steps)

    with one_blas_thread():
        return chain(shared, np.random.default_rng(stream), advance)
