import gzip
import pickle
import re
import tarfile
import warnings
import zipfile

import numpy as np
import pytest
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.windows import Window

import geo
from geo.rasters import sources
from geo.rasters.formats import copies
from tests.geo.rasters.files import CORNER, tiff

pytestmark = pytest.mark.filterwarnings("error::geo.core.errors.EcumeneWarning")

VALUES = np.arange(1.0, 49).reshape(6, 8)
GRID = geo.Grid(4326, CORNER, 8, 6)


def read(source, **options):
    with geo.open_raster(source, **options) as raster:
        return raster.read()


def at(row, column):
    return CORNER * Affine.translation(column, row)


def quarters(folder, stem="tile", values=VALUES):
    folder.mkdir(exist_ok=True)
    return [
        tiff(folder / f"{stem}_{r}_{c}.tif", values[r : r + 3, c : c + 4], at(r, c))
        for r in (0, 3)
        for c in (0, 4)
    ]


def zipped(path, *files, folder=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "Synthetic tiles.")
        for file in files:
            archive.write(file, folder + file.name)
    return path


def remedy(error, pattern=r"\|\w+=\w+"):
    return re.search(pattern, str(error))[0]


def test_every_spelling_of_tiles_gives_the_whole(tmp_path):
    tiles = quarters(tmp_path / "a;b [1]")
    (tiles[0].parent / "notes.txt").write_text("Not a tile.")
    (tmp_path / "zips").mkdir()
    for tile in tiles:
        zipped(tmp_path / "zips" / f"{tile.stem}.zip", tile)
        (tmp_path / "nested" / tile.stem / "previews").mkdir(parents=True)
        (tmp_path / "nested" / tile.stem / tile.name).write_bytes(tile.read_bytes())
        tiff(tmp_path / "nested" / tile.stem / "previews" / "small.tif", VALUES * 0)
    with tarfile.open(tmp_path / "all.tar.gz", "w:gz") as archive:
        archive.add(tiles[0].parent, "data")
    one_zip = zipped(tmp_path / "all.zip", *tiles, folder="data/")
    for source in (
        tiles,
        tiles[::-1],
        [geo.open_raster(tile) for tile in tiles],
        sources.joined(tiles),
        *(tiles[0].parent / pattern for pattern in ("", "*", "tile_*.tif")),
        *(tmp_path / name for name in ("zips", "zips/*.zip", "nested", "all.tar.gz")),
        *(f"{one_zip}{inside}" for inside in ("", "/data", "/data/*.tif", "|member=tile_*")),
    ):
        raster = pickle.loads(pickle.dumps(geo.open_raster(source)))
        assert raster.grid == GRID and sources.is_raster(source)
        assert_array_equal(read(raster), VALUES)
    assert sources.raster_files(tiles[0].parent) == tiles
    relative = "zips/tile_0_0.zip;all.zip/data/tile_0_4.tif|nodata=2"
    top = read(sources.within(relative, tmp_path))
    assert_array_equal(top, np.where(VALUES == 2, np.nan, VALUES)[:3])


def test_a_file_is_named_inside_an_archive(tmp_path):
    files = [tiff(tmp_path / f"{n}.tif", VALUES * k) for k, n in enumerate(("men", "women"), 1)]
    path = zipped(tmp_path / "people.zip", *files, folder="2020/")
    for inside in ("/2020/women.tif", "!Women.tif", "|member=women.tif", "|variable=women"):
        assert_array_equal(read(f"{path}{inside}"), 2 * VALUES)
    with pytest.raises(geo.InputError, match="several rasters") as caught:
        read(path)
    assert_array_equal(read(remedy(caught.value, r"(?<=as in ).*?\.tif")), VALUES)
    with pytest.raises(geo.InputError, match=r"2020/men\.tif"):
        read(f"{path}/children.tif")


@pytest.mark.parametrize("packing", ["zip", "gz"])
def test_a_packed_srtm_tile_is_unpacked_once(tmp_path, packing, monkeypatch):
    heights = np.random.default_rng(0).integers(0, 90, (1201, 1201)).astype(">i2")
    plain = tmp_path / "N22E090.hgt"
    plain.write_bytes(heights.tobytes())
    path = zipped(tmp_path / "N22E090.SRTMGL3.hgt.zip", plain)
    if packing == "gz":
        (path := tmp_path / "N22E090.hgt.gz").write_bytes(gzip.compress(heights.tobytes(), 1))
    made, make = [], copies.Copy._made
    monkeypatch.setattr(copies.Copy, "_made", lambda copy: made.append(copy) or make(copy))
    raster = geo.open_raster(path)
    assert raster.grid == geo.open_raster(plain).grid and not made
    for _ in range(2):
        assert_array_equal(read(raster), heights)
    assert len(made) == 1


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["first", "sum"]))
def test_overlaps_and_holes_follow_the_rule_in_any_window(seed, overlap):
    rng, tiles, canvas = np.random.default_rng(seed), [], np.full((24, 24), np.nan)
    for _ in range(rng.integers(2, 7)):
        (top, left), shape = rng.integers(0, 12, 2), rng.integers(1, 12, 2)
        values = np.ma.masked_equal(rng.integers(0, 4, shape), 0)
        window = Window(left, top, shape[1], shape[0])
        tiles.append(geo.Raster.from_array(values, GRID.subgrid(window)))
        old, new = canvas[window.toslices()], values.astype(float).filled(np.nan)
        old[:] = np.where(np.isnan(old), new, old + np.nan_to_num(new) * (overlap == "sum"))
    raster = geo.open_raster(tiles, overlap=overlap)
    left, top = np.rint(~CORNER * (raster.grid.bounds.left, raster.grid.bounds.top)).astype(int)
    for window in [*raster.grid.tiles(5), *raster.tiles(30), Window(0, 0, 12, 12)]:
        assert_array_equal(raster.read(window), canvas[top:, left:][window.toslices()])
    assert sum(window.width * window.height for window in raster.tiles(30)) == raster.read().size


