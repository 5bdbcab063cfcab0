import hashlib
import re
import shutil

import numpy as np
import pandas as pd
import psutil
import pytest

import econ
import geo
from ecumene.cli.catalogue import catalogue
from tests.conftest import ROOT
from tests.qgis_plugin.conftest import cut_into_tiles

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
CHOSEN = "extent_id < 1010"


@pytest.fixture(scope="module")
def folder(sample, tmp_path_factory):
    """The sample under a name with spaces and accents, with its layers in one GeoPackage."""
    folder = shutil.copytree(sample / "cities", tmp_path_factory.mktemp("data") / "São Tomé -x")
    layers = {name: geo.read_vector(folder / f"{name}.gpkg") for name in ("states", "extents")}
    geo.write_vector(layers, folder / "both.gpkg")
    (folder / "european.csv").write_text("Towns of 2020\n\ncode;people\n007;1.234,5\n012;7,25\n")
    return folder


def checksums(folder):
    """Less the journal and the 100 bytes of header, which QGIS touches to filter a GeoPackage."""
    files = [path for path in folder.iterdir() if not path.name.endswith(("-wal", "-shm"))]
    return {path.name: hashlib.sha256(path.read_bytes()[100:]).hexdigest() for path in files}


@pytest.fixture(scope="module")
def session(in_qgis, folder):
    inner = f"{folder}/both.gpkg|layername=extents"

    def zonal(name, zones, raster=folder / "population.tif", **more):
        values = {"ZONES": zones, "RASTER": raster, "ID": "extent_id", "STATS": "sum; max"}
        return {"tool": "zonal", "values": {**values, "OUTPUT": folder / f"{name}.csv", **more}}

    def loaded(tool, output, **values):
        return {"tool": tool, "values": {**values, "OUTPUT": folder / output}, "load": True}

    (folder / "slow.toml").write_text(
        '[cities]\nfile = "census.csv"\nid = "city_id"\n[model]\nformula = "growth ~ size_class"\n'
        'method = "bayes"\nsampler = "gibbs"\ndraws = 300000\n'
    )
    tiles = cut_into_tiles(folder / "population.tif", folder / "tiles")
    elevation = folder / "elevation.tif"
    broken = {"PYTHONHOME": "/nowhere", "PROJ_LIB": str(folder), "PROJ_DATA": str(folder)}
    jobs = {
        "inner": zonal("inner", inner),
        "memory": zonal("memory", {"layer": inner, "memory": CHOSEN}),
        "selected": zonal("selected", {"layer": inner, "select": CHOSEN}),
        "filtered": zonal("filtered", {"layer": inner, "filter": CHOSEN}),
        "nodata": zonal("nodata", inner, {"raster": elevation, "nodata": 5}),
        "table": {
            "tool": "read_table",
            "values": {"TABLE": {"layer": folder / "european.csv"}, "OUTPUT": folder / "clean.csv"},
        },
        "tiles": zonal("tiles", inner, [{"raster": tile} for tile in tiles]),
        "bad": zonal("bad", inner, ID="extent_idd"),
        "mask": loaded("coastal_zone", "lecz.tif", ELEVATION=elevation),
        "surface": loaded("slope", "slope.tif", ELEVATION=elevation),
        "polygons": loaded(
            "threshold_zones",
            "dense.gpkg",
            RASTER=folder / "population.tif",
            THRESHOLD=3000,
            KIND="counts",
        ),
        "model": {
            "tool": str(ROOT / "examples" / "city_forecast.model3"),
            "values": {
                "census": folder / "census.csv",
                "extents": inner,
                "population": folder / "population.tif",
                "elevation": elevation,
                "rates": folder / "rates.csv",
                "forecast:Forecast": folder / "forecast.csv",
            },
        },
        "cancelled": {
            "tool": "run",
            "values": {"STUDY": folder / "slow.toml", "OUTPUT": folder / "never"},
            "cancel_at": "Fitting the model",
        },
        "polluted": {**zonal("polluted", inner), "environment": broken},
    }
    kept, extents = folder / "kept", geo.read_vector(folder / "extents.gpkg")
    for name in ("zones.gpkg", "zones.shp", "more.gpkg"):
        geo.write_vector(extents, kept / name)
    shutil.copy(folder / "census.csv", kept)
    package = kept / "zones.gpkg"
    text = {"layer": f"{(kept / 'census.csv').as_uri()}?type=csv", "by": "delimitedtext"}
    attempts = {
        "whole": (str(package), "zones.gpkg"),
        "selection": ({"layer": package, "select": CHOSEN}, "zones.gpkg"),
        "filter": ({"layer": package, "filter": CHOSEN}, "zones.gpkg"),
        "join": ({"layer": inner, "join": kept / "more.gpkg"}, "more.gpkg"),
        "sidecar": ({"layer": kept / "zones.shp", "select": CHOSEN}, "zones.dbf"),
        "text": (text, "census.csv"),
    }
    for name, (layer, output) in attempts.items():
        values = {"TABLE": layer, "OUTPUT": kept / output}
        jobs[f"over {name}"] = {"tool": "read_table", "values": values}
    inside = {"TABLE": folder / "rates.csv", "OUTPUT": f"{package}|layername=rates"}
    jobs["inside"] = {"tool": "read_table", "values": inside}
    old = {"COUNTS": folder / "census.csv", "UNIT": "city_id", "PATHS": 20, "TO": 2030}
    for name, totals in (("old output", folder / "sums.csv"), ("old over", kept / "census.csv")):
        values = {"TOTALS": totals, "TOTALS_BY": "size_class", "OUTPUT": folder / f"{name}.csv"}
        jobs[name] = {"tool": "project_cities", "values": old | values}
    before = checksums(kept)
    answers = in_qgis(*jobs.values()) | {"kept": before}
    return answers | dict(zip(jobs, answers["jobs"], strict=True))


