"""Settle the options of a model against its samples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from geo.core.errors import InputError, check_count, warn
from landuse.logits.options import KernelShape, RandomField, SpaceTimeSmoothing, not_negative
from landuse.logits.samples import Samples

KERNELS = get_args(KernelShape)
#: The kernels whose weights reach zero.
COMPACT = ("bisquare", "tricube")


@dataclass(frozen=True)
class FieldSettings:
    """The field as far as the user fixed it. Whatever is None is estimated."""

    method: str
    delta: np.ndarray | None
    eta: float | None
    tau: float | None
    cell_share: float | None
    draws: int


def local_settings(data: Samples, given: SpaceTimeSmoothing) -> SpaceTimeSmoothing:
    """The kernel's options, as far as these samples allow them. What is None is searched for."""
    axes, tau, neighbours = data.encoding.axes, given.tau, given.neighbours
    if axes.x is None:
        tau = 1.0  # time is the only distance
    if len(data.dates) == 1:
        if axes.x is None:
            raise InputError(
                "The samples have one date, so nothing can vary in time. Use GWLM or MNLM."
            )
        if axes.time is not None and tau != 0:
            warn("The samples have one date, so tau is 0 and coefficients vary in space only.")
        tau = 0.0
    if axes.x is not None:
        _warn_of_map_units("bandwidth", given.bandwidth, data)
    if neighbours is not None:
        neighbours = min(check_count("neighbours", neighbours, least=data.n_terms + 1), len(data))
    return replace(given, tau=tau, neighbours=neighbours)


def field_settings(data: Samples, given: RandomField) -> FieldSettings:
    """The field's options, as far as these samples allow them."""
    if not data.has_places:
        raise InputError("A random field needs coordinates. Name the columns x and y.")
    if given.cell_effect and data.n_cells == len(data):
        raise InputError(
            "cell_effect needs cells that were sampled at several dates. Sample the same cells "
            "at each date, or leave it out."
        )
    _warn_of_map_units("eta", given.eta, data)
    return FieldSettings(
        method=given.method,
        delta=_checked_delta(given.delta, data.n_equations),
        eta=given.eta,
        tau=0.0 if given.cell_effect else given.field_tau,
        cell_share=None if given.cell_effect else 0.0,
        draws=given.draws,
    )


def _checked_delta(delta: Any, equations: int) -> np.ndarray | None:
    if delta is None:
        return None
    values = np.ravel(delta).tolist()
    for value in values:
        not_negative("delta", value)
    if len(values) not in (1, equations):
        raise InputError(
            f"delta has {len(values)} values. Give one, or one for each of the {equations} "
            "classes after the base."
        )
    return np.full(equations, values, dtype=float)


def _warn_of_map_units(option: str, value: float | None, data: Samples) -> None:
    """A map is about 3.5 standardised units wide, so a length over 20 is likely in map units."""
    axes = data.encoding.axes
    if value is not None and 20 < value < 10 * axes.space_scale:
        warn(
            f"{option}={value:g} is far wider than the map. It is in standardised units, of "
            f"{axes.space_scale:,.4g} {axes.unit} each: for {value:g} {axes.unit}, give "
            f"{value / axes.space_scale:.3g}."
        )
