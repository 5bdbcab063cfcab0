"""The parameters that the commands of several subjects share, and how to read them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from ecumene.cli.declare import Column, File, OutFile, OutTable, Table, Value, flag_of
from geo.core.errors import InputError, listing

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
WEIGHTS_SUFFIXES = (".weights", ".gal", ".gwt", ".csv")

Data = Annotated[str, Table("The panel, with one row for each unit and period.")]
Id = Annotated[str, Column("The column of unit ids.", of="data")]
Time = Annotated[str, Column("The column of periods.", of="data")]
Effects = Annotated[Literal["random", "fixed", "pooled"], Value("The kind of unit effects.")]
Weights = Annotated[
    str | None,
    File("Spatial weights. Without them there is no spatial term.", suffixes=WEIGHTS_SUFFIXES),
]
Coefficients = Annotated[Path, OutTable("The estimates, standard errors and intervals.")]
Level = Annotated[float, Value("The probability that an interval covers.", advanced=True)]
Save = Annotated[Path | None, OutFile("The fit, for other commands to read.", suffixes=(".fit",))]
Plot = Annotated[Path | None, OutFile("A figure of the result.", suffixes=PICTURE_SUFFIXES)]
Paths = Annotated[int, Value("The number of simulated paths.", advanced=True)]
SavedLogit = Annotated[str, File("A land-use logit saved by fit-logit.", suffixes=(".fit",))]


def passed_on(scope: Mapping[str, Any]) -> dict[str, Any]:
    """A command's arguments, less its outputs, for a function that calls them by the same names.

    Give it ``locals()``, before the command sets a variable of its own.
    """
    given = {name: value for name, value in scope.items() if not is_output_name(name)}
    further = given.pop("options", {})
    return given | further


def is_output_name(name: str) -> bool:
    """Whether the vocabulary keeps this name for outputs."""
    return name in ("out", "plot", "save") or name.startswith("out_")


def refuse_unused(names: Sequence[str], choice: str) -> None:
    """Refuse the options that a `choice` would ignore: each is more likely a slip than a wish."""
    if names:
        does = "does" if len(names) == 1 else "do"
        flags = listing(map(flag_of, names))
        raise InputError(f"{flags} {does} nothing with {choice}. Change one of them.")


def named_numbers(texts: Sequence[str], flag: str) -> dict[str, float]:
    """Read repeated ``NAME=NUMBER`` values. An empty number is NaN."""
    pairs: dict[str, float] = {}
    for text in texts:
        key, equals, number = (part.strip() for part in text.rpartition("="))
        try:
            if not equals or key in pairs:
                raise ValueError
            pairs[key] = float(number or "nan")
        except ValueError:
            raise InputError(
                f"{flag} {text!r} is not valid. Give each name once, as NAME=NUMBER."
            ) from None
    return pairs
