"""Downloads, and the habits of ordinary servers."""

import gzip
import shutil
import zipfile
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
from affine import Affine
from numpy.testing import assert_array_equal
from rasterio.windows import Window

import geo
from geo.core import downloading
from geo.rasters import remote
from tests.geo.rasters.files import CORNER, tiff
from tests.server import serving

VALUES = np.random.default_rng(0).random((256, 256), "float32")
BYTES = np.random.default_rng(0).bytes(400_000)
TOWNS = pd.DataFrame({"town": ["a", "b"], "lon": [1.5, 2.5], "lat": 3.5})


@pytest.fixture
def server(tmp_path, monkeypatch):
    with serving(tmp_path / "served", monkeypatch) as server:
        server.waits = []
        for module in (downloading, remote):
            monkeypatch.setattr(module, "time", SimpleNamespace(sleep=server.waits.append))
        tiff(server.folder / "a.tif", VALUES)
        (server.folder / "a.bin").write_bytes(BYTES)
        yield server


def read(address):
    with geo.open_raster(address) as raster:
        return raster.read()


def cut_short(_, status, headers, body):
    return status, headers, body[:70_000]


def test_sizes(server):
    for server.ranges in (True, False):
        assert downloading.size_at(f"{server.root}/a.bin") == len(BYTES)
    with pytest.raises(downloading.NotFound):
        downloading.size_at(f"{server.root}/b.bin")
    server.habit = lambda _, status, headers, body: (status, {}, body)
    assert downloading.size_at(f"{server.root}/a.bin") is None


@pytest.mark.parametrize("meanwhile", ["nothing", "the file changes", "ranges end"])
def test_a_download_goes_on_only_if_the_file_is_the_same(server, tmp_path, meanwhile):
    plain, server.habit, target = server.habit, cut_short, tmp_path / "out" / "a.bin"
    target.parent.mkdir()
    with pytest.raises(geo.InputError, match="cut short"):
        downloading.download(f"{server.root}/a.bin", target)
    assert not target.exists()
    server.habit, server.sent, server.ranges = plain, 0, meanwhile != "ranges end"
    content = BYTES[::-1] if meanwhile == "the file changes" else BYTES
    (server.folder / "a.bin").write_bytes(content)
    downloading.download(f"{server.root}/a.bin", target)
    assert target.read_bytes() == content and list(target.parent.iterdir()) == [target]
    assert (server.sent < 0.6 * len(BYTES)) == (meanwhile == "nothing")


def test_retry_after_is_heeded_within_a_bound(server, tmp_path):
    plain, soon = server.habit, format_datetime(datetime.now(UTC) + timedelta(seconds=30), True)
    pauses = ["7", soon]
    server.habit = lambda *got: (
        (429, {"Retry-After": pauses.pop(0)}, b"") if pauses else plain(*got)
    )
    downloading.download(f"{server.root}/a.bin", tmp_path / "a.bin")
    assert server.waits[1:] == [7, pytest.approx(25, abs=5)]
    pauses.append("3600")
    with pytest.raises(geo.InputError, match="wait of 3,600 seconds"):
        read(f"{server.root}/a.tif")
    assert max(server.waits) <= downloading.LONGEST_WAIT_SECONDS


def test_retry_after_is_heeded_while_reading_by_window(server):
    plain, raster = server.habit, geo.open_raster(f"{server.root}/a.tif")
    server.habit = lambda *got: plain(*got) if 9 in server.waits else (429, {"Retry-After": 9}, b"")
    assert_array_equal(raster.read(), VALUES)


def login(request, *answer):
    if request.name == "login":
        return 302, {"Location": "/a.tif", "Set-Cookie": "visit=1", "Content-Length": 0}, b""
    return answer if "Cookie" in request.headers else (302, {"Location": "/login"}, b"")


def no_length(_, status, headers, body):
    return status, {k: v for k, v in headers.items() if k != "Content-Length"}, body


def empty_head(request, *answer):
    return (200, {"Content-Length": 0}, b"") if request.command == "HEAD" else answer


def gzipped(request, *_):
    body = gzip.compress((request.server.folder / request.name).read_bytes())
    return 200, {"Content-Encoding": "gzip", "Content-Length": len(body)}, body


def ranges_refused(request, *answer):
    return (400, {"Content-Length": 0}, b"") if "Range" in request.headers else answer


@pytest.mark.parametrize("habit", [login, no_length, empty_head, gzipped, ranges_refused])
def test_a_geotiff_is_read_whatever_the_server_s_habit(server, habit):
    server.habit = habit
    assert_array_equal(read(f"{server.root}/a.tif"), VALUES)


def test_a_name_with_a_space_and_an_accent_is_read_by_window(server):
    (server.folder / "a.tif").rename(server.folder / "São Tomé.tif")
    with geo.open_raster(f"{server.root}/São Tomé.tif") as raster:
        assert_array_equal(raster.read(Window(0, 0, 4, 4)), VALUES[:4, :4])
    assert all("Range" in ask.headers for ask in server.asked if ask.command == "GET")


