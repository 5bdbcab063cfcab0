"""Download what is needed to count the people by one country's coast, today and in the future."""

from __future__ import annotations

import json
import re
import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import count
from pathlib import Path
from typing import NamedTuple

import geo
from econ.cities.countries import short_name
from ecumene.download.products import (
    LANDLOCKED,
    POPULATION_YEARS,
    Catalogue,
    Product,
    elevation_tiles,
    filled,
    outline,
    population_tiles,
)
from ecumene.studies.spec import FORMAT_VERSION
from ecumene.toml import toml_line, toml_value
from geo.core import downloading, progress
from geo.core.atomic import staged_file
from geo.core.errors import InputError, listing, plural, warn
from geo.core.redaction import shown
from geo.core.source import Source

_REQUESTS_AT_ONCE = 6
# GHSL has no tile where it sees no land, but a boundary may take in a reef or territorial waters.
_MOST_AREA_WITHOUT_TILE = 0.01
_SURFACE_MODEL = (
    "The Copernicus DEM gives the height of roofs and trees, and not of the ground. It finds less "
    "low land, and so fewer people on it, than a model of the bare ground does."
)


class File(NamedTuple):
    """One file of a product, and where it goes. If it is `optional`, the publisher may lack it."""

    product: Product
    address: str
    path: Path
    optional: bool = False


@dataclass(frozen=True)
class Request:
    """What the user has asked for. `level` is the administrative level of the zones."""

    country: str
    folder: Path
    years: Sequence[int]
    level: int
    to: int
    catalogue: Catalogue

    def __post_init__(self) -> None:
        if odd := [year for year in self.years if year not in POPULATION_YEARS]:
            raise InputError(
                f"GHS-POP has no grid of {listing(odd)}. Choose among every fifth year from "
                f"{POPULATION_YEARS[0]} to {POPULATION_YEARS[-1]}."
            )
        if not max(self.years) < self.to <= 2100:
            raise InputError(f"--to must lie after {max(self.years)}, and no later than 2100.")
        if not 0 <= self.level <= 5:
            raise InputError("--admin-level runs from 0, the whole country, to 5.")

    def file(self, name: str, *, optional: bool = False, **words: object) -> File:
        """A file of the product of this name, which goes in the folder of that name."""
        product = getattr(self.catalogue, name)
        address = filled(product.address, country=self.country, level=self.level, **words)
        usual = Source.parse(address).path
        # A mirror may give every file one name, and tell them apart by the folder or the query.
        marks = [str(word) for word in words.values() if str(word) not in usual.name]
        return File(product, address, self.folder / name / "_".join([*marks, usual.name]), optional)


@dataclass
class Plan:
    """The files of one country, and the bytes of those still to be fetched, if they are known."""

    zones: File
    national: File
    population: dict[int, list[File]]
    elevation: list[File]
    cells_differ: bool
    columns: list[str]  # of the zones
    sizes: dict[File, int | None] = field(default_factory=dict)

    @property
    def files(self) -> list[File]:
        tiles = [file for files in self.population.values() for file in files]
        return [self.zones, self.national, *tiles, *self.elevation]


def download_country(request: Request, *, dry_run: bool = False) -> Path | None:
    """Fetch the files that the folder lacks, and write the study. A dry run only gives the size."""
    plan = _plan(request)
    _measure(plan)
    progress.note(_size_lines(plan, request))
    if dry_run:
        return None
    total = sum(size or 0 for size in plan.sizes.values())
    if total > (free := shutil.disk_usage(request.folder).free):
        raise InputError(
            f"The files take {_megabytes(total)}, but the disk of {request.folder} has "
            f"{_megabytes(free)} free. Make room, or choose another --out."
        )
    with progress.task("Downloading", total or None) as advance:
        for file, size in plan.sizes.items():
            _fetch(file)
            advance(size or 0)
    credits = _credits(plan, request)
    _write_new(request.folder / "SOURCES.md", _sources_text(plan, credits, request))
    return _write_new(request.folder / "study.toml", _study_text(plan, credits, request))


