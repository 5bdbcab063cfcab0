"""The Degree of Urbanisation, against flexurba, the UN and a plain version on whole arrays."""

import numpy as np
import pandas as pd
import pytest
import rasterio

import geo
from benchmarks.settlements import plain_classes
from geo.settlements.kilometres import kilometre_grid, people_on
from tests.geo.settlements.scenes import cluster, country, finer, raster

OLD_TOWNS = {"semi_dense_density": 300, "semi_dense_population": 5000, "semi_dense_connectivity": 8}
OF_2022 = {"built_share": 0.5, "smoothing": "all"}
FLEXURBA = {
    "l2_default": {},
    "l2_old_towns": OLD_TOWNS,
    "l2_b": OLD_TOWNS
    | {"semi_dense_gap_km": 3, "smoothing": "none", "dense_population": 6000, "low_density": 70},
    "l2_c": OLD_TOWNS
    | {"centre_population": 60_000, "hole_km2": 3, "dense_density": 1000}
    | {"semi_dense_connectivity": 4, "cluster_connectivity": 4},
    "l1_r2022": OF_2022,
    "l1_b": OF_2022
    | {"centre_connectivity": 8, "cluster_density": 400, "cluster_population": 7000},
    "l1_c": {"built_share": 0.5, "centre_density": 2000, "centre_connectivity": 8}
    | {"smoothing": "none", "hole_km2": 0, "cluster_population": 80_000},
    "l1_d": {
        "built_share": 0.5,
        "centre_density": 1250,
        "hole_km2": 0,
        "cluster_population": 60_000,
    },
}


def classes(people, **options):
    return geo.degree_of_urbanisation(people, **options).read()


@pytest.fixture
def belgium(shared_data):
    return shared_data / "grids" / "belgium"


@pytest.mark.parametrize("name", FLEXURBA)
def test_every_cell_is_flexurba_s(belgium, name):
    rules = geo.SettlementRules(semi_dense_groups="whole", **FLEXURBA[name])
    layers = {"land": belgium / "land.tif", "built": belgium / "built.tif"}
    ours = classes(belgium / "population.tif", level=int(name[1]), rules=rules, **layers)
    theirs = geo.open_raster(belgium / f"flexurba_{name}.tif").read()
    ours = ours[5:-5, 5:-5] if name == "l2_old_towns" else ours
    np.testing.assert_array_equal(ours * (10 if name == "l1_d" else 1), theirs)


def test_the_default_finds_the_un_s_belgian_cities(belgium):
    with pytest.warns(geo.DataWarning, match="no name for 16 cities"):  # those across the border
        found = geo.urban_centres(
            belgium / "population.tif",
            land=belgium / "land.tif",
            names=belgium / "municipalities.gpkg",
        ).dropna(subset="name")
    un = pd.read_csv(belgium / "wup2025_cities_2020.csv")
    np.testing.assert_allclose(found["population"], un["population_2020"], rtol=0.005)
    np.testing.assert_allclose(found["area_km2"], un["area_km2_2020"], atol=1)
    assert found["name"].tolist()[:3] == ["Brussel", "Antwerpen", "Luik"]


