"""The products that can be downloaded: their addresses and terms, and the tiles of a country."""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from econ.cities.countries import iso_code
from geo.core.errors import InputError, suggestion
from geo.core.source import is_address
from geo.vectors import reproject

#: The dates of GHS-POP. Those after 2020 are its publisher's projections.
POPULATION_YEARS = range(1975, 2031, 5)
#: The countries that have no coast on the ocean, for which no elevation is needed.
LANDLOCKED = frozenset(
    re.findall(
        r"\w+",
        """AFG AND ARM AUT AZE BDI BFA BLR BOL BTN BWA CAF CHE CZE ETH HUN KAZ KGZ LAO LIE LSO LUX
        MDA MKD MLI MNG MWI NER NPL PRY RWA SMR SRB SSD SVK SWZ TCD TJK TKM UGA UZB VAT XKX
        ZMB ZWE""",
    )
)
# Tiles reach this far beyond a country, to take in its sea and the cities on its borders.
_MARGIN_KM = 15
_KM_IN_DEGREE = 111
# GHSL's tiles are squares of 1,000 km in the Mollweide projection, counted from this corner.
_GHSL_CRS, _GHSL_WEST, _GHSL_NORTH, _GHSL_SIDE = "ESRI:54009", -18_041_000, 9_000_000, 1_000_000
_GHSL_ROWS, _GHSL_COLUMNS = 18, 36
# The Copernicus tiles get fewer columns beyond each of these latitudes.
_NARROWING_LATITUDES = (50, 60, 70, 80, 85)


@dataclass(frozen=True)
class Product:
    """One section of addresses.toml."""

    title: str
    page: str
    address: str
    licence: str
    citation: str
    index: str = ""


class Catalogue(NamedTuple):
    """Every product."""

    boundaries: Product
    population: Product
    elevation: Product
    national: Product


class Square(NamedTuple):
    """A tile of one degree, by its south-west corner."""

    south: int
    west: int

    @property
    def name(self) -> str:
        north_south, east_west = "NS"[self.south < 0], "EW"[self.west < 0]
        return f"{north_south}{abs(self.south):02}_00_{east_west}{abs(self.west):03}_00"

    @property
    def band(self) -> int:
        """Tiles of one band of latitude have cells of one width."""
        return int(np.searchsorted(_NARROWING_LATITUDES, abs(self.south + 0.5)))


def read_catalogue(overrides: str | None) -> Catalogue:
    """The products, with any keys that the user's own file replaces."""
    sections = tomllib.loads(Path(__file__).with_name("addresses.toml").read_text("utf-8"))
    try:
        own = tomllib.loads(Path(overrides).read_text("utf-8-sig")) if overrides else {}
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {overrides} as TOML: {error}.") from None
    keys = [field.name for field in fields(Product)]
    for name, section in own.items():
        if name not in sections or not isinstance(section, dict):
            raise InputError(f"{overrides}: {name!r} is no section. {suggestion(name, sections)}")
        for key, value in section.items():
            if key not in keys:
                raise InputError(f"{overrides}: {name}.{key} is no key. {suggestion(key, keys)}")
            if key in ("address", "index"):
                _check_address(value, sections[name].get(key, ""), f"{overrides}: {name}.{key}")
            sections[name][key] = str(value)
    return Catalogue(**{name: Product(**section) for name, section in sections.items()})


def filled(pattern: str, **words: object) -> str:
    """An address with these words in place of their names in braces."""
    return re.sub(r"\{(\w+)\}", lambda found: str(words.get(found[1], found[0])), pattern)


def country_code(country: str) -> str:
    """The ISO code of three letters, from a code or the English name."""
    if code := iso_code(country):
        return code
    raise InputError(f"{country!r} is not the name of one country. Give its ISO code, such as KEN.")


def outline(zones: gpd.GeoDataFrame) -> shapely.Geometry:
    """All the zones as one shape in degrees, true to about half a kilometre."""
    shapes = shapely.simplify(zones.geometry.to_crs("EPSG:4326").to_numpy(), 0.005)
    return shapely.union_all(shapely.make_valid(shapes))


def population_tiles(country: shapely.Geometry) -> dict[str, float]:
    """The GHSL tiles in reach of a country, and the share of its area that each holds."""
    land = reproject(gpd.GeoSeries([country], crs="EPSG:4326"), _GHSL_CRS).iloc[0]
    shapely.prepare(land)
    rows, columns = np.indices((_GHSL_ROWS, _GHSL_COLUMNS)).reshape(2, -1)
    west, north = _GHSL_WEST + _GHSL_SIDE * columns, _GHSL_NORTH - _GHSL_SIDE * rows
    tiles = shapely.box(west, north - _GHSL_SIDE, west + _GHSL_SIDE, north)
    return {
        f"R{rows[k] + 1}_C{columns[k] + 1}": land.intersection(tiles[k]).area / land.area
        for k in np.flatnonzero(shapely.dwithin(land, tiles, 1000 * _MARGIN_KM))
    }


def elevation_tiles(country: shapely.Geometry) -> list[Square]:
    """The tiles of one degree in reach of a country."""
    shapely.prepare(country)
    south, west = np.indices((180, 360)).reshape(2, -1) - [[90], [180]]
    tiles = shapely.box(west, south, west + 1, south + 1)
    near = shapely.dwithin(country, tiles, _MARGIN_KM / _KM_IN_DEGREE)
    return [Square(int(south[k]), int(west[k])) for k in np.flatnonzero(near)]


def _check_address(value: object, usual: str, where: str) -> None:
    if not is_address(value):
        raise InputError(f"{where} must start with http:// or https://.")
    needed, given = (set(re.findall(r"\{\w+\}", str(text))) for text in (usual, value))
    if given != needed:
        raise InputError(f"{where} must hold {' and '.join(sorted(needed)) or 'no braces'}.")
