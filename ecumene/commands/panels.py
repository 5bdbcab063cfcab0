"""Commands that fit, test, compare and predict from panel and cross-section models."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from ecumene.cli.declare import (
    Column,
    File,
    Group,
    OutFile,
    OutTable,
    Scheduler,
    Seed,
    Table,
    Value,
    Workers,
    command,
)

_WEIGHTS = (".weights", ".gal", ".gwt", ".csv")
_SIDE_BY_SIDE = (".html", ".csv", ".tex", ".txt", ".xlsx")
_SAMPLER_DEFAULTS = {"draws": 1000, "chains": 4, "errors": "normal", "sampler": "collapsed"}

Data = Annotated[str, Table("The panel, with one row for each unit and period.")]
Formula = Annotated[str, Value("The model, such as 'growth ~ tfr + q5'.")]
Unit = Annotated[str, Column("The column of unit ids.", of="data")]
Time = Annotated[str, Column("The column of periods.", of="data")]
Effects = Annotated[Literal["random", "fixed", "pooled"], Value("The kind of unit effects.")]
Level2 = Annotated[str | None, Column("A second level that units nest in.", of="data")]
PeriodEffects = Annotated[bool, Value("Add an effect for each period.")]
Weights = Annotated[
    str | None, File("Spatial weights. Without them there is no spatial term.", suffixes=_WEIGHTS)
]
Spatial = Annotated[Literal["error", "lag", "durbin", "none"], Value("The spatial term.")]
Method = Annotated[Literal["ml", "reml", "gmm", "bayes"], Value("How to estimate the model.")]
Cluster = Annotated[
    str | None, Column("Cluster the standard errors by this column.", of="data", advanced=True)
]
Level = Annotated[float, Value("The probability that an interval covers.", advanced=True)]
SavedFit = Annotated[str, File("A saved panel or cross-section fit.", suffixes=(".fit",))]
Coefficients = Annotated[Path, OutTable("The estimates, standard errors and intervals.")]
Save = Annotated[Path | None, OutFile("The fit, for other commands to read.", suffixes=(".fit",))]
Plot = Annotated[Path | None, OutFile("A figure of the result.", suffixes=(".png", ".svg", ".pdf"))]
SideBySide = Annotated[Path, OutFile("The fits side by side.", suffixes=_SIDE_BY_SIDE)]


@command("Fit a panel model", group=Group.PANELS)
def fit_panel(
    data: Data,
    *,
    formula: Formula,
    unit: Unit,
    time: Time,
    out: Coefficients,
    effects: Effects = "random",
    group: Level2 = None,
    period_effects: PeriodEffects = False,
    weights: Weights = None,
    spatial: Spatial = "error",
    method: Method = "ml",
    draws: Annotated[int, Value("Bayes: the draws that each chain keeps.")] = 1000,
    chains: Annotated[int, Value("Bayes: the number of chains.")] = 4,
    errors: Annotated[Literal["normal", "student"], Value("Bayes: the errors' law.")] = "normal",
    save: Save = None,
    plot: Plot = None,
    moments: Annotated[
        Literal["full", "initial"] | None,
        Value("GMM: the weighting; full by default.", advanced=True),
    ] = None,
    cluster: Cluster = None,
    given_rho: Annotated[
        bool, Value("Lag models: treat rho as known in the standard errors.", advanced=True)
    ] = False,
    logdet: Annotated[
        Literal["auto", "exact", "estimate"], Value("The log-determinant.", advanced=True)
    ] = "auto",
    sampler: Annotated[
        Literal["collapsed", "gibbs"], Value("Bayes: the sampler.", advanced=True)
    ] = "collapsed",
    prior: Annotated[
        Sequence[str], Value("Bayes: a prior, such as 'rho = uniform(0, 1)'.", advanced=True)
    ] = (),
    warmup: Annotated[
        int | None, Value("Bayes: the draws that each chain discards.", advanced=True)
    ] = None,
    level: Level = 0.95,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> str:
    """Fit a panel, balanced or not, with unit, group, period and spatial terms."""
    import econ

    classical = {"moments": moments, "cluster": cluster, "given_rho": given_rho}
    sampling: dict[str, Any] = {"draws": draws, "chains": chains, "errors": errors}
    sampling |= {"sampler": sampler, "warmup": warmup}
    unused = (
        classical if method == "bayes" else {**sampling, "prior": prior, "scheduler": scheduler}
    )
    _refuse_unused(unused, method)
    with _outputs(out, save, plot) as paths:
        parts = (effects, group, period_effects, weights, spatial)
        model = _model(data, formula, unit, time, *parts, logdet=logdet)
        if method == "bayes":
            priors = econ.Priors.parse(prior)
            fit: Any = model.sample(
                **sampling, priors=priors, seed=seed, workers=workers, client=scheduler
            )
        else:
            fit = model.fit(method, moments=moments, cluster=cluster, given_rho=given_rho)
        return _write_fit(fit, level, *paths)


@command("Fit a cross-section", group=Group.PANELS)
def fit_cross_section(
    data: Annotated[str, Table("A table with one row for each unit.")],
    *,
    formula: Formula,
    unit: Unit,
    out: Coefficients,
    weights: Weights = None,
    spatial: Spatial = "error",
    save: Save = None,
    plot: Plot = None,
    level: Level = 0.95,
) -> str:
    """Fit least squares, or a spatial error, lag or Durbin model, with spreg."""
    import econ

    with _outputs(out, save, plot) as paths:
        term = None if spatial == "none" else spatial
        model = econ.CrossSection(formula, data, unit=unit, weights=weights, spatial=term)
        return _write_fit(model.fit(), level, *paths)


@command("Predict from a panel fit", group=Group.PANELS)
def predict_panel(
    fit: SavedFit,
    new: Annotated[str, Table("The rows to predict: fitted or new units, in any periods.")],
    *,
    out: Annotated[Path, OutTable("The rows, with their predictions in a last column.")],
    without_effects: Annotated[bool, Value("Leave out the unit and group effects.")] = False,
    weights: Annotated[
        str | None, File("Weights that also hold the new units.", suffixes=_WEIGHTS)
    ] = None,
) -> str:
    """Predict the response, with each unit's estimated effect."""
    import geo

    table, name = geo.read_table(new), "predicted"
    predicted = _load(fit).predict(table, effects=not without_effects, weights=weights)
    while name in table:
        name += "_new"
    geo.write_table(table.assign(**{name: predicted.to_numpy()}), out)
    how = "left out" if without_effects else "included"
    return f"Predicted {len(table):,} rows in the column {name}. Unit and group effects are {how}."


