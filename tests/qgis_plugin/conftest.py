import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tools.build_plugin import build_plugin

QGIS_PYTHON = os.environ.get("QGIS_PYTHON", "/usr/bin/python3")


@pytest.fixture(scope="session")
def plugin_zip(tmp_path_factory):
    found = Path(QGIS_PYTHON).exists() and not subprocess.call(
        [QGIS_PYTHON, "-c", "import qgis.core"], stderr=subprocess.DEVNULL
    )
    if not found:
        reason = f"{QGIS_PYTHON} cannot import QGIS; install it, or set QGIS_PYTHON to its Python"
        (pytest.fail if os.environ.get("ECUMENE_REQUIRE_QGIS") else pytest.skip)(reason)
    return build_plugin(tmp_path_factory.mktemp("zip"))


@pytest.fixture(scope="session")
def in_qgis(plugin_zip, tmp_path_factory):
    """Install the zip into an empty profile and run jobs there, by default after the set-up."""

    def run(*jobs, set_up=True):
        home = tmp_path_factory.mktemp("QGIS profil é")
        zipfile.ZipFile(plugin_zip).extractall(home / "python" / "plugins")
        first = [{"tool": "setup", "values": {"EXISTING": sys.prefix}}] * set_up
        (home / "jobs.json").write_text(json.dumps([*first, *jobs], default=str))
        script = Path(__file__).with_name("inside_qgis.py")
        ended = subprocess.run(
            [QGIS_PYTHON, script, home, home / "jobs.json", home / "answers.json"],
            env={**os.environ, "QT_QPA_PLATFORM": "offscreen", "HOME": str(home)},
            cwd=home,
            capture_output=True,
            text=True,
        )
        assert ended.returncode == 0, ended.stderr
        answers = json.loads((home / "answers.json").read_text())
        if set_up:
            assert "error" not in answers["jobs"].pop(0)
        return answers

    return run
