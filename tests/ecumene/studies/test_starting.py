"""`ecumene init` and the whole-job commands, on files named as their publishers name them."""

import tomllib
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from rasterio.transform import from_origin
from shapely import box

import ecumene
import geo
from ecumene.studies.guesses import guess_id
from ecumene.studies.publishers import contents

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")


def tile(path, value, column=0):
    """Ten cells square, in a row of tiles that starts at 30 E."""
    grid = geo.Grid("EPSG:4326", from_origin(30 + column / 10, 5, 0.01, 0.01), 10, 10)
    geo.write_raster(path, np.full((10, 10), value, "float32"), grid)
    return path


@pytest.fixture
def folder(tmp_path):
    shapes = [box(30, 4.9, 30.05, 5), box(30.05, 4.9, 30.2, 5)]
    layer = {"Shape_Area": [1.5, 2.5], "ADM2_EN": ["Ama", "Ama"], "ADM2_PCODE": ["X01", "X02"]}
    gpd.GeoDataFrame(layer, geometry=shapes, crs=4326).to_file(tmp_path / "adm2.shp")
    return tmp_path


def start(folder, kind="exposure"):
    study = ecumene.init_study([folder], kind=kind, out=folder / "study.toml")
    return tomllib.loads(study.read_text()), study.read_text().partition("# Left out:")[2]


@pytest.mark.parametrize(
    ("name", "held"),
    [
        ("GHS_POP_E2020_GLOBE_R2023A_54009_100_V1_0_R7_C26.zip", "population"),
        ("GHS_BUILT_V_E2020_GLOBE_R2023A_54009_100_V1_0.tif", "built-up surface"),
        ("GHS_SMOD_E2020_GLOBE_R2023A_54009_1000_V1_0.tif", "a GHSL layer that is not population"),
        ("ken_ppp_2020_UNadj_constrained.tif", "population"),
        ("ken_pd_2020_1km.tif", "density"),
        ("ken_f_15_2020.tif", "the population of one age or sex"),
        ("gpw_v4_population_count_rev11_2015_30_sec.tif", "population"),
        ("gpw_v4_population_density_rev11_2015_30_sec.tif", "density"),
        ("gpw_v4_land_water_area_rev11_landareakm_30_sec.tif", "land area"),
        ("S01E036.SRTMGL1.hgt.zip", "elevation"),
        ("Copernicus_DSM_COG_10_S01_00_E036_00_DEM.tif", "elevation"),
        ("Copernicus_DSM_COG_10_S01_00_E036_00_WBM.tif", "a quality layer"),
        ("WPP2024_TotalPopulationBySex.csv.gz", "national population"),
        ("demography.tif", None),
        ("odense_population.tif", "population"),
        ("faridabad_pop.tif", "population"),
        ("sevastopol_pop.tif", "population"),
        ("popdens_2020.tif", "density"),
        ("pop_dens.tif", "density"),
        ("ETOPO_2022.tif", "elevation"),
        ("globalaridity.tif", "aridity"),
    ],
)
def test_a_publisher_s_name_says_what_a_file_holds(name, held):
    assert contents(name) == held


def test_tiles_and_years_become_one_series_and_the_rest_is_named(folder):
    for year, people in {2000: 1, 2020: 3}.items():
        for column in (0, 1):
            name = f"GHS_POP_E{year}_GLOBE_R2023A_4326_3ss_V1_0_R9_C2{column}"
            plain = tile(folder / f"{name}.tif", people, column)
            with zipfile.ZipFile(folder / f"{name}.zip", "w") as archive:
                archive.write(plain, plain.name)
            plain.unlink()
    tile(folder / "GHS_BUILT_S_E2020_GLOBE_R2023A_4326_3ss_V1_0.tif", 999)
    tile(folder / "dry" / "aridity_1.tif", 0.3)
    tile(folder / "dry" / "aridity_2.tif", 1.2, 1)
    (folder / "model.sav").write_text("?")
    study, left_out = start(folder)
    assert study["zones"]["id"] == "ADM2_PCODE"
    assert study["ecozones"]["dryland"]["aridity"] == "dry/aridity_*.tif"
    assert [line.split()[1][:9] for line in left_out.strip().splitlines()] == [
        "model.sav",
        "GHS_BUILT",
    ]

    results = ecumene.run_study(folder / "study.toml").folder
    table = geo.read_table(results / "exposure.csv").set_index(["ADM2_PCODE", "date"]).sort_index()
    assert table["population"].tolist() == pytest.approx([50, 150, 150, 450])
    assert table["share_dryland"].tolist() == pytest.approx([1, 1, 1 / 3, 1 / 3])
    change = geo.read_table(results / "exposure_change.csv").set_index(["ecozone", "part"])
    assert change.loc[("dryland", "inside"), "change"] == pytest.approx(200)


