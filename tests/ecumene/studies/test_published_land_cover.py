"""Synthetic land cover, saved as publishers save it, is read as the plain maps are."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
import rasterio
from pyproj import Transformer
from rasterio.transform import from_origin

import ecumene
import geo
import landuse
from ecumene.studies.land_use.findings import _from_to
from ecumene.studies.land_use.starter import job_lines
from ecumene.studies.publishers import years_of
from landuse.inputs.landscape import Landscape
from landuse.inputs.legend_files import class_names

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
ROWS, COLUMNS = np.indices((30, 30))
OUTSIDE = np.hypot(ROWS - 14.5, COLUMNS - 14.5) > 15
# A town that spreads down from the top, fields, and a lake.
MAPS = {year: np.where(edge > ROWS, 1, 2 + (ROWS > 24)) for year, edge in ((2000, 5), (2010, 8))}
PALETTE = np.array([[255, 255, 255], [200, 0, 0], [200, 200, 0], [0, 0, 200]])


def saved(path, cells, *, names=None, column=0, **profile):
    cells = np.array(cells, ndmin=3, dtype=profile.pop("dtype", "uint8"))
    place = {"crs": "EPSG:3035", "transform": from_origin(4e6 + 100 * column, 3e6, 100, 100)}
    count, height, width = cells.shape
    path.parent.mkdir(exist_ok=True)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=cells.dtype, **place | profile
    ) as file:
        file.write(cells)
        file.descriptions = names or [None] * count
    return str(path)


def study(maps, drivers=(), dates=(), classes=None):
    return tomllib.loads("\n".join(job_lines(maps, list(drivers), dates, 2020, classes, None)))


def cells_by_class(keys):
    with Landscape.open(keys["maps"], classes=keys.get("classes")) as read:
        return {
            date: read.legend.labelled(read.places(date).ravel()).value_counts().to_dict()
            for date in read.dates
        }


def counted(maps, labels=(1, 2, 3)):
    return {
        year: {label: (cells == code).sum() for code, label in enumerate(labels, start=1)}
        for year, cells in maps.items()
    }


@pytest.mark.parametrize(
    ("names", "years"),
    [
        (["U2006_CLC2000_V2020_20u1.tif", "U2018_CLC2018_V2020_20u1.tif"], [2000, 2018]),
        (["CLC2018_CLC2012_V2018_20.tif", "CLC2018_CLC2018_V2018_20.tif"], [2012, 2018]),
        (["g100_90.tif", "g100_clc12_V18_5.tif"], [1990, 2012]),
        (["33T_20170101-20180101.tif", "33T_20230101-20240101.tif"], [2017, 2023]),
        (["nlcd_2001_land_cover_l48_20210604.img", "nlcd_2019_land_cover.img"], [2001, 2019]),
        ([f"MCD12Q1.A{year}001.h18v04.061.2022169.tif" for year in (2001, 2020)], [2001, 2020]),
        (["made_2024_of_1990.tif", "made_2024_of_2010.tif"], [1990, 2010]),
        ([f"http://127.0.0.1/{year}.tif?v=2023/{year + 1}" for year in (1990, 2010)], [1990, 2010]),
        (["1990/cover.tif", "2010/cover.tif"], [1990, 2010]),
        (["cover_1990_2001.tif", "cover_2010_2012.tif"], [None, None]),
    ],
)
def test_a_map_s_year_is_the_one_that_it_describes(names, years):
    assert years_of(names) == years


def test_bands_tiles_and_folders_give_the_same_maps(tmp_path):
    stack = saved(tmp_path / "all.tif", [*MAPS.values()], names=["class_2000", "class_2010"])
    unnamed = saved(tmp_path / "unnamed.tif", [*MAPS.values()])
    tiles = [
        saved(
            tmp_path / "tiles" / f"cover_{year}-0000000000-{column:010}.tif",
            cells[:, column : column + 15],
            column=column,
        )
        for year, cells in MAPS.items()
        for column in (0, 15)
    ]
    layouts = [study([stack]), study([unnamed], dates=["2000", "2010"]), study(tiles)]
    for keys in [*layouts, study([str(tmp_path / "tiles")])]:
        assert cells_by_class(keys) == counted(MAPS)
    with pytest.raises(geo.InputError, match="--dates"):
        study([unnamed])


def test_an_untagged_background_is_left_out_and_python_is_told_how(tmp_path):
    clipped = {year: np.where(OUTSIDE, 0, cells) for year, cells in MAPS.items()}
    maps = {year: saved(tmp_path / f"{year}.tif", cells) for year, cells in clipped.items()}
    with pytest.warns(geo.DataWarning, match="background"):
        assert cells_by_class(study(list(maps.values()))) == counted(clipped)
    with pytest.warns(geo.DataWarning, match=r"\|nodata=0"):
        landuse.transitions(maps)


def test_zero_is_a_class_where_the_town_grows_into_it(tmp_path):
    grown = {year: np.hypot(ROWS - 15, COLUMNS - 15) < far for year, far in ((2000, 5), (2010, 9))}
    maps = [saved(tmp_path / f"{y}.tif", town * (1 + (ROWS > 15))) for y, town in grown.items()]
    assert cells_by_class(study(maps))[2010][0] == (~grown[2010]).sum()


@pytest.mark.parametrize("profile", [{}, {"nodata": 255}])
def test_a_picture_s_colours_are_its_classes(tmp_path, profile):
    clipped = {year: np.where(OUTSIDE, 0, cells) for year, cells in MAPS.items()}
    maps = {
        year: saved(tmp_path / f"{year}.tif", PALETTE[cells].transpose(2, 0, 1), **profile)
        for year, cells in clipped.items()
    }
    colours = ["#c80000", "#c8c800", "#0000c8"]  # the first two are alike in red
    assert cells_by_class(study(list(maps.values()))) == counted(clipped, colours)
    with pytest.raises(geo.InputError, match="picture") as refusal:
        landuse.transitions(maps)
    remedy = re.search(r"\|colours=\S+", str(refusal.value))[0]
    landuse.transitions({year: path + remedy for year, path in maps.items()})


def test_a_photograph_is_refused(tmp_path):
    noise = np.random.default_rng(0).integers(0, 255, (3, 30, 30))
    with pytest.raises(geo.InputError, match="raw data"):
        study([saved(tmp_path / f"{year}.tif", noise) for year in MAPS])


def test_esri_s_classes_get_their_names_and_its_clouds_are_no_class(tmp_path):
    codes = np.array([0, 7, 5, 10])
    names = {year: f"33T_{year}0101-{year + 1}0101.tif" for year in MAPS}
    keys = study([saved(tmp_path / names[year], codes[cells]) for year, cells in MAPS.items()])
    assert cells_by_class(keys) == counted(MAPS, ["built area", "crops"])


LEGENDS = {
    "attributes.csv": "OID,Value,Count,LABEL1,LABEL3,RGB\n0,1,9,Made,Town,230-000-077\n"
    "1,2,7,Other,Field,1-2-3\n2,3,3,Other,Lake,0-0-9\n3,48,5,NODATA,NODATA,0-0-0\n",
    "semicolons.csv": "Class_ID;Level;Description;Color\n1;1;Town;#aa0000\n2;1;Field;#00aa00\n"
    "3;2;Lake;#0000aa\n48;1;Not observed;#ffffff\n",
    "export.txt": "# QGIS Generated Color Map Export File\nINTERPOLATION:EXACT\n"
    "1,230,0,77,255,Town\n2,9,9,9,255,Field\n3,0,0,9,255,Lake\n48,0,0,0,0,NODATA\n",
    "style.qml": "<qgis><colorPalette>"
    + "".join(
        f'<paletteEntry value="{code}" color="#000000" label="{name}"/>'
        for code, name in {1: "Town", 2: "Field", 3: "Lake", 48: "No data"}.items()
    )
    + "</colorPalette></qgis>",
}


@pytest.mark.parametrize("name", LEGENDS)
def test_legends_as_published(tmp_path, name):
    (tmp_path / name).write_text(LEGENDS[name])
    assert class_names(tmp_path / name, {1, 2, 3}) == {1: "Town", 2: "Field", 3: "Lake", 48: None}


def test_the_maps_codes_choose_the_column_of_codes():
    table = pd.DataFrame({"Value": [1, 2], "CODE_18": [111, 211], "LABEL3": ["Town", "Field"]})
    assert class_names(table, {111, 211}) == {111: "Town", 211: "Field"}


def test_drivers_on_other_grids_are_aligned_by_the_job_and_by_init(tmp_path):
    maps = [saved(tmp_path / f"use_{year}.tif", cells) for year, cells in MAPS.items()]
    to_degrees = Transformer.from_crs(3035, 4326, always_xy=True)
    west, north = np.add(to_degrees.transform(4e6, 3e6), (-0.03, 0.03))
    place = {"crs": "EPSG:4326", "transform": from_origin(west, north, 0.002, 0.002)}
    ramp = np.tile(1000 * (np.arange(60) + 0.5) * 0.002, (60, 1))  # 1 a thousandth of a degree
    drivers = [
        saved(tmp_path / "srtm.tif", ramp, dtype="float32", **place),
        saved(tmp_path / "soil.tif", np.where(ramp > 50, 9, 1), **place),
    ]
    keys = study(maps, drivers)
    with Landscape.open(keys["maps"], keys["drivers"] | keys["categories"]) as read:
        height, soil = (read.drivers[name].at(2000).read() for name in ("elevation", "soil"))
    lon, _ = to_degrees.transform(4e6 + 100 * COLUMNS + 50, 3e6 - 100 * ROWS - 50)
    np.testing.assert_allclose(height, 1000 * (lon - west), atol=0.3)
    assert set(soil.ravel()) == {1, 9}
    started = ecumene.init_study([tmp_path], kind="land_use", out=tmp_path / "study.toml")
    assert tomllib.loads(started.read_text())["drivers"] == {"elevation": "srtm.tif|align=bilinear"}
    assert ecumene.check_study(started) == []


@pytest.mark.parametrize(
    ("fills", "tags"),
    [((fill, fill), (None, None)) for fill in (-1, 15, 99, 127, 256)]
    + [((255, 0), (255, None)), ((0, 255), (None, None))],
)
def test_each_map_may_have_a_background_of_its_own(tmp_path, fills, tags):
    maps = [
        saved(tmp_path / f"{y}.tif", np.where(OUTSIDE, fill, MAPS[y]), dtype="int16", nodata=tag)
        for y, fill, tag in zip(MAPS, fills, tags, strict=True)
    ]
    clipped = {year: np.where(OUTSIDE, 0, cells) for year, cells in MAPS.items()}
    assert cells_by_class(study(maps)) == counted(clipped)


def test_one_map_s_background_is_kept_if_it_is_another_s_class(tmp_path):
    maps = [
        saved(tmp_path / "2000.tif", np.where(OUTSIDE, 255, MAPS[2000] - 1), nodata=255),
        saved(tmp_path / "2010.tif", np.where(OUTSIDE, 0, MAPS[2010] - 1)),
    ]
    with pytest.warns(geo.DataWarning, match="may be a class too"):
        assert cells_by_class(study(maps))[2000][0] == (MAPS[2000][~OUTSIDE] == 1).sum()


def test_idrisi_s_name_for_the_background_does_not_make_it_a_class(tmp_path):
    clipped = {year: np.where(OUTSIDE, 0, cells) for year, cells in MAPS.items()}
    names = ["Outside", "Town", "Field", "Lake"]
    (tmp_path / "2000.rdc").write_text("".join(f"code {n} : {x}\n" for n, x in enumerate(names)))
    maps = [saved(tmp_path / f"{year}.tif", cells) for year, cells in clipped.items()]
    assert cells_by_class(study(maps)) == counted(clipped)


def test_pasture_round_a_map_is_a_class(tmp_path):
    maps = [saved(tmp_path / f"{y}.tif", np.where(OUTSIDE, 15, MAPS[y] + 2)) for y in MAPS]
    assert cells_by_class(study(maps))[2010][15] == OUTSIDE.sum()


def test_a_background_joins_the_stated_nodata_on_grids_that_nearly_agree(tmp_path):
    clipped = {year: np.where(OUTSIDE, 0, cells) for year, cells in MAPS.items()}
    maps = [
        saved(tmp_path / f"{year}.tif", clipped[year], column=shift) + "|nodata=3"
        for year, shift in zip(MAPS, (0, 0.05), strict=True)
    ]
    assert cells_by_class(study(maps)) == counted(clipped, (1, 2))


@pytest.mark.parametrize(
    ("name", "codes", "labels"),
    [
        ("clc{}_level1", (1, 2, 3), (1, 2, 3)),
        ("corine_{}", (11, 21, 41), (11, 21, 41)),
        ("esri_lulc_{}", (1, 2, 3), (1, 2, 3)),
        ("esri_lulc_{}", (1, 2, 5), ("water", "trees", "crops")),
        ("clc{}", (2, 12, 41), ("urban fabric", "arable land", "inland waters")),
    ],
)
def test_a_reclassified_map_does_not_get_its_product_s_legend(tmp_path, name, codes, labels):
    recoded = {year: np.array([0, *codes])[cells] for year, cells in MAPS.items()}
    keys = study([saved(tmp_path / f"{name.format(year)}.tif", recoded[year]) for year in MAPS])
    assert cells_by_class(keys) == counted(MAPS, labels)


def test_dates_find_their_files_in_a_folder_by_two_digits(tmp_path):
    maps = {1990: MAPS[2000], 2000: MAPS[2010]}
    for year, cells in maps.items():
        saved(tmp_path / f"use_{year % 100:02}.tif", cells)
    assert cells_by_class(study([str(tmp_path)], dates=["1990", "2000"])) == counted(maps)
    with pytest.raises(geo.InputError, match="--maps of its own"):
        study([str(tmp_path)], dates=["1991", "2001"])


def test_idrisi_s_headers_name_the_classes_and_must_agree(tmp_path):
    def with_legends(*legends):
        for year, names in zip(MAPS, legends, strict=True):
            lines = [f"code {code:6} : {name}\r\n" for code, name in enumerate(names, start=1)]
            (tmp_path / f"{year}.RDC").write_text("".join(["legend cats : 3\r\n", *lines]))
        return study([saved(tmp_path / f"{year}.tif", cells) for year, cells in MAPS.items()])

    names = ["Town", "Field", "Lake"]
    assert cells_by_class(with_legends(names, names)) == counted(MAPS, names)
    with pytest.warns(geo.DataWarning, match="different codes to Lake, Town"):
        with_legends(names, names[::-1])


@pytest.mark.parametrize(
    "names",
    [
        ("2000/cover.tif", "2010/cover.tif"),
        ("LT05_lulc_2000.tif", "LC08_lulc_2010.tif"),
        ("lulc_20000615.tif", "lulc_20100702.tif"),
        ("lulc_2024_of_2000.tif", "lulc_2024_of_2010.tif"),
    ],
)
def test_init_dates_maps_as_the_job_does_and_needs_no_driver(tmp_path, names):
    for name, cells in zip(names, MAPS.values(), strict=True):
        saved(tmp_path / name, cells)
    started = ecumene.init_study([tmp_path], kind="land_use", out=tmp_path / "study.toml")
    assert tomllib.loads(started.read_text())["maps"] == {"2000": names[0], "2010": names[1]}
    assert ecumene.check_study(started) == []


def test_init_keeps_a_raster_of_other_codes_apart_and_says_when_it_finds_no_map(tmp_path):
    saved(tmp_path / "a" / "use_2010.tif", MAPS[2010])
    saved(tmp_path / "a" / "tree_cover_2000.tif", ROWS)
    started = ecumene.init_study([tmp_path / "a"], kind="land_use", out=tmp_path / "a.toml")
    assert len(tomllib.loads(started.read_text())["maps"]) == 1
    saved(tmp_path / "b" / "final.tif", MAPS[2010])
    started = ecumene.init_study([tmp_path / "b"], kind="land_use", out=tmp_path / "b.toml")
    assert "No map with a year" in started.read_text()


def test_a_small_change_of_area_is_written_with_enough_figures():
    assert _from_to(2963.46, 2963.09) == "from 2,963.5 to 2,963.1"
    assert _from_to(15.402, 21.367) == "from 15.4 to 21.4"


def test_a_picture_that_was_given_only_a_crs_is_pointed_out(tmp_path):
    bare = from_origin(-0.5, 0.5, 1, 1)
    with pytest.warns(geo.DataWarning, match="true cell size"):
        study([saved(tmp_path / f"{y}.tif", cells, transform=bare) for y, cells in MAPS.items()])
