"""Reading a large table, beside pandas: python -m benchmarks.tables"""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow

import geo
from benchmarks.harness import timed, verdict

ROWS = 1_000_000


def synthetic_census() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    city = rng.integers(1, 100_000, ROWS)
    return pd.DataFrame(
        {
            "city_id": city,
            "city": np.char.add("Town ", city.astype(str)),
            "state": rng.choice(["Nordia", "Sudia", "Île Est"], ROWS),
            "lon": rng.uniform(-180, 180, ROWS).round(5),
            "lat": rng.uniform(-60, 70, ROWS).round(5),
            "year": rng.integers(1950, 2021, ROWS),
            "population": rng.integers(1000, 5_000_000, ROWS),
            "area_km2": np.where(
                rng.random(ROWS) < 0.1, np.nan, rng.lognormal(3, 1, ROWS).round(2)
            ),
        }
    )


def main() -> None:
    pyarrow.set_cpu_count(1)  # pandas parses on one thread
    table = synthetic_census()
    layouts = {"clean": {}, "semicolons and decimal commas": {"sep": ";", "decimal": ","}}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "census.csv"
        clean = table.to_csv(index=False)
        for name, options in layouts.items():
            text = clean.replace(",", ";").replace(".", ",") if options else clean
            path.write_bytes(text.encode())
            ours, read = timed(lambda: geo.read_table(path), repeats=2)
            theirs, expected = timed(partial(pd.read_csv, path, **options), repeats=2)
            pd.testing.assert_frame_equal(read, expected)
            print(
                f"{name}, {path.stat().st_size / 1e6:.0f} MB: {ours:.2f} s, pandas {theirs:.2f} s"
            )
            verdict(f"{name}: time as a multiple of pandas'", ours / theirs)


if __name__ == "__main__":
    main()