def test_the_toolbox_has_every_command_with_native_parameters(session):
    commands = {c["name"].replace("-", "_"): c for c in catalogue()["commands"] if c["toolbox"]}
    assert set(session["tools"]) == {*commands, "setup"}
    for name, command in commands.items():
        parameters = session["tools"][name]["parameters"]
        own = [name for name in parameters if not name.endswith("_TYPED")]
        assert len(own) == len(command["parameters"])
        assert all(parameter["help"] for parameter in parameters.values())
    zonal = session["tools"]["zonal"]["parameters"]
    kinds = [zonal[name]["type"] for name in ("ZONES", "RASTER", "ID", "COVERAGE", "OUTPUT")]
    assert kinds == ["source", "raster", "field", "enum", "vectorDestination"]
    assert zonal["WORKERS"]["advanced"]
    assert session["imported"] == []


@pytest.mark.parametrize(
    "job", ["inner", "memory", "selected", "filtered", "polluted", "nodata", "tiles"]
)
def test_any_layer_gives_the_numbers_of_what_qgis_shows(session, folder, job):
    assert "error" not in session[job]
    zones = geo.read_vector(folder / "extents.gpkg")
    zones = zones.query(CHOSEN) if job in ("memory", "selected", "filtered") else zones
    raster = f"{folder}/elevation.tif|nodata=5" if job == "nodata" else folder / "population.tif"
    expected = geo.zonal_stats(zones, raster, stats=["sum", "max"], id="extent_id")
    pd.testing.assert_frame_equal(
        geo.read_table(folder / f"{job}.csv"), expected, check_dtype=False
    )
    assert session[job]["percents"][-1] == 100


def test_a_spreadsheet_s_csv_is_read_by_ecumene_and_not_by_qgis(session, folder):
    assert geo.read_table(folder / "clean.csv").to_numpy().tolist() == [
        ["007", 1234.5],
        ["012", 7.25],
    ]


def test_every_table_output_takes_a_csv_or_a_workbook_and_no_layer_output_does(session):
    taken = {"OutTable": [], "OutVector": [], "OutRaster": []}
    for command in catalogue()["commands"]:
        for declared in command["parameters"] if command["toolbox"] else []:
            shown = session["tools"][command["name"].replace("-", "_")]["parameters"]
            name = "OUTPUT" if declared["name"] == "out" else declared["name"].rstrip("_").upper()
            if declared["role"] in taken:
                taken[declared["role"]].append(tuple(shown[name]["takes"]))
    assert set(taken["OutTable"]) == {("csv", "xlsx")}
    assert set(taken["OutVector"] + taken["OutRaster"]) == {()}


