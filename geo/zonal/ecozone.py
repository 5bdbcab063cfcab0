"""Which cells of a raster make an ecozone."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from geo.core.errors import InputError, check_choice, parse_bool, strict_bools, warn
from geo.core.source import Source
from geo.rasters import Raster, RasterLike, open_raster
from geo.rasters.raster import metres_per_unit, scaled_in_float32, tagged_nodata, tags_of
from geo.rasters.sources import split_options, with_options
from geo.rasters.windows import warn_of_zero_sea

_FEET = (0.3048, 1200 / 3937)  # the international foot and the US survey foot, in metres
_ARIDITY_LIMITS = (0.03, 0.05, 0.2, 0.5, 0.65)


def _numbers(text: str) -> list[float]:
    return [float(word) for word in text.split(",")]


_PATH_OPTIONS: dict[str, Any] = {
    "values": _numbers,
    "at_least": float,
    "at_most": float,
    "fraction": partial(parse_bool, "fraction"),
    "missing": lambda text: text.strip().lower(),
}


@strict_bools
@dataclass(frozen=True, eq=False)
class Ecozone:
    """A raster, and the rule that says which of its cells are inside an ecozone.

    By default, all cells but 0 are. Each option may also follow a path, as in
    ``aridity.tif|values=1,2``.

    Parameters
    ----------
    raster : raster
        Anything that `open_raster` takes.
    values : list of float, optional
        The classes that are inside.
    at_least, at_most : float, optional
        The range that is inside, with both ends included.
    fraction : bool, default False
        Whether the cells hold the share of themselves that is inside, from 0 to 1.
    missing : {"unknown", "outside", "sea"}, default "unknown"
        What a cell without data means. "outside" is for a mask that marks only the inside. "sea"
        sends its people to the land, and is implied by `coastal_zone` and `coastal_heights`. Places
        beyond the raster's edge or between its tiles are always unknown.

    Examples
    --------
    >>> import geo
    >>> geo.Ecozone("sample_rasters/cities/aridity.tif|at_most=0.65").at_most
    0.65
    """

    raster: RasterLike
    values: Sequence[float] | None = None
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None
    fraction: bool = False
    missing: Literal["unknown", "outside", "sea"] = "unknown"

    def __post_init__(self) -> None:
        if isinstance(self.raster, str | os.PathLike):
            self._take_path_options(*split_options(self.raster))
        check_choice("missing", self.missing, ("unknown", "outside", "sea"))
        if self.values is not None:
            object.__setattr__(self, "values", _classes(self.values))
        low, high = self._range()
        if not low <= high:
            raise InputError(
                f"An ecozone from {low:g} to {high:g} is empty. Exchange the two ends."
            )
        if (self.values is not None) + self._has_range() + self.fraction > 1:
            raise InputError(
                "An ecozone takes one rule: values, or at_least and at_most, or fraction. Leave "
                "the others out."
            )

    def _take_path_options(self, places: str, options: dict[str, str]) -> None:
        own = {key: text for key, text in options.items() if key in _PATH_OPTIONS}
        for key, text in own.items():
            try:
                object.__setattr__(self, key, _PATH_OPTIONS[key](text))
            except ValueError:
                raise InputError(
                    f"{Source.parse(places).label}: {key}={text!r} is not valid. Write it as in "
                    "|values=1,2 or |at_most=0.65 or |fraction=true."
                ) from None
        if own:
            others = {key: text for key, text in options.items() if key not in own}
            object.__setattr__(self, "raster", with_options(places, others))

    def _has_range(self) -> bool:
        return self.at_least is not None or self.at_most is not None

    def _range(self) -> tuple[float, float]:
        low, high = self.at_least, self.at_most
        return -np.inf if low is None else low, np.inf if high is None else high


def opened(ecozone: Ecozone | RasterLike) -> Ecozone:
    """The ecozone with its raster open. In a mask whose nodata is 0, a 0 still means outside."""
    ecozone = ecozone if isinstance(ecozone, Ecozone) else Ecozone(ecozone)
    raster = open_raster(ecozone.raster)
    was_open = raster is ecozone.raster  # and so, perhaps, warned of already
    if ecozone._has_range() and metres_per_unit(raster.unit) in _FEET and not was_open:
        warn(
            f"{raster.name} is in feet, and so the ecozone's limits were taken as feet. "
            "geo.coastal_zone converts heights to metres."
        )
    missing = ecozone.missing
    if is_mask(ecozone) and tagged_nodata(raster) == (0,):
        missing = "outside"
    elif missing == "unknown" and "sea" in tags_of(raster):  # as the coastal tools tag theirs
        missing = "sea"
    return replace(ecozone, raster=raster, missing=missing)


def raster_of(ecozone: Ecozone) -> Raster:
    """The raster of an ecozone that `opened` has returned."""
    assert isinstance(ecozone.raster, Raster)
    return ecozone.raster


def is_mask(ecozone: Ecozone) -> bool:
    """Whether no rule was given, so that every value but 0 is inside."""
    return ecozone.values is None and not ecozone.fraction and not ecozone._has_range()


def share_inside(ecozone: Ecozone, cells: np.ndarray) -> np.ndarray:
    """The share of each cell that is inside an opened ecozone, or NaN where that is unknown."""
    raster = raster_of(ecozone)
    # A float32 raster holds 0.2 as a little more than 0.2, and scaling rounds too.
    scaled = scaled_in_float32(raster)
    slack = 1e-7 if raster.dtype == np.float32 or scaled else 1e-14
    if ecozone.fraction:
        inside = np.minimum(cells, 1)
    elif ecozone.values is not None:
        inside = np.zeros(len(cells), bool)
        for value in ecozone.values:
            exact = value == int(value) and not scaled
            inside |= cells == value if exact else np.abs(cells - value) <= slack * abs(value)
    elif ecozone._has_range():
        low, high = ecozone._range()
        inside = (cells >= low - slack * abs(low)) & (cells <= high + slack * abs(high))
    else:
        inside = cells != 0
    shares = inside.astype(float)
    np.copyto(shares, 0 if ecozone.missing == "outside" else np.nan, where=np.isnan(cells))
    return shares


def compact_shares(ecozone: Ecozone, cells: np.ndarray) -> np.ndarray:
    """`share_inside` with -1 for unknown, in a byte each unless the shares are fractions."""
    shares = np.fmax(share_inside(ecozone, cells), -1)
    return shares if ecozone.fraction else shares.astype(np.int8)


def check_dry_sea(ecozone: Ecozone) -> None:
    """Warn if an opened ecozone has the limits of drylands, and its sea may be stored as 0."""
    named = re.search("arid|(?<![a-z])ai(?![a-z])", Path(raster_of(ecozone).name).name.lower())
    # If its name does not say so, only the usual limit marks a grid as one of aridity.
    for scale in (1, 1e-4) if named else (1,):
        limit = (ecozone.at_most or 0) * scale
        if not ecozone.at_least and np.isclose(limit, _ARIDITY_LIMITS if named else 0.65).any():
            warn_of_zero_sea(raster_of(ecozone), scale)


def check_fractions(cells: np.ndarray, name: str) -> None:
    """Raise unless the cells could be shares."""
    if ((cells < 0) | (cells > 1 + 1e-6)).any():
        raise InputError(
            f"{name} was given as fractions, but it holds {np.nanmin(cells):g} to "
            f"{np.nanmax(cells):g}. Scale it to lie between 0 and 1."
        )


def _classes(values: Any) -> tuple[float, ...]:
    try:
        classes = tuple(map(float, values if np.iterable(values) else [values]))
    except (TypeError, ValueError):
        classes = ()
    if isinstance(values, str) or not classes or not np.isfinite(classes).all():
        raise InputError(f"values={values!r} is not valid. List the classes, as in [1, 2].")
    return classes
