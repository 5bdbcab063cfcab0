"""Name the formats of statistical offices and programs that are not read, with a way round."""

from __future__ import annotations

import re

from geo.tables.reading import Reading

_AGAIN = "Download the table again from the office's site, as CSV or Excel"
# A pattern for the file's start or its suffix, the format's name, and the remedy.
_FORMATS = (
    (
        rb"\s*(CHARSET|AXIS-VERSION|CODEPAGE|MATRIX|DECIMALS|LANGUAGE) ?=[^\n]*;\s*\n|\.px$",
        "a PC-Axis file",
        f"{_AGAIN}, or open it in PxWin and save it as CSV",
    ),
    (rb'(?s)\s*\{.*"(class" ?: ?"dataset|dimension" ?: ?\{)', "a JSON-stat file", _AGAIN),
    (rb"(?is)\s*[<{].*sdmx", "an SDMX message", f"{_AGAIN}, or ask for SDMX-CSV"),
    (rb"\$FL[23]", "an SPSS file", "Save it from SPSS or PSPP as CSV"),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", "Export it from SAS as CSV"),
    (rb"RD[AX][23]\n|\.rd(s|a|ata)$", "an R data file", "Write it from R with write.csv()"),
    (rb"(?s).{4}Standard (Jet|ACE) DB", "an Access database", "Export its table as Excel or CSV"),
)


def refuse_unread_format(start: bytes, reading: Reading) -> None:
    """Raise if the bytes at the file's `start`, or its suffix, show one of these formats."""
    start = start.removeprefix(b"\xef\xbb\xbf")
    suffix = reading.path.suffix.lower().encode(errors="replace")
    for signature, name, remedy in _FORMATS:
        if re.match(signature, start) or re.match(signature, suffix):
            raise reading.error(f"this is {name}, which Ecumene does not read. {remedy}.")
