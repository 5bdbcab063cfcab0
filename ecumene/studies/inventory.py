"""Sort a user's files into tables, layers and rasters, to start a study file from."""

from __future__ import annotations

import itertools
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import geo
from ecumene.studies.publishers import contents, numbered_pattern, tile_pattern
from ecumene.toml import toml_value
from geo.core.errors import InputError
from geo.core.fetching import members
from geo.core.overwriting import sidecars
from geo.core.source import Source

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd

MAX_FILES = 20_000
MAX_DATA_SETS = 200
_DEPTH = 3
_TABLES = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".dta", ".dbf"}
_VECTORS = {".gpkg", ".shp", ".geojson", ".json", ".topojson", ".fgb", ".kml", ".kmz", ".gdb"}
_NOT_DATA = re.compile(r"(?i)^[.~]|^(readme|licen[cs]e)|\.(toml|md|pdf|xml|html|docx?|qgz|qml|py)$")


@dataclass
class Inventory:
    """The user's files, keyed by the text that the new study file should give for each.

    The tiles of one raster are one entry. `unread` gives the reason for each other file, and
    `located` the text that opens each entry from any folder.
    """

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    vectors: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    rasters: dict[str, geo.Raster] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)
    located: dict[str, str] = field(default_factory=dict)

    def respelt(self, toml: str) -> str:
        """The text with each of the `located` paths as the study file should give it."""
        for name, located in self.located.items():
            whole, short = (toml_value(text.partition("|")[0])[:-1] for text in (located, name))
            toml = toml.replace(whole, short)
        return toml

    def layers(self, shape: str) -> list[str]:
        """The layers that hold a kind of geometry, such as "Polygon"."""
        vectors = self.vectors.items()
        return [path for path, layer in vectors if layer.geom_type.str.contains(shape).any()]


def take_inventory(sources: Iterable[str], folder: Path) -> Inventory:
    """Open the given files, and those in the given folders, for a study file kept in `folder`."""
    from geo.rasters.sources import is_raster

    found = (file for text in sources for file in _files_of(Source.parse(text).checked()))
    files = list({str(f): f for f in itertools.islice(found, MAX_FILES + 1)}.values())
    if len(files) > MAX_FILES:
        raise InputError(f"That is over {MAX_FILES:,} files. Name the files or folders to use.")
    grids = {str(file): file for file in files if is_raster(str(file))}
    others = [file for file in files if str(file) not in grids]
    mosaics = _mosaics(grids.values())
    if (count := len(others) + len(mosaics)) > MAX_DATA_SETS:
        raise InputError(f"That is {count:,} data sets. Name the {MAX_DATA_SETS} or fewer to use.")
    inventory = Inventory()
    with warnings.catch_warnings(action="ignore"):  # the run warns of the files that it uses
        for tiles in [*mosaics, *([file] for file in others)]:
            name = _spelt(tiles, folder)
            inventory.located[name] = _spelt(tiles, None)
            try:
                if str(tiles[0]) in grids:
                    inventory.rasters[name] = geo.open_raster(inventory.located[name])
                elif _suffixes(tiles[0]) & _VECTORS:
                    inventory.vectors[name] = geo.read_vector(str(tiles[0]))
                elif _suffixes(tiles[0]) & _TABLES:
                    inventory.tables[name] = geo.read_table(str(tiles[0]))
                else:
                    inventory.unread[name] = "It is not a known kind of table, layer or raster."
            except InputError as error:
                inventory.unread[name] = str(error)
    return inventory


def joined_tiles(sources: Iterable[str]) -> list[str]:
    """The rasters in these files, folders and patterns, with each set of tiles as one source."""
    from geo.rasters.sources import YEAR, is_list, is_raster

    whole, files = [], []
    for text in sources:
        if YEAR in text or is_list(text):
            whole.append(text)
            continue
        found = list(_files_of(Source.parse(text).checked()))
        rasters = [file for file in found if is_raster(str(file))] if len(found) > 1 else found
        # A folder or a pattern is one raster, however its tiles are named, unless they overlap.
        if not rasters or _side_by_side(rasters):
            whole.append(text)
        else:
            files += rasters
    order = {str(file): place for place, file in enumerate(files)}
    groups = sorted(_mosaics(files), key=lambda tiles: order[str(tiles[0])])
    return [*whole, *(_spelt(tiles, None) for tiles in groups)]


def _files_of(source: Source, depth: int = 0) -> Iterator[Source]:
    """A file, a pattern's matches, or the data in a folder and in those below it."""
    path = source.path
    if source.address or source.is_pattern:
        yield from source.expanded()
    elif (
        not path.is_dir() or path.suffix.lower() in (".gdb", ".zarr") or (path / "hdr.adf").exists()
    ):
        yield source
    elif depth == 0 or (depth <= _DEPTH and not _holds_our_files(path)):
        entries = sorted(entry for entry in path.iterdir() if not _NOT_DATA.search(entry.name))
        parts = {str(part).casefold() for entry in entries for part in sidecars(entry)}
        for entry in entries:
            if str(entry).casefold() not in parts:
                yield from _files_of(Source(entry), depth + 1)


def _holds_our_files(folder: Path) -> bool:
    return any((folder / mark).exists() for mark in ("run.json", "pyvenv.cfg"))


def _suffixes(source: Source) -> set[str]:
    """The suffix of a file, or those of the files in an archive."""
    zipped = source.name.suffix.lower() == ".zip"
    if zipped and source.address:
        return _VECTORS
    names = members(source.path) if zipped else [source.name.name]
    return {Path(name.lower().removesuffix(".gz")).suffix for name in names}


def _mosaics(rasters: Iterable[Source]) -> list[list[Source]]:
    """The rasters in groups of tiles: by a publisher's marks, or numbered and side by side."""
    marked, numbered = defaultdict(list), defaultdict(list)
    for raster in rasters:
        options, name = tuple(raster.options.items()), raster.path.name
        if pattern := tile_pattern(name):
            marked[options, pattern.casefold().partition(".")[0], contents(name)].append(raster)
        else:
            numbered[options, raster.path.parent, numbered_pattern(name)].append(raster)
    groups = list(marked.values())
    for group in numbered.values():
        groups += [group] if _side_by_side(group) else [[raster] for raster in group]
    return sorted(groups, key=lambda group: str(group[0]))


def _side_by_side(rasters: list[Source]) -> bool:
    import shapely

    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        grids = [geo.open_raster(str(raster)).grid for raster in rasters if len(rasters) > 1]
        boxes = [shapely.box(*grid.bounds) for grid in grids]
        alike = len({(str(grid.crs), f"{grid.transform.a:.6g}") for grid in grids}) == 1
        return alike and shapely.union_all(boxes).area > 0.8 * shapely.area(boxes).sum()
    return False


def _spelt(tiles: list[Source], folder: Path | None) -> str:
    """A pattern that matches just these tiles, or else a list, with paths from `folder`."""
    first = tiles[0]
    if len(tiles) > 1:
        general = tile_pattern(first.path.name) or numbered_pattern(first.path.name)
        pattern = replace(first, path=first.path.with_name(general))
        if {match.path for match in pattern.expanded()} == {tile.path for tile in tiles}:
            tiles = [pattern]
    places = [tile.address or _relative(tile.path, folder).as_posix() for tile in tiles]
    return "|".join([";".join(places), *(f"{key}={value}" for key, value in first.options.items())])


def _relative(path: Path, folder: Path | None) -> Path:
    with suppress(ValueError):  # on another Windows drive
        if folder is not None:
            return Path(os.path.relpath(path, folder))
    return path.absolute()
