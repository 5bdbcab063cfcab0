"""What was released keeps working. Add to the files here, and never change them."""

import json
from pathlib import Path

import numpy as np
import pytest

import econ
import ecumene
import geo
import landuse
from tools.interface import pinned, promises

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
KEPT = Path(__file__).parent / "format-1"
EXPECTED = json.loads((KEPT / "expected.json").read_text())


def test_every_released_name_signature_flag_and_key_remains():
    assert sorted(pinned() - promises()) == []


def test_every_public_name_is_pinned():
    assert sorted(promises() - pinned()) == [], "Run `python -m tools.interface`."


@pytest.mark.parametrize("kind", ["cities", "land_use", "panel_var"])
def test_a_released_study_file_still_passes_its_check(kind):
    assert ecumene.check_study(KEPT / f"{kind}.toml") == []


def numbers_of(path):
    """What a saved object holds and computes, without any random draw."""
    if path.suffix == ".weights":
        return [geo.Weights.read(path).to_libpysal().full()[0]]
    if path.name == "growth_panel.zip":
        panel = econ.load(path)
        return [panel.table["growth"], panel.covariates([1, 2], 2030)[["tfr", "q5"]]]
    if path.name.startswith("logit"):
        fit = landuse.load(path)
        return [fit.params, fit.std_errors, fit.predict_proba(geo.read_table(KEPT / "cells.csv"))]
    fit = econ.load(path)
    numbers = [fit.params, fit.std_errors, fit.summary().select_dtypes("number")]
    return [*numbers, fit.predict()] if path.name.startswith(("panel", "cross")) else numbers


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_file_opens_whole(name):
    for found, expected in zip(numbers_of(KEPT / name), EXPECTED[name], strict=True):
        np.testing.assert_allclose(np.ravel(found)[:40], expected, rtol=1e-5, atol=1e-8)


def test_a_released_fit_and_panel_still_forecast():
    forecast = econ.forecast(KEPT / "panel_bayes.fit", KEPT / "growth_panel.zip", to=2030, paths=50)
    assert forecast.table["city_id"].nunique() == 40