def _plan(request: Request) -> Plan:
    """The boundaries come first, since they decide which tiles are needed."""
    boundaries = request.file("boundaries")
    if not boundaries.path.exists():
        with _by_hand(boundaries, "Or try another --admin-level; 0 is the whole country."):
            size = downloading.size_at(boundaries.address)
        progress.note(f"First the boundaries ({_megabytes(size)}), to find which tiles are needed.")
        _fetch(boundaries)
    zones = geo.read_vector(boundaries.path)
    country = outline(zones)
    shares = population_tiles(country)
    population = {
        year: [
            request.file(
                "population", year=year, tile=tile, optional=share < _MOST_AREA_WITHOUT_TILE
            )
            for tile, share in shares.items()
        ]
        for year in sorted(set(request.years))
    }
    squares = []
    if request.country not in LANDLOCKED:
        listed = set(re.findall(r"[NS]\d\d_00_[EW]\d{3}_00", _index(request, "elevation")))
        squares = [square for square in elevation_tiles(country) if square.name in listed]
        if not squares:
            raise InputError(
                f"{shown(request.catalogue.elevation.index)} lists no tile of {request.country}. "
                f"Delete {request.folder / 'elevation'} and try again, or correct the address."
            )
    elevation = [request.file("elevation", tile=square.name) for square in squares]
    cells_differ = len({square.band for square in squares}) > 1
    national = request.file("national")
    return Plan(boundaries, national, population, elevation, cells_differ, list(zones.columns))


def _measure(plan: Plan) -> None:
    """Ask for the size of each missing file, and drop the optional tiles that do not exist."""
    absent: set[File] = set()

    def size_of(file: File) -> int | None:
        with _by_hand(file):
            try:
                return downloading.size_at(file.address)
            except downloading.NotFound:
                if not file.optional:
                    raise
        absent.add(file)
        return None

    wanted = [file for file in plan.files if not file.path.exists()]
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        with progress.task("Asking for the sizes", len(wanted)) as advance:
            for file, size in zip(wanted, pool.map(size_of, wanted), strict=True):
                if file not in absent:
                    plan.sizes[file] = size
                advance()
    finally:
        pool.shutdown(cancel_futures=True)
    for dates in zip(*plan.population.values(), strict=True):
        if (lacking := absent.intersection(dates)) and len(lacking) < len(dates):
            with _by_hand(min(lacking, key=lambda file: file.path)):
                raise InputError("The server has this tile for some years, but not for all.")
    for files in plan.population.values():
        files[:] = [file for file in files if file not in absent]


def _fetch(file: File) -> None:
    try:
        file.path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {file.path.parent}: {error.strerror}.") from None
    with _by_hand(file):
        downloading.download(file.address, file.path)


def _index(request: Request, name: str) -> str:
    """The text of a product's index, which is kept beside its files."""
    product = getattr(request.catalogue, name)
    address = filled(product.index, country=request.country, level=request.level)
    stem = f"{request.country}-ADM{request.level}" if address != product.index else "tiles"
    index = File(product, address, request.folder / name / f"{stem}.index")
    if not index.path.exists():
        _fetch(index)
    return index.path.read_text("utf-8", "replace")


