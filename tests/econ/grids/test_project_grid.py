"""Projected grids: what they add up to, where they put people, and their intervals."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import econ
import geo
from benchmarks.grid_projection import CASES, misplaced, score
from tests.geo.settlements.scenes import cluster, country, field, raster

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PEOPLE, LAND = country(0, (60, 80))
TOTAL = PEOPLE.sum()


def history(seed, shape=(200, 200)):
    """Grids by year in which local growth partly persists, and each cell also wanders."""
    rng, people = np.random.default_rng(seed), country(seed, shape)[0]
    grids, trend = {}, field(rng, shape, 6)
    for year in (2000, 2010, 2020):
        grids[year] = people
        trend = 0.7 * trend + 0.7 * field(rng, shape, 6)
        people = people * np.exp(0.1 + 0.1 * trend + 0.1 * rng.normal(size=shape))
    return grids


def halves(names=("west", "east")):
    boxes = [shapely.box(x, 4_940_000, x + 40_000, 5_000_000) for x in (200_000, 240_000)]
    return gpd.GeoDataFrame({"part": names}, geometry=boxes, crs="ESRI:54009")


def nation(*factors, **columns):
    return pd.DataFrame({"year": [2020, 2050], "population": TOTAL * np.array(factors), **columns})


def project(**options):
    return econ.project_grid({2020: raster(PEOPLE)}, **options)


@pytest.mark.filterwarnings("error:.*overlap")
def test_a_total_of_zones_that_overlap_is_warned_of():
    future, zones = project(totals={2050: TOTAL}), halves()
    west, east = zones.geometry
    sliver = zones.set_geometry([west.buffer(100), east], crs=zones.crs)
    future.exposure(sliver, id="part", years=[2050], total=True)
    nested = zones.set_geometry([west, west.centroid.buffer(1500)], crs=zones.crs)
    future.exposure(nested, id="part", years=[2050])
    with pytest.warns(geo.DataWarning, match=r"2 of 2 zones \(west, east\) overlap"):
        future.exposure(nested, id="part", years=[2050], total=True)


@pytest.mark.filterwarnings("error:.*more people")
def test_a_grid_well_above_the_national_figures_is_warned_of():
    project(national=nation(1 / 1.05, 1))
    with pytest.warns(geo.DataWarning, match="20% more people in 2020"):
        future = project(national=nation(1 / 1.2, 0.9))
    assert future.grid(2050).read().sum() == pytest.approx(0.9 * TOTAL)


def test_it_beats_constant_share_and_its_backtest_says_by_how_much():
    grids = history(1)
    known = {year: raster(grids[year]) for year in (2000, 2010)}
    ours = econ.project_grid(known, to=2020, totals={2020: grids[2020].sum()}).grid(2020).read()
    test = econ.project_grid(known | {2020: raster(grids[2020])}).backtest.set_index("scale")
    for scale, side in (("cells", 1), ("blocks", 10)):
        expected = [misplaced(rule, grids[2020], side) for rule in (ours, grids[2010])]
        np.testing.assert_allclose(
            test.loc[scale, ["misplaced", "constant_share"]].astype(float), expected, rtol=1e-4
        )
    assert test.loc["blocks", "ratio"] < 0.85
    assert 0.8 < test.loc["blocks", "covered"] < 0.97  # 400 blocks, whose errors are correlated


@pytest.mark.parametrize("case", [CASES[1], CASES[3]], ids=lambda case: case.place)
def test_real_grids_are_projected_better_than_by_constant_share(case, shared_data, monkeypatch):
    monkeypatch.setenv("ECUMENE_DATA", str(shared_data))
    row = score(case)
    assert row["cells"] < 0.92
    assert row["blocks"] < 0.7
    assert 0.83 < row.get("covered", 0.9) < 0.97


def test_a_reversed_trend_is_reported():
    grids = history(2, (80, 80))
    with pytest.warns(geo.DataWarning, match="past trends are a poor guide"):
        econ.project_grid(
            {2000: raster(grids[2000]), 2010: raster(grids[2010]), 2020: raster(grids[2000])}
        )


def test_each_region_adds_up_in_each_scenario():
    west, east = PEOPLE[:, :40].sum(), PEOPLE[:, 40:].sum()
    wanted = {
        ("low", "east"): 0.5 * east,
        ("low", "west"): west,
        ("high", "west"): 2 * west,
        ("high", "east"): 1.1 * east,
    }
    totals = (
        pd.Series(wanted, name="population")
        .rename_axis(["scenario", "part"])
        .reset_index()
        .assign(year=2050)
    )
    future = project(totals=totals, regions=halves(), id="part")
    for (scenario, part), people in wanted.items():
        cells = future.grid(2050, scenario=scenario).read()
        assert np.hsplit(cells, 2)[part == "east"].sum() == pytest.approx(people, rel=1e-12)
    np.testing.assert_allclose(future.grid(2020).read(), PEOPLE, rtol=1e-12)
    assert future.grid(2035, scenario="high").read()[:, :40].sum() == pytest.approx(1.5 * west)
    table = future.exposure(halves(), id="part", years=[2050], total=True).set_index(
        ["scenario", "part"]
    )
    np.testing.assert_allclose(table.loc[list(wanted), "population"], list(wanted.values()))
    np.testing.assert_allclose(table["lower"], table["upper"])  # whole regions are certain


def test_water_and_protected_land_gain_nobody_and_towns_spread():
    people = np.zeros((40, 40))
    people[15:25, 15:25] = np.arange(100).reshape(10, 10) + 50.5
    people[:, 25:] = np.nan
    land, park = np.ones((2, 40, 40))
    land[:15], park[:, 17:] = 0, 0
    fine = {"cell": 100}
    outline = geo.grid_to_zones(raster(park, **fine), background=0)
    for protected in (raster(park, **fine), outline):
        future = econ.project_grid(
            {2020: raster(people, **fine)},
            totals={2050: 20_000},
            land=raster(land, **fine),
            protected=protected,
        )
        cells = future.grid(2050).read()
        assert np.nansum(cells) == pytest.approx(20_000, rel=1e-12)
        np.testing.assert_array_equal(np.isnan(cells), np.isnan(people))
        np.testing.assert_array_equal(cells[:, :17], people[:, :17])
        assert np.nansum(cells[:15]) == 0
        assert cells[25:, 17:25].sum() > 300
        assert (cells >= people)[:, :25].all()


def test_tiles_and_workers_change_no_cell(monkeypatch, tmp_path):
    dated = {year: raster(cells) for year, cells in history(3, (70, 95)).items()}
    whole = econ.project_grid(dated, workers=1)
    expected = whole.grid(2050).read()
    for module in ("ground", "surface", "result"):
        monkeypatch.setattr(f"econ.grids.{module}.TILE", 30)
    monkeypatch.setattr("econ.grids.surface._KEPT_BYTES", 30_000)
    tiled = econ.project_grid(dated, workers=2)
    np.testing.assert_allclose(
        tiled.grid(2050, out=tmp_path / "2050.tif").read(), expected, rtol=1e-9
    )
    pd.testing.assert_frame_equal(tiled.backtest, whole.backtest)


def test_a_cluster_gives_the_same_cells():
    options = {"totals": {2050: TOTAL}, "regions": halves(), "land": raster(LAND)}
    with cluster() as client:
        future = project(client=client, **options)
    np.testing.assert_array_equal(future.grid(2050).read(), project(**options).grid(2050).read())


def test_a_nation_s_grid_adds_up_to_it_and_a_part_follows_its_growth():
    assert project(national=nation(1.05, 1.4)).grid(2050).read().sum() == pytest.approx(1.4 * TOTAL)
    with pytest.warns(geo.DataWarning, match=r"holds only 25.0% .* follows their growth"):
        assert project(national=nation(4, 6)).grid(2050).read().sum() == pytest.approx(1.5 * TOTAL)


def test_regions_may_be_the_parts_of_one_country_or_countries_themselves():
    west, east = PEOPLE[:, :40].sum(), PEOPLE[:, 40:].sum()
    people = [west, 2 * west, east, east / 2, TOTAL, TOTAL]
    world = pd.DataFrame(
        {
            "country": np.repeat(["Aa", "Bb", "Both"], 2),
            "year": [2020, 2050] * 3,
            "population": people,
        }
    )
    apart = project(national=world, regions=halves(["Aa", "Bb"]), id="part")
    assert apart.totals.query("year == 2050")["population"].tolist() == [2 * west, east / 2]
    with pytest.raises(geo.InputError, match=r"no figures for east.*give it as `country`"):
        project(national=world, regions=halves(["Aa", "east"]), id="part")
    with pytest.warns(geo.DroppedWarning, match=f"{east:,.0f} people .* outside the regions"):
        cells = project(national=world, regions=halves()[:1], country="Aa").grid(2050).read()
    assert np.isnan(cells[:, 40:]).all()
    assert cells[:, :40].sum() == pytest.approx(2 * west)


def test_without_figures_the_total_follows_its_trend_or_is_held():
    future = econ.project_grid({2010: raster(PEOPLE / 1.2), 2020: raster(PEOPLE)}, to=2030)
    last = future.totals.iloc[-1]
    assert last["lower"] < last["population"] == pytest.approx(TOTAL * 1.2**0.9)
    with pytest.warns(geo.DataWarning, match="the total stays at"):
        assert project().grid(2050).read().sum() == pytest.approx(TOTAL)


def test_intervals_allow_for_where_people_go_and_for_how_many_there_are():
    bounds = {"lower95": TOTAL * np.array([1, 1.0]), "upper95": TOTAL * np.array([1, 1.5])}
    coast = {"coast": raster(np.indices(PEOPLE.shape)[1] < 10)}
    known, unsure = (
        project(national=nation(1, 1.2, **more), level=0.95)
        .exposure(halves(), id="part", ecozones=coast, total=True)
        .set_index(["part", "year"])
        for more in ({}, bounds)
    )
    sides = ["lower", "population", "upper"]
    np.testing.assert_allclose(known.loc[("Total", 2050), sides].astype(float), 1.2 * TOTAL)
    np.testing.assert_allclose(
        unsure.loc[("Total", 2050), sides].astype(float), TOTAL * np.array([1, 1.2, 1.5]), rtol=1e-5
    )
    widths = [
        (table["upper_coast"] - table["lower_coast"]).loc["west"] for table in (known, unsure)
    ]
    assert widths[0].iloc[0] == 0
    assert widths[0].is_monotonic_increasing
    assert (widths[1] > widths[0]).iloc[1:].all()
    assert known.loc[("west", 2020), "population_coast"] == pytest.approx(PEOPLE[:, :10].sum())
    assert (unsure.loc["east", "upper_coast"] == 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": 2020}, "after that of the latest grid"),
        ({"national": nation(0.001, 0.002)}, "scale=1000"),
        ({"national": nation(0.5, 0.6)}, "as `regions`"),
        ({"totals": {2040: TOTAL}}, "as late as 2050"),
        ({"country": "Kenya"}, "Give that too"),
        ({"totals": {2050: 2 * TOTAL}, "protected": raster(PEOPLE + 1)}, "no habitable cell"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(geo.InputError, match=message):
        project(**options)


def test_a_total_for_a_region_of_water_is_refused():
    people = np.where(np.arange(80) < 40, PEOPLE, np.nan)
    totals = pd.DataFrame({"part": ["west", "east"], "year": 2050, "population": [TOTAL, 5000]})
    with pytest.raises(geo.InputError, match="no habitable cell in east"):
        econ.project_grid({2020: raster(people)}, totals=totals, regions=halves(), id="part")


def test_a_grid_s_year_comes_from_its_name_and_its_file_is_not_replaced(tmp_path):
    with pytest.raises(geo.InputError, match="date of people is not known"):
        econ.project_grid(raster(PEOPLE))
    path = tmp_path / "census_2021.tif"
    geo.write_raster(path, PEOPLE, raster(PEOPLE).grid)
    future = econ.project_grid(path, totals={2050: TOTAL})
    assert future.years == (2021, 2030, 2040, 2050)
    with pytest.raises(geo.InputError, match=r"census_2021\.tif"):
        future.grid(2050, out=path)
    with pytest.raises(geo.InputError, match="from 2021 to 2050"):
        future.grid(2060)


def test_an_earlier_grid_that_lacks_a_part_is_reported():
    earlier = np.where(np.arange(80) < 40, PEOPLE, np.nan)
    with pytest.warns(geo.DataWarning, match=f"{PEOPLE[:, 40:].sum() / TOTAL:.0%} of the people"):
        econ.project_grid({2010: raster(earlier), 2020: raster(PEOPLE)})


def test_a_total_may_be_one_number_and_an_odd_one_is_reported():
    assert project(totals=1.5 * TOTAL).grid(2050).read().sum() == pytest.approx(1.5 * TOTAL)
    with pytest.warns(geo.DataWarning, match="the table of totals goes from"):
        project(totals=TOTAL / 15)


def test_totals_are_never_joined_to_regions_by_position():
    totals = pd.DataFrame({"code": [1, 0], "year": 2050, "population": [TOTAL, TOTAL / 2]})
    with pytest.raises(geo.InputError, match="name their column as `id`"):
        project(totals=totals, regions=halves())


@pytest.mark.parametrize(("cut", "change"), [(2000, "growth"), (2020, "decline")])
def test_a_date_that_covers_less_than_the_other_is_reported(cut, change):
    west = np.where(np.arange(80) < 40, PEOPLE, np.nan)
    dated = {year: raster(west if year == cut else PEOPLE) for year in (2000, 2020)}
    share = 1 - np.nansum(west) / TOTAL
    with pytest.warns(geo.DataWarning, match=f"{share:.0%} .* {cut} has no data.* fast {change}"):
        econ.project_grid(dated)
    shared = econ.project_grid(dated, regions=halves()[:1].assign(geometry=lambda z: z.buffer(-9)))
    assert not any("has no data" in note for note in shared.notes)
    np.testing.assert_allclose(shared.totals["population"], np.nansum(west))


def test_negative_cells_of_an_earlier_and_finer_grid_cancel_nobody():
    fine = np.kron(PEOPLE, [[1, 0], [0, 0]])
    dated = {2000: raster(np.where(fine > 0, fine, -3), cell=500), 2020: raster(PEOPLE)}
    with pytest.warns(geo.DataWarning, match="negative values"):
        future = econ.project_grid(dated)
    np.testing.assert_allclose(future.totals["population"], TOTAL)


def test_totals_of_earlier_years_do_not_bend_the_path_from_the_grid():
    future = project(totals={2000: 0.4 * TOTAL, 2050: 1.3 * TOTAL})
    np.testing.assert_allclose(future.totals["population"] / TOTAL, [1, 1.1, 1.2, 1.3])


def test_a_dict_of_totals_by_region_is_not_read_as_years():
    with pytest.raises(geo.InputError, match="regions and not years"):
        project(totals={4201: TOTAL / 2, 4202: TOTAL}, regions=halves([4201, 4202]), id="part")


def test_growth_that_is_crowded_into_a_few_open_cells_is_reported():
    park = np.ones_like(PEOPLE)
    park[:, -1] = 0
    with pytest.warns(geo.DataWarning, match=f"growth: from {PEOPLE[:, -1].sum():,.0f} people"):
        project(totals=1.2 * TOTAL, protected=raster(park))
    future = project(totals=1.2 * TOTAL, protected=raster(1 - park))
    assert not any("all the growth" in note for note in future.notes)


def test_future_people_cannot_be_counted_as_densities():
    future = project(totals=TOTAL, density=True)
    with pytest.raises(geo.InputError, match="Leave `density` out"):
        future.exposure(halves(), density=True)
