"""The commands for settlements and future grids hand on their options, and write what they say."""

import numpy as np
import pytest

import geo


def test_thresholds_reach_the_classes_the_cities_and_the_units(cli, sample, tmp_path):
    people, large = sample / "grids" / "population_2020.tif", ["--centre-population", 300_000]
    classes, cities, units = (tmp_path / name for name in ("c.tif", "c.gpkg", "u.gpkg"))
    assert cli("degree-of-urbanisation", people, *large, "--level", 1, "--out", classes).code == 0
    assert "Wrote 4 cities" in cli("urban-centres", people, *large, "--out", cities).out
    found = geo.read_vector(cities)
    assert (geo.open_raster(classes).read() == 3).sum() == found["area_km2"].sum()
    assert cli("classify-units", cities, people, classes, "--id", "id", "--out", units).code == 0
    assert geo.read_vector(units)["class"].tolist() == ["city"] * 4


def test_a_projection_writes_its_grid_its_exposure_and_its_backtest(
    cli, sample, tmp_path, monkeypatch
):
    monkeypatch.chdir(sample / "grids")
    flags = ["--national", "national.csv", "--to", 2040, "--out", tmp_path / "2040.tif"]
    flags += ["--zones", "districts.gpkg", "--zone-id", "district"]
    flags += ["--ecozones", "elevation.tif|at_most=10", "--out-backtest", tmp_path / "test.csv"]
    assert "--out-exposure" in cli("project-grid", "population_{year}.tif", *flags).err
    done = cli(
        "project-grid", "population_{year}.tif", *flags, "--out-exposure", tmp_path / "e.csv"
    )
    assert done.code == 0, done.err
    cells, low = (
        geo.open_raster(tmp_path / "2040.tif").read(),
        geo.open_raster("elevation.tif").read() <= 10,
    )
    nation = geo.read_table("national.csv").set_index("year")["population"]
    assert np.nansum(cells) == pytest.approx(nation[2040], rel=1e-12)
    total = geo.read_table(tmp_path / "e.csv").iloc[-1]
    assert total["population_elevation"] == pytest.approx(cells[low].sum())
    assert geo.read_table(tmp_path / "test.csv")["ratio"].max() < 1
