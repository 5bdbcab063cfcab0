"""The land-use report in a browser: what it shows is what the study's tables and maps hold."""

import base64
import io
import json
import re
import shutil

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import geo
from ecumene.studies.checking import load_study
from ecumene.studies.land_use import findings, maps
from ecumene.studies.land_use.design import open_landscape
from ecumene.studies.land_use.results import Results
from ecumene.studies.running import run_study
from tests.browser import PHONE

SHOPS = "=<b>shop's</b>"
PLAN = """</script><img src=x> "B" $x^$"""
CODES = {"Open": 1, "Residential": 2, "Industrial": 3, SHOPS: 4}
STUDY = f"""\
kind = "land_use"
classes = {{ 1 = "open", 2 = "residential", 3 = "industrial", 4 = "{SHOPS}" }}
labels = {{ centre = "distance to <i>town</i> (km)" }}
maps = {{ 2010 = "use_2010.tif", 2015 = "use_2015.tif", 2020 = "use_2020.tif" }}
drivers = {{ centre = "dist_centre.tif" }}
sampling = {{ size = 200 }}
models = {{ compare = ["mnlm"], folds = 2 }}
regions = {{ file = "districts.gpkg", id = "town" }}
population = {{ counts = "census.csv", grids = "people.tif" }}
ecozones.lecz = {{ elevation = "elevation.tif" }}
scenarios.'{PLAN}' = {{ compactness = 0.5, land_per_person = -1 }}

[simulation]
to = 2030
built = ["residential"]
runs = 8
windows = [5]
boosting = false
hot_spots = false
"""
pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.EcumeneWarning")


