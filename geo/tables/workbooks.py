"""The cells of an Excel or OpenDocument workbook."""

from __future__ import annotations

import datetime
import io
import re
import struct
import zipfile
import zlib
from pathlib import PurePosixPath
from xml.etree import ElementTree

import numpy as np
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)
from xlsxwriter.utility import xl_cell_to_rowcol, xl_rowcol_to_cell

from geo.core.errors import DroppedWarning, listing, suggestion
from geo.core.memory import require_memory
from geo.core.overwriting import note_contents
from geo.tables.reading import Reading
from geo.tables.sheet import Sheet, columns_of

_ABOUT = re.compile(
    r"(foot)?notes?|read ?me|about|cover|contents|index|info(rmation)?|metadata.*|sources?", re.I
)
_MANY_CELLS = 2_000_000  # calamine keeps every cell between the first and the last, empty or not
_GAPS = (1000, 50)  # so many empty rows or columns set a cell apart from the table
_CELL = re.compile(
    rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</).*?</(?:\w+:)?c>', re.S
)
_XLSB_HEAD = re.compile(rb"([\x80-\xff]?[\0-\x7f])([\x80-\xff]{0,3}[\0-\x7f])")
_XLSB_ROW, _XLSB_EMPTY_CELL, _XLSB_LAST_CELL = 0, 1, 11  # kinds of record


def read_sheets(reading: Reading) -> dict[str, Sheet]:
    """The sheet asked for, or else those that could hold a table. Only counts may span several."""
    try:
        content, strays = _without_strays(reading)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        note_contents(reading.path, book.sheet_names if book.sheet_names[1:] else [])
        sheets = {}
        for name in _sheet_names(book, reading):
            sheet = book.get_sheet_by_name(name)
            if name in strays:
                reading.warn(
                    f"sheet {name!r} has stray cells far from its table, which were left out: "
                    f"{listing(strays[name])}. Delete them.",
                    DroppedWarning,
                )
            elif sheet.height * sheet.width > _MANY_CELLS and content.startswith(b"\xd0"):
                _refuse_strays(_xls_cells(sheet), reading)
            _check_area(sheet.height * sheet.width, reading)
            reading.notes.append(f"sheet {name!r}")
            sheets[name] = _cells(sheet)
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError) as error:
        raise reading.error(
            f"cannot open this workbook ({error}). It may be damaged or have a password; save it "
            "again from the spreadsheet."
        ) from None
    return sheets


def _cells(sheet: CalamineSheet) -> Sheet:
    rows = sheet.to_python()
    top, left = sheet.start or (0, 0)
    for (first, column), (last, last_column) in getattr(sheet, "merged_cell_ranges", None) or ():
        if column == last_column and first >= top and 0 <= column - left < sheet.width:
            _fill_merged(rows[first - top : last - top + 1], column - left)
    stored = np.array([[type(cell) in (int, float) for cell in row] for row in rows], dtype=bool)
    texts = [[_text(cell) for cell in row] for row in rows]
    return Sheet(columns_of(texts), np.arange(len(rows)) + top + 1, stored=stored)


def _fill_merged(rows: list[list], column: int) -> None:
    """A cell merged down over several rows belongs to each that holds anything else."""
    for row in rows[1:]:
        if any(cell != "" for cell in row):
            row[column] = rows[0][column]


def _sheet_names(book: CalamineWorkbook, reading: Reading) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if reading.sheet is not None:
        named = [name for name in names if name.strip().casefold() == reading.sheet.casefold()]
        if named:
            return named[:1]
        if reading.sheet.isdecimal() and 1 <= int(reading.sheet) <= len(names):
            return [names[int(reading.sheet) - 1]]
        raise reading.error(
            f"there is no sheet {reading.sheet!r}. {suggestion(reading.sheet, names)}"
        )
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or names
    names = [name for name in names if not _ABOUT.fullmatch(name.strip())] or names
    if len(names) > 1:
        sizes = {name: _least_side(book.get_sheet_by_name(name)) for name in names}
        names = [name for name in names if sizes[name] == max(sizes.values())]
    if len(names) != 1 and not (names and reading.of_counts):
        raise reading.error(
            f"the workbook has {len(names)} sheets that could be the table: "
            f"{listing(names, most=10)}. Choose one by adding '|sheet=NAME' to the path."
        )
    return names


def _least_side(sheet: CalamineSheet) -> int:
    """0 for an empty sheet, 1 for a single row or column, and 2 for anything like a table."""
    return min(sheet.height, sheet.width, 2)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else repr(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell)


