"""Every tool runs through QGIS on the sample, and gives what the command line gives.

With ``-k NAME``, only the chosen tools run, after those whose outputs they read.
"""

import contextlib
import io
import shutil
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio

import geo
from ecumene.cli.catalogue import catalogue
from ecumene.cli.declare import flag_of
from ecumene.cli.main import execute
from tests.publishers import publishers, write_island

pytestmark = [pytest.mark.release, pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")]
COMMANDS = {command["name"]: command for command in catalogue()["commands"] if command["toolbox"]}
# The values with which each tool is tried, in order, by its command's parameter names.
# Those in old spellings show that saved models and scripts still work.
# "c/", "l/" and "v/" are the sample's folders, and "o/" holds the outputs of the tools so far.
RECIPES = {
    name: {key.rstrip("_"): value for key, value in recipe.items()}
    for file in sorted(Path(__file__).with_name("recipes").glob("*.toml"))
    for name, recipe in tomllib.loads(file.read_text()).items()
}


def resolved(value, root, outputs):
    if isinstance(value, list):
        return [resolved(item, root, outputs) for item in value]
    folders = {"c/": "cities", "l/": "land_use", "v/": "panel_var", "o/": outputs}
    is_path = isinstance(value, str) and value[:2] in folders
    return str(root / folders[value[:2]] / value[2:]) if is_path else value


def arguments(name, root):
    words, given = [name], dict(RECIPES[name])
    for declared in COMMANDS[name]["parameters"]:
        for key in filter(given.__contains__, [declared["name"], *declared["old_names"]]):
            value, flag = resolved(given.pop(key), root, "cli"), declared["flag"] and flag_of(key)
            if isinstance(value, bool):
                words.append(flag if value else f"--no-{flag[2:]}")
            else:
                items = value if isinstance(value, list) else [value]
                words += [f"{flag}={item}" if flag else item for item in items]
    assert not given, f"{name} takes no {list(given)}"
    return words


@pytest.fixture(scope="module")
def root(sample, tmp_path_factory):
    root = shutil.copytree(sample, tmp_path_factory.mktemp("tools") / "données 2020")
    (root / "cities" / "countries.csv").write_text(
        "country,zones,population\nOru,extents.gpkg,population.tif\n"
    )
    plan = geo.read_vector(root / "land_use" / "plan.gpkg")
    geo.write_vector(plan.rename_axis("ward"), root / "land_use" / "wards.gpkg")
    (root / "gis").mkdir()
    write_island(root / "publishers")
    with publishers(root / "publishers", root / "cities" / "addresses.toml"):
        yield root


def with_forerunners(chosen):
    """The chosen tools, and those that write what they read, in the order of the recipes."""
    needed, wanted = [], set()
    for name in reversed(RECIPES):
        outputs = {RECIPES[name][key] for key in outputs_of(name)}
        if name in chosen or any(path.startswith(out) for path in wanted for out in outputs):
            needed.append(name)
            wanted |= {str(item) for value in RECIPES[name].values() for item in np.ravel(value)}
    return needed[::-1]


def outputs_of(name):
    declared = COMMANDS[name]["parameters"]
    outputs = [p for p in declared if p["role"].startswith("Out")]
    return {key for p in outputs for key in (p["name"], *p["old_names"])} & set(RECIPES[name])


@pytest.fixture(scope="module")
def outcomes(in_qgis, root, request):
    """What each tool did in QGIS, and its exit code and text on the command line meanwhile."""
    cases = [item.callspec.params for item in request.session.items if hasattr(item, "callspec")]
    names = with_forerunners({case.get("tool") for case in cases})

    def job(name):
        values = {
            "OUTPUT" if key == "out" else key.upper(): resolved(value, root, "gis")
            for key, value in RECIPES[name].items()
        }
        return {"tool": name.replace("-", "_"), "values": values, "load": name == "run"}

    def on_command_line(name):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = execute([str(word) for word in arguments(name, root)])
        return code, out.getvalue(), err.getvalue()

    with ThreadPoolExecutor(1) as pool:
        through_qgis = pool.submit(in_qgis, *map(job, names))
        direct = [on_command_line(name) for name in names]
    return dict(zip(names, zip(through_qgis.result()["jobs"], direct, strict=True), strict=True))


def assert_same(first: Path, second: Path):
    if second.is_dir():
        compared = [file for file in second.rglob("*") if file.suffix in (".csv", ".tif")]
        assert compared
        for file in compared:
            assert_same(first / file.relative_to(second), file)
    elif second.suffix == ".tif":
        with rasterio.open(first) as one, rasterio.open(second) as other:
            np.testing.assert_allclose(one.read(), other.read(), rtol=1e-6)
    elif second.suffix in (".csv", ".xlsx", ".gpkg"):
        if first.read_bytes() != second.read_bytes():
            pd.testing.assert_frame_equal(geo.read_table(first), geo.read_table(second), rtol=1e-6)
    elif second.suffix == ".docx":  # a zip, whose bytes hold the time
        one, other = (zipfile.ZipFile(file).read("word/document.xml") for file in (first, second))
        assert one == other
    elif second.suffix in (".fit", ".zip", ".weights"):  # later tools read these
        assert first.is_file()
    else:
        assert first.read_bytes() == second.read_bytes()


def test_no_tool_lacks_a_recipe():
    assert set(RECIPES) == set(COMMANDS)


@pytest.mark.parametrize("tool", RECIPES)
def test_a_tool_gives_the_command_line_s_numbers(tool, outcomes, root):
    outcome, (code, printed, complaint) = outcomes[tool]
    assert code == 0, complaint
    assert "error" not in outcome, outcome["error"]
    for key in outputs_of(tool):
        assert_same(*(Path(resolved(RECIPES[tool][key], root, side)) for side in ("gis", "cli")))
    message = outcome["results"]["MESSAGE"].replace(str(root / "gis"), str(root / "cli"))
    assert message.strip() == printed.strip()


@pytest.mark.parametrize("tool", ["run"])
def test_a_study_offers_its_report_and_loads_its_layers(tool, outcomes):
    outcome, _ = outcomes[tool]
    assert outcome["results"]["REPORT"].endswith("report.html")
    cities = outcome["loaded"][0]
    assert (cities["name"], cities["renderer"]) == ("cities: projection", "graduatedSymbol")


def test_the_set_up_tool_makes_an_environment_from_the_zip_s_wheel(in_qgis, sample, tmp_path):
    slope = {"ELEVATION": sample / "land_use" / "elevation.tif", "OUTPUT": tmp_path / "slope.tif"}
    jobs = [{"tool": "setup", "values": {}}, {"tool": "slope", "values": slope}]
    made, used = in_qgis(*jobs, set_up=False)["jobs"]
    assert "error" not in made, made["error"]
    assert "error" not in used, used["error"]
    python = Path(made["results"]["INTERPRETER"])
    assert python.parts[-4:] == ("ecumene", "python", "bin", "python")
    expected = geo.slope(slope["ELEVATION"]).read()
    np.testing.assert_allclose(geo.open_raster(slope["OUTPUT"]).read(), expected)
    shutil.rmtree(python.parents[1])
