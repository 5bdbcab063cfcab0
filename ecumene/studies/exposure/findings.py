"""The sentences that open an exposure study's report: what was found, and how far to trust it."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

import geo
from ecumene.report.words import capital, joined, people
from ecumene.studies.exposure.coast import COARSE_KM2, HEIGHTS
from ecumene.studies.exposure.inputs import cell_side
from ecumene.studies.exposure.results import SETTLEMENTS, Results, projected_in
from geo.core.errors import plural
from geo.core.ids import id_text
from geo.rasters.windows import cell_km2

#: Among four global grids of 2015, the highest count of a country's 10 m coastal zone over the
#: lowest: the median and the upper quartile of the 116 countries with 100,000 people there. From
#: CIESIN and CIDR (2024), doi:10.7927/4hgr-db70.
GRID_SPREAD = (1.29, 1.61)
_NOTABLE = 0.01  # of the people
_FINE_KM2 = 0.04  # cells of 200 m, which show a narrow coast
#: Zones with a share of a grid between these were probably meant to hold it all.
_NEARLY_ALL, _ALL = 0.95, 0.998


def findings(results: Results) -> Iterator[str]:
    """The share exposed comes first. Without ecozones, the people do."""
    coastal, labels = results.study.coastal, results.labels
    first, *others = sorted(labels, key=lambda name: name != coastal) or [""]
    if not results.total["population"] > 0:
        first, others = "", []
    yield _share(results, first) if first else _everyone(results)
    if results.has_low_land and (lower := _by_height(results) + _by_settlement(results)):
        yield " ".join(lower)
    if results.study.projection is not None:
        yield _future(results, first)
    if first:
        yield _most(results, first) or _everyone(results)
    if others:
        sentences = (say(results, name) for name in others for say in (_share, _most))
        yield " ".join(filter(None, sentences))
    if results.change is not None:
        yield _change(results, results.change)
    if not results.has_low_land:
        yield from _largest(results)[: 1 if first else 2]


def _everyone(results: Results) -> str:
    zones = results.zones
    return (
        f"{people(zones['population'].sum())} people live in "
        f"{plural(zones['population'].count(), 'zone')}{results.when}, on "
        f"{people(results.total['area_km2'])} km²."
    )


def percent(share: float) -> str:
    """A share to a tenth of a percent, which does not round a few people to nobody."""
    return "under 0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def _share(results: Results, name: str) -> str:
    total, label = results.total, results.labels[name]
    inside, unknown = total[f"population_{name}"], total[f"unknown_population_{name}"]
    share, land = total[f"share_population_{name}"], total[f"share_area_{name}"]
    if pd.isna(inside) or pd.isna(share):
        return f"The grid of {label} has no data where the zones' people live."
    known = people(total["population"] - unknown)
    if inside < 0.5:
        sentence = f"None of the {known} people{results.when} live in {label}."
    else:
        sentence = (
            f"{capital(percent(share))} of the people live in {label}{results.when}: "
            f"{people(inside)} of {known}, on {percent(land)} of the land."
        )
    if unknown > _NOTABLE * total["population"]:
        sentence += f" That leaves out {people(unknown)} for whom its grid has no data."
    return sentence


def _by_height(results: Results) -> list[str]:
    clauses: list[str] = []
    for height in results.other_heights[:3]:
        row, verb = results.up_to(height), "" if clauses else " live"
        clauses.append(
            f"{people(row['population'])} ({percent(row['share'])}){verb} up to {height:g} m"
        )
    return [f"{joined(clauses)}."] if clauses else []


def _by_settlement(results: Results) -> list[str]:
    rows = {name: results.up_to(results.top_m, name) for name in results.settlements}
    inside = results.up_to(results.top_m)["population"]
    if not rows or inside < 1:
        return []
    parts = [
        f"{row['population'] / inside:.0%} in {SETTLEMENTS[name]}" for name, row in rows.items()
    ]
    return [f"Of those up to {results.top_m:g} m, {joined(parts).replace(' in', ' live in', 1)}."]


def _most(results: Results, name: str) -> str:
    zones, names = results.zones, results.names
    inside, shares = zones[f"population_{name}"], zones[f"share_{name}"]
    if len(zones) < 2 or not inside.max() >= 1:
        return ""
    most, highest = inside.idxmax(), shares.idxmax()
    sentence = (
        f"Of the {len(zones):,} zones, {names[most]} has the most people in "
        f"{results.labels[name]}, {people(inside[most])} ({percent(shares[most])} of its own)."
    )
    if percent(shares[highest]) == percent(shares[most]):
        return sentence
    if (alike := int((shares > shares[highest] - 0.0005).sum())) > 1:
        return f"{sentence} In {alike:,} zones the share is {percent(shares[highest])}."
    return f"{sentence} {names[highest]} has the highest share, {percent(shares[highest])}."


def _future(results: Results, name: str) -> str:
    """The central scenario's last year, with its interval and the range of the other scenarios."""
    central, to, rise = results.scenarios[0], results.last_year, ""
    last = projected_in(results.future_totals, name).xs(to, level="year")
    count, lower, upper, everyone = last["population"], last["lower"], last["upper"], last["known"]
    if name == results.study.coastal:
        rows = results.future_totals_by_height.xs(("all", results.top_m, to), level=(1, 2, 3))
        if metres := rows["sea_rise_m"][central]:
            change = f"{abs(metres):.2f} m {'higher' if metres > 0 else 'lower'}"
            rise = (
                f" That allows for a sea {change}; with today's, it would be "
                f"{people(count[central])}."
            )
            count, lower, upper = rows["population"], rows["lower"], rows["upper"]
    if name and not count.max() >= 0.5:
        return _future(results, "")
    where = f"in {results.labels[name]}" if name else "in the zones"
    under = "" if central == "baseline" else f" under {central}"
    sentence = f"By {to:g}{under}, {people(count[central])} are projected to live {where}"
    if upper[central] > lower[central] + 1:
        level = 100 * results.projection["level"]
        sentence += f" ({level:g}% interval {people(lower[central])} to {people(upper[central])})"
    if name and everyone[central] > 0:
        sentence += f", or {percent(count[central] / everyone[central])} of the people"
    sentence += f".{rise}"
    if people(count.min()) != people(count.max()):
        ends = (f"{people(count[end])} ({end})" for end in (count.idxmin(), count.idxmax()))
        sentence += f" The scenarios run from {' to '.join(ends)}."
    return sentence


