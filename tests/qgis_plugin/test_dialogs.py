"""Tools run as a user runs them: in their dialogs, in the QGIS application, on a virtual screen."""

import shutil
import threading
from http.server import ThreadingHTTPServer
from pathlib import Path

import pandas as pd
import pytest
import rasterio.shutil

import geo
from tests.geo.rasters.test_addresses import Handler
from tests.qgis_plugin.conftest import cut_into_tiles

pytestmark = [pytest.mark.release, pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")]


@pytest.fixture(scope="module")
def folder(sample, tmp_path_factory):
    return shutil.copytree(sample, tmp_path_factory.mktemp("dialogs") / "my data")


@pytest.fixture(scope="module")
def address(folder):
    """The population grid as a cloud-optimised GeoTIFF, on a server on loopback."""
    rasterio.shutil.copy(folder / "cities" / "population.tif", folder / "cog.tif", driver="COG")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(folder=folder, ranges=True, stalls=False, failures=0, asked=0, sent=0)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/cog.tif"
        server.shutdown()


@pytest.fixture(scope="module")
def session(in_qgis, folder, address):
    cities, land = folder / "cities", folder / "land_use"
    extents, population = {"layer": cities / "extents.gpkg"}, {"raster": cities / "population.tif"}
    cut_into_tiles(cities / "population.tif", folder / "tiles")
    cut_into_tiles(land / "use_2010.tif", folder / "2010")

    def zonal(output, **typed):
        values = {"ZONES": extents, "RASTER": population}
        typed |= {"STATS": "sum", "OUTPUT": folder / output}
        return {"tool": "zonal", "values": values, "typed": typed, "picked": {"ID": "extent_id"}}

    def exposure(zones):
        """Into the folder of the data, whose own layers must not be loaded as results."""
        grids = {
            name.upper(): {"raster": cities / f"{name}.tif"} for name in ("elevation", "aridity")
        }
        values = {"ZONES": zones, "POPULATION": population, **grids}
        return {"tool": "job_exposure", "values": values, "typed": {"OUTPUT": cities}}

    jobs = {
        "layers.csv": zonal("layers.csv"),
        "folder.xlsx": zonal("folder.xlsx", RASTER=folder / "tiles"),
        "address.csv": zonal("address.csv", RASTER=address),
        "pattern.csv": zonal("pattern.csv", ZONES=extents["layer"], RASTER=folder / "tiles/*.tif")
        | {"values": {"ZONES": {"layer": cities / "states.gpkg"}}},
        "transitions": {
            "tool": "transitions",
            "values": {},
            "typed": {
                "MAPS_TYPED": f"{folder / '2010'}\n{land / 'use_2015.tif'}",
                "DATES": "2010; 2015",
                "OUTPUT": folder / "transitions.csv",
            },
        },
        "mask": {
            "tool": "coastal_zone",
            "values": {"ELEVATION": {"raster": cities / "elevation.tif"}},
        },
        "exposure": exposure(extents),
        "exposure again": exposure({"layer": cities / "states.gpkg", "filter": "fid < 4"}),
        "cities": {
            "tool": "job_project_cities",
            "values": {"COUNTS": {"layer": cities / "census.csv"}},
        },
        "land use": {
            "tool": "job_simulate_land_use",
            "values": {
                "MAPS": [{"raster": land / f"use_{year}.tif"} for year in (2015, 2020)],
                "DRIVERS": [{"raster": land / "slope.tif"}],
                "CLASSES": {"layer": land / "classes.csv"},
            },
            "typed": {"TO": "2025", "OUTPUT": folder / "future"},
        },
    }
    answers = in_qgis(*({**job, "dialog": True} for job in jobs.values()), desktop=True)
    return answers | dict(zip(jobs, answers["jobs"], strict=True))


@pytest.mark.parametrize("name", ["layers.csv", "folder.xlsx", "address.csv", "pattern.csv"])
def test_a_table_is_written_under_the_name_that_was_typed(session, folder, name):
    assert "error" not in session[name], session[name]["error"]
    zones, population = folder / "cities" / "extents.gpkg", folder / "cities" / "population.tif"
    expected = geo.zonal_stats(zones, population, stats=["sum"], id="extent_id")
    pd.testing.assert_frame_equal(geo.read_table(folder / name), expected, check_dtype=False)
    assert len(session[name]["loaded"]) == 1


def test_one_of_several_rasters_may_be_tiles(session, folder, cli):
    assert "error" not in session["transitions"], session["transitions"]["error"]
    maps = [folder / "land_use" / f"use_{year}.tif" for year in (2010, 2015)]
    cli("transitions", *maps, "--date=2010", "--date=2015", "--out", folder / "whole.csv")
    assert (folder / "transitions.csv").read_text() == (folder / "whole.csv").read_text()


def test_a_temporary_output_loads_with_its_legend(session):
    (layer,) = session["mask"]["loaded"]
    assert layer["name"] == "Low-elevation coastal zone"
    assert layer["legend"][-2:] == ["outside", "inside"]


@pytest.mark.parametrize("job", ["exposure", "cities", "land use"])
def test_a_whole_job_ends_in_a_group_of_styled_layers_and_a_report(session, job):
    outcome = session[job]
    assert "error" not in outcome, outcome["error"]
    (report,) = outcome["reports"]
    assert report == outcome["results"]["REPORT"]
    assert "<html" in Path(report).read_text(encoding="utf-8")
    (group,) = {layer["group"] for layer in outcome["loaded"]}
    assert group
    styled = {"graduatedSymbol", "paletted", "singlebandpseudocolor"}
    assert {layer["renderer"] for layer in outcome["loaded"]} <= styled
    assert "temporary copies" not in outcome["log"]


def test_exposure_shows_the_zones_above_the_ecozones(session):
    zones, *masks = session["exposure"]["loaded"]
    assert (zones["name"], zones["features"]) == ("zones: share_lecz", 260)
    assert zones["legend"][0].startswith("0% to")
    assert zones["legend"][-1].endswith("to 100%")
    assert [(mask["name"], mask["shown"]) for mask in masks] == [
        ("ecozone_dryland", True),
        ("ecozone_lecz", True),
        ("coastal_heights", True),
    ]


def test_a_second_run_into_a_folder_shows_the_new_results_in_place_of_the_old(session):
    outcome = session["exposure again"]
    assert "error" not in outcome, outcome["error"]
    (zones,) = [layer for layer in outcome["project"] if layer["name"].startswith("zones")]
    assert (zones["name"], zones["features"]) == ("zones: share_lecz", 3)
    assert "temporary copies of states" in outcome["log"]


def test_cities_are_coloured_by_their_projection(session):
    cities = session["cities"]["loaded"][0]
    assert (cities["column"], len(cities["legend"])) == ("projection", 5)


def test_the_simulated_map_is_on_top_with_its_classes_named(session, folder):
    simulated, *others = session["land use"]["loaded"]
    assert (simulated["name"], simulated["shown"]) == ("simulated", True)
    names = geo.read_table(folder / "land_use" / "classes.csv")["name"]
    assert set(names) <= set(simulated["legend"])
    assert others
    assert not any(layer["shown"] for layer in others)
