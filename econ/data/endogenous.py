"""Which terms of a panel model are endogenous, and the instruments for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from econ.data.formula import columns_of, learn
from econ.data.panel import PanelData
from econ.data.terms import shared_by_units
from geo.core.errors import InputError, listing


class Instruments(NamedTuple):
    """Which of X and W y are `endogenous`, and the `instruments`, the exogenous terms first."""

    endogenous: np.ndarray
    instruments: np.ndarray
    notes: list[str]


def choose_instruments(data: PanelData) -> Instruments:
    """Those of W y are W X and W W X, with their lags by any second matrix."""
    x = data.arrays.x
    named, outside, notes = (
        _from_formula(data) if data.parsed.instruments else (set(), x[:, :0], [])
    )
    lags = {f"W({name})" for name in named}
    endogenous = np.array([name in named | lags for name in data.names])
    parts = [x[:, ~endogenous], outside]
    if data.lag and data.error_lag:
        # A unit without neighbours has a lag of zero, so an instrument's origin would matter.
        centred = data.effects == "fixed" or "Intercept" in data.names
        own = parts[0][:, ~shared_by_units(parts[0], data.layout)]
        own, outside = (each - centred * each.mean(axis=0) for each in (own, outside))
        if lags & {*data.names} or (data.has_lag and not own.size):
            parts.append(data.lag.apply(outside))
            own = np.hstack([own, parts[-1]])
        if data.has_lag:
            parts.append(data.lag.apply(own))
            parts.append(data.lag.apply(parts[-1]))
        if data.error_weights is not None:
            parts.append(data.error_lag.apply(np.hstack([own, *parts[-2:]])))
    endogenous = np.append(endogenous, np.ones(int(data.has_lag), dtype=bool))
    return Instruments(endogenous, np.hstack(parts), notes)


def _from_formula(data: PanelData) -> tuple[set[str], np.ndarray, list[str]]:
    """The endogenous columns of X, the instruments that X lacks, and notes on any that were added.

    A product such as d:x is endogenous if d is, and takes the products z:x as instruments.
    """
    table, formula, terms = data.rows.table, data.parsed, data.terms
    declared, given = (learn(part, table) for part in (formula.endogenous, formula.instruments))
    named = {*declared.names} - {"Intercept"}
    if not named <= {*terms.design.names}:
        raise InputError(
            f"The endogenous term {formula.endogenous} is coded differently among the other "
            "terms. Make it a column of numbers."
        )
    if twice := named & {*given.names}:
        raise InputError(f"{listing(twice)} cannot be its own instrument. Choose another.")
    suspects = [factors for factors in declared.factors if _read(factors)]
    response = _read([formula.response]) - _read([formula.own, formula.lagged])
    for factors in given.factors:
        for source in [response, *map(_read, suspects)]:
            if source and source <= _read(factors):
                what = "the response" if source is response else "an endogenous term"
                raise InputError(
                    f"The instrument {_written(factors)} is made from {what}, so it is correlated "
                    "with the error. Choose another."
                )

    # A column that an instrument reads too is exogenous, as x is in [d:x ~ z:x].
    tainted = [own for factors in suspects if (own := _read(factors) - _read([given.terms]))]
    lagged = terms.lag_design.factors if terms.lag_design else {}
    designs, notes = [given], []
    for factors, names in (terms.design.factors | lagged).items():
        bad = [each for each in factors if any(source <= _read([each]) for source in tainted)]
        if {*names} <= named or not any(source <= _read(factors) for source in tainted):
            continue
        rest = [each for each in factors if each not in bad]
        if len(bad) != 1 or not rest or tuple(bad) not in suspects:
            raise InputError(
                f"{_written(factors)} is made from an endogenous term, so it needs instruments "
                "too. Put it in the brackets, as in [d + I(d**2) ~ z + I(z**2)]."
            )
        named |= {*names}
        designs.append(learn(f"({formula.instruments}):{':'.join(rest)}", table))
        notes.append(
            f"{_written(factors)} is endogenous, as {_written(bad)} is. It is instrumented by the "
            f"products of {_written(rest)} with the instruments."
        )
    columns = [each.matrix(table)[:, np.array(each.names) != "Intercept"] for each in designs]
    return named, np.hstack(columns), notes


def _read(terms: Sequence[str]) -> set[str]:
    return {name.casefold() for name in columns_of(*terms)}


def _written(factors: Sequence[str]) -> str:
    return ":".join(factors).replace("`", "")