@pytest.mark.parametrize("twice", [False, True])
def test_a_gz_file_may_be_said_to_be_gzip_encoded(server, twice):
    (server.folder / "a.tif.gz").write_bytes(gzip.compress((server.folder / "a.tif").read_bytes()))
    labelled = lambda _, status, headers, body: (  # noqa: E731
        (status, headers | {"Content-Encoding": "gzip"}, body)
    )
    server.habit = gzipped if twice else labelled
    assert_array_equal(read(f"{server.root}/a.tif.gz"), VALUES)


def test_an_address_may_go_on_after_the_file_s_name(server, tmp_path):
    geo.write_table(TOWNS, tmp_path / "towns.xlsx")
    geo.write_vector(geo.read_points(TOWNS), tmp_path / "layer" / "towns.shp")
    shutil.make_archive(tmp_path / "towns", "zip", tmp_path / "layer")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(server.folder / "a.tif", "grids/a.tif")
    for file in [*tmp_path.glob("*.*"), *tmp_path.glob("layer/*")]:
        (server.folder / "files" / file.name).mkdir(parents=True)
        shutil.copy(file, server.folder / "files" / file.name / "content")
    at = f"{server.root}/files/{{}}/content".format
    pd.testing.assert_frame_equal(geo.read_table(at("towns.xlsx")), TOWNS)
    for name in ("towns.zip", "towns.shp"):
        assert geo.read_vector(at(name))["town"].tolist() == ["a", "b"]
    assert_array_equal(read(at("a.zip")), VALUES)
    shutil.copy(tmp_path / "a.zip", server.folder)
    assert_array_equal(read(f"{server.root}/a.zip/grids"), VALUES)  # a folder in the archive


def test_sidecars_in_capitals_and_pages_in_place_of_absent_ones(server):
    geo.write_vector(geo.read_points(TOWNS), server.folder / "t.shp")
    (server.folder / "t.cpg").unlink()
    (server.folder / "t.dbf").rename(server.folder / "t.DBF")
    rasterio.shutil.copy(server.folder / "a.tif", server.folder / "r.grd", driver="RRASTER")
    page = b'<?xml version="1.0"?>\n<!-- error -->\n<!DOCTYPE html><html>Sorry</html>'
    server.habit = lambda _, *answer: (200, {}, page) if answer[0] == 404 else answer
    assert geo.read_vector(f"{server.root}/t.shp")["town"].tolist() == ["a", "b"]
    assert_array_equal(read(f"{server.root}/r.grd"), VALUES)


def write_vrt(path, *tiles):
    sources = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="{int(tile[0] != "/")}">{tile}'
        '</SourceFilename><SourceBand>1</SourceBand><SrcRect xOff="0" yOff="0" xSize="256" '
        f'ySize="256"/><DstRect xOff="{256 * k}" yOff="0" xSize="256" ySize="256"/></SimpleSource>'
        for k, tile in enumerate(tiles)
    )
    path.write_text(
        f'<VRTDataset rasterXSize="{256 * len(tiles)}" rasterYSize="256"><SRS>EPSG:4326</SRS>'
        f"<GeoTransform>{str(CORNER.to_gdal())[1:-1]}</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1">{sources}</VRTRasterBand></VRTDataset>'
    )


@pytest.mark.parametrize("ranges", [True, False])
def test_a_vrt_finds_its_tiles_with_its_key(server, ranges):
    (server.folder / "far east").mkdir()
    tiff(server.folder / "far east" / "b.tif", 2 * VALUES, CORNER * Affine.translation(256, 0))
    write_vrt(server.folder / "all.vrt", "a.tif", "far east/b.tif")
    server.ranges = ranges
    server.habit = lambda ask, *answer: answer if ask.path.endswith("?key=1") else (403, {}, b"")
    with geo.open_raster(f"{server.root}/all.vrt?key=1") as raster:
        assert_array_equal(raster.read(Window(0, 0, 9, 9)), VALUES[:9, :9])
        assert any("b.tif" in ask.path for ask in server.asked) != ranges
        assert_array_equal(raster.read(), np.hstack([VALUES, 2 * VALUES]))
    (server.folder / "far east" / "b.tif").unlink()
    with pytest.raises(geo.InputError):
        read(f"{server.root}/all.vrt?key=1")


def test_a_vrt_at_an_address_may_name_neither_this_disk_nor_itself(server):
    for tile, cause in ((str(server.folder / "a.tif"), "not on its server"), ("v.vrt", "itself")):
        write_vrt(server.folder / "v.vrt", tile)
        with pytest.raises(geo.InputError, match=cause):
            read(f"{server.root}/v.vrt")
