"""Check a command's outputs before its work, and publish all of them or none after it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geo
from ecumene.cli.declare import (
    OutFile,
    OutFolder,
    Output,
    OutRaster,
    OutTable,
    OutVector,
    Parameter,
)
from ecumene.cli.parameters import PICTURE_SUFFIXES
from geo.core.atomic import staged_file, staged_files
from geo.core.errors import InputError
from geo.core.options import Input
from geo.core.overwriting import protecting

_REWRITTEN = "review"  # a review table is read, and may be written again with more rows


@contextmanager
def checked_outputs(parameters: Sequence[Parameter], given: Mapping[str, object]) -> Iterator[None]:
    """Refuse the outputs that cannot be written, and keep the block from replacing an input."""
    roles = {each.name: each.role for each in parameters if given.get(each.name) is not None}
    inputs = [
        given[name]
        for name, role in roles.items()
        if isinstance(role, Input) and name != _REWRITTEN
    ]
    faults = []
    with protecting(inputs):
        for name, role in roles.items():
            if isinstance(role, Output) and not isinstance(role, OutFolder):
                try:
                    with staged_file(path := Path(str(given[name]))):
                        _check_suffix(role, path)
                except InputError as error:
                    faults.append(str(error))
        if faults:
            raise InputError(" ".join(dict.fromkeys(faults)))
        yield


@contextmanager
def staged_outputs(*paths: Path | None) -> Iterator[list[Any]]:
    """A temporary path for each output that is wanted. None is published unless all are written."""
    with staged_files(*filter(None, paths)) as staged:
        wanted = iter(staged)
        yield [path and next(wanted) for path in paths]


def write_fit(fit: Any, level: float, table: Path, saved: Path | None, plot: Path | None) -> str:
    """Write a fit's table and, where wanted, the fit and its figure. Returns its text."""
    geo.write_table(fit.summary(level=level), table)
    if saved:
        fit.save(saved)
    if plot:
        fit.plot(level=level).savefig(plot, dpi=150)
    return fit.to_text(level=level)


def _check_suffix(role: Output, path: Path) -> None:
    suffix = path.suffix.lower()
    offered = role.suffixes if isinstance(role, OutFile) else ()
    if ".png" in offered and suffix not in PICTURE_SUFFIXES:
        raise InputError(f"Cannot draw a figure as {path}. Give it the suffix .png, .svg or .pdf.")
    if ".tex" in offered and suffix not in (*offered, ".htm"):
        from geo.tables import check_table_path

        check_table_path(path, also=offered)
    elif isinstance(role, OutTable):
        from geo.tables import check_table_path

        check_table_path(path)
    elif isinstance(role, OutRaster):
        from geo.rasters.writing import check_raster_path

        check_raster_path(path)
    elif isinstance(role, OutVector):
        from geo.vectors.write import check_vector_path

        check_vector_path(path)
