"""Shares of land, or of any whole, and the transforms that free them from the range 0 to 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from econ.data.multivariate.options import ShareReading
from geo.core.errors import InputError, listing, plural
from geo.core.options import Value, documented

ROUNDING = 1e-6
"""A sum of shares this close to one is taken to be one."""
WHOLE = 2e-3
"""Shares whose sums are always this close to one leave no remainder."""
MOST_OF_TOTAL = 1.5
"""A part a little over its total is a fault of measurement, which rescaling can mend."""


def _check_pseudo_share(name: str, share: float) -> None:
    if not 0 < share <= 0.1:
        raise InputError(
            f"{name}={share:g} is not valid. Give a share above 0 and up to 0.1, such as the "
            "smallest that the data could have measured."
        )


@documented
@dataclass(frozen=True, kw_only=True)
class Shares(ShareReading):
    """The rule by which a `PanelVAR` treats its responses as parts of a whole.

    Notes
    -----
    Without a `total`, the responses must be shares between 0 and 1. Rows whose shares add up to
    more than one are refused, unless `rescale` is set.

    The `transform` "log_ratio" models ``log(share / remainder)``, so that forecast shares add up
    to one. "logit" models ``log(share / (1 - share))`` and does not promise that. "levels" models
    the shares themselves, and cuts forecasts to shares that add up to one. It needs no rule for
    zeros, and does not let the noise of tiny shares dominate the fit.

    Zero has no logarithm, so the other transforms need a rule for data with `zeros`. "add" adds
    `pseudo_share` to every share of every row and takes it off the forecasts.

    Examples
    --------
    >>> import econ, numpy as np
    >>> rule = econ.Shares(zeros="add")
    >>> rule.backward(rule.forward(np.array([[0.7, 0.0]]))).round(6).tolist()
    [[0.7, 0.0, 0.3]]
    """

    transform: Annotated[
        Literal["log_ratio", "logit", "levels"],
        Value("Model log-ratios, logits, or the shares themselves."),
    ] = "log_ratio"
    remainder: Annotated[str, Value("The name of what the responses leave of the whole.")] = "other"
    pseudo_share: Annotated[
        float, Value("The share that 'add' adds.", check=_check_pseudo_share)
    ] = 0.001

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.zeros is not None and self.transform == "levels":
            raise InputError("Shares in levels need no rule for zeros. Leave zeros out.")

    def classes(self, responses: Sequence[str]) -> list[str]:
        """Name the columns that `backward` returns.

        Parameters
        ----------
        responses : list of str
            The names of the modelled shares.

        Returns
        -------
        list of str
            The responses, and then the remainder unless the transform is "logit".
        """
        return list(responses) if self.transform == "logit" else [*responses, self.remainder]

    def complete(self, shares: np.ndarray) -> np.ndarray:
        """Append the remainder's share, if `classes` has it.

        Parameters
        ----------
        shares : numpy.ndarray
            The shares of the responses, along the last axis.

        Returns
        -------
        numpy.ndarray
            The shares of all of `classes`.
        """
        if self.transform == "logit":
            return shares
        return np.concatenate([shares, _rest(shares.sum(axis=-1, keepdims=True))], axis=-1)

    def forward(self, shares: np.ndarray) -> np.ndarray:
        """Transform shares to the values that are modelled.

        Parameters
        ----------
        shares : numpy.ndarray
            The shares of the responses, along the last axis.

        Returns
        -------
        numpy.ndarray
            The modelled values. A zero that no rule covers gives an infinite one.
        """
        if self.transform == "levels":
            return shares
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.transform == "logit":
                return np.log(shares + self._added) - np.log(_rest(shares) + self._added)
            logs = np.log(self.complete(shares) + self._added)
            return logs[..., :-1] - logs[..., -1:]

    def backward(self, values: np.ndarray) -> np.ndarray:
        """Transform modelled values back to shares.

        Parameters
        ----------
        values : numpy.ndarray
            Modelled values, with the responses along the last axis.

        Returns
        -------
        numpy.ndarray
            The shares of all of `classes`.
        """
        if self.transform == "levels":
            parts = np.maximum(values, 0)
            return self.complete(parts / np.maximum(parts.sum(axis=-1, keepdims=True), 1))
        if self.transform == "logit":
            return np.clip(expit(values) * (1 + 2 * self._added) - self._added, 0, 1)
        padded = _parts(values)
        shares = np.maximum(padded * (1 + padded.shape[-1] * self._added) - self._added, 0)
        return shares / shares.sum(axis=-1, keepdims=True)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Differentiate `backward`.

        Parameters
        ----------
        values : numpy.ndarray
            Modelled values, with the responses along the last axis.

        Returns
        -------
        numpy.ndarray
            For each row, a matrix with a row for each response and a column for each class.
        """
        size = values.shape[-1]
        if self.transform == "levels":
            return np.ones_like(values)[..., None] * np.hstack([np.eye(size), -np.ones((size, 1))])
        if self.transform == "logit":
            rates = expit(values) * expit(-values) * (1 + 2 * self._added)
            return rates[..., None] * np.eye(size)
        padded = _parts(values)
        moved = padded[..., :size, None] * (np.eye(size, size + 1) - padded[..., None, :])
        return moved * (1 + (size + 1) * self._added)

    def __str__(self) -> str:
        if self.transform == "levels":
            return f"levels, with {self.remainder} as the remainder"
        what = "logits" if self.transform == "logit" else f"log-ratios against {self.remainder}"
        return what + (f", after adding {self.pseudo_share:g} to each share" if self._added else "")

    @property
    def _added(self) -> float:
        return self.pseudo_share if self.zeros == "add" else 0.0


