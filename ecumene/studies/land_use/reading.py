"""Work out what a user's land-cover files hold: dates, colours, background, legend and grids.

Each answer becomes an option after a path, or a key, so the study file shows it and can undo it.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

import geo
from ecumene.studies.inventory import joined_tiles
from ecumene.studies.publishers import LAND_COVER, name_of, years_of
from geo.core.errors import InputError, listing, warn
from geo.rasters.dates import dates_of
from geo.rasters.opening import open_bands
from geo.rasters.sources import YEAR, by_year, split_options
from landuse.inputs.landscape import class_codes, nearly_on
from landuse.inputs.legend_files import class_names
from landuse.inputs.published import (
    BLANK_COLOURS,
    find_background,
    open_layer,
    options_of,
    picture_colours,
    with_option,
)

# CORINE's 44 classes in its own order, under the 15 headings of its second level. Its rasters hold
# either a class's place in this order, or the code of three digits.
_CORINE_HEADINGS = {
    "urban fabric": (111, 112),
    "industry, commerce and transport": (121, 122, 123, 124),
    "mines, dumps and construction": (131, 132, 133),
    "parks and sports grounds": (141, 142),
    "arable land": (211, 212, 213),
    "permanent crops": (221, 222, 223),
    "pastures": (231,),
    "mixed farmland": (241, 242, 243, 244),
    "forests": (311, 312, 313),
    "shrub and grassland": (321, 322, 323, 324),
    "bare land": (331, 332, 333, 334, 335),
    "inland wetlands": (411, 412),
    "coastal wetlands": (421, 422, 423),
    "inland waters": (511, 512),
    "marine waters": (521, 522, 523),
}
_CORINE = {code: name for name, codes in _CORINE_HEADINGS.items() for code in codes}

#: The name of each code. An empty name is a code for no data.
_LEGENDS = {
    "CORINE": _CORINE
    | dict(enumerate(_CORINE.values(), start=1))
    | dict.fromkeys((0, 48, 49, 50, 128, -128, 255, 990, 995, 999), ""),
    "Esri": {1: "water", 2: "trees", 4: "flooded vegetation", 5: "crops", 7: "built area"}
    | {8: "bare ground", 9: "snow and ice", 0: "", 10: ""}  # 10 is cloud
    | dict.fromkeys((3, 6, 11), "rangeland"),  # the first edition parts grass from scrub
    "WorldCover": {10: "tree cover", 20: "shrubland", 30: "grassland", 40: "cropland"}
    | {50: "built-up", 60: "bare", 70: "snow and ice", 80: "water", 90: "wetland"}
    | {95: "mangroves", 100: "moss and lichen", 0: ""},
}


class Maps(NamedTuple):
    """The maps by date, their legend as a file or by code, and where that legend came from."""

    sources: dict[str, str]
    classes: str | dict[int, str] | None = None
    origin: str = ""


def dated_bands(source: str) -> dict[str, str]:
    """The source of each date, if one raster holds several. Otherwise it is empty."""
    if YEAR in source:
        return by_year(source)
    if options_of(source).keys() & {"band", "align", "colours"}:
        return {}
    labels = list(open_bands(source))
    dates = dates_of(labels) if len(labels) > 1 else None
    return {
        str(date): with_option(source, "band", number)
        for number, date in enumerate(dates or (), start=1)
    }


def dated_maps(given: Sequence[str], dates: Sequence[str]) -> dict[str, str]:
    """The maps by date, oldest first: as stated, or by the names of their bands or files."""
    if len(given) == 1 and len(dates) > 1:
        given = _parts_by_date(given[0], dates)
    if len(dates) != len(given):
        given = joined_tiles(given)
    if dates:
        pairs = list(zip(dates, given, strict=False))
    else:
        years = [str(year or "") for year in years_of(given)]
        stacks = [dated_bands(one) or {year: one} for year, one in zip(years, given, strict=True)]
        pairs = [pair for stack in stacks for pair in stack.items()]
    dated = dict(sorted(pairs))
    if "" in dated or len(dated) < len(pairs) or len(dates) not in (0, len(given)):
        raise InputError(
            f"Each map needs a year of its own, and {listing(map(name_of, given))} do not have "
            "that. Give the years, in the order of the maps or of their bands, with --dates."
        )
    return dated


def _parts_by_date(source: str, dates: Sequence[str]) -> list[str]:
    """The bands of a raster, or the files of a folder or pattern that have two digits of a year."""
    files = joined_tiles([source])
    if len(files) < 2 or all(years_of(files)):
        return [with_option(source, "band", band + 1) for band in range(len(open_bands(source)))]
    # The order of names is no guide to that of dates: use_00 comes before use_90.
    ends = {file: re.findall(r"\d+", name_of(file)) for file in files}
    matches = [[file for file in files if str(date)[2:4] in ends[file]] for date in dates]
    if sorted(matches) != sorted([file] for file in files):
        raise InputError(
            f"The names {listing(map(name_of, files))} do not show which map is of which date. "
            "Give each map after a --maps of its own, in the order of the --dates."
        )
    return [file for (file,) in matches]


def understood(sources: dict[str, str], classes: str | None) -> Maps:
    """The maps with the options that they need, and their legend if none is given."""
    if any(colours := [picture_colours(source) for source in sources.values()]):
        return _pictures(sources, sorted(set().union(*colours)), classes)
    rasters = [open_layer(source) for source in sources.values()]
    codes = set().union(*(class_codes(raster, named=True) for raster in rasters))
    first, place = next(iter(sources.values())), rasters[0].grid.transform
    if place.a == 1 and max(abs(place.c), abs(place.f)) <= 0.5:  # what ArcGIS gives a bare picture
        warn(
            f"{name_of(first)} has cells of size 1 that start at (0, 0), so it seems not to be "
            "georeferenced. Areas and distances are wrong until it has its true cell size."
        )
    maps = Maps(sources, classes or _attribute_table(sources.values(), codes))
    if maps.classes is None and (known := _product_legend(first, codes)):
        product, names = known
        maps = Maps(sources, names, f"{product}'s legend")
    named = class_names(maps.classes, codes) if maps.classes else {}
    alike = all(raster.grid.shape == rasters[0].grid.shape for raster in rasters)
    background = find_background(rasters, codes) if alike else None
    if background and named.keys().isdisjoint(background.codes) and (background.certain or named):
        code = ",".join(map(str, background.codes))
        warn(
            f"The code {code} lies round the maps and is not tagged as nodata. It was read as "
            "background, with no data. If it is a class, add |nodata=tagged after each map's path."
        )
        sources = {date: _without(one, code) for date, one in sources.items()}
    on_first = {date: on_grid(one, rasters[0], classes=True) for date, one in sources.items()}
    return maps._replace(sources=on_first)


def _without(source: str, code: str) -> str:
    """The source with `code` as nodata, besides any that it states."""
    stated = options_of(source).get("nodata")
    return with_option(source, "nodata", f"{stated},{code}" if stated else code)


def reading_lines(maps: Mapping[str, Any], layers: Mapping[str, Any]) -> Iterator[str]:
    """What a study's options do to its maps and to its drivers, as sentences for the user."""
    stated = [options_of(source) for source in maps.values()]
    if codes := sorted({options.get("nodata", "tagged") for options in stated} - {"tagged"}):
        yield f"The code {listing(codes)} is background, and not a class."
    if any("colours" in options for options in stated):
        yield "The maps are coloured pictures, and each colour is a class."
    named, resampled = {f"the map of {date}": maps[date] for date in maps} | {**layers}, []
    for name, given in named.items():
        for source in given.values() if isinstance(given, dict) else [given]:
            if method := options_of(source).get("align"):
                resampled.append(f"{name} ({method})")
    if resampled:
        yield f"Resampled onto the maps' grid: {listing(dict.fromkeys(resampled), most=12)}."


