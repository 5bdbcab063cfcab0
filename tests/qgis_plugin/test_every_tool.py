"""Every tool runs through QGIS on the sample, and gives what the command line gives."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio

import geo
from ecumene.cli.catalogue import catalogue

pytestmark = [pytest.mark.release, pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")]
COMMANDS = {command["name"]: command for command in catalogue()["commands"] if command["toolbox"]}

# "c/", "l/" and "v/" are the sample's folders, and "o/" holds the outputs of this and earlier tools.
TOWNS = {"points": "c/towns.csv", "id": "city_id"}
CITY_PANEL = {"data": "o/growth.csv", "formula": "growth ~ tfr + size_class", "unit": "city_id"}
CITY_PANEL |= {"time": "period", "weights": "o/towns.weights"}
DISTRICTS = {
    "data": "v/panel.csv",
    "unit": "district",
    "time": "year",
    "weights": "o/districts.weights",
}
SHORT = {"draws": 100, "chains": 2}
MAPS = {"maps": ["l/use_2010.tif", "l/use_2015.tif"], "date": [2010, 2015]}
DRIVERS = {"driver": ["l/slope.tif", "l/dist_centre.tif"], "name": ["slope", "centre"]}
LOGIT = {"samples": "o/samples.csv", "formula": "use ~ slope + centre"}
ON_GRID = {"like": "l/slope.tif"}
RECIPES = {
    "demo": {"only": ["cities"], "out": "o/demo"},
    "init": {"files": ["c/census.csv", "c/rates.csv"], "out": "o/study.toml"},
    "check": {"study": "o/study.toml"},
    "run": {"study": "o/study.toml", "out": "o/study"},
    "coastal-zone": {"elevation": "c/elevation.tif", "max_elevation_m": 7.5, "out": "o/lecz.tif"},
    "drylands": {"aridity": "c/aridity.tif", "graded": True, "out": "o/dry.tif"},
    "inland-water": {"grid": "c/elevation.tif", "layer": ["c/rivers.gpkg", "c/lakes.gpkg"], "out": "o/water.tif"},
    "join-extents": {"cities": "c/towns.csv", "extents": "c/extents.gpkg", "id": "city_id", "crs": "EPSG:4326", "out": "o/zones.gpkg"},
    "zones-to-grid": {"zones": "c/extents.gpkg", "like": "c/elevation.tif", "id": "extent_id", "out": "o/ids.tif"},
    "grid-to-zones": {"ids": "o/ids.tif", "out": "o/traced.gpkg"},
    "threshold-zones": {"raster": "c/population.tif", "threshold": 1000, "kind": "counts", "out": "o/dense.gpkg"},
    "condition": {"raster": "c/population.tif", "ecozone": "o/lecz.tif", "out": "o/coastal_people.tif"},
    "zonal": {"zones": "c/states.gpkg", "raster": "c/population.tif", "id": "state", "stats": ["sum", "median"], "coverage": "centre", "bands": [1], "out": "o/zonal.gpkg"},
    "exposure": {"zones": "o/zones.gpkg", "population": "c/population.tif", "id": "city_id", "ecozone": ["o/lecz.tif", "o/dry.tif"], "keep": ["state"], "out": "o/exposure.csv"},
    "exposure-batch": {"files": "c/countries.csv", "id": "extent_id", "out": "o/batch.csv"},
    "exposure-summary": {"table": "o/exposure.csv", "by": ["state"], "breaks": [50000, 200000], "out": "o/summary.xlsx"},
    "weights-inverse-distance": {**TOWNS, "alpha": 2, "out": "o/towns.weights"},
    "weights-knn": {**TOWNS, "k": 4, "symmetric": True, "out": "o/knn.gal"},
    "weights-distance-band": {**TOWNS, "cutoff_km": 60, "out": "o/band.gal"},
    "weights-contiguity": {"polygons": "v/districts.gpkg", "id": "district", "out": "o/districts.weights"},
    "weights-convert": {"weights": "o/districts.weights", "out": "o/districts.gal"},
    "weights-summary": {"weights": "o/band.gal", "out": "o/neighbours.csv"},
    "read-table": {"table": "c/rates.csv", "out": "o/read.csv"},
    "link": {"left": "c/towns.csv", "right": "c/gazetteer.csv", "name": "city", "right_name": "name", "out": "o/links.csv"},
    "slope": {"elevation": "l/elevation.tif", "unit": "percent", "out": "o/slope.tif"},
    "distance-to-features": {"features": "l/roads.gpkg", **ON_GRID, "out": "o/to_road.tif"},
    "distance-to-class": {"classes": "l/use_2010.tif", "value": [3, 4], "out": "o/to_work.tif"},
    "window-share": {"classes": "l/use_2010.tif", "value": [2], "centre": True, "out": "o/share.tif"},
    "krige": {"points": "l/land_prices.csv", "column": "price", **ON_GRID, "out": "o/price.tif"},
    "reclassify": {"raster": "l/plan.tif", "recode": ["2=9", "3=9"], "others": "keep", "out": "o/plan.tif"},
    "rasterize": {"features": "l/plan.gpkg", **ON_GRID, "out": "o/planned.tif"},
    "align": {"raster": "c/population.tif", "like": "c/aridity.tif", "method": "sum", "out": "o/aligned.tif"},
    "rates": {"tables": ["c/rates.csv"], "out": "o/rates.csv"},
    "urban-rates": {"national": "o/rates.csv", "model": "2", "out": "o/urban.csv"},
    "growth-panel": {"counts": "c/census.csv", "unit": ["city_id"], "rates": ["c/rates.csv"], "require": ["lon"], "out": "o/growth.csv", "save": "o/growth.zip"},
    "fit-panel": {**CITY_PANEL, "method": "bayes", **SHORT, "out": "o/coefficients.csv", "save": "o/cities.fit"},
    "diagnose": {"fit": "o/cities.fit", "out": "o/diagnostics"},
    "fit-cross-section": {"data": "c/towns.csv", "formula": "lat ~ lon", "unit": "city_id", "out": "o/section.csv", "save": "o/section.fit"},
    "predict-panel": {"fit": "o/cities.fit", "new": "o/growth.csv", "out": "o/predicted.csv"},
    "panel-impacts": {"fit": "o/cities.fit", "out": "o/impacts.csv"},
    "panel-tests": {"fit": "o/cities.fit", "out": "o/tests.csv"},
    "panel-moran": {"fit": "o/cities.fit", "out": "o/moran.csv"},
    "profile-alpha": {**CITY_PANEL, "alpha": [1, 2.5, 4], "out": "o/profile.csv"},
    "compare-fits": {"fits": ["o/cities.fit", "o/section.fit"], "name": ["panel", "section"], "out": "o/fits.html"},
    "fit-by-region": {**CITY_PANEL, "by": "state", "out": "o/regions.tex"},
    "forecast": {"fit": "o/cities.fit", "panel": "o/growth.zip", "paths": 100, "scenario": ["low: tfr=-0.5"], "out": "o/forecast.csv"},
    "backtest": {"fit": "o/cities.fit", "panel": "o/growth.zip", "origin": [2010], "out": "o/backtest.csv"},
    "shares-by-zone": {"zones": "l/wards.gpkg", "maps": MAPS["maps"], "year": MAPS["date"], "id": "ward", "out": "o/shares.csv"},
    "fit-multivariate": {**DISTRICTS, "formula": "log(forest) + log(pasture) ~ price", **SHORT, "out": "o/joint.csv", "save": "o/joint.fit"},
    "fit-var": {**DISTRICTS, "response": ["forest", "pasture"], "total": "area_ha", **SHORT, "out": "o/var.csv", "save": "o/var.fit"},
    "impulse-responses": {"fit": "o/var.fit", "order": ["pasture", "forest"], "out": "o/responses.csv"},
    "forecast-var": {"fit": "o/var.fit", "horizon": 2, "paths": 50, "out": "o/shares_ahead.csv"},
    "backtest-var": {"fit": "o/var.fit", "origin": 2018, "paths": 50, **SHORT, "out": "o/var_test.csv"},
    "compare-equations": {"fit": "o/joint.fit", **SHORT, "out": "o/equations.csv"},
    "predict-multivariate": {"fit": "o/joint.fit", "new": "v/panel.csv", "out": "o/joint_predicted.csv"},
    "sample-maps": {**MAPS, **DRIVERS, "size": 300, "out": "o/samples.csv"},
    "fit-logit": {**LOGIT, "model": "gwlm", "out": "o/logit.csv", "save": "o/logit.fit"},
    "predict-logit": {"fit": "o/logit.fit", "table": "o/samples.csv", "out": "o/classes.csv"},
    "logit-tests": {"fit": "o/logit.fit", "out": "o/logit_tests.csv"},
    "coefficient-surfaces": {"fit": "o/logit.fit", **ON_GRID, "cells_across": 12, "out": "o/surfaces"},
    "probability-maps": {"fit": "o/logit.fit", "at": 2015, **DRIVERS, "out": "o/probabilities.tif"},
    "transitions": {**MAPS, "out": "o/transitions.csv"},
    "simulate": {**MAPS, **DRIVERS, "to": 2020, "out": "o/simulated.tif"},
    "validate": {"simulated": "o/simulated.tif", "start": "l/use_2015.tif", "observed": "l/use_2020.tif", "out": "o/hits.tif"},
    "accuracy": {"table": "o/classes.csv", "observed": "use", "out": "o/accuracy.csv"},
    "mcnemar": {"table": "o/classes.csv", "observed": "use", "first": "use", "second": "predicted"},
    "compare-logits": {**LOGIT, "model": ["mnlm", "gwlm"], "folds": 2, "out": "o/logits.csv"},
}  # fmt: skip


def resolved(value, root, outputs):
    if isinstance(value, list):
        return [resolved(item, root, outputs) for item in value]
    folders = {"c/": "cities", "l/": "land_use", "v/": "panel_var", "o/": outputs}
    is_path = isinstance(value, str) and value[:2] in folders
    return str(root / folders[value[:2]] / value[2:]) if is_path else value


def arguments(name, root):
    words = [name]
    for declared in COMMANDS[name]["parameters"]:
        value, flag = (
            resolved(RECIPES[name].get(declared["name"], []), root, "cli"),
            declared["flag"],
        )
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{flag[2:]}")
        else:
            items = value if isinstance(value, list) else [value]
            words += [f"{flag}={item}" if flag else item for item in items]
    return words


@pytest.fixture(scope="module")
def root(sample, tmp_path_factory):
    root = shutil.copytree(sample, tmp_path_factory.mktemp("tools") / "données 2020")
    (root / "cities" / "countries.csv").write_text(
        "country,zones,population\nOru,extents.gpkg,population.tif\n"
    )
    plan = geo.read_vector(root / "land_use" / "plan.gpkg")
    geo.write_vector(plan.rename_axis("ward"), root / "land_use" / "wards.gpkg")
    (root / "gis").mkdir()
    return root


@pytest.fixture(scope="module")
def through_qgis(in_qgis, root):
    def job(name, recipe):
        values = {"OUTPUT" if key == "out" else key.upper(): resolved(value, root, "gis") for key, value in recipe.items()}
        return {"tool": name.replace("-", "_"), "values": values, "load": name == "run"}

    return dict(
        zip(RECIPES, in_qgis(*(job(*item) for item in RECIPES.items()))["jobs"], strict=True)
    )


def assert_same(first: Path, second: Path):
    if second.is_dir():
        compared = [file for file in second.rglob("*") if file.suffix in (".csv", ".tif")]
        assert compared
        for file in compared:
            assert_same(first / file.relative_to(second), file)
    elif second.suffix == ".tif":
        with rasterio.open(first) as one, rasterio.open(second) as other:
            np.testing.assert_allclose(one.read(), other.read(), rtol=1e-6)
    elif second.suffix in (".csv", ".xlsx", ".gpkg"):
        if first.read_bytes() != second.read_bytes():
            pd.testing.assert_frame_equal(geo.read_table(first), geo.read_table(second), rtol=1e-6)
    elif second.suffix in (".fit", ".zip", ".weights"):  # later tools read these
        assert first.is_file()
    else:
        assert first.read_bytes() == second.read_bytes()


def test_no_tool_lacks_a_recipe():
    assert set(RECIPES) == set(COMMANDS)


@pytest.mark.parametrize("name", RECIPES)
def test_a_tool_gives_the_command_line_s_numbers(name, through_qgis, root, cli):
    outcome, ran = through_qgis[name], cli(*arguments(name, root))
    assert ran.code == 0, ran.err
    assert "error" not in outcome, outcome["error"]
    outputs = [p["name"] for p in COMMANDS[name]["parameters"] if p["role"].startswith("Out")]
    for key in set(outputs) & set(RECIPES[name]):
        assert_same(*(Path(resolved(RECIPES[name][key], root, side)) for side in ("gis", "cli")))
    message = outcome["results"]["MESSAGE"].replace(str(root / "gis"), str(root / "cli"))
    assert message.strip() == ran.out.strip()


def test_a_study_offers_its_report_and_loads_its_layers(through_qgis):
    assert through_qgis["run"]["results"]["REPORT"].endswith("report.html")
    assert {"name": "cities", "renderer": "graduatedSymbol", "column": "forecast"} in through_qgis[
        "run"
    ]["loaded"]


def test_the_set_up_tool_makes_an_environment_from_the_zip_s_wheel(in_qgis, sample, tmp_path):
    slope = {"ELEVATION": sample / "land_use" / "elevation.tif", "OUTPUT": tmp_path / "slope.tif"}
    jobs = [{"tool": "setup", "values": {}}, {"tool": "slope", "values": slope}]
    made, used = in_qgis(*jobs, set_up=False)["jobs"]
    assert "error" not in made, made["error"]
    assert "error" not in used, used["error"]
    python = Path(made["results"]["INTERPRETER"])
    assert python.parts[-4:] == ("ecumene", "python", "bin", "python")
    expected = geo.slope(slope["ELEVATION"]).read()
    np.testing.assert_allclose(geo.open_raster(slope["OUTPUT"]).read(), expected)
    shutil.rmtree(python.parents[1])
