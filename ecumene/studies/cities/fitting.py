"""Build a city study's weights, and fit its models."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import pandas as pd

import econ
import geo
from ecumene.studies.cities import spec as keys
from ecumene.studies.kind import Run
from geo.core.errors import DataWarning, DroppedWarning, InputError, listing

if TYPE_CHECKING:
    from econ.results.panel.comparison import Comparison

_CLASSICAL_KEYS = {
    "cluster",
    "cov",
    "lags",
    "cutoff_km",
    "kernel",
    "small_sample",
    "bias_correction",
}
_METHOD_KEYS = {
    "ml": _CLASSICAL_KEYS,
    "reml": _CLASSICAL_KEYS,
    "gmm": {*_CLASSICAL_KEYS, "moments"},
    "bayes": {"errors", "sampler", "draws", "chains", "priors"},
}
_MODEL_KEYS = {
    *("effects", "group", "period_effects", "error_weights", "filter_effects"),
    *("serial", "dynamic", "skip_gaps"),
}


def build_weights(study: keys.CityStudy, panel: econ.GrowthPanel) -> geo.Weights | None:
    return study.weights.build(panel.cities, id=panel.unit, lon="lon", lat="lat")


def build_model(
    given: keys.Model, panel: econ.GrowthPanel, weights: geo.Weights | None
) -> econ.PanelModel:
    return econ.PanelModel(
        given.formula,
        panel.table,
        id=panel.unit,
        time="period",
        weights=weights,
        spatial=None if given.spatial == "none" else given.spatial,
        **given.model_dump(include=_MODEL_KEYS),
    )


def refuse_idle_keys(written: keys.Model, method: str) -> None:
    """Raise if a section sets a key that its method would ignore."""
    idle = written.model_fields_set & set().union(*_METHOD_KEYS.values()) - _METHOD_KEYS[method]
    if idle:
        raise InputError(f"{', '.join(sorted(idle))} does not apply to the method {method}.")


def priors_of(given: keys.Model) -> econ.Priors:
    return econ.Priors.parse([f"{term} = {prior}" for term, prior in given.priors.items()])


def method_options(given: keys.Model, seed: int, run: Run) -> dict[str, Any]:
    options = given.model_dump(include=_METHOD_KEYS[given.method], exclude_defaults=True)
    if "moments" in given.model_fields_set and given.method == "gmm":
        options["moments"] = given.moments
    if given.method == "bayes":
        options |= {"priors": priors_of(given), "seed": seed}
        options |= {"workers": run.workers, "client": run.client}
    return options


def estimate(model: econ.PanelModel, given: keys.Model, seed: int, run: Run) -> Any:
    options = method_options(given, seed, run)
    return (
        model.sample(**options) if given.method == "bayes" else model.fit(given.method, **options)
    )


def write_fits(study: keys.CityStudy, panel: econ.GrowthPanel, run: Run) -> None:
    """Fit the model and its alternatives, and write them with the panel."""
    model = build_model(study.model, panel, build_weights(study, panel))
    if study.weights.alpha == "profile":
        profile = econ.profile_alpha(model, workers=run.workers, client=run.client)
        run.table("alpha_profile", profile.table)
        model = profile.fit.model
    fit = estimate(model, study.model, study.seed, run)
    fit.save(run.folder / "model.fit")
    panel.save(run.folder / "growth_panel.zip")
    run.table("growth_panel", panel.table)
    run.table("coefficients", _coefficients(study, fit.summary()))
    if model.data.has_spillovers:
        run.table("impacts", fit.impacts())
    if study.alternatives:
        fits = {"Main model": fit}
        for name, given in study.other_models().items():
            fits[name] = estimate(build_model(given, panel, model.weights), given, study.seed, run)
        save_comparison(econ.compare(fits), "alternatives", run)


def fit_regions(study: keys.CityStudy, model: econ.PanelModel, region: str, run: Run) -> Comparison:
    """The model's fit in each region."""
    known = model.rows.table[region].notna().to_numpy()
    if not known.all():
        message = f"The fits by region leave out {(~known).sum():,} spells with no {region}."
        warnings.warn(message, DroppedWarning, stacklevel=2)
        model = model.on_rows(known)
    options = method_options(study.model, study.seed, run)
    return econ.fit_by_region(model, region, method=study.model.method, **options)


def save_comparison(comparison: Comparison, name: str, run: Run) -> None:
    for suffix in ("csv", "tex", "txt"):
        comparison.save(run.folder / f"{name}.{suffix}")


def _coefficients(study: keys.CityStudy, table: pd.DataFrame) -> pd.DataFrame:
    if study.reference:
        table.insert(0, "reference", pd.Series(study.reference))
    if unknown := [term for term in study.reference if term not in table.index]:
        warnings.warn(
            f"The reference values of {listing(unknown)} are not shown: the fit has only "
            f"{listing(table.index, most=20)}.",
            DataWarning,
            stacklevel=2,
        )
    return table
