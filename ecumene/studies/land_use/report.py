"""Write a land-use report from the study's files: findings, sections, diagnostics and methods."""

from __future__ import annotations

from ecumene.report import Report
from ecumene.report.words import joined
from ecumene.studies.land_use import change_report, findings, maps, model_report
from ecumene.studies.land_use.design import BASELINE
from ecumene.studies.land_use.results import Results
from geo.core.errors import plural
from landuse.change.options import Rules

_LIU = (
    "Liu, B. (2010). Spatio-temporal analysis of land use change: Shenzhen as a case study. "
    "Thesis, The Chinese University of Hong Kong."
)
_MERIT = (
    "Pontius, R. G., Jr., Boersma, W., Castella, J.-C., et al. (2008). Comparing the input, "
    "output, and validation maps for several models of land change. The Annals of Regional "
    "Science 42(1), 11-37."
)
_TOC = (
    "Pontius, R. G., Jr. and Si, K. (2014). The total operating characteristic to measure "
    "diagnostic ability for multiple thresholds. International Journal of Geographical "
    "Information Science 28(3), 570-583."
)


def write_report(results: Results, report: Report) -> None:
    report.finding(*findings.findings(results))
    report.trust(*findings.trust(results))
    changes, simulated = results.has("transitions"), len(results.scenarios) > 0
    report.section("The maps")
    maps.land_use(results, report)
    if changes:
        report.section("Where land changes")
        maps.change(results, report)
    if simulated:
        report.section("The probability of change")
        maps.chance_of_change(results, report)
    if changes:
        change_report.areas(results, report)
        change_report.flows(results, report)
    if simulated:
        if results.has("exposure"):
            change_report.exposure(results, report)
        if results.spec.regions:
            change_report.regions(results, report)
        change_report.importance(results, report)
        change_report.backtest(results, report)
    if results.spec.models.compare:
        model_report.write(results, report)
    _methods(results, report)


def _methods(results: Results, report: Report) -> None:
    spec, landscape = results.spec, results.landscape
    dates, grid = landscape.dates, landscape.grid
    when = joined(f"{date:g}" for date in dates)
    text = (
        f"We used Ecumene to analyse land use in {len(results.colours)} classes in {when}, on a "
        f"grid of {grid.height:,} by {grid.width:,} cells."
    )
    if spec.all_drivers:
        text += f" The drivers were {joined(map(results.labels.within, spec.all_drivers))}."
    report.methods(text)
    if spec.models.compare:
        models = joined(f"{name} ({findings.MEANINGS[name]})" for name in results.comparison.fits)
        report.methods(
            f"To {len(results.samples):,} cells, drawn by {spec.sampling.design.method} sampling, "
            f"we fitted multinomial logits after Liu (2010): {models}. We scored them by log-loss "
            f"on {spec.models.folds} folds of held-out spatial blocks.",
            [_LIU],
        )
    if spec.simulation:
        report.methods(_simulation(results))
    if not results.score.empty:
        report.methods(
            f"We tested the simulation by predicting the map of {dates[-1]:g} from the earlier "
            "ones at their own pace, and scored it by the figure of merit (Pontius et al. 2008) "
            "and the total operating characteristic (Pontius and Si 2014).",
            [_MERIT, _TOC],
        )


def _simulation(results: Results) -> str:
    spec, scenarios = results.spec, results.scenarios
    assert spec.simulation
    options, patches = spec.simulation.fitting, Rules.of(spec.simulation).patches
    model = f"the logit {options.model.upper()}"
    if options.model == "additive":
        model = "an additive logit" + (" joined to boosted trees" if options.boosting else "")
    used = {"the drivers": spec.all_drivers, "the land use nearby": options.windows}
    guides = [name for name, given in used.items() if given]
    how = "grew change in patches" if patches else "allocated change to the likeliest cells"
    text = (
        f"We fitted the probability of each transition to past change with {model}"
        f"{f', from {joined(guides)}' if guides else ''}. We then {how}, in "
        f"{plural(len(results.years) - 1, 'step')} to {results.years[-1]:g}"
        f"{' and region by region' if spec.regions else ''}. The baseline shows how land changes "
        f"{findings.DEMANDS[scenarios.at[BASELINE, 'demand']]}."
    )
    if others := [f"“{name}”" for name in scenarios.index[1:]]:
        text += f" The other {'scenarios were' if others[1:] else 'scenario was'} {joined(others)}."
    if spec.population:
        start = "where their grid has them" if spec.population.grids else "evenly on built land"
        text += f" People started {start}, and their growth went to new and existing built land."
    if results.runs > 1:
        text += (
            f" The {results.interval}s come from {results.runs:,} runs with seed {spec.seed}, each "
            "of which drew its own amounts of change and their places."
        )
    if results.has("interval_test"):
        text += " Errors in the pace were drawn from those at earlier dates and from a wide prior."
    return text
