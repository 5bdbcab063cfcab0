"""Commands that read, convert and link tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from ecumene.cli.declare import Column, Group, OutTable, Table, Value, command
from ecumene.cli.outputs import staged_outputs
from geo.core.options import Options
from geo.core.overwriting import check_not_input, protecting, rereading
from geo.linking.options import COLUMNS, ONE_SIDED, Linking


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


def _right(what: str, *, numeric: bool = False) -> Column:
    help = f"The right table's column of {what}, if its name differs."
    return Column(help, of="right", numeric=numeric, advanced=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class _RightColumns(Options):
    """The second of each pair of columns that `link_names` takes."""

    right_name: Annotated[
        str | None, Column("The right table's names, if that column differs.", of="right")
    ] = None
    right_id: Annotated[str | None, Column("The right table's ids.", of="right")] = None
    right_country: Annotated[str | None, _right("countries")] = None
    right_region: Annotated[str | None, _right("regions")] = None
    right_population: Annotated[str | None, _right("populations", numeric=True)] = None
    right_lon: Annotated[str | None, _right("longitudes", numeric=True)] = None
    right_lat: Annotated[str | None, _right("latitudes", numeric=True)] = None
    right_alternatives: Annotated[
        str | None, Column("The right table's lists of other names.", of="right", advanced=True)
    ] = None


@command("Link place names", group=Group.LINKING, options=[Linking, _RightColumns])
def link(
    left: Annotated[str, Table("The places to be found.")],
    right: Annotated[str, Table("The places to look among.")],
    *,
    out: Annotated[Path, OutTable("The left table, with the columns of each row's match.")],
    out_review: Annotated[
        Path | None, OutTable("The doubtful matches; by default, beside the output.")
    ] = None,
    **options: Any,
) -> str:
    """Link the places of two tables by name, and list the doubtful ones for review.

    Columns are the left table's, unless their flag starts with --right. Write yes or no in the
    review table's decision column, and run again with --review.
    """
    from geo.linking import link_names
    from geo.linking.review import check_no_decisions_lost
    from geo.tables import write_table

    for name in COLUMNS:
        on_left = options.get(name)
        on_right = options.pop(f"right_{name.removesuffix('_column')}", None)
        options[name] = (on_left, on_right or (None if name in ONE_SIDED else on_left))
    review = options.get("review")
    out_review = out_review or out.with_stem(f"{out.stem}_review")
    with rereading():  # the review table is read, and written again with more rows
        with protecting(review):
            check_not_input(out)
        links = link_names(left, right, **options)
        check_no_decisions_lost(out_review, review)
    with staged_outputs(out, out_review) as (table_path, review_path):
        write_table(links.review, review_path)
        write_table(links.joined, table_path)
    return f"{links}\nWrote {out} and {out_review}"
