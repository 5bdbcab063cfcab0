"""Commands for zonal statistics and exposure."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import geo
from ecumene.cli.declare import (
    Column,
    Group,
    OutTable,
    OutVector,
    Raster,
    Table,
    Value,
    Vector,
    command,
)
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import taken
from geo.core.errors import InputError
from geo.core.options import Options
from geo.core.source import Source
from geo.zonal.options import Counting, Labelling, StatisticOptions

if TYPE_CHECKING:
    import pandas as pd

Zones = Annotated[str, Vector("Polygons, or a grid of zone ids.", geometry="polygon")]
Rows = Annotated[Path, OutTable("A row for each zone.")]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Choice(Options):
    """Which zones and dates are measured."""

    where: Annotated[
        str | None, Value("The zones to keep, as in state=Goa,Kerala.", advanced=True)
    ] = None
    dissolve: Annotated[
        str | None, Column("Merge the zones that agree in this column.", of="zones", advanced=True)
    ] = None
    later: Annotated[Sequence[str], Raster("The same grid at a later date.", advanced=True)] = ()
    dates: Annotated[
        Sequence[str],
        Value("The date of the first grid and each later one, or of each band.", advanced=True),
    ] = ()

    def zones(self, layer: str) -> str:
        options = {"where": self.where, "dissolve": self.dissolve}
        return "|".join([layer, *(f"{key}={text}" for key, text in options.items() if text)])

    def dated(self, first: str) -> str | dict[Any, str]:
        dates = _words(self.dates)
        if not self.later:
            return f"{first}|dates={','.join(dates)}" if dates else first
        if len(dates) != 1 + len(self.later) or len(set(dates)) < len(dates):
            raise InputError(
                f"There are {1 + len(self.later)} grids and {len(set(dates))} different --dates. "
                "Give the date of the first grid and of each --later, in the same order."
            )
        return dict(zip(dates, [first, *self.later], strict=True))


@dataclass(frozen=True, kw_only=True, eq=False)
class _Grids(Options):
    """The rasters that describe each zone, with their names."""

    ecozones: Annotated[
        Sequence[str],
        Raster("An ecozone's mask, or a grid and its rule, as in aridity.tif|values=1,2."),
    ] = ()
    ecozone_name: Annotated[Sequence[str], Value("The name of each ecozone; else its file's.")] = ()
    ecozone_rule: Annotated[
        Sequence[str], Value("The rule of each ecozone: mask, values=1,2 or at_most=0.65, say.")
    ] = ()
    class_grids: Annotated[
        Sequence[str], Raster("A grid whose class with most land in each zone is wanted.")
    ] = ()
    class_grid_name: Annotated[
        Sequence[str], Value("The name of each class grid.", advanced=True)
    ] = ()
    means: Annotated[
        Sequence[str], Raster("A grid whose mean over each zone is wanted, such as slope.")
    ] = ()
    mean_name: Annotated[
        Sequence[str], Value("The name of each grid to average.", advanced=True)
    ] = ()

    def named(self) -> dict[str, Any]:
        return {
            "ecozones": named_rasters(
                "ecozone", self.ecozones, self.ecozone_name, self.ecozone_rule
            ),
            "class_grids": named_rasters("class-grid", self.class_grids, self.class_grid_name),
            "means": named_rasters("mean", self.means, self.mean_name),
        }


@command(
    "Zonal statistics",
    group=Group.ZONAL,
    options=(StatisticOptions, _Choice),
    without=("functions",),
)
def zonal(
    zones: Zones,
    raster: Annotated[str, Raster("The values: a file, tiles, or dates as in rain_{year}.tif.")],
    *,
    out: Rows,
    stats: Annotated[
        Sequence[str],
        Value(
            "Any of count, covered, sum, mean, min, max, std, area_km2, area_weighted_mean, "
            "majority, area_weighted_majority, class_areas, weighted_sum, weighted_mean, median "
            "and percentile_90, with commas between. The default is count, sum and mean."
        ),
    ] = (),
    bands: Annotated[
        Sequence[str], Value("The numbers or names of the bands; else all.", advanced=True)
    ] = (),
    out_layer: Annotated[Path | None, OutVector("The zones with their results.")] = None,
    **options: Any,
) -> str:
    """Summarise a raster in each zone, counting exactly the part of each cell that is inside."""
    choice = _Choice(**taken(_Choice, options))
    zones, dated = choice.zones(zones), choice.dated(raster)
    options |= {"stats": _words(stats) or None, "bands": _words(bands) or None}
    table = geo.zonal_stats(zones, dated, **options)
    _write(table, out, zones, out_layer)
    return f"Wrote statistics for {table.iloc[:, 0].nunique():,} zones to {out}."


@command("Exposure", group=Group.ZONAL, options=(Labelling, _Choice, _Grids, Counting))
def exposure(
    zones: Zones,
    population: Annotated[str, Raster("People in each cell: a file, tiles, or pop_{year}.tif.")],
    *,
    out: Rows,
    out_layer: Annotated[
        Path | None, OutVector("The zones with their results.", colour_by="population")
    ] = None,
    out_change: Annotated[
        Path | None, OutTable("The change between dates, by ecozone.", advanced=True)
    ] = None,
    **options: Any,
) -> str:
    """Count the people and land of each zone, in all and inside each ecozone.

    The grids need not line up. The people of a shore cell go to its land. Places where an
    ecozone's grid has no data are counted as unknown.
    """
    choice, grids = _Choice(**taken(_Choice, options)), _Grids(**taken(_Grids, options)).named()
    zones, dated = choice.zones(zones), choice.dated(population)
    table = geo.exposure(zones, dated, **grids, **options)
    change = geo.exposure_change(table) if out_change else None
    _write(table, out, zones, out_layer, change, out_change)
    books = table.attrs["books"]
    first, last, count = books[0], books[-1], len(table) // len(books)
    if len(books) == 1:
        wrote = f"Wrote {count:,} zones with {last['in_zones']:,.0f} people to {out}."
    else:
        wrote = (
            f"Wrote {count:,} zones at {len(books):,} dates to {out}: {first['in_zones']:,.0f} "
            f"people in {first['date']} and {last['in_zones']:,.0f} in {last['date']}."
        )
    return wrote + _shores([last])


@command("Exposure for many countries", group=Group.ZONAL, options=(_Grids, Counting))
def exposure_batch(
    files: Annotated[str, Table("A row for each country: its name, then the paths of its files.")],
    *,
    out: Annotated[Path, OutTable("A row for each zone of each country.")],
    id: Annotated[str | None, Value("The column that names each zone, in every file.")] = None,
    population: Annotated[str | None, Raster("People in each cell, for all countries.")] = None,
    keep: Annotated[Sequence[str], Value("A column of the zones to carry over.")] = (),
    **options: Any,
) -> str:
    """Measure exposure from many countries' files, and merge the results into one table.

    After its first column, the table has `zones` and any of `population`, `land_area`,
    `ecozone_<name>`, `class_<name>` and `mean_<name>`. Its paths are relative to itself. A grid
    given as an option serves every country that has none of its own.
    """
    grids = _Grids(**taken(_Grids, options)).named()
    table = geo.exposure_batch(files, id=id, population=population, keep=keep, **grids, **options)
    geo.write_table(table, out)
    zones, countries = len(table.drop_duplicates(list(table)[:2])), table.iloc[:, 0].nunique()
    latest = {row[str(table.columns[0])]: row for row in table.attrs["books"]}
    return (
        f"Wrote {zones:,} zones of {countries:,} countries to {out}.{_shores([*latest.values()])}"
    )


@command("Exposure by region and size class", group=Group.ZONAL)
def exposure_summary(
    table: Annotated[str, Table("The result of exposure.")],
    *,
    out: Annotated[Path, OutTable("A row for each group and size class, and the totals.")],
    by: Annotated[
        Sequence[str], Column("A column to group by, such as a region.", of="table")
    ] = (),
    population: Annotated[
        str, Column("The population that sets the size class.", of="table", numeric=True)
    ] = "population",
    size_breaks: Annotated[
        Sequence[float],
        Value("Where a size class starts; else 100000, 500000 and 1000000.", advanced=True),
    ] = (),
) -> str:
    """Tabulate people, land and density in and out of each ecozone, by group and size class."""
    from geo.core.size_classes import DEFAULT_BREAKS

    breaks = size_breaks or DEFAULT_BREAKS
    summary = geo.exposure_summary(table, by=by, population=population, size_breaks=breaks)
    geo.write_table(summary, out)
    return f"Wrote {len(summary):,} rows to {out}."


@command("Change in exposure between dates", group=Group.ZONAL)
def exposure_change(
    table: Annotated[str, Table("The result of exposure for two or more dates.")],
    *,
    out: Annotated[Path, OutTable("A row for each group, pair of dates and part of an ecozone.")],
    by: Annotated[
        Sequence[str], Column("A column to group by, such as a region or the id.", of="table")
    ] = (),
    dates: Annotated[Sequence[str], Value("The dates to compare; else each with the next.")] = (),
) -> str:
    """Tabulate the change and growth of the population in and out of each ecozone."""
    change = geo.exposure_change(table, by=by, dates=_words(dates) or None)
    geo.write_table(change, out)
    return f"Wrote {len(change):,} rows to {out}."


def _shores(books: Sequence[dict[str, Any]]) -> str:
    """A sentence on the people of cut cells, unless there are none or they were not counted."""
    moved, cut_off = (sum(row[key] for row in books) for key in ("moved_from_sea", "cut_off"))
    if not moved + cut_off >= 1:
        return ""
    return (
        f" Of the people{' at the last date' if 'date' in books[0] else ''}, {moved:,.0f} were "
        f"moved in from the sea. The zones' edges cut off another {cut_off:,.0f}."
    )


def _stem(path: str) -> str:
    """What to call a raster: its file's name, or for a pattern its folder's."""
    source = Source.parse(path.partition("|")[0].partition(";")[0])
    return source.path.parent.name if "*" in source.name.name else source.name.stem


def _words(texts: Sequence[str]) -> list[str]:
    return [word.strip() for text in texts for word in text.split(",") if word.strip()]


def named_rasters(
    flag: str, paths: Sequence[str], names: Sequence[str], rules: Sequence[str] = ()
) -> dict[str, str]:
    """Each raster by its name, with its rule after its path."""
    names = _words(names)
    for what, given in (("name", names), ("rule", rules)):
        if given and len(given) != len(paths):
            raise InputError(
                f"There are {len(paths)} of --{flag}s and {len(given)} of --{flag}-{what}. Give "
                f"each raster a {what}, in the same order, or give none."
            )
    names = names or [_stem(path) for path in paths]
    if len(set(names)) < len(names):
        raise InputError(f"Two of --{flag}s have the same name. Name each with --{flag}-name.")
    return {
        name: path if rule.strip().lower() in ("", "mask") else f"{path}|{rule}"
        for name, path, rule in zip(names, paths, rules or [""] * len(paths), strict=True)
    }


def _write(
    table: "pd.DataFrame",
    out: Path,
    zones: str,
    out_layer: Path | None,
    change: "pd.DataFrame | None" = None,
    out_change: Path | None = None,
) -> None:
    from geo.zonal.engine.zones import with_shapes

    with staged_outputs(out, out_layer, out_change) as (table_path, layer_path, change_path):
        geo.write_table(table, table_path)
        if layer_path:
            geo.write_vector(with_shapes(table, zones), layer_path)
        if change is not None:
            geo.write_table(change, change_path)
