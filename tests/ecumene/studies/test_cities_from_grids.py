"""The city job and study, given population grids in place of a census."""

import shutil

import numpy as np
import pytest

import ecumene
import geo
from benchmarks.settlements import plain_classes


@pytest.fixture
def folder(sample, tmp_path):
    return shutil.copytree(sample / "grids", tmp_path / "grids")


def test_the_job_names_and_projects_the_cities_of_its_zones(cli, folder):
    districts = geo.read_vector(folder / "districts.gpkg")
    grids = [folder / f"population_{year}.tif" for year in (2000, 2020)]
    everywhere = geo.urban_centres(grids[1], names=districts, name="district")
    geo.write_vector(
        districts[districts["district"] != everywhere["name"][0]], folder / "most.gpkg"
    )
    flags = ["--names", folder / "most.gpkg", "--name", "district", "--to", 2030]
    done = cli("job-project-cities", *grids, *flags, "--out", folder / "out")
    assert done.code == 0, done.err
    assert "leaves out 1 city without a name" in done.out + done.err
    cities = geo.read_table(folder / "out" / "city_summary.csv")
    assert cities["name"].tolist() == everywhere["name"].tolist()[1:]
    np.testing.assert_allclose(cities["last_count"], everywhere["population"][1:])
    assert (cities["projection_lower"] < cities["projection"]).all()
    assert len(geo.read_vector(folder / "out" / "urban_centres.gpkg")) == 2 * len(cities)
    assert "GHS-POP and WorldPop" in (folder / "out" / "report.html").read_text("utf-8")


def test_a_study_measures_exposure_within_the_cities_own_outlines(folder):
    (folder / "study.toml").write_text(
        '[cities]\nfile = "population_{year}.tif"\n[backtest]\nrun = false\n'
        "[forecast]\npaths = 20\n"
        '[exposure]\npopulation = "population_2020.tif"\n'
        '[ecozones.low]\ngrid = "elevation.tif"\nat_most = 10\n'
    )
    ecumene.run_study(folder / "study.toml", out=folder / "out")
    table = geo.read_table(folder / "out" / "exposure.csv")
    people, heights = (
        geo.open_raster(folder / f"{n}.tif").read() for n in ("population_2020", "elevation")
    )
    centres = plain_classes(people) == 30
    assert table["population"].sum() == pytest.approx(people[centres].sum())
    assert table["population_low"].sum() == pytest.approx(people[centres & (heights <= 10)].sum())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["grids/population_{year}.tif", "--scale", "1000"], "--scale is for a census table"),
        (["cities/census.csv", "--land", "grids/elevation.tif"], "--land is for population grids"),
        (["cities/census.csv", "grids/population_2020.tif"], "one table of counts, or else"),
        (["grids/elevation.tif"], "one grid without a date"),
        ([], "one table of counts, or else"),
    ],
)
def test_the_job_refuses_a_mixture(cli, sample, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(sample)
    done = cli("job-project-cities", *arguments, "--out", tmp_path)
    assert (done.code, message in done.err) == (2, True), done.err


def test_a_census_s_key_is_refused_beside_grids(folder):
    (folder / "study.toml").write_text('[cities]\nfile = "population_{year}.tif"\nscale = 1000\n')
    (problem,) = ecumene.check_study(folder / "study.toml")
    assert "scale is for a census table" in problem
