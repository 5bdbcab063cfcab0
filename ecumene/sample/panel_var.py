"""A synthetic frontier, whose districts' land shares follow a known spatial panel VAR."""

from __future__ import annotations

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.special import softmax

import geo

CLASSES = ["forest", "pasture", "crop"]
YEARS = np.arange(2004, 2021)
LAST_PRICE_YEAR = 2030
DISTRICTS = 120
CRS = "EPSG:32721"

# The model is of log(share / other). Each matrix has a column for each equation.
LAG = np.array([[0.70, 0.00, 0.00], [-0.06, 0.70, 0.08], [0.00, -0.04, 0.72]])
PHI = np.diag([0.20, 0.22, 0.15])
PRICE = np.array([-0.05, 0.15, -0.05])
SIGMA_U = np.array([[16, -6, 2], [-6, 36, -5], [2, -5, 49]]) / 1e4
SIGMA_ALPHA = np.array([[25, -10, -5], [-10, 25, 5], [-5, 5, 36]]) / 1e4

STUDY = """\
format = 1
kind = "panel_var"
title = "Forest, pasture and crops on a synthetic frontier"
notes = ["These districts are synthetic. They show how a study works, and describe no real place."]
seed = 0

[labels]
area_ha = "area (ha)"
price = "price of cattle (index)"

[panel]
file = "panel_var/panel.csv"
id = "district"
time = "year"

[zones]                                     # neighbours are the districts that touch
file = "panel_var/districts.gpkg"

[shares]
total = "area_ha"                           # what the three classes leave is "other"

[model]
responses = ["forest", "pasture", "crop"]
regressors = "price"
compare = true                              # joint or separate equations, with or without effects

[impulse]
order = ["pasture", "crop", "forest"]       # within a year, forest gives way to the others
shock = "pasture"
response = "forest"

[forecast]
horizon = 10
future = "panel_var/future.csv"

[backtest]
origin = 2016
"""


def write(folder: Path, seed: int = 0) -> Path:
    """Write the data folder and the study file under `folder`, and return the study file."""
    rng, data = np.random.default_rng(seed), folder / "panel_var"
    districts = _districts(rng)
    years = np.arange(YEARS[0], LAST_PRICE_YEAR + 1)
    prices = pd.DataFrame({"year": years, "price": (0.3 * np.sin(years / 1.3)).round(3)})
    geo.write_vector(districts, data / "districts.gpkg")
    geo.write_table(_panel(districts, prices["price"].to_numpy(), rng), data / "panel.csv")
    geo.write_table(prices[prices["year"] > YEARS[-1]], data / "future.csv")
    truth = {"lag": LAG, "phi": PHI, "price": PRICE, "sigma_u": SIGMA_U, "sigma_alpha": SIGMA_ALPHA}
    lines = [f' "{name}": {json.dumps(value.tolist())}' for name, value in truth.items()]
    text = ",\n".join([f' "responses": {json.dumps(CLASSES)}', *lines])
    (data / "truth.json").write_text(f"{{\n{text}\n}}\n", encoding="utf-8")
    study = folder / "panel_var.toml"
    study.write_text(STUDY, encoding="utf-8")
    return study


def _districts(rng: np.random.Generator) -> gpd.GeoDataFrame:
    """Voronoi cells of evened-out random points, inside a lobed outline some 400 km across."""
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    radius = 1 + 0.12 * np.sin(3 * angle + 1) + 0.06 * np.sin(5 * angle)
    outline = shapely.Polygon(
        np.column_stack([2e5 * np.cos(angle), 1.3e5 * np.sin(angle)]) * radius[:, None]
    )
    points = shapely.points(rng.uniform(-2.5e5, 2.5e5, (20 * DISTRICTS, 2)))
    points = points[shapely.contains(outline, points)][:DISTRICTS]
    for _ in range(3):
        diagram = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=outline)
        cells = shapely.intersection(shapely.get_parts(diagram), outline)
        points = shapely.centroid(cells)
    cells = shapely.transform(
        cells[np.argsort(shapely.get_x(points))], lambda xy: (xy + np.array([5e5, 88e5])).round()
    )
    names = [f"D{number:03}" for number in range(1, DISTRICTS + 1)]
    return gpd.GeoDataFrame({"district": names}, geometry=cells, crs=CRS)


def _panel(
    districts: gpd.GeoDataFrame, prices: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Every district starts with more forest than it will keep. The east is cleared furthest."""
    w = csr_array(geo.Weights.contiguity(districts, id="district").block().matrix).toarray()
    solve = np.linalg.inv(np.eye(3 * DISTRICTS) - np.kron(w, PHI.T))

    def noise(covariance: np.ndarray) -> np.ndarray:
        return rng.standard_normal((DISTRICTS, 3)) @ np.linalg.cholesky(covariance).T

    east = np.linspace(-1, 1, DISTRICTS)[:, None]
    start = [1.8, -0.3, -1.6] + east * [-0.5, 0.5, 0.4] + noise(0.06 * np.eye(3))
    alpha = start - w @ start @ PHI - start @ LAG + [-0.02, 0.07, 0.06] + noise(SIGMA_ALPHA)
    ratios = [start]
    for price in prices[1 : len(YEARS)]:
        right = ratios[-1] @ LAG + price * PRICE + alpha + noise(SIGMA_U)
        ratios.append((solve @ right.ravel()).reshape(-1, 3))

    shares = softmax(np.pad(np.concatenate(ratios), [(0, 0), (0, 1)]), axis=1)[:, :3]
    area = np.tile((districts.area / 1e4).round(), len(YEARS)).astype(int)
    table = {
        "district": np.tile(districts["district"], len(YEARS)),
        "year": np.repeat(YEARS, DISTRICTS),
        "area_ha": area,
        **dict(zip(CLASSES, (shares.T * area).round().astype(int), strict=True)),
        "price": np.repeat(prices[: len(YEARS)], DISTRICTS),
    }
    return pd.DataFrame(table).sort_values(["district", "year"], ignore_index=True)
