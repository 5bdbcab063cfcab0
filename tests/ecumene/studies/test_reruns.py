"""A rerun repeats what has changed, gives nothing stale, and replaces only its own files."""

import json
import shutil
import warnings

import pytest

import ecumene
import geo
from ecumene.cli.messages import TextMessages
from ecumene.ownership import checksum
from ecumene.studies import checking
from ecumene.studies.kind import StudyKind
from ecumene.studies.record import write_record
from ecumene.studies.spec import InputPath, Study
from geo.core import progress
from geo.core.atomic import staged_folder


class Sums(Study):
    numbers: InputPath
    factor: int = 1
    squares: bool = True


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A small kind of study: it adds numbers up, and then scales the sum."""
    ran = []

    def number(word):
        return int(word) if word.isdecimal() else geo.read_table(tmp_path / word)["n"].sum()

    def run(spec, run):
        def add():
            ran.append("add")
            warnings.warn("The numbers are small.", geo.DataWarning, stacklevel=1)
            files = [file for file in spec.numbers.files() if file.suffix != ".prj"]
            total = sum(number(word) for file in files for word in file.read_text().split())
            run.say_read(f"{len(files)} <files> of numbers")
            (run.folder / "sum.txt").write_text(str(total))

        def scale():
            ran.append("scale")
            total = int((run.folder / "sum.txt").read_text()) * spec.factor
            (run.folder / "scaled.txt").write_text(str(total))
            if spec.squares:
                (run.folder / "square.txt").write_text(str(total**2))

        run.step("Adding", add, ignores=["factor", "squares"])
        run.step("Scaling", scale, ignores=["numbers"])
        run.report.finding(f"It is {(run.folder / 'scaled.txt').read_text()}.")

    kind = StudyKind(Sums, run, lambda *_: None, lambda _: "")
    monkeypatch.setattr(checking, "study_kind", lambda _: kind)
    (tmp_path / "numbers.asc").write_text("1 2")

    def go(keys="", *, numbers="numbers.asc", name="sums.toml", **options):
        ran.clear()
        (tmp_path / name).write_text(f'numbers = "{numbers}"\n{keys}')
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = ecumene.run_study(tmp_path / name, **{"out": tmp_path / "out"} | options)
        go.warned = [str(each.message) for each in caught]
        return result.findings[0], list(ran)

    return go


def test_a_new_title_repeats_nothing_and_keeps_the_warnings(study, tmp_path):
    assert study() == ("It is 3.", ["add", "scale"])
    assert study('title = "New <title>"\nnotes = ["A note"]') == ("It is 3.", [])
    assert study.warned == ["The numbers are small."]
    page = (tmp_path / "out" / "report.html").read_text()
    for part in ("<h1>New &lt;title&gt;", "A note", "It is 3.", "The numbers are small."):
        assert part in page
    assert study(fresh=True) == ("It is 3.", ["add", "scale"])


def test_a_changed_key_repeats_only_the_steps_that_use_it(study):
    study()
    assert study("factor = 2") == ("It is 6.", ["scale"])
    assert study.warned == ["The numbers are small."]
    assert study("factor = 2\nseed = 1") == ("It is 6.", ["add", "scale"])


def test_a_changed_input_is_noticed_whatever_its_size_and_date(study, tmp_path):
    study()
    shutil.copy2(tmp_path / "numbers.asc", tmp_path / "stamp")
    (tmp_path / "numbers.asc").write_text("1 5")
    shutil.copystat(tmp_path / "stamp", tmp_path / "numbers.asc")
    assert study() == ("It is 6.", ["add", "scale"])
    (tmp_path / "numbers.prj").write_text("a sidecar")
    assert study() == ("It is 6.", ["add"])


@pytest.mark.parametrize("numbers", ["tiles", "tiles/*.asc"])
def test_a_new_tile_is_noticed(study, tmp_path, numbers):
    (tmp_path / "tiles").mkdir()
    (tmp_path / "tiles" / "a.asc").write_text("1")
    study(numbers=numbers)
    assert study(numbers=numbers) == ("It is 1.", [])
    (tmp_path / "tiles" / "b.asc").write_text("4")
    assert study(numbers=numbers)[0] == "It is 5."


def test_an_input_that_names_other_files_is_always_read_again(study, tmp_path):
    (tmp_path / "numbers.vrt").write_text("7")
    study(numbers="numbers.vrt")
    assert study(numbers="numbers.vrt") == ("It is 7.", ["add"])


def test_other_software_repeats_everything(study, monkeypatch):
    study()
    monkeypatch.setattr("ecumene.studies.record._source_code", lambda: ["another"])
    assert study()[1] == ["add", "scale"]


def test_a_lost_output_is_made_again_and_an_edited_one_is_kept(study, tmp_path):
    study()
    (tmp_path / "out" / "square.txt").unlink()
    assert study()[1] == ["scale"]
    (tmp_path / "out" / "sum.txt").write_text("99")
    assert study() == ("It is 3.", ["add"])
    assert (tmp_path / "out" / "sum.txt").read_text() == "3"
    assert "kept as sum-edited-1.txt" in study.warned[-1]
    study("factor = 2")
    assert (tmp_path / "out" / "sum-edited-1.txt").read_text() == "99"


@pytest.mark.parametrize("name", ["sum.txt", "report.html", "run.json"])
def test_the_user_s_own_file_is_never_replaced(study, tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("{}")
    with pytest.raises(geo.InputError, match=f"holds {name}.*did not write"):
        study()
    assert [(file.name, file.read_text()) for file in (tmp_path / "out").iterdir()] == [
        (name, "{}")
    ]


def test_a_folder_of_format_1_is_ours_but_nothing_outside_it(study, tmp_path):
    (tmp_path / "out").mkdir()
    outputs = ["sum.txt", "old.csv", "report.html", "../mine.txt"]
    for name in outputs:
        (tmp_path / "out" / name).write_text("old")
    record = {"study": "sums.toml", "versions": {"ecumene": "0.1.0"}, "outputs": outputs}
    (tmp_path / "out" / "run.json").write_text(json.dumps(record))
    assert study()[0] == "It is 3."
    assert not (tmp_path / "out" / "old.csv").exists()
    assert (tmp_path / "mine.txt").exists()


def test_two_studies_do_not_mix_in_one_folder(study, tmp_path):
    study()
    study("squares = false", name="other.toml")
    assert "replace those of sums.toml" in study.warned[-1]
    assert not (tmp_path / "out" / "square.txt").exists()
    with (
        staged_folder(tmp_path / "out", exclusive=True),
        pytest.raises(geo.InputError, match="Another run"),
    ):
        study()


def test_what_was_read_is_said_on_every_run_and_opens_the_report(study, tmp_path, capsys):
    for keys in ("", "", "factor = 2"):  # a first run, nothing repeated, the reading step reused
        with progress.listening(TextMessages()):
            study(keys)
        assert capsys.readouterr().err.count("1 <files> of numbers") == 1
        page = (tmp_path / "out" / "report.html").read_text("utf-8")
        assert 0 < page.index("1 &lt;files&gt; of numbers") < page.index("It is")


def test_a_key_that_is_set_to_its_default_counts_as_a_change(study):
    study()
    assert study("factor = 1")[1] == ["scale"]


def test_a_file_that_no_key_names_is_noticed_once_a_step_has_opened_it(study, tmp_path):
    (tmp_path / "more.csv").write_text("n\n10\n")
    (tmp_path / "numbers.asc").write_text("1 more.csv")
    assert study() == ("It is 11.", ["add", "scale"])
    assert study() == ("It is 11.", [])
    assert study("factor = 2") == ("It is 22.", ["scale"])
    (tmp_path / "more.csv").write_text("n\n20\n")
    assert study("factor = 2") == ("It is 42.", ["add", "scale"])


def edit_record(folder, change, *, seal=False):
    record = json.loads((folder / "run.json").read_text())
    change(record)
    if seal:
        write_record(record, folder)
    else:
        (folder / "run.json").write_text(json.dumps(record))


@pytest.mark.parametrize("seal", [False, True])
@pytest.mark.parametrize(
    "name", ["../../mine.txt", "../out/../mine.txt", "{}/mine.txt", "up/mine.txt"]
)
def test_an_edited_record_touches_nothing_outside_its_folder(study, tmp_path, name, seal):
    out, name = tmp_path / "a" / "out", name.format(tmp_path)
    study(out=out)
    (out / "up").symlink_to(tmp_path)
    mine = {tmp_path / "mine.txt": "one", tmp_path / "a" / "mine.txt": "two"}
    for path, text in mine.items():
        path.write_text(text)

    def change(record):
        for ledger in (record["steps"]["Adding"]["files"], record["checksums"]):
            ledger[name] = checksum(out / name)
        record["outputs"].append(name)

    edit_record(out, change, seal=seal)
    assert study("factor = 2", out=out)[0] == "It is 6."
    assert {path: path.read_text() for path in mine} == mine


@pytest.mark.parametrize("claim", ["name", "checksum", "first release"])
def test_an_edited_record_deletes_nothing(study, tmp_path, claim):
    study()
    (thesis := tmp_path / "out" / "thesis.txt").write_text("mine")

    def change(record):
        record["outputs"].append(thesis.name)
        if claim == "checksum":
            record["checksums"][thesis.name] = checksum(thesis)
        elif claim == "first release":
            record |= {"checksums": {}, "versions": {"ecumene": "0.1.0"}}

    edit_record(thesis.parent, change)
    assert study() == ("It is 3.", ["add", "scale"])
    study("factor = 2")
    assert [path.read_text() for path in thesis.parent.glob("thesis*")] == ["mine"]


@pytest.mark.parametrize("key", ["steps", "inputs", "findings", "seed", "opened", "seal"])
def test_a_damaged_record_only_costs_a_full_run(study, tmp_path, key):
    study()
    edit_record(tmp_path / "out", lambda record: record.update({key: [7]}))
    assert study() == ("It is 3.", ["add", "scale"])


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("moved", range(5))
def test_a_run_that_was_killed_while_publishing_runs_again(
    study, tmp_path, monkeypatch, first, moved
):
    def die(moves):
        for final, new in [move for move in moves if move[1]][:moved]:
            new.replace(final)
        raise KeyboardInterrupt

    if not first:
        study()
    with monkeypatch.context() as killed, pytest.raises(KeyboardInterrupt):
        killed.setattr("geo.core.atomic._replace_all", die)
        killed.setattr(shutil, "rmtree", lambda *_, **__: None)  # nothing is tidied away
        study("factor = 2")
    assert study("factor = 5")[0] == "It is 15."
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names == {"report.html", "run.json", "scaled.txt", "square.txt", "sum.txt"}