def test_tiles_in_a_folder_each_are_listed_without_their_quality_layers(folder):
    tile(folder / "uga_ppp_2020.tif", 1)
    tile(folder / "ken_ppp_2020.tif", 2, 1)
    for column in (0, 1):
        name = f"Copernicus_DSM_COG_10_N04_00_E03{column}_00"
        tile(folder / name / f"{name}_DEM.tif", 20, column)
        tile(folder / name / "AUXFILES" / f"{name}_WBM.tif", 0, column)
    study, left_out = start(folder)
    assert study["population"]["file"] == "???_ppp_2020.tif"
    assert study["ecozones"]["lecz"]["elevation"].count("_DEM.tif") == 2
    assert "quality layer" in left_out
    assert ecumene.check_study(folder / "study.toml") == []


def test_a_study_takes_tiles_as_a_list(folder):
    tile(folder / "west.tif", 1)
    tile(folder / "east.tif", 2, 1)
    text = 'kind = "exposure"\nzones.file = "adm2.shp"\npopulation.file = ["west.tif", "east.tif"]'
    (folder / "study.toml").write_text(text)
    assert "300 people" in ecumene.run_study(folder / "study.toml").findings[0]
    tile(folder / "east.tif", 3, 1)
    assert "400 people" in ecumene.run_study(folder / "study.toml").findings[0]


def test_an_id_is_found_from_the_values_whatever_it_is_called():
    table = pd.DataFrame({"row": range(6), "gemeinde": list("aabbcc"), "jahr": [1, 2] * 3})
    table = table.assign(land=list("xxxxyy"), einwohner=[5, 6, 7, 8, 9, 5])
    assert guess_id(table, ["jahr"]) == ["gemeinde"]
    assert guess_id(table.assign(gemeinde=list("aabbaa")).drop(columns="einwohner"), ["jahr"]) == [
        "land",
        "gemeinde",
    ]


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("india/india_class1_cities_1901_2011.csv", "city_id"),
        ("panels/japan.csv.gz", "id"),
        ("panels/china.csv.gz", "id"),
        ("panels/africa.csv.gz", "id"),
        ("usa/1790-2010_MASTER.csv", "ID"),
        ("world/WUP2018-F22-Cities_Over_300K_Annual.xlsx", "City Code"),
        ("world/unsd-citypopulation-year-both.csv", ["Country or Area", "City"]),
        ("world/wup2007_cities.csv", "id"),
    ],
)
def test_the_id_of_a_published_census_is_found(shared_data, tmp_path, file, expected):
    study = ecumene.init_study([shared_data / "cities" / file], out=tmp_path / "study.toml")
    assert tomllib.loads(study.read_text())["cities"]["id"] == expected


def test_a_job_leaves_a_study_that_runs_again_and_keeps_an_edited_one(folder, cli):
    job = ["job-exposure", folder / "adm2.shp", tile(folder / "a.tif", 2), "--out", folder / "out"]
    assert "200 people" in cli(*job).out
    assert cli(*job).code == 0
    study = folder / "out" / "study.toml"
    study.write_text(study.read_text().replace("People in", "My people in"))
    assert cli("run", study).code == 0
    assert "My people in" in (folder / "out" / "report.html").read_text(encoding="utf-8")
    assert "holds study.toml" in cli(*job).err
    failed = cli(*job[:-1], folder / "new", "--id", "nothing")
    assert failed.code == 2 and "partial" not in failed.err
    left = folder / "new" / "study.toml"
    assert list(left.parent.iterdir()) == [left] and str(left) in failed.err
    left.write_text(left.read_text().replace('"nothing"', '"ADM2_PCODE"'))
    assert "200 people" in cli("run", left).out


def test_one_file_a_census_and_the_un_s_figures_start_a_projection(tmp_path):
    for year, people in {2001: [50_000, 80_000], 2011: [60_000, 85_000]}.items():
        towns = {"town": ["Ama", "Bo"], "country": "Oru", "population": people}
        pd.DataFrame(towns).to_csv(tmp_path / f"census_{year}.csv", index=False)
    years = np.arange(1990, 2061, 5)
    nation = {"Location": "Oru", "Variant": "Medium", "Time": years, "PopTotal": years / 2}
    pd.DataFrame(nation).to_csv(tmp_path / "WPP2024_TotalPopulationBySex.csv", index=False)
    study, left_out = start(tmp_path, "cities")
    assert (study["cities"]["id"], left_out) == ("town", "")
    assert study["projection"]["national"].startswith("WPP")
    results = ecumene.run_study(tmp_path / "study.toml").folder
    assert geo.read_table(results / "projection.csv")["town"].nunique() == 2


def test_a_list_of_tiles_may_be_longer_than_any_path(folder):
    names = [tile(folder / "people" / f"{'x' * 90}_{k}.tif", 1, k).name for k in range(50)]
    listed = ", ".join(f'"people/{name}"' for name in names)
    (folder / "study.toml").write_text(
        f'kind = "exposure"\n[zones]\nfile = "adm2.shp"\n[population]\nfile = [{listed}]\n'
    )
    assert ecumene.check_study(folder / "study.toml") == []
