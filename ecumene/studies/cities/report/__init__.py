"""Lay out a city study's report, from the files that its steps wrote."""

from __future__ import annotations

from ecumene.report import Report
from ecumene.studies.cities import grids
from ecumene.studies.cities.report import findings, futures, methods, model, places
from ecumene.studies.cities.results import Results


def write_report(results: Results, report: Report) -> None:
    """Add the findings, the sections, the diagnostics and the methods."""
    past = places.write_past_growth(results)
    findings.write_findings(results, past, report)
    places.write_explorer(results, report)
    futures.write_futures(results, report)
    if (given := results.study.cities).on_grids:
        grids.write_section(given.file, given.grids, report)
    places.write_exposure(results, report)
    places.write_growth(results, past, report)
    if results.study.has_model:
        model.write_effects(results, report)
    methods.write_backtests(results, report)
    if results.study.has_model:
        model.write_fit(results, report)
    methods.write_dropped(results, report)
    methods.write_methods(results, report)
