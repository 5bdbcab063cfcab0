"""The table, plots and page that show whether the chains of a Bayesian fit converged."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from econ.estimators.mcmc.diagnostics import convergence_problems, diagnose, effective_draws
from econ.results.sampled.bayes_fit import BayesFit
from econ.results.sampled.multivariate_fit import MultivariateFit
from econ.results.sampled.plots import posterior_plot, trace_plot
from ecumene.report.page import write_page
from ecumene.report.results import Report
from geo.core.atomic import staged_folder
from geo.core.errors import plural
from geo.tables import write_table

_MOST_PLOTTED = 60
_FORMATS = {"ess_bulk": ",.0f", "ess_tail": ",.0f", "r_hat": ".3f", "geweke_z": ".1f"}


def write_diagnostics(
    fit: BayesFit | MultivariateFit,
    folder: Path,
    *,
    parameters: Sequence[str],
    level: float,
    loo: bool,
) -> list[str]:
    """Write diagnostics.csv, trace.png, posterior.png and report.html. Returns the findings."""
    draws = fit.draws
    table = diagnose(draws, level=level)
    worst = table["ess_bulk"].fillna(float("inf")).nsmallest(_MOST_PLOTTED).index
    plotted = parameters or [name for name in draws if name in worst]
    figures = {
        "trace": trace_plot(draws, parameters=plotted),
        "posterior": posterior_plot(draws, parameters=plotted, level=level),
    }
    tables = {"diagnostics": table}
    chains, length = next(iter(draws.values())).shape
    report = Report()
    report.finding(_verdict(table, fit.divergences))
    report.finding(f"{fit.dic()}.")
    if loo:
        scores = fit.loo()
        tables["loo"] = scores.pointwise
        report.finding(f"{scores}.")
    if not parameters and len(plotted) < len(draws):
        report.finding(f"The plots show the {len(plotted)} of {len(draws):,} that mix worst.")
    report.verbatim(repr(fit), "The fit")
    report.section("Parameters")
    caption = f"Posterior means, {100 * level:g}% HPD intervals and the checks of the chains"
    report.table(table, caption, formats=_FORMATS, most=len(table))
    report.section("Traces")
    report.figure(figures["trace"], "Chains that have converged overlap, and show no trend.")
    report.section("Posterior")
    report.figure(figures["posterior"], "The draws of all the chains together.")
    with staged_folder(folder) as stage, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        for name, frame in tables.items():
            write_table(frame.reset_index(), stage / f"{name}.csv")
        for name, figure in figures.items():
            figure.savefig(stage / f"{name}.png", dpi=150)
        title = f"Diagnostics of {plural(chains, 'chain')} of {length:,} draws"
        write_page(stage / "report.html", report.html(), title=title)
    return report.findings


def _verdict(table: pd.DataFrame, divergences: int | None) -> str:
    if problems := convergence_problems(table, divergences):
        return f"{problems} Sample with more draws."
    return (
        f"The chains have converged: R-hat is at most {table['r_hat'].max():.3f}, and every "
        f"parameter has {effective_draws(table).min():,.0f} effective draws or more."
    )
