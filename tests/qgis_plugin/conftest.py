import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import rasterio
from rasterio.windows import Window

from tools.build_plugin import build_plugin

QGIS_PYTHON = os.environ.get("QGIS_PYTHON", "/usr/bin/python3")
OFFLINE = "[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n"


def missing(reason):
    (pytest.fail if os.environ.get("ECUMENE_REQUIRE_QGIS") else pytest.skip)(reason)


def cut_into_tiles(path, folder):
    """Write a raster's upper and lower halves into a new folder."""
    folder.mkdir()
    with rasterio.open(path) as whole:
        half = whole.height // 2
        for top, height in [(0, half), (half, whole.height - half)]:
            window = Window(0, top, whole.width, height)
            place = {"height": height, "transform": whole.window_transform(window)}
            with rasterio.open(folder / f"from_{top}.tif", "w", **whole.profile | place) as tile:
                tile.write(whole.read(window=window))
    return sorted(folder.iterdir())


@pytest.fixture(scope="session")
def plugin_zip(tmp_path_factory):
    found = Path(QGIS_PYTHON).exists() and not subprocess.call(
        [QGIS_PYTHON, "-c", "import qgis.core"], stderr=subprocess.DEVNULL
    )
    if not found:
        missing(f"{QGIS_PYTHON} cannot import QGIS; install it, or set QGIS_PYTHON to its Python")
    return build_plugin(tmp_path_factory.mktemp("zip"))


@pytest.fixture(scope="session")
def in_qgis(plugin_zip, tmp_path_factory):
    """Install the zip into an empty profile and run jobs there, by default after the set-up.

    With `desktop`, they run in the QGIS application itself, on a virtual screen. `prepare` may
    change the profile first.
    """

    def run(*jobs, set_up=True, desktop=False, prepare=None):
        root = tmp_path_factory.mktemp("QGIS profil é")
        home = root / "profiles" / "default"
        zipfile.ZipFile(plugin_zip).extractall(home / "python" / "plugins")
        if prepare:
            prepare(home)
        first = [{"tool": "setup", "values": {"EXISTING": sys.prefix}}] * set_up
        (home / "jobs.json").write_text(json.dumps([*first, *jobs], default=str))
        script = Path(__file__).with_name("inside_qgis.py")
        command, platform = [QGIS_PYTHON, script], "offscreen"
        if desktop:
            if not (shutil.which("xvfb-run") and shutil.which("qgis")):
                missing("the dialogs need the programs qgis and xvfb-run")
            (home / "QGIS").mkdir()
            (home / "QGIS" / "QGIS3.ini").write_text(OFFLINE)
            screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1400x900x24"]
            options = ["--nologo", "--noversioncheck", "--profiles-path", root, "--code", script]
            command, platform = [*screen, "qgis", *options], "xcb"
        variables = {
            "QT_QPA_PLATFORM": platform,
            "HOME": str(home),
            # QGIS takes the first Python on the path, and waits in an error box if that is ours.
            "PATH": os.pathsep.join([str(Path(QGIS_PYTHON).parent), os.environ["PATH"]]),
            "no_proxy": "127.0.0.1",
        }
        ended = subprocess.run(
            command, env=os.environ | variables, cwd=home, capture_output=True, text=True
        )
        assert ended.returncode == 0, ended.stderr
        answers = json.loads((home / "answers.json").read_text())
        if set_up:
            assert "error" not in answers["jobs"].pop(0)
        return answers

    return run
