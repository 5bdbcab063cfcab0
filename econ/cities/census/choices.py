"""The choices that make a reading of a table, and how each is spelt for its user."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from geo.core.errors import InputError
from geo.core.options import Column, Options, Table, Value

if TYPE_CHECKING:
    import pandas as pd

    from geo.tables import TableLike

PLUS = " + "  # between series or categories that are added
_MOST_SHOWN = 12


def _column(help: str) -> Column:
    return Column(help, of="counts", advanced=True)


def _value(help: str) -> Value:
    return Value(help, advanced=True)


def _check_scale(name: str, scale: float | None) -> None:
    if scale is not None and not 0 < scale < float("inf"):
        raise InputError(f"{name}={scale!r} must be above zero: 1000 for counts in thousands.")


# These have another type or default in `Reading` or `CountsOptions`.
_ID = _column("The column, or columns, that identify a place.")
_LEVEL = _value("The level of places, from 1 for the coarsest; or all, for every row.")
_SCALE = Value("1000 for counts in thousands.", advanced=True, check=_check_scale)

Keep = Annotated[Sequence[str], _column("Keep a changing column's latest value.")]


@dataclass(frozen=True, kw_only=True, eq=False)
class Choices(Options):
    """How to read a table of counts. What is left empty is found from its values."""

    id: Annotated[Sequence[str], _ID] = ()
    year: Annotated[str | None, _column("The column of dates.")] = None
    population: Annotated[
        str | None, _value('The column or yearly series of people. "men + women" adds two.')
    ] = None
    parts: Annotated[
        Sequence[str], _value('The rows of a breakdown: "sex=total", "sex=m + f" or "age=*".')
    ] = ()
    place_level: Annotated[str | None, _LEVEL] = None
    leave_out: Annotated[
        Sequence[str], _value("Ids or names of rows that are not places. * stands for any text.")
    ] = ()
    scale: Annotated[float | None, _SCALE] = None
    zero_is_missing: Annotated[
        bool, _value("Take a last count of 0 for no count, and not for an emptied place.")
    ] = False
    definition: Annotated[
        str | None, _column("What was counted: agglomeration, city proper and so on.")
    ] = None
    prefer: Annotated[
        Sequence[str], _value("Which count of one date to keep: COLUMN=TEXT, or COLUMN's highest.")
    ] = ()
    repeats: Annotated[
        Literal["refuse", "mean", "largest", "smallest", "apart"],
        _value("What to do with counts of one date that still differ; apart, for namesakes."),
    ] = "refuse"
    ended: Annotated[
        Literal["join", "drop", "keep"],
        _value(
            "Join ended places to their successors; also drop all without a last count; or keep."
        ),
    ] = "join"
    changes: Annotated[
        "TableLike | None", Table("Old ids and the ids of their successors.", advanced=True)
    ] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Reading(Choices):
    """The choices as they are offered everywhere but in the job: `scale` is 1 by default."""

    scale: Annotated[float, _SCALE] = 1


@dataclass(frozen=True, eq=False)
class CountsOptions(Reading):
    """The parameters of `read_counts`."""

    source: Annotated[
        "TableLike | Sequence[TableLike] | Mapping[float, TableLike]",
        Table("A table; or one a census, as a list, folder, pattern or dict by year."),
    ]
    _: KW_ONLY
    id: Annotated[Sequence[str] | None, _ID] = None  # type: ignore[assignment]
    place_level: Annotated[int | str | None, _LEVEL] = None  # type: ignore[assignment]
    keep: Keep = ()


class Other(NamedTuple):
    """Another reading, and the keys that select it."""

    what: str
    keys: Mapping[str, Any]


class Unread(NamedTuple):
    """Counts, by year and population, that were passed over with nothing to explain them.

    They bring a warning if, in any year, they are over the `allowed` share of those that are read.
    `key` is the choice that is then in doubt.
    """

    what: str
    counts: "pd.DataFrame"
    remedy: str
    key: str = ""
    allowed: float = 0.05


Spelling = Callable[[Mapping[str, Any]], str]


def as_arguments(keys: Mapping[str, Any]) -> str:
    """Keys as `read_counts` takes them. A sheet or a decimal mark follows the path."""
    return ", ".join(
        f"'|{key}={value}' after the path" if key in ("sheet", "decimal") else f"{key}={value!r}"
        for key, value in keys.items()
    )


def as_flags(keys: Mapping[str, Any]) -> str:
    """Keys as the job takes them, quoted for a shell.

    >>> from econ.cities.census.choices import as_flags
    >>> as_flags({"id": ["state", "town name"], "leave_out": "Total"})
    '--id state --id "town name" --leave-out Total'
    """
    return " ".join(
        f"--{key.replace('_', '-')} {_quoted(str(value))}"
        for key, values in keys.items()
        for value in (values if isinstance(values, list) else [values])
    )


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w=.]+", text):
        return text
    if re.search(r'["$`\\!]', text):  # which a POSIX shell expands within double quotes
        return "'" + text.replace("'", "'\\''") + "'"
    return f'"{text}"'


class AmbiguityError(InputError):
    """A table that can be read in several ways, with the keys that select each."""

    def __init__(self, cause: str, others: Iterable[Other] = ()) -> None:
        self.cause, self.others = cause, list(others)[:_MOST_SHOWN]
        super().__init__(self.spelt(as_arguments) if self.others else cause)

    def spelt(self, spell: Spelling) -> str:
        choices = "".join(f"\n  {spell(keys)}  ({what})" for what, keys in self.others)
        return f"{self.cause} Choose one:{choices}"


@dataclass(repr=False)
class Findings:
    """What the steps of one reading decide, in keys and in words.

    Unless they are `guessing`, the unit, projections and rival counts are left to the caller.
    """

    where: str
    guessing: bool = False
    complete: bool = False  # the places of the last date add up to a row for the whole
    keys: dict[str, Any] = field(default_factory=dict)
    said: list[str] = field(default_factory=list)
    aside: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # to warn of
    others: list[Other] = field(default_factory=list)
    unread: list[Unread] = field(default_factory=list)

    def lines(self, spell: Spelling) -> tuple[str, ...]:
        """What was read, in a few sentences."""
        others = "; ".join(f"{what} ({spell(keys)})" for what, keys in self.others)
        aside = "; ".join(self.aside)
        lines = [*self.said[:1], " ".join(self.said[1:]), aside and f"Set aside: {aside}."]
        return tuple(filter(None, [*lines, others and f"Other readings: {others}."]))

    def __str__(self) -> str:
        return "\n".join(self.lines(as_arguments))

    __repr__ = __str__
