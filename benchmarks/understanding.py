"""How the time to understand a table of counts grows with its rows.

    python -m benchmarks.understanding

The tables are synthetic: districts of 20 towns under their totals, and a row for the nation. The
long one has a row for each of five years and for men, women and both.
"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from econ.cities.census.choices import Choices
from econ.cities.census.reading import understand

YEARS = [1980, 1990, 2000, 2010, 2020]
TOWNS = 20  # in a district


def wide_table(districts: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    growth = rng.lognormal(0.05, 0.1, (districts, TOWNS, len(YEARS))).cumprod(axis=2)
    towns = np.ceil(rng.lognormal(8, 1, (districts, TOWNS, 1)) * growth).astype(int)
    rows = np.concatenate([towns.sum(axis=1, keepdims=True), towns], axis=1).reshape(-1, len(YEARS))
    codes = [
        f"{district:06}{town:02}"
        for district in range(1, districts + 1)
        for town in range(TOWNS + 1)
    ]
    people = np.vstack([towns.sum(axis=(0, 1)), rows])
    return pd.DataFrame(people, pd.Index(["00000000", *codes], name="code"), YEARS)


def long_table(districts: int) -> pd.DataFrame:
    both = wide_table(districts).stack().rename_axis(["code", "when"])
    men = np.random.default_rng(0).binomial(both, 0.49)
    return pd.concat({"t": both, "m": 0 * both + men, "f": both - men}, names=["sex"]).to_frame("n")


def seconds(table: pd.DataFrame, towns: int) -> float:
    """The CPU time to read the table from a file and understand it."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "census.csv"))
        start = time.process_time()
        read = understand(path, Choices(), guess=True)
        taken = time.process_time() - start
    assert read.ids.nunique() == towns, read.found
    return taken


def main() -> None:
    seconds(wide_table(10), 10 * TOWNS)  # imports and the list of countries
    for make, rows_a_district in ((long_table, 15 * (TOWNS + 1)), (wide_table, TOWNS + 1)):
        before = None
        for rows in (10**4, 10**5, 10**6):
            districts = round(rows / rows_a_district)
            taken = seconds(make(districts), districts * TOWNS)
            ratio = f", {taken / before:.1f} times the last" if before else ""
            print(f"{make.__name__}, {rows:,} rows: {taken:.2f} s{ratio}", flush=True)
            before = taken


if __name__ == "__main__":
    main()
