"""Write a first study file from the user's own files, to edit or to run at once."""

from __future__ import annotations

import os
import tomllib
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ecumene.ownership import refuse_others_files
from ecumene.studies.inventory import Inventory, take_inventory
from ecumene.studies.kind import study_kind
from ecumene.studies.publishers import any_year, contents, undated
from ecumene.studies.record import RECORD, fingerprint
from ecumene.studies.running import StudyResult, run_study
from ecumene.studies.spec import FORMAT_VERSION, locate
from ecumene.toml import toml_line, toml_value
from geo.core.atomic import staged_file
from geo.core.errors import InputError, warn

_STAMP = "# Edit this file and run it with `ecumene run`. As first written, its checksum was "


def init_study(
    files: Iterable[str | os.PathLike[str]],
    *,
    kind: str = "cities",
    out: str | os.PathLike[str] = "study.toml",
) -> Path:
    """Write a commented study file whose inputs and columns are guessed from `files`.

    It knows the file names of GHSL, WorldPop, GPW, SRTM, Copernicus and the UN's WPP, takes the
    tiles of a product as one raster, and finds ids from the data. The files that it leaves out are
    named in a warning and at the end of the study file.

    Parameters
    ----------
    files : iterable of str or path
        Data files, patterns, or folders, which are searched three levels down.
    kind : {"cities", "exposure", "land_use", "panel_var"}
        The kind of study.
    out : str or path
        The new study file. An existing one is never replaced.

    Returns
    -------
    pathlib.Path
        The study file. Read its guesses before you run it.

    Examples
    --------
    >>> import ecumene
    >>> study = ecumene.init_study(["sample_rasters/panel_var"], kind="panel_var", out="var.toml")
    >>> ecumene.check_study(study)
    []
    """
    target = Path(out)
    if target.exists():
        raise InputError(f"{target} exists already. Remove it, or choose another name.")
    starter = study_kind(kind).starter
    named = [files] if isinstance(files, str | os.PathLike) else files
    inventory = take_inventory([os.fspath(file) for file in named], target.absolute().parent)
    with warnings.catch_warnings(action="ignore"):  # they would be about guesses, not the study
        sections = starter(inventory).strip()
    lines = [
        "# An Ecumene study. The files and columns below are guesses: read them, fill in what you",
        "# need of the lines that start with #, and then run `ecumene check`.",
        "# Paths are relative to this file.",
        *_heading(kind, target.stem),
        "",
        sections,
    ]
    if left_out := _left_out(inventory, sections):
        lines += ["", "# Left out:", *(f"#   {line}" for line in left_out)]
        warn("\n- ".join(["Left out of the study:", *left_out]))
    with staged_file(target) as staged:
        staged.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return target


def run_job(
    kind: str, title: str, sections: Iterable[Iterable[str]], folder: Path, workers: int | None
) -> StudyResult:
    """Run a study of these sections into `folder`, and leave its file there as study.toml.

    A job that stops leaves the file too, to be edited and run. An earlier job's study.toml is
    replaced, unless it has been edited; one that stands beside its results stays if the job stops.
    """
    target = folder.expanduser() / "study.toml"
    top = [*_heading(kind, title), toml_line("out", ".", "beside this file")]
    body = "\n\n".join("\n".join(lines) for lines in (top, *sections)) + "\n"
    text = f"{_stamp(body)}\n{body}"
    _refuse_edited(target)
    try:
        with staged_file(target) as staged:
            staged.write_text(text, encoding="utf-8")
            try:
                return run_study(staged, out=target.parent, workers=workers)
            except InputError as error:
                cause = str(error).replace(f"{staged}: ", "").replace(str(staged), "The job")
                raise InputError(cause) from None
    except InputError as error:
        raise InputError(f"{error}{_leave(text, target)}") from None


def _refuse_edited(study: Path) -> None:
    earlier = study.read_text("utf-8", "replace") if study.is_file() else ""
    first, _, rest = earlier.partition("\n")
    refuse_others_files(study.parent, [study.name], [study.name] if first == _stamp(rest) else [])


def _leave(text: str, target: Path) -> str:
    """Write the study of a job that stopped, and say where. Empty if it cannot be written."""
    if target.exists() and (target.parent / RECORD).exists():
        target = target.with_stem("study-stopped")
    with suppress(InputError):
        _refuse_edited(target)
        with staged_file(target) as staged:
            staged.write_text(text, encoding="utf-8")
        return f"\nThe job left its study in {target}, to edit and give to `ecumene run`."
    return ""


def absolute(source: str) -> str:
    """An input as a study file in any folder can name it."""
    return str(locate(source, Path.cwd()))


def _stamp(body: str) -> str:
    return _STAMP + fingerprint(body)[:12]


def _heading(kind: str, title: str) -> list[str]:
    """The lines that open every study file."""
    return [
        toml_line("format", FORMAT_VERSION),
        toml_line("kind", kind),
        toml_line("title", title, "heads the report"),
        toml_line("seed", 0, "fixes every random draw"),
    ]


def _left_out(files: Inventory, sections: str) -> list[str]:
    """A line for each data set that the study does not use, with the reason where one is known."""
    used, reasons = toml_value(tomllib.loads(sections)), dict(files.unread)
    for name in (*files.tables, *files.vectors, *files.rasters):
        spellings = (toml_value(text)[:-1] for text in (name, undated(name), any_year(name)))
        if not any(f"{spelt}{end}" in used for spelt in spellings for end in '"|'):
            held = contents(name)
            reasons[name] = f"By its name it holds {held}." if held else "No use for it was found."
    return [" ".join(f"{name}: {reason}".split()) for name, reason in reasons.items()]
