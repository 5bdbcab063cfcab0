"""What a file holds, and which files are tiles of one raster, by the names that publishers give."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import PurePosixPath

from geo.core.redaction import shown
from geo.core.source import is_address

#: The land-cover products, and the pattern of each one's file names.
LAND_COVER = {
    "CORINE": r"(?<![a-z])clc_?\d\d|^g(100|250)_\d\d|corine",
    "Esri": r"^\d\d[c-x]_20\d\d\d*-?\d*\.|esri.*(lulc|land.?cover)|^io.lulc",
    "WorldCover": r"worldcover.*_map",
    "Copernicus": r"lc100.*discrete-classification-map",
    "NLCD": r"nlcd.*(land_cover|lndcov)",
    "others": r"mapbiomas|^brasil_coverage|mcd12q1|esacci-lc|c3s-lc-l4",
}
# The first pattern that matches a file's name decides, so publishers come before plain words.
_CONTENTS = (
    (r"^ghs_pop", "population"),
    (r"^ghs_(stat_)?(ucdb|fua)|^ghs_smod.*_uc_", "extents"),
    (r"^ghs_built", "built-up surface"),
    (r"^ghs_", "a GHSL layer that is not population"),
    (r"^gpw.*population.count", "population"),
    (r"^gpw.*population.density", "density"),
    (r"^gpw.*landareakm", "land area"),
    (r"^gpw", "a GPW layer that is not total population"),
    (r"^([a-z]{3}|global)_[fmt]_\d+_\d{4}", "the population of one age or sex"),
    (r"^([a-z]{3}_)?ppp_\d{4}|^([a-z]{3}|global)_pop_\d{4}", "population"),
    (r"^[a-z]{3}_pd_\d{4}", "density"),
    (r"^copernicus_dsm.*_(wbm|edm|flm|hem|acm|src|ql\w*)\b|_num\b|\.num\b", "a quality layer"),
    (r"^copernicus_dsm|^nasadem_hgt|^astgtm.*_dem|\.hgt\b|^[ns]\d\d_?[ew]\d{3}", "elevation"),
    ("|".join(LAND_COVER.values()), "land cover"),
    (r"lc100|worldcover", "a quality layer"),
    (r"^wpp|^ssp|^wup.*(urban_rural|f0[12]|f19|f2[01])", "national population"),
    (r"^(global.)?ai_(v3|et0)(?!.*_sd)", "aridity times 10,000"),
    (r"built|impervious", "built-up surface"),
    (r"elev|(?<![a-z])(dem|dtm|dsm)(?![a-z])|srtm|altitude|height", "elevation"),
    (r"topogra|(?<![a-z])[eg]?topo", "elevation"),  # but not Sevastopol
    (r"aridit|(?<![a-z])(semi|hyper)?arid|^ai_", "aridity"),  # but not Faridabad
    (r"densi[dt]|pop.?dens|(?<![a-z])dens(?![a-z])", "density"),  # but not Odense
    (r"pop|people|settle|landscan", "population"),
    (r"extent|urban", "extents"),
)
# Each mark of a tile, and the pattern that stands for it.
_TILE_MARKS = (
    (r"(?<=_)R\d+_C\d+", "R*_C*"),  # GHSL
    (r"(?<![a-z\d])[NS]\d\d(_00)?_?[EW]\d{3}(_00)?", "[NSns][0-9]*"),  # SRTM, Copernicus DEM
    (r"^[EW]\d{3}[NS]\d\d", "*"),  # Copernicus land cover
    (r"(?<=^srtm_)\d\d_\d\d", "*_*"),  # CGIAR's SRTM
    (r"^[a-z]{3}(?=_(ppp|pd|pop)_\d{4})", "???"),  # WorldPop's countries
    (r"(?<=_sec_)\d(?=\.)", "?"),  # GPW's ASCII grids
    (r"(?<=-)\d{10}-\d{10}", "*"),  # Earth Engine's exports
)
_YEAR = re.compile(r"(?<![\dR])(?<!_V)(?:19|20)\d\d(?!\d)")  # R2023A and V2020 are releases
# Where a publisher puts the year that the data describe, among other years or within a longer date.
_REFERENCE_YEARS = (
    r"(?i).*clc_?((?:19|20)\d\d)",  # U2006_CLC2000_V2020: the last, since an update may come first
    r"(?i)(?:clc_?|^g(?:100|250)_)(90|[012]\d)(?!\d)",  # CORINE's older names, as g100_06
    r"(?:\.A|_doy)(20\d\d)[0-3]\d\d(?!\d)",  # MODIS: a year and a day
)
_DAY = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:0[1-9]|1[0-2])[0-3]\d(?!\d)")  # Esri: the first of two


def name_of(source: str) -> str:
    """The name of a source's file, or of its first tile."""
    return _path_of(source).name


def _path_of(source: str) -> PurePosixPath:
    """The first place that a source names. An address loses its query, which may hold a key."""
    place = re.split(r"[|;]", source.replace("\\", "/"))[0]
    return PurePosixPath(shown(place) if is_address(place) else place)


def contents(source: str) -> str | None:
    """What the file holds according to its name, or else according to its folder's name."""
    name = name_of(source)
    folder = _path_of(source).parent.name
    for text in (re.sub(r"^\?\?\?", "abc", name).replace("[NSns][0-9]*", "N00E000"), folder):
        for pattern, held in _CONTENTS:
            if re.search(pattern, text, re.IGNORECASE):
                return held
    return None


def tile_pattern(name: str) -> str | None:
    """The pattern that matches all tiles of this file's product, if its name marks it as one."""
    for mark, pattern in _TILE_MARKS:
        general, found = re.subn(mark, pattern, name, count=1, flags=re.IGNORECASE)
        if found:
            return general
    return None


def numbered_pattern(name: str) -> str:
    """The name with a star for each number that is not a year."""
    return re.sub(r"\d+", lambda found: found[0] if _YEAR.fullmatch(found[0]) else "*", name)


def year_of(source: str) -> int | None:
    """The year that a file describes, if its name has one."""
    return next(iter(_years_in(name_of(source))), None)


def years_of(sources: Sequence[str]) -> list[int | None]:
    """The year of each file of a series: that in which their names, or their folders, differ.

    There are none if the names differ in two years, since either could be the date.
    """
    if len(sources) == 1:
        return [year_of(sources[0])]
    folders = [_path_of(text).parent.name for text in sources]
    for names in (map(name_of, sources), folders):
        found = [list(dict.fromkeys(_years_in(name))) or [None] for name in names]
        if all(len(years) == 1 for years in found) or len(set(map(len, found))) > 1:
            varying = [[years[0] for years in found]]
        else:
            varying = [list(place) for place in zip(*found, strict=True)]
        if varying := [years for years in varying if len(set(years)) > 1]:
            return varying[0] if len(varying) == 1 else [None] * len(sources)
    return [year_of(source) for source in sources]


def _years_in(name: str) -> Sequence[int | None]:
    for pattern in _REFERENCE_YEARS:
        if found := re.search(pattern, name):
            year = int(found[1])
            return [year if year > 99 else year + (1900 if year == 90 else 2000)]
    return [int(year) for year in _YEAR.findall(name) or _DAY.findall(name)[:1]]


def undated(source: str) -> str:
    """The source with ``{year}`` in place of the year of its file."""
    year = year_of(source)
    return _YEAR.sub(lambda found: "{year}" if int(found[0]) == year else found[0], source)


def any_year(source: str) -> str:
    """The pattern that matches this file's name with any year in it."""
    return undated(source).replace("{year}", "[12]???")
