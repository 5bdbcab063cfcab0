"""Choose the estimator that a model and the options of `PanelModel.fit` call for."""

from __future__ import annotations

from econ.data.panel import PanelData
from econ.estimators.classical.dynamic import fit_dynamic
from econ.estimators.classical.estimates import Estimates
from econ.estimators.classical.gmm import fit_moments
from econ.estimators.classical.information import check_expected
from econ.estimators.classical.instruments import fit_instruments
from econ.estimators.classical.likelihood import maximise
from econ.estimators.classical.sandwich import Sandwich
from econ.estimators.classical.scores import likelihood_influence
from geo.core.errors import InputError, check_choice


def estimate(
    data: PanelData,
    *,
    method: str,
    moments: str | None,
    given_rho: bool,
    bias_correction: bool | str,
    information: str,
    small_sample: bool,
    sandwich: Sandwich | None,
) -> tuple[str, Estimates]:
    """The estimator's name and its estimates."""
    check_choice("method", method, ("ml", "reml", "gmm"))
    expected = check_choice("information", information, ("observed", "expected")) == "expected"
    bias_correction = bias_correction if isinstance(bias_correction, str) else bool(bias_correction)
    _refuse(data, method, moments, given_rho, bias_correction, expected)
    if expected:
        check_expected(data)
    corrected = bool(bias_correction)
    if data.spec.dynamic:
        found = fit_dynamic(
            data,
            correction=bias_correction,
            expected=expected,
            small_sample=small_sample,
            sandwich=sandwich,
        )
    elif method == "gmm" and (data.spatial != "error" or data.parsed.instruments):
        offered: tuple[str, ...] = ("initial", "full") if data.has_error else ("ec2sls", "g2sls")
        if not data.has_error and data.effects != "random":
            offered = ("2sls",)
        elif not data.spatial and not data.parsed.instruments:
            offered = ("swamy_arora",)
        moments = check_choice("moments", moments or offered[0], offered)
        method = f"gmm ({moments})"
        found = fit_instruments(
            data, moments=moments, corrected=corrected, small_sample=small_sample, sandwich=sandwich
        )
    elif method == "gmm":
        moments = check_choice("moments", moments or "full", ("full", "initial"))
        method = f"gmm ({moments})"
        found = fit_moments(data, full=moments == "full", corrected=corrected, sandwich=sandwich)
    else:
        found = maximise(
            data,
            restricted=method == "reml",
            corrected=corrected,
            expected=expected,
            small_sample=small_sample,
        )
        if given_rho:  # before the sandwich, which would otherwise allow for rho
            found, given_rho = found.given_rho(), False
        if sandwich:
            found = sandwich.applied(data, found, likelihood_influence(data, found))
    return method, found.given_rho() if given_rho else found


def refuse_sampling(data: PanelData) -> None:
    """Raise if the model has a part that the samplers lack."""
    lacking = {
        "spatial='sarar'": data.spatial == "sarar",
        "filter_effects=False": not data.spec.filter_effects,
        "serial=True": data.spec.serial,
        "a dynamic model": data.spec.dynamic,
        "instruments": data.parsed.instruments,
    }
    if parts := [part for part, present in lacking.items() if present]:
        nearest = "fit('gmm')" if data.parsed.instruments else "fit('ml')"
        raise InputError(
            f"MCMC is not offered for {' with '.join(parts)}. Use {nearest}, or sample an error, "
            "lag or Durbin model, which may have W(x) terms."
        )


def _refuse(
    data: PanelData,
    method: str,
    moments: str | None,
    given_rho: bool,
    bias_correction: bool | str,
    expected: bool,
) -> None:
    spec, gmm = data.spec, method == "gmm"
    refusals = {
        f"moments={moments!r} applies to method='gmm' only. Leave it out.": moments and not gmm,
        "given_rho changes only lag and Durbin models, and SARAR. Leave it out.": (
            given_rho and not data.has_lag
        ),
        f"bias_correction={bias_correction!r} is for dynamic models with fixed effects. Give True "
        "or False.": isinstance(bias_correction, str)
        and not (spec.dynamic and data.effects == "fixed"),
        "information='expected' applies to method='ml' only. Leave it out.": (
            expected and method != "ml"
        ),
        f"A likelihood would take {data.parsed.endogenous} as exogenous. Use method='gmm', or "
        "remove the instruments.": data.parsed.instruments and not gmm,
        "A dynamic model is fitted by bias-corrected likelihood. Use method='ml'.": (
            spec.dynamic and method != "ml"
        ),
        "GMM fits models without random groups, serial=True or filter_effects=False. Use "
        "method='ml', or leave those out and cluster the standard errors.": (
            gmm and (data.arrays.has_groups or spec.serial or not spec.filter_effects)
        ),
        "GMM needs a spatial term, instruments or random effects, and this model has none. Use "
        "method='ml', which is least squares here.": (
            gmm and not (data.spatial or data.parsed.instruments or data.effects == "random")
        ),
    }
    for message, refused in refusals.items():
        if refused:
            raise InputError(message)
