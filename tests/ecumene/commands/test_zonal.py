import re
import shlex
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from affine import Affine
from numpy.testing import assert_allclose

import geo
from landuse.inputs.landscape import common_grid
from tests.geo.rasters.files import tiff
from tests.geo.zonal.scenes import GRID, cells_box, frame


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    zones = frame([cells_box(0, 0, 4, 1), cells_box(2.5, 2, 8, 4)])
    zones.assign(name=["007", "NA"], state=["a", "b"]).to_file("in/zones.gpkg")
    zones.assign(name=[7, 8]).rename(columns={"name": "NAME"}).to_file("in/other.shp")
    tiff("in/people.tif", np.full(GRID.shape, 10.0))
    tiff("in/more.tif", np.full(GRID.shape, 20.0))
    tiff("in/kinds.tif", np.tile(np.arange(24) // 3, (18, 1)).astype("uint8"))


def test_zonal(cli):
    line = "zonal in/zones.gpkg in/people.tif --id name --stats sum,max --stats count --out a.csv"
    assert cli(*line.split(), "--out-layer", "a.gpkg", "--workers", 2).code == 0
    table = pd.read_csv("a.csv", dtype={"name": str}, keep_default_na=False)
    assert table["name"].tolist() == ["007", "NA"]
    assert_allclose(table[["sum", "max", "count"]], [[40, 10, 4], [110, 10, 11]])
    assert_allclose(gpd.read_file("a.gpkg")["sum"], [40, 110])


def test_exposure_and_its_summary(cli):
    line = """exposure in/zones.gpkg in/people.tif --id name --keep state --out a.csv
        --ecozone in/kinds.tif --ecozone-name dry --ecozone-rule values=0,2
        --classes in/kinds.tif --mean in/more.tif --out-layer a.gpkg"""
    assert "150 people" in cli(*line.split()).out
    table = pd.read_csv("a.csv")
    assert_allclose(table[["population_dry", "kinds", "mean_more"]], [[30, 0, 20], [50, 1, 20]])
    assert (
        cli(*["exposure-summary", "a.csv", "--by", "state", "--breaks", 99, "--out", "b.csv"]).code
        == 0
    )
    summary = pd.read_csv("b.csv").set_index(["state", "size_class"])
    assert_allclose(summary.loc[("b", "99 and over"), "share_population_dry"], 50 / 110)


def test_many_countries(cli):
    Path("in/files.csv").write_text(
        "country,Zones,population,ecozone_dry\n"
        "NA,zones.gpkg,,kinds.tif|values=0\n"
        "IN,other.shp,..\\in\\more.tif,\n"
    )
    line = "exposure-batch in/files.csv --id name --population in/people.tif --out a.csv"
    assert cli(*line.split()).code == 0
    table = pd.read_csv("a.csv", dtype={"name": str}, keep_default_na=False, na_values=[""])
    assert (table["country"] + table["name"]).tolist() == ["NA007", "NANA", "IN7", "IN8"]
    assert_allclose(table["population"], [40, 110, 80, 220])
    assert_allclose(table["population_dry"], [30, 10, np.nan, np.nan])


def test_many_countries_take_the_shore_options_of_one(cli):
    people = np.zeros(GRID.shape)
    people[2:4, 2:8] = 10
    tiff("in/people.tif", people)
    Path("in/files.csv").write_text("country,zones,population\nIN,zones.gpkg,people.tif\n")
    shore = "--land in/zones.gpkg --shore-km 0 --tile-size 5"
    assert cli(*f"exposure-batch in/files.csv {shore} --out a.csv".split()).code == 0
    assert cli(*f"exposure in/zones.gpkg in/people.tif {shore} --out b.csv".split()).code == 0
    many, one = (pd.read_csv(name)["population"] for name in ("a.csv", "b.csv"))
    assert_allclose(many, one)
    assert_allclose(many, [0, 120])  # the half cells at sea count whole


@pytest.mark.parametrize(
    ("listing", "message"),
    [
        ("country,zones\nIN,zones.gpkg\n", "IN: .* gives no population"),
        ("country,zones,population\nIN,zones.gpkg,people.tif\nBD,zones.gpkg,peple.tif\n", "BD: "),
        ("country,zones,populaton\nIN,zones.gpkg,people.tif\n", "Did you mean 'population'"),
    ],
)
def test_a_bad_list_of_files(listing, message):
    import geo
    from geo.zonal import exposure_batch

    Path("in/files.csv").write_text(listing)
    with pytest.raises(geo.InputError, match=message):
        exposure_batch("in/files.csv")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--ecozone in/cut.tif", "truncated"),
        ("--ecozone in/kinds.tif --ecozone-name a,b", "Give each raster a name"),
        ("--ecozone in/kinds.tif|values=dry", "values='dry' is not valid"),
        ("--out-layer b.gpkg --out a.docx", "docx"),
        ("--out-layer b.docx", "docx"),
    ],
)
def test_bad_input_leaves_the_earlier_output_and_no_other(cli, more, message):
    Path("in/cut.tif").write_bytes(Path("in/people.tif").read_bytes()[:2000])
    Path("a.csv").write_text("earlier")
    run = cli("exposure", "in/zones.gpkg", "in/people.tif", "--out", "a.csv", *more.split())
    assert run.code == 2 and message in " ".join(run.err.split())
    assert Path("a.csv").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "in"]


def test_dates_and_their_change(cli):
    line = "exposure in/zones.gpkg in/people.tif --id name --later in/more.tif --out a.csv"
    assert "--date" in cli(*line.split()).err
    rest = "--date 2000,2010 --ecozone in/kinds.tif|values=0 --out-change b.csv --out-layer a.gpkg"
    assert "150 people in 2000 and 300 in 2010" in cli(*line.split(), *rest.split()).out
    assert_allclose(pd.read_csv("b.csv")["change"], [150, 40, 110, 0], atol=1e-9)
    layer = gpd.read_file("a.gpkg")
    assert layer.geometry[0].equals(layer.geometry[1]) and list(layer["date"]) == [2000, 2010] * 2
    assert cli("exposure-change", "a.csv", "--out", "c.csv").code == 0
    assert_allclose(pd.read_csv("c.csv")["growth"][0], 10 * np.log(2))


def test_zones_are_chosen_merged_and_named_by_their_own_key(cli):
    zones = gpd.read_file("in/zones.gpkg").assign(fid=[4, 9], country="x")
    zones.to_file("in/keyed.gpkg")
    for options, expected in {
        "--id fid": {4: 40, 9: 110},
        "--id FID --where state=b": {9: 110},
        "--dissolve country": {"x": 150},
    }.items():
        line = f"zonal in/keyed.gpkg in/people.tif --out a.csv --out-layer a.fgb {options}"
        assert cli(*line.split()).code == 0
        assert pd.read_csv("a.csv", index_col=0)["sum"].to_dict() == pytest.approx(expected)


def test_the_align_command_that_an_error_offers_runs_on_the_band_in_use(cli):
    bands = np.stack([np.full((9, 12), 1.0), np.full((9, 12), 2.0)])
    tiff("in/two bands.tif", bands, GRID.transform * Affine.scale(2))
    with pytest.raises(geo.InputError) as caught:
        common_grid(
            [geo.open_raster("in/kinds.tif")], {}, geo.open_raster("in/two bands.tif", band=2)
        )
    assert cli(*shlex.split(re.search(r"align \".*aligned\.tif", str(caught.value))[0])).code == 0
    assert_allclose(geo.open_raster("aligned.tif").read(), np.full(GRID.shape, 2))
