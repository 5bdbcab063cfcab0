"""The result of sampling a panel model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from econ.data.panel import PanelData
from econ.estimators.bayes.posterior import BETA, SCALARS
from econ.estimators.bayes.priors import Priors
from econ.estimators.bayes.record import (
    Record,
    conditional_dic,
    left_out_log_density,
    predictable_rows,
)
from econ.estimators.classical.estimates import ParameterDraws
from econ.estimators.mcmc.diagnostics import Dic, Loo, effective_draws, inference_data, psis_loo
from econ.results.panel.result import PanelResult, labelled, labelled_effects
from econ.results.sampled.base import SampledFit
from geo.core.errors import plural, strict_bools

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each criterion has its own random stream from the fit's seed.
_LOO_STREAM, _DIC_STREAM = 1, 2


@strict_bools
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BayesFit(SampledFit, PanelResult):
    """Draws from the posterior of a panel model, as `PanelModel.sample` returns them.

    A parameter that the model lacks, such as rho without weights, is None.

    Attributes
    ----------
    params, std_errors : pandas.Series
        The posterior mean and standard deviation of each coefficient.
    rho, sigma_e, sigma_unit, sigma_group, degrees_of_freedom : float or None
        Posterior means. With Student-t errors, `sigma_e` is their scale.
    unit_effects, group_effects : pandas.Series or None
        The posterior means of the effects, by id.
    loglik : float or None
        The likelihood that ML maximises, at the posterior means. None with Student-t errors.
    sampler : str
        "collapsed" or "gibbs".
    priors : Priors
        The priors that were stated.
    seed : int
        The seed of the draws.

    Examples
    --------
    >>> import econ
    >>> model = econ.PanelModel(
    ...     "growth ~ tfr", "sample_rasters/cities/panel.csv", id="city_id", time="period"
    ... )
    >>> fit = model.sample(draws=500, chains=2)
    >>> fit.draws["tfr"].shape
    (2, 500)
    >>> fit.summary().columns.tolist()
    ['estimate', 'std_error', 'lower', 'upper', 'r_hat', 'ess']
    """

    archive_kind: ClassVar[str] = "bayesian panel fit"

    degrees_of_freedom: float | None
    sampler: str
    priors: Priors
    seed: int
    _record: Record
    _diagnostics: pd.DataFrame
    _saved_dic: Dic | None = None  # spares an opened fit the work on W

    @classmethod
    def of(
        cls,
        data: PanelData,
        record: Record,
        effects: Sequence[np.ndarray | None] | None = None,
        **fields: Any,
    ) -> BayesFit:
        """Label a record and the means of its unit and group `effects`, by default the record's."""
        record.trace.flags.writeable = False
        mean, names = record.trace.mean(axis=(0, 1)), pd.Index(data.names, name="term")
        errors = record.trace[..., BETA:].std(axis=(0, 1), ddof=1)
        present = list(record.named(data))[len(names) :]
        fields |= {x: float(mean[i]) if x in present else None for i, x in enumerate(SCALARS)}
        fields |= labelled_effects(data, *(effects or record.mean_effects(data.arrays)))
        return cls(
            data=data,
            method="bayes",
            params=labelled(mean[BETA:], names, "estimate"),
            std_errors=labelled(errors, names, "std_error"),
            _record=record,
            **fields,
        )

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> BayesFit:
        """The fit that `to_parts` took apart."""
        return cls.of(
            PanelData.from_parts(parts["model"]),
            Record(**parts["record"]),
            parts["effects"],
            sampler=parts["sampler"],
            priors=Priors(**parts["priors"]),
            seed=parts["seed"],
            loglik=parts["loglik"],
            notes=tuple(parts["notes"]),
            _diagnostics=parts["diagnostics"],
            _saved_dic=Dic(**parts["dic"]),
        )

    def to_parts(self) -> dict[str, Any]:
        effects = (self.unit_effects, self.group_effects)
        return {
            "model": self.data.to_parts(),
            "record": dict(vars(self._record)),
            "effects": [None if x is None else x.to_numpy() for x in effects],
            "sampler": self.sampler,
            "priors": self.priors.to_dict(),
            "seed": self.seed,
            "loglik": self.loglik,
            "notes": self.notes,
            "diagnostics": self._diagnostics,
            "dic": asdict(self._dic),
        }

    @property
    def errors(self) -> str:
        """The distribution of the errors: "normal" or "student"."""
        return "student" if self._record.is_student else "normal"

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """An array (chain, draw) for each term and parameter."""
        return self._record.named(self.data)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Summarise the posterior of each term and parameter.

        Parameters
        ----------
        level : float
            The probability in each highest posterior density (HPD) interval.

        Returns
        -------
        pandas.DataFrame
            The columns estimate, std_error, lower, upper, r_hat and ess. `ess` is the lesser of
            the effective sample sizes in the bulk and in the tails.
        """
        table = self._diagnostics
        summary = self._summary(level, r_hat=table["r_hat"], ess=effective_draws(table))
        return summary.rename_axis("term")

    def parameter_draws(self, count: int, rng: np.random.Generator) -> ParameterDraws:
        return self._record.choose(count, rng)

    def dic(self) -> Dic:
        """Compute the deviance information criterion, from the likelihood given the effects.

        Returns
        -------
        Dic
            `dic`, of which lower is better, and the effective number of parameters `p_d`.
        """
        return self._dic

    def loo(self) -> Loo:
        """Score how well each row is predicted from all the others, by PSIS-LOO.

        With fixed effects, a unit's only row cannot be predicted and is not scored.

        Returns
        -------
        Loo
            `elpd`, of which higher is better, its standard error `se`, and each row's `pointwise`.
        """
        return self._loo

    def to_arviz(self, *, log_likelihood: bool = False) -> object:
        """Convert the draws for ArviZ. The coefficients are the variable `beta`, along `term`.

        Parameters
        ----------
        log_likelihood : bool
            Add the densities behind `loo`, for ArviZ's comparisons. This thins the draws to those
            that have them.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The first under ArviZ 0, and the second from ArviZ 1 on.
        """
        trace = np.array(self._record.kept if log_likelihood else self._record.trace)
        moving = self._diagnostics["r_hat"].dropna().index
        scalars = {name: trace[..., i] for i, name in enumerate(SCALARS) if name in moving}
        groups = {"posterior": {"beta": trace[..., BETA:], **scalars}}
        if log_likelihood:
            groups["log_likelihood"] = {"y": self._left_out_log_density()}
        dims = {"beta": ["term"], "y": ["row"]}
        return inference_data(groups, coords={"term": self.data.names}, dims=dims)

    def statistics(self) -> dict[str, float]:
        """Give the measures of fit that the heading shows.

        Returns
        -------
        dict
            The DIC.
        """
        return {"DIC": self._dic.dic}

    def heading(self) -> list[str]:
        """Say what was fitted, and to what.

        Returns
        -------
        list of str
            The lines that are printed over the summary.
        """
        lines = super().heading()
        chains, draws, _ = self._record.trace.shape
        errors = "Student-t" if self._record.is_student else "normal"
        run = f"{plural(chains, 'chain')} of {draws:,} draws"
        return [*lines, f"{run}, {self.sampler} sampler, {errors} errors; HPD intervals"]

    def footnotes(self) -> list[str]:
        """Say what was dropped, which priors were stated, and whether the chains converged.

        Returns
        -------
        list of str
            The lines that are printed under the summary.
        """
        lines = super().footnotes()
        if stated := self.priors.to_dict():
            terms = stated.pop("coefficients") if isinstance(self.priors.coefficients, dict) else {}
            priors = "; ".join(f"{name} = {prior}" for name, prior in (terms | stated).items())
            lines.append(f"Priors: {priors}.")
        return lines

    def _coefficient_plot(self, level: float) -> Figure:
        return PanelResult.plot(self, level=level)

    @cached_property
    def _dic(self) -> Dic:
        data, rng = self.data, np.random.default_rng([self.seed, _DIC_STREAM])
        return self._saved_dic or conditional_dic(self._record, data.arrays, data.spectrum, rng)

    @cached_property
    def _loo(self) -> Loo:
        index = self._ids(predictable_rows(self.data.arrays))
        efficiency = min(1.0, self._diagnostics["ess_bulk"].mean() / self._record.n_kept)
        return psis_loo(self._left_out_log_density(), index=index, efficiency=efficiency)

    def _left_out_log_density(self) -> np.ndarray:
        data, rng = self.data, np.random.default_rng([self.seed, _LOO_STREAM])
        lag = data.lag if data.spatial else None
        return left_out_log_density(self._record, data.arrays, lag, rng)
