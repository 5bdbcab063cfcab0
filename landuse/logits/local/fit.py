"""The result of a model whose coefficients vary in space or time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing, strict_bools, warn
from geo.core.memory import require_memory
from geo.core.options import Parallel
from geo.core.parallel import connected
from geo.tables import TableLike
from landuse.logits.fit import LogitFit, Setting, Test, critical_value
from landuse.logits.local.bias import estimate_correction
from landuse.logits.local.kernels import Kernel
from landuse.logits.local.lattice import Lattice
from landuse.logits.local.problem import (
    Correction,
    LocalLogit,
    Sites,
    local_utilities,
    plain_problem,
    sandwich,
)
from landuse.logits.local.variation import variation_test
from landuse.logits.multinomial import loglik
from landuse.logits.samples import Samples

if TYPE_CHECKING:
    from distributed import Client

#: A coefficient is flagged if more than this share of it comes from the global fit.
FLAG_LEVEL = 0.45
#: A t-value beyond this is significant at 5%.
CRITICAL_T = 1.96
# Shares of the samples: a flag that nearly all have, and the fewest that a warning mentions.
_NEARLY_ALL, _REPORTED = 0.9, 0.01


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Local coefficients: a row for each place, and a column for each class and term.

    Attributes
    ----------
    params, std_errors : pandas.DataFrame
        The estimates and their standard errors.
    flagged : pandas.Series
        As for the fit: the places that lean more than most samples do.
    leaning : pandas.DataFrame
        The share of each estimate that comes from the global fit.
    """

    params: pd.DataFrame
    std_errors: pd.DataFrame
    flagged: pd.Series
    leaning: pd.DataFrame

    @property
    def t_values(self) -> pd.DataFrame:
        """Each estimate over its standard error."""
        return self.params / self.std_errors


@dataclass(frozen=True, eq=False)
class Local:
    """What is saved of the local fits: their problem, their results at the samples, the search.

    `kernel`, `sites` and `correction` hold the fields of a `Kernel`, `Sites` and `Correction`.
    """

    kernel: dict[str, Any]
    shrinkage: float
    centre: np.ndarray
    ridge: np.ndarray
    outcomes: np.ndarray
    offsets: np.ndarray
    sites: dict[str, np.ndarray]
    trials: pd.DataFrame
    loglik: float
    effective_params: float
    centre_covariance: np.ndarray | None = None
    bias_correction: bool = False
    correction: dict[str, Any] | None = None

    @property
    def fitted_kernel(self) -> Kernel:
        return Kernel(**self.kernel)

    @property
    def corrected_by(self) -> Correction | None:
        return Correction(**self.correction) if self.correction else None

    @classmethod
    def fit(
        cls, problem: LocalLogit, trials: pd.DataFrame, where: Parallel, bias_correction: bool
    ) -> Local:
        data = problem.data
        correction = estimate_correction(problem, where) if bias_correction else None
        problem = replace(problem, correction=correction)
        sites = problem.fit(data.points, where, label="Fitting at each sample")
        utilities = local_utilities(data.terms, sites.coefficients[:, :, : data.n_terms])
        return cls(
            kernel=dict(vars(problem.kernel)),
            shrinkage=problem.shrinkage,
            centre=problem.centre,
            ridge=problem.ridge,
            outcomes=problem.outcomes,
            offsets=problem.offsets,
            sites=vars(sites),
            trials=trials,
            loglik=loglik(utilities + problem.offsets, data.chosen),
            effective_params=float(sites.leverage.sum()),
            centre_covariance=problem.centre_covariance,
            bias_correction=bias_correction,
            correction=vars(correction) if correction else None,
        )

    def problem(self, data: Samples) -> LocalLogit:
        """The plain local logit, without any delta that was fitted beside the coefficients."""
        centre, ridge = self.centre[:, : data.n_terms], self.ridge[: data.n_terms]
        kernel = self.fitted_kernel
        return LocalLogit(data, kernel, centre, ridge, self.shrinkage, self.outcomes, self.offsets)


