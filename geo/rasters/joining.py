"""Sort the bands of many files into the tiles of each band, by their names or their dates."""

from __future__ import annotations

import re
from pathlib import PurePosixPath

from geo.core.errors import InputError, listing, warn
from geo.rasters.dates import dates_of
from geo.rasters.mosaic import mosaic, rival_pair, years_in_names
from geo.rasters.raster import Raster


def file_name(raster: Raster) -> str:
    """The raster's name, without that of its band."""
    return raster.name.partition(" (band ")[0]


def joined_bands(
    tiles: list[dict[str, Raster]],
    name: str,
    *,
    overlap: str | None,
    resample: str | None,
    searched: bool = False,
) -> dict[str, Raster]:
    """The tiles of each band as one raster. Files that hold different dates add bands.

    Files that were `searched` for, and not listed, are refused if two are rivals for one place.
    """
    if len(tiles) == 1:
        return tiles[0]
    if not overlap and all(len(bands) == 1 for bands in tiles):
        singles = [raster for bands in tiles for raster in bands.values()]
        dated = dates_of([label for bands in tiles for label in bands])
        if not dated and (years := years_in_names(singles)):
            tiles = [{year: raster} for year, raster in zip(years, singles, strict=True)]
    labels = sorted({label for bands in tiles for label in bands})
    if dates_of(labels) and any(list(bands) != list(tiles[0]) for bands in tiles):
        groups = {label: [bands[label] for bands in tiles if label in bands] for label in labels}
    elif len(counts := {len(bands) for bands in tiles}) > 1:
        raise InputError(
            f"The files of {name} have {listing(sorted(counts))} bands, so they are not tiles of "
            "one raster. Choose the files with a pattern such as tiles/pop_*.tif."
        )
    else:
        groups = _by_band(tiles, name)
    if searched and (pair := rival_pair(next(iter(groups.values())))):
        raise _rivals_error(name, *pair)
    options = {"overlap": overlap, "resample": resample}
    return {
        label: mosaic(group, name if len(groups) == 1 else f"{name} (band {n})", **options)
        if len(group) > 1
        else group[0]
        for n, (label, group) in enumerate(groups.items(), start=1)
    }


def _by_band(tiles: list[dict[str, Raster]], name: str) -> dict[str, list[Raster]]:
    """The tiles of each band: by name where the files name their bands, and otherwise by number."""
    numbers = [f"b{number}" for number in range(1, len(tiles[0]) + 1)]
    named = [bands for bands in tiles if list(bands) != numbers]
    labels = list((named or tiles)[0])
    if len(labels) == 1:
        telling = {label for bands in named for label in bands if _tells(label, bands[label])}
        if len({label.strip().casefold() for label in telling}) > 1:
            warn(
                f"The files of {name} were joined as tiles, though their bands have different "
                f"names: {listing(sorted(telling))}. Check that they hold the same thing."
            )
        return {next(iter(tiles[0])): [raster for bands in tiles for raster in bands.values()]}
    keys = [label.strip().casefold() for label in labels]
    groups: dict[str, list[Raster]] = {label: [] for label in labels}
    for bands in tiles:
        own = {label.strip().casefold(): raster for label, raster in bands.items()}
        by_number = list(bands) == numbers and all(list(other) == labels for other in named)
        if list(bands) == labels or by_number:
            ordered = list(bands.values())
        elif len(own) == len(keys) and set(own) == set(keys):
            ordered = [own[key] for key in keys]
        else:
            first, other = (file_name(next(iter(one.values()))) for one in (named[0], bands))
            raise InputError(
                f"The files of {name} are not tiles of one raster: {first} has the bands "
                f"{listing(labels)}, and {other} has {listing(bands)}. Give the bands the same "
                "names in every file, or choose the files with a pattern."
            )
        for label, raster in zip(labels, ordered, strict=True):
            groups[label].append(raster)
    return groups


def _tells(label: str, raster: Raster) -> bool:
    """Whether a band's name says what it holds. Programs also name it for its number or file."""
    numbered = re.fullmatch(r"(?i)(band|layer|lyr|b)[ _.]?\d*", label.strip())
    return not numbered and label.casefold() not in PurePosixPath(raster.name).name.casefold()


def _rivals_error(name: str, first: Raster, second: Raster) -> InputError:
    remedy = f"Give one, as in {file_name(first)}, or a pattern for its tiles."
    files = " and ".join(PurePosixPath(one.name).name for one in (first, second))
    return InputError(
        f"{name} holds several rasters of one place, not tiles: {files} differ. {remedy}"
    )
