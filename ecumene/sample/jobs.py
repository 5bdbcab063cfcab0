"""The three jobs, as command lines that run on the samples."""

from __future__ import annotations

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SYNTHETIC_NOTE = (
    "These data are synthetic. They show how the job works, and describe no real place."
)


@dataclass(frozen=True)
class SampleJob:
    """A job's command and its arguments. A `Path` is a file in the folder of the `sample`."""

    command: str
    sample: str
    positional: tuple[Path, ...]
    options: dict[str, Any]

    def run(self, function: Callable[..., Any], folder: Path, out: Path, **more: Any) -> Any:
        """Call the command's function on the sample in `folder`."""
        arguments = [self._placed(value, folder) for value in self.positional]
        options = {name: self._placed(value, folder) for name, value in self.options.items()}
        return function(*arguments, **options, out=out, **more)

    def line(self, folder: Path, out: Path) -> str:
        """What to type to do the same."""
        words = ["ecumene", self.command, *(self._placed(each, folder) for each in self.positional)]
        for name, value in self.options.items():
            for one in value if isinstance(value, list) else [value]:
                words += [f"--{name}", str(self._placed(one, folder))]
        return shlex.join([*words, "--out", str(out)])

    def _placed(self, value: Any, folder: Path) -> Any:
        if isinstance(value, list):
            return [self._placed(item, folder) for item in value]
        return str(folder / self.sample / value) if isinstance(value, Path) else value


JOBS = {
    "exposure": SampleJob(
        "job-exposure",
        "cities",
        (Path("states.gpkg"), Path("population.tif")),
        {"elevation": Path("elevation.tif"), "aridity": Path("aridity.tif")},
    ),
    "cities": SampleJob("job-project-cities", "cities", (Path("census.csv"),), {"to": 2050}),
    "land_use": SampleJob(
        "job-simulate-land-use",
        "land_use",
        (),
        {
            "maps": [Path(f"use_{year}.tif") for year in (2000, 2010, 2020)],
            "drivers": [Path("slope.tif"), Path("dist_centre.tif"), Path("dist_road_2005.tif")],
            "classes": Path("classes.csv"),
            "to": 2030,
        },
    ),
}