def test_country_files_keep_their_own_nodata_and_scale(tmp_path):
    west = np.tri(6, 8, 2, bool)
    tiff(tmp_path / "a.tif", np.where(west, VALUES, -1).astype("f4"), nodata=-1)
    doubled = np.where(west, 0, 2 * VALUES).astype("u2")[:, 2:]
    tiff(tmp_path / "b.tif", doubled, at(0, 2), nodata=0, attributes={"scales": (0.5,)})
    assert_array_equal(read(tmp_path), VALUES)


def test_tiles_that_disagree_are_reported_and_the_remedies_work(tmp_path):
    tiff(tmp_path / "a.tif", np.where(VALUES % 8 == 5, 0, VALUES)[:, :5])
    tiff(tmp_path / "b.tif", VALUES[:, 4:], at(0, 4))
    with pytest.warns(geo.DataWarning, match=r"a\.tif and .*b\.tif hold different") as caught:
        assert not read(tmp_path)[:, 4].any()
    nodata, summed, first = re.findall(r"\|\w+=\w+", str(caught[0].message))
    assert_array_equal(read(f"{tmp_path}{nodata}"), VALUES)
    assert_array_equal(read(f"{tmp_path}{summed}"), VALUES)
    assert not read(f"{tmp_path}{first}")[:, 4].any()


def test_years_in_one_folder_are_not_taken_for_tiles(tmp_path):
    for year in (2000, 2020):
        quarters(tmp_path, f"pop_{year}", VALUES * year)
    with pytest.warns(geo.DataWarning, match=r"2 bands \(2000, 2020\)"):
        assert_array_equal(read(tmp_path), VALUES * 2000)
    assert_array_equal(read(tmp_path.glob("*.tif"), band=2020), VALUES * 2020)
    assert_array_equal(read(tmp_path / "pop_{year}_*.tif", band=2020), VALUES * 2020)
    assert len(sources.raster_files(tmp_path / "pop_{year}_0_*.tif")) == 4


def test_tiles_that_do_not_line_up_need_the_option_that_is_offered(tmp_path):
    first = tiff(tmp_path / "a.tif", VALUES[:3])
    moved = tiff(tmp_path / "b.tif", VALUES[3:], at(3, 0.3))
    wide = tiff(tmp_path / "c.tif", VALUES[3:, ::2], at(3, 0) * Affine.scale(2, 1))
    for other, expected in ((moved, VALUES[3:]), (wide, VALUES[3:, ::2].repeat(2, axis=1))):
        with pytest.raises(geo.InputError, match=r"line up|have cells of") as caught:
            read([first, other])
        found = read(f"{first};{other}{remedy(caught.value)}")
        assert_array_equal(found, np.vstack([VALUES[:3], expected]))
    for options, message in (
        ({"crs": 3857}, "EPSG:3857"),
        ({"attributes": {"units": ["ft"]}}, "ft"),
    ):
        with pytest.raises(geo.InputError, match=message):
            read([first, tiff(tmp_path / "d.tif", VALUES[3:], at(3, 0), **options)])


def test_tiles_meet_across_the_date_line(tmp_path):
    tiff(tmp_path / "east.tif", VALUES[:, :4], Affine(0.25, 0, 179, 0, -0.25, -16))
    tiff(tmp_path / "west.tif", VALUES[:, 4:], Affine(0.25, 0, -180, 0, -0.25, -16))
    assert_allclose(geo.open_raster(tmp_path).grid.bounds, (179, -17.5, 181, -16))
    assert_array_equal(read(tmp_path), VALUES)


def test_a_raster_says_how_to_open_it_again(tmp_path):
    path = tiff(tmp_path / "two bands.tif", [VALUES, -VALUES])
    raster = geo.open_raster(path, band=2, nodata=-1)
    assert_array_equal(read(raster.source), raster.read())
    assert np.isnan(raster.read()[0, 0]) and raster.source_files == (path,)


def test_nothing_to_read_is_explained(tmp_path):
    for source, message in [
        (tmp_path, "holds no raster"),
        (tmp_path / "*.tif", "No file matches"),
        ([], "list of tiles"),
    ]:
        with pytest.raises(geo.InputError, match=message):
            read(source)


def test_bands_are_joined_by_name(tmp_path):
    def write(name, place, **bands):
        corner = CORNER * Affine.translation(place * VALUES.shape[1], 0)
        named = {"descriptions": tuple(bands)}
        return tiff(tmp_path / f"{name}.tif", list(bands.values()), corner, attributes=named)

    west = write("west", 0, men=VALUES, women=2 * VALUES)
    east = write("east", 1, Women=4 * VALUES, Men=3 * VALUES)
    assert_array_equal(read([west, east], band="women"), np.hstack([2 * VALUES, 4 * VALUES]))
    with pytest.raises(geo.InputError, match=r"has the bands men, women, and .* has old, young"):
        read([west, write("ages", 1, old=VALUES, young=VALUES)], band=1)
    with pytest.warns(geo.DataWarning, match="different names: men, women"):
        read([write("a", 0, men=VALUES), write("b", 1, women=VALUES)])
    with warnings.catch_warnings(action="error", category=geo.DataWarning):
        read([write("ken", 0, ken=VALUES), write("tza", 1, tza=VALUES)])
