"""The report's sections on the coast: people against height, by settlement, and on the map."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

import geo
from ecumene.report import Chart, MapFrame, Report, style
from ecumene.report.maps import painted
from ecumene.report.words import capital
from ecumene.studies.ecozone_report import COUNT, DEGURBA, SHARE, picture_grid, under, under_some
from ecumene.studies.exposure.coast import ERROR_M, HEIGHTS, settlement_file
from ecumene.studies.exposure.results import SETTLEMENTS, Results
from geo.rasters.dates import decimal_year
from geo.rasters.opening import open_dates
from geo.rasters.windows import whole
from geo.settlements import codes
from geo.vectors.burning import Stencil
from geo.zonal.engine.layers import layer_on

COLOURS = {"city": style.RED, "town": style.ORANGE, "rural": style.GREEN}
_ABROAD = "#e3e3e0"
_CIESIN = (
    "CIESIN and CIDR (2024). [Data set of the people of low-elevation coastal zones, by four "
    "population grids.] doi:10.7927/4hgr-db70."
)


def unit_of(most: float) -> tuple[float, str]:
    """The people in one unit of an axis, and its name. "2m" on an axis would be read as metres."""
    if most >= 1e6:
        return 1e6, "Million people"
    return (1e3, "Thousand people") if most >= 1e4 else (1, "People")


def write_coast(results: Results, report: Report, frame: MapFrame) -> None:
    """Write the sections on heights, on settlements and on where the low land is."""
    report.section("People and height")
    _draw_heights(results, report)
    _list_heights(results, report)
    if results.has("exposure_by_grid"):
        _write_other_grids(results, report)
    if results.settlements:
        _write_settlements(results, report)
    report.section("The low land")
    if frame.degrees:
        _write_map(results, report, frame)
    if len(results.zones) > 1:
        _list_zones(results, report)
    _write_methods(results, report)


def _draw_heights(results: Results, report: Report) -> None:
    heights, levels = results.study.heights_m, results.curve.loc["all"].index
    on_step = levels % (1 if results.whole_metres else 0.5) == 0
    shown = levels[on_step & (levels >= 0) & (levels <= levels[-1] - ERROR_M)]
    size, unit = unit_of(results.up_to(levels[-1])["population"])
    across = "Metres above the sea"
    counts = Chart("People at or under each height", x=across, y=unit)
    shares = Chart(
        "Their share",
        x=across,
        y="% of the people of each kind of place" if results.settlements else "% of the people",
    )
    errors = np.array([results.within_error(level) for level in shown]) / size
    counts.band(shown, *errors.T, label="If heights are a metre out")
    for name in ["all", *results.settlements]:
        rows, colour = results.curve.loc[name].loc[shown], COLOURS.get(name, style.BLUE)
        label = capital(SETTLEMENTS.get(name, "everyone"))
        counts.line(shown, rows["population"] / size, label=label, colour=colour)
        shares.line(shown, 100 * rows["share"], label=label, colour=colour)
    marked = [results.up_to(height)["population"] / size for height in heights]
    counts.points(heights, marked, colour=style.INK, label="The heights of the tables")
    report.chart(
        [counts, shares],
        f"People against height{results.when}. Low land counts only from the height at which it "
        "is joined to the sea. The steeper the line, the more an error of elevation matters.",
    )


def _list_heights(results: Results, report: Report) -> None:
    heights = results.study.heights_m
    marked = pd.DataFrame([results.up_to(height) for height in heights], _named(heights))
    fewer, more = np.transpose([results.within_error(height) for height in heights])
    columns = {
        "People": marked["population"],
        "Share of people": marked["share"],
        "If the land is 1 m higher": fewer,
        "If it is 1 m lower": more,
        "Land (km²)": marked["area_km2"],
        "People per km²": marked["population"] / marked["area_km2"].where(marked["area_km2"] > 0),
    }
    formats = dict.fromkeys(columns, COUNT) | {"Share of people": SHARE}
    report.table(pd.DataFrame(columns), f"By height{results.when}", formats=formats)


def _list_zones(results: Results, report: Report) -> None:
    """Each zone with people on low land, the one with most first."""
    rows, top = results.latest(results.by_height), results.top_m
    counts = rows.set_index(["place", "settlement", "height_m"])["population"].unstack([1, 2])
    heights = results.study.heights_m
    table = counts["all"][heights].set_axis(_named(heights), axis=1)
    formats = dict.fromkeys(table, COUNT)
    table[share := f"Share up to {top:g} m"] = results.zones[f"share_{results.study.coastal}"]
    for name in results.settlements:
        table[column := f"In {SETTLEMENTS[name]}"] = counts[name, top] / counts["all", top]
        formats[column] = ".0%"
    table = table.loc[counts["all", top].sort_values(ascending=False).index]
    table = table[counts["all", heights[-1]].reindex(table.index) >= 0.5]
    table = table.set_axis(pd.Index(results.names[table.index], name="Zone"))
    where = f", and where those up to {top:g} m live" if results.settlements else ""
    report.table(
        table.rename_axis(columns=None),
        f"The zones with people on low land{results.when}{where}",
        formats=formats | {share: SHARE},
        most=10,
        file="exposure_by_height.csv",
    )


def _named(heights: list[float]) -> pd.Index:
    return pd.Index([f"Up to {height:g} m" for height in heights], name="Height")


def _write_other_grids(results: Results, report: Report) -> None:
    name, label = results.study.coastal, results.labels[results.study.coastal or ""]
    grids = results.table("exposure_by_grid", "grid").set_index("grid")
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
    size, unit = unit_of(counts.iloc[-2].sum())
    how_many = Chart("How many", x=unit, rows=counts.index[:-1])
    where = Chart("Where they live", x="% of the people at that height", rows=parts.index)
    charts = [stacked(how_many, counts[:-1] / size), stacked(where, parts)]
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


def _write_map(results: Results, report: Report, frame: MapFrame) -> None:
    """Map the low land by its height and, beside that, by who lives on it."""
    with geo.open_raster(results.folder / HEIGHTS) as raster:
        grid = picture_grid(frame, raster.grid)
        heights, reached = under(raster, grid)
    shapes = frame.placed(results.zones.geometry.dropna())
    simple = shapely.simplify(shapes, grid.cell_size[0] / 2, preserve_topology=False)
    shapes = np.where(shapely.is_empty(simple), shapes, simple)  # a small zone would vanish
    inside = Stencil.placed(shapes, grid, touched=True).burn(whole(grid)) >= 0
    sea = np.isnan(heights) & reached
    ground = [(~np.isnan(heights), _ABROAD), (inside, style.LAND), (sea, style.SEA)]
    levels = results.study.heights_m
    colours = dict(zip(_named(levels), style.palette("heights", len(levels)), strict=True))
    bands = [inside & (heights <= height) for height in levels]
    highest_first = list(zip(bands, colours.values(), strict=True))[::-1]
    pictures: dict[tuple[str, ...], np.ndarray] = {}
    pictures[("Height above the sea",)] = painted([*ground, *highest_first])
    if results.settlements:
        low, level1 = inside & (heights <= results.top_m), np.zeros(grid.shape, np.float32)
        with _latest_classes(results) as raster:
            found, _ = under_some(layer_on(grid, raster), low)
        level1[low] = np.where(found >= 10, found // 10, found)  # level 1 is the first digit
        kinds = {"rural": low, "town": level1 >= codes.TOWN, "city": level1 >= codes.CITY}
        classes = [(cells, COLOURS[name]) for name, cells in kinds.items()]
        pictures[(f"Settlements up to {results.top_m:g} m",)] = painted([*ground, *classes])
        colours |= {capital(SETTLEMENTS[name]): COLOURS[name] for name in results.settlements}
    report.maps(
        pictures,
        "The zones' low land that is joined to the sea. Grey land is outside the zones.",
        choices=["Map"],
        shown=list(pictures),
        key=colours,
    )


def _latest_classes(results: Results) -> geo.Raster:
    """The grid of settlements that the last date was counted by."""
    if not isinstance(given := results.study.coast.settlements, str):
        return geo.open_raster(results.folder / settlement_file(results.date))
    dated = open_dates(given)
    if len(dated) == 1:
        return next(iter(dated.values()))
    return next(grid for date, grid in dated.items() if decimal_year(date) == results.year)


def _write_methods(results: Results, report: Report) -> None:
    """Say how heights and settlements were told apart."""
    report.methods(
        "A cell's height above the sea is its own, or that of the lowest sill between it and the "
        "sea if that is higher.",
        [] if results.has("exposure_by_grid") else [_CIESIN],
    )
    if results.settlements:
        own = results.study.coast.settlements is True
        source = "found on the population grid" if own else "as given"
        report.methods(
            "Cities, towns and rural areas are the urban centres, urban clusters and rural cells "
            f"of the Degree of Urbanisation, {source}.",
            [DEGURBA],
        )
