"""What the reports of exposure studies and of city studies both say and draw of ecozones."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from rasterio.transform import from_bounds

import geo
from ecumene.report import Chart, MapFrame, Report, style
from ecumene.report.maps import painted
from ecumene.report.words import capital, people
from ecumene.studies.ecozones import Ecozone, ecozone_labels, made_masks
from geo.core.ids import id_text
from geo.rasters.windows import cell_km2, whole
from geo.zonal.ecozone import raster_of, share_inside
from geo.zonal.engine.blocks import Block, scattered
from geo.zonal.engine.layers import Layer, ParallelLayer, Points, layer_on

KIM = (
    "Kim, D. (2011). Econometric Modeling of City Population Growth in Developing Countries. "
    "PhD dissertation, Stony Brook University."
)
DEGURBA = (
    "Dijkstra, L. et al. (2021). Applying the Degree of Urbanisation to the globe: a new "
    "harmonised definition reveals a different picture of global urbanisation. Journal of "
    "Urban Economics 125, 103312."
)
_MCGRANAHAN = (
    "McGranahan, G., Balk, D. and Anderson, B. (2007). The rising tide: assessing the risks of "
    "climate change and human settlements in low elevation coastal zones. Environment and "
    "Urbanization 19(1), 17-37."
)
COUNT, SHARE = ",.0f", ".1%"
_TINTS = {
    "elevation": "#7cc4c4",
    "aridity": "#eedcb0",
    "precipitation": "#eedcb0",
    "water": "#8fb4e3",
}
_OTHER_TINTS = ("#b5d8b0", "#d3c1e8", "#e8b9ae")
_CELL_RULES = {
    "exact": "weighting each cell by the share of it that the zone covers",
    "centre": "counting each cell whose centre lies in the zone",
    "touched": "counting each cell that the zone touches",
}
_MOST_BARS = 15
_READ_WHOLE = 1 << 24  # cells
_CELLS_A_PIXEL = 1.5  # along its side, where the map then has fewer pixels than its frame
_COARSEST_PICTURE = 2  # times the side of the frame's own cells


def backdrop(
    ecozones: Mapping[str, Ecozone], folder: Path, frame: MapFrame
) -> tuple[NDArray[np.uint8] | None, dict[str, str]]:
    """A picture of the ecozones, and of the sea if an elevation grid shows it, and its key."""
    if not ecozones or not frame.degrees:
        return None, {}
    masks, labels, inside = made_masks(ecozones, folder), ecozone_labels(ecozones), {}
    grid = picture_grid(frame, *(raster_of(mask).grid for mask in masks.values()))
    land, sea = np.zeros((2, grid.height, grid.width), bool)
    for name, mask in masks.items():
        with raster_of(mask) as raster:
            cells, reached = under(raster, grid)
        if ecozones[name].elevation:
            land = ~np.isnan(cells)
            sea = ~land & reached
        inside[name] = share_inside(mask, cells.ravel()).reshape(cells.shape) > 0
    widest_first = sorted(inside, key=lambda name: -inside[name].sum())
    tints: dict[str, str] = {}
    for name, spare in zip(widest_first, cycle(_OTHER_TINTS)):
        usual = _TINTS.get(ecozones[name].source, spare)
        tints[name] = spare if usual in tints.values() else usual
    tinted = [(inside[name], tint) for name, tint in tints.items()]
    key = {capital(labels[name].removeprefix("the ")): tints[name] for name in ecozones}
    return painted([(land, style.LAND), *tinted, (sea, style.SEA)]), key


def picture_grid(frame: MapFrame, *sources: geo.Grid) -> geo.Grid:
    """The frame's grid, or a coarser one if the sources have no such detail to show."""
    grid = frame.grid
    finest = min(cell_km2(source) for source in sources)
    scale = min(max(_CELLS_A_PIXEL * math.sqrt(finest / cell_km2(grid)), 1), _COARSEST_PICTURE)
    width, height = (math.ceil(side / scale) for side in (grid.width, grid.height))
    return geo.Grid(grid.crs, from_bounds(*grid.bounds, width, height), width, height)


def under(raster: geo.Raster, grid: geo.Grid) -> tuple[np.ndarray, NDArray[np.bool_]]:
    """A raster's value under each cell of a picture, and which of those cells it reaches."""
    layer = layer_on(grid, raster)
    if isinstance(layer, ParallelLayer):
        rows = layer.down.cells(np.arange(grid.height) + 0.5)
        columns = layer.across.cells(np.arange(grid.width) + 0.5)
        reached = (rows >= 0)[:, None] & (columns >= 0)
        if reached.any() and raster.grid.width * raster.grid.height <= _READ_WHOLE:
            values = Block.read(raster, whole(raster.grid)).values()[rows][:, columns]
            return np.where(reached, values, np.nan), reached
    values, reached = under_some(layer, np.ones(grid.shape, bool))
    return values.reshape(grid.shape), reached.reshape(grid.shape)


def under_some(layer: Layer, cells: NDArray[np.bool_]) -> tuple[np.ndarray, NDArray[np.bool_]]:
    """`under`, for some cells of the picture."""
    rows, columns = np.divmod(np.flatnonzero(cells).astype(np.int32), cells.shape[1])
    y, x = (np.arange(side) + 0.5 for side in cells.shape)
    rows, columns = layer.cells(Points(x, y, rows, columns))
    return scattered(layer.raster, rows, columns), rows >= 0


