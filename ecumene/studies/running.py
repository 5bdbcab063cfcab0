"""Run a study of any kind, and publish its outputs only when all of them are written."""

from __future__ import annotations

import json
import os
import shutil
import warnings
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecumene.ownership import checksum, edited, files_in, refuse_others_files, still_there
from ecumene.report.page import results_in, write_page
from ecumene.studies.checking import LoadedStudy, load_study
from ecumene.studies.kind import Run
from ecumene.studies.record import RECORD, fingerprint, last_record, make_record, now
from ecumene.studies.rerun import WORDING, Steps, recorded_warnings, warn_again, without
from ecumene.studies.spec import Study, beside, locate
from ecumene.studies.text import parse_study_text, read_study_text
from geo.core import progress
from geo.core.atomic import staged_folder
from geo.core.errors import DataWarning, InputError, listing, strict_bools

if TYPE_CHECKING:
    from distributed import Client

REPORT = "report.html"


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
        The output folder. The default is the file's own ``output``, or else ``results/<name>``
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
    text = read_study_text(path)
    settings = parse_study_text(text, path)
    wording, study = _wording(settings), None
    if wording is None:
        wording = (study := load_study(path)).spec
    default = beside(path.absolute().parent, wording.output or f"results/{path.stem}")
    folder = Path(out).expanduser() if out is not None else default
    written = fingerprint(without(settings, WORDING))

    stale: list[Path] = []
    record: dict[str, Any]
    with (
        progress.task(f"Running {path.name}"),
        staged_folder(folder, exclusive=True, stale=stale) as stage,
    ):
        last = last_record(folder)
        if not fresh and _still_holds(last, path, written, folder):
            record, results = last | {"study": path.name}, results_in(folder / REPORT)
            for line in record["read"]:
                progress.note(line)
            warn_again(record["warning_classes"].items())
        else:
            study = study or load_study(path)
            record = make_record(path, study.spec.seed, study.spec.inputs())
            earlier = {} if fresh else last.get("steps", {})
            steps = Steps(stage, folder, study.spec.model_dump(), record, earlier)
            results = _compute(study, steps, workers, client)
            record |= {"settings": written, "checksums": {}}
        record["finished"] = now()
        title = wording.title or path.stem
        write_page(
            stage / REPORT,
            results,
            title=title,
            notes=[*wording.notes, *record["read"]],
            record=record,
            study_text=text,
        )
        record["checksums"] = record["checksums"] | {
            name: checksum(stage / name) for name in files_in(stage)
        }
        record["outputs"] = sorted(record["checksums"])
        stale += _make_room(path, record, last, stage, folder)
        (stage / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
    found = tuple(record["findings"]), tuple(record["warnings"]), tuple(record["read"])
    return StudyResult(folder, folder / REPORT, *found)


def _wording(settings: dict[str, Any]) -> Study | None:
    """The title, notes and output folder, or None if one of them is not valid."""
    with suppress(ValueError):
        return Study.model_validate({key: settings[key] for key in WORDING if key in settings})
    return None


def _still_holds(last: dict[str, Any], path: Path, settings: str, folder: Path) -> bool:
    """Whether the last run had these keys, inputs and software, and its outputs are as it left."""
    if last.get("settings") != settings:
        return False
    inputs = {each["key"]: locate(each["file"], path.absolute().parent) for each in last["inputs"]}
    today = make_record(path, last["seed"], inputs)
    return (
        all(each["fingerprint"] for each in today["inputs"])
        and all(today[key] == last[key] for key in ("software", "inputs"))
        and not edited(folder, last["checksums"])
    )


def _compute(
    study: LoadedStudy, steps: Steps, workers: int | None, client: Client | str | None
) -> str:
    """Run the steps, note in the record what they found, and return the results as HTML."""
    from ecumene.report import Report
    from ecumene.report.style import report_style
    from geo.core.parallel import connected

    report = Report()
    with recorded_warnings(steps.stage) as warned, report_style(), connected(client) as cluster:
        study.kind.run(study.spec, Run(steps.stage, report, workers, cluster, steps))
    if "ConvergenceWarning" in warned.values():
        report.trust("A fit or a search did not settle. Read the warnings before you publish.")
    if warned:
        report.section("Warnings", diagnostic=True)
        report.bullets(warned)
    steps.record.update(
        findings=report.findings, warnings=list(warned), warning_classes=warned, steps=steps.done
    )
    steps.record["read"] = list(dict.fromkeys(steps.read))
    return report.html()


def _make_room(
    path: Path, record: dict[str, Any], last: dict[str, Any], stage: Path, folder: Path
) -> list[Path]:
    """Check that only our own files will be replaced, and return those that are now stale.

    An output that the user has edited since the last run is kept under another name.
    """
    located = (locate(each["file"], path.absolute().parent) for each in record["inputs"])
    inputs = {path.resolve()} | {f.resolve() for i in located for f in i.files()}
    if clashes := [name for name in record["outputs"] if (folder / name).resolve() in inputs]:
        raise InputError(
            f"The outputs would replace the study's own inputs {listing(clashes)} in {folder}. "
            "Choose another output folder."
        )
    ours = still_there(folder, last.get("checksums", {}))
    ours = {name: ours[name] for name in ours if (folder / name).resolve() not in inputs}
    refuse_others_files(folder, [*record["outputs"], RECORD], [*ours, *([RECORD] if last else [])])
    for name in map(Path, edited(folder, ours)):
        others = (name.with_stem(f"{name.stem}-edited-{number}") for number in count(1))
        kept = next(other for other in others if not (folder / other).exists())
        (stage / kept).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(folder / name, stage / kept)
        message = f"{name} was changed after the last run. That version is kept as {kept}."
        warnings.warn(message, DataWarning, stacklevel=3)
    if ours and last["study"] != path.name:
        message = f"These results replace those of {last['study']} in {folder}."
        warnings.warn(message, DataWarning, stacklevel=3)
    return [Path(name) for name in ours if name not in record["outputs"]]
