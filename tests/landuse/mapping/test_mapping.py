import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import geo
import landuse
from geo.rasters import open_bands
from landuse.mapping import probabilities, probability_maps, surfaces
from landuse.mapping.coefficients import read_surfaces
from tests.geo.drivers.grids import raster, utm
from tests.landuse.maps import NAMES, growing

MAPS, ROAD = growing()


def test_the_maps_hold_what_the_fit_predicts_for_the_sampled_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(probabilities, "_TILE_SIDE", 32)
    inputs = {"maps": MAPS, "classes": NAMES, "initial": "town", "neighbourhood": 5}
    table = landuse.sample(drivers={"road": ROAD}, previous=True, **inputs)
    with pytest.warns(geo.ConvergenceWarning):
        fit = landuse.MNLM(
            "use ~ road + initial + share_town + (I(previous == 'lake'))", table
        ).fit()
    probability_maps(fit, {"road": ROAD}, date=2020, out=tmp_path / "p.tif", **inputs)
    rows = table[table["year"] == 2020]
    for name, band in open_bands(tmp_path / "p.tif").items():
        assert band.read().flat[rows["cell"]] == pytest.approx(
            fit.predict_proba(rows)[name], abs=1e-6
        )
        assert (np.isnan(band.read()) == np.isnan(MAPS[2020].read())).all()
    with pytest.raises(geo.InputError, match="reads initial"):
        probability_maps(fit, {"road": ROAD}, date=2020)


def test_a_category_that_no_sample_had_leaves_a_gap():
    plan = np.indices(ROAD.grid.shape)[0] // 35
    fit = landuse.MNLM("use ~ C(plan)", landuse.sample(MAPS, {"plan": raster(plan)})).fit()
    plan[50, :7] = 9
    with pytest.warns(geo.DroppedWarning, match="7 cells"):
        found = probability_maps(fit, {"plan": raster(plan)}, date=2020)
    assert (np.isnan(found[2].read()) == (plan == 9)).all()
    with pytest.raises(geo.InputError, match="nothing to map"):
        surfaces(fit, like=ROAD)


def test_surfaces_recover_an_effect_that_grows_eastwards_and_with_time(tmp_path):
    rng = np.random.default_rng(0)
    road, east = rng.normal(size=(60, 90)), np.linspace(-1.5, 1.5, 90)
    effects = {2000: east, 2010: east + 1}
    maps = {y: raster(1.0 + (rng.random(road.shape) < expit(b * road))) for y, b in effects.items()}
    table = landuse.sample(maps, {"road": raster(road)}, size=2500)
    fit = landuse.GTWLM("use ~ road", table, bandwidth=0.7, tau=1, neighbours=1200).fit()
    road[:30, :30] = np.nan
    found = surfaces(fit, like=raster(road), cells_across=30, out=tmp_path)
    written = open_bands(tmp_path / "coefficient_2_road.tif")
    for year, effect in effects.items():
        surface = written[str(year)].read()
        assert np.isnan(surface).sum() == np.isnan(surface[:10, :10]).sum() == 100
        assert np.nanmean(np.abs(surface - effect[1::3])) < 0.3
        row = found.table().set_index(["term", "year"]).loc["road", year]
        assert row["median"] == pytest.approx(np.nanmedian(surface))
    x, y = found.grid.centres()
    there = fit.coefficients_at(pd.DataFrame({"x": [x[25]], "y": y[4], "year": 2010}))
    t_value = found.raster(2, "road", statistic="t_value").read()[4, 25]
    assert t_value == pytest.approx(there.t_values[2, "road"].iloc[0])
    with pytest.raises(geo.InputError, match="None of the samples"):
        surfaces(fit, like=raster(road, utm(60, 90, west=1e5)))


@pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
@pytest.mark.parametrize("method", ["laplace", "msl"])
def test_the_surfaces_of_gstlm_hold_its_local_delta(method):
    table = landuse.sample(MAPS, {"road": ROAD}, size=100)
    options = {"bandwidth": 1, "tau": 0, "neighbours": 150, "eta": 0.5, "draws": 10}
    fit = landuse.GSTLM("use ~ road", table, method=method, **options).fit()
    found = surfaces(fit, like=ROAD, dates=[2020], cells_across=6)
    assert found.terms == ("Intercept", "road", "delta")
    x, y = found.grid.centres()
    there = fit.delta_at(pd.DataFrame({"x": [x[2]], "y": y[3], "year": 2020})).iloc[0]
    for statistic, name in (("coefficient", "delta"), ("t_value", "t_value")):
        mapped = found.raster(2, "delta", statistic=statistic).read()[3, 2]
        assert mapped == pytest.approx(there[name, 2])


def test_the_map_of_the_samples_shows_each_date_and_then_all():
    table = landuse.sample(MAPS, classes=NAMES, size=40)
    panels = landuse.plot_samples(table, like=ROAD).axes
    shown = [rows for _, rows in table.groupby("year")] + [table]
    for panel, rows in zip(panels, shown, strict=True):
        np.testing.assert_array_equal(panel.collections[0].get_offsets(), rows[["x", "y"]])
    with pytest.raises(geo.InputError, match="None of the samples"):
        landuse.plot_samples(table.assign(x=table["x"] + 1e6), like=ROAD)


def test_written_surfaces_read_back_the_same(tmp_path):
    table = landuse.sample(MAPS, {"road": ROAD}, size=100)
    fit = landuse.GTWLM("use ~ road", table, bandwidth=2, tau=1, neighbours=300).fit()
    found = surfaces(fit, like=ROAD, cells_across=6, out=tmp_path)
    pd.testing.assert_frame_equal(read_surfaces(tmp_path, fit).table(), found.table())


def test_samples_that_are_dated_by_days_map_as_those_dated_by_years():
    table = landuse.sample(MAPS, {"road": ROAD}, size=200, classes=NAMES)
    by_day = table.assign(year=table["year"].astype(str) + "-01-01")
    fits = (landuse.TWLM("use ~ road", rows, bandwidth=1).fit() for rows in (table, by_day))
    one, two = (probability_maps(fit, {"road": ROAD}, at=2015)["town"].read() for fit in fits)
    np.testing.assert_allclose(one, two)
    by_date = landuse.MNLM("use ~ C(year)", table).fit()
    with pytest.raises(geo.InputError, match="Every cell has a category that no sample had"):
        probability_maps(by_date, {"road": ROAD}, at=2030)


@pytest.mark.parametrize("dates", ["2010", 2010, {2010}])
def test_one_date_needs_no_list(dates):
    table = landuse.sample(MAPS, {"road": ROAD}, size=200)
    fit = landuse.TWLM("use ~ road", table, bandwidth=1).fit()
    found = surfaces(fit, like=ROAD, dates=dates, terms=pd.Index(["road"]), cells_across=4)
    assert (found.dates, found.terms) == ((2010,), ("road",))
    drawn = landuse.sample(MAPS, size=5, dates=dates, initial_classes={2, 5})
    assert drawn["year"].unique().tolist() == [2010]


def test_days_may_be_text_in_an_arrow_column():
    table = landuse.sample(MAPS, {"road": ROAD}, size=200)
    by_day = table.assign(year=table["year"].astype(str) + "-01-01")
    by_day = by_day.convert_dtypes(dtype_backend="pyarrow")
    one, two = (landuse.TWLM("use ~ road", rows, bandwidth=1).fit() for rows in (table, by_day))
    assert one.loglik == pytest.approx(two.loglik)
