import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import geo
import landuse
from landuse.sampling import draw
from tests.geo.drivers.grids import degrees, raster, utm
from tests.landuse.maps import NAMES, growing

MAPS, ROAD = growing()


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(draw, "_TILE_SIDE", 40)


def at(layer, rows):
    """The values of a raster under the rows' coordinates."""
    t = layer.grid.transform
    return layer.read()[
        ((rows["y"] - t.f) // t.e).astype(int), ((rows["x"] - t.c) // t.a).astype(int)
    ]


def test_rows_hold_what_the_rasters_hold_at_their_place_and_date():
    wider = raster(ROAD.read() + 10)
    table = landuse.sample(
        MAPS, {"road": {1995: ROAD, "2020": wider}}, size=300, cells="same", classes=NAMES
    )
    assert (table.groupby("cell").size() == 3).all()
    for year, rows in table.groupby("year"):
        assert rows["use"].tolist() == [NAMES[code] for code in at(MAPS[year], rows)]
        assert (rows["road"] == at(wider if year == 2020 else ROAD, rows)).all()


def test_history_comes_only_from_earlier_maps():
    table = landuse.sample(MAPS, size=300, initial=[2, 5], previous=True, neighbourhood=5)
    assert table["year"].unique().tolist() == [2010, 2020]
    for year, rows in table.groupby("year"):
        assert (rows["initial"] == (at(MAPS[2000], rows) > 1)).all()
        assert (rows["previous"] == at(MAPS[year - 10], rows)).all()
        assert rows["share_2"].to_numpy() == pytest.approx(
            at(geo.window_share(MAPS[year - 10], 2), rows)
        )
    with pytest.raises(geo.InputError, match="very map"):
        landuse.sample(MAPS, initial=2, dates=[2000])


def test_the_seed_fixes_an_even_draw_whatever_the_workers():
    one, two = (landuse.sample(MAPS, size=2000, workers=n) for n in (1, 3))
    pd.testing.assert_frame_equal(one, two)
    assert one.groupby("cell").size().mean() < 1.5
    mapped = np.flatnonzero(~np.isnan(MAPS[2000].read()))
    assert stats.ks_2samp(one["cell"], mapped).pvalue > 0.01


def test_the_draw_is_unrelated_to_a_raster_made_with_the_same_seed():
    table = landuse.sample(MAPS, {"road": ROAD}, seed=0)
    assert table.groupby("year")["road"].mean().to_numpy() == pytest.approx(2, abs=0.2)


def test_a_stratified_sample_recovers_the_intercept_of_the_map():
    rng = np.random.default_rng(1)
    road = rng.normal(size=(200, 200))
    uses = raster(1.0 + (rng.random(road.shape) < expit(road - 3)))
    table = landuse.sample({2000: uses}, {"road": raster(road)}, size=3000, method="stratified")
    assert table["use"].value_counts().tolist() == [1500, 1500]
    fit = landuse.MNLM("use ~ road", table).fit()
    assert fit.params[2].to_numpy() == pytest.approx([-3, 1], abs=0.12)


def test_masks_merges_and_missing_drivers():
    west, road = raster(1.0 * (np.indices(ROAD.grid.shape)[1] < 30)), ROAD.read()
    road[20] = np.nan
    with pytest.warns(geo.DroppedWarning, match="lack road"):
        table = landuse.sample(
            MAPS, {"road": raster(road)}, mask=west, classes={1: "open", 2: "town", 5: "open"}
        )
    assert set(table["use"]) == {"open", "town"}
    assert at(west, table).all()
    assert table.attrs["dropped"] == {"road": 30}
    assert "lake" not in set(landuse.sample(MAPS, classes=NAMES | {5: ""})["use"])


def test_a_degree_grid_gives_lon_and_lat():
    table = landuse.sample({2000: raster(MAPS[2000].read(), degrees(70, 90, 0.01))})
    assert table["lat"].between(60.3, 61).all()
    assert "x" not in table


def test_a_driver_from_the_explained_map_is_noticed_and_a_lagged_one_is_not(recwarn):
    distances = {year: geo.distance_to(MAPS[year], values=2) for year in MAPS}
    landuse.sample(MAPS, {"town": distances[2000]}, dates=[2010, 2020])
    assert not recwarn
    with pytest.warns(geo.DataWarning, match="gives away the map of 2020"):
        landuse.sample(MAPS, {"town": distances}, dates=[2020])


def test_a_class_at_one_date_only_is_kept_with_a_remedy():
    last = MAPS[2020].read()
    last[30:40] = 9
    with pytest.warns(geo.DataWarning) as caught:
        table = landuse.sample(MAPS | {2020: raster(last)}, method="stratified", size=200)
    assert "9 is in the map of 2020 only" in str(caught[0].message)
    assert table.loc[table["use"] == 9, "year"].unique().tolist() == [2020]
    assert np.isfinite(table.filter(like="sampling_offset")).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"drivers": {"a": raster(np.ones((70, 90)), utm(70, 90, 25))}},
            "cells are 25 x 30.*align",
        ),
        ({"maps": {2000: ROAD}}, "looks continuous"),
        ({"maps": {2000: raster(np.arange(900).reshape(30, 30))}}, "looks continuous"),
        ({"maps": {"then": MAPS[2000]}}, "not a date"),
        ({"maps": [MAPS[2000]]}, "maps by date"),
        ({"drivers": {"road": {2010: ROAD}}}, "earliest version is of 2010"),
        ({"drivers": {"year": ROAD}}, "Rename"),
        ({"classes": {1: "farm", 2: "town"}}, "codes 5"),
        ({"classes": NAMES, "initial": "twon"}, "Did you mean 'town'"),
        ({"method": "stratified", "cells": "same"}, "biases"),
        ({"mask": raster(np.zeros((70, 90)))}, "No cell"),
        ({"size": 0}, "size=0"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(geo.InputError, match=message):
        landuse.sample(**{"maps": MAPS} | options)


@pytest.mark.parametrize("seed", [None, np.random.default_rng(0)])
def test_the_same_cells_are_kept_without_a_numbered_seed(seed):
    assert landuse.sample(MAPS, size=50, cells="same", seed=seed)["cell"].nunique() == 50
    assert landuse.fit_change(MAPS, boosting=False, windows=(), seed=seed).dates == list(MAPS)
