import json
import os
import shutil
import signal
import subprocess
import sys

import pytest

import ecumene
import geo
from ecumene.studies.checking import load_study
from ecumene.studies.cities.spec import Exposure

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")
STUDY = """title = "Région côtière"
[cities]
file = "tables/new towns.csv"  # it's "here"
id = "city_id"
[weights]
kind = "none"
[model]
formula = "growth ~ size_class"
[forecast]
paths = 20
"""


@pytest.fixture
def write(tmp_path, sample):
    (tmp_path / "tables").mkdir()
    shutil.copy(sample / "cities" / "census.csv", tmp_path / "tables" / "new towns.csv")

    def write(text=STUDY, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return tmp_path / "study.toml"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "path", [r'"tables\new towns.csv"', r'"tables\\new towns.csv"', r"'tables\new towns.csv'"]
)
def test_a_file_saved_on_windows_means_the_same(write, encoding, path):
    text = STUDY.replace('"tables/new towns.csv"', path).replace("\n", "\r\n")
    assert load_study(write(text, encoding)).spec == load_study(write()).spec


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("paths", "pahts", "forecast.pahts: this key is not known here. Did you mean 'paths'?"),
        ("[model]", "[modle]", "Did you mean 'model'?"),
        ("paths = 20", "seed = 1", "It belongs at the top"),
        ('id = "city_id"', 'id = "city_id"\nplace_level = 3', "no level '3'"),
        ('"none"', '"nome"', "weights.kind: 'nome' is not valid"),
        ('"none"', "“none”", "curly quotes"),
        ("paths = 20", "level = 0,9", "decimal point"),
        ("paths = 20", "to = 2010", "not after the latest count"),
        ("size_class", "__import__('os').getcwd()", "not allowed"),
        ("[forecast]", "draws = 500\n[forecast]", "draws does not apply to the method ml"),
        ("[forecast]", 'method = "bayes"\ndraws = 5\n[forecast]', "20 or more"),
        ("[forecast]", 'cov = "conley"\n[forecast]', "needs cutoff_km"),
        ("[forecast]", "[panel]\nwidth = 0\n[forecast]", "panel.width: A period's width must"),
        ("title", "format = 9\ntitle", "Upgrade Ecumene"),
        ("title", 'kind = "city"\ntitle', "Did you mean 'cities'?"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(write, cli, old, new, message):
    study = write(STUDY.replace(old, new))
    ran = cli("run", study)
    assert ran.code == 2
    assert message in ran.err
    assert "Traceback" not in ran.err
    assert not (study.parent / "results").exists()


def test_check_lists_every_problem_at_once(write, cli):
    text = STUDY.replace("paths = 20", "pahts = 20\nlevel = 90").replace("size_class", "size_clas")
    ran = cli("check", write(text + '[exposure]\nextents = "nowhere.gpkg"\n'))
    assert ran.code == 2
    assert "has 4 problems" in ran.err
    for part in ("'paths'?", "forecast.level", "'size_class'?", "nowhere.gpkg does not exist"):
        assert part in ran.err
    assert cli("check", write()).code == 0


@pytest.mark.parametrize("kind", ["cities", "land_use", "panel_var"])
def test_init_writes_a_study_that_passes_its_check(sample, tmp_path, cli, kind):
    study = tmp_path / "mine.toml"
    assert cli("init", sample / kind, "--kind", kind, "--out", study).code == 0
    assert ecumene.check_study(study) == []
    assert "exists already" in cli("init", sample / kind, "--out", study).err
    if kind == "cities":
        mine, shipped = load_study(study).spec, load_study(sample / "cities.toml").spec
        assert mine.inputs() | {"rates.files[1]": ""} == shipped.inputs() | {"rates.files[1]": ""}
        assert mine.model.formula == shipped.model.formula


def test_a_new_run_removes_only_its_own_stale_outputs(write):
    folder = ecumene.run_study(write()).folder
    (folder / "notes.txt").write_text("mine")
    assert (folder / "backtest.csv").exists()
    ecumene.run_study(write(STUDY + "[backtest]\nrun = false\n"))
    assert not (folder / "backtest.csv").exists()
    assert (folder / "notes.txt").read_text() == "mine"


def test_outputs_never_replace_inputs(write, cli):
    study = write(STUDY.replace("tables/new towns.csv", "forecast.csv"))
    counts = shutil.copy(study.parent / "tables" / "new towns.csv", study.parent / "forecast.csv")
    before = counts.read_bytes()
    assert "own inputs" in cli("run", study, "--out", study.parent).err
    assert counts.read_bytes() == before


def _contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGKILL", "full disk"])
def test_an_ended_run_leaves_earlier_outputs_whole(write, ending):
    folder = ecumene.run_study(write()).folder
    before = _contents(folder)
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (20000, 20000));"
    # A child of a background job would inherit an ignored SIGINT.
    heed = "import signal as s; s.signal(s.SIGINT, s.default_int_handler);"
    program = (
        limit if ending == "full disk" else heed
    ) + "from ecumene.cli.main import main; main()"
    command = [
        sys.executable,
        "-B",
        "-c",
        program,
        "--messages=json",
        "run",
        write("seed = 1\n" + STUDY),
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        for message in map(json.loads, child.stdout):
            if message["text"] == "Writing the report" and ending != "full disk":
                child.send_signal(getattr(signal, ending))
        assert b"Traceback" not in child.stderr.read()
    assert child.returncode == {"SIGKILL": -9, "full disk": 1}.get(ending, 130)
    assert _contents(folder) | {".ecumene-running": b""} == before | {".ecumene-running": b""}
    if ending != "SIGKILL":
        assert "Earlier outputs are unchanged" in message["text"]
        assert len(list(folder.iterdir())) == len(before)


@pytest.mark.parametrize("encoding", ["cp1251", "gbk"])
def test_another_script_s_code_page_is_not_read_as_western(write, encoding):
    (problem,) = ecumene.check_study(write(STUDY.replace("Région côtière", "Города"), encoding))
    assert "Save it as UTF-8" in problem


def test_the_default_model_is_fitted_if_the_counts_hold_its_terms(write):
    study = write(STUDY.replace('[model]\nformula = "growth ~ size_class"\n', ""))
    assert not load_study(study).spec.has_model
    path = study.parent / "tables" / "new towns.csv"
    counts = geo.read_table(path)
    geo.write_table(counts.assign(tfr=counts["city_id"] % 5, q5=counts["city_id"] % 70), path)
    assert load_study(study).spec.has_model


@pytest.mark.parametrize("key", ["class_grids", "classes"])
def test_class_grids_have_their_name_in_python_and_the_old_one(key):
    assert list(Exposure(**{key: {"soil": "soil.tif"}}).class_grids) == ["soil"]


def test_an_empty_section_is_called_empty(tmp_path):
    (tmp_path / "s.toml").write_text('kind = "land_use"\n[maps]\n')
    assert ecumene.check_study(tmp_path / "s.toml") == ["maps: this is empty. Fill it in."]
