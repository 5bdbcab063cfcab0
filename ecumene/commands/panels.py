"""Commands that fit and choose panel and cross-section models."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import econ
import geo
from ecumene.cli.declare import (
    Column,
    File,
    Group,
    OutFile,
    OutTable,
    Seed,
    Table,
    Value,
    command,
)
from ecumene.cli.outputs import staged_outputs, write_fit
from ecumene.cli.parameters import (
    WEIGHTS_SUFFIXES,
    Coefficients,
    Data,
    Effects,
    Id,
    Level,
    Plot,
    Save,
    Time,
    Weights,
    refuse_unused,
)
from ecumene.commands.panels_saved import SIDE_BY_SIDE_SUFFIXES, SideBySide, write_comparison
from geo.core.options import Compute, Options, Parallel

Formula = Annotated[
    str,
    Value(
        "The model, such as 'growth ~ tfr + q5'. W(x) lags a term in space and L(x) in time; "
        "[d ~ z] instruments one."
    ),
]
Method = Annotated[Literal["ml", "reml", "gmm", "bayes"], Value("How to estimate the model.")]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Model(Options):
    """What every command that builds a panel model takes."""

    formula: Formula
    id: Id
    time: Time
    effects: Effects = "random"
    group: Annotated[str | None, Column("A second level that units nest in.", of="data")] = None
    period_effects: Annotated[bool, Value("Add an effect for each period.")] = False
    weights: Weights = None
    spatial: Annotated[
        Literal["error", "lag", "durbin", "sarar", "none"],
        Value("The spatial term. sarar has both a lag and an error."),
    ] = "error"
    serial: Annotated[bool, Value("Make the errors AR(1) in time.", advanced=True)] = False


@dataclass(frozen=True, kw_only=True, eq=False)
class _WholeModel(_Model):
    """With the parts that the commands which choose among models leave alone."""

    error_weights: Annotated[
        str | None,
        File("SARAR: a second matrix, for the error.", suffixes=WEIGHTS_SUFFIXES, advanced=True),
    ] = None
    filter_effects: Annotated[
        bool, Value("Keep the effects inside the spatial error's filter.", advanced=True)
    ] = True
    dynamic: Annotated[bool, Value("Add y[t-1] and its spatial lag as terms.", advanced=True)] = (
        False
    )
    time_lag_only: Annotated[bool, Value("Dynamic: leave out W y[t-1].", advanced=True)] = False
    skip_gaps: Annotated[
        bool, Value("Dynamic: start a unit afresh after a missing period.", advanced=True)
    ] = False
    logdet: Annotated[
        Literal["auto", "exact", "estimate"], Value("The log-determinant.", advanced=True)
    ] = "auto"

    def build(self, data: str) -> Any:
        given = self.values()
        if given.pop("time_lag_only"):
            given["dynamic"] = "time"
        if self.spatial == "none":
            given["spatial"] = None
        return econ.PanelModel(data=data, **given)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Clusters(Options):
    cluster: Annotated[
        str | None, Column("Cluster the standard errors by this column.", of="data", advanced=True)
    ] = None
    second_cluster: Annotated[
        str | None, Column("Cluster them two ways, by this column too.", of="data", advanced=True)
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The options as `PanelModel.fit` takes them."""
        given = self.values()
        first, second = self.cluster, given.pop("second_cluster")
        return given | {"cluster": [first, second] if first and second else first or second}


@dataclass(frozen=True, kw_only=True, eq=False)
class _Classical(_Clusters):
    """The options of the likelihood and moment estimators."""

    moments: Annotated[
        Literal["full", "initial", "ec2sls", "g2sls"] | None,
        Value("GMM: the error's moments, or the random-effects instruments.", advanced=True),
    ] = None
    bias_correction: Annotated[
        Literal["auto", "none", "large_t", "fixed_t"],
        Value("The correction of two-way and dynamic fixed effects.", advanced=True),
    ] = "auto"
    cov: Annotated[
        Literal["driscoll_kraay", "conley"] | None,
        Value("Standard errors that allow correlation between units.", advanced=True),
    ] = None
    lags: Annotated[
        int | None, Value("The periods over which those allow correlation.", advanced=True)
    ] = None
    cutoff_km: Annotated[
        float | None, Value("Conley: the distance at which correlation ends.", advanced=True)
    ] = None
    kernel: Annotated[
        Literal["uniform", "bartlett"], Value("Conley: the weights by distance.", advanced=True)
    ] = "uniform"
    coordinates: Annotated[
        str | None,
        Table("Conley: each unit's place, if the data have no lon and lat.", advanced=True),
    ] = None
    small_sample: Annotated[
        bool, Value("Correct the standard errors for degrees of freedom.", advanced=True)
    ] = True
    information: Annotated[
        Literal["observed", "expected"], Value("ML: the information matrix.", advanced=True)
    ] = "observed"
    given_rho: Annotated[
        bool, Value("Lag models: treat rho as known in the standard errors.", advanced=True)
    ] = False

    def keywords(self) -> dict[str, Any]:
        correction = {"auto": True, "none": False}.get(self.bias_correction, self.bias_correction)
        return super().keywords() | {"bias_correction": correction}