def on_grid(source: str, like: geo.Raster, *, classes: bool) -> str:
    """The source, with the way to resample it if it does not lie on the grid of `like`."""
    with open_layer(source) as raster:
        own, grid = raster.grid, like.grid
    if own == grid or nearly_on(own, grid) or "align" in options_of(source):
        return source
    if classes:
        return with_option(source, "align", "mode")
    # The mean of cells that are larger than the map's would leave steps at their edges.
    coarser = _cell_km2(own) > _cell_km2(grid)
    return with_option(source, "align", "bilinear" if coarser else "mean")


def _cell_km2(grid: geo.Grid) -> float:
    return float(np.mean(grid.cell_area_km2()))


def _pictures(sources: dict[str, str], colours: list[str], classes: str | None) -> Maps:
    """Each colour is a class, save black or white that lies round the maps."""

    def read_as(listed: list[str]) -> dict[str, str]:
        text = ",".join(listed)
        return {date: with_option(source, "colours", text) for date, source in sources.items()}

    for blank in [colour for colour in BLANK_COLOURS if colour in colours]:
        rasters = [open_layer(source) for source in read_as(colours).values()]
        code = colours.index(blank) + 1
        found = find_background(rasters, range(1, len(colours) + 1), suspects=[code])
        if found and found.certain:
            colours.remove(blank)
    warn(
        f"The maps are coloured pictures (RGB), so each of {len(colours)} colours was read as a "
        f"class: {listing([f'{code} is #{c}' for code, c in enumerate(colours, 1)], most=20)}. "
        "Name them under [classes] in the study file."
    )
    names: Any = classes or {code: f"#{colour}" for code, colour in enumerate(colours, start=1)}
    return Maps(read_as(colours), names, "the pictures' colours")


