import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geo
from geo.core import progress
from tests.geo.rasters.files import tiff
from tests.geo.zonal import scenes
from tests.geo.zonal.test_shores import GRID as ISLAND
from tests.geo.zonal.test_shores import island

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::geo.core.errors.DataWarning")


class Saboteur(progress.Silent):
    """Kills one of the test's own workers when a third of the tiles are done."""

    def __init__(self, pid):
        self.pid, self.struck = pid, False

    def update(self, task):
        if not self.struck and task.done >= task.total / 3:
            import psutil

            psutil.Process(self.pid).kill()
            self.struck = True


def test_two_worker_processes_give_the_same_table_even_if_one_is_killed(tmp_path, cli, monkeypatch):
    rng = np.random.default_rng(0)
    zones = scenes.random_zones(rng, 30)
    utm = scenes.grid_of(100_000, 2_770_000, 7000, 45, 38, crs=32643)
    monkeypatch.chdir(tmp_path)  # the workers must find a relative path too
    people = tiff(Path("people.tif"), scenes.people(rng))
    options = {"id": "name", "tile_size": 3}
    options["ecozones"] = {"low": scenes.raster(rng.random(utm.shape) < 0.5, utm)}
    local = geo.exposure(zones, people, **options)
    ranks = {"stats": "median", "coverage": "centre", "functions": {"top": lambda c: c.max()}}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        same = geo.exposure(zones, people, client=client, **options)
        pd.testing.assert_frame_equal(same, local, check_exact=True)
        layer, heights, islanders = island(0)
        counts = layer, scenes.raster(islanders, ISLAND)
        here, there = (
            geo.exposure_by_height(*counts, geo.coastal_heights(heights, client=c), client=c)
            for c in (None, client)
        )
        pd.testing.assert_frame_equal(there, here, check_exact=True)
        assert geo.zonal_stats(zones, people, client=client, **ranks).equals(
            geo.zonal_stats(zones, people, **ranks)
        )
        zones.to_file("zones.gpkg")
        run = cli(
            "zonal",
            "zones.gpkg",
            people,
            "--scheduler",
            cluster.scheduler_address,
            "--out",
            "a.csv",
        )
        assert run.code == 0
        np.testing.assert_allclose(pd.read_csv("a.csv")["sum"], local["population"])
        saboteur = Saboteur(next(iter(client.run(os.getpid).values())))
        with progress.listening(saboteur):
            survived = geo.exposure(zones, people, client=client, **options)
        assert saboteur.struck
        pd.testing.assert_frame_equal(survived, local, check_exact=True)