def _without_strays(reading: Reading) -> tuple[bytes, dict[str, list[str]]]:
    """The workbook without cells that lie far from their table, and those cells for each sheet.

    They are taken out of an .xlsx file. In other formats they are an error.
    """
    content = reading.path.read_bytes()
    if not content.startswith(b"PK"):
        return content, {}
    strays, mended = {}, {}
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        _check_area(sum(info.file_size for info in book.infolist()) // 100, reading)
        for part in book.namelist():
            if part == "content.xml":
                for cells in _ods_cells(book.read(part)):
                    _refuse_strays(cells, reading)
            elif re.fullmatch(r"xl/worksheets/[^/]+\.bin", part):
                _refuse_strays(_xlsb_cells(book.read(part)), reading)
            elif re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
                cells = _xlsx_cells(xml := book.read(part))
                if far := _strays(cells, reading):
                    strays[_title(book, part)] = far
                    mended[part] = _without_cells(xml, {name.encode() for name in far})
        if not mended:
            return content, {}
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
            for part in book.namelist():
                archive.writestr(part, mended.get(part) or book.read(part))
    return copy.getvalue(), strays


def _strays(cells: np.ndarray, reading: Reading) -> list[str]:
    """The names of the few cells that make a sheet vast. `cells` are rows and columns from 0."""
    area = np.prod(np.ptp(cells, axis=0) + 1) if len(cells) else 0
    if area <= max(_MANY_CELLS, 10 * len(cells)):
        return []
    far = np.zeros(len(cells), dtype=bool)
    for places, gap in zip(cells.T, _GAPS, strict=True):
        used = np.unique(places)
        runs = np.searchsorted(used[1:][np.diff(used) > gap], places, side="right")
        far |= runs != np.bincount(runs).argmax()
    far &= far.sum() <= max(10, len(cells) / 100) and not far.all()
    _check_area(int(np.prod(np.ptp(cells[~far], axis=0) + 1)), reading)
    return [xl_rowcol_to_cell(int(row), int(column)) for row, column in cells[far]]


def _refuse_strays(cells: np.ndarray, reading: Reading) -> None:
    if far := _strays(cells, reading):
        raise reading.error(
            f"there are stray cells far from the table: {listing(far)}. Delete them, or save the "
            "workbook as .xlsx."
        )


def _check_area(cells: int, reading: Reading) -> None:
    remedy = "Delete any stray cells far from the table, or save it as CSV."
    require_memory(100 * cells, job=f"Reading {reading.path}", instead=remedy)


def _xlsx_cells(xml: bytes) -> np.ndarray:
    """The filled cells, or none for a large sheet whose stated extent fits its size."""
    stated = re.search(rb'dimension ref="[A-Z]+\d+:([A-Z]+\d+)"', xml[:2000])
    if stated and len(xml) > 5e6:
        row, column = xl_cell_to_rowcol(stated[1].decode())
        if (row + 1) * (column + 1) < len(xml) / 10:
            return np.zeros((0, 2), dtype=int)
    found = _CELL.findall(xml)
    columns = {name: xl_cell_to_rowcol(f"{name.decode()}1")[1] for name in {c for c, _ in found}}
    return np.array([(int(row) - 1, columns[name]) for name, row in found], dtype=np.int64)


def _without_cells(xml: bytes, names: set[bytes]) -> bytes:
    xml = re.sub(rb"<(\w+:)?dimension [^>]*/>", b"", xml, count=1)
    return _CELL.sub(lambda cell: b"" if cell[1] + cell[2] in names else cell[0], xml)


def _title(book: zipfile.ZipFile, part: str) -> str:
    """The name of the sheet that an .xlsx file keeps in `part`."""
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    ids = {
        e.get("Id") for e in links if e.get("Target", "").endswith(f"/{PurePosixPath(part).name}")
    }
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    named = (s for s in sheets for key, value in s.items() if key[-3:] == "}id" and value in ids)
    return next((sheet.get("name", "") for sheet in named), "")


def _ods_cells(xml: bytes) -> list[np.ndarray]:
    """The filled cells of each sheet, where a repeated row or cell counts at both of its ends."""
    sheets: list[list[tuple[int, int]]] = []
    row = rows = column = 0
    for kind, attributes in re.findall(
        rb"<table:(?:covered-)?table(-row|-cell|)(\s[^>]*|/?)>", xml
    ):
        repeated = re.search(rb'-repeated="(\d+)"', attributes)
        count = int(repeated[1]) if repeated else 1
        if not kind:
            sheets.append([])
            row = rows = 0
        elif kind == b"-row":
            row, rows, column = row + rows, count, 0
        else:
            if b"value-type" in attributes:
                sheets[-1] += {(row, column), (row + rows - 1, column + count - 1)}
            column += count
    return [np.array(cells, dtype=np.int64) for cells in sheets]


def _xlsb_cells(data: bytes) -> np.ndarray:
    """The filled cells. A record starts with its kind and its size, in seven bits a byte."""
    cells, row, at = [], 0, 0
    while head := _XLSB_HEAD.match(data, at):
        kind, size = (sum((b & 127) << 7 * i for i, b in enumerate(n)) for n in head.groups())
        at = head.end() + size
        if kind <= _XLSB_LAST_CELL and size >= 4 and at <= len(data):
            (place,) = struct.unpack_from("<I", data, head.end())
            if kind == _XLSB_ROW:
                row = place
            elif kind != _XLSB_EMPTY_CELL:
                cells.append((row, place))
    return np.array(cells, dtype=np.int64)


def _xls_cells(sheet: CalamineSheet) -> np.ndarray:
    top, left = sheet.start or (0, 0)
    rows = ((i, row) for i, row in enumerate(sheet.iter_rows()) if row.count("") < len(row))
    cells = np.array([(i, j) for i, row in rows for j, cell in enumerate(row) if cell != ""])
    return cells - cells.min(axis=0) + (top, left)
