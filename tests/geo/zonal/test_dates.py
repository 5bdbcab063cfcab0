import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from rasterio.windows import Window

import geo
from tests.geo.rasters.files import tiff
from tests.geo.zonal.scenes import GRID, cells_box, frame

pytestmark = pytest.mark.filterwarnings("error::geo.core.errors.EcumeneWarning")

YEARS = (2000, 2010, 2020)
PEOPLE = np.random.default_rng(0).uniform(1, 99, (3, *GRID.shape))
COAST = np.broadcast_to(np.arange(GRID.width) < 6, GRID.shape)
ZONES = frame([cells_box(0, 0, 10, 10), cells_box(10, 2.5, 14, 9)]).assign(
    name=["b", "a"], region="east"
)


def array(values, grid=GRID):
    return geo.Raster.from_array(values, grid)


def exposure(population, **options):
    return geo.exposure(
        ZONES, population, id="name", ecozones={"coast": array(COAST)}, keep=["region"], **options
    )


def yearly(folder):
    return {
        year: tiff(folder / f"pop_{year}.tif", people, GRID.transform)
        for year, people in zip(YEARS, PEOPLE, strict=True)
    }


def test_every_form_of_dates_gives_what_each_date_gives_alone(tmp_path):
    files, (x, y) = yearly(tmp_path), GRID.centres()
    named = {"descriptions": [f"pop_{year}" for year in YEARS]}
    bands = tiff(tmp_path / "bands.tif", PEOPLE, GRID.transform, attributes=named)
    bare = tiff(tmp_path / "bare.tif", PEOPLE, GRID.transform)
    time = pd.to_datetime([f"{year}-07-01" for year in YEARS])
    cube = xr.DataArray(PEOPLE, {"time": time, "lat": y, "lon": x}, name="people")
    cube.to_netcdf(tmp_path / "all.nc")
    for step, year in enumerate(YEARS):
        cube[[step]].to_netcdf(tmp_path / f"part_{year}.nc")
    alone = [exposure(files[year]) for year in YEARS]
    for source in (
        dict(reversed(files.items())),
        list(files.values()),
        *(tmp_path / name for name in ("pop_{year}.tif", "pop_*.tif", "all.nc", "part_*.nc")),
        *(bands, f"{bare}|dates=2000,2010,2020", cube),
    ):
        table = exposure(source)
        assert table[["name", "date"]].values.tolist() == [[n, y] for n in "ba" for y in YEARS]
        for year, expected in zip(YEARS, alone, strict=True):
            rows = table[table["date"] == year].drop(columns="date").reset_index(drop=True)
            assert_frame_equal(rows, expected)
        long = geo.zonal_stats(ZONES, source, stats="sum", layout="long")
        assert_allclose(long.sort_values(["zone", "date"])["sum"], table["population"])
    assert_allclose(table["population_coast"][:3], PEOPLE[:, :10, :6].sum(axis=(1, 2)))
    assert list(geo.zonal_stats(ZONES, files, stats="sum")) == [
        "zone",
        *(f"sum_{year}" for year in YEARS),
    ]
    assert exposure(f"{tmp_path}/all.nc|band=2000,2020")["date"].tolist() == [2000, 2020] * 2
    assert "date" not in exposure(f"{tmp_path}/all.nc|band=2010")


def test_dates_may_lie_on_different_grids_and_hold_densities():
    part = GRID.subgrid(Window(0, 0, 15, 12))
    dated = {2000: array(PEOPLE[0]), "2010-07-01": array(PEOPLE[1, :12, :15], part)}
    table = exposure(dated, density=True)
    people = (PEOPLE[:2] * GRID.cell_area_km2())[:, :10, :10].sum(axis=(1, 2))
    assert_allclose(table["population"][:2], people)
    assert_allclose(
        geo.exposure_change(table, by="name").query("name == 'b'")["growth"].iloc[0],
        100 * np.log(people[1] / people[0]) / (10 + 181 / 365),
    )


def test_change_by_ecozone_equals_the_sums_of_the_cells(tmp_path):
    table = exposure(yearly(tmp_path))
    geo.write_table(table.sample(frac=1, random_state=0), tmp_path / "exposure.csv")
    change = geo.exposure_change(tmp_path / "exposure.csv", by="name", dates=[2020, 2000])
    found = change.set_index(["name", "part"]).loc["b"]
    inside, whole = (PEOPLE[::2, :10, :stop].sum(axis=(1, 2)) for stop in (6, 10))
    for part, people in {"all": whole, "inside": inside, "outside": whole - inside}.items():
        growth = 100 * np.log(people[1] / people[0]) / 20
        expected = [*people, people[1] - people[0], growth, *(people / whole)]
        assert_allclose(found.loc[part, "population_start":].astype(float), expected)
    totals = geo.exposure_change(table).query("part == 'all'")
    assert_allclose(totals["change"], np.diff(table.groupby("date")["population"].sum()))
    assert totals["zones"].tolist() == [2, 2]


def test_a_zone_that_one_date_lacks_is_no_growth(tmp_path):
    table = exposure(yearly(tmp_path)).query("date < 2020 and not (name == 'a' and date == 2000)")
    with pytest.warns(geo.DroppedWarning, match="1 of 2 zones"):
        change = geo.exposure_change(table)
    assert_allclose(change["change"][0], (PEOPLE[1] - PEOPLE[0])[:10, :10].sum())


