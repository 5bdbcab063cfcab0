"""The result of a classical fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from econ.data.panel import PanelData
from econ.estimators.classical.dynamic import largest_root
from econ.estimators.classical.estimates import (
    EFFECT_SIGMAS,
    PLACES,
    Estimates,
    ParameterDraws,
    natural,
    table_of_tests,
    with_any_effects,
)
from econ.estimators.classical.options import FitOptions
from econ.estimators.classical.profiles import (
    profile_interval,
    rho_interval,
    rho_profiles,
    variance_profiles,
)
from econ.results.panel.result import PanelResult, labelled, labelled_effects
from econ.results.panel.wald import hausman_contrast, wald_tests
from geo.core.errors import ConvergenceWarning, InputError, check_level, warn

_SIGNS = np.array([[-1.0], [1.0]])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PanelFit(PanelResult):
    """A panel or cross-section model fitted by likelihood, moments or least squares.

    What the model or the method lacks is None.

    Attributes
    ----------
    data : PanelData
        The rows, terms, weights and options that were fitted.
    method : str
        The estimator.
    params, std_errors : Series
        The coefficients and their standard errors, by term.
    rho : float or None
        The coefficient of the one spatial term. A SARAR fit has `rho_lag` and `rho_error`.
    psi : float or None
        The coefficient of AR(1) errors.
    sigma_e, sigma_unit, sigma_group : float or None
        The standard deviations of the errors (their innovations, if AR(1)) and random effects.
    loglik : float or None
        The log-likelihood. With fixed effects it is that of the model with a dummy for each.
    unit_effects, group_effects : Series or None
        The effects given the data, by id. A random unit effect is a departure from its group's.
    notes : tuple of str
        What a reader must know of the fit.

    Examples
    --------
    >>> import econ
    >>> path = "sample_rasters/cities/panel.csv"
    >>> fit = econ.PanelModel("growth ~ tfr", path, id="city_id", time="period").fit()
    >>> fit.conf_int().index.tolist()
    ['Intercept', 'tfr', 'sigma_e', 'sigma_unit']
    """

    archive_kind: ClassVar[str] = "panel fit"

    psi: float | None
    _estimates: Estimates
    _options: dict[str, Any]

    @classmethod
    def of(cls, data: PanelData, method: str, estimates: Estimates, /, **options: Any) -> PanelFit:
        """Label `estimates`, and predict the effects from them."""
        for trouble in estimates.troubles:
            warn(trouble, ConvergenceWarning)
        best = with_any_effects(estimates.point(), data, None)
        units, groups = (x if x is None else x[0] for x in (best.unit_effects, best.group_effects))
        return cls._assembled(data, method, estimates, units, groups, options)

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> PanelFit:
        """The fit that `to_parts` took apart."""
        estimates = Estimates(**parts["estimates"])
        options = parts.get("options") or _released_options(parts["method"])
        data = PanelData.from_parts(parts["model"])
        fit = cls._assembled(
            data, parts["method"], estimates, parts["units"], parts["groups"], options
        )
        vars(fit)["_profiles"] = parts["profiles"]
        return fit

    def to_parts(self) -> dict[str, Any]:
        effects = {"units": self.unit_effects, "groups": self.group_effects}
        cluster = self._options.get("cluster")
        clusters = [] if cluster is None else cluster if isinstance(cluster, list) else [cluster]
        return {
            "model": self.data.to_parts(*clusters),
            "options": self._options,
            "method": self.method,
            "estimates": asdict(self._estimates),
            "profiles": self._profiles,
            **{key: None if x is None else x.to_numpy() for key, x in effects.items()},
        }

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the coefficients, rho and the standard deviations."""
        k = len(self.params)
        kept = [*range(k), *(k + place for place in self._places)]
        names = pd.Index([*self.params.index, *self.data.scalar_names], name="term")
        return pd.DataFrame(self._estimates.covariance[np.ix_(kept, kept)], names, names)

    @property
    def n_parameters(self) -> int:
        """The coefficients, fixed effects, rho and variances."""
        fixed = self.n_units * (self.data.effects == "fixed")
        return len(self.params) + len(self.data.scalar_names) + fixed

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion, for a fit by maximum likelihood."""
        return self.statistics().get("AIC")

    @property
    def transformed_loglik(self) -> float | None:
        """With fixed effects, the log-likelihood of the contrasts that remove them."""
        return self._estimates.transformed_loglik

    @property
    def largest_root(self) -> float | None:
        """The rate at which a dynamic model's slowest shock decays. It is stable if under 1."""
        if not self.data.spec.dynamic:
            return None
        return float(largest_root(self.data, self._point.beta, self._point.rho)[0])

    @property
    def options(self) -> dict[str, Any]:
        """The arguments with which ``model.fit(**options)`` repeats this fit."""
        return dict(self._options)

    def instrument_tests(self) -> pd.DataFrame:
        """Give the tests of a fit's instruments.

        Returns
        -------
        DataFrame
            The first-stage F of each instrumented term, Sargan's or Hansen's test of
            over-identification, and the Wu-Hausman test of endogeneity.
        """
        if not self._estimates.tests:
            raise InputError(
                "This fit has no instruments. Fit a lag or SARAR model, or a formula with "
                "[term ~ instruments], by method='gmm'."
            )
        return table_of_tests(self._estimates.tests)

    def hausman(self, random: PanelFit) -> pd.DataFrame:
        """Contrast this fit's coefficients with those of a more efficient fit.

        With the difference d of the terms that both have, the statistic is::

            d' (cov - random.cov)^-1 d

        Parameters
        ----------
        random : PanelFit
            The fit that is efficient if the null hypothesis holds, such as one with random effects.

        Returns
        -------
        DataFrame
            One row, with null, statistic, df and p_value.
        """
        if not isinstance(random, PanelFit) or not np.array_equal(self.data.y, random.data.y):
            raise InputError(
                "Hausman's test needs two classical fits of the same rows and response."
            )
        if any(
            fit._options.get(x) is not None for fit in (self, random) for x in ("cluster", "cov")
        ):
            raise InputError(
                "Hausman's test assumes an efficient fit. Fit both without cluster or cov."
            )
        routine = self.data.terms.routine
        names = [x for x in self.params.index if x in random.params and x not in routine]
        gap = (self.params[names] - random.params[names]).to_numpy()
        if not names:
            raise InputError("The two fits share no term that varies. Fit one formula both ways.")
        larger, smaller = (fit.cov.loc[names, names].to_numpy() for fit in (self, random))
        return table_of_tests([hausman_contrast(gap, larger, smaller)])

    def wald(self, restrictions: str | Sequence[str]) -> pd.DataFrame:
        """Test restrictions on the coefficients, rho and psi, with the fit's covariance.

        For the restrictions' gaps g and their slopes J in the estimates, the statistic is::

            g' (J cov J')^-1 g

        Parameters
        ----------
        restrictions : str or list of str
            Equations in the names of `summary`, between commas, such as ``"x1 = x2, rho = 0"``.
            They may be non-linear, as ``"W(x) = -rho * x"`` is. A name alone is set to zero.

        Returns
        -------
        DataFrame
            The chi-squared test, with null, statistic, df and p_value. A fit whose intervals use
            Student's t has a second row with the F test, which is the better in small samples.
        """
        text = restrictions if isinstance(restrictions, str) else ", ".join(restrictions)
        found, cov = self._estimates, self.cov
        estimates = pd.Series(np.append(found.beta, found.scalars[self._places]), cov.index)
        count = cov.index.get_loc("sigma_e")  # zero is the edge of a deviation's range
        covariance = cov.to_numpy()[:count, :count]
        tests = wald_tests(text, estimates[:count], covariance, found.degrees_of_freedom)
        return table_of_tests(tests)

    def footnotes(self) -> list[str]:
        """Say what was dropped and what else a reader must know, with any tests of instruments.

        Returns
        -------
        list of str
            The lines that are printed below the table.
        """
        lines = super().footnotes()
        if self.largest_root is not None:
            first = "Each unit's first row only supplies a lag"
            first += ", as does a row after a gap" if self.data.spec.skip_gaps else ""
            lines.append(f"{first}. The largest root is {self.largest_root:.3f} (stable under 1).")
        for name, _, statistic, df, p_value in self._estimates.tests:
            lines.append(f"{name} = {statistic:,.2f} ({df} df), p = {p_value:.3f}.")
        return lines

    def statistics(self) -> dict[str, float]:
        """Give the log-likelihood, with the AIC and BIC of a fit by maximum likelihood.

        Returns
        -------
        dict of str to float
            Each measure by its name. GMM has none.
        """
        if self.loglik is None:
            return {}
        if self.method == "reml":
            return {"Restricted log-likelihood": self.loglik}
        return {
            "Log-likelihood": self.loglik,
            "AIC": 2 * (self.n_parameters - self.loglik),
            "BIC": float(np.log(self.n_rows) * self.n_parameters - 2 * self.loglik),
        }

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the terms and parameters.

        The intervals of rho and psi are symmetric in their arctanh, and that of sigma_e in its
        logarithm. Those of the effects' standard deviations profile the restricted likelihood,
        except under GMM, with AR(1) errors and with effects outside the filter. They have no
        p-value, since zero is the edge of their range: use `PanelModel.specification_tests`.
        If a SARAR likelihood has a second peak, each rho's interval and p-value profile it.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each, with estimate, std_error, lower, upper and p_value.
        """
        found, k, cov = self._estimates, len(self.params), self.cov
        tail, df = (1 + check_level(level)) / 2, self._freedom
        terms = found.beta + _SIGNS * special.stdtrit(df, tail) * self.std_errors.to_numpy()
        lower, upper = np.hstack([terms, self._scalar_intervals(tail)])
        estimate = np.append(found.beta, found.scalars[self._places])
        errors = np.sqrt(np.diag(cov))
        freedom = np.full(len(estimate), np.inf)
        freedom[: k + len(self._student_rhos)] = df
        deviates = pd.Series(np.abs(estimate / errors), cov.index)
        for name in {"rho_lag", "rho_error"} & {*self._profiles}:
            roots, values = self._profiles[name].T
            deviates[name] = np.interp(0, values, roots)
        p_value = 2 * special.stdtr(freedom, -deviates.to_numpy())
        p_value[cov.index.get_loc("sigma_e") :] = np.nan
        columns = {"estimate": estimate, "std_error": errors, "lower": lower, "upper": upper}
        return pd.DataFrame({**columns, "p_value": p_value}, cov.index)

    def parameter_draws(self, count: int, rng: np.random.Generator) -> ParameterDraws:
        return self._estimates.draws(count, rng)

    def _scalar_intervals(self, tail: float) -> np.ndarray:
        """Rows of the lower and the upper ends for the model's scalars, at the quantile `tail`."""
        found, student = self._estimates, self._student_rhos
        normal, t = special.ndtri(tail), special.stdtrit(self._freedom, tail)
        spread = normal * np.sqrt(found.working_covariance.diagonal())
        spread[[PLACES[name] for name in student]] *= t / normal
        ends = natural(found.working + _SIGNS * spread)
        ends[:, EFFECT_SIGMAS] = ends[:, EFFECT_SIGMAS].clip(0)
        for name, profile in self._profiles.items():
            interval = rho_interval if name.startswith("rho") else profile_interval
            deviate = special.stdtrit(self._freedom if name in student else np.inf, tail)
            span = [*interval(profile, deviate), found.scalars[PLACES[name]]]
            ends[:, PLACES[name]] = min(span), max(span)
        return ends[:, self._places]

    @property
    def _places(self) -> list[int]:
        """Where the model's scalars stand among those of the estimates."""
        return [PLACES[name] for name in self.data.scalar_names]

    @property
    def _student_rhos(self) -> list[str]:
        """The rhos that a sandwich or instruments give the coefficients' degrees of freedom."""
        rhos = [name for name in self.data.scalar_names if name.startswith("rho")]
        if self._estimates.robust_rho:
            return rhos
        return rhos[:1] if self.data.has_lag and self._estimates.tests else []

    @property
    def _point(self) -> ParameterDraws:
        found = self._estimates.point()
        return replace(super()._point, rho=found.rho, rho_error=found.rho_error, psi=found.psi)

    @cached_property
    def _profiles(self) -> dict[str, np.ndarray]:
        profiles, spec = {}, self.data.spec
        if self._estimates.second_peak:
            asked = self._options
            options = FitOptions(asked["method"], bias_correction=asked["bias_correction"])
            profiles = rho_profiles(self.data, self._estimates, options)
        if self.loglik is None or (self.sigma_unit is None and self.sigma_group is None):
            return profiles
        if spec.serial or not spec.filter_effects:
            return profiles  # each point of these likelihoods costs a pass over the rows
        return profiles | variance_profiles(self.data)

    @property
    def _freedom(self) -> float:
        return self._estimates.degrees_of_freedom or np.inf

    @property
    def _instrumented_cov(self) -> np.ndarray | None:
        if not self._estimates.tests or self.data.has_error:
            return None
        k = len(self.params) + self.data.has_lag
        return self._estimates.covariance[:k, :k]

    @classmethod
    def _assembled(
        cls,
        data: PanelData,
        method: str,
        estimates: Estimates,
        units: np.ndarray | None,
        groups: np.ndarray | None,
        options: dict[str, Any],
    ) -> PanelFit:
        names, present = pd.Index(data.names, name="term"), data.scalar_names
        errors = np.sqrt(estimates.covariance.diagonal()[: len(names)])
        labels: dict[str, Any] = {
            x: getattr(estimates, x) if x in present else None
            for x in ("rho", "psi", "sigma_e", "sigma_unit", "sigma_group")
        }
        labels |= labelled_effects(data, units, groups)
        return cls(
            data=data,
            method=method,
            params=labelled(estimates.beta, names, "estimate"),
            std_errors=labelled(errors, names, "std_error"),
            loglik=estimates.loglik,
            notes=(
                *estimates.troubles,
                *estimates.notes,
                *data.cautions_of_rows,
                *data.cautions_of_terms,
            ),
            _estimates=estimates,
            _options=options,
            **labels,
        )


def _released_options(method: str) -> dict[str, Any]:
    """What the name of its method tells of a fit that was saved without its options."""
    method, _, moments = method.replace("ols", "ml").partition(" ")
    return {"method": method, "moments": moments.strip("()") or None}
