"""Choose the estimator that a model and the options of `PanelModel.fit` call for."""

from __future__ import annotations

from econ.data.panel import PanelData
from econ.estimators.classical.dynamic import fit_dynamic
from econ.estimators.classical.estimates import Estimates
from econ.estimators.classical.gmm import fit_moments
from econ.estimators.classical.information import MOST_UNITS
from econ.estimators.classical.instruments import fit_instruments
from econ.estimators.classical.likelihood import maximise
from econ.estimators.classical.options import FitOptions
from econ.estimators.classical.sandwich import Sandwich
from econ.estimators.classical.scores import likelihood_influence
from geo.core.errors import InputError, check_choice


def estimate(
    data: PanelData, options: FitOptions, sandwich: Sandwich | None
) -> tuple[str, Estimates]:
    """The estimator's name and its estimates."""
    _refuse(data, options)
    name: str = options.method
    if data.spec.dynamic:
        found = fit_dynamic(data, options, sandwich)
    elif options.method == "gmm":
        offered = _moments_offered(data)
        moments = check_choice("moments", options.moments or offered[0], offered)
        name = f"gmm ({moments})"
        error_only = data.spatial == "error" and not data.parsed.instruments
        found = (fit_moments if error_only else fit_instruments)(data, moments, options, sandwich)
    else:
        return name, _fit_likelihood(data, options, sandwich)
    return name, found.given_rho() if options.given_rho else found


def _fit_likelihood(data: PanelData, options: FitOptions, sandwich: Sandwich | None) -> Estimates:
    found = maximise(data, options)
    if options.given_rho:  # before the sandwich, which would otherwise allow for rho
        found = found.given_rho()
    return sandwich.applied(data, found, likelihood_influence(data, found)) if sandwich else found


def _moments_offered(data: PanelData) -> tuple[str, ...]:
    """The kinds of GMM that fit the model, with the default first."""
    if data.has_error:
        return (
            ("initial", "full") if data.has_lag or data.parsed.instruments else ("full", "initial")
        )
    if data.effects != "random":
        return ("2sls",)
    return ("ec2sls", "g2sls") if data.has_lag or data.parsed.instruments else ("swamy_arora",)


def _refuse(data: PanelData, options: FitOptions) -> None:
    spec, gmm = data.spec, options.method == "gmm"
    expected = options.information == "expected"
    # Random groups, AR(1) errors and effects outside the filter need the general likelihood.
    is_general = data.arrays.has_groups or spec.serial or not spec.filter_effects
    refusals = {
        "given_rho changes only lag and Durbin models, and SARAR. Leave it out.": (
            options.given_rho and not data.has_lag
        ),
        f"bias_correction={options.bias_correction!r} is for dynamic models with fixed effects. "
        "Give True or False.": (
            isinstance(options.bias_correction, str)
            and not (spec.dynamic and data.effects == "fixed")
        ),
        f"A likelihood would take {data.parsed.endogenous} as exogenous. Use method='gmm', or "
        "remove the instruments.": data.parsed.instruments and not gmm,
        "A dynamic model is fitted by bias-corrected likelihood. Use method='ml'.": (
            spec.dynamic and options.method != "ml"
        ),
        "GMM fits models without random groups, serial=True or filter_effects=False. Use "
        "method='ml', or leave those out and cluster the standard errors.": gmm and is_general,
        "GMM needs a spatial term, instruments or random effects, and this model has none. Use "
        "method='ml', which is least squares here.": (
            gmm and not (data.spatial or data.parsed.instruments or data.effects == "random")
        ),
        "information='expected' is offered for pooled and fixed effects, without groups, serial "
        "or filter_effects=False. Use 'observed', as splm does for the other models.": (
            expected and (data.effects == "random" or is_general)
        ),
        f"The expected information inverts dense matrices, and is offered up to {MOST_UNITS:,} "
        "units. Use information='observed', which is as good at this size.": (
            expected and data.spatial and data.layout.n_units > MOST_UNITS
        ),
    }
    for message, refused in refusals.items():
        if refused:
            raise InputError(message)
