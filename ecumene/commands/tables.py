"""Commands that read, convert and link tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from ecumene.cli.declare import Column, Group, OutTable, Table, Value, command
from ecumene.cli.outputs import staged_outputs
from geo.core.options import Options
from geo.core.overwriting import check_not_input, protecting, rereading


@command("Read or convert a table", group=Group.LINKING)
def read_table(
    table: Annotated[str, Table("CSV, TSV, Excel, Parquet, Stata, DBF or GeoPackage.")],
    *,
    out: Annotated[Path | None, OutTable("The table as it was read, in a tidy file.")] = None,
    rows: Annotated[int, Value("How many rows to show.")] = 10,
) -> str:
    """Show a table as Ecumene reads it, or convert it to another format.

    Options follow the path, as in "towns.xlsx|sheet=2011|missing=-9". They are sheet, layer,
    encoding, separator, decimal, dates, header, last_row, missing, text, fill, where, member
    and id. The path may be an http(s) address, a pattern, or a file in an archive: "a.zip/b.csv".
    """
    from geo.tables import write_table
    from geo.tables.read import preview, read_with_notes

    frame, notes = read_with_notes(table)
    if out is not None:
        write_table(frame, out)
    return preview(frame, notes, rows=rows) + (f"\n\nWrote {out}" if out else "")


def _left(help: str, *, numeric: bool = False) -> Column:
    return Column(help, of="left", numeric=numeric)


def _right(what: str, *, numeric: bool = False) -> Column:
    help = f"The right table's column of {what}, if its name differs."
    return Column(help, of="right", numeric=numeric, advanced=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Evidence(Options):
    """The columns that are compared, on each side, and how alike they must be."""

    name: Annotated[str, _left("The place names.")] = "name"
    right_name: Annotated[
        str | None, Column("The right table's names, if that column differs.", of="right")
    ] = None
    id: Annotated[str | None, _left("The left table's ids.")] = None
    right_id: Annotated[str | None, Column("The right table's ids.", of="right")] = None
    country_column: Annotated[str | None, _left("Only places in one country are compared.")] = None
    right_country: Annotated[str | None, _right("countries")] = None
    region: Annotated[str | None, _left("States or provinces, to tell homonyms apart.")] = None
    right_region: Annotated[str | None, _right("regions")] = None
    population: Annotated[str | None, _left("Populations, as evidence.", numeric=True)] = None
    right_population: Annotated[str | None, _right("populations", numeric=True)] = None
    lon: Annotated[str | None, _left("Longitudes, as evidence.", numeric=True)] = None
    lat: Annotated[str | None, _left("Latitudes, as evidence.", numeric=True)] = None
    right_lon: Annotated[str | None, _right("longitudes", numeric=True)] = None
    right_lat: Annotated[str | None, _right("latitudes", numeric=True)] = None
    alternatives: Annotated[
        str | None, Column("The left table's lists of other names.", of="left", advanced=True)
    ] = None
    right_alternatives: Annotated[
        str | None, Column("The right table's lists of other names.", of="right", advanced=True)
    ] = None
    min_similarity: Annotated[
        float, Value("The similarity that links a name with no other evidence.", advanced=True)
    ] = 0.9
    max_distance_km: Annotated[
        float, Value("Places further apart go to review.", advanced=True)
    ] = 50
    max_population_ratio: Annotated[
        float, Value("Places that differ more in size go to review.", advanced=True)
    ] = 3

    def keywords(self) -> dict[str, Any]:
        """The options as `link_names` takes them, with each column as a pair."""
        given = self.values()
        for right in [name for name in given if name.startswith("right_")]:
            left = "country_column" if right == "right_country" else right.removeprefix("right_")
            same = None if left in ("id", "alternatives") else given[left]  # these may be one-sided
            given[left] = (given[left], given.pop(right) or same)
        return given


@command("Link place names", group=Group.LINKING, options=(_Evidence,))
def link(
    left: Annotated[str, Table("The places to be found.")],
    right: Annotated[str, Table("The places to look among.")],
    *,
    out: Annotated[Path, OutTable("The left table, with the columns of each row's match.")],
    out_review: Annotated[
        Path | None, OutTable("The doubtful matches; by default, beside the output.")
    ] = None,
    review: Annotated[str | None, Table("A review table with your decisions in it.")] = None,
    **options: Any,
) -> str:
    """Link the places of two tables by name, and list the doubtful ones for review.

    Write yes or no in the review table's decision column, and run again with --review.
    """
    from geo.linking import link_names
    from geo.linking.review import check_no_decisions_lost
    from geo.tables import write_table

    out_review = out_review or out.with_stem(f"{out.stem}_review")
    with rereading():  # the review table is read, and written again with more rows
        with protecting(review):
            check_not_input(out)
        links = link_names(left, right, review=review, **_Evidence(**options).keywords())
        check_no_decisions_lost(out_review, review)
    with staged_outputs(out, out_review) as (table_path, review_path):
        write_table(links.review, review_path)
        write_table(links.joined, table_path)
    return f"{links}\nWrote {out} and {out_review}"
