"""Fit a weighted logit at each of many sites, on threads or a cluster."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geo.core.options import Parallel
from geo.core.parallel import checkpoint, run_tasks
from landuse.logits.local.kernels import KERNELS, Kernel, Neighbourhoods
from landuse.logits.local.newton import Problem, Solved, solve_sites
from landuse.logits.multinomial import Estimate, by_cell, row_scores, shares_of, variances
from landuse.logits.places import distinct_rows
from landuse.logits.samples import Samples

_EXACT, _ROUGH = 1e-10, 1e-3  # Newton's decrement for estimates, and for scores in a search
_NO_GROUP = -1
_FOLDS_WITHOUT_PLACES = 10
# A small job has a task for each batch. In a larger one, tasks share out the cost of sending them.
_SMALL_JOB, _BATCHES_PER_TASK, _MOST_TASKS = 16, 4, 256


class Batch(NamedTuple):
    """Sites that lie together, the group that each leaves out, and the weight which that keeps."""

    sites: np.ndarray
    left_out: np.ndarray
    weight: float

    @classmethod
    def of_all_samples(cls, sites: np.ndarray) -> Batch:
        """Sites that leave nothing out."""
        return cls(sites, np.full(len(sites), _NO_GROUP), 0.0)


class Sandwich(NamedTuple):
    """The parts of each site's covariance, which is ``unscaled @ meat @ unscaled.T``.

    `bread` is the inverse Hessian, and `unscaled` is that matrix for the terms as given.
    """

    bread: np.ndarray
    unscaled: np.ndarray
    meat: np.ndarray

    def variances(self) -> np.ndarray:
        return np.einsum("sab,sab->sa", self.unscaled @ self.meat, self.unscaled)


@dataclass(frozen=True, eq=False)
class Correction:
    """What removes the bias of smoothing at any site. `landuse.logits.local.bias` estimates it.

    A site smooths the samples' `residuals`, and adds `gain` times the result to each coefficient.
    Its variances are multiplied by `inflation`, and raised by `allowance` for the bias that is
    left. Its leverage is multiplied by `leverage`.
    """

    residuals: np.ndarray
    gain: np.ndarray
    inflation: np.ndarray
    allowance: np.ndarray
    leverage: float


@dataclass(frozen=True, eq=False)
class Sites:
    """Local fits, a row for each site.

    `coefficients` are of standardised terms and `variances` of the terms as given. `leverage` is
    what a sample on the site adds to the effective number of parameters. `leaning` is the share
    of each coefficient that comes from the global fit.
    """

    coefficients: np.ndarray
    variances: np.ndarray
    leverage: np.ndarray
    leaning: np.ndarray

    def take(self, rows: np.ndarray) -> Sites:
        return Sites(*(values[rows] for values in vars(self).values()))

    @staticmethod
    def join(parts: list[Sites]) -> Sites:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Sites(*map(np.concatenate, columns))


@dataclass(frozen=True, eq=False)
class LocalLogit:
    """The problem that each site solves, with w its kernel weights:

        maximise  sum_m w_m log p(y_m | x_m) - shrinkage |beta - centre|^2 / 2

    A site also bears its share, sum(w) / n, of the global `ridge`, so that a flat kernel gives
    back the global fit. `outcomes` may be fractional. `centre` and `ridge` may end with a local
    delta, after the terms.
    """

    data: Samples
    kernel: Kernel
    centre: np.ndarray
    ridge: np.ndarray
    shrinkage: float
    outcomes: np.ndarray
    offsets: np.ndarray
    centre_covariance: np.ndarray | None = field(default=None, kw_only=True)
    clustered: bool = field(default=False, kw_only=True)
    correction: Correction | None = field(default=None, kw_only=True)

    @cached_property
    def scores(self) -> np.ndarray:
        """The scores that a `correction` smooths."""
        assert self.correction is not None
        return self.less_ridge(row_scores(self.data.terms, self.correction.residuals))

    def less_ridge(self, scores: np.ndarray) -> np.ndarray:
        """The samples' scores less their share of the ridge's pull, which is no smoothing bias."""
        return scores - (self.ridge * self.centre)[:, : self.data.n_terms].ravel() / len(self.data)

    def linearised(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's slope and curvature in its utilities, given its own coefficients."""
        shares = shares_of(local_utilities(self.data.terms, coefficients) + self.offsets)
        return self.outcomes - shares, variances(shares)

    def of_terms(self, matrices: np.ndarray) -> np.ndarray:
        """Matrices over all the parameters, without the rows and columns of any local delta."""
        kept = np.arange(self.centre.size).reshape(self.centre.shape)[:, : self.data.n_terms]
        return matrices[:, kept.reshape(-1, 1), kept.ravel()]

    @cached_property
    def groups(self) -> np.ndarray:
        """What is left out together: a cell at all its dates or, in TWLM, a tenth of the cells."""
        return self.data.cells if self.data.has_places else self.data.cells % _FOLDS_WITHOUT_PLACES

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self.data.points, self.kernel)

    @cached_property
    def _packed(self) -> np.ndarray:
        return np.ascontiguousarray(np.hstack([self.data.terms, self.outcomes, self.offsets]))

    def fit(self, points: np.ndarray, where: Parallel, *, label: str | None = None) -> Sites:
        """The fits at `points`. Those that the kernel cannot tell apart are fitted once."""
        sites, position = distinct_rows(self.kernel.seen(points))
        return self._each(_fit_task, Batch.of_all_samples(sites), where, label).take(position)

    def left_out(self, rows: np.ndarray, where: Parallel, *, weight: float = 0.0) -> np.ndarray:
        """The coefficients at each of these samples when its own group is left out.

        With `weight` 1 the group keeps the mean weight, which is the say that it has globally.
        """
        points = self.kernel.seen(self.data.points[rows])
        keys, position = distinct_rows(np.column_stack([points, self.groups[rows]]))
        whole = Batch(sites=keys[:, :-1], left_out=keys[:, -1].astype(np.int64), weight=weight)
        return self._each(_left_out_task, whole, where).coefficients[position]

    def solve(self, sites: np.ndarray) -> Solved:
        """The fits at a group of sites that lie together."""
        return self._newton(Batch.of_all_samples(sites), errors=True)

    def _newton(self, batch: Batch, *, errors: bool) -> Solved:
        problem = Problem(
            self._packed,
            self.data.chosen,
            self.groups,
            shape=KERNELS.index(self.kernel.shape),
            centre=self.centre.flatten(),
            ridge=self.ridge.copy(),
            shrinkage=self.shrinkage,
            left_out_weight=batch.weight,
            tolerance=_EXACT if errors else _ROUGH,
        )
        solved = solve_sites(
            problem, self.neighbourhoods.around(batch.sites), batch.left_out, errors
        )
        return solved._replace(coefficients=solved.coefficients.reshape(-1, *self.centre.shape))

    def _each(
        self, task: Callable, whole: Batch, where: Parallel, label: str | None = None
    ) -> Sites:
        """Run `task` on small batches of the sites, and put the results back in their order."""
        batches = self.neighbourhoods.batches(whole.sites)
        work = [Batch(whole.sites[rows], whole.left_out[rows], whole.weight) for rows in batches]
        step = max(_BATCHES_PER_TASK, len(work) // _MOST_TASKS) if len(work) > _SMALL_JOB else 1
        items = [work[start : start + step] for start in range(0, len(work), step)]
        parts = run_tasks(
            task, self, items, label=label, workers=where.workers, client=where.client
        )
        return Sites.join(list(parts)).take(np.argsort(np.concatenate(batches)))


def plain_problem(data: Samples, start: Estimate, shrinkage: float, kernel: Kernel) -> LocalLogit:
    """The local logit of these samples, shrunk towards the global fit `start`."""
    return LocalLogit(
        data,
        kernel,
        start.coefficients,
        start.ridge,
        shrinkage,
        data.outcomes,
        data.offsets,
        centre_covariance=start.covariance,
        clustered=start.clustered,
    )


def local_utilities(terms: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    return np.einsum("nt,njt->nj", terms, coefficients)


def _fit_task(problem: LocalLogit, batches: list[Batch]) -> Sites:
    return Sites.join([_with_errors(problem, batch.sites) for batch in batches])


def _left_out_task(problem: LocalLogit, batches: list[Batch]) -> Sites:
    found = np.concatenate([problem._newton(each, errors=False).coefficients for each in batches])
    checkpoint()
    unused = np.zeros(len(found))
    return Sites(found, unused, unused, unused)


def sandwich(problem: LocalLogit, solved: Solved) -> Sandwich:
    """The sandwich covariance of each site.

    Shrinkage counts as a prior, so no data means no certainty. As far as a site leans on the
    global fit, it inherits that fit's error.
    """
    equations, width = problem.centre.shape
    scaling = np.eye(width)
    scaling[: problem.data.n_terms, : problem.data.n_terms] = problem.data.encoding.standardiser
    bread, meat = np.linalg.inv(solved.hessian), solved.score_variance
    if problem.centre_covariance is not None:
        meat = meat + solved.shrinkage[:, None, None] ** 2 * problem.centre_covariance
    return Sandwich(bread, np.kron(np.eye(equations), scaling) @ bread, meat)


def _with_errors(problem: LocalLogit, sites: np.ndarray) -> Sites:
    """The fits with their sandwich variances, and with any correction of their bias."""
    checkpoint()
    solved = problem.solve(sites)
    coefficients, correction = solved.coefficients, problem.correction
    equations, width = problem.data.shape
    parts = sandwich(problem, solved)
    variance = parts.variances()
    if problem.clustered:  # a clustered error is used only where it is the larger
        plain = parts._replace(meat=solved.score_variance).variances()
        variance += (_clustered(problem, sites, solved, parts.unscaled) - plain).clip(min=0)
    variance = variance.reshape(coefficients.shape)
    leverage = np.einsum("sab,sab->s", parts.bread, solved.own_information)
    leaning = np.linalg.diagonal(parts.bread) * solved.shrinkage[:, None]
    leaning = leaning.reshape(coefficients.shape)
    # A class that is absent nearby, or compared with an absent base, would have no estimate alone.
    is_present = (solved.present[:, None] >> np.arange(equations + 1)) & 1
    least = np.where(is_present[:, 1:] & is_present[:, :1], 0.0, 0.5)
    leaning = leaning[:, :, :width].clip(least[:, :, None], 1)
    if correction is not None:
        sums = problem.neighbourhoods.matrix(sites) @ problem.scores
        steps = np.linalg.solve(problem.of_terms(solved.hessian), sums[:, :, None])
        coefficients[:, :, :width] += correction.gain * steps.reshape(-1, equations, width)
        variance[:, :, :width] *= correction.inflation
        variance[:, :, :width] += correction.allowance
        leverage *= correction.leverage
    return Sites(coefficients, variance, leverage, leaning)


def _clustered(
    problem: LocalLogit, sites: np.ndarray, solved: Solved, bread: np.ndarray
) -> np.ndarray:
    """Variances with the scores summed by cell. With few cells nearby they run too small."""
    data = problem.data
    variance = solved.shrinkage[:, None] * (bread**2).sum(axis=2)  # the prior's part
    for site, (rows, weights) in enumerate(problem.neighbourhoods.weighted(sites)):
        if len(rows):
            terms = data.terms[rows]
            utilities = terms @ solved.coefficients[site].T + problem.offsets[rows]
            shares = shares_of(utilities)
            scores = row_scores(terms, weights[:, None] * (problem.outcomes[rows] - shares))
            influence = by_cell(scores, data.cells[rows]) @ bread[site].T
            variance[site] += (influence**2).sum(axis=0)
    return variance
