"""Commands that test, compare and predict from saved panel fits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import econ
import geo
from ecumene.cli.declare import (
    File,
    Group,
    OutFile,
    OutFolder,
    OutTable,
    Seed,
    Table,
    Value,
    command,
)
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import Plot
from geo.core.options import Level
from geo.weights.options import WEIGHTS_SUFFIXES

SIDE_BY_SIDE_SUFFIXES = (".html", ".csv", ".tex", ".txt", ".xlsx", ".docx")

SavedPanel = Annotated[str, File("A saved panel or cross-section fit.", suffixes=(".fit",))]
OtherWeights = Annotated[str | None, File("Weights, if not the fit's.", suffixes=WEIGHTS_SUFFIXES)]
SideBySide = Annotated[Path, OutFile("The fits side by side.", suffixes=SIDE_BY_SIDE_SUFFIXES)]


@command("Predict from a panel fit", group=Group.PANELS)
def predict_panel(
    fit: SavedPanel,
    new: Annotated[str, Table("The rows to predict: fitted or new units, in any periods.")],
    *,
    out: Annotated[Path, OutTable("The rows, with their predictions in a last column.")],
    without_effects: Annotated[bool, Value("Leave out the unit and group effects.")] = False,
    weights: Annotated[
        str | None, File("Weights that also hold the new units.", suffixes=WEIGHTS_SUFFIXES)
    ] = None,
) -> str:
    """Predict the response, with each unit's estimated effect."""
    table, name = geo.read_table(new), "predicted"
    predicted = _load(fit).predict(table, effects=not without_effects, weights=weights)
    while name in table:
        name += "_new"
    geo.write_table(table.assign(**{name: predicted.to_numpy()}), out)
    how = "left out" if without_effects else "included"
    rows = f"{predicted.count():,} of {len(table):,}" if predicted.hasnans else f"{len(table):,}"
    return f"Predicted {rows} rows in the column {name}. Unit and group effects are {how}."


@command("Direct and indirect impacts", group=Group.PANELS)
def panel_impacts(
    fit: SavedPanel,
    *,
    out: Annotated[Path, OutTable("The impacts, with errors, intervals and p-values.")],
    draws: Annotated[int, Value("Draws behind the intervals.", advanced=True)] = 2000,
    level: Level = 0.95,
    seed: Seed = 0,
) -> str:
    """Split each term's effect into what stays in a unit and what spills over to others."""
    return _write_table(_load(fit).impacts(draws=draws, seed=seed, level=level), out)


@command("Test a panel model", group=Group.PANELS)
def panel_tests(
    fit: SavedPanel, *, out: Annotated[Path, OutTable("A row for each test that applies.")]
) -> str:
    """Run likelihood-ratio, Hausman and Lagrange multiplier tests, and those of instruments."""
    import pandas as pd

    found = _load(fit)
    data = found.data
    biased = data.has_biased_likelihood
    tables = [found.residual_tests() if biased else found.model.specification_tests()]
    if found.method.startswith("gmm") and (data.has_lag or data.parsed.instruments):
        tables.insert(0, found.instrument_tests())
    return _write_table(pd.concat(tables), out)


@command("Wald test of restrictions", group=Group.PANELS)
def panel_wald(
    fit: SavedPanel,
    *,
    restrictions: Annotated[str, Value("Equations between commas, such as 'x1 = x2, rho = 0'.")],
    out: Annotated[Path, OutTable("The chi-squared test, and the F test where it applies.")],
) -> str:
    """Test restrictions on a fit's coefficients and rho, with its own covariance."""
    found = _load(fit)
    if not isinstance(found, econ.PanelFit):
        raise geo.InputError(f"{fit} is a Bayesian fit, which has no Wald test. Fit it by ML.")
    return _write_table(found.wald(restrictions), out)


