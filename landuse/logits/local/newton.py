"""The compiled weighted logit of one neighbourhood after another.

A neighbourhood is copied into arrays with a row for each term, so that every inner loop runs over
contiguous samples. Each site starts from the last one's coefficients and Cholesky factor, and forms
a Hessian of its own only when those stop converging quickly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from geo.core.compiled import kernel
from landuse.logits.compiled import FAST, INNER, cholesky, cholesky_solve, softmax_columns
from landuse.logits.local.kernels import Candidates, weigh

# A neighbourhood whose likelihood has no maximum is fitted again with this shrinkage.
RESCUE = 1.0
_MAX_STEPS = 80
_LONGEST_STEP = 2.0  # in any one standardised coefficient
_SETTLED_STEP = 0.05  # likewise
# A step is halved if the slope along it falls below minus this share of its slope at the start.
_OVERSHOOT = 0.3
# A borrowed factor serves while each step leaves less than this share of Newton's decrement.
_QUICK = 0.03
# `work` has a row for each term, then for each equation's outcomes, then for its offsets. These
# count on from there: the weights, two spare rows, and each equation's probabilities.
_WEIGHTS, _SPARE, _OTHER, _SHARES = range(4)


class Problem(NamedTuple):
    """What every site shares. `packed` holds each sample's terms, outcomes and offsets.

    `shape` is the kernel's position in `KERNELS`, and `tolerance` is for Newton's decrement.
    Samples whose group is a site's `left_out` weigh `left_out_weight` times the mean weight.
    """

    packed: np.ndarray
    chosen: np.ndarray
    groups: np.ndarray
    shape: int
    centre: np.ndarray
    ridge: np.ndarray
    shrinkage: float
    left_out_weight: float
    tolerance: float


class Solved(NamedTuple):
    """The fits at a group of sites. The three matrices have no rows if errors are not wanted.

    `own_information` is the mean information of the samples that lie on the site. `shrinkage` is
    the one that was used. `present` has a bit for each class nearby, the base first.
    """

    coefficients: np.ndarray
    hessian: np.ndarray
    score_variance: np.ndarray
    own_information: np.ndarray
    shrinkage: np.ndarray
    present: np.ndarray


class Scratch(NamedTuple):
    """Working space. `work` has a column for each neighbour, whose row number is in `near`.

    The penalty on a coefficient has the slope ``target - precision * beta``.
    """

    work: np.ndarray
    near: np.ndarray
    hessian: np.ndarray
    factor: np.ndarray
    beta: np.ndarray
    target: np.ndarray
    precision: np.ndarray
    gradient: np.ndarray
    step: np.ndarray


def solve_sites(problem: Problem, around: Candidates, left_out: np.ndarray, errors: bool) -> Solved:
    """Fit the sites that `around` describes, with flat coefficients."""
    sites, size, columns = len(left_out), len(problem.centre), problem.packed.shape[1]
    matrices = (sites if errors else 0, size, size)
    solved = Solved(
        coefficients=np.empty((sites, size)),
        hessian=np.empty(matrices),
        score_variance=np.empty(matrices),
        own_information=np.empty(matrices),
        shrinkage=np.empty(sites),
        present=np.empty(sites, np.int64),
    )
    most_neighbours = int((around.distances <= around.limits[:, None]).sum(axis=1).max())
    # A cache line holds 8 numbers. An odd number of lines keeps rows from evicting one another.
    room = most_neighbours // 16 * 16 + 24
    equations = size // len(problem.ridge)
    work = np.zeros((columns + _SHARES + equations, room))
    squares, vectors = np.empty((2, size, size)), np.empty((5, size))
    scratch = Scratch(work, np.empty(room, np.int64), *squares, *vectors)
    _fit_each(problem, around, left_out, scratch, solved)
    return solved


@kernel(**FAST)
def _fit_each(
    problem: Problem, around: Candidates, left_out: np.ndarray, scratch: Scratch, solved: Solved
) -> None:
    packed, centre, ridge = problem.packed, problem.centre, problem.ridge
    work, near, beta, precision = scratch.work, scratch.near, scratch.beta, scratch.precision
    size, columns, errors = len(centre), packed.shape[1], len(solved.hessian) > 0
    equations = size // len(ridge)
    weights = work[columns + _WEIGHTS]
    # Whether `beta` and the factor hold a converged fit, from which the next site can start.
    warm: bool = np.bool_(False)  # type: ignore[assignment]  # a literal would compile twice
    for site in range(len(left_out)):
        count, own = weigh(around, site, problem.shape, near, weights)
        mean_weight, present = 0.0, 0
        for m in range(count):
            mean_weight += weights[m] / len(packed)
            present |= 1 << problem.chosen[near[m]]
        solved.present[site] = present
        for m in range(count):
            if problem.groups[near[m]] == left_out[site]:
                weights[m] = problem.left_out_weight * mean_weight
        for a in range(columns):
            for m in range(count):
                work[a, m] = packed[np.uint64(near[m]), a]  # unsigned: no test for negatives
        # Start from the last site's fit, then from the global one, and then shrink harder.
        for attempt in range(3):
            strength = problem.shrinkage if attempt < 2 else max(problem.shrinkage, RESCUE)
            solved.shrinkage[site] = strength
            for a in range(size):
                precision[a] = strength + mean_weight * ridge[a % len(ridge)]
                scratch.target[a] = strength * centre[a]
                beta[a] = beta[a] if warm else centre[a]
            warm = _maximise(scratch, count, equations, warm, problem.tolerance)
            # A borrowed factor would hide a term that this neighbourhood leaves undetermined.
            if warm and (errors or strength < RESCUE):
                warm = _factor(scratch, count, equations)
            if warm:
                break
        # A site with no maximum even then gets the global fit, and a unit Hessian.
        for a in range(size):
            solved.coefficients[site, a] = beta[a] if warm else centre[a]
        if errors:
            _information(work, count, equations, 1.0, solved.score_variance[site])
            _information(work, own, equations, 0.0, solved.own_information[site])
            for a in range(size):
                for b in range(size):
                    solved.hessian[site, a, b] = scratch.hessian[a, b] if warm else 1.0 * (a == b)
                    solved.own_information[site, a, b] /= max(own, 1)
                solved.score_variance[site, a, a] += precision[a]


@kernel(**INNER)
def _factor(scratch: Scratch, count: int, equations: int) -> bool:
    """Form the Hessian and its Cholesky factor. False if it has none."""
    _information(scratch.work, count, equations, 0.0, scratch.hessian)
    for a in range(len(scratch.precision)):
        scratch.hessian[a, a] += scratch.precision[a]
    return cholesky(scratch.hessian, scratch.factor, len(scratch.precision))


@kernel(**INNER)
def _maximise(
    scratch: Scratch, count: int, equations: int, factored: bool, tolerance: float
) -> bool:
    """Climb from `scratch.beta` until Newton's decrement is under `tolerance`.

    `factored` says whether `scratch.factor` may be borrowed. False means that there is no maximum.
    """
    beta, gradient, step = scratch.beta, scratch.gradient, scratch.step
    size = len(beta)
    start_slope, last_decrement = 0.0, np.inf  # both are of the step before
    for a in range(size):
        step[a] = 0.0
    for _ in range(_MAX_STEPS):
        _score(scratch.work, count, equations, beta, gradient)
        slope = 0.0
        for a in range(size):
            gradient[a] += scratch.target[a] - scratch.precision[a] * beta[a]
            slope += gradient[a] * step[a]
        if slope < -_OVERSHOOT * start_slope:
            # The step went well past the top, which shows in the slope without any logarithm.
            for a in range(size):
                step[a] /= 2
                beta[a] -= step[a]
            start_slope, factored = start_slope / 2, False
            continue
        decrement = largest = 0.0
        for _ in range(2):  # with the factor at hand and, if that is too stale, a fresh one
            fresh = not factored
            if fresh and not _factor(scratch, count, equations):
                return False
            for a in range(size):
                step[a] = gradient[a]
            cholesky_solve(scratch.factor, step, size)
            decrement = largest = 0.0
            for a in range(size):
                decrement += gradient[a] * step[a]
                largest = max(largest, abs(step[a]))
            factored = fresh or decrement < _QUICK * last_decrement
            if factored:
                break
        length = min(1.0, _LONGEST_STEP / largest)
        for a in range(size):
            step[a] *= length
            beta[a] += step[a]
        # Under separation the decrement vanishes too, but the steps do not.
        if decrement < tolerance and largest < _SETTLED_STEP:
            return True
        start_slope, last_decrement = length * decrement, decrement
    return False


@kernel(**INNER)
def _score(
    work: np.ndarray, count: int, equations: int, beta: np.ndarray, gradient: np.ndarray
) -> None:
    """The weighted score, leaving the probabilities in `work`."""
    width = len(beta) // equations
    top = width + 2 * equations
    weights, spare, other = work[top + _WEIGHTS], work[top + _SPARE], work[top + _OTHER]
    shares = work[top + _SHARES : top + _SHARES + equations]
    for j in range(equations):
        utility, offset = shares[j], work[width + equations + j]
        for m in range(count):
            utility[m] = offset[m]
        for a in range(0, width, 2):  # two terms in each pass halve the stores
            first, second = work[a], work[a + 1]
            one = beta[j * width + a]
            two = beta[j * width + a + 1] if a + 1 < width else 0.0
            for m in range(count):
                utility[m] += one * first[m] + two * second[m]
    softmax_columns(shares, count, spare, other)
    for j in range(equations):
        outcome, share = work[width + j], shares[j]
        for m in range(count):
            spare[m] = weights[m] * (outcome[m] - share[m])
        for a in range(width):
            term, total = work[a], 0.0
            for m in range(count):
                total += term[m] * spare[m]
            gradient[j * width + a] = total


@kernel(**INNER)
def _information(
    work: np.ndarray, count: int, equations: int, squared: float, out: np.ndarray
) -> None:
    """The sum of w (w^2 if `squared` is 1) times kron(diag(p) - p p', x x'), in tiles of 2 by 4.

    A tile may read past the last term, into rows of `work` that exist; those sums are dropped.
    """
    width = len(out) // equations
    top = width + 2 * equations
    weights, spare = work[top + _WEIGHTS], work[top + _SPARE]
    for j in range(equations):
        for k in range(j + 1):
            same, one, two = 1.0 * (j == k), work[top + _SHARES + j], work[top + _SHARES + k]
            for m in range(count):
                spare[m] = weights[m] * one[m] * (same - two[m])
                spare[m] *= 1 + squared * (weights[m] - 1)
            for a in range(0, width, 2):
                for b in range(0, a + 2, 4):
                    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
                    u, v = work[a], work[a + 1]
                    x0, x1, x2, x3 = work[b], work[b + 1], work[b + 2], work[b + 3]
                    for m in range(count):
                        first, second = spare[m] * u[m], spare[m] * v[m]
                        s0 += first * x0[m]
                        s1 += first * x1[m]
                        s2 += first * x2[m]
                        s3 += first * x3[m]
                        s4 += second * x0[m]
                        s5 += second * x1[m]
                        s6 += second * x2[m]
                        s7 += second * x3[m]
                    sums = (s0, s1, s2, s3, s4, s5, s6, s7)
                    for place in range(8):  # each block is symmetric, and so is the whole
                        r, c = a + place // 4, b + place % 4
                        if c <= r < width:
                            out[j * width + r, k * width + c] = sums[place]
                            out[j * width + c, k * width + r] = sums[place]
                            out[k * width + r, j * width + c] = sums[place]
                            out[k * width + c, j * width + r] = sums[place]
