"""Know a country by any of its usual names and codes."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

# Names and codes in wide use that the ISO standard does not list. EL and UK are Eurostat's.
_OTHER_NAMES = {
    "BHS": ["Bahamas, The"],
    "BRN": ["Brunei"],
    "CIV": ["Ivory Coast"],
    "COD": [
        *("DR Congo", "Democratic Republic of the Congo", "Democratic Republic of Congo"),
        "Congo (Kinshasa)",
    ],
    "COG": ["Congo (Brazzaville)"],
    "CPV": ["Cape Verde"],
    "FSM": ["Micronesia (Fed. States of)"],
    "GBR": ["UK"],
    "GMB": ["Gambia, The"],
    "GRC": ["EL"],
    "HKG": ["China, Hong Kong SAR"],
    "KOR": ["Republic of Korea", "Korea, South"],
    "MAC": ["China, Macao SAR", "Macau"],
    "MKD": ["Macedonia", "TFYR Macedonia"],
    "MMR": ["Burma"],
    "PRK": ["Dem. People's Republic of Korea", "Korea, North"],
    "PSE": ["State of Palestine"],
    "RUS": ["Russia"],
    "SWZ": ["Swaziland"],
    "TLS": ["East Timor"],
    "TUR": ["Turkey"],
    "TWN": ["China, Taiwan Province of China"],
    "XKX": ["XKX", "Kosovo"],
}


def iso_code(country: object) -> str | None:
    """The code of three letters for an English name or a code of letters, if only one fits.

    >>> from econ.cities.countries import iso_code
    >>> [iso_code(name) for name in ("Vietnam", "Viet Nam", "vn", "Côte d'Ivoire", "Korea")]
    ['VNM', 'VNM', 'VNM', 'CIV', None]
    """
    return _codes().get(_letters(country))


def codes_unlike_iso(pairs: Iterable[tuple[object, object]]) -> dict[object, object]:
    """The name of each code, if these codes and names show that the codes are not ISO's.

    The US Census Bureau's are such: its AU is Austria, and its CH is China.
    """
    known = {c: name for c, name in pairs if re.fullmatch("[A-Z]{2}", str(c)) and iso_code(name)}
    if len(set(known.values())) < len(known):  # the codes are of a country's parts
        return {}
    unlike = {code: name for code, name in known.items() if iso_code(code) != iso_code(name)}
    return unlike if len(unlike) > len(known) / 4 else {}


def short_name(code: str) -> str:
    """The everyday English name of the country with this code of three letters."""
    import pycountry

    country = pycountry.countries.get(alpha_3=code)
    return getattr(country, "common_name", country.name) if country else _OTHER_NAMES[code][-1]


@cache
def _codes() -> dict[str, str]:
    import pycountry

    names = {name: code for code, others in _OTHER_NAMES.items() for name in others}
    short = defaultdict(list)
    for country in pycountry.countries:
        for kind in ("alpha_2", "alpha_3", "name", "official_name", "common_name"):
            names[getattr(country, kind, country.name)] = country.alpha_3
        short[re.split("[,(]", country.name)[0]].append(country.alpha_3)
    unique = {name: codes[0] for name, codes in short.items() if len(codes) == 1}
    return {_letters(name): code for name, code in (unique | names).items()}


def _letters(name: object) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", str(name)).casefold())
