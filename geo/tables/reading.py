"""One reading of a file: its options, what is found on the way, and the decoding of its text."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from geo.core.errors import DataWarning, InputError, check_choice, warn

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
_DECIMALS = {"point": ".", "dot": ".", "comma": ",", ".": ".", ",": ","}
_CELL_OPTIONS = ("header", "last_row", "decimal", "dates", "missing", "text", "fill")
OPTIONS = {
    "text": ("encoding", "separator", *_CELL_OPTIONS),
    "workbook": ("sheet", "layer", *_CELL_OPTIONS),  # QGIS calls a sheet a layer
    "parquet": ("missing", "dates"),
    "stata": ("missing", "dates"),
    "layer": ("layer", "encoding", "missing", "dates", "id"),
}


@dataclass
class Reading:
    """The checked options for one file. `notes` gathers what was decided without them."""

    path: Path
    sheet: str | None = None
    id: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header: int | None = None
    last_row: int | None = None
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    fill: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    held: list[tuple[str, type[Warning]]] | None = None  # warnings, if the caller will issue them

    @property
    def of_counts(self) -> bool:
        """Whether the caller goes on to find totals, series and marks for no value itself."""
        return self.held is not None

    @classmethod
    def with_options(cls, path: Path, options: Mapping[str, Any]) -> Reading:
        """Check options that came as text after a path, or as keyword arguments."""
        reading = cls(path)
        for name, value in options.items():
            if name in ("header", "last_row"):
                if not str(value).strip().isdecimal():
                    raise reading.error(f"{name}={value} must be a row number, counted from 1.")
                setattr(reading, name, int(value))
            elif name in ("missing", "text", "fill"):
                items = value if isinstance(value, list | tuple | set) else _items(str(value))
                setattr(reading, name, tuple(str(item).strip() for item in items))
            elif name == "separator":
                word = value if len(value) == 1 else check_choice(name, value.lower(), _SEPARATORS)
                reading.separator = _SEPARATORS.get(word, word)
            elif name == "decimal":
                reading.decimal = _DECIMALS[check_choice(name, value.strip().lower(), _DECIMALS)]
            elif name == "dates":
                reading.dates = check_choice(name, value.strip().lower(), ("dmy", "mdy"))
            else:
                setattr(reading, "sheet" if name == "layer" else name, str(value).strip())
        return reading

    def error(self, message: str) -> InputError:
        """An error about this file."""
        return InputError(f"{self.path}: {message}")

    def warn(self, message: str, category: type[Warning] = DataWarning) -> None:
        """Issue a warning about this file, or hold it back."""
        if self.held is None:
            warn(f"{self.path.name}: {message}", category)
        else:
            self.held.append((f"{self.path.name}: {message}", category))


def _items(text: str) -> list[str]:
    return next(csv.reader([text], skipinitialspace=True), None) or [""]


def as_item(text: object) -> str:
    """A value as it is written in an option that lists several: quoted, if it holds a comma."""
    text = str(text)
    return '"{}"'.format(text.replace('"', '""')) if "," in text or text[:1] == '"' else text


def row_ranges(numbers: Iterable[int]) -> str:
    """Row numbers in words.

    >>> from geo.tables.reading import row_ranges
    >>> row_ranges([1, 2, 3, 7]), row_ranges([4])
    ('rows 1-3, 7', 'row 4')
    """
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    words = [f"{low}-{high}" if high > low else f"{low}" for low, high in runs]
    plural = "" if len(runs) == 1 and runs[0][0] == runs[0][1] else "s"
    return f"row{plural} {', '.join(words[:6])}{' and more' if words[6:] else ''}"


_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Each in order of preference, where several give equally likely words.
_LATIN = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHERS = ("cp1251", "cp1256", "cp1253", "gb18030", "big5", "cp932", "cp949", "cp874", "koi8_r")
_VOWELS = "[\u0430\u0435\u0438\u043e\u0443]"  # the commonest Cyrillic ones
_EVERYDAY = set("\u00a0°²³©£€§†‡\u2013\u2014\u2018\u2019“”…«»")


def decode(data: bytes, reading: Reading) -> str:
    """The text, with a newline ending each line. A legacy code page is guessed with a warning.

    `reading` is left with the encoding that was used.
    """
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = reading.encoding or marked or _unmarked_utf16(data) or "utf-8"
    if encoding == "utf-8" and len(re.findall(rb"[\0-\x08]", data[:2000].rstrip(b"\0"))) > 10:
        raise reading.error(
            "this is not text, nor a workbook, Parquet, Stata, DBF or GeoPackage file. Save the "
            "table in one of those formats, or as CSV."
        )
    try:
        text = data.decode(encoding)
    except LookupError:
        raise reading.error(
            f"{encoding!r} is not an encoding. Usual ones are utf-8, cp1252, cp1251 and gb18030."
        ) from None
    except UnicodeDecodeError as error:
        if reading.encoding or encoding != "utf-8" or marked or _partly_utf8(data):
            line = data[: error.start].count(b"\n") + 1
            raise reading.error(
                f"line {line} is not valid {encoding}; the file may mix encodings. Save it again "
                "as UTF-8, or state its encoding, as in '|encoding=cp1252'."
            ) from None
        encoding, text = _legacy(data, reading)
    reading.encoding = encoding
    reading.notes.append(f"encoding {encoding}")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:2000:2], data[1:2000:2]
    if odd.count(0) > 0.3 * len(odd) and even.count(0) < 0.1 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.3 * len(even) and odd.count(0) < 0.1 * len(odd):
        return "utf-16-be"
    return None


def _partly_utf8(data: bytes) -> bool:
    """Whether most of the letters beyond ASCII are UTF-8, which legacy text is not by chance."""
    letters = re.findall(r"[^\0-\x7f]", data.decode("utf-8", "replace"))
    return letters.count("\ufffd") < 0.4 * len(letters)


def _legacy(data: bytes, reading: Reading) -> tuple[str, str]:
    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:2000])
    high = len(re.findall(rb"[\x80-\xff]", sample))
    # One Korean or Chinese character has two bytes, and is often a word, as in a year's heading.
    foreign_word = rb"[\x80-\xff]{3,}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])"
    in_runs = sum(map(len, re.findall(foreign_word, sample)))
    if in_runs > high / 2:  # whole words of another script, and not accents among Latin letters
        import charset_normalizer

        guesses = charset_normalizer.from_bytes(sample, cp_isolation=list(_OTHERS))
        candidates = [*(guess.encoding for guess in guesses), *_OTHERS]
        # A few names are too few for charset-normalizer to guess from.
        if _is_cyrillic(sample.decode("cp1251", "replace")):
            candidates.insert(0, "cp1251")
    else:
        candidates = sorted(_LATIN, key=lambda name: _oddness(sample.decode(name, "replace")))
    for encoding in [*candidates, "latin-1"]:
        with suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            break
    word = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", sample.decode(encoding, "replace"))
    reading.warn(
        f"the file is not UTF-8, and was read as {encoding}. If {word[0] if word else ''!r} is "
        "misspelt, state the encoding, as in '|encoding=cp1250'."
    )
    return encoding, text


def _is_cyrillic(text: str) -> bool:
    """Whether most words have a capital and then small letters, as place names do."""
    words = re.findall(r"[^\0-\x7f]{3,}", text)
    names = [word for word in words if re.fullmatch("[\u0410-\u042f][\u0430-\u0457]+", word)]
    return len(names) > 0.7 * len(words) and 2 * len(re.findall(_VOWELS, text)) > len(words)


def _oddness(text: str) -> int:
    """How often a character is out of place: a symbol within a word, or a capital after a small."""
    odd = 0
    padded = f" {text} "
    for found in re.finditer(r"[^\0-\x7f]", padded):
        before, this, after = padded[found.start() - 1], found[0], padded[found.end()]
        if this.isalpha():
            odd += this.isupper() and before.islower()
        elif this not in _EVERYDAY or (before.isalpha() and after.isalpha() and this != "\u2019"):
            odd += 1
    return odd
