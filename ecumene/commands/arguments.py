"""Handle the kinds of argument that several commands share: NAME=NUMBER pairs and outputs."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from geo.errors import InputError, listing
from geo.files.atomic import staged_file

_PICTURES = (".png", ".pdf", ".svg")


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


@contextmanager
def staged_outputs(*paths: Path | None, plot: Path | None = None) -> Iterator[list[Any]]:
    """A temporary path for each output and then for `plot`. None is published unless all are."""
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot draw a figure as {plot}. End its name in {listing(_PICTURES)}.")
    given = [path.resolve() for path in (*paths, plot) if path]
    if len(set(given)) < len(given):
        raise InputError("Two outputs have the same path. Give each its own.")
    with ExitStack() as stack:
        yield [path and stack.enter_context(staged_file(path)) for path in (*paths, plot)]