@strict_bools
@dataclass(frozen=True, eq=False, repr=False)
class LocalFit(LogitFit):
    """A fitted GTWLM, GWLM or TWLM."""

    _local: Local

    is_local: ClassVar[bool] = True
    _kind: ClassVar[str] = "local logit"
    _effects_shown: ClassVar[str] = "median and middle 90% of the local estimates"

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients: a row for each sample, a column for each class and term."""
        return self._at_samples().params

    @property
    def std_errors(self) -> pd.DataFrame:
        """The sandwich standard errors with any allowance for bias, laid out like `params`."""
        return self._at_samples().std_errors

    @property
    def cov(self) -> pd.DataFrame:
        """Each sample's covariance matrix, with rows by sample, class and term. It is large."""
        problem, errors = self._problem(), self.std_errors
        size = errors.shape[1]
        job = f"The covariances of {size:,} coefficients at {self.nobs:,} samples"
        require_memory(24.0 * self.nobs * size**2, job=job, instead="Use std_errors.")
        blocks = np.empty((self.nobs, size, size))
        for batch in problem.neighbourhoods.batches(self._data.points):
            _, unscaled, meat = sandwich(problem, problem.solve(self._data.points[batch]))
            blocks[batch] = problem.of_terms(unscaled @ meat @ unscaled.mT)
        # The sandwich gives the correlations; the errors also allow for bias and clusters.
        scale = errors.to_numpy() / np.sqrt(np.linalg.diagonal(blocks))
        blocks *= scale[:, :, None] * scale[:, None]
        return pd.DataFrame(blocks.reshape(-1, size), self._stacked(errors).index, errors.columns)

    @property
    def leaning(self) -> pd.DataFrame:
        """The share of each local coefficient that comes from the global fit, like `params`.

        It is 0 where the neighbours decide alone, and at least 0.5 where they lack the class.
        """
        return self._at_samples().leaning

    @property
    def flagged_terms(self) -> pd.DataFrame:
        """Whether about half or more of each local coefficient comes from the global fit."""
        return self.leaning > FLAG_LEVEL

    @property
    def flagged(self) -> pd.Series:
        """The samples that lean on the global fit more than most do.

        They have a flagged term that is not flagged nearly everywhere, or else their neighbours
        have under half the usual say in their fit as a whole.
        """
        return self._at_samples().flagged

    @property
    def kernel(self) -> str:
        """The shape of the kernel."""
        return self._local.kernel["shape"]

    @property
    def bandwidth(self) -> float | None:
        """In standardised units; None if the kernel reaches zero at the last neighbour."""
        return self._local.kernel["bandwidth"]

    @property
    def tau(self) -> float:
        """The weight of time in the kernel's distance."""
        return self._local.kernel["tau"]

    @property
    def neighbours(self) -> int:
        """The number of samples in each local fit."""
        return self._local.kernel["neighbours"]

    @property
    def search(self) -> pd.DataFrame:
        """Each kernel that the search tried, with its score."""
        return self._local.trials.copy()

    @property
    def loglik(self) -> float:
        """The log-likelihood of the samples, each under its own coefficients."""
        return self._local.loglik

    @property
    def effective_params(self) -> float:
        """The trace of the smoother, plus any field's parameters."""
        return self._local.effective_params

    def coefficients_at(
        self,
        places: TableLike,
        *,
        exact: bool = False,
        workers: int | None = None,
        client: Client | str | None = None,
    ) -> Coefficients:
        """The coefficients and their standard errors at any places and dates.

        Parameters
        ----------
        places : table or path
            Coordinates and dates, in the columns that the samples have.
        exact : bool
            Whether to fit at every place. By default they are interpolated from a fine lattice of
            fits.
        workers : int, optional
            The number of threads; one for each core by default.
        client : dask.distributed.Client or str, optional
            A Dask client, or its scheduler's address, to work on in place of threads.

        Returns
        -------
        Coefficients
            Its ``params``, ``std_errors``, ``t_values`` and ``leaning`` have a row for each place.
        """
        index, points = self._points(places)
        with connected(client) as scheduler:
            find = self._lattice.exact if exact else self._lattice.at
            return self._labelled(find(points, Parallel(workers=workers, client=scheduler)), index)

    def coefficient_table(self) -> pd.DataFrame:
        """For each class and term: the global estimate, and the range of the local ones."""
        return self.summary_frame().reset_index()

    def summary_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The global estimate of each coefficient, and the range of the local ones.

        Parameters
        ----------
        level : float
            The coverage of the intervals by which ``share_significant`` is counted.

        Returns
        -------
        pandas.DataFrame
            A row for each class and term. The last columns sum up `leaning` and `flagged_terms`.
        """
        local = self._at_samples()
        table = {"global": self._global_params().unstack(), **_ranges(local.params)}
        table["share_significant"] = (local.t_values.abs() > critical_value(level)).mean()
        table["median_leaning"] = local.leaning.median()
        return pd.DataFrame(table | {"share_flagged": (local.leaning > FLAG_LEVEL).mean()})

    def t_table(self) -> pd.DataFrame:
        """The range of the absolute t-values over the samples, and the share above 1.96.

        Returns
        -------
        pandas.DataFrame
            A row for each class and term, and in GSTLM one for each class's local delta.
        """
        absolute = self._t_values().abs().rename_axis(columns=["class", "term"])
        table = {**_ranges(absolute), "share_significant": (absolute > CRITICAL_T).mean()}
        return pd.DataFrame(table).reset_index()

    def _effect_ranges(self) -> pd.DataFrame:
        ranges = self.params.quantile([0.05, 0.5, 0.95]).T
        return ranges.set_axis(["lower", "estimate", "upper"], axis=1)

    def _warn_of_leaning(self) -> Self:
        """Warn of the terms that lean, but not of those that separate: they had a warning."""
        for remark in self._leaning_remarks(self.separated):
            advice = "See `flagged_terms`; more neighbours or fewer terms would help."
            warn(f"{remark} {advice}")
        return self

    def _leaning_remarks(self, without: tuple[str, ...] = ()) -> list[str]:
        shares = self.flagged_terms.mean().sort_values(ascending=False, kind="stable")
        if shares.median() > _NEARLY_ALL:
            medians = self.leaning.T.groupby(level="term").mean().median(axis=1).sort_values()
            usual = listing((f"{term} {share:.0%}" for term, share in medians.items()), most=8)
            return [
                "Near most samples the kernel holds too few others to fit the terms, so each local "
                f"fit leans on the global one and only adjusts it. Its usual share is: {usual}."
            ]
        named = [
            f"{term} for class {label} ({share:.0%})"
            for (label, term), share in shares[shares >= _REPORTED].items()
            if term not in without
        ]
        remark = (
            "Near some samples the data say little of a term, so the local fit leans on the global "
            f"one. That holds for {len(named)} of {len(shares)} coefficients, at these shares of "
            f"the samples: {listing(named)}."
        )
        return [remark] if named else []

    @cached_property
    def _sites(self) -> Sites:
        kept = {name: part for name, part in self._local.sites.items() if name != "flagged"}
        if "leaning" not in kept:  # saved by 0.1, with only a flag for each sample
            kept["leaning"] = self._problem().fit(self._data.points, Parallel()).leaning
        return Sites(**kept)

    @cached_property
    def _lattice(self) -> Lattice:
        return Lattice(self._problem(), self._sites)

    def _problem(self) -> LocalLogit:
        return replace(
            self._local.problem(self._data),
            centre_covariance=self._local.centre_covariance,
            clustered=self._estimate.clustered,
            correction=self._local.corrected_by,
        )

    def _points(self, places: TableLike) -> tuple[pd.Index, np.ndarray]:
        index, points = super()._points(places)
        if not len(points):
            raise InputError("The table of places is empty. Give one row or more.")
        return index, points

    def _t_values(self) -> pd.DataFrame:
        return self._at_samples().t_values

    def _at_samples(self) -> Coefficients:
        return self._labelled(self._sites, self._data.table.index)

    def _labelled(self, sites: Sites, index: pd.Index) -> Coefficients:
        width = len(self.terms)
        params = sites.coefficients[:, :, :width] @ self._data.encoding.standardiser.T
        errors = np.sqrt(sites.variances[:, :, :width] + self._shared_variances())
        columns = pd.MultiIndex.from_product(
            [self.classes[1:], self.terms], names=["class", "term"]
        )
        leaning = sites.leaning.reshape(len(index), -1)
        return Coefficients(
            pd.DataFrame(params.reshape(len(index), -1), index, columns),
            pd.DataFrame(errors.reshape(len(index), -1), index, columns),
            pd.Series(self._leans_more_than_most(leaning), index, name="flagged"),
            pd.DataFrame(leaning, index, columns),
        )

    def _leans_more_than_most(self, leaning: np.ndarray) -> np.ndarray:
        """The rule of `flagged`, for the leaning at any places."""
        at_samples = self._sites.leaning.reshape(self.nobs, -1)
        seldom_flagged = (at_samples > FLAG_LEVEL).mean(axis=0) < _NEARLY_ALL
        has_rare_flag = (leaning[:, seldom_flagged] > FLAG_LEVEL).any(axis=1)
        say, usual_say = 1 - leaning.mean(axis=1), np.median(1 - at_samples.mean(axis=1))
        return has_rare_flag | (say < usual_say / 2)

    def _shared_variances(self) -> np.ndarray:
        """Variance that every site has besides its own."""
        return np.zeros(self._data.shape)

    def _utilities(self, terms: np.ndarray, points: np.ndarray) -> np.ndarray:
        found = self._lattice.at(points, Parallel(), errors=False)
        return local_utilities(terms, found.coefficients)

    def _refit(self, data: Samples, where: Parallel) -> Self:
        start, earlier = self._plain_estimate(data), self._local
        problem = plain_problem(data, start, earlier.shrinkage, earlier.fitted_kernel)
        no_trials = earlier.trials.iloc[:0]
        with connected(where.client) as client:
            where = replace(where, client=client)
            local = Local.fit(problem, no_trials, where, earlier.bias_correction)
        return replace(self, _data=data, _estimate=start, _local=local)

    def _tests(self, seed: int) -> list[Test]:
        ratios, p_values = variation_test(self._local.problem(self._data), seed)
        found = zip(("all terms", *self.terms), ratios, p_values, strict=True)
        own = [Test("varies", term, ratio, np.nan, p) for term, ratio, p in found]
        return own + super()._tests(seed)

    def _settings(self) -> list[Setting]:
        axes, rows = self.axes, []
        if self.bandwidth is not None:
            scale, unit = (axes.space_scale, axes.unit) if axes.x else (axes.time_scale, "years")
            on_map = f"{self.bandwidth * scale:,.5g} {unit}"
            rows.append(Setting("bandwidth", self.bandwidth, note=on_map))
        if axes.x is not None and axes.time is not None:
            rows.append(Setting("tau", self.tau, note=axes.pace(self.tau)))
        rows.append(Setting("neighbours", self.neighbours, note=f"{self.kernel} kernel"))
        rows.append(Setting("shrinkage", self._local.shrinkage, note="towards the global fit"))
        return rows + super()._settings()

    def _remarks(self) -> list[str]:
        remarks = super()._remarks() + self._leaning_remarks()
        if correction := self._local.corrected_by:
            terms = np.array(self.terms)[(correction.gain > 0.5).any(axis=0)]
            chiefly = f", chiefly in {listing(terms)}" if len(terms) else ""
            remarks.append(f"The bias of smoothing is corrected{chiefly}.")
        return remarks

    def _stacked(self, table: pd.DataFrame) -> pd.Series:
        rows = table.index.to_flat_index().repeat(table.shape[1])
        columns = (np.tile(table.columns.get_level_values(i), len(table)) for i in range(2))
        index = pd.MultiIndex.from_arrays([rows, *columns], names=["sample", "class", "term"])
        return pd.Series(table.to_numpy().ravel(), index)


def _ranges(table: pd.DataFrame) -> dict[str, pd.Series]:
    return {"minimum": table.min(), "median": table.median(), "maximum": table.max()}
