"""Build a city study's growth panels, weights and models, and fit those."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

import econ
import geo
from econ.cities.build import counted_panel
from econ.cities.columns import usual_column
from econ.cities.options import RateKey, RateReading
from econ.cities.rate_files import for_all_cities
from econ.data.options import ModelOptions
from econ.estimators.bayes.options import Sampler
from econ.estimators.classical.options import FitOptions
from ecumene.studies.cities.census import Census, needs_places
from ecumene.studies.cities.spec import CityStudy, Model, Rates
from ecumene.studies.kind import Run
from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.options import declared

if TYPE_CHECKING:
    from econ.results.panel.comparison import Comparison


def read_study_rates(given: Rates | None) -> econ.Rates | None:
    if given is None:
        return None
    options = RateReading.of(given)
    rates = econ.read_rates(given.files, **replace(options, only=None).keywords())
    if given.urban is None:
        if given.observed_urban:
            raise InputError("observed_urban is for a regression. Set urban to 1, 2 or 3.")
        return for_all_cities(rates, options.only)
    observed = econ.read_rates(given.observed_urban) if given.observed_urban else None
    if observed and observed.key and rates.covers(observed.table["key"]).any(axis=None):
        # Each country's surveys are set against its own rates, so `only` must wait until then.
        return for_all_cities(econ.urban_rates(rates, observed, model=given.urban), options.only)
    return econ.urban_rates(for_all_cities(rates, options.only), observed, model=given.urban)


def build_panel(
    study: CityStudy, census: Census, rates: econ.Rates | None, measured: pd.DataFrame | None
) -> econ.GrowthPanel:
    """The growth panel, with what was `measured` of each city's zone among its attributes."""
    return econ.growth_panel(
        _with_measured(census, measured),
        rates=rates,
        rate_key=RateKey.of(study.rates).rate_key if study.rates else None,
        require=["lon", "lat"] if needs_places(study) and census.located else [],
        **study.spells.keywords(),
    )


def every_city(study: CityStudy, census: Census, measured: pd.DataFrame | None) -> econ.GrowthPanel:
    """The panel of the projection, which needs neither a city's place nor its rates."""
    # `first` and `last` choose the spells to fit, and the projection reads them all.
    spells = replace(study.spells, first=None, last=None)
    panel = counted_panel(_with_measured(census, measured), None, spells)
    # Coordinates that could not be read as places must not be taken for degrees.
    unread = None if census.located else usual_column(panel.cities, ["lat", "latitude"])
    return panel if unread is None else replace(panel, cities=panel.cities.drop(columns=unread))


def _with_measured(census: Census, measured: pd.DataFrame | None) -> econ.Counts:
    """The counts, in which the measured columns replace any of the file's own of the same names."""
    if measured is None:
        return census.counts
    own = census.cities.drop(columns=measured.columns.drop(census.unit), errors="ignore")
    return replace(census.counts, cities=own.merge(measured, how="left", on=census.unit))


def build_weights(study: CityStudy, panel: econ.GrowthPanel) -> geo.Weights | None:
    return study.weights.build(panel.cities, id=panel.unit, lon="lon", lat="lat")


def build_model(
    given: Model, panel: econ.GrowthPanel, weights: geo.Weights | None
) -> econ.PanelModel:
    rows = {"data": panel.table, "id": panel.unit, "time": "period", "weights": weights}
    return econ.PanelModel(**ModelOptions.of(dict(given) | rows).keywords())


def refuse_idle_keys(written: Model, method: str) -> None:
    """Raise if a section sets a key that its method would ignore."""
    of_any_method = _method_keys(written, "gmm") | _method_keys(written, "bayes")
    if idle := sorted(of_any_method.keys() - _method_keys(written, method)):
        raise InputError(f"{', '.join(idle)} does not apply to the method {method}.")


def check_method(given: Model) -> None:
    """Raise if the estimator's keys do not go together."""
    if given.method != "bayes":
        FitOptions(given.method, **_method_keys(given, given.method))


def _method_keys(given: Model, method: str) -> dict[str, Any]:
    """The keys that a section sets, of those that a method takes."""
    group = Sampler if method == "bayes" else FitOptions
    others = ["method"] if method == "gmm" else ["method", "moments"]
    names = {option.name for option in declared([group], without=others)}
    return given.model_dump(include=names, exclude_unset=True)


def priors_of(given: Model) -> econ.Priors:
    return econ.Priors.parse([f"{term} = {prior}" for term, prior in given.priors.items()])


def _method_options(given: Model, seed: int, run: Run) -> dict[str, Any]:
    options = _method_keys(given, given.method)
    if given.method == "bayes":
        options |= {"priors": priors_of(given), "seed": seed, **run.parallel}
    return options


def _estimate(model: econ.PanelModel, given: Model, seed: int, run: Run) -> Any:
    options = _method_options(given, seed, run)
    return (
        model.sample(**options) if given.method == "bayes" else model.fit(given.method, **options)
    )


def write_fits(study: CityStudy, panel: econ.GrowthPanel, run: Run) -> None:
    """Fit the model and its alternatives, and write them with the panel."""
    model = build_model(study.model, panel, build_weights(study, panel))
    if study.weights.alpha == "profile":
        profile = econ.profile_alpha(model, **run.parallel)
        run.table("alpha_profile", profile.table)
        model = profile.fit.model
    fit = _estimate(model, study.model, study.seed, run)
    fit.save(run.folder / "model.fit")
    panel.save(run.folder / "growth_panel.zip")
    run.table("growth_panel", panel.table)
    run.table("coefficients", _coefficients(study, fit.summary()))
    if model.data.has_spillovers:
        run.table("impacts", fit.impacts())
    if study.alternatives:
        fits = {"[model]" if "Main model" in study.alternatives else "Main model": fit}
        for name, given in study.other_models().items():
            fits[name] = _estimate(build_model(given, panel, model.weights), given, study.seed, run)
        save_comparison(econ.compare(fits), "alternatives", run)


def fit_regions(study: CityStudy, model: econ.PanelModel, region: str, run: Run) -> Comparison:
    """The model's fit in each region."""
    known = model.rows.table[region].notna().to_numpy()
    if not known.all():
        lost = (~known).sum()
        warn(f"The fits by region leave out {lost:,} spells with no {region}.", DroppedWarning)
        model = model.on_rows(known)
    options = _method_options(study.model, study.seed, run)
    return econ.fit_by_region(model, region, method=study.model.method, **options)


def save_comparison(comparison: Comparison, name: str, run: Run) -> None:
    for suffix in ("csv", "tex", "txt"):
        comparison.save(run.folder / f"{name}.{suffix}")


def _coefficients(study: CityStudy, table: pd.DataFrame) -> pd.DataFrame:
    if study.reference:
        table.insert(0, "reference", pd.Series(study.reference))
    if unknown := [term for term in study.reference if term not in table.index]:
        warn(
            f"The reference values of {listing(unknown)} are not shown: the fit has only "
            f"{listing(table.index, most=20)}."
        )
    return table
