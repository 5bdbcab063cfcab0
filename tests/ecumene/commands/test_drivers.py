import numpy as np
import pytest

import geo


@pytest.fixture
def made(cli, sample, tmp_path, monkeypatch):
    """Run a command among the sample's files, and read the raster that it wrote."""
    monkeypatch.chdir(sample / "land_use")

    def run(line):
        result = cli(*line.split(), "--out", tmp_path / "out.tif")
        assert result.code == 0, result.err
        return read(tmp_path / "out.tif")

    return run


def read(path):
    with geo.open_raster(path) as raster:
        return raster.read()


@pytest.mark.parametrize(
    ("line", "stored", "rounding"),
    [
        ("slope elevation.tif", "slope.tif", 0.051),
        (
            "distance-to-features roads.gpkg --like plan.tif --column opened --value 1990 "
            "--unit km",
            "dist_road_1990.tif",
            0.0051,
        ),
        (
            "rasterize plan.gpkg --like plan.tif --column zone --fill 1 --code housing=2 "
            "--code industry=3 --code reserve=4",
            "plan.tif",
            0,
        ),
        (
            "reclassify plan.tif --recode 2=1 --recode 3=1 --recode 4=0 --others keep",
            "developable.tif",
            0,
        ),
        ("align plan.tif --like slope.tif --method mode", "plan.tif", 0),
    ],
)
def test_the_commands_make_the_stored_drivers(made, line, stored, rounding):
    found, expected = made(line), read(stored)
    land = ~np.isnan(expected)
    assert np.abs(found - expected)[land].max() <= rounding


def test_distances_and_shares_agree_on_what_is_adjacent(made):
    distance = made("distance-to-class use_1990.tif --value 3")
    share = made("window-share use_1990.tif --value 3 --size 3 --centre")
    assert ((share > 0) == (distance < 150))[~np.isnan(share)].all()


def test_kriged_prices_fall_away_from_the_centres(made):
    prices, centre = (
        made("krige land_prices.csv --column price --like plan.tif"),
        read("dist_centre.tif"),
    )
    land = ~np.isnan(centre)
    assert np.corrcoef(prices[land], centre[land])[0, 1] < -0.6


def test_a_malformed_pair_is_refused(cli, sample, tmp_path):
    result = cli(
        "reclassify", sample / "land_use/plan.tif", "--recode", "2:1", "--out", tmp_path / "a.tif"
    )
    assert result.code == 2
    assert "NAME=NUMBER" in result.err
