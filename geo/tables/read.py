"""The one table reader behind every command."""

from __future__ import annotations

import gzip
import os
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing
from geo.core.fetching import local, members, read_once
from geo.core.ids import id_text
from geo.core.memory import require_memory
from geo.core.source import Source
from geo.tables.body import check_row_lengths, find_body
from geo.tables.columns import typed_table
from geo.tables.delimited import split_text
from geo.tables.eurostat import untangled
from geo.tables.header import TITLES_SKIPPED, Header, distinct_names, find_header
from geo.tables.headings import Headed, find_headings
from geo.tables.reading import OPTIONS, Reading, decode
from geo.tables.selection import Where, selected
from geo.tables.sheet import Sheet
from geo.tables.stored import read_stored
from geo.tables.unread import refuse_unread_format

TableLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_SIGNATURES = {
    b"PAR1": "parquet",
    b"<stata_dta>": "stata",
    b"SQLite format 3": "layer",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PK\x03\x04": "workbook",  # any other zip has been unpacked
}
_SUFFIXES = {".dta": "stata", ".parquet": "parquet"} | dict.fromkeys(
    (".dbf", ".shp", ".gpkg", ".geojson", ".fgb", ".gdb"), "layer"
)
_TABLE_NAME = re.compile(
    r"(?i)(^|/)(?!\.|~\$)[^/]+\.((csv|tsv|txt)(\.gz|\.zip)?|xls[xmb]?|ods|parquet|dta|dbf|gpkg)$"
)
_ABOUT_NAME = re.compile(r"(?i)(^|/)(read_? ?me|licen[cs]e|metadata|notes?\.)[^/]*$")
_LONGEST_NOTES = 30  # rows
_OF_CELLS = ("text", "workbook")
_MOST_TEXT_BYTES = 2_000_000_000
_KINDS = {"i": "whole numbers", "u": "whole numbers", "f": "numbers", "b": "true or false"}
_KINDS |= {"M": "dates"}


def read_table(
    source: TableLike,
    *,
    sheet: str | int | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    header: int | None = None,
    last_row: int | None = None,
    missing: str | Sequence[object] | None = None,
    text: str | Sequence[str] | None = None,
    fill: str | Sequence[str] | None = None,
    where: Where | None = None,
) -> pd.DataFrame:
    """Read delimited text, a workbook, Parquet, Stata, DBF or the attributes of a layer.

    The encoding, the separator, the way numbers are written, titles and footnotes are all found
    from the file. Codes keep their leading zeros. Where the file is ambiguous, a message names
    the option that settles it. Options may also follow the path: ``"towns.xlsx|sheet=2011"``.

    Parameters
    ----------
    source : str, path or DataFrame
        A path, a file inside an archive (``census.zip/towns.csv``), an http(s) address, or a
        pattern of files that have the same columns. A DataFrame is copied.
    sheet : str or int, optional
        The name of a worksheet, or its number from 1.
    layer : str, optional
        The name of a layer.
    encoding : str, optional
        The encoding of the text, such as "cp1251".
    separator : str, optional
        One character, or "comma", "semicolon", "tab", "pipe" or "space".
    decimal : {"point", "comma"}, optional
        The decimal mark.
    dates : {"dmy", "mdy"}, optional
        Whether the day or the month comes first.
    header : int, optional
        The row of the column names, counted from 1, or 0 if there is none.
    last_row : int, optional
        The last row of data, counted from 1.
    missing : str or list, optional
        Further values that mean "no value", such as -9 or "Declassified".
    text : str or list of str, optional
        Columns to leave as text.
    fill : str or list of str, optional
        Columns in which an empty cell repeats the one above.
    where : str or dict, optional
        The rows to keep: ``"state=Goa,Kerala"``, ``{"state": "Goa"}`` or a condition in SQL.

    Returns
    -------
    DataFrame
        The table, with a type for each column.

    Examples
    --------
    >>> import geo
    >>> from pathlib import Path
    >>> _ = Path("towns.csv").write_text("code;people\\n007;1.234.567 *\\n012;950\\n")
    >>> geo.read_table("towns.csv").to_dict("list")
    {'code': ['007', '012'], 'people': [1234567, 950]}
    """
    options = {"sheet": sheet, "layer": layer, "encoding": encoding, "separator": separator}
    options |= {"decimal": decimal, "dates": dates, "header": header, "last_row": last_row}
    given = {**options, "missing": missing, "text": text, "fill": fill}
    given = {name: value for name, value in given.items() if value is not None}
    if not isinstance(source, pd.DataFrame):
        return read_with_notes(source, given, where=where)[0]
    if given:
        raise InputError(f"A DataFrame is already read, so leave out {listing(given)}.")
    return (source if where is None else source[selected(source, where, "the table")]).copy()


