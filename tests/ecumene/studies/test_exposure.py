"""The exposure job on a synthetic coast whose answers can be worked out by hand."""

import json
import re
import tomllib
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

import ecumene
import geo
from ecumene.studies.exposure.findings import GRID_SPREAD
from ecumene.studies.exposure.starter import guess_country
from ecumene.studies.guesses import guess_zone_names
from tests.geo.zonal.scenes import cells_box, frame, grid_of

GRID = grid_of(4_000_000, 3_000_000, 1000, 40, 30, crs=3035)
ROW, COLUMN = np.indices(GRID.shape)
#: The sea is west of column 5, and the land rises a metre a column. A neighbour starts at 30.
HEIGHTS = np.where(COLUMN >= 5, COLUMN - 4.0, np.nan)
PEOPLE = np.where(COLUMN >= 5, 40.0 + ROW % 3, 0)
PEOPLE[3:9, 5:11], PEOPLE[20:24, 8:13] = 3000, 500  # a city and a town
OWN = (COLUMN >= 5) & (COLUMN < 30)


def up_to(height, where=True):
    return PEOPLE[OWN & where & (height >= HEIGHTS)].sum()


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coast")
    geo.write_raster(folder / "people_2020.tif", PEOPLE, GRID)
    geo.write_raster(folder / "other_2020.tif", PEOPLE * 1.2, GRID)
    geo.write_raster(folder / "elevation.tif", HEIGHTS, GRID)
    shapes = [cells_box(5.4, top, 30, top + 15, GRID) for top in (0, 15)]
    zones = frame(shapes, 3035).assign(name=["North", "South"], ISO3="ORU")
    geo.write_vector(zones, folder / "zones.gpkg")
    nations = pd.DataFrame({"iso3": ["ORU"] * 2 + ["XYZ"] * 2, "year": [2020, 2050] * 2})
    nations["population"] = [PEOPLE[OWN].sum(), 1.5 * PEOPLE[OWN].sum(), 7e6, 8e6]
    nations.to_csv(folder / "nations.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def result(data):
    (data / "study.toml").write_text(
        """
        kind = "exposure"
        zones = { file = "zones.gpkg", id = "name" }
        population = { file = "people_2020.tif", other_population = "other_2020.tif" }
        ecozones.lecz.elevation = "elevation.tif"
        coast.sea_rise_m.2050 = 0.5
        projection = { national = "nations.csv", country = "ORU", step = 50 }
        """
    )
    return ecumene.run_study(data / "study.toml")


def read(result, name, *index):
    return pd.read_csv(result.folder / f"{name}.csv").set_index(list(index)).sort_index()


def test_people_are_counted_by_height_and_settlement(result):
    table = read(result, "exposure_by_height", "settlement", "height_m")["population"]
    totals = table.groupby(level=[0, 1]).sum()
    for height in (2, 5, 10):
        assert totals["all", height] == pytest.approx(up_to(height))
        assert totals["city", height] == pytest.approx(up_to(height, PEOPLE == 3000))
        assert totals["town", height] == pytest.approx(up_to(height, PEOPLE == 500))
    books = read(result, "exposure_books", "in_zones").reset_index().iloc[0]
    assert books["in_zones"] + books["cut_off"] + books["outside"] == pytest.approx(PEOPLE.sum())
    assert books["moved_from_sea"] == pytest.approx(0.4 * PEOPLE[:, 5].sum())


def test_the_report_opens_on_the_share_and_says_what_moves_it(result):
    assert result.findings[0].startswith(
        f"{up_to(10) / up_to(99):.1%} of the people live in the 10"
    )
    said = " ".join(result.findings)
    assert f"({up_to(9) / up_to(10) - 1:+.0%} to {up_to(11) / up_to(10) - 1:+.0%})" in said
    assert "other_2020.tif gives" in said and "(+20.0%)" in said
    assert any(f"{up_to(99):,.0f} people are in the zones" in line for line in result.read)
    assert result.warnings == () and "overlap" not in " ".join(result.read)


def test_the_future_adds_up_to_the_nation_and_follows_the_sea(result):
    table = read(result, "exposure_future_by_height", "settlement", "height_m")
    totals = read(result, "exposure_future_by_height_totals", "settlement", "height_m")
    with geo.open_raster(result.folder / "population_2050.tif") as raster:
        future = np.nan_to_num(geo.align(raster, like=GRID, method="nearest").read())
    assert future.sum() == pytest.approx(1.5 * up_to(99)) and not future[~OWN].any()
    for height in (2, 5, 10):
        row = totals.loc["all", height]
        still, higher = (future[height + rise >= HEIGHTS].sum() for rise in (0, 1))
        assert row["population_without_rise"] == pytest.approx(still)
        assert row["lower"] < row["population"] == pytest.approx((still + higher) / 2)
        assert row["population"] < row["upper"]
        parts = table.xs(height, level="height_m").drop(index="all")
        assert parts["population"].sum() == pytest.approx(row["population"])
    plain = read(result, "exposure_future", "name")
    assert plain["population_lecz"].sum() == pytest.approx(still)


def run_with(data, name, keys):
    (data / f"{name}.toml").write_text(
        'kind = "exposure"\nzones = { file = "zones.gpkg", id = "name" }\n' + keys
    )
    return ecumene.run_study(data / f"{name}.toml")


def test_a_great_height_does_not_round_the_others_down(data):
    geo.write_raster(data / "gentle.tif", HEIGHTS / 4, GRID)
    keys = """
        population.file = "people_2020.tif"
        ecozones.lecz.elevation = "gentle.tif"
        coast = { heights_m = [2.5, 60], sea_rise_m.2050 = 0.5, settlements = false }
        projection = { national = "nations.csv", country = "ORU", step = 50 }
    """
    future = read(run_with(data, "high", keys), "exposure_future_by_height_totals", "height_m")
    gain = future.loc[2.5, "population"] / future.loc[2.5, "population_without_rise"]
    assert gain == pytest.approx(up_to(4 * 3) / up_to(4 * 2.5), rel=0.01)


def test_whole_metres_are_not_claimed_when_only_they_were_counted(data):
    geo.write_raster(data / "gentle.tif", HEIGHTS / 4, GRID)
    keys = """
        population.file = "people_2020.tif"
        ecozones.lecz.elevation = "gentle.tif"
        coast = { heights_m = [60], settlements = false }
    """
    report = (run_with(data, "whole", keys).folder / "report.html").read_text("utf-8")
    assert "a metre out either way" in report and "only whole metres" not in report


def test_settlements_may_be_dated_bands(data):
    for name, cells in (("people", PEOPLE), ("classes", np.where(PEOPLE == 3000, 30, 11))):
        profile = {"crs": GRID.crs, "transform": GRID.transform, "count": 2, "dtype": "float32"}
        with rasterio.open(data / f"{name}.tif", "w", width=40, height=30, **profile) as file:
            file.write(np.stack([cells, cells]))
    keys = """
        population.file = "people.tif|dates=2010,2020"
        ecozones.lecz.elevation = "elevation.tif"
        coast.settlements = "classes.tif|dates=2010,2020"
    """
    result = run_with(data, "bands", keys)
    assert "Settlements up to 10 m" in (result.folder / "report.html").read_text("utf-8")
    assert result.warnings == ()  # such as that the first band was read


def test_the_projection_starts_from_the_people_who_were_counted(data):
    # This mask puts the sea further west, and must not outrank the study's own elevation.
    wider = geo.Raster.from_array(np.where(COLUMN >= 1, 1.0, np.nan), GRID)
    geo.coastal_zone(wider, sea="nodata", out=data / "wider.tif").close()
    keys = """
        population.file = "people_2020.tif"
        ecozones.first.grid = "wider.tif"
        ecozones.lecz.elevation = "elevation.tif"
        coast.settlements = false
        projection = { national = "still.csv", country = "ORU", step = 50 }
    """
    (data / "still.csv").write_text("iso3,year,population\nORU,2020,9e7\nORU,2050,9e7\n")
    result = run_with(data, "seas", keys)
    now = pd.read_csv(result.folder / "exposure.csv")["population"].sum()
    later = pd.read_csv(result.folder / "exposure_future_totals.csv")["population"].iloc[-1]
    assert later == pytest.approx(now, rel=1e-5)


def test_enclosed_water_is_sea_by_the_remedy_that_the_warning_gives(data):
    geo.write_raster(data / "lake.tif", np.pad(HEIGHTS[1:-1, 1:-1], 1, constant_values=99), GRID)
    keys = """
        population.file = "people_2020.tif"
        coast.settlements = false
        ecozones.first = { elevation = "lake.tif", sea = "nodata", min_sea_km2 = 0 }
        ecozones.second = { elevation = "lake.tif", sea = "nodata", min_sea_km2 = 0 }
    """
    with pytest.warns(geo.DataWarning, match="give min_sea_km2=0"):
        run_with(data, "landlocked", keys.replace(", min_sea_km2 = 0", ""))
    table = pd.read_csv(run_with(data, "lake", keys).folder / "exposure.csv")
    areas = table[["area_km2_first", "area_km2_second"]].sum()
    assert areas.tolist() == pytest.approx([9.6 * 28] * 2, rel=1e-3)  # columns 5.4 to 15


def test_the_report_shows_its_tables_in_a_browser(result, browser):
    page = browser.open(result.report)
    rows = {row[0]: row[1:] for row in page.rows(page.table("By height in 2020"))}
    assert rows["Up to 5 m"][0] == f"{up_to(5):,.0f}"
    assert rows["Up to 5 m"][2:4] == [f"{up_to(4):,.0f}", f"{up_to(6):,.0f}"]
    for _, change, *causes in page.rows(page.table("Why the numbers change")):
        numbers = [float(text.replace(",", "")) for text in (change, *causes)]
        assert numbers[0] == pytest.approx(sum(numbers[1:]), abs=2)
    assert page.place()[0] == "North" and page.overflow() <= 0


def test_the_job_writes_that_study(data, cli, monkeypatch):
    monkeypatch.chdir(data)
    files = ["zones.gpkg", "people_2020.tif", "--elevation", "elevation.tif", "--out", "job"]
    ran = cli("job-exposure", *files, "--national", "nations.csv", "--to", 2030, "--heights-m", 3)
    assert ran.code == 0 and "By 2030" in ran.out and "the 3 m coastal zone" in ran.out
    study = tomllib.loads((data / "job/study.toml").read_text())
    assert study["projection"]["country"] == "ORU" and study["coast"] == {"heights_m": [3]}


@pytest.mark.parametrize(
    ("people", "options", "message"),
    [
        ("people_2020.tif", ["--to", 2050], "One grid shows no growth"),
        ("people_2020.tif", ["--to", 2010, "--national", "nations.csv"], "not after the grid's"),
        ("people_2020.tif", ["--national", "nations.csv", "--country", "ABC"], "ABC"),
        ("people_2020.tif", ["--heights-m", 3], "need an elevation grid"),
        ("people_2020.tif", ["--elevation", "elevation.tif", "--sea-rise-m", 50], "in metres"),
        ("elevation.tif|unit=people", ["--national", "nations.csv"], "|dates=2020"),
        ("GHS_SMOD_E2020.tif", [], "holds settlement classes"),
        ("classes.tif", [], "looks like a map of classes"),
    ],
)
def test_bad_input_is_named(data, cli, monkeypatch, tmp_path, people, options, message):
    monkeypatch.chdir(data)
    for name in ("GHS_SMOD_E2020.tif", "classes.tif"):
        geo.write_raster(name, np.array([10, 11, 21, 30])[COLUMN // 10], GRID)
    ran = cli("job-exposure", "zones.gpkg", people, *options, "--out", tmp_path)
    assert ran.code == 2 and message in ran.err


def test_a_grid_named_as_densities_is_read_so(data, cli, tmp_path):
    grid = grid_of(4_000_000, 3_000_000, 500, 80, 60, crs=3035)
    for name, factor in {"oru_pd_2020.tif": 1, "popdens.tif": 1, "odense_2020.tif": 4}.items():
        geo.write_raster(tmp_path / name, np.full(grid.shape, 10.0), grid)
        out = (tmp_path / name).with_suffix("")
        assert cli("job-exposure", data / "zones.gpkg", tmp_path / name, "--out", out).code == 0
        people = pd.read_csv(out / "exposure.csv")["population"].sum()
        assert people == pytest.approx(factor * 10 * 24.6 * 30, rel=1e-3)


def test_zones_of_two_levels_are_said_to_overlap(data, cli, tmp_path):
    geo.write_vector(
        frame([cells_box(6, 0, 30, n, GRID) for n in (30, 9)], 3035), tmp_path / "a.gpkg"
    )
    ran = cli(
        "job-exposure", tmp_path / "a.gpkg", data / "people_2020.tif", "--out", tmp_path / "out"
    )
    assert "count some people more than once" in ran.out + ran.err


def test_sea_levels_are_read_from_a_table_like_the_ipcc_s(data, result):
    from ecumene.studies.checking import load_study
    from ecumene.studies.exposure.coast import rise_by_year

    (data / "levels.csv").write_text(
        "confidence,scenario,quantile,2010,2030,2060\n"
        "medium,a,50,0,0.1,0.4\nmedium,b,17,0,0.1,0.2\nmedium,b,50,0,0.2,0.8\nlow,b,50,0,1,2\n"
    )
    text = (data / "study.toml").read_text()
    text = text.replace("coast.sea_rise_m.2050 = 0.5", 'coast.sea_levels = "levels.csv"')
    (data / "levels.toml").write_text(text)
    assert "scenarios a, b. Choose one" in ecumene.check_study(data / "levels.toml")[0]
    (data / "levels.toml").write_text(text + 'coast.sea_scenario = "b"')
    study = load_study(data / "levels.toml").spec
    assert rise_by_year(study, 2020, [2030, 2050]) == pytest.approx([0.1, 0.5])


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (
            {"NAME_0": "Oru", "NAME_1": "aabb", "NAME_2": "wxyz", "TYPE_2": "klmn"},
            ("NAME_2", "NAME_1"),
        ),
        ({"ADM2_EN": "wxyy", "ADM1_EN": "aabb", "ADM2_REF": None}, ("ADM2_EN", "ADM1_EN")),
        ({"reg_name": "aaaa", "prov_name": "wxyz"}, ("prov_name", None)),
        ({"NAME_1": "aabb", "code": ["01", "02", "03", "04"]}, (None, "NAME_1")),
        ({"kunta": "wxyz"}, ("kunta", None)),
    ],
)
def test_zones_take_their_own_names(columns, expected):
    cells = {k: list(v) if v and len(v) == 4 else v for k, v in columns.items()}
    layer = gpd.GeoDataFrame(cells, geometry=[cells_box(0, 0, 1, 1)] * 4)
    assert guess_zone_names(layer) == expected


def test_the_country_is_that_of_a_column_or_else_of_the_path():
    nations = pd.DataFrame({"Location": ["Chad", "Costa Rica"], "ISO3": ["TCD", "CRI"]})
    layer = frame([cells_box(0, 0, 1, 1)] * 2)
    assert guess_country("/chad/a.shp", layer.assign(shapeGroup="CRI"), nations) == "CRI"
    assert guess_country("/costa_rica/a.shp", layer, nations) == "Costa Rica"
    assert guess_country("/data/a.shp", layer.assign(iso=["TCD", "CRI"]), nations) is None


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/a/south_sudan_adm1.shp", "South Sudan"),
        ("/a/north_sudan.shp", "Sudan"),
        ("/a/guinea-bissau.shp", "Guinea-Bissau"),
        ("/Guinea-Bissau/a.shp", "Guinea-Bissau"),
        ("/a/Papua New Guinea 2011.shp", "Papua New Guinea"),
        ("/a/new_mexico_counties.shp", None),
        ("/geo/districts_geo.shp", None),
        ("/GEO/districts.shp", "GEO"),
        ("/geo/gadm41_GEO_1.shp", "GEO"),
    ],
)
def test_a_country_is_not_taken_from_part_of_another_name(path, expected):
    names = ["Sudan", "South Sudan", "Guinea", "Guinea-Bissau", "Papua New Guinea", "Mexico", "GEO"]
    layer = frame([cells_box(0, 0, 1, 1)] * 2)
    assert guess_country(path, layer, pd.DataFrame({"country": names})) == expected


