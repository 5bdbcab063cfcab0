"""The kinds of file that later releases added to format 1 keep opening. Never edit them."""

import json
from pathlib import Path

import numpy as np
import pytest

import econ
import ecumene
import landuse

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
KEPT = Path(__file__).parent


def each_kept(suffix):
    paths = sorted(KEPT.glob(f"added-in-*/*{suffix}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


def numbers_of(path, sample):
    """What a saved fit holds and computes."""
    if path.name == "change.fit":
        fit, data = landuse.ChangeFit.load(path), sample / "land_use"
        maps = {year: data / f"use_{year}.tif" for year in (2015, 2020)}
        future = landuse.simulate(maps, {"slope": data / "slope.tif"}, to=2025, fit=fit)
        tables = [fit.importance, future.quantities]
    else:
        fit = econ.load(path)
        tables = [fit.summary_frame(), fit.predict().to_frame()]
    return [np.ravel(table.select_dtypes("number").fillna(0))[:40].tolist() for table in tables]


@each_kept(".fit")
def test_a_saved_fit_opens_whole(path, sample):
    expected = json.loads(path.with_name("expected.json").read_text())[path.name]
    for found, kept in zip(numbers_of(path, sample), expected, strict=True):
        np.testing.assert_allclose(found, kept, rtol=1e-5, atol=1e-8)


@each_kept(".toml")
def test_a_study_still_passes_its_check(path):
    assert ecumene.check_study(path) == []
