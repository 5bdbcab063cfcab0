"""The maps of a land-use report, which stand side by side and pan and zoom together."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import geo
from ecumene.report import Report
from ecumene.report.charts import spaced
from ecumene.report.maps import painted
from ecumene.report.style import palette
from ecumene.report.words import significant
from ecumene.studies.land_use.design import BASELINE
from ecumene.studies.land_use.results import Results
from geo.rasters import open_bands
from landuse.change.validation import OUTCOMES
from landuse.mapping.figures import map_width_km, shape_of, thinned

Picture = NDArray[np.uint8]
Choice = tuple[str, ...]
Key = dict[str, str]  # colours by their labels

_MOST_PIXELS, _LONGEST_SIDE = 8_000_000, 1400  # in all the pictures of one figure, and in one
_MOST_DATES, _MOST_STEPS, _MOST_CLASSES = 8, 4, 6
_UNCHANGED = "#eceef0"
_CHANCES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75)


class _Viewer:
    """One figure of `count` pictures, which are thinned as far as keeps the page small."""

    def __init__(self, results: Results, count: int) -> None:
        self.landscape, self.grid = results.landscape, results.landscape.grid
        height, width = self.grid.shape
        by_area = math.sqrt(count * height * width / _MOST_PIXELS)
        self.step = math.ceil(max(by_area, max(height, width) / _LONGEST_SIDE))
        self.pictures: dict[Choice, Picture] = {}
        mask = self.landscape.mask
        self._inside = True if mask is None else np.nan_to_num(thinned(mask, self.step)) != 0

    def cells(self, source: geo.Raster | Path) -> NDArray[np.float64]:
        if isinstance(source, Path):
            with geo.open_raster(source) as raster:
                return self.cells(raster)
        return np.where(self._inside, thinned(source, self.step), np.nan)

    def classes(self, source: geo.Raster | Path) -> NDArray[np.int8]:
        """Each cell's place in the legend, or -1."""
        return self.landscape.legend.places(self.cells(source))

    def add(self, choice: Choice, places: NDArray[np.integer], colours: Iterable[str]) -> None:
        self.pictures[choice] = painted([(places == k, each) for k, each in enumerate(colours)])

    def add_chances(self, choice: Choice, source: geo.Raster | Path) -> None:
        cells = self.cells(source)
        # A stored 0.05 may lie just under the break that it equals.
        places = np.where(np.isnan(cells), -1, np.digitize(cells + 1e-6, _CHANCES))
        self.add(choice, places, _chance_key().values())

    def show(
        self, report: Report, caption: str, choices: Choice, shown: Sequence[Choice], key: Key
    ) -> None:
        grid = self.grid
        caption += f" The map is {significant(map_width_km(grid))} km wide."
        if self.step > 1:
            caption += (
                f" To keep this page small, it shows one cell in {self.step} each way, of "
                f"{grid.height:,} by {grid.width:,}. The numbers count every cell."
            )
        stretch = shape_of(grid) * grid.width / grid.height
        panes = list(dict.fromkeys(shown))
        report.maps(self.pictures, caption, choices=choices, shown=panes, key=key, stretch=stretch)


def land_use(results: Results, report: Report) -> None:
    """The observed and the simulated maps, by date and scenario."""
    landscape = results.landscape
    dates = spaced(landscape.dates, _MOST_DATES)
    sources: dict[Choice, geo.Raster | Path] = {(f"{d:g}",): landscape.maps[d] for d in dates}
    shown: list[Choice] = [(f"{dates[0]:g}",), (f"{dates[-1]:g}",)]
    caption, left_out = "Land use.", len(landscape.dates) - len(dates)
    if len(results.scenarios):
        years = spaced(results.years[1:], _MOST_STEPS)
        sources |= {
            (f"{year:g}, simulated", name): results.scenario_file(f"simulated_{year:g}.tif", name)
            for year in years
            for name in results.scenarios.index
        }
        shown = [shown[-1], (f"{years[-1]:g}, simulated", BASELINE)]
        caption = "Land use, observed and simulated. A simulated map is only one possible future."
        left_out += len(results.years) - 1 - len(years)
    if left_out:
        caption += f" The menu leaves out {left_out} of the dates."
    viewer = _Viewer(results, len(sources))
    for choice, source in sources.items():
        viewer.add(choice, viewer.classes(source), results.colours.values())
    viewer.show(report, caption, ("Date", "Scenario"), shown, _class_key(results))


