"""What a source says about its bands, and the choice among them by number, name or date."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np
from affine import Affine

from geo.core.errors import InputError, listing
from geo.rasters.dates import dates_of
from geo.rasters.encoding import Encoding
from geo.rasters.grid import CrsLike
from geo.rasters.stores import Store

T = TypeVar("T")


@dataclass(frozen=True)
class Band:
    """One band. `label` is its description or its place on a third axis, if it has either."""

    number: int
    label: str | None
    dtype: np.dtype
    store: Store
    encoding: Encoding
    block_shape: tuple[int, int] = (1, 1)
    unit: str | None = None


@dataclass(frozen=True)
class Bands:
    """The bands of one source, the grid that they share as stored, and the files they lie in."""

    name: str
    crs: CrsLike | None
    transform: Affine
    shape: tuple[int, int]
    bands: list[Band]
    files: tuple[Path, ...] = ()
    tags: Mapping[str, str] = field(default_factory=dict)


def band_names(bands: Sequence[Band]) -> list[str]:
    """The bands' own names if each has a different one, and otherwise b1, b2 and so on."""
    own = [band.label for band in bands if band.label]
    return own if len(set(own)) == len(bands) else [f"b{band.number}" for band in bands]


def pick_bands(
    named: Mapping[str, T], chosen: Sequence[int | str] | None, name: str
) -> dict[str, T]:
    """The bands with these numbers, names or years, or all of them. Commas may part several."""
    if chosen is None:
        return dict(named)
    keys = {f"b{number}": [label] for number, label in enumerate(named, start=1)}
    for label, date in zip(named, dates_of(list(named)) or (), strict=False):
        keys.setdefault(str(date)[:4], []).append(label)
    keys |= {label.casefold(): [label] for label in named}
    keys |= {str(number): [label] for number, label in enumerate(named, start=1)}
    picked: dict[str, T] = {}
    for wanted in (str(one).strip().casefold() for one in chosen):
        for word in [wanted] if wanted in keys else map(str.strip, wanted.split(",")):
            if word not in keys:
                raise InputError(
                    f"{name} has no band {word}. Give a number from 1 to {len(named):,}, or one "
                    f"of: {listing(named, most=12)}."
                )
            picked |= {label: named[label] for label in keys[word]}
    return picked