def test_a_summary_never_adds_dates_up(tmp_path):
    table = exposure(yearly(tmp_path))
    totals = geo.exposure_summary(table, by="date").query("size_class == 'all'")
    assert_allclose(totals["population"], table.groupby("date")["population"].sum())
    founded = pd.DataFrame({"id": [1, 2], "date": [1850, 1900], "population": 5, "area_km2": 1})
    assert geo.exposure_summary(founded)["population"].iloc[-1] == 10


def test_a_class_that_one_date_lacks_has_no_area():
    dated = {2000: array(np.ones(GRID.shape)), 2010: array(1 + COAST)}
    table = geo.zonal_stats(ZONES, dated, stats="class_areas", layout="long")
    assert (table["area_km2_2"] > 0).tolist() == [False, True, False, False]
    assert table.notna().all(axis=None)


@pytest.mark.parametrize("missing", ["unknown", "outside"])
def test_tiles_give_the_merged_result_and_a_hole_is_reported(missing):
    windows = GRID.tiles(5)
    people, coast = (
        [array(values[window.toslices()], GRID.subgrid(window)) for window in windows]
        for values in (PEOPLE[0], COAST)
    )
    whole = exposure(array(PEOPLE[0]))
    assert_frame_equal(exposure(people, tile_size=7), whole)
    with pytest.warns(geo.DataWarning, match=r"hole under 1 of 2 zones \(b\)"):
        table = exposure(people[1:])
    assert_allclose(table["covered"], [0.75, 1])
    with pytest.warns(geo.DataWarning, match="hole under|unknown_population"):
        ecozones = {"coast": geo.Ecozone(coast[1:], missing=missing)}
        table = geo.exposure(ZONES, people, ecozones=ecozones)
    assert_allclose(table["unknown_population_coast"], [PEOPLE[0, :5, :5].sum(), 0])


def test_bad_dates(tmp_path):
    files = yearly(tmp_path)
    for call, message in [
        (lambda: exposure({"then": files[2000]}), "not a date"),
        (lambda: exposure({2000: files[2000], "2000": files[2010]}), "one raster for each date"),
        (lambda: exposure(f"{files[2000]}|dates=2000,2010"), "1 band"),
        (lambda: geo.exposure_change(exposure(files[2000])), "one date"),
        (lambda: geo.exposure_change(exposure(files), dates=[2000, 2015]), "2000, 2010, 2020"),
        (lambda: geo.zonal_stats(ZONES, files[2000], layout="long"), "needs dates"),
    ]:
        with pytest.raises(geo.InputError, match=message):
            call()


def two_countries(folder, **columns):
    """A table of files for two countries of 4 cells each."""
    geo.write_vector(frame([cells_box(0, 0, 2, 2)]), folder / "zones.gpkg")
    for name, value in {"pop_2000": 10, "pop_2010": 20, "once": 5, "all": 1}.items():
        geo.write_raster(folder / f"{name}.tif", np.full(GRID.shape, float(value)), GRID)
    files = pd.DataFrame({"country": ["XA", "XB"], "zones": "zones.gpkg", **columns})
    files.to_csv(folder / "files.csv", index=False)
    return folder / "files.csv"


def test_the_people_of_a_country_without_an_ecozone_s_grid_are_unknown(tmp_path):
    files = two_countries(tmp_path, population="pop_{year}.tif", ecozone_low=["all.tif", None])
    table = geo.exposure_batch(files, id="name")
    totals = geo.exposure_summary(table).query("size_class == 'all'")
    assert_allclose(totals["unknown_population_low"], [40, 80])
    change = geo.exposure_change(table).set_index("part")
    assert_allclose(change.loc[["inside", "outside", "unknown"], "population_end"], [80, 0, 80])
    assert_allclose(change.loc["inside", ["share_start", "share_end"]].tolist(), 1)


@pytest.mark.parametrize("order", [1, -1])
def test_a_country_without_dates_is_reported_and_no_dates_are_added_up(tmp_path, order):
    files = two_countries(tmp_path, population=["once.tif", "pop_{year}.tif"][::order])
    with pytest.warns(geo.DroppedWarning, match="1 of 3 rows have no date"):
        summary = geo.exposure_summary(geo.exposure_batch(files, id="name"))
    assert_allclose(summary.query("size_class == 'all'")["population"], [40, 80])


def test_an_edited_table_of_dates_is_added_up_by_date_or_with_a_warning():
    table = pd.DataFrame(
        {"name": list("aabb"), "date": [2000, 2010] * 2, "population": [1, 2, 3, 4], "area_km2": 1}
    )
    capitals = table.rename(columns=str.upper)
    assert_frame_equal(geo.exposure_summary(capitals), geo.exposure_summary(table))
    assert_frame_equal(geo.exposure_change(capitals), geo.exposure_change(table))
    for order in ([1, 0, 2, 3], [0, 2, 3, 1]):
        with pytest.warns(geo.DataWarning, match="same zones at several dates"):
            geo.exposure_summary(table.iloc[:, order])
    by_index = geo.exposure_summary(table, by=table.columns[:1])
    assert_frame_equal(by_index, geo.exposure_summary(table, by="name"))