def doubts(folder, cell_m, heights, left=5):
    """What a study warns of, and its report, for one zone in a corner of a far larger grid."""
    grid = grid_of(4_000_000, 3_000_000, cell_m, 200, 200, crs=3035)
    geo.write_raster(folder / "people.tif", np.pad(PEOPLE + 9, ((0, 170), (0, 160))), grid)
    geo.write_raster(folder / "elevation.tif", np.pad(heights, ((0, 170), (0, 160)), "edge"), grid)
    geo.write_vector(frame([cells_box(left, 0, 30, 30, grid)], 3035), folder / "zones.gpkg")
    (folder / "study.toml").write_text(
        """
        kind = "exposure"
        zones.file = "zones.gpkg"
        population.file = "people.tif"
        ecozones.lecz.elevation = "elevation.tif"
        coast.settlements = false
        """
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        ecumene.run_study(folder / "study.toml")
    report = next(folder.rglob("report.html")).read_text(encoding="utf-8")
    return " ".join(str(warning.message) for warning in caught) + report


@pytest.mark.parametrize(
    ("cell_m", "scale", "left", "expected"),
    [
        (1000, 1, 5, []),
        (1000, 0.1, 5, []),  # a small zone may well be all low
        (5000, 1, 5, ["wider than most low coasts"]),
        (5000, 0.1, 5, ["wider than most low coasts", "lie at or under 2.5 m"]),
        (1000, 1, 7.5, ["the coast is undercounted"]),
    ],
)
def test_inputs_that_spoil_the_coast_are_named(tmp_path, cell_m, scale, left, expected):
    said = doubts(tmp_path, cell_m, HEIGHTS * scale, left)
    signs = ["wider than most low coasts", "lie at or under 2.5 m", "the coast is undercounted"]
    assert [sign for sign in signs if sign in said] == expected
    assert ("On cells so large" in said) == (cell_m == 5000)


def test_an_empty_coast_says_whom_the_elevation_grid_misses(tmp_path):
    heights = np.where(COLUMN < 15, np.nan, 50.0)
    assert re.search(r"None of the [^.]+\. That leaves out", doubts(tmp_path, 1000, heights))


def test_the_spread_among_global_grids_is_ciesin_s(shared_data):
    table = pd.read_csv(shared_data / "grids/tables/lecz_by_country.csv")
    table = table.query("year == 2015 and measure not in ['land_km2', 'built_km2']")
    low = (
        (table["m0_5"] + table["m5_10"]).groupby([table["iso3"], table["measure"]]).sum().unstack()
    )
    low = low[low.min(axis=1) >= 1e5]
    spread = (low.max(axis=1) / low.min(axis=1)).quantile([0.5, 0.75])
    assert tuple(spread.round(2)) == GRID_SPREAD


def run_on(data, name, columns, keys):
    """A study of two zones with these columns. The first holds the city."""
    zones = geo.read_vector(data / "zones.gpkg")[["geometry"]].assign(**columns)
    geo.write_vector(zones, data / f"{name}.gpkg")
    files = f'zones.file = "{name}.gpkg"\npopulation.file = "people_2020.tif"'
    (data / f"{name}.toml").write_text(f'kind = "exposure"\n{files}\n{keys}')
    return ecumene.run_study(data / f"{name}.toml")


def explored(result):
    """What the report's map and search box hold."""
    page = result.report.read_text("utf-8")
    return json.loads(re.search(r'data-widget="explorer"><script[^>]*>(.*?)</script>', page)[1])


@pytest.mark.parametrize("ids", [["1.1", "1.10"], ["NA", "7"]])
def test_ids_that_look_like_numbers_keep_their_own_people(data, ids):
    keys = 'zones.id = "ward"\necozones.lecz.elevation = "elevation.tif"\ncoast.settlements = false'
    shown = explored(run_on(data, "wards", {"ward": ids}, keys))
    assert shown["ids"] == ids
    expected = [up_to(10, ROW < 15), up_to(10, ROW >= 15)]
    assert shown["measures"][0]["values"] == pytest.approx(expected)


@pytest.mark.parametrize("column", ["zone", "Zone"])
def test_numbering_the_zones_leaves_their_own_column_zone(data, column):
    result = run_on(data, "zoned", {column: ["West", "West"]}, f'zones.region = "{column}"')
    summary = read(result, "exposure_summary", "size_class", column).loc["all"]
    assert summary["zones"].to_dict() == {"West": 2, "all": 2}
    assert read(result, "exposure", "zone_id").index.tolist() == [1, 2]


def test_two_ecozones_of_one_kind_are_told_apart(data):
    geo.write_raster(data / "aridity.tif", (COLUMN + 0.5) / 40, GRID)
    keys = """
        ecozones.dry.aridity = "aridity.tif"
        ecozones.arid = { aridity = "aridity.tif", max_index = 0.2 }
    """
    result = run_on(data, "two", {}, keys)
    shown = {each["label"]: sum(each["values"]) for each in explored(result)["measures"]}
    table = pd.read_csv(result.folder / "exposure.csv")
    for name in ("dry", "arid"):
        assert shown[f"People in drylands [{name}]"] == pytest.approx(
            table[f"population_{name}"].sum()
        )
    key = re.findall(r'--colour: (#\w+)"></i>Drylands', result.report.read_text("utf-8"))
    assert len(set(key)) == 2


def test_values_beside_a_layer_of_water_are_warned_of_with_a_remedy(data):
    lakes = frame([cells_box(10.2, top + 0.2, 11.8, top + 0.8, GRID) for top in (12, 26)], 3035)
    geo.write_vector(lakes.assign(kind=[1, 2]), data / "lakes.gpkg")
    keys = 'ecozones.wet = { water = "lakes.gpkg", values = 1 }'
    with pytest.warns(geo.DataWarning, match=r"wet.values is not used.*\|where="):
        every = run_on(data, "wet", {}, keys)
    assert read(every, "exposure", "zone")["area_km2_wet"].tolist() == pytest.approx([2, 2], 1e-3)
    some = run_on(data, "wet", {}, 'ecozones.wet.water = "lakes.gpkg|where=kind=1"')
    assert read(some, "exposure", "zone")["area_km2_wet"].tolist() == pytest.approx([2, 0], 1e-3)


def test_the_methods_give_a_rule_that_follows_a_path(data):
    geo.write_raster(data / "part.tif", COLUMN // 10 / 4, GRID)
    rules = {
        "at_most=0.3": "the cells of its grid that are at most 0.3.",
        "values=0.25,0.5": "the classes 0.25, 0.5 of its grid.",
        "fraction=true": "the share of each cell that its grid gives.",
    }
    keys = "\n".join(f'ecozones.z{n}.grid = "part.tif|{rule}"' for n, rule in enumerate(rules))
    page = run_on(data, "rules", {}, keys).report.read_text("utf-8")
    for number, words in enumerate(rules.values()):
        assert f"We defined z{number} as {words}" in page