def _largest(results: Results) -> list[str]:
    zones, names = results.zones, results.names
    if len(zones) < 2 or not zones["population"].max() > 0:
        return []
    density = zones["population"] / zones["area_km2"].where(zones["area_km2"] > 0)
    share = zones["population"][0] / zones["population"].sum()
    return [
        f"{names[0]} has the most people, {people(zones['population'][0])} ({share:.0%}).",
        f"{names[density.idxmax()]} is the densest, with {people(density.max())} per km².",
    ]


def _change(results: Results, change: pd.DataFrame) -> str:
    whole = change[change[results.region] == "all"] if results.region else change
    last = whole[whole["end"] == whole["end"].iloc[-1]].set_index(["ecozone", "part"])
    overall = last.loc["all", "all"]
    within = [
        f"{growth:+.1f}% in {label}"
        for name, label in results.labels.items()
        if pd.notna(growth := last.loc[(name, "inside"), "growth"])
    ]
    span = f"From {id_text(overall['start'])} to {id_text(overall['end'])}"
    if pd.isna(overall["growth"]):
        return f"{span}, there is no rate of growth: one of the dates has no people."
    return (
        f"{span}, the population {'fell' if overall['change'] < 0 else 'rose'} by "
        f"{people(abs(overall['change']))}. Its yearly growth was "
        f"{joined([f'{overall.growth:+.1f}% overall', *within])}."
    )


