"""Make, find and verify the Python environment in which Ecumene runs."""

from __future__ import annotations

import os
import re
import shutil
import sys
from pathlib import Path
from typing import Callable, Iterator, Sequence

from .child import Failure, clean_environment, run_child

SET_UP = 'Run "Set up Ecumene" in the Processing toolbox.'
_LAYOUTS = ("bin/python", "bin/python3", "Scripts/python.exe", "python.exe")
_VERSION_TEST = "import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 11))"
_CRS_TEST = (
    "import pyproj, rasterio.crs as r;"
    "print(pyproj.CRS('EPSG:32643').name, r.CRS.from_epsg(32643).is_projected)"
)
Log = Callable[[str], None]
Stop = Callable[[], bool]


def interpreter_in(place: str) -> Path:
    """The Python of an environment, given its folder or the interpreter itself."""
    path = Path(place).expanduser()
    # Not resolved: a virtual environment's Python is a link, and its target knows nothing of it.
    for candidate in (path, *(path / layout for layout in _LAYOUTS)):
        if candidate.is_file():
            return candidate.absolute()
    raise Failure(f"There is no Python environment at {place}. {SET_UP}")


def ecumene_command(python: Path) -> list[str]:
    """The start of a command line. Isolated mode keeps stray folders off the import path."""
    return [str(python), "-I", "-m", "ecumene"]


def check_version(python: Path, needed: str, cancelled: Stop) -> str:
    """The version of Ecumene in an environment, which must not be older than the plugin."""
    code, found, complaint = _answer([*ecumene_command(python), "--version"], cancelled)
    if code:
        raise Failure(f"Ecumene does not start with {python}. {SET_UP}\n{complaint[-1000:]}")
    if _numbers(found) < _numbers(needed):
        raise Failure(f"{python} has Ecumene {found}, but the plugin needs {needed}. {SET_UP}")
    return found


def check_projections(python: Path, cancelled: Stop) -> None:
    """Look up one coordinate system, which fails if PROJ has found another install's data."""
    code, found, complaint = _answer([str(python), "-I", "-c", _CRS_TEST], cancelled)
    if code or found != "WGS 84 / UTM zone 43N True":
        raise Failure(
            f"{python} cannot look up EPSG:32643, so its PROJ library is broken. "
            f"Let the tool make a new environment.\n{complaint[-1000:]}"
        )


def make_environment(folder: Path, base: str, wheel: Path, log: Log, cancelled: Stop) -> Path:
    """Make or update a virtual environment with the wheel in it, and return its Python."""
    if folder.is_dir() and any(folder.iterdir()) and not (folder / "pyvenv.cfg").is_file():
        raise Failure(f"{folder} holds other files. Choose an empty folder for the environment.")
    maker = _base_python(base, cancelled)
    log(f"Making an environment in {folder} with {' '.join(maker)}")
    _step([*maker, "-I", "-m", "venv", str(folder)], "make the environment", log, cancelled)
    python = interpreter_in(str(folder))
    install = [str(python), "-I", "-m", "pip", "install", "--no-input", "--progress-bar=off"]
    what = "install Ecumene. Its libraries are downloaded, so check the network and any proxy"
    _step([*install, "--prefer-binary", str(wheel)], what, log, cancelled)
    _step([*install, "--no-deps", "--force-reinstall", str(wheel)], what, log, cancelled)
    return python


def _base_python(given: str, cancelled: Stop) -> list[str]:
    for candidate in [[str(interpreter_in(given))]] if given else _installed_pythons():
        if _answer([*candidate, "-I", "-c", _VERSION_TEST], cancelled)[0] == 0:
            return candidate
    problem = f"{given} is not" if given else "This computer has no"
    raise Failure(
        f"{problem} Python 3.11 or later with the venv module. Install one from python.org (on "
        "Debian or Ubuntu, the package python3-venv), and give its path if it is still not found."
    )


def _installed_pythons() -> Iterator[list[str]]:
    """Never sys.executable, which inside QGIS may be QGIS itself."""
    folders = [
        clean_environment(os.environ).get("PATH", ""),
        # A macOS application does not get the shell's PATH.
        "/opt/homebrew/bin",
        "/usr/local/bin",
        "/Library/Frameworks/Python.framework/Versions/Current/bin",
        sys.base_prefix,
        os.path.join(sys.base_prefix, "bin"),
    ]
    for name in ("py", "python3", "python3.13", "python3.12", "python3.11", "python"):
        for folder in folders:
            found = shutil.which(name, path=folder)
            if found:
                yield [found, "-3"] if name == "py" else [found]


def _step(arguments: Sequence[str], what: str, log: Log, cancelled: Stop) -> None:
    code, complaint = run_child(arguments, log, cancelled)
    if code:
        raise Failure(f"Could not {what}.\n{complaint[-2000:]}")


def _answer(arguments: Sequence[str], cancelled: Stop) -> tuple[int, str, str]:
    lines: list[str] = []
    code, complaint = run_child(arguments, lines.append, cancelled)
    return code, "\n".join(lines).strip(), complaint


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
