"""Search for the bandwidth, tau and number of neighbours of a local model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geo.core import progress
from geo.core.errors import ConvergenceWarning, warn
from geo.core.options import Compute, Parallel
from landuse.logits.local.kernels import COMPACT, Kernel, Neighbourhoods
from landuse.logits.local.problem import LocalLogit, local_utilities
from landuse.logits.multinomial import log_probabilities
from landuse.logits.options import SpaceTimeSmoothing
from landuse.logits.samples import Samples

SITES = 2000  # the most samples on which a trial is scored
MAX_NEIGHBOURS = 5000
_FEW_DATES = 50
_SITES_FOR_RADIUS = 100
_LEAST_GAIN = 1e-7  # a smaller fall in the score is rounding
#: A value for each setting that is searched for.
Point = dict[str, float]


@dataclass(frozen=True)
class _Axis:
    """One searched setting: its bounds, where it starts, and the factor of its first steps."""

    low: float
    high: float
    start: float
    step: float

    def clip(self, value: float) -> float:
        # Rounded, so that a step there and back meets a trial that is already scored.
        return float(f"{min(max(value, self.low), self.high):.6g}")


def search_kernel(
    data: Samples,
    options: SpaceTimeSmoothing,
    problem_for: Callable[[Kernel], LocalLogit],
    compute: Compute,
) -> tuple[Kernel, pd.DataFrame]:
    """The best kernel by the options' criterion, and the table of every trial.

    A scan over the neighbours comes first, and then a compass search with ever shorter steps. The
    bandwidth is searched as a `width`, its ratio to the usual distance of the last neighbour,
    which makes the three directions nearly independent.
    """
    space = _Space(data, options, data.some_rows(SITES, compute.seed))
    scores: dict[Kernel, float] = {}
    point = {name: axis.clip(axis.start) for name, axis in space.axes.items()}
    with progress.task("Searching for the kernel", show=bool(point)) as advance:

        def score(trial: Point) -> float:
            kernel = space.kernel(trial)
            if kernel not in scores:
                scores[kernel] = _score(problem_for(kernel), space.rows, options.criterion, compute)
                advance()
            return scores[kernel]

        if "neighbours" in point:
            axis = space.axes["neighbours"]
            counts = np.geomspace(axis.low, axis.high, 9)[1::2]  # the middles of four bands
            point = min(({**point, "neighbours": axis.clip(n)} for n in counts), key=score)
        for power in (1, 1, 0.5, 0.25):
            for name, axis in space.axes.items():
                point = _walk(point, name, axis, axis.step**power, score)
    _warn_of_bounds(space, point)
    trials = pd.DataFrame(
        [(k.bandwidth or np.nan, k.tau, k.neighbours, value) for k, value in scores.items()],
        columns=["bandwidth", "tau", "neighbours", options.criterion],
    )
    if options.criterion == "pcp":
        trials["pcp"] *= -1  # the search minimises
    return space.kernel(point), trials


class _Space:
    """The settings that are free, and the kernel that any values of them make."""

    def __init__(self, data: Samples, options: SpaceTimeSmoothing, rows: np.ndarray) -> None:
        self.data, self.options, self.rows = data, options, rows
        self.axes: dict[str, _Axis] = {}
        self._radii: dict[tuple[float, int], float] = {}
        compact = options.kernel in COMPACT
        by_date = not data.has_places and len(data.dates) <= _FEW_DATES
        n_coefficients = data.n_equations * data.n_terms
        self.fewest = min(max(30, 2 * n_coefficients), len(data))
        if options.tau is None:
            self.axes["tau"] = _Axis(low=1e-3, high=100, start=0.1, step=5)
        # With a fixed compact kernel, or a handful of dates, the bandwidth alone does the work.
        needless = options.bandwidth is not None if compact else by_date
        if options.neighbours is None and not needless:
            most = len(data) if by_date else min(len(data), max(MAX_NEIGHBOURS, 4 * self.fewest))
            self.axes["neighbours"] = _Axis(low=self.fewest, high=most, start=most, step=1.8)
        if options.bandwidth is None and not compact:
            # At the usual width, the last neighbour weighs 0.06 under either kernel.
            usual = 0.6 if options.kernel == "gaussian" else 0.35
            # Below half the usual width the far neighbours weigh nothing, and fewer would do.
            least = usual / 2 if "neighbours" in self.axes else self._narrowest(by_date)
            self.axes["width"] = _Axis(low=least, high=4, start=usual, step=1.6)

    def kernel(self, point: Point) -> Kernel:
        tau = point.get("tau", self.options.tau or 0.0)
        if "tau" in point and tau <= self.axes["tau"].low:
            tau = 0.0  # steps by factors never reach zero, so the lower bound stands for it
        count = round(point.get("neighbours", self.options.neighbours or len(self.data)))
        bandwidth = self.options.bandwidth
        if "width" in point:
            bandwidth = float(f"{point['width'] * self._radius(tau, count):.4g}")
        return Kernel(self.options.kernel, bandwidth, tau, count)

    def _radius(self, tau: float, count: int) -> float:
        """The median distance to the last of `count` neighbours."""
        if (tau, count) not in self._radii:
            around = Neighbourhoods(self.data.points, Kernel("gaussian", None, tau, count))
            radii = around.radius(self.data.points[self.rows[:_SITES_FOR_RADIUS]])
            self._radii[tau, count] = max(float(np.median(radii)), 1e-3)
        return self._radii[tau, count]

    def _narrowest(self, by_date: bool) -> float:
        """The least width that is tried when the number of neighbours is fixed."""
        tau = self.options.tau or 0.0
        if by_date:
            bandwidth = np.diff(self.data.dates).min() / 3  # each date is then fitted alone
        else:
            bandwidth = self._radius(tau, self.fewest) / 2
        return min(bandwidth / self._radius(tau, self.options.neighbours or len(self.data)), 0.3)


def _walk(
    point: Point, name: str, axis: _Axis, factor: float, score: Callable[[Point], float]
) -> Point:
    """Step along one axis, down or else up, for as long as the score improves."""
    for step in (1 / factor, factor):
        start = point
        while True:
            trial = {**point, name: axis.clip(point[name] * step)}
            if not score(trial) < score(point) - _LEAST_GAIN:
                break
            point = trial
        if point is not start:
            break
    return point


def _score(problem: LocalLogit, rows: np.ndarray, criterion: str, where: Parallel) -> float:
    """The criterion at the samples in `rows`. Lower is better."""
    data = problem.data
    if criterion == "aicc":
        sites = replace(problem, clustered=False).fit(data.points[rows], where)
        coefficients = sites.coefficients
    else:
        coefficients = problem.left_out(rows, where)
    logs = log_probabilities(
        local_utilities(data.terms[rows], coefficients) + problem.offsets[rows]
    )
    if criterion == "pcp":
        return -float((logs.argmax(axis=1) == data.chosen[rows]).mean())
    loss = -float(logs[np.arange(len(rows)), data.chosen[rows]].mean())
    if criterion == "log_loss":
        return loss
    k = float(sites.leverage.mean()) * len(data)  # AICc's effective number of parameters
    freedom = len(data) * data.n_equations - k - 1
    return 2 * (len(data) * loss + k + k * (k + 1) / freedom) if freedom > 0 else np.inf


def _warn_of_bounds(space: _Space, point: Point) -> None:
    low = {name for name, axis in space.axes.items() if point[name] <= axis.clip(axis.low)}
    high = {name for name, axis in space.axes.items() if point[name] >= axis.clip(axis.high)}
    kernel = space.kernel(point)
    has_all = kernel.neighbours >= len(space.data)

    noise = "the fit may be following noise, so check it on held-out blocks"
    bounds = []
    if "neighbours" in low:
        bounds.append(f"the fewest neighbours, {kernel.neighbours}: {noise}")
    if "width" in low and "neighbours" not in point:
        bounds.append(f"the narrowest bandwidth: {noise}")
    if "neighbours" in high and not has_all:
        bounds.append(
            f"the most neighbours, {kernel.neighbours:,}: give more by hand, or try a global model"
        )
    if bounds:
        warn(f"The search ended on a bound, at {'; and at '.join(bounds)}.", ConvergenceWarning)

    # Nothing lies beyond these limits, so to reach one is an answer and not a failure.
    limits = []
    if has_all and ("width" if "width" in point else "neighbours") in high:
        limits.append(
            "the widest kernel: the coefficients hardly vary, so a global model may do as well"
        )
    if "tau" in low:
        limits.append("tau = 0: the coefficients do not seem to vary in time")
    if "tau" in high:
        limits.append("the largest tau: each date is fitted apart from the others")
    if limits:
        warn(f"The search ended at {'; and at '.join(limits)}.")
