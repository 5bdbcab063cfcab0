"""Terms, numbers and lists, as a report says them to its reader."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping

_LEVEL = re.compile(r"([^\[\]]+)\[(?:T\.)?(.*)\]", re.DOTALL)
_CALL = re.compile(r"(?:np\.)?(\w+)\((.*)\)", re.DOTALL)
_POWER = re.compile(r"(.+?)\s*(?:\*\*|\^)\s*([23])")
_EQUAL = re.compile(r"""(.+?)\s*==\s*['"]?(.+?)['"]?""")
_FUNCTIONS = {
    "log": "logarithm of {}",
    "log10": "logarithm (base 10) of {}",
    "log1p": "logarithm of 1 + {}",
    "sqrt": "square root of {}",
    "W": "{} of the neighbours",
    "center": "{}, centred",
    "scale": "{}, in standard deviations",
    "I": "{}",
    "C": "{}",
}


class Labels:
    """Turn a term such as ``size_class[T.1m and over]`` into words.

    Each argument maps names to labels, and a later one overrides an earlier: give the report's
    own first and the study's `labels` last. A label may be of a whole term or of a column within
    one. Names match in any case.

    >>> label = Labels({"tfr": "fertility (children per woman)"})
    >>> label("W(tfr)"), label("size_class[T.1m and over]")
    ('Fertility (children per woman) of the neighbours', 'Size class: 1m and over')
    >>> label.within("log(road_km):tfr")
    'logarithm of road km \N{MULTIPLICATION SIGN} fertility (children per woman)'
    """

    def __init__(self, *known: Mapping[str, str]) -> None:
        self._known = {"intercept": "constant"}
        self._known |= {name.casefold(): text for given in known for name, text in given.items()}

    def __call__(self, term: object) -> str:
        """The label with a capital, for a heading or an axis."""
        return capital(self.within(term))

    def parts(self, term: object) -> tuple[str, str]:
        """The label without its unit, and the unit: what closing brackets hold, or else ""."""
        label = self.within(term)
        found = re.fullmatch(r"([^()]+?)\s+\(([^()]+)\)", label)
        return (found[1], found[2]) if found else (label, "")

    def within(self, term: object) -> str:
        """The label as it stands within a sentence."""
        term = str(term).strip()
        if term.casefold() in self._known:
            return self._known[term.casefold()]
        if len(factors := _split(term, ":")) > 1:
            return " \N{MULTIPLICATION SIGN} ".join(map(self.within, factors))
        if (call := _CALL.fullmatch(term)) and call[1] in _FUNCTIONS:
            return _FUNCTIONS[call[1]].format(self.within(_split(call[2], ",")[0]))
        if level := _LEVEL.fullmatch(term):
            return f"{self.within(level[1])}: {level[2]}"
        if power := _POWER.fullmatch(term):
            return f"{self.within(power[1])}, {'squared' if power[2] == '2' else 'cubed'}"
        if equal := _EQUAL.fullmatch(term):
            return f"{self.within(equal[1])} is {equal[2]}"
        if len(term) > 2 and term[0] == term[-1] == "`":
            return self.within(term[1:-1])
        return term.replace("_", " ")


def capital(text: str) -> str:
    """The text with its first letter in upper case, and the others as they are."""
    return text[:1].upper() + text[1:]


def _split(text: str, mark: str) -> list[str]:
    """Split at each `mark` that is outside brackets and backticks."""
    parts, depth, quoted = [""], 0, False
    for letter in text:
        quoted ^= letter == "`"
        depth += (letter in "([") - (letter in ")]")
        if letter == mark and depth == 0 and not quoted:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


def people(count: float) -> str:
    """A head count to three significant figures.

    >>> [people(n) for n in (950, 48_200, 12_340_000, 2.5e9)]
    ['950', '48,200', '12.3 million', '2.50 billion']
    """
    rounded = float(f"{count:.3g}")
    for unit, size in (("billion", 1e9), ("million", 1e6)):
        if abs(rounded) >= size:
            return f"{rounded / size:#.3g}".rstrip(".") + f" {unit}"
    return f"{rounded:,.0f}"


def joined(words: Iterable[str], last: str = "and") -> str:
    """Words as a list within a sentence.

    >>> joined(["a", "b", "c"]), joined(["a"])
    ('a, b and c', 'a')
    """
    *others, final = list(words) or [""]
    return f"{', '.join(others)} {last} {final}" if others else final


def significant(value: float, figures: int = 3) -> str:
    """A number with about this many significant figures, and all its whole digits.

    >>> [significant(x) for x in (0.012345, 1.5, 1234567.8, 0.0, 2e-9)]
    ['0.0123', '1.50', '1,234,568', '0', '2.0e-09']
    """
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    if abs(value) < 1e-5:
        return f"{value:.1e}"
    return f"{value:,.{max(0, figures - 1 - math.floor(math.log10(abs(value))))}f}"
