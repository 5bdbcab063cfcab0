"""Each job imports only the heavy libraries that it needs, and keeps the secrets of addresses."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

from ecumene.sample.jobs import JOBS
from tests.conftest import ROOT
from tests.server import serving

HEAVY = {
    *("arviz", "bokeh", "dask", "formulaic", "libpysal", "matplotlib", "pydantic", "rasterstats"),
    *("requests", "sklearn", "spreg", "statsmodels", "xarray", "numba.np.linalg", "scipy.linalg"),
    *("scipy.ndimage", "scipy.optimize", "scipy.sparse", "scipy.spatial", "scipy.stats"),
}
SCIPY = {name for name in HEAVY if name.startswith("scipy.")}
NEEDED = {
    "exposure": set(),
    "cities": {"formulaic", "scipy.spatial", "scipy.sparse", "scipy.linalg"},
    "land_use": {"sklearn", *SCIPY, "numba.np.linalg"},
}
RUN = """
import json, shlex, sys
from ecumene.cli.main import execute
assert execute(shlex.split(sys.argv[1])) == 0
print(json.dumps(list(sys.modules)))
"""


def needless_imports(line, needed):
    """The heavy modules that a new process imports for a command line, besides those `needed`.

    Compiling imports some, so a run that had to compile is repeated.
    """
    for attempt in ("first", "second"):
        command = [sys.executable, "-c", RUN, line.replace("ATTEMPT", attempt)]
        ended = subprocess.run(command, cwd=ROOT, capture_output=True)
        assert ended.returncode == 0, ended.stderr.decode()
        found = HEAVY.intersection(json.loads(ended.stdout.splitlines()[-1])) - needed
        if "numba.np.linalg" not in found:
            break
    return found


def test_zonal_statistics(tmp_path):
    inputs = "sample_rasters/cities/states.gpkg sample_rasters/cities/population.tif"
    assert not needless_imports(f"zonal {inputs} --out '{tmp_path}/ATTEMPT.csv'", {"pydantic"})


@pytest.mark.parametrize("name", JOBS)
def test_the_jobs(name, sample, tmp_path):
    job = JOBS[name]
    if "maps" in job.options:  # with two maps there is no backtest to wait for
        job = replace(job, options=job.options | {"maps": job.options["maps"][1:]})
    line = job.line(sample, tmp_path / "ATTEMPT").removeprefix("ecumene ")
    assert not needless_imports(line, {"pydantic", *NEEDED[name]})


def test_no_result_or_message_of_a_job_holds_a_password_or_key(sample, tmp_path, monkeypatch, cli):
    with serving(sample / "cities", monkeypatch) as server:
        at = (server.root.replace("//", "//me:hunter2@") + "/{}?token=hunter2").format
        inputs = at("states.gpkg"), at("population.tif"), "--aridity", at("aridity.tif")
        done = cli("job-exposure", *inputs, "--out", tmp_path / "out")
        failed = cli("job-exposure", *inputs, "--id", "absent", "--out", tmp_path / "failed")
    assert (done.code, failed.code) == (0, 2)
    assert "hunter2" not in done.out + done.err + failed.err
    holding = [
        file.name for file in (tmp_path / "out").iterdir() if b"hunter2" in file.read_bytes()
    ]
    assert holding == ["study.toml"] and "study.toml holds the password or key" in done.err
