"""The parts of a panel formula: its terms, spatial lags, lags in time and instruments."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import pandas as pd

from geo.core.errors import InputError
from geo.core.formula import MAX_LENGTH, Design, formula_columns, split_formula

_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_LAG = re.compile(r"(?<![\w.])W\s*\(")
_TIME_LAG = re.compile(r"(?<![\w.])L\s*\(")


class TimeLag(NamedTuple):
    """``L(term, steps)``, whose values go in a column called `name`."""

    name: str
    term: str
    steps: int


@dataclass(frozen=True)
class Formula:
    """The parts of a panel formula, each an ordinary list of terms. A part may be empty.

    >>> from econ.data.formula import Formula
    >>> Formula.parse("y ~ x + W(x) + [d ~ z1 + z2]")
    Formula(response='y', own='x + d', lagged='x', endogenous='d', instruments='z1 + z2')
    """

    response: str
    own: str
    lagged: str = ""
    endogenous: str = ""
    instruments: str = ""

    @classmethod
    @lru_cache(maxsize=64)
    def parse(cls, formula: str) -> Formula:
        """Take `W(...)` and `[... ~ ...]` out of the right side, and check that all is safe."""
        sides = list(_split(formula, "~")) if len(formula) <= MAX_LENGTH else []
        if len(sides) != 2 or not re.search(rf"{_LAG.pattern}|~", _masked(sides[1][1])):
            return cls(*_sides(formula))
        own, lagged, endogenous, instruments = [], [], [], []
        for sign, term in _split(sides[1][1], "+-"):
            outline = _outline(term)
            if sign != "-" and re.fullmatch(r"W\s*\(_+\)", outline):
                lagged.append(term[term.index("(") + 1 : -1].strip())
            elif sign != "-" and re.fullmatch(r"\[_*\]", outline):
                halves = [half for _, half in _split(term[1:-1], "~")]
                if len(halves) != 2 or not all(halves):
                    raise InputError(f"Write {term} as [endogenous term ~ instruments].")
                own.append(f"+ {halves[0]}")
                endogenous.append(halves[0])
                instruments.append(halves[1])
            elif term:
                own.append(f"{sign} {term}")
        first = " ".join(own).strip().removeprefix("+ ") or "1"
        parts = [first, *map(" + ".join, (lagged, endogenous, instruments))]
        if re.search(rf"{_LAG.pattern}|~", _masked(" ".join(parts))) or not all(lagged):
            raise InputError(
                f"In {formula!r}, each W(terms) and [term ~ instruments] must stand alone between "
                "plus signs. Write W(log(x)) or W(x:z), not log(W(x)) or W(x):z, and W(L(x)), not "
                "L(W(x))."
            )
        parsed = cls(_sides(f"{sides[0][1]} ~ {first}")[0], *parts)
        if parsed.response in [term for _, term in _split(parsed.lagged, "+")]:
            raise InputError(
                f"W({parsed.response}) is the lag of the response, which is no ordinary term. "
                "Remove it, and use spatial='lag'."
            )
        return parsed

    @property
    def columns(self) -> list[str]:
        """The columns that the terms read, among which each L() is a column of its own."""
        return columns_of(*self._parts)

    @property
    def time_lags(self) -> list[TimeLag]:
        """Each L() in the formula. One inside another comes first."""
        return list(dict.fromkeys(lag for part in self._parts for lag in _quoted(part)[1]))

    @property
    def source_columns(self) -> list[str]:
        """The columns that the data must have."""
        lags = {lag.name: lag.term for lag in self.time_lags}
        return [name for name in columns_of(*self._parts, *lags.values()) if name not in lags]

    @property
    def lags_of_response(self) -> list[str]:
        """The names of the response's lags in time that are taken as exogenous."""
        if not (lags := self.time_lags):
            return []
        exogenous = {*columns_of(self.own, self.lagged)} - {*columns_of(self.endogenous)}
        own = {*columns_of(self.response)} - exogenous
        return [x.name for x in lags if x.name in exogenous and own & {*columns_of(x.term)}]

    @property
    def _parts(self) -> tuple[str, ...]:
        return self.response, self.own, self.lagged, self.instruments


def columns_of(*parts: str) -> list[str]:
    """The columns that some lists of terms read, among which each L() is a column of its own.

    >>> from econ.data.formula import columns_of
    >>> columns_of("x + log(L(x,2))", "L(`birth rate`):z")
    ['x', 'L(x, 2)', 'L(birth rate)', 'z']
    """
    return list(dict.fromkeys(name for part in parts for name in formula_columns(_quoted(part)[0])))


def learn(terms: str, table: pd.DataFrame, *, intercept: bool = True) -> Design:
    """`Design.learn`, on a table that has a column for each L() of the terms."""
    design = Design.learn(_quoted(terms)[0], table, intercept=intercept)
    return replace(design, names=tuple(re.sub(r"`(L\([^`]*)`", r"\1", x) for x in design.names))


def _sides(formula: str) -> tuple[str, str]:
    """The response and the terms as they were written, once they are known to be safe."""
    quoted = _quoted(formula)[0]
    sides = split_formula(quoted)
    if quoted == formula:
        return sides
    (_, response), (_, terms) = _split(formula, "~")
    return response, terms


def _quoted(text: str) -> tuple[str, list[TimeLag]]:
    """The text with each L() written as the name of its column, and those lags."""
    lags: list[TimeLag] = []
    while len(text) <= MAX_LENGTH and (calls := list(_TIME_LAG.finditer(_masked(text)))):
        start, inside = calls[-1].span()  # the last holds no other
        length = _outline(text[inside - 1 :]).find(")") - 1
        term, *more = (piece for _, piece in _split(text[inside : inside + max(length, 0)], ","))
        if not term or len(more) > 1 or not all(re.fullmatch(r"[1-9]\d{0,3}", x) for x in more):
            raise InputError(
                f"Cannot read the lag in {text!r}. Write L(x) for x one period earlier, or "
                "L(x, 2) for two."
            )
        formula_columns(term)  # refuses what is unsafe
        steps = int(more[0]) if more else 1
        name = f"L({term.replace('`', '')}{f', {steps}' if steps > 1 else ''})"
        lags.append(TimeLag(name, term, steps))
        text = f"{text[:start]}`{name}`{text[inside + length + 1 :]}"
    return text, lags


def _masked(text: str) -> str:
    return _QUOTED.sub(lambda found: "_" * len(found[0]), text)


def _outline(text: str) -> str:
    """The text with all that is quoted or inside brackets blanked out by underscores."""
    depth, outline = 0, []
    for character in _masked(text):
        depth -= character in ")]}"
        outline.append("_" if depth else character)
        depth += character in "([{"
    return "".join(outline)


def _split(text: str, operators: str) -> Iterator[tuple[str, str]]:
    """The pieces between the outermost operators, each with the operator before it."""
    cuts = [place for place, character in enumerate(_outline(text)) if character in operators]
    for start, stop in zip([-1, *cuts], [*cuts, len(text)], strict=True):
        yield "" if start < 0 else text[start], text[start + 1 : stop].strip()
