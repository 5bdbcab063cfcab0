"""The report's sections on the coast: people against height, by settlement, and on the map."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import geo
from ecumene.report import Chart, Key, MapFrame, Report, style
from ecumene.report.labels import capital
from ecumene.report.maps import painted
from ecumene.studies.exposure.coast import ERROR_M, HEIGHTS
from ecumene.studies.exposure.inputs import cell_side
from ecumene.studies.exposure.results import SETTLEMENTS, Results
from ecumene.studies.exposure.sections import COUNT, SHARE, picture_grid, under
from geo.core.ids import id_text
from geo.vectors.burning import Stencil

COLOURS = {"city": style.RED, "town": style.ORANGE, "rural": style.GREEN}
_DEEP, _SHALLOW = "#08306b", "#6fc2d0"  # the lowest land, and the highest of the coastal zone
_ABROAD = "#e3e3e0"
_DEGURBA = (
    "European Commission, FAO, UN-Habitat, ILO, OECD and World Bank (2021). Applying the Degree of "
    "Urbanisation: A Methodological Manual to Define Cities, Towns and Rural Areas for "
    "International Comparisons."
)
_CIESIN = (
    "CIESIN and CIDR (2024). Low Elevation Coastal Zone population and land area estimates. "
    "doi:10.7927/4hgr-db70."
)


def write_heights(results: Results, report: Report) -> None:
    """Draw people against height, and list each height with what a metre of error does to it."""
    report.section("People and height")
    heights, curve = results.study.heights_m, results.curve
    levels = curve.loc["all"].index
    shown = levels[(levels >= 0) & (levels % (1 if results.whole_metres else 0.5) == 0)]
    counts = Chart("People at or under each height", x="Metres above the sea", y="People")
    errors = np.array(
        [results.within_error(level) for level in shown[:-1] if level < levels[-1] - ERROR_M + 1e-9]
    )
    counts.band(shown[: len(errors)], *errors.T, label="If heights are a metre out")
    shares = Chart("Their share of all who live in such places", x="Metres above the sea", y="%")
    for name in [*results.settlements, "all"]:
        rows = curve.loc[name].loc[shown]
        look = {
            "label": capital(SETTLEMENTS.get(name, "everyone")),
            "colour": COLOURS.get(name, style.BLUE),
        }
        counts.line(shown, rows["population"], **look)
        shares.line(shown, 100 * rows["share"], **look)
    marked = pd.DataFrame([results.up_to(height) for height in heights])
    counts.points(
        heights, marked["population"], colour=style.INK, label="The heights of the tables"
    )
    if not results.settlements:
        shares.title = "Their share of everyone"
    report.chart(
        [counts, shares],
        f"People against height{results.when}. Low land counts only from the height at which it "
        "is joined to the sea. The steeper the line, the more an error of elevation matters.",
    )
    fewer, more = zip(*map(results.within_error, heights), strict=True)
    columns = {
        "People": marked["population"],
        "Share of people": marked["share"],
        "If the land is 1 m higher": fewer,
        "If it is 1 m lower": more,
        "Land (km²)": marked["area_km2"],
        "People per km²": marked["population"] / marked["area_km2"].where(marked["area_km2"] > 0),
    }
    table = pd.DataFrame(
        {name: np.asarray(values) for name, values in columns.items()}, _named(heights)
    )
    formats = {name: SHARE if name.startswith("Share") else COUNT for name in table}
    report.table(table, f"By height{results.when}", formats=formats)
    if results.has("exposure_by_grid"):
        _write_other_grids(results, report)
    if results.settlements:
        _write_settlements(results, report)


def _named(heights: list[float]) -> pd.Index:
    return pd.Index([f"Up to {height:g} m" for height in heights], name="Height")


def _write_other_grids(results: Results, report: Report) -> None:
    name, label = results.study.coastal, results.labels[results.study.coastal or ""]
    grids = results.table("exposure_by_grid").set_index("grid")
    own = results.total.reindex(grids.columns).to_frame("This study's").T.assign(year=results.year)
    grids = pd.concat([own, grids]).astype(float)
    inside = grids[f"population_{name}"]
    table = {
        "Year": grids["year"],
        "People": grids["population"],
        f"People in {label}": inside,
        "Share": inside / (grids["population"] - grids[f"unknown_population_{name}"]),
    }
    formats = dict(zip(table, [".0f", COUNT, COUNT, SHARE], strict=True))
    report.table(pd.DataFrame(table).rename_axis("Grid"), "By population grid", formats=formats)


def _write_settlements(results: Results, report: Report) -> None:
    report.section("Cities, towns and rural areas")
    heights, names = results.study.heights_m, results.settlements
    counts = pd.DataFrame(
        {name: [results.up_to(h, name)["population"] for h in heights] for name in names},
        _named(heights),
    )
    counts.loc["At any height"] = [results.up_to(0, name)["total_population"] for name in names]
    parts = 100 * counts.div(counts.sum(axis=1).where(lambda total: total > 0), axis=0)
    charts = [
        stacked(Chart("How many", x="People", rows=counts.index[:-1]), counts[:-1]),
        stacked(
            Chart("Where they live", x="% of the people at that height", rows=parts.index), parts
        ),
    ]
    report.chart(charts, f"The people of each height{results.when}, by the Degree of Urbanisation.")
    table = counts.rename(columns=lambda name: capital(SETTLEMENTS[name]))
    formats = dict.fromkeys(table, COUNT)
    for name in names:
        shares = [results.up_to(height, name)["share"] for height in heights]
        table[column := f"Share of {name} dwellers"], formats[column] = [*shares, np.nan], SHARE
    report.table(table, f"By height and settlement{results.when}", formats=formats)


def stacked(chart: Chart, table: pd.DataFrame) -> Chart:
    """Add a bar for each row of a table, with a part for each class of settlement."""
    starts = table.cumsum(axis=1) - table
    for name in table:
        chart.bars(
            table[name], start=starts[name], label=capital(SETTLEMENTS[name]), colour=COLOURS[name]
        )
    return chart


def write_map(results: Results, report: Report, frame: MapFrame) -> None:
    """Map the low land by its height and, beside that, by who lives on it."""
    with geo.open_raster(results.folder / HEIGHTS) as raster:
        grid = picture_grid(frame, raster.grid)
        heights, reached = under(raster, grid)
    shapes = frame.placed(results.zones.geometry.dropna())
    inside = Stencil.placed(shapes, grid, touched=True).burn(grid.tiles(max(grid.shape))[0]) >= 0
    sea = np.isnan(heights) & reached
    ground = [(~np.isnan(heights), _ABROAD), (inside, style.LAND), (sea, style.SEA)]
    levels = results.study.heights_m
    colours = dict(zip(_named(levels), _between(_DEEP, _SHALLOW, len(levels)), strict=True))
    bands = [
        (inside & (heights <= h), colour)
        for h, colour in zip(levels, colours.values(), strict=True)
    ]
    pictures = {("Height above the sea",): painted([*ground, *bands[::-1]])}
    if results.settlements and (file := _settlement_file(results)):
        with geo.open_raster(file) as raster:
            codes = under(raster, grid)[0]
        codes = np.where(codes >= 10, codes // 10, codes)
        low = inside & (heights <= results.top_m)
        classes = [
            (low & (codes >= code), COLOURS[name])
            for code, name in ((0, "rural"), (2, "town"), (3, "city"))
        ]
        pictures[(f"Settlements up to {results.top_m:g} m",)] = painted([*ground, *classes])
        colours |= {capital(SETTLEMENTS[name]): COLOURS[name] for name in results.settlements}
    report.maps(
        pictures,
        "The zones' low land that is joined to the sea. Grey land is outside the zones.",
        choices=["Map"],
        shown=list(pictures),
        key=Key(colours),
    )


def _settlement_file(results: Results) -> str | Path | None:
    if isinstance(given := results.study.coast.settlements, str):
        return None if "{year}" in given else given
    return results.folder / f"settlements{f'_{id_text(results.date)}' if results.dated else ''}.tif"


def _between(first: str, last: str, count: int) -> list[str]:
    ends = np.array([list(bytes.fromhex(colour[1:])) for colour in (first, last)])
    mixed = np.linspace(*ends, count).round().astype(np.uint8)
    return [f"#{colour.tobytes().hex()}" for colour in mixed]


def write_methods(results: Results, report: Report) -> None:
    """Say how heights and settlements were told apart."""
    with geo.open_raster(results.folder / HEIGHTS) as raster:
        cells = cell_side(raster.grid)
    report.methods(
        "A cell's height above the sea is its own, or that of the lowest sill between it and the "
        f"sea if that is higher. The elevation grid has cells of {cells}"
        + (", and only whole metres." if results.whole_metres else "."),
        [] if results.has("exposure_by_grid") else [_CIESIN],
    )
    if results.settlements:
        own = results.study.coast.settlements is True
        source = "found on the population grid" if own else "as given"
        report.methods(
            "Cities, towns and rural areas are the urban centres, urban clusters and rural cells "
            f"of the Degree of Urbanisation, {source}.",
            [_DEGURBA],
        )
