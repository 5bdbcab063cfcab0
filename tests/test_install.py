"""Ecumene installs and runs away from its checkout. These tests download its dependencies."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tools.build_plugin import build_wheel

pytestmark = pytest.mark.release


def find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for found in [
        *pyenv.glob(f"versions/{version}.*/bin/python"),
        shutil.which(f"python{version}"),
    ]:
        if (
            found
            and not subprocess.run(
                [found, "-c", "import ensurepip"], capture_output=True
            ).returncode
        ):
            return found
    pytest.skip(f"Python {version} is not installed")


def run(*command, cwd):
    ended = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr[-3000:]
    return ended


@pytest.mark.parametrize("version", ["3.11", "3.13"])
def test_the_wheel_and_the_git_url_each_run_the_demo(version, tmp_path):
    run(find_python(version), "-m", "venv", "env", cwd=tmp_path)
    programs = tmp_path / "env" / "bin"
    sources = {"wheel": build_wheel(tmp_path), "git": f"git+{ROOT.as_uri()}"}
    for name, source in sources.items():
        run(programs / "pip", "uninstall", "--yes", "ecumene", cwd=tmp_path)
        run(programs / "pip", "install", source, cwd=tmp_path)
        (tmp_path / name).mkdir()
        ended = run(programs / "ecumene", "demo", cwd=tmp_path / name)
        assert "11 of the 11 reference values" in ended.stdout
        reports = (tmp_path / name / "demo" / "results").glob("*/report.html")
        assert {report.parent.name for report in reports} == {"cities", "land_use", "panel_var"}
    shutil.rmtree(tmp_path / "env")
