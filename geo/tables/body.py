"""Tell the rows of a table from the notes, footers and repeated headers around them."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geo.core.errors import DroppedWarning
from geo.tables.cells import matches
from geo.tables.header import Header
from geo.tables.reading import Reading, row_ranges
from geo.tables.sheet import Sheet

_NOTE_WORDS = (
    r"(?:data )?sources?|(?:foot)?notes?|n\.?b\.?|remarks?|citation|last updated?"
    r"|fuentes?|fontes?|notas?|quellen?|anmerkung(?:en)?"
)
_NOTE = rf"(?is)(?:{_NOTE_WORDS})(?:\(s\))?\s*[:\x{{2013}}\x{{2014}}-](?:\s.*|\(.*|)|footnoteSeqID"
_MARKED = (
    rf"(?s)(?i:{_NOTE_WORDS})(?::.*)?|#(?:\s.*|#.*|)|(?:[*†‡§©@#¹²³]|\.\.).*\s.*"
    r"|(?:\(\w\w?\)|\[\w\w?\]|\w\w?[)/])\s.*\s.*"
)
_TOTAL = r"(?i)(?:grand )?(?:totals?|sum|gesamt|insgesamt):?"


def find_body(sheet: Sheet, header: Header, reading: Reading) -> Sheet:
    """The rows of data in a sheet that has no blank rows."""
    body = sheet.rows(slice(header.body_start, None))
    if not len(body):
        return body
    has = body.filled()
    first = pc.coalesce(*body.columns[:3])
    notes = np.zeros(len(body), dtype=bool)
    width = max(sum(map(bool, header.names)), 1) if header.rows else len(body.columns)
    if width > 1:
        alone = has.sum(axis=1) == 1
        notes = matches(first, _NOTE)
        # A full row with data below it is data, however it begins.
        last = np.flatnonzero(~notes)[-1] if not notes.all() else len(body)
        notes[:last] &= has[:last].sum(axis=1) < width
        notes[alone] |= matches(first.filter(alone), _MARKED)
    notes |= _repeated_headers(body, sheet, header)
    end = len(body)
    if reading.last_row is None:
        end = _footer_start(body, header, notes, first, width, reading)
    between = np.flatnonzero(notes[:end])
    if len(between) > 2 and has[:end, 0].mean() < 0.5:
        raise reading.error(
            "this is a printed report and not one table: a name stands only on the first row of "
            f"each block, and notes lie between the blocks ({row_ranges(body.lines[between])}). "
            "Blocks may be nested, as towns are in an agglomeration, and would be counted twice. "
            "Copy the places you want to a table that names the place on every row."
        )
    if len(between):
        reading.notes.append(f"notes or headers skipped in {row_ranges(body.lines[between])}")
    _refuse_second_table(body.rows(slice(end)), header, notes[:end], reading)
    body = body.rows(np.flatnonzero(~notes[:end]) if len(between) else slice(end))
    if not reading.of_counts:
        _warn_of_total(body, header, reading)
    return body


def check_row_lengths(body: Sheet, sheet: Sheet, header: Header, reading: Reading) -> list[str]:
    """Refuse rows with more values than there are names, since their cells may have shifted.

    Returns the names, moved right by one where R has left its column of row names unnamed.
    """
    if body.fields is None or sheet.fields is None or not len(body):
        return header.names
    named = int(sheet.fields[header.rows].max() if header.rows else np.median(body.fields))
    overflowing = body.filled()[:, named:].any(axis=1)
    if overflowing.any():
        counted = [str(number) for number in range(1, len(body) + 1)]
        if (body.fields == named + 1).all() and body.columns[0].to_pylist() == counted:
            return ["", *header.names[:-1]]
        row = int(overflowing.argmax())
        raise reading.error(
            f"line {body.lines[row]} has {body.fields[row]} values, but there are {named} column "
            f"names. Put quotes round any value that holds {body.separator!r}, such as a decimal "
            "comma; or add '|separator=' or '|header=' to the path if either was misjudged."
        )
    usual = np.bincount(body.fields).argmax()
    needed = max((place for place, name in enumerate(header.names, 1) if name), default=1)
    uneven = (body.fields < needed) | (body.fields > max(usual, named))
    if uneven.any():
        reading.warn(
            f"{row_ranges(body.lines[uneven])} should have {named} values, but the first of these "
            f"has {body.fields[uneven][0]}. They were filled from the left; check that no value "
            "was lost and that the file is not cut short."
        )
    return header.names


def _repeated_headers(body: Sheet, sheet: Sheet, header: Header) -> np.ndarray:
    repeated = np.zeros(len(body), dtype=bool)
    for row in header.rows:
        same = np.full(len(body), len(body.columns) > 1)
        for column, text in zip(body.columns, sheet.texts(row), strict=True):
            if text and same.any():
                same &= pc.equal(column, text).fill_null(False).to_numpy(zero_copy_only=False)
        repeated |= same
    return repeated


def _footer_start(
    body: Sheet, header: Header, notes: np.ndarray, first: pa.Array, width: int, reading: Reading
) -> int:
    """Where the footer begins: at the first sign of a note after the last row with a value."""
    start = max(len(body) - max(50, 20_000 // len(body.columns)), 0)
    tail = body.rows(slice(start, None))
    numbers, words = tail.kinds()
    counts = tail.filled().sum(axis=1)
    gaps = np.diff(body.lines, prepend=body.lines[0])[start:] > 1
    apart = gaps & (gaps.mean() < 0.4 or gaps.sum() == 1)  # unless the table is double-spaced
    short = np.zeros(len(tail), dtype=bool) if tail.fields is None else tail.fields < width
    valued = header.numeric.copy()
    valued[0] &= width == 1
    data = (numbers & valued).any(axis=1) if valued.any() else counts > width / 2
    data &= ~notes[start:] & ~(apart & short)
    after = int(np.flatnonzero(data)[-1]) + 1 if data.any() else 0
    texts = [text or "" for text in first[start:].to_pylist()]
    longest = max(map(len, texts[:after]), default=10**6)
    for row in range(after, len(tail)):
        # The words of a first cell count as a sentence only if it is longer than any label above.
        length = len(texts[row].split()) if len(texts[row]) > 1.5 * longest else 0
        aside = apart[row] or short[row] or texts[row].endswith(".")
        few = counts[row] <= width / 2
        misfit = (words[row] & header.numeric).any() and (few or apart[row])
        if notes[start + row] or (length > 4 and (misfit or (aside and (few or short[row])))):
            if (counts[row:] > width / 2)[~notes[start + row :]].any() and not apart[row]:
                continue  # a remark among rows that merely lack numbers
            reading.notes.append(f"footnotes skipped in {row_ranges(tail.lines[row:])}")
            return start + row
        cut_off = (apart[row] and (few or short[row])) or (few and (short[row] or length > 9))
        if after and (misfit or cut_off):
            reading.warn(
                f"{row_ranges(tail.lines[row:])}, from {texts[row]!r} on, had no values and looked "
                f"like a footer. To keep them, add '|last_row={tail.lines[-1]}' to the path.",
                DroppedWarning,
            )
            return start + row
    return len(body)


def _refuse_second_table(body: Sheet, header: Header, notes: np.ndarray, reading: Reading) -> None:
    resumed = np.flatnonzero(np.diff(body.lines) > 1) + 1
    if not header.numeric.any() or not 0 < len(resumed) <= max(len(body) / 10, 2):
        return
    rows = np.unique(np.minimum(np.add.outer(resumed[:200], [0, 1]), len(body) - 1))
    rows = rows[~notes[rows]]
    suspects = body.rows(rows)
    numbers, words = suspects.kinds()
    named = (words & header.numeric)[:, 1:].any(axis=1) & ~(numbers & header.numeric).any(axis=1)
    if named.any():
        row = rows[named.argmax()]
        ends = body.lines[resumed[resumed <= row][-1] - 1]
        raise reading.error(
            f"a second table seems to begin in row {body.lines[row]}. Add '|last_row={ends}' to "
            f"the path for the first, or '|header={body.lines[row]}' for the second."
        )


def _warn_of_total(body: Sheet, header: Header, reading: Reading) -> None:
    if len(body) < 3 or reading.last_row is not None or not header.numeric.any():
        return
    labels = pc.coalesce(*body.columns[:3])
    if matches(labels[-1:], _TOTAL)[0] and matches(labels, _TOTAL).sum() == 1:
        reading.warn(
            f"row {body.lines[-1]} is called {labels[-1].as_py()!r}, and was read like any other. "
            f"To leave it out, add '|last_row={body.lines[-2]}' to the path."
        )