@command("Direct and indirect impacts", group=Group.PANELS)
def panel_impacts(
    fit: SavedFit,
    *,
    out: Annotated[Path, OutTable("The impacts, with standard errors and intervals.")],
    draws: Annotated[int, Value("Draws behind the intervals.", advanced=True)] = 2000,
    level: Level = 0.95,
    seed: Seed = 0,
) -> str:
    """Split each term's effect into what stays in a unit and what spills over to others."""
    return _write_table(_load(fit).impacts(draws=draws, seed=seed, level=level), out)


@command("Test a panel model", group=Group.PANELS)
def panel_tests(
    fit: SavedFit, *, out: Annotated[Path, OutTable("A row for each test that applies.")]
) -> str:
    """Run likelihood-ratio, Hausman and Lagrange multiplier tests on a fit's model."""
    return _write_table(_load(fit).model.specification_tests(), out)


@command("Moran's I of residuals", group=Group.PANELS)
def panel_moran(
    fit: SavedFit,
    *,
    out: Annotated[Path, OutTable("A row for each period.")],
    weights: Annotated[str | None, File("Weights, if not the fit's.", suffixes=_WEIGHTS)] = None,
) -> str:
    """Test each period's residuals for the spatial correlation that a fit leaves."""
    return _write_table(_load(fit).moran(weights=weights), out)


