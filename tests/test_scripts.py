import runpy
import sys

import numpy as np
import pytest

import geo
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
SCRIPTS = sorted(path.stem for path in (ROOT / "scripts").glob("*.py"))


@pytest.fixture
def script(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "scripts" / f"{name}.py"), run_name="__main__")

    return run


@pytest.mark.parametrize("name", SCRIPTS)
def test_every_script_has_help_and_a_test(script, capsys, name):
    with pytest.raises(SystemExit, match="0"):
        script(name, "--help")
    assert "--out" in capsys.readouterr().out
    assert f'"{name}"' in (ROOT / "tests" / "test_scripts.py").read_text()


def test_ecozones_and_people_for_two_countries(script, sample, tmp_path):
    data = sample / "cities"
    extents = geo.read_vector(data / "extents.gpkg")
    geo.write_vector(extents[:100], "north.gpkg")
    geo.write_vector(extents[100:], "south.gpkg")
    rows = [f"{name},{name}.gpkg,{data / 'population.tif'}" for name in ("north", "south")]
    (tmp_path / "countries.csv").write_text("\n".join(["country,zones,population", *rows]))
    layers = ["--aridity", data / "aridity.tif", "--water", data / "rivers.gpkg"]
    script("build_ecozones", data / "elevation.tif", *layers, "--out", "masks")
    script("city_population", "countries.csv", "--id", "extent_id", "--out", "people.csv")
    masks = [f"masks/{name}.tif" for name in ("lecz", "dryland", "water")]
    outputs = ["--out", "exposed.csv", "--summary", "summary.csv"]
    script("city_population_by_ecozone", "countries.csv", *masks, "--id", "extent_id", *outputs)

    ecozones = {"lecz": geo.coastal_zone(data / "elevation.tif")}
    whole = geo.exposure(extents, data / "population.tif", id="extent_id", ecozones=ecozones)
    plain = geo.exposure(extents, data / "population.tif", id="extent_id")  # it sees less sea
    np.testing.assert_allclose(geo.read_table("people.csv")["population"], plain["population"])
    coastal = geo.read_table("exposed.csv")["population_lecz"]
    np.testing.assert_allclose(coastal, whole["population_lecz"])
    assert set(geo.read_table("summary.csv")["country"]) == {"north", "south", "all"}


def test_weights(script, sample):
    script("build_weights", sample / "cities" / "towns.csv", "--id=city_id", "--out=w.weights")
    weights = geo.Weights.read("w.weights")
    assert (len(weights.ids), weights.alpha) == (320, 2)


def test_growth_forecast(script, sample, capsys):
    files = [sample / "cities" / name for name in ("census.csv", "rates.csv")]
    script("growth_forecast", *files, "--id=city_id", "--to=2030", "--out=forecast.csv")
    assert len(geo.read_table("forecast.csv").query("year == 2030 and lower < upper")) == 320
    assert "last spell" in capsys.readouterr().out


def test_land_use_change(script, sample):
    data = sample / "land_use"
    maps = [f"{year}={data}/use_{year}.tif" for year in (2015, 2020)]
    script("land_use_change", *maps, "--drivers", data / "slope.tif", "--to=2025", "--out=next.tif")
    before, after = (geo.open_raster(path).read() for path in (data / "use_2020.tif", "next.tif"))
    assert (after > 1).sum() > (before > 1).sum()
