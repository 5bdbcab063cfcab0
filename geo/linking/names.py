"""The forms of a place name that are compared."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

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
