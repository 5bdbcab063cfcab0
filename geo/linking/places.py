"""One side of a link: a table's places, and the forms of their names that are compared."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing
from geo.core.ids import check_unique_ids, find_column, id_text
from geo.tables import TableLike, as_numbers, read_plain_table, table_name

_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "\u0131": "i", "æ": "ae", "œ": "oe"}
    | {"þ": "th", "&": " and "}
)
_ABBREVIATIONS = {"st": "saint", "ste": "sainte", "mt": "mount", "ft": "fort"}
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_STATUS = re.compile(r"[ ,]+(?:U\.? ?A\.?|M\.? ?Corp\.?|(?i:urban agglomeration|municipality))$")


def words(name: str) -> list[str]:
    """The words of a name, without case, accents or punctuation. Indic vowel signs are kept."""
    plain = unicodedata.normalize("NFKD", name).casefold().translate(_LETTERS)
    plain = re.sub("[\u0300-\u036f'\u2018\u2019\u02bb\u02bc`]", "", plain)
    spaced = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in plain)
    return [_ABBREVIATIONS.get(word, word) for word in spaced.split()]


def fold(name: str) -> str:
    """A name as it is compared.

    >>> from geo.linking.places import fold
    >>> fold("São  Tomé"), fold("St. John's")
    ('saotome', 'saintjohns')
    """
    return "".join(words(name))


@dataclass(frozen=True)
class Name:
    """A name's folded forms.

    The `core` lacks brackets and a status such as U.A. `asides` stood in brackets, where either
    an old name or a region may. `others` are the alternatives that were listed, or follow a slash.
    """

    whole: str
    core: str
    words: tuple[str, ...]
    asides: frozenset[str]
    others: frozenset[str]

    @classmethod
    def parse(cls, name: str, alternatives: str = "") -> Name:
        bare = _STATUS.sub("", _BRACKETS.sub(" ", name).strip()) or name
        asides = {fold(aside) for aside in _BRACKETS.findall(name) if "," not in aside}
        listed = re.split(r"[;|]" if re.search(r"[;|]", alternatives) else ",", alternatives)
        others = {fold(other) for other in [*listed, *(bare.split("/") if "/" in bare else ())]}
        parts = tuple(words(bare))
        return cls(
            fold(name), "".join(parts), parts, frozenset(asides - {""}), frozenset(others - {""})
        )

    @property
    def forms(self) -> set[str]:
        return {self.whole, self.core, *self.asides, *self.others} - {""}

    def is_also(self, other: Name) -> bool:
        """Whether the names share a form. Salem (Ohio) is neither Salem (Utah) nor Troy (Ohio)."""
        if self.core == other.core:
            return not (self.asides and other.asides) or bool(self.asides & other.asides)
        return self.core in other.forms or other.core in self.forms

    def is_part(self, other: Name) -> bool:
        """Whether all the words of one name are in the other, as in Greater Mumbai."""
        ours, theirs = set(self.words), set(other.words)
        return bool(ours and theirs) and (ours <= theirs or theirs <= ours)


_TEXTS = ("name", "region", "country", "alternatives")
_NUMBERS = ("population", "lon", "lat")


@dataclass(frozen=True)
class Places:
    """The `source` table, its distinct `places`, and the place of each of its `rows`.

    In `places`, "block" and "area" are the folded country and region, "key" is the id as text, and
    "row" is the row of `source` that stands for the place.
    """

    where: str
    source: pd.DataFrame
    places: pd.DataFrame
    rows: np.ndarray
    names: list[Name]

    @classmethod
    def read(cls, source: TableLike, columns: Mapping[str, str | None], fallback: str) -> Places:
        """`columns` gives the table's column, or None, for id, name, region, lon and so on."""
        where, table = table_name(source, fallback), read_plain_table(source, id=columns.get("id"))
        if table.empty:
            raise InputError(f"{where} has no rows, so there is nothing to link.")
        given = {
            role: table[find_column(table, name, where=where)]
            for role, name in columns.items()
            if name is not None
        }
        places = pd.DataFrame(index=table.index)
        for role in _TEXTS:
            places[role] = _texts(given[role]) if role in given else ""
        for role in _NUMBERS:
            places[role] = as_numbers(given[role], where=where) if role in given else np.nan
        _check_coordinates(places, where)
        places["id"] = given["id"] if "id" in given else _made_ids(places)
        places["key"] = places["id"].map(id_text, na_action="ignore")
        # A long table has a row for each census. Its largest count stands for the place.
        ordered = places.sort_values(["key", "population", "lon"], ascending=[True, False, True])
        distinct = ordered.drop_duplicates(["key", "name", "country"])
        check_unique_ids(distinct["key"], where=where)
        rows = pd.Index(distinct["key"]).get_indexer(places["key"])
        names = list(map(Name.parse, distinct["name"], distinct["alternatives"]))
        distinct = distinct.assign(
            block=_folded(distinct["country"]), area=_folded(distinct["region"]), row=distinct.index
        )
        return cls(where, table, distinct.reset_index(drop=True), rows, names)


def _texts(column: pd.Series) -> pd.Series:
    return column.astype(object).map(id_text, na_action="ignore").fillna("").astype(str)


def _folded(texts: pd.Series) -> pd.Series:
    return texts.map({text: fold(text).lstrip("0") or text for text in texts.unique()})


def _made_ids(places: pd.DataFrame) -> pd.Series:
    """Ids that stay the same when rows move: name, region and country, numbered where alike."""
    parts = zip(places["name"], places["region"], places["country"], strict=True)
    ids = pd.Series([" / ".join(filter(None, part)) or "(no name)" for part in parts])
    order = places.sort_values(list(_NUMBERS), ascending=False, kind="stable").index
    numbers = (ids[order].groupby(ids[order]).cumcount() + 1).astype(str)
    return ids.where(~ids.duplicated(keep=False), ids + " #" + numbers)


def _check_coordinates(places: pd.DataFrame, where: str) -> None:
    outside = (places["lat"].abs() > 90) | (places["lon"].abs() > 360)
    if outside.any():
        raise InputError(
            f"The coordinates of {listing(places['name'][outside])} in {where} are not degrees of "
            "longitude and latitude. Check that `lon` and `lat` are not swapped or projected."
        )
