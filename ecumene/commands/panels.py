"""Commands that fit and choose panel and cross-section models."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import econ
import geo
from econ.data.options import CrossSectionOptions, ModelOptions
from econ.estimators.bayes.options import Sampler
from econ.estimators.classical.options import FitOptions
from econ.estimators.options import Estimator
from ecumene.cli.declare import Column, File, Group, OutFile, OutTable, Seed, Table, Value, command
from ecumene.cli.outputs import staged_outputs, write_fit
from ecumene.cli.parameters import Coefficients, Data, Plot, Save, refuse_unused
from ecumene.commands.panels_saved import SIDE_BY_SIDE_SUFFIXES, SideBySide, write_comparison
from geo.core.options import Compute, Level, Options, Parallel, declared
from geo.weights.options import WEIGHTS_SUFFIXES

Method = Annotated[Estimator, Value("How to estimate the model.")]
# The parts of a model that the commands which choose among models leave alone.
_FURTHER_PARTS = ("error_weights", "filter_effects", "dynamic", "skip_gaps", "logdet")


# These groups hold the options whose Python form no one flag can take.
@dataclass(frozen=True, kw_only=True, eq=False)
class _Dynamic(Options):
    dynamic: Annotated[bool, Value("Add the terms y[t-1] and W y[t-1].", advanced=True)] = False
    time_lag_only: Annotated[bool, Value("Dynamic: leave out W y[t-1].", advanced=True)] = False


@dataclass(frozen=True, kw_only=True, eq=False)
class _Clusters(Options):
    cluster: Annotated[
        str | None, Column("Cluster the standard errors by this column.", of="data", advanced=True)
    ] = None
    second_cluster: Annotated[
        str | None, Column("Cluster them two ways, by this column too.", of="data", advanced=True)
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class _Correction(Options):
    bias_correction: Annotated[
        Literal["auto", "none", "large_t", "fixed_t"],
        Value("The correction of two-way and dynamic fixed effects.", advanced=True),
    ] = "auto"


@dataclass(frozen=True, kw_only=True, eq=False)
class _Priors(Options):
    priors: Annotated[
        Sequence[str], Value("A prior for MCMC, such as 'rho = uniform(0, 1)'.", advanced=True)
    ] = ()


_CLASSICAL = (FitOptions, _Clusters, _Correction)
_BAYES = (Sampler, _Priors)


@command(
    "Fit a panel model",
    group=Group.PANELS,
    options=(ModelOptions, _Dynamic, *_BAYES, *_CLASSICAL, Compute),
)
def fit_panel(
    data: Data,
    *,
    out: Coefficients,
    method: Method = "ml",
    save: Save = None,
    plot: Plot = None,
    level: Level = 0.95,
    **options: Any,
) -> str:
    """Fit a panel, balanced or not, with unit, group, period and spatial terms."""
    classical, bayes = _given(options, _CLASSICAL), _given(options, _BAYES)
    compute = Compute.of(options)
    unused = [*bayes, "client"] if compute.client else list(bayes)
    refuse_unused(list(classical) if method == "bayes" else unused, f"--method {method}")
    with staged_outputs(out, save, plot) as paths:
        model = _model(data, options)
        if method == "bayes":
            bayes["priors"] = econ.Priors.parse(bayes.get("priors", ()))
            fit: Any = model.sample(**bayes, **compute.keywords())
        else:
            fit = model.fit(method, **_fit_keywords(classical))
        return write_fit(fit, level, *paths)


@command("Fit a cross-section", group=Group.PANELS, options=(CrossSectionOptions,))
def fit_cross_section(
    data: Annotated[str, Table("A table with one row for each unit.")],
    *,
    out: Coefficients,
    save: Save = None,
    plot: Plot = None,
    level: Level = 0.95,
    **options: Any,
) -> str:
    """Fit least squares, or a spatial error, lag or Durbin model, with spreg."""
    with staged_outputs(out, save, plot) as paths:
        return write_fit(econ.CrossSection(data=data, **options).fit(), level, *paths)


@command(
    "Choose a spatial model",
    group=Group.PANELS,
    options=(ModelOptions,),
    without=("spatial", *_FURTHER_PARTS),
)
def select_panel(
    data: Data,
    *,
    weights: Annotated[str, File("Spatial weights.", suffixes=WEIGHTS_SUFFIXES)],
    out: Annotated[Path, OutTable("Each model's likelihood, AIC, BIC and verdict.")],
    out_tests: Annotated[Path | None, OutTable("The likelihood-ratio tests.")] = None,
    out_fits: Annotated[
        Path | None, OutFile("All the fits side by side.", suffixes=SIDE_BY_SIDE_SUFFIXES)
    ] = None,
    save: Save = None,
    significance: Annotated[float, Value("The size of each test.", advanced=True)] = 0.05,
    **options: Any,
) -> str:
    """Fit the eight nested spatial models, test them down, and say which the data support."""
    with staged_outputs(out, out_tests, out_fits, save) as (table, tests, fits, saved):
        model = econ.PanelModel(data=data, weights=weights, **options)
        selection = econ.select_model(model, significance=significance)
        geo.write_table(selection.table, table)
        if tests:
            geo.write_table(selection.tests, tests)
        if fits:
            selection.comparison.save(fits)
        if saved:
            selection.fit.save(saved)
        return selection.to_text()


@command(
    "Choose the distance power",
    group=Group.PANELS,
    options=(ModelOptions, Parallel),
    without=("serial", *_FURTHER_PARTS),
)
def profile_alpha(
    data: Data,
    *,
    weights: Annotated[str, File("Inverse-distance weights.", suffixes=(".weights",))],
    out: Annotated[Path, OutTable("The likelihood and parameters at each power tried.")],
    spatial: Annotated[
        Literal["error", "lag", "durbin", "sarar"], Value("The spatial term.")
    ] = "error",
    alphas: Annotated[Sequence[float], Value("Powers to start from; 0.5 to 4 by default.")] = (),
    method: Annotated[Literal["ml", "reml"], Value("The likelihood.", advanced=True)] = "ml",
    level: Level = 0.95,
    save: Save = None,
    plot: Plot = None,
    **options: Any,
) -> str:
    """Find the power of inverse distance with the highest likelihood, and its interval."""
    from econ.models.panel.alpha import ALPHAS

    with staged_outputs(out, save, plot) as (table_path, fit_path, plot_path):
        model = _model(data, options | {"weights": weights, "spatial": spatial})
        parallel = Parallel.of(options).keywords()
        profile = econ.profile_alpha(
            model, alphas or ALPHAS, method=method, level=level, **parallel
        )
        geo.write_table(profile.table, table_path)
        if fit_path:
            profile.fit.save(fit_path)
        if plot_path:
            profile.plot().savefig(plot_path, dpi=150)
        return str(profile)


@command(
    "Fit a panel by region",
    group=Group.PANELS,
    options=(ModelOptions, _Dynamic, _Clusters),
    without=("error_weights", "time_lag_only", "skip_gaps", "logdet"),
)
def fit_by_region(
    data: Data,
    *,
    by: Annotated[str, Column("The column of regions.", of="data")],
    out: SideBySide,
    method: Method = "ml",
    plot: Plot = None,
    level: Level = 0.95,
    seed: Seed = 0,
    **options: Any,
) -> str:
    """Fit one model to each region apart, and put the fits side by side."""
    clusters = _given(options, [_Clusters])
    refuse_unused(list(clusters) if method == "bayes" else (), "--method bayes")
    further = {"seed": seed} if method == "bayes" else _fit_keywords(clusters)
    with staged_outputs(out, plot) as (table_path, plot_path):
        model = _model(data, options)
        comparison = econ.fit_by_region(model, by, method=method, level=level, **further)
        return write_comparison(comparison, table_path, plot_path)


def _model(data: str, options: dict[str, Any]) -> "econ.PanelModel":
    dynamic = "time" if options.get("time_lag_only") else options.get("dynamic", False)
    given = ModelOptions.of(options | {"data": data, "dynamic": dynamic})
    return econ.PanelModel(**given.keywords())


def _fit_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """Flags, as `PanelModel.fit` takes them."""
    given = dict(flags)
    if second := given.pop("second_cluster", None):
        given["cluster"] = [given["cluster"], second] if given.get("cluster") else second
    if given.get("bias_correction") == "none":
        given["bias_correction"] = False
    return given


def _given(options: dict[str, Any], groups: Sequence[type[Options]]) -> dict[str, Any]:
    """The flags of some groups that do not have their defaults."""
    defaults = {option.name: option.default for option in declared(groups)}
    return {name: x for name, x in options.items() if name in defaults and x != defaults[name]}