def trust(results: Results) -> Iterator[str]:
    """What moves the answer most comes first."""
    if results.has_low_land:
        yield _elevation_error(results)
    yield _other_grids(results)
    if results.study.projection is not None:
        yield _projection(results)
    zones, books = results.zones, results.books
    cut_off = books["cut_off"]
    missed = cut_off + books["outside"]
    if _NEARLY_ALL < books["in_zones"] / max(books["in_zones"] + missed, 1) < _ALL:
        yield (
            f"{people(missed)} people of the grid are in no zone. If the zones are meant to hold "
            'them all, set coastline = "zones" in the study, and raise shore_km.'
        )
    elif results.study.coastal and pd.isna(missed) and cut_off > _NOTABLE * books["in_zones"]:
        yield (
            f"The zones' edges cut off {people(cut_off)} people in the cells that they cross. If "
            "those edges are shores, the coast is undercounted: use finer outlines, or set "
            'coastline = "zones" in the study.'
        )
    lacking, partial = zones["population"].isna(), zones["covered"] < 0.95
    if lacking.any():
        yield f"The grid has no data for {plural(lacking.sum(), 'zone')}, left out above."
    if count := (partial & ~lacking).sum():
        yield (
            f"In {plural(count, 'zone')}, over 5% of the area has no population data. That is "
            "harmless if it is water or empty land, and an undercount if not."
        )
    if results.study.coastal:
        yield "To live on low land is not to be flooded: tides, storms and defences are left out."


def _elevation_error(results: Results) -> str:
    clauses = []
    for height in dict.fromkeys([results.top_m, results.study.heights_m[0]]):
        count, (fewer, more) = results.up_to(height)["population"], results.within_error(height)
        change = f" ({fewer / count - 1:+z.0%} to {more / count - 1:+z.0%})" if count >= 1 else ""
        clauses.append(f"{people(fewer)} to {people(more)} up to {height:g} m{change}")
    with geo.open_raster(results.folder / HEIGHTS) as raster:
        km2 = cell_km2(raster.grid)
        limits = [f"cells of {cell_side(raster.grid)}"] if km2 > _FINE_KM2 else []
    limits += ["only whole metres"] if results.whole_metres else []
    rounded = f"This one has {joined(limits)}. " if limits else ""
    if km2 > COARSE_KM2:
        rounded += "On cells so large, the counts may be out by a factor of several. "
    return (
        f"If the elevation grid is a metre out either way, there are {joined(clauses)}. {rounded}"
        "Global grids are often out by more, and roofs and trees make land seem higher."
    )


def _other_grids(results: Results) -> str:
    name = results.study.coastal or next(iter(results.labels), None)
    column = f"population_{name}" if name else "population"
    if results.has("exposure_by_grid"):
        others = results.table("exposure_by_grid", "grid").set_index("grid")[column]
        own = results.total[column]
        clauses = [
            f"{grid} gives {people(count)}" + (f" ({count / own - 1:+.1%})" if own >= 1 else "")
            for grid, count in others.items()
        ]
        where = results.labels[name] if name else "the zones"
        return f"Another population grid moves the answer: for {where}, {joined(clauses)}."
    if results.has_low_land:
        median, quartile = (f"{ratio - 1:.0%}" for ratio in GRID_SPREAD)
        return (
            "Only one population grid was counted. Among four global ones, the highest count of a "
            f"country's 10 m zone is typically {median} above the lowest, and in one country in "
            f"four over {quartile}. Give another as other_population to see how far yours moves."
        )
    return (
        "Today's figures are sums of a population grid, and only as good as that grid. They are "
        "roughest for zones of a few cells."
    )


def _projection(results: Results) -> str:
    adds_up_to, *_ = results.projection["notes"]
    if not results.has("projection_backtest"):
        return (
            f"{adds_up_to} It has no backtest, which needs grids of three dates, and its intervals "
            "take the grids as true."
        )
    scores = results.table("projection_backtest").query("scale == 'cells'")
    test = scores.loc[scores["origin"].idxmin()]
    tested, ahead = test["year"] - test["origin"], results.last_year - test["year"]
    shorter = f", and is shorter than the {ahead:g} years projected" if tested < ahead else ""
    return (
        f"{adds_up_to} A backtest from {test['origin']:g} to {test['year']:g} put "
        f"{test['misplaced']:.1%} of the people in the wrong cell, against "
        f"{test['constant_share']:.1%} if every cell keeps its share. It takes the grids as true, "
        f"which flatters modelled ones{shorter}."
    )
