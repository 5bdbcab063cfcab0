"""Score the reading of population tables as offices publish them, given no options.

    python -m benchmarks.published_tables FOLDER

FOLDER holds the tables and ``expected.json``: for each `file`, its `years` and its right
`readings`, each the number of `places` counted in the last year and their `total`.
"""

from __future__ import annotations

import json
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import econ
import geo

VERDICTS = ("right", "wrong with a warning", "wrong in silence", "refused")


def expectations(folder: Path) -> list[dict[str, Any]]:
    return json.loads((folder / "expected.json").read_text("utf-8"))


def verdict(path: Path, expected: dict[str, Any]) -> tuple[str, str]:
    """One of `VERDICTS`; and what was read, or why not."""
    try:
        counts = econ.read_counts(path)
    except geo.InputError as error:
        return "refused", str(error)
    years = np.floor(counts.table["year"])
    last = counts.table[years == years.max()].groupby(counts.unit)["population"].last()
    matched = any(
        len(last) == right["places"] and abs(last.sum() / right["total"] - 1) < 1e-6
        for right in expected["readings"]
    )
    said = f"{len(last):,} places and {last.sum():,.0f} people in {years.max():g}\n{counts.reading}"
    doubts = counts.reading.doubts
    said = "\n".join([said, *(f"Warning: {doubt}" for doubt in doubts)])
    if matched and sorted(set(years)) == expected["years"]:
        return "right", said
    return "wrong with a warning" if doubts else "wrong in silence", said


def main(folder: str, only: str = "") -> None:
    warnings.simplefilter("ignore", geo.EcumeneWarning)
    tally: Counter[str] = Counter()
    for expected in expectations(Path(folder)):
        if only in expected["file"]:
            start = time.process_time()
            result, said = verdict(Path(folder, expected["file"]), expected)
            tally[result] += 1
            print(f"{result}: {expected['file']} ({time.process_time() - start:.1f} s)")
            print("    " + said.replace("\n", "\n    "))
    print(", ".join(f"{tally[result]} {result}" for result in VERDICTS))


if __name__ == "__main__":
    main(*sys.argv[1:])
