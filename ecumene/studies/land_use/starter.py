"""Guess a land-use study from a user's files."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import PurePosixPath

from ecumene.studies.guesses import first_match
from ecumene.studies.inventory import Inventory, joined_tiles
from ecumene.studies.land_use.reading import Maps, dated_bands, dated_maps, on_grid, understood
from ecumene.studies.publishers import contents, name_of, year_of, years_of
from ecumene.toml import toml_line
from geo.core.errors import InputError
from landuse.inputs.landscape import class_codes
from landuse.inputs.legend import MAX_CLASSES
from landuse.inputs.published import open_layer

_LOGITS = ["mnlm", "gtwlm", "stplm", "gstlm"]  # each needs a driver
_USES = r"use|cover|lulc|^lu|^lc"
_MASKS = r"mask|restrict|develop|exclu|protect"
_CLOSED = (
    r"exclu|(?<!un)protect"  # such a mask marks the land that may not change, and not the rest
)
_YEAR = re.compile(r"(?<!\d)(?:1[89]|2[01])\d\d(?!\d)")
_MOST_CATEGORIES = 20  # of an undated raster; a dated one may be a map with a long legend


def starter(inventory: Inventory) -> str:
    """The study's own sections."""
    series = _series(
        inventory.located[path] for path in inventory.rasters if contents(path) != "a quality layer"
    )
    coded = [name for name in series if _holds_classes(series[name], name)]
    dated = sorted(
        (name for name in coded if "" not in series[name]), key=lambda n: -len(series[n])
    )
    uses = first_match(dated, _USES, "")
    if len(series.get(uses, ())) < 2:
        uses = _gathered(series, [name for name in coded if first_match([name], _USES)]) or uses
    tables = [
        inventory.located[path]
        for path, table in inventory.tables.items()
        if {"code", "name"} <= {str(column).strip().casefold() for column in table}
        or first_match([path], "legend")
    ]
    legend = next(iter(tables), None)
    maps = Maps({}, legend)
    if uses:
        maps = understood(dict(sorted(series.pop(uses).items())), legend)
    mask = first_match([name for name in coded if name in series], _MASKS)
    fixed = _on_grid(next(iter(series.pop(mask).values())), maps, classes=True) if mask else None
    lines = [
        toml_line("study_area", None, "0 outside the study area", example="study_area.tif"),
        *_map_lines(maps),
        *_driver_sections(series, coded, maps, checking_dates=True),
        "\n[sampling]",
        toml_line("size", 700, "cells at each date"),
        toml_line("method", "random", "or stratified, if a class is rare"),
        toml_line(
            "initial_classes", None, "the classes that count as built at first", example=["built"]
        ),
        "\n[models]",
        toml_line("compare", _LOGITS if series or len(maps.sources) < 2 else []),
        toml_line("terms", None, "every driver by default", example="slope + log1p(road)"),
        toml_line("base", None, "the class that the others are compared with", example="open"),
    ]
    if len(maps.sources) > 1:
        *_, before, last = (int(date[:4]) for date in maps.sources)
        demand = toml_line("demand_km2.built", None, "the past pace by default", example=120)
        limit = toml_line(
            "changeable", fixed, "0 where nothing may change", example="developable.tif"
        )
        if first_match([mask], _CLOSED):
            limit = toml_line("protected", fixed, "0 where land may change")
        lines += [
            "\n[simulation]",
            toml_line("to", 2 * last - before, "the date to simulate"),
            limit,
            toml_line("forbidden", None, "[from, to]; * is any class", example=[["built", "*"]]),
            demand.replace('"', ""),  # a dotted key, which takes no quotes
        ]
    return inventory.respelt("\n".join(lines))


def job_lines(
    maps: list[str],
    drivers: list[str],
    dates: Sequence[str],
    to: int,
    classes: str | None,
    changeable: str | None,
) -> list[str]:
    """The sections of a study that simulates a map, and fits no logits."""
    read = understood(dated_maps(maps, dates), classes)
    series = _series(joined_tiles(drivers))
    for name in [name for name, paths in series.items() if len(paths) == 1]:
        series[name] = {"": next(iter(series[name].values()))}  # one version serves all dates
    coded = [name for name in series if _holds_classes(series[name], name)]
    changeable = changeable and _on_grid(changeable, read, classes=True)
    return [
        *_map_lines(read),
        *_driver_sections(series, coded, read, checking_dates=False),
        "\n[models]",
        toml_line("compare", [], "logits that explain the maps, such as mnlm or gtwlm"),
        "\n[simulation]",
        toml_line("to", to, "the date to simulate"),
        toml_line("runs", 50, "an ensemble, for the probability of each change"),
        toml_line(
            "changeable", changeable, "0 where nothing may change", example="developable.tif"
        ),
    ]


