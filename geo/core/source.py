"""How an input is named: a path, pattern or address, with reading options after it.

Commands, study files and QGIS all name their inputs this way, as in
``towns.gpkg|layer=2011|crs=EPSG:4326``, so an option that settles an ambiguous file is available
wherever a file is.
"""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from geo.core.errors import InputError, suggestion
from geo.core.redaction import shown

_SYNONYMS = {"layername": "layer", "subset": "where"}  # as QGIS spells them
_INSIDE = re.compile(r"(.+?\.(?:zip|kmz|tar|tgz|tar\.gz))(?:![/\\]?|[/\\])(.+)", re.IGNORECASE)
_DATA_FILE = re.compile(
    r"(?i)\.(zip|kmz|tar|t?gz|[ct]sv|txt|xls[xmb]?|ods|dta|\w*parquet|\w*json|gpkg|shp|fgb|[gk]ml"
    r"|tiff?|asc|nc4?|hgt|vrt|gal|gwt)$"
)


def is_address(text: object) -> bool:
    """Whether `text` starts with http:// or https://."""
    return isinstance(text, str) and re.match(r"\s*https?://", text, re.IGNORECASE) is not None


def _named_by(address: str) -> Path:
    """An address as a path that ends in its file's name, as for Zenodo's ``a.zip/content``."""
    path = Path(unquote(shown(address)))
    if not path.suffix:
        below_host = path.parents[:-3]  # the last three are the host, the scheme and "."
        return next((part for part in below_host if _DATA_FILE.search(part.name)), path)
    return path


@dataclass(frozen=True)
class Source:
    """An input and the options for reading it.

    For an http(s) `address`, `path` names no file, but its name, stem and suffix are those of the
    address. A file inside an archive is the archive's `path` with the option ``member``.

    >>> from geo.core.source import Source
    >>> print(Source.parse("census.zip/2011/towns.csv|header=3"))
    census.zip|member=2011/towns.csv|header=3
    """

    path: Path
    options: dict[str, str] = field(default_factory=dict)
    address: str | None = None

    @classmethod
    def parse(cls, text: str | os.PathLike[str]) -> Source:
        """Split ``path|key=value|key=value``. The file need not exist."""
        whole = os.fspath(text)
        if os.path.exists(whole):
            return cls(Path(whole))
        place, *pairs = whole.split("|")
        place = place.strip() if pairs or is_address(place) else place
        place = re.sub(r"^(/vsi(zip|tar|curl)/|zip://)+", "", place)  # GDAL's and GeoPandas' forms
        place = re.sub(r"(?i)^(https?):[/\\](?![/\\])", r"\1://", place)  # as Path() leaves it
        options = {}
        inside = None if "?" in place else _INSIDE.fullmatch(place)
        if inside and is_address(place) and not re.search(r"[.!*]", place[inside.end(1) :]):
            inside = None  # only the server can tell: see `geo.core.fetching.settled`
        if inside and not os.path.isdir(os.path.expanduser(inside[1])):
            place, options["member"] = inside[1], inside[2].replace("\\", "/")
        for pair in pairs:
            key, equals, value = pair.partition("=")
            if not equals:
                raise InputError(f"{whole}: write the option {pair!r} as name=value.")
            key = key.strip().lower()
            key = _SYNONYMS.get(key, key)
            if key == "where" and key in options:
                raise InputError(f"{whole}: give where= once, with its conditions joined by 'and'.")
            options[key] = value
        if is_address(place):
            return cls(_named_by(place), options, place)
        return cls(Path(place).expanduser(), options)

    @property
    def label(self) -> str:
        """What to call the input in a message."""
        place = shown(self.address) if self.address else str(self.path)
        return f"{place}/{self.options['member']}" if "member" in self.options else place

    @property
    def name(self) -> PurePosixPath:
        """The name of the file that is read, which may lie inside an archive."""
        return PurePosixPath(PurePosixPath(self.options.get("member") or self.path.name).name)

    @property
    def is_pattern(self) -> bool:
        """Whether the path holds *, ? or [...], and is not itself the name of a file."""
        wild = not self.address and re.search(r"[*?]|\[.+\]", str(self.path))
        return bool(wild) and not os.path.exists(self.path)

    def inside_archive(self) -> Source | None:
        """This address as that of an archive and a folder in it, if it can be read so."""
        inside = _INSIDE.fullmatch(self.address or "")
        if not inside or "?" in inside[0]:
            return None
        return Source(self.path, self.options | {"member": inside[2]}, inside[1])

    def with_options(self, options: Mapping[str, str]) -> Source:
        """The same input with other options."""
        return replace(self, options=dict(options))

    def within(self, folder: Path) -> Source:
        """This source with a relative path taken from `folder`, whichever system wrote it."""
        if self.address:
            return self
        path = folder / Path(str(self.path).replace("\\", "/")).expanduser()
        return replace(self, path=Path(os.path.abspath(path)))

    def expanded(self) -> list[Source]:
        """A source for each file that a pattern matches, in order of name, or else this one."""
        if not self.is_pattern:
            return [self]
        # The folders that exist are taken as they are spelt, even if their names hold brackets.
        root = next((folder for folder in self.path.parents if os.path.isdir(folder)), Path())
        found = glob.glob(str(self.path.relative_to(root)), root_dir=root, recursive=True)
        return [replace(self, path=root / name) for name in sorted(found)]

    def checked(self, allowed: Iterable[str] | None = None) -> Source:
        """This source, once its files are found and its options are among those allowed.

        An address is not tried until it is read.
        """
        if self.is_pattern:
            if not self.expanded():
                raise InputError(f"No file matches {self.path}. Check the path.")
        elif not self.address and not os.path.exists(self.path):
            folder = self.path.parent
            names = sorted(os.listdir(folder)) if os.path.isdir(folder) else []
            hint = suggestion(self.path.name, names)
            remedy = hint if hint.startswith("Did") else "Check the path."
            raise InputError(f"{self.path} does not exist. {remedy}")
        valid = list(self.options if allowed is None else allowed)
        for key in self.options:
            if key not in valid:
                raise InputError(
                    f"{self.label}: {key!r} is not an option for this kind of file. "
                    f"{suggestion(key, valid)}"
                )
        return self

    def __str__(self) -> str:
        options = (f"{key}={value}" for key, value in self.options.items())
        return "|".join([self.address or str(self.path), *options])
