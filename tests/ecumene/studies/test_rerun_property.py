"""After any run of edits to a study's keys and files, a rerun equals a fresh run."""

import json
import os
import random
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from affine import Affine

import ecumene
import geo
from ecumene.report.page import results_in
from ecumene.toml import toml_line
from tests.geo.rasters.files import tiff
from tests.server import serving

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
SIDE = 30


def grid(path, values, west=0, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    tiff(path, values, Affine(0.01, 0, 10 + west * 0.01, 0, -0.01, 40), **profile)


def noise(rng, width=SIDE):
    return rng.integers(1, 9, (SIDE, width)).astype("float32")


class Exposure:
    """Each method that starts with `edit` changes files. `keys` lists each key's values."""

    def __init__(self, folder, rng, address):
        self.folder, self.rng = folder, rng
        self.keys = {
            "kind": ["exposure"],
            "title": [None, "A title"],
            "zones.file": ["zones.shp"],
            "zones.id": ["code", None],
            "population.file": [
                *("people.grd", "people.dat", "{year}/people.tif", "tiles", "all.vrt"),
                ["disk/west.tif", f"{address}/east.tif"],
            ],
            "population.coverage": [None, "exact", "centre"],
            "ecozones.dry.grid": ["dry.tif"],
            "ecozones.dry.at_most": [3, 5],
        }
        for edit in (self.edit_cells, self.edit_tiles, self.edit_served, self.edit_zones):
            edit()
        grid(folder / "2000" / "people.tif", noise(rng))
        (folder / "tiles").mkdir()
        link = shutil.copytree if os.name == "nt" else os.symlink
        link(folder / "disk", folder / "tiles" / "linked")
        (folder / "all.vrt").write_text(
            f'<VRTDataset rasterXSize="{SIDE // 2}" rasterYSize="{SIDE}"><SRS>EPSG:4326</SRS>'
            "<GeoTransform>10,0.01,0,40,0,-0.01</GeoTransform>"
            '<VRTRasterBand dataType="Float32" band="1"><SimpleSource><SourceFilename '
            'relativeToVRT="1">disk/west.tif</SourceFilename></SimpleSource></VRTRasterBand>'
            "</VRTDataset>"
        )

    def edit_cells(self):
        if (cells := self.folder / "people.gri").exists():
            for path in (cells, self.folder / "people.dat"):
                path.write_bytes(noise(self.rng).tobytes())
        else:
            grid(self.folder / "people.grd", noise(self.rng), driver="RRASTER")
            grid(self.folder / "people.dat", noise(self.rng), driver="ENVI")
            grid(self.folder / "dry.tif", noise(self.rng))

    def edit_headers(self):
        header, missing = self.folder / "people.hdr", self.rng.integers(1, 9)
        text = header.read_text().partition("data ignore")[0]
        header.write_text(f"{text}data ignore value = {missing}\n")
        (self.folder / "dry.tif.aux.xml").write_text(
            f'<PAMDataset><PAMRasterBand band="1"><NoDataValue>{missing}</NoDataValue>'
            "</PAMRasterBand></PAMDataset>"
        )

    def edit_tiles(self):
        grid(self.folder / "disk" / "west.tif", noise(self.rng, SIDE // 2))

    def edit_served(self):
        grid(self.folder / "served" / "east.tif", noise(self.rng, SIDE // 2), SIDE // 2)

    def edit_year(self):
        (year,) = self.folder.glob("20??")
        year.rename(self.folder / str(int(year.name) + 1))

    def edit_zones(self):
        if (table := self.folder / "zones.DBF").exists():
            table.write_bytes(table.read_bytes()[:-81] + b"%-80d\x1a" % self.rng.integers(1e6))
        else:
            boxes = [shapely.box(10 + x, 39.713, 10.133 + x, 39.98) for x in (0.005, 0.14)]
            layer = gpd.GeoDataFrame({"code": ["a", "b"]}, geometry=boxes, crs=4326)
            layer.to_file(self.folder / "zones.shp")
            (self.folder / "zones.dbf").rename(table)


class Cities:
    def __init__(self, folder, rng, _):
        self.folder, self.rng = folder, rng
        self.keys = {
            "seed": [None, 0, 1],
            "cities.file": ["towns.csv"],
            "cities.id": ["id"],
            "forecast.to": [2030, 2040],
            "backtest.run": [False, None],
            "forecast.paths": [20, 30],
            "weights.kind": ["none"],
            "model.formula": ["growth ~ log(population)"],
            "model.spatial": ["none"],
            "model.effects": ["fixed", "random", None],
            "alternatives.other.period_effects": [True, False],
            "alternatives.other.effects": [None, "random", "fixed"],
        }
        self.edit_counts()

    def edit_counts(self):
        years = np.arange(1980, 2021, 10)
        sizes = np.exp(10 + self.rng.normal(0.2, 0.1, (20, len(years))).cumsum(axis=1))
        table = pd.DataFrame(sizes.round(), columns=years).rename_axis("id")
        table.to_csv(self.folder / "towns.csv")


class LandUse:
    def __init__(self, folder, rng, _):
        self.folder, self.rng = folder, rng
        self.keys = {
            "kind": ["land_use"],
            "seed": [None, 1],
            **{f"maps.{year}": [f"{year}.tif"] for year in (2010, 2020)},
            "drivers.slope": ["slope.dat"],
            "models.compare": [[]],
            "simulation.to": [2030, 2035],
            "simulation.boosting": [False],
            "simulation.forbidden": [[["1", "2"]], [], None],
            "simulation.compactness": [None, 0.5],
            "scenarios.other.pace": ["last"],
            "scenarios.other.forbidden": [None, [], [["2", "1"]]],
            "scenarios.other.compactness": [None, 0.0, 0.3],
        }
        self.edit_driver()
        self.edit_maps()

    def edit_driver(self):
        self.slope = self.rng.random((SIDE, SIDE), "float32")
        grid(self.folder / "slope.dat", self.slope, driver="ENVI")

    def edit_maps(self):
        rank = self.slope + self.rng.normal(0, 0.1, self.slope.shape)
        for year, limit in ((2010, 0.2), (2020, 0.4)):
            grid(self.folder / f"{year}.tif", (1 + (rank < limit)).astype("uint8"))


def contents(folder):
    """What each output holds, apart from the times at which it was written."""
    found = {"report": results_in(folder / "report.html")}
    for name in json.loads((folder / "run.json").read_text("utf-8"))["outputs"]:
        path = folder / name
        found[name] = path.read_bytes() if path.suffix in (".csv", ".tif") else None
    return found


def edit_and_compare(case, folder, monkeypatch, *, seed, rounds):
    """Returns how many steps were reused, in all."""
    choose, study, reused = random.Random(seed), folder / "study.toml", 0
    with serving(folder / "served", monkeypatch) as server:
        case = case(folder, np.random.default_rng(seed), server.root)
        edits = [getattr(case, name) for name in dir(case) if name.startswith("edit")]
        keys = {key: choose.choice(values) for key, values in case.keys.items()}
        free, history = [key for key, values in case.keys.items() if len(values) > 1], []
        for _ in range(rounds):
            lines = [toml_line(key, value) for key, value in keys.items() if value is not None]
            study.write_text(
                "\n".join(line.replace('"', "", 2 * (line[0] == '"')) for line in lines)
            )
            again = ecumene.run_study(study, out=folder / "again", workers=1)
            fresh = ecumene.run_study(study, out=folder / "fresh", workers=1, fresh=True)
            assert contents(again.folder) == contents(fresh.folder), (keys, history)
            assert (again.findings, again.read) == (fresh.findings, fresh.read)
            steps = json.loads((again.folder / "run.json").read_text("utf-8"))["steps"]
            reused += sum(bool(step.get("reused")) for step in steps.values())
            if choose.random() < 0.5:
                history.append(key := choose.choice(free))
                keys[key] = choose.choice([v for v in case.keys[key] if v != keys[key]])
            else:
                history.append(edit := choose.choice(edits))
                edit()
    return reused


def test_a_rerun_equals_a_fresh_run(tmp_path, monkeypatch):
    edit_and_compare(Exposure, tmp_path, monkeypatch, seed=0, rounds=10)


@pytest.mark.release
@pytest.mark.parametrize(("case", "rounds"), [(Exposure, 60), (Cities, 15), (LandUse, 15)])
def test_a_rerun_equals_a_fresh_run_at_length(case, rounds, tmp_path, monkeypatch):
    reused = edit_and_compare(case, tmp_path, monkeypatch, seed=1, rounds=rounds)
    assert reused or case is Exposure  # which has one step


@pytest.mark.parametrize(
    ("population", "edit"),
    [(0, "cells"), (1, "headers"), (2, "year"), (3, "tiles"), (4, "tiles"), (5, "served")],
)
def test_each_way_of_naming_a_grid_notices_its_own_change(population, edit, tmp_path, monkeypatch):
    with serving(tmp_path / "served", monkeypatch) as server:
        case = Exposure(tmp_path, np.random.default_rng(0), server.root)
        people = toml_line("file", case.keys["population.file"][population])
        study = tmp_path / "study.toml"
        study.write_text(f'kind = "exposure"\nzones.file = "zones.shp"\n[population]\n{people}')
        before = geo.read_table(ecumene.run_study(study).folder / "exposure.csv")
        getattr(case, f"edit_{edit}")()
        assert not geo.read_table(ecumene.run_study(study).folder / "exposure.csv").equals(before)
