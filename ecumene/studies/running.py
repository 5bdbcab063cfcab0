"""Run a study of any kind, and publish its outputs only when all of them are written."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecumene.ownership import (
    checksum,
    edited,
    files_in,
    keep_copy,
    refuse_others_files,
    still_there,
)
from ecumene.report.page import results_in, write_page
from ecumene.studies.checking import LoadedStudy, load_study, parse_study_text, read_study_text
from ecumene.studies.kind import Run
from ecumene.studies.record import (
    RECORD,
    InputFiles,
    LastRun,
    fingerprint,
    killed_runs,
    last_run,
    make_record,
    now,
    write_record,
)
from ecumene.studies.rerun import WORDING, Steps, recorded_warnings, warn_again, without
from ecumene.studies.spec import Study, beside, locate
from geo.core import progress
from geo.core.atomic import staged_folder
from geo.core.errors import InputError, listing, strict_bools, warn
from geo.core.fetching import reusing_downloads
from geo.core.overwriting import STAGE_PREFIX, tracing
from geo.core.redaction import has_key, redacted

if TYPE_CHECKING:
    from distributed import Client

REPORT = "report.html"
_more_notes: ContextVar[tuple[str, ...]] = ContextVar("more_notes", default=())


@dataclass(frozen=True)
class StudyResult:
    """Where a study's outputs are, what it found, and what it warned of.

    Attributes
    ----------
    folder : pathlib.Path
        The folder of tables, layers and saved fits.
    report : pathlib.Path
        The report, one HTML file.
    findings : tuple of str
        The sentences that open the report.
    warnings : tuple of str
        What Ecumene warned of during the run.
    read : tuple of str
        What the inputs were taken to hold, and what was set aside.

    Examples
    --------
    >>> import ecumene
    >>> study = ecumene.init_study(["sample_rasters/cities"], kind="exposure")
    >>> ecumene.run_study(study).report.name
    'report.html'
    """

    folder: Path
    report: Path
    findings: tuple[str, ...]
    warnings: tuple[str, ...]
    read: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join([*(f"- {line}" for line in self.findings), f"Report: {self.report}"])


@strict_bools
@reusing_downloads()
def run_study(
    path: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    fresh: bool = False,
    workers: int | None = None,
    client: Client | str | None = None,
) -> StudyResult:
    """Check and run a study file, and write its tables, layers and report.

    A step is taken over from the last run into the same folder if its keys, its input files and
    the software are all unchanged. Only files that an earlier run wrote are replaced or removed.

    Parameters
    ----------
    path : str or path
        The study file.
    out : str or path, optional
        The output folder. The default is the file's own ``out``, or else ``results/<name>``
        beside it.
    fresh : bool
        Repeat every step, even if nothing has changed.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or its scheduler's address, to run on in place of threads.

    Returns
    -------
    StudyResult
        The folder, the report, the findings and the warnings.

    Examples
    --------
    >>> import ecumene
    >>> study = ecumene.init_study(["sample_rasters/cities"], kind="exposure", out="coast.toml")
    >>> result = ecumene.run_study(study, out="exposed")
    >>> (result.folder / "exposure.csv").exists()
    True
    """
    path = Path(path)
    home = path.absolute().parent
    text = read_study_text(path)
    settings = parse_study_text(text, path)
    # Loading a study opens its inputs, which is slow, and a rerun may need only its wording.
    wording = _wording(settings) or load_study(path).spec
    default = beside(home, wording.out or f"results/{path.stem}")
    folder = Path(out).expanduser() if out is not None else default
    keys_checksum = fingerprint(redacted(without(settings, WORDING)))
    # A job's study file is staged within the folder where it will stay.
    files = InputFiles(home.parent if home.name.startswith(STAGE_PREFIX) else home)

    stale: list[Path] = []
    record: dict[str, Any]
    with (
        progress.task(f"Running {path.name}"),
        staged_folder(folder, exclusive=True, stale=stale, last=RECORD) as stage,
    ):
        last, killed = last_run(folder), dict(killed_runs(folder))
        reusable = last.sealed if last and not fresh else {}
        if _still_holds(reusable, path, keys_checksum, folder, files):
            record, results = reusable | {"study": path.name}, results_in(folder / REPORT)
            for line in record["read"]:
                progress.note(line)
            warn_again(record["warning_classes"].items())
        else:
            study = load_study(path)
            record = make_record(path, study.spec.seed, study.spec.inputs(), files)
            with tracing() as between:
                earlier = reusable.get("steps", {})
                steps = Steps(stage, folder, study.spec, files, record, earlier, between)
                results = _compute(study, steps, workers, client)
            record |= {"settings": keys_checksum, "checksums": {}}
        record = redacted(record | {"finished": now()})
        write_page(
            stage / REPORT,
            results,
            title=wording.title or path.stem,
            notes=[*wording.notes, *_more_notes.get()],
            record=record,
            study_text=text,
        )
        record["checksums"] |= {name: checksum(stage / name) for name in files_in(stage)}
        record["outputs"] = sorted(record["checksums"])
        inputs = {path, *files.paths(record["opened"] or ())}.union(*files.behind.values())
        stale += _make_room(record, inputs, last, killed.values(), stage)
        write_record(record, stage)
    for leftovers in killed:
        shutil.rmtree(leftovers, ignore_errors=True)
    if files.folder.resolve() == folder.resolve() and has_key(text):
        warn(f"{folder / path.name} holds the password or key of an address. Do not publish it.")
    said = {key: tuple(record[key]) for key in ("findings", "warnings", "read")}
    return StudyResult(folder, folder / REPORT, **said)


@contextmanager
def noting(note: str) -> Iterator[None]:
    """Add a note to the reports that are written in the block, as the demo does for the jobs."""
    token = _more_notes.set((*_more_notes.get(), note))
    try:
        yield
    finally:
        _more_notes.reset(token)


def _wording(settings: dict[str, Any]) -> Study | None:
    """The title, notes and output folder, or None if one of them is not valid."""
    with suppress(ValueError):
        return Study.model_validate({key: settings[key] for key in WORDING if key in settings})
    return None


def _still_holds(
    last: dict[str, Any], path: Path, keys_checksum: str, folder: Path, files: InputFiles
) -> bool:
    """Whether the last run had these keys, files and software, and its outputs are as it left."""
    if last.get("settings") != keys_checksum or last["opened"] is None:
        return False
    if not all(each["fingerprint"] for each in last["inputs"]):
        return False
    inputs = {each["key"]: locate(each["file"], files.folder) for each in last["inputs"]}
    try:
        today = make_record(path, last["seed"], inputs, files)
    except InputError:  # the study's checks will name the key
        return False
    return (
        all(today[key] == last[key] for key in ("software", "inputs"))
        and files.state(last["opened"]) == last["opened_state"]
        and still_there(folder, last["checksums"]) == last["checksums"]
        and not edited(folder, last["checksums"])
    )


def _compute(
    study: LoadedStudy, steps: Steps, workers: int | None, client: Client | str | None
) -> str:
    """Run the steps, note in the record what they found, and return the results as HTML."""
    from ecumene.report import Report
    from geo.core.parallel import connected

    report = Report()
    with recorded_warnings(steps.stage) as warned, connected(client) as cluster:
        study.kind.run(study.spec, Run(steps.stage, report, workers, cluster, steps))
    if "ConvergenceWarning" in warned.values():
        report.trust("A fit or a search did not settle. Read the warnings before you publish.")
    if warned:
        report.section("Warnings", diagnostic=True)
        report.bullets(warned)
    opened = steps.opened()
    steps.record.update(
        read=list(dict.fromkeys(steps.read)),
        findings=report.findings,
        warnings=list(warned),
        warning_classes=warned,
        steps=steps.done,
        opened=opened,
        opened_state=steps.files.state(opened or ()),
    )
    return report.html()


def _make_room(
    record: dict[str, Any],
    inputs: set[Path],
    last: LastRun | None,
    killed: Iterable[LastRun],
    stage: Path,
) -> list[Path]:
    """Check that only our own files will be replaced, and return those that are now stale.

    A file is kept under another name if the user has edited it since the last run, or if it is
    stale by the word of a record that has no seal.
    """
    folder, outputs = stage.parent, record["outputs"]
    inputs = {path.resolve() for path in inputs}
    if clashes := [name for name in outputs if (folder / name).resolve() in inputs]:
        raise InputError(
            f"The outputs would replace the study's own inputs {listing(clashes)} in {folder}. "
            "Choose another output folder."
        )
    ours = still_there(folder, last.ledger if last else {})
    for run in killed:
        moved = still_there(folder, run.ledger)
        ours |= {
            name: digest for name, digest in moved.items() if checksum(folder / name) == digest
        }
    ours = {name: ours[name] for name in ours if (folder / name).resolve() not in inputs}
    ours.pop(RECORD, None)
    refuse_others_files(folder, [*outputs, RECORD], [*ours, *([RECORD] if last else [])])
    changed, stale = edited(folder, ours), [name for name in ours if name not in outputs]
    for name in changed:
        kept = keep_copy(name, "edited", stage)
        warn(f"{name} was changed after the last run. That version is kept as {kept}.")
    if last and not last.sealed and (doubtful := sorted(set(stale) - set(changed))):
        renamed = [keep_copy(name, "earlier", stage) for name in doubtful]
        warn(
            f"This run has no {listing(doubtful)}. {RECORD} is from an older version or has been "
            f"edited, so nothing was deleted: see {listing(renamed)}."
        )
    if last and ours and last.study != record["study"]:
        warn(f"These results replace those of {last.study} in {folder}.")
    return [Path(name) for name in stale]