@command("Choose the distance power", group=Group.PANELS)
def profile_alpha(
    data: Data,
    *,
    formula: Formula,
    unit: Unit,
    time: Time,
    weights: Annotated[str, File("Inverse-distance weights.", suffixes=(".weights",))],
    out: Annotated[Path, OutTable("The likelihood and parameters at each power tried.")],
    effects: Effects = "random",
    group: Level2 = None,
    period_effects: PeriodEffects = False,
    spatial: Annotated[Literal["error", "lag", "durbin"], Value("The spatial term.")] = "error",
    alpha: Annotated[Sequence[float], Value("Powers to start from; 0.5 to 4 by default.")] = (),
    method: Annotated[Literal["ml", "reml"], Value("The likelihood.", advanced=True)] = "ml",
    save: Save = None,
    plot: Plot = None,
    level: Level = 0.95,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> str:
    """Find the power of inverse distance with the highest likelihood, and its interval."""
    import geo
    from econ.panel.alpha import ALPHAS, profile_alpha

    with _outputs(out, save, plot) as (table_path, fit_path, plot_path):
        model = _model(data, formula, unit, time, effects, group, period_effects, weights, spatial)
        profile = profile_alpha(
            model, alpha or ALPHAS, method=method, level=level, workers=workers, client=scheduler
        )
        geo.write_table(profile.table, table_path)
        if fit_path:
            profile.fit.save(fit_path)
        if plot_path:
            profile.plot().savefig(plot_path, dpi=150)
        return str(profile)


@command("Compare panel fits", group=Group.PANELS)
def compare_fits(
    fits: Annotated[Sequence[str], File("Saved fits, classical or Bayesian.", suffixes=(".fit",))],
    *,
    out: SideBySide,
    name: Annotated[Sequence[str], Value("A name for each fit; its file's by default.")] = (),
    plot: Plot = None,
    level: Level = 0.95,
) -> str:
    """Put several fits side by side, as HTML, CSV, LaTeX or text."""
    import econ
    import geo

    stems = [Path(path).stem for path in fits]
    names = name or (stems if len(set(stems)) == len(stems) else fits)
    if len(names) != len(fits) or len(set(names)) != len(fits):
        raise geo.InputError(f"Give each of the {len(fits)} fits a different --name, or give none.")
    with _outputs(out, None, plot) as (table_path, _, plot_path):
        comparison = econ.compare(dict(zip(names, map(_load, fits), strict=True)), level=level)
        return _write_comparison(comparison, table_path, plot_path)


@command("Fit a panel by region", group=Group.PANELS)
def fit_by_region(
    data: Data,
    *,
    formula: Formula,
    unit: Unit,
    time: Time,
    by: Annotated[str, Column("The column of regions.", of="data")],
    out: SideBySide,
    effects: Effects = "random",
    group: Level2 = None,
    period_effects: PeriodEffects = False,
    weights: Weights = None,
    spatial: Spatial = "error",
    method: Method = "ml",
    plot: Plot = None,
    cluster: Cluster = None,
    level: Level = 0.95,
    seed: Seed = 0,
) -> str:
    """Fit one model to each region apart, and put the fits side by side."""
    import econ

    if method == "bayes":
        _refuse_unused({"cluster": cluster}, method)
    options = {"seed": seed} if method == "bayes" else {"cluster": cluster}
    with _outputs(out, None, plot) as (table_path, _, plot_path):
        model = _model(data, formula, unit, time, effects, group, period_effects, weights, spatial)
        comparison = econ.fit_by_region(model, by, method=method, level=level, **options)
        return _write_comparison(comparison, table_path, plot_path)


def _model(
    data: str,
    formula: str,
    unit: str,
    time: str,
    effects: str,
    group: str | None,
    period_effects: bool,
    weights: str | None,
    spatial: str,
    *,
    logdet: str = "auto",
) -> Any:
    import econ

    return econ.PanelModel(
        formula,
        data,
        unit=unit,
        time=time,
        effects=effects,
        group=group,
        period_effects=period_effects,
        weights=weights,
        spatial=None if spatial == "none" else spatial,
        logdet=logdet,
    )


def _load(path: str) -> Any:
    import econ
    from econ.panel.result import PanelResult
    from geo import InputError

    fit = econ.load(path)
    if not isinstance(fit, PanelResult):
        raise InputError(f"{path} is not a panel fit. Give a file that fit-panel --save wrote.")
    return fit


def _refuse_unused(options: dict[str, Any], method: str) -> None:
    from geo import InputError

    for name, value in options.items():
        if value and value != _SAMPLER_DEFAULTS.get(name):
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} does nothing with --method {method}. Change one of them.")


@contextmanager
def _outputs(table: Path, fit: Path | None, plot: Path | None) -> Iterator[list[Any]]:
    """Temporary paths for the outputs, which take their places only if all are written."""
    from geo import InputError
    from geo.files.atomic import staged_file

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot draw a figure as {plot}. End its name in .png, .svg or .pdf.")
    given = [path.resolve() for path in (table, fit, plot) if path]
    if len(set(given)) < len(given):
        raise InputError("Two outputs have the same path. Give each its own.")
    with ExitStack() as stack:
        yield [path and stack.enter_context(staged_file(path)) for path in (table, fit, plot)]


def _write_fit(fit: Any, level: float, table: Path, saved: Path | None, plot: Path | None) -> str:
    import geo

    geo.write_table(fit.summary(level=level), table)
    if saved:
        fit.save(saved)
    if plot:
        fit.plot(level=level).savefig(plot, dpi=150)
    return fit.to_text(level=level)


def _write_comparison(comparison: Any, table: Path, plot: Path | None) -> str:
    comparison.save(table)
    if plot:
        comparison.plot().savefig(plot, dpi=150)
    return comparison.to_text()


def _write_table(table: Any, path: Path) -> str:
    import geo
    from econ.panel.result import number

    geo.write_table(table, path)
    return table.to_string(float_format=number, na_rep="") if len(table) else "The table is empty."
