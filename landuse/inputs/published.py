"""Land cover as it is published: coloured pictures, untagged backgrounds, and other grids.

Two options after a path settle these. ``|colours=ff0000,00aa00`` reads a picture as the classes 1,
2 and so on, and ``|align=mean`` lets a raster be resampled onto the grid of the maps.
"""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rasterio.windows import Window

import geo
from geo.core.errors import InputError
from geo.rasters import Grid, Raster, RasterLike, open_raster
from geo.rasters.computed import computed
from geo.rasters.dates import dates_of
from geo.rasters.opening import file_name, open_bands
from geo.rasters.raster import confirmed_nodata, tagged_nodata
from geo.rasters.sources import split_options, with_options
from landuse.inputs.legend import MAX_CLASSES

BLANK_COLOURS = ("000000", "ffffff")
_OWN_OPTIONS = ("align", "colours")
_BACKGROUND_CODES = (0, 99, 127, 128, 255, 256, 999, 9999, 65535)  # and any below zero
_TAGGED = np.inf  # stands for the code round a map whose file tags it as nodata
_ENOUGH_COLOURS = 50_000  # to know a photograph without reading all of it
_LEAST_OF_EDGE = 0.5  # the share of a grid's outermost cells that a background holds
_MOST_OF_OUTLINE_MOVED = 0.02  # the share of rows; a cloud may touch the outline at one date


class Background(NamedTuple):
    """The codes round the maps. They are `certain` if the outline is alike at all dates."""

    codes: list[int]
    certain: bool


def options_of(source: str) -> dict[str, str]:
    """The options that follow a raster's path."""
    _, options = split_options(source)
    return options


def with_option(source: str, name: str, value: object) -> str:
    """A raster's text with one more option."""
    places, options = split_options(source)
    return with_options(places, options | {name: str(value)})


def open_layer(source: RasterLike) -> Raster:
    """Open a map, a driver or a mask. Its `source` keeps the options that only `landuse` knows."""
    if not isinstance(source, str | os.PathLike):
        return open_raster(source)
    places, options = split_options(source)
    own = {name: options.pop(name) for name in _OWN_OPTIONS if name in options}
    if not own:
        return open_raster(source)
    plain = with_options(places, options)
    raster = _classified(plain, own["colours"]) if "colours" in own else open_raster(plain)
    return replace(raster, source=os.fspath(source))


def open_map(source: RasterLike) -> Raster:
    """Open a map of classes, and refuse a picture whose colours have not been listed."""
    if isinstance(source, str | os.PathLike) and (colours := picture_colours(os.fspath(source))):
        raise InputError(
            f"{source} is a coloured picture (RGB), and not a map of class codes. To read each "
            f"colour as a class, add |colours={','.join(colours)} after the path, with the same "
            "colours in the same order for every map. Colours that you leave out are missing."
        )
    return open_layer(source)


def aligned(raster: Raster, grid: Grid) -> Raster | None:
    """The raster on `grid`, if its option ``align`` allows. It is resampled when first read."""
    if (method := options_of(raster.source or "").get("align")) is None:
        return None
    dtype = raster.dtype if method in ("mode", "nearest") else np.dtype("float32")
    read = _Resampled(raster, grid, method).read
    return computed(read, grid, raster, name=raster.name, dtype=dtype)


def picture_colours(source: str) -> list[str]:
    """The colours of an RGB picture of classes, in hexadecimal. Another raster has none."""
    if options_of(source).keys() & {"band", *_OWN_OPTIONS}:
        return []
    bands = open_bands(source)
    channels = list(bands.values())[:3]
    if len(bands) not in (3, 4) or dates_of(list(bands)) or channels[0].dtype != np.uint8:
        return []
    counts = pd.Series(dtype=float)
    for window in channels[0].tiles():
        found = pd.Series(_packed(channels, window).ravel()).value_counts()
        counts = counts.add(found, fill_value=0)
        if len(counts) > _ENOUGH_COLOURS:
            break
    for channel in channels:
        channel.close()
    cells = counts.rename(lambda packed: f"{int(packed):06x}").sort_index()
    inked = cells.drop(list(BLANK_COLOURS), errors="ignore")
    # Three dates of one map also make three bands, but most cells are then the same in each.
    greys = inked[[colour == colour[:2] * 3 for colour in inked.index]]
    if greys.sum() >= inked.sum() / 2:
        return []
    if len(cells) > MAX_CLASSES:
        raise InputError(
            f"{file_name(channels[0])} is a picture (RGB) of over {MAX_CLASSES} colours, and not "
            "a map of classes. Get the map as one band of class codes. In QGIS, export it as raw "
            "data and not as a rendered image; in Earth Engine, export it without visualize()."
        )
    return list(cells.index)


