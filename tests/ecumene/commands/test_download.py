"""`download`, against a loopback copy of the publishers' layouts. No test names another host."""

import tomllib

import pandas as pd
import pytest
import rasterio
from shapely import Point, box

import geo
from ecumene.download.products import country_code, elevation_tiles, population_tiles
from geo.core import downloading
from tests.publishers import COUNTRY, GROWTH_TO_2050, publishers, write_island


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(downloading.time, "sleep", lambda seconds: None)
    people = write_island(tmp_path / "site")
    with publishers(tmp_path / "site", tmp_path / "addresses.toml") as running:
        running.people = people
        yield running


@pytest.fixture
def download(server, cli, tmp_path):
    common = ["--out", tmp_path / "island", "--addresses", tmp_path / "addresses.toml"]
    return lambda *options: cli("download", COUNTRY, *common, *options)


def test_an_interrupted_download_goes_on_and_its_study_runs(server, download, cli, tmp_path):
    folder, server.cut = tmp_path / "island", "N50"
    stopped = download()
    assert stopped.code == 2 and not (folder / "study.toml").exists()
    assert "registry.opendata.aws" in stopped.err and "N50_00_E012_00_DEM.tif" in stopped.err

    server.cut, server.asked = None, []
    assert download().code == 0
    fetched = [(name, part) for name, part in server.asked if part != "bytes=0-0"]
    assert [name for name, _ in fetched if name.endswith((".zip", ".gz", "49_00"))] == []
    assert "Open Database License 1.0, from Synthetic Survey" in (folder / "SOURCES.md").read_text()

    ran = cli("run", folder / "study.toml")
    assert ran.code == 0, ran.err
    now = pd.read_csv(folder / "results" / "exposure.csv").query("date == 2020")
    assert now["population"].sum() == pytest.approx(server.people, rel=1e-6)
    assert now["population_lecz"].sum() / server.people == pytest.approx(0.25, abs=0.025)
    future = pd.read_csv(folder / "results" / "exposure_future.csv").query("year == 2050")
    assert future["population"].sum() == pytest.approx(GROWTH_TO_2050 * server.people, rel=1e-3)
    assert "Copernicus WorldDEM-90" in (folder / "results" / "report.html").read_text("utf-8")


def test_a_dry_run_gives_the_true_size_and_fetches_no_tile(download, tmp_path):
    said = download("--dry-run").err
    files = [f for f in (tmp_path / "site").rglob("*") if f.suffix in (".zip", ".tif", ".gz")]
    assert f"{len(files)} files, {sum(f.stat().st_size for f in files) / 1e6:.1f} MB" in said
    assert not list((tmp_path / "island").rglob("*.zip"))


def test_a_missing_tile_is_never_skipped_and_may_be_saved_by_hand(download, tmp_path):
    (tile,) = (tmp_path / "site").rglob("*E2010*C20.zip")
    kept = tile.rename(tmp_path / tile.name)
    refused, target = download(), tmp_path / "island" / "population" / tile.name
    assert refused.code == 2 and str(target) in " ".join(refused.err.split())
    target.parent.mkdir(exist_ok=True)
    kept.rename(target)
    assert download().code == 0


def test_an_edited_study_is_kept(download, tmp_path):
    download()
    (tmp_path / "island" / "study.toml").write_text("# mine")
    assert "study-2.toml" in download("--to", 2040).out
    assert (tmp_path / "island" / "study.toml").read_text() == "# mine"
    second = tomllib.loads((tmp_path / "island" / "study-2.toml").read_text("utf-8"))
    assert second["projection"]["to"] == 2040


@pytest.mark.parametrize(
    ("options", "cause"),
    [(["--years", 2021], "every fifth year"), (["--to", 2010], "after 2020")],
)
def test_bad_options_are_refused_before_any_request(server, download, options, cause):
    assert cause in download(*options).err and server.asked == []


def test_countries_by_code_or_name():
    assert {country_code(name) for name in ("ken", "KE", "Kenya")} == {"KEN"}
    with pytest.raises(geo.InputError, match="ISO code"):
        country_code("Korea")


def test_tiles_across_the_equator_and_the_prime_meridian():
    names = {square.name for square in elevation_tiles(box(-0.5, -0.5, 0.5, 0.5))}
    assert names == {"S01_00_W001_00", "S01_00_E000_00", "N00_00_W001_00", "N00_00_E000_00"}


def test_tiles_are_numbered_as_ghsl_s_own(shared_data):
    for path in (shared_data / "grids" / "smod_official").glob("*.tif"):
        with rasterio.open(path) as tile:
            centre = Point(tile.lnglat()).buffer(1)
        assert [*population_tiles(centre)] == [path.stem.split("_0_")[-1]]