def checked_shares(
    parts: pd.DataFrame, totals: pd.Series | None, rule: Shares, units: pd.Series
) -> tuple[np.ndarray, str]:
    """The shares of complete rows, and a sentence on those that were rescaled, if any were."""
    if rule.remainder in parts.columns and rule.transform != "logit":
        raise InputError(
            f"{rule.remainder!r} names both a response and the remainder. Leave it out of the "
            "responses if it is what the others leave, or give the remainder another name."
        )
    shares = parts.to_numpy(float)
    if totals is not None:
        if (totals <= 0).any():
            raise InputError(
                f"The total {totals.name!r} is not above zero in {_where(totals <= 0, units)}. "
                "Correct or drop those rows."
            )
        shares = shares / totals.to_numpy(float)[:, None]
    _check_range(shares, list(parts.columns), units, of_total=totals is not None)
    shares, rescaled = _within_one(shares, rule, units)
    _check_zeros(shares, list(parts.columns), rule, units)
    return shares, rescaled


def _check_range(shares: np.ndarray, names: list[str], units: pd.Series, *, of_total: bool) -> None:
    most = MOST_OF_TOTAL if of_total else 1 + ROUNDING
    for name, column in zip(names, shares.T, strict=True):
        outside = (column < 0) | (column > most)
        if not outside.any():
            continue
        worst = column[np.abs(column - 0.5).argmax()]
        if worst < 0:
            remedy = "Correct those rows, or blank them if the value marks missing data."
        elif of_total:
            remedy = "Check that the parts and the total are in the same unit."
        else:
            remedy = "For areas or percentages, name the column that holds the whole as total."
        raise InputError(
            f"The share of {name} is outside 0 to 1 in {_where(outside, units)}, and reaches "
            f"{worst:.6g}. {remedy}"
        )


def _within_one(shares: np.ndarray, rule: Shares, units: pd.Series) -> tuple[np.ndarray, str]:
    sums = shares.sum(axis=1)
    over = sums > 1 + ROUNDING
    if rule.transform != "logit" and np.abs(sums - 1).max() < WHOLE:
        raise InputError(
            "The shares add up to one in every row, so the responses are linearly dependent. "
            "Leave one class out of the responses, and name it as the remainder."
        )
    found = f"The shares add up to more than one in {_where(over, units)}, at most {sums.max():.4g}"
    if over.any() and not rule.rescale:
        raise InputError(f"{found}. Correct the data, or set rescale to scale those rows to one.")
    note = f"{found}. Those rows were scaled to one." if over.any() else ""
    return shares / np.maximum(sums, 1)[:, None], note


def _check_zeros(shares: np.ndarray, names: list[str], rule: Shares, units: pd.Series) -> None:
    if rule.zeros is not None or rule.transform == "levels":
        return
    empty = rule.complete(shares) == 0
    labels = rule.classes(names)
    if rule.transform == "logit":
        empty = np.hstack([empty, _rest(shares) == 0])
        labels += [f"all but {name}" for name in names]
    if empty.any():
        counts = [f"{name}: {n:,}" for name, n in zip(labels, empty.sum(axis=0), strict=True) if n]
        raise InputError(
            f"A share is zero in {_where(empty.any(axis=1), units)}, and zero has no logarithm "
            f"({listing(counts, most=10)}). Set zeros to 'add', which adds a small share to every "
            "class, or to 'drop', which leaves those rows out. Or model the shares in levels."
        )


def _where(rows: Any, units: pd.Series) -> str:
    found = units[np.asarray(rows)]
    return f"{plural(len(found), 'row')} ({units.name} {listing(found.unique())})"


def _rest(shares: np.ndarray) -> np.ndarray:
    return np.where(shares > 1 - 1e-12, 0, 1 - shares)


def _parts(values: np.ndarray) -> np.ndarray:
    """The shares, with the remainder's last, that have these log-ratios."""
    return softmax(np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1), axis=-1)