def test_the_whole_jobs_are_the_first_group(session):
    groups = {name: tool["group"] for name, tool in session["tools"].items() if tool["group"]}
    assert min(groups.values()) == "01 Start here"
    first = {name for name, group in groups.items() if group == "01 Start here"}
    assert first == {"job_exposure", "job_project_cities", "job_simulate_land_use"}


def test_no_dialog_is_crowded_or_hides_a_required_input(session):
    tools = session["tools"]
    for command in catalogue()["commands"]:
        shown = tools[command["name"].replace("-", "_")]["parameters"] if command["toolbox"] else {}
        unfolded = [
            declared
            for declared, parameter in zip(command["parameters"], shown.values(), strict=False)
            if not parameter["advanced"] and not declared["role"].startswith("Out")
        ]
        required = [p for p in command["parameters"] if p["required"] and p["role"][:3] != "Out"]
        assert len(unfolded) <= len(required) + 6
        assert not shown or all(declared in unfolded for declared in required)


@pytest.mark.parametrize("job", ["whole", "selection", "filter", "join", "sidecar", "text"])
def test_no_output_replaces_the_file_behind_a_layer(session, folder, job):
    assert re.search("also an input|part of the input", session[f"over {job}"]["error"])
    assert checksums(folder / "kept") == session["kept"]


def test_a_script_in_old_spellings_runs_and_loses_no_file(session, folder):
    assert session["old output"]["results"]["TOTALS"] == str(folder / "sums.csv")
    assert "size_class" in geo.read_table(folder / "sums.csv")
    assert "which Ecumene did not write" in session["old over"]["error"]
    assert not {"UNIT", "TOTALS"} & set(session["tools"]["project_cities"]["parameters"])


def test_a_layer_inside_a_geopackage_is_refused_as_an_output(session):
    assert "cannot add a layer to a GeoPackage" in session["inside"]["error"]


def test_bad_input_is_a_qgis_error_in_our_words(session, folder):
    assert "Did you mean 'extent_id'?" in session["bad"]["error"]
    assert "Traceback" not in session["bad"]["error"]
    assert not (folder / "bad.csv").exists()


def test_outputs_load_styled(session):
    renderers = [session[job]["loaded"][0]["renderer"] for job in ("mask", "surface", "polygons")]
    assert renderers == ["paletted", "singlebandpseudocolor", "graduatedSymbol"]


def test_the_saved_model_chains_exposure_panel_fit_and_forecast(session, folder):
    assert "error" not in session["model"], session["model"]["log"]
    census = folder / "census.csv"
    zones = geo.join_extents(census, folder / "extents.gpkg", id="city_id", split=True)
    ecozones = {"lecz": geo.coastal_zone(folder / "elevation.tif")}
    exposure = geo.exposure(zones, folder / "population.tif", id="city_id", ecozones=ecozones)
    rates = econ.read_rates(folder / "rates.csv")
    panel = econ.growth_panel(
        census, unit="city_id", rates=rates, attributes=exposure, require="lon"
    )
    weights = geo.Weights.inverse_distance(census, id="city_id", alpha=2)
    formula = "growth ~ tfr + q5 + size_class + in_lecz"
    fit = econ.PanelModel(
        formula, panel.table, unit="city_id", time="period", weights=weights
    ).fit()
    found = geo.read_table(folder / "forecast.csv")["population"]
    np.testing.assert_allclose(found, econ.forecast(fit, panel, to=2050).table["population"], 1e-4)


def test_cancelling_stops_the_child_and_leaves_nothing(session, folder):
    assert session["cancelled"]["error"] == "Cancelled. Earlier outputs are unchanged."
    study = str(folder / "slow.toml")
    assert not [p for p in psutil.process_iter(["cmdline"]) if study in (p.info["cmdline"] or [])]
    assert not (folder / "never").exists()


def test_a_missing_environment_says_what_to_do(in_qgis, sample, tmp_path):
    check = {"tool": "check", "values": {"STUDY": sample / "cities.toml"}}
    empty = {"tool": "setup", "values": {"EXISTING": tmp_path}}
    bare = {**check, "environment": {"ECUMENE_PYTHON": "/usr/bin/python3"}}
    errors = [job["error"] for job in in_qgis(check, empty, bare, set_up=False)["jobs"]]
    causes = ["not set up yet", "no Python environment at", "does not start with"]
    for error, cause in zip(errors, causes, strict=True):
        assert cause in error
        assert "Set up Ecumene" in error
