"""The parameters that the commands of several subjects share, and how to read them."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from ecumene.cli.declare import File, OutFile, OutTable, Table, flag_of
from geo.core.errors import InputError, listing
from geo.core.options import Options

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")

Data = Annotated[str, Table("The panel, with one row for each unit and period.")]
Coefficients = Annotated[Path, OutTable("The estimates, standard errors and intervals.")]
Save = Annotated[Path | None, OutFile("The fit, for other commands to read.", suffixes=(".fit",))]
Plot = Annotated[Path | None, OutFile("A figure of the result.", suffixes=PICTURE_SUFFIXES)]
SavedLogit = Annotated[str, File("A land-use logit saved by fit-logit.", suffixes=(".fit",))]


def taken(group: type[Options], options: dict[str, Any]) -> dict[str, Any]:
    """Take the options of one group out of a command's."""
    return {each.name: options.pop(each.name) for each in fields(group) if each.name in options}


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