@pytest.mark.parametrize("seed", range(6))
def test_any_tiles_give_the_classes_of_whole_arrays(seed):
    people, land = country(seed)
    expected = plain_classes(people, land)
    assert len(np.unique(expected)) == 8
    for size, workers in ((None, 1), (7 + 5 * seed, 2)):
        found = classes(raster(people), land=raster(land), tile_size=size, workers=workers)
        np.testing.assert_array_equal(found, expected)
    first_digit = np.where(expected == 10, 0, expected // 10)
    np.testing.assert_array_equal(classes(raster(people), land=raster(land), level=1), first_digit)


def test_a_cluster_gives_the_same_cells():
    people, land = country(0)
    with cluster() as client:
        found = classes(raster(people), land=raster(land), tile_size=48, client=client)
    np.testing.assert_array_equal(found, plain_classes(people, land))


@pytest.mark.parametrize(("cells", "code"), [(14, 30), (15, 11)])
def test_only_a_hole_under_15_km2_is_filled(cells, code):
    people = np.full((3, cells + 2), 5000)
    people[1, 1:-1] = 0
    assert classes(raster(people), rules=geo.SettlementRules(smoothing="none"))[1, 5] == code


def test_people_on_no_land_get_jrc_s_share_of_it():
    # Half a cell of land makes 30 people low density, and 24 very low.
    assert classes(raster([[30, 24, 0, 0]]), land=raster([[0, 0, 0, 1]])).tolist() == [
        [12, 11, 10, 11]
    ]


@pytest.mark.parametrize("unit", [1, 100, 1e6])
def test_land_may_be_a_share_a_percentage_or_square_metres(unit):
    people, land = country(1)
    np.testing.assert_array_equal(
        classes(raster(people), land=raster(land * unit)), plain_classes(people, land)
    )


def test_finer_cells_and_densities_are_added_up_to_whole_kilometres():
    people, land = country(2)
    people[0] = people[:, 0] = 0
    fine = {"cell": 250, "corner": (200_250, 4_999_500)}
    counts, area = finer(people, 4)[2:, 1:], raster(finer(land * 1e6, 4), cell=250)
    for grid, density in ((counts, False), (counts * 16, True)):
        found = geo.degree_of_urbanisation(raster(grid, **fine), land=area, density=density)
        assert found.grid == raster(people).grid
        # Densities are on the ellipsoid, and Mollweide's cells are 0.1% larger there.
        assert (found.read() != plain_classes(people, land)).mean() <= 0.005 * density


@pytest.mark.parametrize(
    "place",
    [
        {"crs": 4326, "cell": 1 / 120, "corner": (105, 60)},
        {"crs": 3857, "cell": 1000, "corner": (1e6, 8e6)},
    ],
)
def test_a_grid_that_distorts_areas_goes_to_mollweide_with_every_person(place):
    people = raster(country(3)[0], **place)
    grid = kilometre_grid(people)
    assert (grid.crs.name, grid.cell_size) == ("World_Mollweide", (1000, 1000))
    assert grid.bounds.left % 1000 == grid.bounds.top % 1000 == 0
    moved = people_on(grid, people).read()
    assert np.nansum(moved) == pytest.approx(people.read().sum(), rel=1e-9)
    np.testing.assert_array_equal(classes(people, tile_size=40), plain_classes(moved))


def test_the_file_has_ghsl_s_colours(tmp_path):
    geo.degree_of_urbanisation(raster(country(0)[0]), out=tmp_path / "smod.tif").close()
    with rasterio.open(tmp_path / "smod.tif") as file:
        assert file.colormap(1)[30][:3] == (255, 0, 0)
        assert file.colormap(1)[10][:3] == (122, 182, 245)


def test_classes_and_densities_are_not_taken_for_counts(tmp_path):
    people = country(0)[0]
    with pytest.raises(geo.InputError, match="map of classes"):
        classes(raster(plain_classes(finer(people, 2) * 4)))
    with pytest.raises(geo.InputError, match=r"live at .* to the km2.*density option"):
        classes(raster(finer(people, 10) * 100, cell=100))
    named = raster(people, crs=4326, cell=1 / 120, corner=(5, 5))
    geo.write_raster(tmp_path / "ken_pd_2020.tif", people, named.grid)
    with pytest.raises(geo.InputError, match="named like a grid of densities"):
        classes(tmp_path / "ken_pd_2020.tif")
    np.testing.assert_array_equal(
        classes(f"{tmp_path}/ken_pd_2020.tif|unit=people"), classes(named)
    )


@pytest.mark.parametrize(
    ("people", "options", "message"),
    [
        (raster([[900, 20]], cell=5000), {}, "25.* km2, which is too coarse"),
        (raster([[0, np.nan]]), {}, "holds no people"),
        (raster([[900, 20]]), {"land": raster([[3e6, 1]])}, "more than a whole cell"),
        (raster([[900, 20]]), {"land": raster([[800, 3]])}, "no cell more than 0.1% land"),
        (raster([[900, 20]]), {"level": 3}, "level=3"),
        (raster([[900, 20]]), {"rules": {"hole_km2": 1}}, "geo.SettlementRules"),
        ({2000: raster([[9, 2]]), 2020: raster([[9, 3]])}, {}, "several dates"),
    ],
)
def test_bad_input_is_refused(people, options, message):
    with pytest.raises(geo.InputError, match=message):
        classes(people, **options)


@pytest.mark.parametrize(
    "rule", [{"centre_density": 0}, {"built_share": 20}, {"dense_connectivity": 6}]
)
def test_a_bad_threshold_is_refused(rule):
    with pytest.raises(geo.InputError, match=next(iter(rule))):
        geo.SettlementRules(**rule)


@pytest.mark.parametrize("option", ["land", "built"])
def test_a_map_of_land_cover_is_not_read_as_percentages(option):
    people = raster(np.full((4, 24), 2000.0))
    cover = np.tile(np.repeat([2, 12, 23, 29, 44], [2, 2, 2, 2, 16]), (4, 1))  # 44 is the sea
    with pytest.raises(geo.InputError, match=r"map of classes.*\|unit=percent"):
        geo.degree_of_urbanisation(people, **{option: raster(cover)})
    percentages = np.tile([20, 40, 60, 80, *[100] * 20], (4, 1))
    assert (geo.degree_of_urbanisation(people, **{option: raster(percentages)}).read() == 30).all()
