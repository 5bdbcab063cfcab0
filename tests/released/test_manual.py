"""The examples in each release's manual still run, on that release's sample."""

import subprocess

import pytest

from benchmarks.harness import RELEASE, RELEASE_0_2, released
from tests.conftest import ROOT
from tests.test_docs import run_examples

pytestmark = [pytest.mark.release, pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")]
RELEASES = (RELEASE, RELEASE_0_2)
FOUND = subprocess.run(
    ["git", "grep", "-lE", "^```(python|sh)$", *RELEASES, "--", "*.md"],
    cwd=ROOT,
    capture_output=True,
    text=True,
)
PAGES = [tuple(line.split(":", 1)) for line in FOUND.stdout.splitlines()]


def test_the_releases_are_in_this_clone():
    assert {release for release, _ in PAGES} == set(RELEASES), FOUND.stderr


@pytest.mark.parametrize(("release", "page"), PAGES)
def test_a_released_example_still_runs(release, page, tmp_path):
    source = released(release)
    run_examples(source / page, source / "sample_rasters", tmp_path)