def read_with_notes(
    source: str | os.PathLike[str],
    options: Mapping[str, object] | None = None,
    *,
    where: Where | None = None,
    id: str | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """The table in a file, and what the reader decided about it, in words."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table is a path or a DataFrame, not a {type(source).__name__}.")
    parsed = Source.parse(source).checked()
    rest = {name: value for name, value in parsed.options.items() if name != "where"}
    parts, notes = {}, []
    for one in parsed.with_options(rest).expanded():
        with local(one) as file, _out_of_zip(file) as unpacked:
            parts[one.label], found = _read_file(unpacked, options or {}, id)
        notes += [note for note in found if note not in notes]
    table = stacked(parts)
    for condition in (parsed.options.get("where"), where):
        if condition is not None:
            kept = selected(table, condition, parsed.label)
            notes.append(f"{kept.sum():,} of {len(kept):,} rows kept, where {condition}")
            table = table[kept].reset_index(drop=True)
    return table, notes


def read_plain_table(source: TableLike, *, id: str | None = None) -> pd.DataFrame:
    """As `read_table`, with a named index as columns, numbered rows and no geometry.

    If `id` names a layer's own key, such as fid or OBJECTID, that becomes a column.
    """
    if not isinstance(source, pd.DataFrame):
        source, _ = read_with_notes(source, id=id)
    table = pd.DataFrame(source)
    named = any(name is not None and name not in table for name in table.index.names)
    shapes = [label for label, kind in table.dtypes.items() if kind.name == "geometry"]
    return table.drop(columns=shapes).reset_index(drop=not named)


def read_with_titles(source: TableLike) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """As `read_plain_table`, with the lines of text that stand over the column names."""
    if isinstance(source, pd.DataFrame):
        return read_plain_table(source), ()
    table, notes = read_with_notes(source)
    titles: tuple[str, ...] = ()
    if any(note.startswith(TITLES_SKIPPED) for note in notes):
        with suppress(InputError):  # a pattern of files has no one title
            titles = max(read_headed(source), key=lambda sheet: len(sheet.table)).titles
    return read_plain_table(table), titles


def read_headed(source: TableLike, *, id: str | None = None) -> list[Headed]:
    """Each sheet of one file that can be read as a table, with its headings and titles."""
    if isinstance(source, pd.DataFrame):
        return [Headed(read_plain_table(source))]
    parsed = Source.parse(source).checked()
    # Only a layer is read differently for an `id`, so other files are not read again for one.
    maybe_layer = parsed.name.suffix.lower() in (*_SUFFIXES, ".zip")
    how = ("headed", *parsed.options.items(), id if maybe_layer else None)
    return read_once(parsed.path, how, lambda: _read_headed(parsed, id))


def _read_headed(parsed: Source, id: str | None) -> list[Headed]:
    where = parsed.options.get("where")
    with local(parsed) as file, _out_of_zip(file) as unpacked:
        kind, reading = _prepared(unpacked, {}, id)
        if kind not in _OF_CELLS:
            return [Headed(read_plain_table(str(parsed), id=id))]
        reading.held = []
        sheets, errors = [], []
        for name, cells in _sheets(kind, reading).items():
            try:
                sheet = _headed(name, cells, reading)
                if where is not None:
                    rows = sheet.table[selected(sheet.table, where, parsed.label)]
                    sheet = replace(sheet, table=rows.reset_index(drop=True))
                sheets.append(sheet)
            except InputError as failure:
                errors.append((len(cells), name, failure))
    # A sheet of notes may fail, but not one as large as those that would stand in for it.
    for rows, name, error in sorted(errors, key=lambda each: -each[0]):
        if not sheets:
            raise error
        if rows >= max(len(sheet.table) for sheet in sheets) > _LONGEST_NOTES:
            raise InputError(f"{error} That is in sheet {name!r}; '|sheet=NAME' chooses another.")
    return sheets


def table_name(source: TableLike, fallback: str = "the table") -> str:
    """What to call a table in a message: its file's name, or `fallback` if it has no file."""
    return fallback if isinstance(source, pd.DataFrame) else str(Source.parse(source).name)


def table_files(source: str | os.PathLike[str]) -> list[str]:
    """Each table of a folder or pattern, with the source's options, or else the source alone."""
    parsed = Source.parse(source).checked()
    if not parsed.path.is_dir() or parsed.path.suffix.lower() == ".gdb":
        return [str(one) for one in parsed.expanded()]
    if not (names := _tables_among(sorted(os.listdir(parsed.path)))):
        raise InputError(f"The folder {parsed.path} holds no table. Check the path.")
    return [str(Source(parsed.path / name, parsed.options)) for name in names]


def stacked(parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The rows of several files, by their names, which must have the same columns."""
    (name, first), *others = parts.items()
    for other, table in others:
        if differing := sorted(map(str, set(first.columns) ^ set(table.columns))):
            raise InputError(
                f"{name} and {other} cannot be read as one, since only one of them has the "
                f"columns {listing(differing)}. Give one file, or make their columns agree."
            )
    if not others:
        return first
    table = pd.concat(parts.values(), ignore_index=True)
    for label in table.columns[table.dtypes == "object"]:  # codes such as 007 here and 12 there
        if pd.api.types.infer_dtype(table[label]).startswith("mixed"):
            table[label] = table[label].map(id_text, na_action="ignore")
    return table


def _read_file(
    source: Source, options: Mapping[str, object], id: str | None
) -> tuple[pd.DataFrame, list[str]]:
    kind, reading = _prepared(source, options, id)
    if kind not in _OF_CELLS:
        return read_stored(kind, reading), reading.notes
    (cells,) = _sheets(kind, reading).values()
    sheet = _trimmed(cells, reading)
    return _under(find_header(sheet, reading), sheet, reading)[0], reading.notes


def _prepared(source: Source, options: Mapping[str, object], id: str | None) -> tuple[str, Reading]:
    """The file's format, and its checked options."""
    given = {**source.options, **options}
    kind = _kind(Reading(source.path))
    source.with_options(dict.fromkeys(given, "")).checked((*OPTIONS[kind], "member", "where"))
    reading = Reading.with_options(source.path, given)
    reading.id = reading.id or id
    return kind, reading


def _sheets(kind: str, reading: Reading) -> dict[str, Sheet]:
    if kind == "text":
        return {"": split_text(decode(_text_bytes(reading), reading), reading)}
    from geo.tables.workbooks import read_sheets

    return read_sheets(reading)


def _headed(name: str, cells: Sheet, reading: Reading) -> Headed:
    reading = replace(reading, held=list(reading.held or ()))
    sheet = _trimmed(cells, reading)
    header, stacks = find_headings(sheet, reading)
    table, used = _under(header, sheet, reading)
    above = range(header.rows[0] if header.rows else 0)
    titles = tuple(" ".join(filter(None, sheet.texts(row))) for row in above)
    headings = {label: stacks[place] for label, place in zip(table, used, strict=True)}
    return Headed(table, headings, titles, name or None, tuple(reading.held or ()))


@contextmanager
def _out_of_zip(source: Source) -> Iterator[Source]:
    """The one table of an archive that names none, or else the source itself."""
    path = source.path
    tarred = path.name.lower().endswith((".tar", ".tar.gz", ".tgz"))
    names = members(path) if tarred or _start(path).startswith(b"PK\x03\x04") else None
    if names is None or {"[Content_Types].xml", "content.xml"} & {*names}:
        yield source
        return
    shapefiles = [name for name in names if name.lower().endswith(".dbf")]
    tables = shapefiles or _tables_among(names)
    options = dict(source.options)
    if len(shapefiles) > 1 and "layer" in options:
        tables = [f"{options.pop('layer')}.dbf"]
    if len(tables) != 1:
        remedy = f"Name one, as in {path.name}/{tables[0]}" if tables else "Give a table"
        raise InputError(f"{path}: the archive holds {listing(tables or names)}. {remedy}.")
    with local(source.with_options(options | {"member": tables[0]})) as unpacked:
        yield unpacked


def _tables_among(names: Sequence[str]) -> list[str]:
    """The tables in a list of files, without the notes and metadata that publishers add."""
    tables = [name for name in names if _TABLE_NAME.search(name)]
    return [name for name in tables if not _ABOUT_NAME.search(name)] or tables


def _start(path: Path) -> bytes:
    if path.is_dir():
        return b""
    try:
        with open(path, "rb") as handle:
            return handle.read(2000)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Close any program that has it open.") from None


def _kind(reading: Reading) -> str:
    """The format, by the file's first bytes, since downloads often carry the wrong suffix."""
    path = reading.path
    if path.is_dir() and path.suffix.lower() != ".gdb":
        raise reading.error("this is a folder. Name the table in it.")
    start = _start(path)
    refuse_unread_format(start, reading)
    signed = (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature))
    return next(signed, _SUFFIXES.get(path.suffix.lower(), "text"))


def _text_bytes(reading: Reading) -> bytes:
    _check_size(reading.path.stat().st_size, reading)
    if not _start(reading.path).startswith(b"\x1f\x8b"):
        return reading.path.read_bytes()
    try:
        with gzip.open(reading.path) as handle:
            parts = []
            while part := handle.read(1 << 26):
                parts.append(part)
                _check_size(sum(map(len, parts)), reading)
    except (OSError, EOFError, zlib.error) as error:
        raise reading.error(f"cannot unpack the file ({error}). Fetch it again.") from None
    return b"".join(parts)


def _check_size(size: int, reading: Reading) -> None:
    if size > _MOST_TEXT_BYTES:
        raise reading.error("text of over 2 GB is not read. Convert it to Parquet, or split it.")
    require_memory(8 * size, job=f"Reading {reading.path}", instead="Convert it to Parquet.")


def _trimmed(sheet: Sheet, reading: Reading) -> Sheet:
    has = sheet.filled() if sheet.columns else np.zeros((len(sheet), 0), dtype=bool)
    wanted = has.any(axis=1) & (sheet.lines <= (reading.last_row or np.inf))
    if not wanted.any():
        raise reading.error("the table is empty. Check that this is the right file.")
    if not wanted.all():
        sheet = sheet.rows(np.flatnonzero(wanted))
    return untangled(sheet.without_margin(), reading)


def _under(header: Header, sheet: Sheet, reading: Reading) -> tuple[pd.DataFrame, list[int]]:
    """The table under a header, and the place of each of its columns in the sheet."""
    body = find_body(sheet, header, reading)
    labels = check_row_lengths(body, sheet, header, reading)
    used = [i for i, cells in enumerate(body.columns) if labels[i] or cells.null_count < len(cells)]
    names = distinct_names([labels[place] for place in used], reading)
    return typed_table(body, dict(zip(used, names, strict=True)), reading), used


def preview(table: pd.DataFrame, notes: Sequence[str], *, rows: int) -> str:
    """Its size, the reader's `notes`, the kind of each column, and its first `rows`."""
    lines = [f"{len(table):,} rows and {table.shape[1]:,} columns"]
    lines += [f"  {note}" for note in notes]
    kinds: dict[str, list[str]] = {}
    for name, column in table.items():
        gaps = int(column.isna().sum())
        label = f"{name} ({gaps:,} missing)" if gaps else str(name)
        kinds.setdefault(_KINDS.get(column.dtype.kind, "text"), []).append(label)
    lines += [f"{kind.capitalize()}: {listing(names, most=12)}" for kind, names in kinds.items()]
    if rows > 0 and len(table):
        shown = table.head(rows).to_string(
            index=False, max_cols=12, max_colwidth=30, na_rep="", float_format="{:.12g}".format
        )
        lines += ["", shown]
    return "\n".join(lines)