@pytest.fixture(scope="module")
def study(sample, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for name in ("land_use", "land_use_towns"):
        shutil.copytree(sample / name, folder, dirs_exist_ok=True)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return folder / "study.toml"


@pytest.fixture(scope="module")
def result(study):
    return run_study(study)


def table(result, name, *index):
    return geo.read_table(result.folder / f"{name}.csv").set_index(list(index)).sort_index()


def spread(row, column, style):
    return [format(row[f"{column}_{part}"], style) for part in ("median", "lower", "upper")]


def shown_map(browser, figure, pane):
    """The RGBA picture in a pane of a figure of maps, and the colours of its key."""
    root = browser.all("[data-widget=maps]")[figure]
    chosen = browser.all(".pane", root)[pane].get_attribute("data-shown")
    pictures = json.loads(browser.texts("script", root)[0])["pictures"]
    (address,) = [address for key, address in pictures if key == json.loads(chosen)]
    picture = imread(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    swatches = (each.get_dom_attribute("style")[-7:] for each in browser.all(".key i", root))
    return picture, dict(zip(browser.texts(".key span", root), swatches, strict=True))


def painted(picture, colour):
    return np.isclose(picture[..., :3], to_rgb(colour), atol=1e-3).all(axis=2) & (
        picture[..., 3] > 0
    )


def test_the_tables_and_a_regions_figures_follow_the_scenario(result, browser):
    areas = table(result, "simulated_areas", "scenario", "region", "year", "class")
    exposed = table(result, "exposure", "scenario", "region", "year", "ecozone")
    browser.open(result.report).search("harb")
    browser.choose("Scenario", PLAN, "[data-widget=explorer]")
    browser.choose("Measure", "People in the low coastal zone")
    name, shown = browser.place()
    median, *ends = spread(exposed.loc[PLAN, "Harbour", 2030, "lecz"], "population", ",.0f")
    assert (name, shown[f"{PLAN}, 2030"]) == ("Harbour", [median, " to ".join(ends)])

    rows = {name: row for name, *row in browser.rows(browser.table("People in 2030"))}
    coast = exposed.loc[PLAN, "all", 2030, "lecz"]
    assert rows["The low coastal zone"][1:4] == spread(coast, "population", ",.0f")
    rows = {name: row for name, *row in browser.rows(browser.table("Areas in km²"))}
    assert rows[SHOPS][1:4] == spread(areas.loc[PLAN, "all", 2030, SHOPS], "area_km2", ".1f")
    assert rows[SHOPS][0] == f"{areas.at[(PLAN, 'all', 2020, SHOPS), 'area_km2']:.1f}"

    browser.choose("Period", "2010 to 2015", "[data-widget=choice]:has([name=Period])")
    flows = table(result, "transitions", "start", "from", "to").loc[2010, "cells"]
    largest = browser.rows(browser.table("Every flow"))[0]
    assert largest[:3] == ["Open", "Residential", f"{flows['open', 'residential']:,}"]

    assert not browser.all("b, img[src=x], .findings i")
    assert any(PLAN in finding for finding in browser.texts(".findings li"))
    assert 3 <= len(browser.all(".findings li")) <= 5
    assert browser.open(result.report, PHONE).overflow() == 0


def test_the_maps_show_the_rasters_and_zoom_together(result, browser):
    own = result.folder / table(result, "scenarios", "scenario").at[PLAN, "folder"]
    left, right = browser.open(result.report).all(".pane")[:2]
    browser.choose("Date", "2025, simulated", right)
    browser.choose("Scenario", PLAN, right)
    browser.wait(lambda: "script" in right.get_attribute("data-shown"))
    picture, key = shown_map(browser, 0, 1)
    cells = geo.open_raster(own / "simulated_2025.tif").read()
    assert list(key) == list(CODES)
    assert all((painted(picture, key[name]) == (cells == CODES[name])).all() for name in CODES)

    picture, key = shown_map(browser, 2, 1)
    chance = geo.open_raster(f"{own}/probability_2030.tif|band=any change").read()
    assert (painted(picture, key["75% or more"]) == (chance >= 0.75)).all()
    assert (chance >= 0.75).any()

    width = "const {start, end} = arguments[0].view.model.x_range; return end - start"
    whole = browser.run(width, browser.find(".plot", right))
    browser.find("[aria-label='Zoom in']", left).click()
    assert browser.run(width, browser.find(".plot", right)) == pytest.approx(whole / 2)


def test_the_findings_and_their_trust_follow_the_tables(result):
    said = " ".join(result.findings)
    areas = table(result, "simulated_areas", "scenario", "region", "year", "class")
    row = areas.loc["baseline", "all", 2030, "residential"]
    bounds = (text.rstrip(".") for text in spread(row, "area_km2", "#.3g"))
    assert "to {} km² (90% interval: {} to {})".format(*bounds) in said
    score = table(result, "backtest", "measure")["value"]
    before, after = (
        geo.open_raster(result.folder.parents[1] / f"use_{year}.tif").read()
        for year in (2015, 2020)
    )
    assert f"put {score['hits'] / (np.abs(before - after) > 0).sum():.0%} of the real" in said
    assert "worse than chance" not in said
    assert "It spans 5 years, and the scenarios go further: 10 years." in said
    assert "As distance to <i>town</i> increases" in said
    pattern = r"For every ([\d.]+) km, the odds of “(.*?)” fall by (\d+)%"
    step, use, fall = re.search(pattern, said).groups()
    slope = table(result, "coefficients_mnlm", "class", "term").at[(use, "centre"), "estimate"]
    assert int(fall) == round(100 * (1 - np.exp(slope * float(step))))


def test_the_report_says_what_was_read_and_what_its_intervals_held(result):
    cells = geo.open_raster(result.folder.parents[1] / "use_2020.tif").read()
    assert result.read[0].startswith("3 maps of land use, 2010 to 2020, with 4 classes: open, ")
    assert f"{(cells > 0).sum():,} with a class and {np.isnan(cells).sum():,} unm" in result.read[1]
    tests = geo.read_table(result.folder / "interval_test.csv")
    assert tests["cells"].tolist() == [(cells == code).sum() for code in CODES.values()]
    held = tests["cells"].between(tests["lower"], tests["upper"]).sum()
    said = " ".join(result.findings)
    assert f"held {held} of 4 real areas ({held / 4:.0%}), 5 years ahead. The maps allow" in said
    assert "no demand that people or a table set" in said


def test_a_pattern_worse_than_chance_is_said_at_the_top(study, result, tmp_path):
    folder, spec = shutil.copytree(result.folder, tmp_path / "out"), load_study(study).spec
    blocks = geo.read_table(folder / "backtest_resolutions.csv")
    blocks.loc[blocks["cells_across"].isin([8, 16, 32]), "figure_of_merit"] = 0.0
    geo.write_table(blocks, folder / "backtest_resolutions.csv")
    with open_landscape(spec) as landscape:
        said = " ".join(findings.trust(Results(spec, folder, landscape)))
    assert "Over blocks of 0.800 to 3.20 km, it placed change worse than chance" in said


def test_a_new_label_repeats_no_step_and_a_large_grid_is_thinned(study, result, monkeypatch):
    monkeypatch.setattr(maps, "_LONGEST_SIDE", 100)
    out = shutil.copytree(result.folder, study.parent / "again")
    other = study.with_name("other.toml")
    other.write_text(STUDY.replace("distance to <i>town</i>", "remoteness"), encoding="utf-8")
    again = run_study(other, out=out)
    assert all(
        step.get("reused") for step in json.loads((out / "run.json").read_text())["steps"].values()
    )
    assert "As remoteness increases" in " ".join(again.findings)
    page = again.report.read_text(encoding="utf-8")
    cells = geo.open_raster(study.parent / "use_2010.tif").read()
    step = -(-max(cells.shape) // 100)
    assert f"it shows one cell in {step} each way" in page
    first = base64.b64decode(re.search(r'data:image/png;base64,([^"]+)', page)[1])
    assert ((imread(io.BytesIO(first))[..., 3] > 0) == ~np.isnan(cells[::step, ::step])).all()