@dataclass(frozen=True, kw_only=True, eq=False)
class _Bayes(Options):
    """The options of the sampler."""

    draws: Annotated[int, Value("Bayes: the draws that each chain keeps.")] = 1000
    chains: Annotated[int, Value("Bayes: the number of chains.")] = 4
    errors: Annotated[Literal["normal", "student"], Value("Bayes: the errors' law.")] = "normal"
    sampler: Annotated[
        Literal["collapsed", "gibbs"], Value("Bayes: the sampler.", advanced=True)
    ] = "collapsed"
    priors: Annotated[
        Sequence[str], Value("Bayes: a prior, such as 'rho = uniform(0, 1)'.", advanced=True)
    ] = ()
    warmup: Annotated[
        int | None, Value("Bayes: the draws that each chain discards.", advanced=True)
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class _Powers(Options):
    """The search for the power of distance, which needs a spatial term."""

    weights: Annotated[str, File("Inverse-distance weights.", suffixes=(".weights",))]
    spatial: Annotated[Literal["error", "lag", "durbin", "sarar"], Value("The spatial term.")] = (
        "error"
    )
    alphas: Annotated[Sequence[float], Value("Powers to start from; 0.5 to 4 by default.")] = ()
    method: Annotated[Literal["ml", "reml"], Value("The likelihood.", advanced=True)] = "ml"
    level: Level = 0.95


@command(
    "Fit a panel model", group=Group.PANELS, options=(_WholeModel, _Bayes, _Classical, Compute)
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
    classical, bayes, compute = _Classical.of(options), _Bayes.of(options), Compute.of(options)
    unused = bayes.changed() + (["client"] if compute.client else [])
    refuse_unused(classical.changed() if method == "bayes" else unused, f"--method {method}")
    with staged_outputs(out, save, plot) as paths:
        model = _WholeModel.of(options).build(data)
        if method == "bayes":
            sampling = bayes.values() | {"priors": econ.Priors.parse(bayes.priors)}
            fit = model.sample(**sampling, **compute.values())
        else:
            fit = model.fit(method, **classical.keywords())
        return write_fit(fit, level, *paths)


@command("Fit a cross-section", group=Group.PANELS)
def fit_cross_section(
    data: Annotated[str, Table("A table with one row for each unit.")],
    *,
    formula: Formula,
    id: Id,
    out: Coefficients,
    weights: Weights = None,
    spatial: Annotated[
        Literal["error", "lag", "durbin", "none"], Value("The spatial term.")
    ] = "error",
    save: Save = None,
    plot: Plot = None,
    level: Level = 0.95,
) -> str:
    """Fit least squares, or a spatial error, lag or Durbin model, with spreg."""
    with staged_outputs(out, save, plot) as paths:
        term = None if spatial == "none" else spatial
        model = econ.CrossSection(formula, data, id=id, weights=weights, spatial=term)
        return write_fit(model.fit(), level, *paths)


@command("Choose a spatial model", group=Group.PANELS, options=(_Model,), without=("spatial",))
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
        model = _WholeModel(weights=weights, **options).build(data)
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
    options=(_Model, _Powers, Parallel),
    without=("serial",),
)
def profile_alpha(
    data: Data,
    *,
    out: Annotated[Path, OutTable("The likelihood and parameters at each power tried.")],
    save: Save = None,
    plot: Plot = None,
    **options: Any,
) -> str:
    """Find the power of inverse distance with the highest likelihood, and its interval."""
    from econ.models.panel.alpha import ALPHAS

    powers = _Powers.of(options)
    with staged_outputs(out, save, plot) as (table_path, fit_path, plot_path):
        profile = econ.profile_alpha(
            _WholeModel.of(options).build(data),
            powers.alphas or ALPHAS,
            method=powers.method,
            level=powers.level,
            **Parallel.of(options).values(),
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
    options=(_WholeModel, _Clusters),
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
    clusters = _Clusters.of(options)
    refuse_unused(clusters.changed() if method == "bayes" else (), "--method bayes")
    further = {"seed": seed} if method == "bayes" else clusters.keywords()
    with staged_outputs(out, plot) as (table_path, plot_path):
        model = _WholeModel.of(options).build(data)
        comparison = econ.fit_by_region(model, by, method=method, level=level, **further)
        return write_comparison(comparison, table_path, plot_path)
