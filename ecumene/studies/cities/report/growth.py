"""How the cities grew in the past: by size class, region and ecozone, after Kim (2011)."""

from __future__ import annotations

import numpy as np
import pandas as pd

import geo
from econ.cities.spells import Periods, spells
from ecumene.report import Chart, Report
from ecumene.report.labels import capital
from ecumene.studies.cities.report.words import labels
from ecumene.studies.cities.results import Results
from geo.core.ids import id_text
from geo.core.size_classes import size_class

_MOST_PERIODS = 8
_MOST_REGIONS = 12
_COLUMNS = ["period", "by", "group", "spells", "mean", "q25", "median", "q75"]


def counted_spells(results: Results) -> pd.DataFrame:
    """Every city's spells, whether or not a model could use them."""
    return spells(results.counts, results.census.unit, Periods.given(results.study.spells))


def write_past_growth(results: Results) -> pd.DataFrame:
    """Write and return past_growth.csv: growth in percent a year, by period and group.

    A spell belongs to the period in which it starts, and to the size class that the city then
    had. One that spans a change of boundary definition is left out.
    """
    census, given, unit = results.census, results.study.spells, results.census.unit
    table = counted_spells(results)
    if "definitions" in table:
        kept = [f"{name}_{name}" for name in results.counts["definition"].unique()]
        table = table[table["definitions"].isin(kept)]
    groups = {
        "all": pd.Series("all cities", table.index),
        "size_class": pd.Series(size_class(table["population"], given.size_breaks), table.index),
    }
    if census.region:
        regions = census.cities.set_index(unit)[census.region].dropna().map(id_text)
        groups[census.region] = table[unit].map(regions)
    for name in results.ecozones:
        flags = results.table("exposure").set_index(unit)[f"in_{name}"]
        groups[name] = table[unit].map(flags).map({True: "inside", False: "outside"})
    parts = []
    for by, group in groups.items():
        growth = table["growth"].groupby([table["period"], group.rename("group")], observed=True)
        part = growth.agg(spells="size", mean="mean", median="median")
        part = part.assign(by=by, q25=growth.quantile(0.25), q75=growth.quantile(0.75))
        parts.append(part.reset_index().astype({"group": object}))
    past = pd.concat(parts, ignore_index=True)[_COLUMNS]
    geo.write_table(past, results.folder / "past_growth.csv")
    return past


def main_periods(past: pd.DataFrame) -> list[float]:
    """The periods with at least a quarter as many spells as the fullest, the latest first."""
    spells = past[past["by"] == "all"].set_index("period")["spells"]
    return sorted(spells.index[spells >= spells.max() / 4], reverse=True)


def period_name(results: Results, period: float) -> str:
    """The years in which a period's spells start, such as "the 1990s" or "1995 to 1999"."""
    width = results.study.spells.width
    if width == 10 and period % 10 == 0:
        return f"the {period:g}s"
    return f"{period:g} to {period + width - 1:g}" if width > 1 else f"{period:g}"


def write_growth(results: Results, past: pd.DataFrame, report: Report) -> None:
    """Chart the quartiles of past growth in each group, with a menu of periods."""
    if past.empty:
        return
    region, label = results.census.region, labels(results)
    names = [
        f"{capital(group)} {results.ecozones[by]}" if by in results.ecozones else capital(group)
        for by, group in zip(past["by"], past["group"], strict=True)
    ]
    past = past.assign(group=np.where(past["by"] == region, past["group"], names))
    panels = {"By size at the start": ["all", "size_class"], "By ecozone": list(results.ecozones)}
    if region:
        panels[f"By {label.within(region).lower()}"] = [region]
    report.section("Past growth")
    report.text(
        "A spell runs from one count to a later one, and belongs to the period of its start."
    )
    for period in main_periods(past)[:_MOST_PERIODS]:
        charts, caption = [], "The median city, and the range of the middle half."
        for title, kinds in panels.items():
            rows = past[(past["period"] == period) & past["by"].isin(kinds)]
            if kinds == [region]:
                if len(rows) > _MOST_REGIONS:
                    caption += f" Of {len(rows):,} regions, the {_MOST_REGIONS} with most cities."
                rows = rows.nlargest(_MOST_REGIONS, "spells").sort_values("median", ascending=False)
            if len(rows):
                shown = rows["group"] + rows["spells"].map(" ({:,})".format)
                chart = Chart(title, x="Growth, % a year", rows=shown)
                charts.append(chart.intervals(rows["median"], rows["q25"], rows["q75"]))
        with report.option("Spells that start in", period_name(results, period)):
            report.chart(charts, f"{caption} In brackets, the number of cities.")
    headings = ["Period", "Group", "Cities", "Mean", "Lower quartile", "Median", "Upper quartile"]
    table = past.sort_values("period", ascending=False, kind="stable").drop(columns="by")
    report.table(
        table.set_axis(headings, axis=1),
        "Growth in every period and group, in % a year",
        formats=dict.fromkeys(headings[3:], ".2f"),
        folded=True,
        file="past_growth.csv",
    )