def find_background(
    maps: Sequence[Raster], codes: Iterable[int], suspects: Sequence[int] = ()
) -> Background | None:
    """The codes that fill the grid round clipped or reprojected maps, where no file tags them.

    With only two codes, the one on the edge is a class, such as the land that is not built.
    """
    held = set(codes)
    if len(held) < 3 or confirmed_nodata(maps[0]):
        return None
    # 15 fills a grid of four bits, but it is also a class of long legends: MapBiomas's pasture.
    four_bits = 1 in held and [code for code in held if code > 9] == [15]
    usual = (*_BACKGROUND_CODES, 15) if four_bits else _BACKGROUND_CODES
    suspects = suspects or [code for code in sorted(held) if code < 0 or code in usual]
    fills: list[Any] = []
    for raster in maps if suspects else ():
        edge = _edge(raster)
        shares: dict[float, Any] = {code: np.mean(edge == code) for code in suspects}
        shares[_TAGGED] = np.mean(np.isnan(edge))
        fills.append(next((code for code in shares if shares[code] >= _LEAST_OF_EDGE), None))
        if fills[-1] is None:
            return None
    found = sorted(set(fills) - {_TAGGED})
    if not found or len(held) - len(found) < 2:
        return None
    for raster, fill in zip(maps, fills, strict=True):  # one map's fill may be another's class
        others = [code for code in found if code != fill]
        if others and any(np.isin(raster.read(tile), others).any() for tile in raster.tiles()):
            return Background(found, certain=False)
    outlines = np.array([_outline(*pair) for pair in zip(maps, fills, strict=True)])
    moved = (outlines != outlines[0]).any(axis=(0, 1)).mean()
    return Background(found, len(maps) > 1 and moved <= _MOST_OF_OUTLINE_MOVED)


@dataclass
class _Resampled:
    raster: Raster
    grid: Grid
    method: str
    result: Raster | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)

    def read(self, window: Window) -> np.ndarray:
        with self.lock:
            if self.result is None:
                self.result = geo.align(self.raster, like=self.grid, method=self.method, workers=1)
        return self.result.read(window)

    def __reduce__(self) -> tuple:
        """A lock cannot be sent to a cluster, so each worker resamples for itself."""
        return _Resampled, (self.raster, self.grid, self.method)


def _classified(source: str, listed: str) -> Raster:
    colours = re.findall(r"[^\s,#]+", listed.casefold())
    channels = list(open_bands(source).values())[:3]
    if len(channels) < 3 or not all(re.fullmatch(r"[\da-f]{6}", colour) for colour in colours):
        raise InputError(
            f"{source}: |colours= needs a picture of three bands, and colours such as ff0000."
        )
    packed = pd.Index(dict.fromkeys(int(colour, 16) for colour in colours), dtype=float)
    first = channels[0]
    classes = partial(_classes, channels, packed)
    return computed(classes, first.grid, first, name=file_name(first), dtype="uint8")


def _classes(channels: list[Raster], colours: pd.Index, window: Window) -> np.ndarray:
    packed = _packed(channels, window)
    places = colours.get_indexer(packed.ravel()).reshape(packed.shape)
    return np.where(places < 0, np.nan, places + 1)


def _packed(channels: list[Raster], window: Window) -> np.ndarray:
    """Each cell's colour as one number. A nodata of 0 hides a cell only if it is in every band."""
    levels = np.array([channel.read(window) for channel in channels])
    hidden = np.isnan(levels)
    blank = np.array([next(iter(tagged_nodata(channel)), 0) for channel in channels])
    red, green, blue = np.where(hidden, blank[:, None, None], levels)
    return np.where(hidden.all(axis=0), np.nan, (red * 256 + green) * 256 + blue)


def _edge(raster: Raster) -> np.ndarray:
    height, width = raster.grid.shape
    sides = [Window(0, row, width, 1) for row in (0, height - 1)]
    sides += [Window(column, 0, 1, height) for column in (0, width - 1)]
    return np.concatenate([raster.read(side).ravel() for side in sides])


def _outline(raster: Raster, code: float) -> np.ndarray:
    """The first and the last column of each row that holds another code."""
    height, width = raster.grid.shape
    first, last = np.full(height, width), np.full(height, -1)
    for window in raster.tiles():
        rows, columns = window.toslices()
        cells, numbers = raster.read(window), np.arange(columns.start, columns.stop)
        mapped = ~np.isnan(cells) if code == _TAGGED else cells != code
        first[rows] = np.minimum(first[rows], np.where(mapped, numbers, width).min(axis=1))
        last[rows] = np.maximum(last[rows], np.where(mapped, numbers, -1).max(axis=1))
    return np.array([first, last])
