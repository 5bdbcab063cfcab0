"""Fit the nested family of spatial models, and test it down from the most general."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import pandas as pd
from scipy import special

from econ.data.missing import WiderLag
from econ.data.panel import PanelData
from econ.estimators.classical.specification import (
    has_common_factor,
    likelihood_ratio,
    tests_of_effects,
    without_lags,
)
from econ.models.panel.model import PanelModel
from econ.results.panel.comparison import Comparison, compare
from econ.results.panel.fit import PanelFit
from geo.core import progress
from geo.core.errors import ConvergenceWarning, InputError, listing, warn


class _Member(NamedTuple):
    """A model of the family. `has_lags` says whether it has W(x), and `above` what nests it."""

    title: str
    spatial: str | None
    has_lags: bool
    above: tuple[str, ...]


FAMILY = {
    "GNS": _Member("general nesting model", "sarar", True, ()),
    "SDM": _Member("spatial Durbin model", "lag", True, ("GNS",)),
    "SDEM": _Member("spatial Durbin error model", "error", True, ("GNS",)),
    "SARAR": _Member("model with a spatial lag and error", "sarar", False, ("GNS",)),
    "SLX": _Member("model with lagged terms only", None, True, ("SDM", "SDEM")),
    "SAR": _Member("spatial lag model", "lag", False, ("SDM", "SARAR")),
    "SEM": _Member("spatial error model", "error", False, ("SDM", "SDEM", "SARAR")),
    "Non-spatial": _Member("model with no spatial term", None, False, ("SLX", "SAR", "SEM")),
}

_REFITTED = (
    "The tests leave incomplete rows out of W y, since error models cannot use them. The chosen "
    "fit includes their responses."
)


@dataclass(frozen=True, eq=False, repr=False)
class ModelSelection:
    """The spatial model that the data support, and why. `select_model` makes one.

    Attributes
    ----------
    chosen : str
        GNS, SDM, SDEM, SARAR, SLX, SAR, SEM or Non-spatial.
    fits : mapping of str to PanelFit
        Every model of the family.
    table : DataFrame
        Each model's log-likelihood, parameters, AIC, BIC and verdict.
    tests : DataFrame
        The likelihood-ratio test of each model against each one just above it.
    reasons : tuple of str
        The argument, in sentences.

    Examples
    --------
    >>> import econ, geo
    >>> folder = "sample_rasters/cities"
    >>> weights = geo.Weights.knn(f"{folder}/towns.csv", id="city_id", k=5)
    >>> model = econ.PanelModel(
    ...     "growth ~ tfr", f"{folder}/panel.csv", id="city_id", time="period", weights=weights
    ... )
    >>> selection = econ.select_model(model)
    >>> selection.table.columns.tolist()
    ['loglik', 'parameters', 'aic', 'bic', 'verdict']
    """

    chosen: str
    fits: Mapping[str, PanelFit]
    table: pd.DataFrame
    tests: pd.DataFrame
    reasons: tuple[str, ...]

    @property
    def fit(self) -> PanelFit:
        """The fit of the chosen model."""
        return self.fits[self.chosen]

    @property
    def comparison(self) -> Comparison:
        """All the fits side by side, to print or save."""
        return compare(self.fits)

    def to_text(self) -> str:
        """Write the verdict and its reasons, with the tables of models and tests.

        Returns
        -------
        str
            What the selection prints.
        """
        models = self.table.rename_axis(None).to_string(float_format="{:,.2f}".format)
        forms = {"statistic": "{:,.2f}".format, "p_value": "{:.4f}".format}
        tests = self.tests.to_string(formatters=forms)
        return "\n".join([*self.reasons, "", models, "", tests])

    def __repr__(self) -> str:
        return self.to_text()


def select_model(model: PanelModel, *, significance: float = 0.05) -> ModelSelection:
    """Fit the eight nested spatial models by maximum likelihood, and test them down.

    The most general has W y, W X and a spatial error. A simpler model stands if a model just above
    it stands, and none of those that stand rejects it by a likelihood ratio. The choice is the
    model that stands and cannot be simplified; if there are several, the one with the lowest BIC.

    Parameters
    ----------
    model : PanelModel
        A static model with weights. Its effects and terms are kept, and its spatial term is
        passed over. If its formula has W(x) terms, only those are lagged; otherwise all are.
    significance : float
        The size of each test.

    Returns
    -------
    ModelSelection
        The choice and its reasons, with all the fits and tests.

    Examples
    --------
    >>> import econ, geo
    >>> folder = "sample_rasters/cities"
    >>> weights = geo.Weights.knn(f"{folder}/towns.csv", id="city_id", k=5)
    >>> model = econ.PanelModel(
    ...     "growth ~ tfr", f"{folder}/panel.csv", id="city_id", time="period", weights=weights
    ... )
    >>> econ.select_model(model).table.loc["Non-spatial", "verdict"]
    'rejected'
    """
    if not 0 < significance < 1:
        raise InputError(f"significance={significance!r} is not valid. Give a share like 0.05.")
    # The error models cannot use the responses of incomplete rows, so no model is tested on them.
    fits = _fit_family(model.data.on_complete_rows())
    standing, rows = ["GNS"], {}
    for name, member in FAMILY.items():
        p_values = []
        for larger in [each for each in member.above if _nests(fits, each, name)]:
            statistic = likelihood_ratio(fits[larger]._estimates, fits[name]._estimates)
            df = fits[larger].n_parameters - fits[name].n_parameters
            p_value = float(special.chdtrc(df, statistic))
            rows[name, larger] = statistic, df, p_value
            if larger in standing:
                p_values.append(p_value)
        if p_values and min(p_values) >= significance:
            standing.append(name)
    index = pd.MultiIndex.from_tuples(rows, names=["model", "against"])
    tests = pd.DataFrame(rows.values(), index, ["statistic", "df", "p_value"])
    simplest = [name for name in standing if not any((x, name) in rows for x in standing)]
    chosen = min(simplest, key=lambda name: fits[name].statistics()["BIC"])

    verdicts = dict.fromkeys(FAMILY, "rejected") | dict.fromkeys(standing, "can be simplified")
    verdicts |= dict.fromkeys(simplest, "also stands") | {chosen: "chosen"}
    table = pd.DataFrame(
        [
            (fit.loglik, fit.n_parameters, fit.aic, fit.statistics()["BIC"], verdicts[name])
            for name, fit in fits.items()
        ],
        pd.Index(list(fits), name="model"),
        ["loglik", "parameters", "aic", "bic", "verdict"],
    )
    refitted = []
    if fits[chosen].data.has_lag and model.data.spec.all_responses and len(model.rows.dropped):
        whole = fits[chosen].data.with_options(all_responses=True)
        if isinstance(whole.lag, WiderLag):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                fits[chosen] = PanelModel.of(whole).fit()
            refitted = [_REFITTED]
    for trouble in (troubles := fits[chosen]._estimates.troubles):
        warn(f"{chosen}: {trouble}", ConvergenceWarning)
    reasons = [*_reasons(chosen, table, tests, significance), *refitted, *troubles]
    reasons += _checks(fits[chosen], significance)
    return ModelSelection(chosen, MappingProxyType(fits), table, tests, tuple(reasons))


def _fit_family(data: PanelData) -> dict[str, PanelFit]:
    if data.weights is None or data.error_weights is not None:
        raise InputError(
            "The family is fitted with one matrix. Give weights, and no error_weights."
        )
    if data.has_biased_likelihood:
        raise InputError(
            "The family is tested by a likelihood that endogenous terms and y[t-1] make biased. "
            "Test a static model without instruments, or read the larger model's summary."
        )
    plain, lagged = without_lags(data.parsed), data.formula
    if not data.parsed.lagged:
        lagged = f"{plain} + W({data.parsed.own})"
    if not len(data.with_spatial("durbin").terms.lagged):
        raise InputError("No term differs between units, so none has a spatial lag. Add one.")
    fits = {}
    with warnings.catch_warnings(), progress.task("Models", len(FAMILY)) as advance:
        warnings.simplefilter("ignore", ConvergenceWarning)  # each fit's notes keep them
        for name, member in FAMILY.items():
            formula = lagged if member.has_lags else plain
            fits[name] = PanelModel.of(data.with_spatial(member.spatial, formula)).fit()
            advance()
    return fits


def _nests(fits: dict[str, PanelFit], larger: str, smaller: str) -> bool:
    """The Durbin model nests the error model only if the filter can be its common factor."""
    if (larger, smaller) != ("SDM", "SEM"):
        return True
    return has_common_factor(fits[larger].data) and fits[smaller].data.spec.filter_effects


def _reasons(
    chosen: str, table: pd.DataFrame, tests: pd.DataFrame, significance: float
) -> Iterator[str]:
    def shown(chosen: pd.Series) -> str:
        return listing(f"{name} ({_p(p)})" for name, p in chosen.items())

    title = FAMILY[chosen].title
    yield f"The data support the {title} ({chosen}), at the {significance:.3g} level."
    p_values = tests["p_value"].unstack()
    standing = table.index[table["verdict"] != "rejected"]
    if chosen in p_values.index:
        above = p_values.reindex(columns=standing).loc[chosen].dropna()
        yield f"It is not rejected against the larger {shown(above)}."
    if chosen in p_values.columns:
        for name in p_values[chosen].dropna().index:
            against = p_values.reindex(columns=standing).loc[name].dropna()
            against = against[against < significance]
            yield f"The simpler {name} is rejected against {shown(against)}."
    for name in table.index[table["verdict"] == "also stands"]:
        gap = table["bic"][name] - table["bic"][chosen]
        close = ", which is too little to tell them apart" if gap < 2 else ""
        yield f"{name} also stands, and is not nested. Its BIC is {gap:.1f} higher{close}."
    if chosen == "GNS":
        yield "This model is weakly identified, so check its standard errors and try other weights."


def _checks(fit: PanelFit, significance: float) -> Iterator[str]:
    """Say where the chosen model's effects or residuals speak against what the tests assume."""
    for test in tests_of_effects(fit.data, fit._estimates):
        if test.test == "Hausman" and test.p_value < significance:
            advice = ", so repeat this with fixed effects" if fit.data.effects == "random" else ""
            yield f"Hausman's test rejects random effects ({_p(test.p_value)}){advice}."
        elif test.test == "Hausman":
            yield f"Hausman's test does not reject random effects ({_p(test.p_value)})."
    try:
        serial = fit.residual_tests()["p_value"].get("Wooldridge serial", 1.0)
    except InputError:  # the periods have no clear order
        return
    if serial < significance:
        advice = "" if fit.data.spec.serial else " Repeat this with AR(1) errors (serial)."
        yield (
            f"The residuals are correlated over time ({_p(serial)}), which makes these tests "
            f"reject too often.{advice}"
        )


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"