def _series(paths: Iterable[str]) -> dict[str, dict[str, str]]:
    """The rasters by name and year. Those whose names differ only by a year form a series.

    A raster that has no year is under "".
    """
    series: dict[str, dict[str, str]] = defaultdict(dict)
    for path in paths:
        stem = PurePosixPath(name_of(path).replace("{year}", "")).stem
        years = _YEAR.findall(stem)
        words = re.sub(r"\[.*?\]", "", _YEAR.sub("", stem))  # less a pattern's marks
        known = contents(path) if contents(path) in ("elevation", "land cover") else None
        name = re.sub(r"[\W_]+", "_", known or words).strip("_") or "raster"
        name = name if name[0].isalpha() else f"driver_{name}"
        own = dated_bands(path) or {str(year_of(path) or "".join(years[-1:])): path}
        while series[name] and (own.keys() & series[name] or "" in series[name] | own):
            name += "_2"
        series[name] |= own
    return series


def _gathered(series: dict[str, dict[str, str]], names: list[str]) -> str | None:
    """Make one series of these, if each raster has a year of its own and most codes are shared.

    Such maps differ in more than a year, as by a sensor or a day, or are dated by their folders.
    """
    paths = [path for name in names for path in series[name].values()]
    years = years_of(paths)
    if len(paths) < 2 or len(set(years) - {None}) < len(paths):
        return None
    codes = [class_codes(open_layer(path)) for path in paths]
    if 2 * len(set.intersection(*codes)) <= len(set.union(*codes)):
        return None
    for name in names:
        del series[name]
    series[names[0]] = dict(zip(map(str, years), paths, strict=True))
    return names[0]


def _holds_classes(paths: dict[str, str], name: str) -> bool:
    if re.search(r"dist(?!rict|urb)|slope|elev|dem(?![a-z])|aspect|dens(?!e)", name, re.IGNORECASE):
        return False
    most = _MOST_CATEGORIES if "" in paths else MAX_CLASSES
    try:
        return all(len(class_codes(open_layer(path))) <= most for path in paths.values())
    except InputError:
        return False


def _on_grid(source: str, maps: Maps, *, classes: bool) -> str:
    first = next(iter(maps.sources.values()), None)
    return on_grid(source, open_layer(first), classes=classes) if first else source


def _map_lines(maps: Maps) -> list[str]:
    """The legend and the maps. These come last of the keys that belong to no section."""
    if isinstance(maps.classes, dict):
        lines = [f"\n[classes]  # {maps.origin}; equal names merge, and an empty one is no data"]
        lines += [toml_line(str(code), name) for code, name in maps.classes.items()]
    else:
        lines = [toml_line("classes", maps.classes, "codes and names", example="classes.csv")]
    dated = [toml_line(date, path) for date, path in maps.sources.items()]
    examples = [
        "# No map with a year in its name was found. Move any that are listed below to here.",
        *(toml_line(year, None, example=f"use_{year}.tif") for year in ("2010", "2020")),
    ]
    return [*lines, "\n[maps]  # the land-use map of each date", *(dated or examples)]


def _driver_sections(
    series: dict[str, dict[str, str]], coded: list[str], maps: Maps, *, checking_dates: bool
) -> list[str]:
    """With `checking_dates`, a driver that begins after the first map is commented out."""
    drivers = ["\n[drivers]  # never one computed from a map that is to be explained"]
    categories = ["\n[categories]  # drivers that hold classes, such as a zoning plan"]
    for name, given in series.items():
        section = categories if name in coded else drivers
        paths = {date: _on_grid(path, maps, classes=name in coded) for date, path in given.items()}
        if "" in paths:
            section.append(toml_line(name, paths[""]))
            continue
        late = checking_dates and min(paths) > min(maps.sources, default="9999")
        key = ("# " if late else "") + toml_line(name, 0).partition(" = ")[0]
        note = "it needs a version as old as the first map" if late else ""
        section += [f"{key}.{toml_line(date, paths[date], note)}" for date in sorted(paths)]
    return [*drivers, *categories]