def change(results: Results, report: Report) -> None:
    """Only the cells that changed, in the colour of their new class."""
    landscape, names = results.landscape, list(results.scenarios.index)
    first, last = landscape.dates[0], landscape.dates[-1]
    viewer = _Viewer(results, 1 + len(names))
    present = viewer.classes(landscape.maps[last])

    def add(choice: Choice, before: NDArray[np.int8], after: NDArray[np.int8]) -> None:
        places = np.where(before == after, len(results.colours), after)
        known = (before >= 0) & (after >= 0)
        viewer.add(choice, np.where(known, places, -1), [*results.colours.values(), _UNCHANGED])

    add((f"{first:g} to {last:g}",), viewer.classes(landscape.maps[first]), present)
    for name in names:
        end = results.years[-1]
        later = viewer.classes(results.scenario_file(f"simulated_{end:g}.tif", name))
        add((f"{last:g} to {end:g}, simulated", name), present, later)
    choices = list(viewer.pictures)
    shown = choices[1:3] if len(names) > 1 else choices  # two scenarios, or the past and the future
    key = _class_key(results) | {"No change": _UNCHANGED}
    caption = "The land that changes, in the colour of its new class."
    viewer.show(report, caption, ("Period", "Scenario"), shown, key)


def chance_of_change(results: Results, report: Report) -> None:
    """Each cell's probability by the ensemble, or without one its fitted potential."""
    start, end = results.years[0], results.years[-1]
    if results.runs == 1:
        viewer = _Viewer(results, 1)
        viewer.add_chances(("Any change",), results.folder / "potential.tif")
        caption = (
            f"Each cell's probability of changing after {start:g}, in an interval as long as the "
            "last one (potential.tif)."
        )
        viewer.show(report, caption, ("Change",), list(viewer.pictures), _chance_key())
        return
    flows = results.table("simulated_quantities")
    gains = flows.groupby("to")["allocated"].sum().nlargest(_MOST_CLASSES)
    events = {"any change": "Any change"}
    events |= {f"to {name}": f"To {results.name(name)}" for name in gains.index[gains > 0]}
    names = list(results.scenarios.index)
    viewer = _Viewer(results, len(events) * len(names))
    for name in names:
        bands = open_bands(results.scenario_file(f"probability_{end:g}.tif", name))
        for band, raster in bands.items():
            with raster:
                if band in events:
                    viewer.add_chances((events[band], name), raster)
    caption = (
        f"Each cell's probability of changing from {start:g} to {end:g}, by {results.runs:,} runs."
    )
    shown = [("Any change", name) for name in names[:2]]
    viewer.show(report, caption, ("Change", "Scenario"), shown, _chance_key())


def class_probabilities(results: Results, report: Report, caption: str) -> None:
    """Each class's probability under the best logit."""
    bands = open_bands(results.folder / "probabilities.tif")
    viewer = _Viewer(results, len(bands))
    for name, raster in bands.items():
        with raster:
            viewer.add_chances((results.title(name),), raster)
    viewer.show(report, caption, ("Class",), list(viewer.pictures)[:2], _chance_key())


def outcomes(results: Results, report: Report) -> None:
    """The hits and misses of the backtest."""
    viewer = _Viewer(results, 1)
    places = np.nan_to_num(viewer.cells(results.folder / "backtest.tif")).astype(int) - 1
    viewer.add(("The test",), places, OUTCOMES.values())
    caption = (
        "A hit changed as simulated, and a wrong hit to another class. A miss was real change "
        "that was not simulated, and a false alarm is the reverse (backtest.tif)."
    )
    key = {name.capitalize(): colour for name, colour in OUTCOMES.items()}
    viewer.show(report, caption, ("Map",), list(viewer.pictures), key)


def _class_key(results: Results) -> Key:
    return {results.title(name): colour for name, colour in results.colours.items()}


def _chance_key() -> Key:
    ends = [f"{100 * chance:g}" for chance in _CHANCES]
    names = [f"Under {ends[0]}%", *map("{} to {}%".format, ends, ends[1:]), f"{ends[-1]}% or more"]
    colours = [_UNCHANGED, *palette("YlOrRd", len(names))[1:]]
    return dict(zip(names, colours, strict=True))
