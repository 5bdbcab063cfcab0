"""Errors and warnings, the phrases that they are built from, and the checks of options."""

from __future__ import annotations

import difflib
import functools
import inspect
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from numbers import Integral, Real
from typing import TypeVar, cast

from geo.core.redaction import redacted

T = TypeVar("T")
C = TypeVar("C", bound=Callable[..., object])

_NOT_THE_USER = ("geo", "econ", "landuse", "ecumene", "contextlib", "functools")
_SWITCH = re.compile(r"bool(?:\|Literal\[(.+)\])?(\|None)?")
_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class InputError(ValueError):
    """Input that cannot be used.

    The message gives the file, the value, the cause and a remedy. It is a `ValueError`.

    Examples
    --------
    >>> import geo
    >>> try:
    ...     geo.read_table("absent.csv")
    ... except geo.InputError as error:
    ...     print(error)
    absent.csv does not exist. Check the path.
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*map(redacted, args))


class EcumeneWarning(UserWarning):
    """The base of every warning that Ecumene issues.

    Examples
    --------
    Turn all of them into errors inside a block:

    >>> import warnings
    >>> import geo
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", geo.EcumeneWarning)
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*map(redacted, args))


class DroppedWarning(EcumeneWarning):
    """Rows, units or terms were left out. The message counts or names them.

    Examples
    --------
    Refuse to go on without them:

    >>> import warnings
    >>> import geo
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", geo.DroppedWarning)
    """


class DataWarning(EcumeneWarning):
    """The input was usable, but it looks suspect or had to be repaired.

    Examples
    --------
    Silence these once you have checked the data:

    >>> import warnings
    >>> import geo
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", geo.DataWarning)
    """


class ConvergenceWarning(EcumeneWarning):
    """An optimiser, search or sampler did not settle, so its result needs care.

    Examples
    --------
    Stop a batch of fits at the first that does not settle:

    >>> import warnings
    >>> import geo
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", geo.ConvergenceWarning)
    """


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points to the user's line, however deep in Ecumene it arises."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def listing(values: Iterable[object], *, most: int = 5) -> str:
    """Name the first few values and count the others.

    >>> from geo.core.errors import listing
    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    names = [str(value) for value in values]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def plural(count: int, one: str, many: str | None = None) -> str:
    """A count with its noun.

    >>> from geo.core.errors import plural
    >>> plural(1, "city", "cities"), plural(1200, "row")
    ('1 city', '1,200 rows')
    """
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def suggestion(word: object, valid: Iterable[object]) -> str:
    """A sentence that offers the valid word nearest to `word`, or lists the valid ones.

    >>> from geo.core.errors import suggestion
    >>> suggestion("horizen", ["horizon", "seed"])
    "Did you mean 'horizon'?"
    """
    names = {str(name).casefold(): str(name) for name in valid}
    nearest = difflib.get_close_matches(str(word).casefold(), names, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from: {listing(names.values(), most=20)}."


def check_choice(option: str, value: T, valid: Iterable[T]) -> T:
    """Return `value` if it is one of `valid`, and raise an error that lists them if not."""
    choices = list(valid)
    if value not in choices:
        raise InputError(
            f"{option}={value!r} is not valid. Choose from: {listing(choices, most=20)}."
        )
    return value


def check_level(level: float) -> float:
    """Return the level of an interval, or refuse one that is not a share.

    >>> from geo.core.errors import check_level
    >>> check_level(0.9)
    0.9
    """
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level={level!r} is not valid. Give a share between 0 and 1, like 0.9.")
    return level


def check_count(option: str, value: object, *, least: int = 1) -> int:
    """Return a whole number of at least `least`, or refuse the value.

    >>> from geo.core.errors import check_count
    >>> check_count("seed", 0, least=0)
    0
    """
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option}={value!r} is not valid. Give a whole number, {least} or more.")
    return int(value)


def check_bool(option: str, value: object, *, others: Sequence[str] = ()) -> bool:
    """The truth of `value`, which must be True, False, 1, 0, None or one of `others`.

    Python would take any word, even "never", as true.
    """
    is_number = isinstance(value, Real) or type(value).__name__ == "bool"  # NumPy's is not Real
    if not (
        value is None
        or (is_number and value in (0, 1))
        or (isinstance(value, str) and value in others)
    ):
        words = "".join(f", or {word!r}" for word in others)
        raise InputError(f"{option}={value!r} is not valid. Give True or False{words}.")
    return bool(value)


def parse_bool(option: str, text: str) -> bool:
    """A true-or-false option that was written as text, such as one that follows a path."""
    if text.strip().lower() not in _WORDS:
        raise InputError(f"{option}={text!r} is not valid. Write true or false.")
    return _WORDS[text.strip().lower()]


def strict_bools(target: C) -> C:
    """Apply `check_bool` to each parameter that is annotated ``bool``.

    The annotation may add ``| Literal[...]`` and ``| None``, in that order.
    On a class, this covers the constructor and the public methods that the class itself defines.
    Put it above ``@dataclass``.

    >>> from geo.core.errors import strict_bools
    >>> @strict_bools
    ... def fit(*, cluster: bool = False): ...
    >>> fit(cluster="never")
    Traceback (most recent call last):
    geo.core.errors.InputError: cluster='never' is not valid. Give True or False.
    """
    if isinstance(target, type):
        for name, member in list(vars(target).items()):
            if name.startswith("_") and name not in ("__init__", "__call__"):
                continue
            if isinstance(member, classmethod | staticmethod):
                setattr(target, name, type(member)(strict_bools(member.__func__)))
            elif inspect.isfunction(member):
                setattr(target, name, strict_bools(member))
        return cast(C, target)

    switches = []
    for place, each in enumerate(inspect.signature(target).parameters.values()):
        annotation = "bool" if each.annotation is bool else str(each.annotation).replace(" ", "")
        if kinds := _SWITCH.fullmatch(annotation):
            others = re.findall(r"\w+", kinds[1] or "")
            switches.append((each.name, None if each.kind is each.KEYWORD_ONLY else place, others))

    @functools.wraps(target)
    def checked(*arguments: object, **options: object) -> object:
        for name, place, others in switches:
            by_position = place is not None and place < len(arguments)
            value = arguments[place or 0] if by_position else options.get(name, False)
            check_bool(name, value, others=others)
        return target(*arguments, **options)

    return cast(C, checked) if switches else target