def _attribute_table(sources: Iterable[str], codes: set[int]) -> str | None:
    """A map's own table, style or header, if it names every code."""
    legends = {}
    for source in sources:
        path, _ = split_options(source)
        stem = os.path.splitext(path)[0]
        for sidecar in (f"{path}.vat.dbf", f"{stem}.qml", f"{stem}.rdc", f"{stem}.RDC"):
            with suppress(InputError):
                names = class_names(sidecar, codes) if os.path.isfile(sidecar) else {}
                if sidecar.lower().endswith(".rdc") and names.get(0):
                    continue  # Idrisi's 0 is usually the background, whatever it is called
                if any(not str(name).isdigit() for name in names.values()):
                    legends[sidecar] = names
    for (one, first), (other, second) in combinations(legends.items(), 2):
        alike = {name for _, name in first.items() & second.items()} | {None}
        if moved := set(first.values()) & set(second.values()) - alike:
            warn(
                f"{name_of(one)} and {name_of(other)} give different codes to "
                f"{listing(sorted(map(str, moved)))}, and a change of code counts as a change of "
                "use. Reclassify the maps to one legend."
            )
            break
    return next((sidecar for sidecar, names in legends.items() if names.keys() >= codes), None)


def _product_legend(source: str, codes: Collection[int]) -> tuple[str, dict[int, str]] | None:
    """The product that a file is named as, and the names of `codes`, if all are that product's."""
    for product, legend in _LEGENDS.items():
        if re.search(LAND_COVER[product], name_of(source), re.I) and legend.keys() >= set(codes):
            names = {code: legend[code] for code in sorted(codes)}
            fits = len(set(names.values()) - {""}) > 1 and not _reclassified(product, codes)
            return (product, names) if fits else None
    return None


def _reclassified(product: str, codes: Collection[int]) -> bool:
    """Whether these look like a user's own codes, in a file that kept its product's name."""
    own = set(codes) - {0, 255}
    if product == "CORINE":  # its first or second level, counted from 1 or as two digits
        return max(own) <= len(_CORINE_HEADINGS) or own <= {code // 10 for code in _CORINE}
    return product == "Esri" and max(own) == len(own) < 8  # 1, 2, 3 and so on, with no gap