@command("Fitted values and residuals", group=Group.PANELS)
def panel_residuals(
    fit: SavedPanel, *, out: Annotated[Path, OutTable("A row for each unit and period.")]
) -> str:
    """Write the observed and fitted response of each fitted row, with its residual."""
    table = _load(fit).residuals()
    geo.write_table(table.reset_index(), out)
    return f"Wrote the fitted values and residuals of {len(table):,} rows."


@command("Test a panel fit's residuals", group=Group.PANELS)
def panel_residual_tests(
    fit: SavedPanel,
    *,
    out: Annotated[Path, OutTable("A row for each test that applies.")],
    weights: OtherWeights = None,
) -> str:
    """Run Pesaran's CD test of correlation between units, and Wooldridge's of that over time."""
    return _write_table(_load(fit).residual_tests(weights=weights), out)


@command("Moran's I of residuals", group=Group.PANELS)
def panel_moran(
    fit: SavedPanel,
    *,
    out: Annotated[Path, OutTable("A row for each period.")],
    weights: OtherWeights = None,
) -> str:
    """Test each period's residuals for the spatial correlation that a fit leaves."""
    return _write_table(_load(fit).moran(weights=weights), out)


@command("Compare panel fits", group=Group.PANELS)
def compare_fits(
    fits: Annotated[Sequence[str], File("Saved fits, classical or Bayesian.", suffixes=(".fit",))],
    *,
    out: SideBySide,
    name: Annotated[Sequence[str], Value("A name for each fit; its file's by default.")] = (),
    impacts: Annotated[bool, Value("Add the terms' impacts, with their p-values.")] = False,
    plot: Plot = None,
    level: Level = 0.95,
) -> str:
    """Put several fits side by side, as Word, HTML, CSV, LaTeX or text."""
    stems = [Path(path).stem for path in fits]
    names = name or (stems if len(set(stems)) == len(stems) else fits)
    if len(names) != len(fits) or len(set(names)) != len(fits):
        raise geo.InputError(f"Give each of the {len(fits)} fits a different --name, or give none.")
    with staged_outputs(out, plot) as (table_path, plot_path):
        loaded = dict(zip(names, map(_load, fits), strict=True))
        comparison = econ.compare(loaded, level=level, impacts=impacts)
        return write_comparison(comparison, table_path, plot_path)


@command("Diagnose a Bayesian fit", group=Group.PANELS)
def diagnose(
    fit: Annotated[str, File("A saved Bayesian fit: a panel, a multivariate panel or a VAR.")],
    *,
    out: Annotated[Path, OutFolder("Where to write the table, the plots and report.html.")],
    parameters: Annotated[
        Sequence[str], Value("A parameter to plot; else all, or the 60 that mix worst.")
    ] = (),
    level: Annotated[float, Value("The share of the draws in each HPD interval.")] = 0.95,
    loo: Annotated[bool, Value("Also score each row by PSIS-LOO, which takes longer.")] = False,
) -> str:
    """Check that a fit's chains converged, and plot their traces and the posterior."""
    from ecumene.report.chains import write_diagnostics

    loaded = econ.load(fit)
    if not hasattr(loaded, "draws"):
        raise geo.InputError(
            f"{fit} was not sampled, so it has no chains to check. Give a Bayesian fit."
        )
    findings = write_diagnostics(loaded, out, parameters=parameters, level=level, loo=loo)
    return "\n".join([*findings, f"Wrote {out / 'report.html'}."])


def write_comparison(comparison: Any, table: Path, plot: Path | None) -> str:
    comparison.save(table)
    if plot:
        comparison.plot().savefig(plot, dpi=150)
    return comparison.to_text()


def _load(path: str) -> Any:
    from econ.saved import PANEL_FITS, load_one_of

    return load_one_of(path, *PANEL_FITS)


def _write_table(table: Any, path: Path) -> str:
    from econ.results.base import number

    geo.write_table(table, path)
    return table.to_string(float_format=number, na_rep="") if len(table) else "The table is empty."
