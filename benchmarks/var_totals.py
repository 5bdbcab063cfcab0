"""Do the 90% intervals of a panel VAR's totals hold what happened?

    python -m benchmarks.var_totals [--design]

Each fit sees only the dates up to its origin. `--design` runs the cases on which the prior was
chosen, which share no origin with those that are reported.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely

import econ
import geo
from benchmarks.harness import ROOT, real_data
from benchmarks.land_shares import EARLIER, REPORTED, example_model

LEVEL = 0.9
RUN = {"draws": 200, "warmup": 100, "chains": 1, "progress": False}

US_STATES = [
    ("cigar", ["sales", "price", "ndi"], [69, 75, 81, 87]),
    ("produc", ["gsp", "emp", "pcap"], [1975, 1978, 1981]),
]


class Case(NamedTuple):
    name: str
    model: econ.PanelVAR
    origins: list[int]
    horizon: int
    by: tuple[str | None, ...] = (None,)


def tiled(folder: str, years: range, **options) -> econ.PanelVAR:
    """A VAR in the changes of the commonest classes' shares of 64 equal tiles."""
    maps = {year: real_data() / "landuse" / folder / f"landuse_{year}.tif" for year in years}
    with rasterio.open(maps[years[0]]) as first:
        (west, south, east, north), crs, cells = first.bounds, first.crs, first.read(1, masked=True)
    x, y = np.linspace(west, east, 9), np.linspace(south, north, 9)
    boxes = [shapely.box(x[i], y[j], x[i + 1], y[j + 1]) for i, j in np.ndindex(8, 8)]
    tiles = gpd.GeoDataFrame({"tile": range(64)}, geometry=boxes, crs=crs)
    codes = pd.Series(cells.compressed()).value_counts().index[:-1][:3]  # one is the rest
    classes = {f"class_{code}": int(code) for code in codes}
    table = econ.shares_by_zone(tiles, maps, id="tile", classes=classes).dropna()
    table[list(classes)] = table[list(classes)].mul(table["area_km2"], axis=0)
    shares = econ.Shares(total="area_km2", transform="levels", rescale=True)
    how = {"id": "tile", "time": "year", "differences": True, "effects": "pooled"}
    weights = geo.Weights.contiguity(tiles, id="tile")
    return econ.PanelVAR(list(classes), table, weights=weights, shares=shares, **how, **options)


def cases(design: bool) -> Iterator[Case]:
    yield Case("Amazon", example_model(), EARLIER if design else REPORTED, 5, (None, "state"))
    if design:
        path, shares = ROOT / "sample_rasters/panel_var/panel.csv", econ.Shares(total="area_ha")
        sample = econ.PanelVAR(
            ["forest", "pasture"], path, id="district", time="year", shares=shares
        )
        years = sample.observed().index.levels[1]
        yield Case("synthetic", sample, years[[-12, -9, -6]].tolist(), 5)
        for name, responses, origins in US_STATES:
            table = geo.read_table(real_data() / "panels" / f"{name}.csv").assign(one=1)
            table[responses] = np.log(table[responses])
            how = {"id": "state", "time": "year", "differences": True, "effects": "pooled"}
            yield Case(name, econ.PanelVAR(responses, table, **how), origins, 5)
        return
    yield Case("Valledupar", tiled("valledupar", range(1997, 2019)), [2005, 2009, 2013], 5)
    yield Case("Cedar Creek", tiled("cedar_creek", range(2006, 2022, 5)), [2016], 1)


def observed_totals(case: Case, by: str | None) -> pd.Series:
    data, shares = case.model.data, case.model.observed()
    table, units = data.history.rows.table, shares.index.get_level_values(0)
    sizes = (
        table.groupby(data.rows.unit)[data.shares.total if data.shares else "one"]
        .last()[units]
        .to_numpy()
    )
    keys = [table[by].to_numpy() if by else np.full(len(table), "all"), data.history.dates]
    sums = shares.mul(sizes, axis=0).groupby(keys).sum()
    return sums.div(pd.Series(sizes).groupby(keys).sum(), axis=0).stack()


def scored(totals: pd.DataFrame, truth: pd.Series) -> pd.DataFrame:
    """Whether each interval held, and its interval score in percentage points."""
    real = truth.loc[pd.MultiIndex.from_frame(totals.iloc[:, :3])].to_numpy()
    beyond = np.maximum(totals["lower"] - real, real - totals["upper"]).clip(lower=0)
    score = totals["upper"] - totals["lower"] + 2 / (1 - LEVEL) * beyond
    return pd.DataFrame({"held": beyond == 0, "score": 100 * score})


def main() -> None:
    warnings.simplefilter("ignore")
    for case in cases("--design" in sys.argv):
        fits = [case.model.of(case.model.data.split_at(x)[0]).sample(**RUN) for x in case.origins]
        for by in case.by:
            truth = observed_totals(case, by)
            for calibrate in (False, True):
                how = {"by": by, "level": LEVEL, "calibrate": calibrate}
                rows = pd.concat(
                    scored(x.forecast_totals(case.horizon, **how), truth) for x in fits
                )
                held, score = rows["held"].sum(), rows["score"].mean()
                name = f"{case.name}, {by or 'whole'}, calibrate={calibrate}"
                print(f"{name}: held {held} of {len(rows)}, interval score {score:.3f}", flush=True)


if __name__ == "__main__":
    main()