@contextmanager
def _by_hand(file: File, otherwise: str = "") -> Iterator[None]:
    """Add to an error where to get the file by hand."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{error}\nTo get it by hand, find {Source.parse(file.address).path.name} of "
            f"{file.product.title} at {file.product.page}, and save it as {file.path}. Then run "
            f"this command again: it keeps what it has. {otherwise}".strip()
        ) from None


def _size_lines(plan: Plan, request: Request) -> str:
    if not plan.sizes:
        return f"{request.folder} has all {plural(len(plan.files), 'file')} already."

    def amount(files: Sequence[File]) -> str:
        sizes = [plan.sizes[file] for file in files]
        unknown = f", and {sizes.count(None):,} of unknown size" if None in sizes else ""
        return f"{plural(len(files), 'file')}, {_megabytes(sum(filter(None, sizes)))}{unknown}"

    lines = [f"To download for {request.country}: {amount(list(plan.sizes))}."]
    for product in request.catalogue:
        if files := [file for file in plan.sizes if file.product == product]:
            lines.append(f"  {product.title}: {amount(files)}")
    return "\n".join(lines)


def _megabytes(size: int | None) -> str:
    return "of unknown size" if size is None else f"{size / 1e6:,.{0 if size > 1e7 else 1}f} MB"


def _credits(plan: Plan, request: Request) -> dict[Product, Product]:
    """Each product that is used, with the licence that holds for this country."""
    credits = {file.product: file.product for file in plan.files}
    general = plan.zones.product
    with suppress(InputError, ValueError, KeyError, TypeError):
        about = json.loads(_index(request, "boundaries"))
        licence = f"{about['boundaryLicense']}, from {about['boundarySource']}"
        return credits | {general: replace(general, licence=" ".join(licence.split()))}
    warn(f"The licence of {request.country}'s boundaries was not found. See {general.page}.")
    return credits


def _sources_text(plan: Plan, credits: dict[Product, Product], request: Request) -> str:
    lines = ["# Sources", "", "Cite each of these in what you publish."]
    for product, terms in credits.items():
        files = [file for file in plan.files if file.product == product]
        last = date.fromtimestamp(max(file.path.stat().st_mtime for file in files))
        lines += ["", f"## {terms.title}", "", f"- Licence: {terms.licence}"]
        lines += [f"- Citation: {terms.citation}", f"- Page: {terms.page}", f"- Fetched: {last}"]
        lines += [f"- {_within(file, request)}, from {shown(file.address)}" for file in files]
    return "\n".join(lines) + "\n"


def _study_text(plan: Plan, credits: dict[Product, Product], request: Request) -> str:
    used = "; ".join(each.title for each in credits.values())
    notes = [f"Data: {used}. SOURCES.md has their licences and citations."]
    if plan.elevation:  # its licence asks for this notice wherever a result is shown
        notes.append(f"{_SURFACE_MODEL} {plan.elevation[0].product.citation}")
    first_year, first_tiles = next(iter(plan.population.items()))
    tiles = [_within(file, request).replace(str(first_year), "{year}") for file in first_tiles]
    lines = [
        "# Run this study with `ecumene run`. Paths are relative to this file.",
        toml_line("format", FORMAT_VERSION),
        toml_line("kind", "exposure"),
        toml_line(
            "title", f"People of {short_name(request.country)} to {request.to}", "heads the report"
        ),
        toml_line("out", "results"),
        _list_lines("notes", notes),
        "\n[zones]",
        toml_line("file", _within(plan.zones, request)),
        toml_line("id", "shapeID" if "shapeID" in plan.columns else None),
        toml_line("name", "shapeName" if "shapeName" in plan.columns else None),
        "\n[population]",
        _list_lines("file", tiles, dates=",".join(map(str, plan.population))),
    ]
    if plan.elevation:
        heights = [_within(file, request) for file in plan.elevation]
        # Each tile holds its own sea, as 0. A gap between tiles may be a neighbour's land.
        lines += [
            "\n[ecozones.lecz]",
            toml_line("sea", "0"),
            _list_lines("elevation", heights, resample="nearest" if plan.cells_differ else ""),
        ]
    lines += [
        "\n[projection]",
        toml_line("to", request.to),
        toml_line("national", _within(plan.national, request)),
        toml_line("country", request.country),
    ]
    return "\n".join(lines) + "\n"


def _list_lines(key: str, items: Sequence[str], **options: str) -> str:
    """A list with one item a line. Tiles are named one by one, so a missing one is noticed."""
    after = "".join(f"|{name}={value}" for name, value in options.items() if value)
    return "\n".join([f"{key} = [", *(f"  {toml_value(item + after)}," for item in items), "]"])


def _within(file: File, request: Request) -> str:
    return file.path.relative_to(request.folder).as_posix()


def _write_new(path: Path, text: str) -> Path:
    """Write the text under this name or, if a different file has that, under a numbered one."""
    names = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    target = next(
        name for name in names if not name.exists() or name.read_text("utf-8", "replace") == text
    )
    with staged_file(target) as staged:
        staged.write_text(text, encoding="utf-8")
    return target
