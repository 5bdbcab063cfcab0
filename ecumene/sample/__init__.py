"""The samples: a seeded generator for each kind of study, and one study of real data."""

from __future__ import annotations

import importlib
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from ecumene.ownership import (
    checksum,
    edited,
    files_in,
    keep_copy,
    refuse_others_files,
    still_there,
)
from geo.core import progress
from geo.core.atomic import staged_folder
from geo.core.errors import check_choice

SYNTHETIC = ("cities", "land_use", "panel_var")
SAMPLES = (*SYNTHETIC, "grids", "us_incomes")
_LEDGER = ".ecumene-sample.json"


def write_sample(
    folder: str | os.PathLike[str], *, kinds: Iterable[str] = SYNTHETIC, seed: int = 0
) -> list[Path]:
    """Write sample data, with a study file for each sample.

    Files that an earlier call wrote are replaced. Any other file in the way, or one that you have
    edited, stops the call before anything is written.

    Parameters
    ----------
    folder : str or path
        Where to write. Each sample is a study file and a folder of the same name.
    kinds : iterable of str
        Any of ``"cities"``, ``"land_use"``, ``"panel_var"`` and ``"grids"``, which are synthetic,
        and ``"us_incomes"``, the real incomes of 48 US states that libpysal ships.
    seed : int
        Fixes the synthetic data.

    Returns
    -------
    list of pathlib.Path
        The study files, for `run_study`.

    Examples
    --------
    >>> import ecumene
    >>> [study.name for study in ecumene.write_sample("first", kinds=["us_incomes"])]
    ['us_incomes.toml']
    """
    target, studies = Path(folder).expanduser(), []
    chosen = [check_choice("kind", kind, SAMPLES) for kind in dict.fromkeys(kinds)]
    stale: list[Path] = []
    with (
        progress.task("Writing the sample"),
        staged_folder(target, exclusive=True, stale=stale) as stage,
    ):
        ledgers = _ledgers(target)
        for kind in chosen:
            earlier, before = still_there(target, ledgers.get(kind, {})), set(files_in(stage))
            ours = set(earlier) - set(edited(target, earlier))
            studies.append(importlib.import_module(f"{__name__}.{kind}").write(stage, seed).name)
            written = {n: checksum(stage / n) for n in files_in(stage) if n not in before}
            changing = [name for name in written if checksum(target / name) != written[name]]
            refuse_others_files(target, changing, ours)
            stale += map(Path, ours - set(written))
            for name in ours - set(written):
                if not earlier[name]:  # nothing shows that it is ours
                    keep_copy(name, "earlier", stage)
            ledgers[kind] = written
        (stage / _LEDGER).write_text(json.dumps(ledgers, indent=1), encoding="utf-8")
    return [Path(folder) / name for name in studies]


def _ledgers(folder: Path) -> dict[str, dict[str, str | None]]:
    """The files that each sample in `folder` consists of.

    The first release left no ledger. Its samples are known by having all of their data files.
    """
    with suppress(OSError, ValueError, TypeError, AttributeError):
        kept = json.loads((folder / _LEDGER).read_text(encoding="utf-8"))
        return {  # anyone may have edited it, so a sample can claim only files of its own name
            kind: {n: digest for n, digest in ledger.items() if re.match(f"{kind}[./]", n)}
            for kind, ledger in kept.items()
            if kind in SAMPLES
        }
    first = json.loads((files(__name__) / "first_release.json").read_text(encoding="utf-8"))
    return {
        kind: ledger
        for kind, ledger in first.items()
        if all((folder / name).exists() for name in ledger if not name.endswith(".toml"))
    }
