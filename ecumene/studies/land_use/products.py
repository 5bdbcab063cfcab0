"""The legends of the land-cover products whose files are known by their names."""

from __future__ import annotations

import re
from collections.abc import Collection

from ecumene.studies.publishers import LAND_COVER, name_of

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


def product_legend(source: str, codes: Collection[int]) -> tuple[str, dict[int, str]] | None:
    """The product that a file is named as, and the names of `codes`, if all are that product's."""
    for product, legend in _LEGENDS.items():
        if re.search(LAND_COVER[product], name_of(source), re.I) and legend.keys() >= set(codes):
            names = {code: legend[code] for code in sorted(codes)}
            return (product, names) if len(set(names.values()) - {""}) > 1 else None
    return None
