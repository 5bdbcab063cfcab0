"""The files that a raster's text names: one file, or the tiles of a folder, pattern or list.

A list has ``;`` between its places and its options last, as in ``a.tif;b.zip|nodata=0``. ``{year}``
in a place stands for each year that has a file.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from geo.core.errors import InputError, listing
from geo.core.fetching import members
from geo.core.overwriting import files_behind
from geo.core.source import Source, is_address

OPTIONS = ("band", "crs", "dates", "member", "nodata", "overlap", "resample", "unit", "variable")
NETCDF = (".nc", ".nc4")
YEAR = "{year}"
_SUFFIXES = (
    *(".tif", ".tiff", ".asc", ".img", ".bil", ".bsq", ".bip", ".flt", ".rst", ".sdat", ".hgt"),
    *(".dem", ".dt0", ".dt1", ".dt2", ".jp2", ".grd", ".vrt", *NETCDF),
)
_ARCHIVES = (".zip", ".tar", ".tgz", ".tar.gz")
_ANY_YEAR = "[12][0-9][0-9][0-9]"
_ESRI_HEADER = "hdr.adf"
_AS_QGIS_NAMES_IT = re.compile(r'(?:NETCDF:"(.+)"|GPKG:(.+\.gpkg)):([^:|]+)(\|.*)?', re.IGNORECASE)

Text = str | os.PathLike[str]


def split_options(text: Text) -> tuple[str, dict[str, str]]:
    """The places of a raster as they are spelt, and the options after them.

    ``NETCDF:"rain.nc":pr`` means ``rain.nc|variable=pr``.
    """
    whole = os.fspath(text)
    if found := _AS_QGIS_NAMES_IT.fullmatch(whole):
        whole = f"{found[1] or found[2]}|variable={found[3]}{found[4] or ''}"
    if "|" not in whole or os.path.exists(whole):
        return whole, {}
    places, _, options = whole.partition("|")
    return places.strip(), Source.parse(f"{Path(places).stem}|{options}").options


def with_options(places: str, options: dict[str, str]) -> str:
    """The inverse of `split_options`."""
    return "|".join([places, *(f"{key}={value}" for key, value in options.items())])


def joined(texts: Iterable[Text]) -> str:
    """A list of tiles as one text.

    >>> from geo.rasters.sources import joined
    >>> joined(["a.tif|nodata=0", "b.tif|nodata=0"])
    'a.tif;b.tif|nodata=0'
    """
    parts = [split_options(text) for text in texts]
    if not parts or any(options != parts[0][1] for _, options in parts):
        raise InputError("List one or more tiles, and give them all the same options.")
    return with_options(";".join(places for places, _ in parts), parts[0][1])


def within(text: Text, folder: Path) -> str:
    """The text with each relative path taken from `folder`."""
    places, options = split_options(text)
    whole = Source.parse(places).within(folder)
    spelt = [places] if not whole.address and os.path.exists(whole.path) else _listed(places)
    found = [p if is_address(p) else Source.parse(p).within(folder).label for p in spelt]
    return with_options(";".join(found), options)


def is_list(text: Text) -> bool:
    """Whether the text lists several places."""
    return len(_listed(split_options(text)[0])) > 1


def is_archive(name: Text) -> bool:
    return os.fspath(name).lower().endswith(_ARCHIVES)


def is_raster(source: object) -> bool:
    """Whether an input that could be a layer or a table names rasters. Nothing is downloaded."""
    if isinstance(source, list | tuple):
        return bool(source) and all(map(is_raster, source))
    if not isinstance(source, str | os.PathLike):
        return any(hasattr(type(source), mark) for mark in ("from_array", "read_masks", "dims"))
    with suppress(InputError):
        first = _sources(os.fspath(source).replace(YEAR, "*"))[0]
        if first.address or not (first.is_pattern or is_archive(first.path) or first.path.is_dir()):
            return _has_raster_suffix(first.name.name)
        names = [path.name for path in first.path.iterdir()] if first.path.is_dir() else []
        names += members(first.path) if is_archive(first.name) and first.path.is_file() else []
        if not any(name.lower().endswith((".shp", ".gpkg", ".gdbtable")) for name in names):
            found = _found(first)
            return _has_raster_suffix(found[0].name.name) or not found[0].name.suffix
    return False


def raster_files(text: Text) -> list[Path]:
    """The local files behind a raster: its tiles, their archives and their sidecars."""
    places, options = split_options(text)  # whoever reads it may have more options than these
    text = with_options(places, {key: options[key] for key in options if key in OPTIONS})
    dated = by_year(text).values() if YEAR in text else [text]
    paths = {tile.path for one in dated for tile in tiles_named(one) if not tile.address}
    return sorted({file for path in paths for file in files_behind(Source(path))})


def tiles_named(text: Text) -> list[Source]:
    """A source for each raster file that the text names. An address is left as it is."""
    found = [tile for source in _sources(text) for tile in _found(source.checked(OPTIONS))]
    return list({str(tile): tile for tile in found}.values())


def by_year(text: Text) -> dict[str, str]:
    """The text for each year that ``{year}`` matches, or that its option ``dates`` lists."""
    places, options = split_options(text)
    stated = options.pop("dates", None)
    whole = with_options(places, options)
    if stated is not None:
        return {year: whole.replace(YEAR, year) for year in stated.replace(",", " ").split()}
    if is_address(places):
        raise InputError("A server cannot be searched for {year}. Add |dates=2000,2010, say.")
    try:
        labels = [tile.label for tile in tiles_named(whole.replace(YEAR, _ANY_YEAR))]
    except InputError as error:
        raise InputError(str(error).replace(_ANY_YEAR, YEAR)) from None
    dated = {}
    possible = {year for label in labels for year in re.findall(r"(?=([12]\d{3}))", label)}
    for year in sorted(possible):
        with suppress(InputError):
            tiles_named(whole.replace(YEAR, year))
            dated[year] = whole.replace(YEAR, year)
    return dated


def in_archive(source: Source, names: list[str]) -> list[Source]:
    """The rasters that `source` means among the `names` in its archive."""
    options = dict(source.options)
    rasters = _rasters_among(names)
    if options.get("member", "").strip("/"):
        chosen = _members_named(options["member"], rasters, names)
    elif "variable" in options and not any(n.endswith(NETCDF) for n in rasters):
        name = options.pop("variable").strip().casefold()
        chosen = [n for n in rasters if name in (n.casefold(), PurePosixPath(n).stem.casefold())]
        chosen = chosen or [name]
    else:
        chosen = _shallowest(rasters)
    return [source.with_options(options | {"member": name}) for name in chosen]


def _members_named(member: str, rasters: list[str], names: list[str]) -> list[str]:
    """The rasters that have this name, match this pattern or lie in this folder."""
    wanted = member.strip("/").casefold()
    if exact := [n for n in rasters if n.casefold() == wanted]:
        return exact
    places = {n: [n.casefold(), PurePosixPath(n).name.casefold()] for n in rasters}
    matching = [
        n
        for n in rasters
        if any(fnmatchcase(p, wanted) or p.startswith(f"{wanted}/") for p in places[n])
    ]
    if matching or re.search(r"[*?[]", wanted):
        return matching
    if any(wanted.startswith(f"{n.casefold()}/") for n in names):
        return [member]  # a file in an archive inside this one
    return [n for n in names if PurePosixPath(n.casefold()).match(wanted)]  # of an unusual suffix


def _listed(places: str) -> list[str]:
    """The places of a list. A ``;`` in the name of a file or folder that exists parts nothing."""
    found: list[str] = []
    for piece in places.split(";"):
        whole = found[-1] + ";" + re.split(r"[/\\]", piece)[0] if found else ""
        if os.path.exists(whole) or (is_address(whole) and "?" in whole and not is_address(piece)):
            found[-1] += f";{piece}"
        elif piece.strip():
            found.append(piece.strip() if ";" in places else piece)
    return found or [places]


def _sources(text: Text) -> list[Source]:
    places, options = split_options(text)
    if not places.strip():
        raise InputError("The path of a raster is empty. Give a file, a folder or a pattern.")
    parsed = map(Source.parse, _listed(places))
    return [source.with_options(source.options | options) for source in parsed]


def _found(source: Source) -> list[Source]:
    if source.address:
        return [source]
    matches = source.expanded()
    if source.is_pattern:  # tiles/* also matches sidecars and notes
        plain = set(_rasters_among([str(one.path) for one in matches]))
        matches = [
            one
            for one in matches
            if str(one.path) in plain or is_archive(one.path) or (not plain and one.path.is_dir())
        ] or matches
    found = [tile for one in matches for tile in _inside(one)]
    if not found:
        held = members(source.path) if source.path.is_file() else []
        remedy = "Check the path, or name the raster's file."
        if rasters := _rasters_among(held):
            remedy = f"Choose from: {listing(rasters, most=12)}."
        elif any(map(is_archive, held)):
            remedy = "It holds other archives: unpack it, and give the folder."
        raise InputError(
            f"{source.label} holds no raster such as a GeoTIFF, an ASCII grid or an SRTM tile. "
            f"{remedy}"
        )
    return found


def _inside(source: Source) -> Iterator[Source]:
    path = source.path
    if path.is_dir() and not (path / _ESRI_HEADER).exists() and path.suffix.lower() != ".zarr":
        for names in _levels(path):
            chosen = {*_rasters_among(names), *filter(is_archive, names)}
            files = [Source(path / name, source.options) for name in sorted(chosen)]
            if found := [tile for file in files for tile in _inside(file)]:
                yield from found
                return
    elif is_archive(path):
        yield from in_archive(source, members(path))
    elif "member" not in source.options:
        yield source


def _levels(folder: Path) -> Iterator[list[str]]:
    """The files in a folder, then those one folder down, and so on to three."""
    for depth in range(4):
        paths = (path.relative_to(folder) for path in folder.glob("*/" * depth + "*"))
        yield [p.as_posix() for p in paths if not any(part.startswith(".") for part in p.parts)]


def _has_raster_suffix(name: str) -> bool:
    return name.lower().removesuffix(".gz").endswith(_SUFFIXES)


def _rasters_among(names: list[str]) -> list[str]:
    """The rasters in order of name. A virtual raster stands for the files beside it."""
    found = [name for name in names if _has_raster_suffix(name)]
    found += [os.path.dirname(name) for name in names if name.lower().endswith(f"/{_ESRI_HEADER}")]
    real = [name for name in found if not name.lower().endswith(".vrt")]
    return sorted(real or found)


def _shallowest(names: list[str]) -> list[str]:
    """Previews and quality layers lie in folders under the data."""
    depth = min((name.count("/") for name in names), default=0)
    return [name for name in names if name.count("/") == depth]
