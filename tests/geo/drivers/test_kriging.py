import geopandas as gpd
import numpy as np
import pytest
import rasterio
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

import geo
from tests.geo.drivers.grids import NORTH, WEST, degrees, utm

GRID = utm(30, 30, 100, 100)
CELLS = np.column_stack([axis.ravel() for axis in np.meshgrid(*GRID.centres())])


def points(xy, values):
    return gpd.GeoDataFrame({"price": values}, geometry=gpd.points_from_xy(*xy.T), crs=32650)


def scattered(count, seed=0):
    return np.random.default_rng(seed).random((count, 2)) * [3000, -3000] + [WEST, NORTH]


def test_all_neighbours_equal_a_gaussian_process_with_a_free_mean():
    xy, values = scattered(30), np.random.default_rng(1).normal(size=30)
    kernel = ConstantKernel(1e6) + ConstantKernel(2) * Matern(400, nu=0.5)
    process = GaussianProcessRegressor(kernel, optimizer=None).fit(xy, values)
    options = {"like": GRID, "nugget": 0, "sill": 2, "range_m": 1200, "neighbours": 30}
    for statistic, expected in zip(
        ["estimate", "std_error"], process.predict(CELLS, return_std=True), strict=True
    ):
        found = geo.krige(points(xy, values), "price", statistic=statistic, **options)
        assert found.read().ravel() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("model", ["exponential", "spherical", "gaussian"])
def test_a_fitted_variogram_gives_intervals_that_cover(model, tmp_path):
    xy = np.vstack([scattered(400), CELLS])
    covariance = 4 * np.exp(-3 * cdist(xy, xy) / 900) + 0.5 * np.eye(len(xy))
    truth = 50 + np.linalg.cholesky(covariance) @ np.random.default_rng(2).normal(size=len(xy))
    known, options = points(xy[:400], truth[:400]), {"like": GRID, "model": model}
    estimate = geo.krige(known, "price", out=tmp_path / "price.tif", **options).read().ravel()
    error = geo.krige(known, "price", statistic="std_error", **options).read().ravel()
    assert 0.88 < np.mean(np.abs(estimate - truth[400:]) < 1.96 * error) < 0.99
    with rasterio.open(tmp_path / "price.tif") as written:
        assert float(written.tags()["variogram_sill"]) == pytest.approx(4.5, rel=0.35)


def test_repeated_and_empty_points_are_reported_and_order_changes_nothing():
    xy = np.vstack([CELLS[::45], CELLS[:2]])
    frame = points(xy, [*range(20), 4, np.nan])
    options = {"like": GRID, "nugget": 0, "sill": 1, "range_m": 900}
    with pytest.warns(geo.DataWarning, match="averaged"), pytest.warns(geo.DroppedWarning):
        found, backwards = (geo.krige(f, "price", **options).read() for f in (frame, frame[::-1]))
    assert found[0, 0] == pytest.approx(2, abs=1e-6)
    assert (found == backwards).all()


def test_a_constant_stays_constant_and_too_few_points_are_refused():
    assert (geo.krige(points(scattered(12), [7] * 12), "price", like=GRID).read() == 7).all()
    with pytest.raises(geo.InputError, match="only 4 places"):
        geo.krige(points(scattered(4), range(4)), "price", like=GRID)


def test_points_west_of_the_date_line_reach_a_grid_that_runs_past_180():
    lon, lat, values = np.random.default_rng(0).uniform(0, 2, (3, 12))
    found = []
    for west in (175, -185):
        points = gpd.GeoDataFrame(
            {"v": values}, geometry=gpd.points_from_xy(lon - 179, lat), crs=4326
        )
        grid = degrees(4, 20, 0.5, west=west, north=2)
        found.append(geo.krige(points, "v", like=grid, nugget=0, sill=1, range_m=1e5).read())
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize("name", ["nugget", "sill", "range_m"])
def test_a_missing_parameter_of_the_variogram_is_refused(name):
    with pytest.raises(geo.InputError, match="A variogram needs"):
        geo.krige("prices.csv", "price", like="grid.tif", **{name: np.nan})
