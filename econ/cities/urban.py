"""Urban rates from national ones, by the descriptive regressions of Kim (2011)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from econ.cities.options import UrbanOptions
from econ.cities.rates import EVERYWHERE, Rates
from geo.core.errors import DroppedWarning, InputError, check_choice, listing, suggestion, warn
from geo.core.options import takes

TERMS = ("constant", "national", "time", "national_time")
_TIME_ZERO = 1949  # time is 1 in 1950


class _Regression(NamedTuple):
    """The coefficients of the first few `TERMS`, and how well they fit."""

    estimates: tuple[float, ...]
    t_values: tuple[float, ...]
    r_squared: float
    n: int

    def row(self) -> dict[str, float]:
        row = dict(zip(TERMS, self.estimates, strict=False))
        t_values = {f"t_{term}": t for term, t in zip(TERMS, self.t_values, strict=False)}
        return row | {"n": self.n, "r_squared": self.r_squared} | t_values


# Models 1 to 3 of Kim (2011), table 4.8. Q5 is deaths before age five per 1,000 births.
_PUBLISHED = {
    "tfr": [
        _Regression((0.035, 0.766), (0.32, 33.68), 0.788, 308),
        _Regression((-0.027, 0.769, 0.001), (-0.15, 32.13, 0.42), 0.788, 308),
        _Regression((-2.422, 1.235, 0.055, -0.011), (-4.90, 13.32, 5.13, -5.19), 0.805, 308),
    ],
    "q5": [
        _Regression((3.828, 0.768), (1.42, 35.15), 0.870, 186),
        _Regression((30.808, 0.764, -0.550), (3.05, 35.50, -2.76), 0.875, 186),
        _Regression((5.650, 0.992, -0.031, -0.004), (0.27, 5.97, -0.07, -1.38), 0.876, 186),
    ],
}


@takes(UrbanOptions)
def urban_regressions(options: UrbanOptions) -> pd.DataFrame:
    """Give the regressions of urban rates on national ones that `urban_rates` applies.

    With a time that is 1 in 1950::

        urban = constant + b national + c time + d national time

    They are fitted to the `observed` rates by least squares. Without those, the coefficients are
    those of Kim (2011), table 4.8, for the rates "tfr" and "q5".

    Returns
    -------
    DataFrame
        A row for each rate that is converted: the coefficients, the number of observations ``n``,
        ``r_squared``, and the t-values as ``t_constant``, ``t_national`` and so on.

    Examples
    --------
    >>> import econ
    >>> rates = econ.read_rates("sample_rasters/cities/rates.csv")
    >>> econ.urban_regressions(rates).loc["tfr", ["national", "t_national"]].tolist()
    [0.766, 33.68]
    """
    national, observed, model = options.national, options.observed, options.model
    if observed is None:
        fits = _published(national, model, options.kinds)
    elif options.kinds:
        raise InputError("`kinds` picks published coefficients. Leave it out with observed rates.")
    else:
        fits = {name: _fitted(national, observed, name, model) for name in observed.names}
    rows = {name: fit.row() for name, fit in fits.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("rate")


@takes(UrbanOptions)
def urban_rates(options: UrbanOptions) -> Rates:
    """Predict urban rates from national ones, by the regressions of `urban_regressions`.

    Without `observed` rates, it applies Kim's (2011) coefficients to the rates "tfr" and "q5".

    Returns
    -------
    Rates
        The urban rates, under the same names. Rates that have no regression are left as they are.

    Examples
    --------
    >>> import econ
    >>> import pandas as pd
    >>> national = econ.read_rates(pd.DataFrame({"year": [2000], "tfr": [4.0]}))
    >>> econ.urban_rates(national).at(2000)["tfr"].round(3).tolist()
    [3.099]
    """
    national, model = options.national, options.model
    if national.shifts:
        raise InputError("These rates are shifted. Convert them first, and then shift the result.")
    coefficients = urban_regressions(**options.keywords())
    table = national.table.copy()
    for name, row in coefficients.iterrows():
        rows = table[table["rate"] == name]
        terms = _terms(rows["value"].to_numpy(), rows, model)
        urban = terms @ row[list(TERMS[: model + 1])].to_numpy(dtype=float)
        if (urban < 0).any():
            years = rows["start"][urban < 0]
            warn(
                f"Model {model} gives a negative urban {name} in {len(years):,} rows, from "
                f"{years.min():g} to {years.max():g}; they are set to 0. Model 1 has no time "
                "trend, and is safer far from the observed years."
            )
        table.loc[rows.index, "value"] = np.maximum(urban, 0)
    return replace(national, table=table)


def _terms(national: np.ndarray, rows: pd.DataFrame, model: int) -> np.ndarray:
    time = _middle(rows) - _TIME_ZERO
    return np.column_stack([np.ones(len(time)), national, time, national * time][: model + 1])


def _middle(rows: pd.DataFrame) -> np.ndarray:
    return ((rows["start"] + rows["end"]) / 2).to_numpy()


def _published(
    national: Rates, model: int, kinds: Mapping[str, str] | None
) -> dict[str, _Regression]:
    usual = {name: name.casefold() for name in national.names if name.casefold() in _PUBLISHED}
    kinds = {**usual, **(kinds or {})}
    if not kinds:
        raise InputError(
            f"Published coefficients exist for tfr and q5, but the rates are "
            f"{listing(national.names)}. Give them those names, or supply observed urban rates."
        )
    for name, kind in kinds.items():
        _check_known(name, national)
        check_choice(f"kinds[{name!r}]", kind, _PUBLISHED)
        if kind == "q5" and national.table["value"][national.table["rate"] == name].max() <= 1:
            raise InputError(
                f"{name} in {national.source} never exceeds 1, but the published coefficients "
                "expect deaths per 1,000 births. Multiply it by 1,000."
            )
    return {name: _PUBLISHED[kind][model - 1] for name, kind in kinds.items()}


def _fitted(national: Rates, observed: Rates, name: str, model: int) -> _Regression:
    _check_known(name, national)
    rows = observed.table[observed.table["rate"] == name]
    one = replace(national, table=national.table[national.table["rate"] == name])
    keyless = (rows["key"] == EVERYWHERE).all()
    if rows["key"].nunique() > 1 and (one.table["key"] == EVERYWHERE).all():
        warn(
            f"The urban {name} of {listing(rows['key'].unique(), most=3)} are all set against one "
            "national series. If those are countries, give each its own rates, without `only`."
        )
    values = one.at(_middle(rows), None if keyless else rows["key"], strict=False)[name].to_numpy()
    found = ~np.isnan(values)
    if not found.all():
        warn(
            f"{(~found).sum():,} observations of urban {name} have no national rate and are left "
            f"out ({listing(rows['key'][~found].unique())}).",
            DroppedWarning,
        )
    terms, urban = _terms(values[found], rows[found], model), rows["value"].to_numpy()[found]
    if len(urban) <= model + 1 or np.linalg.matrix_rank(terms) <= model:
        raise InputError(
            f"The {len(urban)} usable observations of urban {name} in {observed.source} cannot fit "
            f"model {model}, which needs {model + 2} or more that differ in "
            f"{'national rate and year' if model > 1 else 'national rate'}. Add some, or choose a "
            "simpler model."
        )
    estimates = np.linalg.lstsq(terms, urban, rcond=None)[0]
    residuals = urban - terms @ estimates
    variance = residuals @ residuals / (len(urban) - len(estimates))
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit
        t_values = estimates / np.sqrt(variance * (np.linalg.pinv(terms) ** 2).sum(axis=1))
    r_squared = 1 - np.var(residuals) / np.var(urban)
    return _Regression(tuple(estimates), tuple(t_values), r_squared, len(urban))


def _check_known(name: str, national: Rates) -> None:
    if name not in national.names:
        raise InputError(
            f"There is no national rate {name!r} in {national.source}. "
            f"{suggestion(name, national.names)}"
        )