def living_in(total: pd.Series, name: str, label: str) -> str:
    """A clause on the people in one ecozone, from the row of totals of an exposure summary."""
    inside, unknown = total[f"population_{name}"], total[f"unknown_population_{name}"]
    if pd.isna(inside):
        return f"the grid of {label} has no data for them"
    share = total[f"share_population_{name}"]
    notes = [f"{share:.1%}"] if pd.notna(share) else []
    if unknown > 0.01 * total["population"]:
        notes.append(f"leaving out {people(unknown)} for whom its grid has no data")
    note = f" ({', '.join(notes)})" if notes else ""
    return f"{people(inside)} of them{note} live in {label}"


def chart_shares(report: Report, summary: pd.DataFrame, labels: Mapping[str, str]) -> None:
    """Chart rows of an exposure summary, whose index is named for what they go by."""
    by, groups = str(summary.index.name), summary.drop(index="all", errors="ignore")
    charts = [
        Chart(f"In {label}", x="% of the people", rows=groups.index[:_MOST_BARS]).bars(
            100 * groups[f"share_population_{name}"].head(_MOST_BARS)
        )
        for name, label in labels.items()
    ]
    if charts and len(groups) > 1:
        some = f", in the {_MOST_BARS} with most people" if len(groups) > _MOST_BARS else ""
        report.chart(charts, f"The share of people in each ecozone, by {by.lower()}{some}.")


def write_summary(
    report: Report, summary: pd.DataFrame, labels: Mapping[str, str], noun: str
) -> None:
    """List those rows, in a table for each ecozone."""
    by, groups = str(summary.index.name), summary.drop(index="all", errors="ignore")
    basic = {"zones": capital(noun), "population": "People", "area_km2": "Area (km²)"}
    if not labels:
        formats = dict.fromkeys(basic.values(), COUNT)
        table = summary[list(basic)].rename(columns=basic)
        report.table(table, f"By {by.lower()}", formats=formats)
    for name, label in labels.items():
        columns = basic | {
            f"zones_{name}": f"{capital(noun)} in it",
            f"population_{name}": "People in it",
            f"share_population_{name}": "Share of people",
            f"share_area_{name}": "Share of land",
            f"density_inside_{name}": "People per km² inside",
            f"density_outside_{name}": "People per km² outside",
        }
        formats = {
            text: SHARE if key.startswith("share") else COUNT for key, text in columns.items()
        }
        caption = f"{capital(label)}, by {by.lower()}"
        if (unknown := groups[f"unknown_population_{name}"].sum()) >= 1:
            caption += f". Shares leave out {unknown:,.0f} people where its grid has no data."
        table = summary[list(columns)].rename(columns=columns)
        report.table(table, caption, formats=formats, folded=len(table) > 8)


def write_change(
    report: Report, change: pd.DataFrame, labels: Mapping[str, str], region: str | None
) -> None:
    """Chart and list exposure_change.csv: the growth in all, and in and out of each ecozone."""
    change = change[change["part"] != "unknown"]
    where = [
        "Everywhere" if part == "all" else f"{capital(part)} {labels[name]}"
        for name, part in zip(change["ecozone"], change["part"], strict=True)
    ]
    dates = change["start"].map(id_text) + " to " + change["end"].map(id_text)
    columns = {
        "population_start": "People at the start",
        "population_end": "People at the end",
        "change": "Change",
        "growth": "Growth (% a year)",
        "share_start": "Share at the start",
        "share_end": "Share at the end",
    }
    table = pd.DataFrame({"Dates": dates, "Where": where}).join(change[list(columns)])
    table = table.rename(columns=columns)
    styles = [COUNT, COUNT, "+,.0f", ".2f", SHARE, SHARE]
    formats = dict(zip(columns.values(), styles, strict=True))
    whole = table[change[region] == "all"] if region else table
    charts = [
        Chart(str(span), x="Growth, % a year", rows=rows["Where"]).bars(rows["Growth (% a year)"])
        for span, rows in whole.groupby("Dates", sort=False)
    ]
    report.chart(charts[-6:], "Growth between the dates of the population grids.")
    caption = "Change between dates, in the zones that have figures at both"
    report.table(whole, caption, formats=formats)
    if region:
        table.insert(0, "Region", change[region])
        parts = table[change[region] != "all"]
        report.table(parts, "Change between dates, by region", formats=formats, folded=True)


def write_methods(report: Report, ecozones: Mapping[str, Ecozone], coverage: str | None) -> None:
    """Say how people were counted in a grid, if there is one, and how each ecozone was made."""
    if coverage:
        within = " in all and within each ecozone, after Kim (2011)," if ecozones else ""
        report.methods(
            f"The population grid was summed over each zone,{within} {_CELL_RULES[coverage]}.",
            [KIM] if ecozones else [],
        )
    for name, label in ecozone_labels(ecozones).items():
        given = ecozones[name]
        cited = [_MCGRANAHAN] if given.elevation else []
        report.methods(f"We defined {label} as {_definition(given)}.", cited)
    if ecozones:
        report.methods("Shares leave out the people for whom an ecozone's grid has no data.")


def _definition(given: Ecozone) -> str:
    rule = given.own_mask if given.grid else given
    classes = ", ".join(f"{value:g}" for value in rule.values or ())
    if given.elevation:
        return (
            f"the land no higher than {given.max_elevation_m:g} m that is connected to the sea, "
            "after McGranahan, Balk and Anderson (2007)"
        )
    if given.water:
        return "the cells that hold inland water"
    if classes:
        return f"the classes {classes} of {'the aridity' if given.aridity else 'its'} grid"
    if not given.grid:
        return (
            "the land where precipitation is no more than "
            f"{given.max_index:g} of potential evapotranspiration"
        )
    if given.own_mask.fraction:
        return "the share of each cell that its grid gives"
    limits = {"at least": rule.at_least, "at most": rule.at_most}
    ends = [f"{words} {value:g}" for words, value in limits.items() if value is not None]
    return f"the cells of its grid that are {' and '.join(ends) or 'not zero'}"
