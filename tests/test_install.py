"""Ecumene installs and runs away from its checkout. These tests download its dependencies."""

import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

import geo
from ecumene.sample import SAMPLES
from ecumene.sample.jobs import JOBS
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


def jobs_reported(demo):
    return {report.parent.name for report in demo.glob("jobs/*/report.html")}


def lowest_versions():
    """Each dependency at exactly the lowest version that pyproject.toml allows."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in each for each in declared)
    return [each.partition(",")[0].replace(">=", "==") for each in declared]


@pytest.mark.parametrize(
    ("version", "pins"), [("3.11", lowest_versions()), ("3.13", [])], ids=["lowest", "newest"]
)
def test_the_wheel_runs_the_demo_and_the_git_url_the_jobs(version, pins, tmp_path):
    run(find_python(version), "-m", "venv", "env", cwd=tmp_path)
    pip, ecumene = (tmp_path / "env" / "bin" / name for name in ("pip", "ecumene"))
    run(pip, "install", build_wheel(tmp_path), *pins, cwd=tmp_path)
    run(pip.with_name("python"), ROOT / "tests/geo/tables/test_workbook_text.py", cwd=tmp_path)
    run(ecumene, "demo", cwd=tmp_path)
    assert jobs_reported(tmp_path / "demo") == set(JOBS)
    reports = (tmp_path / "demo" / "results").glob("*/report.html")
    assert {report.parent.name for report in reports} == set(SAMPLES)
    found = geo.read_table(tmp_path / "demo" / "results" / "cities" / "coefficients.csv")
    true = found.dropna(subset="reference")
    assert true["reference"].between(true["lower"], true["upper"]).sum() == 11

    run(pip, "uninstall", "--yes", "ecumene", cwd=tmp_path)
    run(pip, "install", f"git+{ROOT.as_uri()}", *pins, cwd=tmp_path)
    run(ecumene, "demo", "--kinds", "jobs", "--kinds", "us_incomes", "--out", "real", cwd=tmp_path)
    assert jobs_reported(tmp_path / "real") == set(JOBS)
    forecast = geo.read_table(tmp_path / "real" / "results" / "us_incomes" / "forecast.csv")
    assert forecast["state"].nunique() == 48
    shutil.rmtree(tmp_path / "env")
