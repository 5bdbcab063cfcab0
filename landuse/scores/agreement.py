"""Agreement of predicted with observed classes: the cross table, kappas and McNemar's test."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import id_text
from geo.core.printing import Printed
from geo.core.vocabulary import old_spellings
from landuse.inputs.legend import MAX_CLASSES

_SMALLEST_PROBABILITY = 1e-15


@dataclass(frozen=True, repr=False, eq=False)
class Accuracy(Printed):
    """The agreement that a cross table shows.

    A measure is NaN where its denominator is zero. The kappas are those of Pontius (2000).

    Attributes
    ----------
    table : pandas.DataFrame
        The cross table, with the observed classes in its rows.
    log_loss : float
        The mean of minus the log of the probability of the observed class, if there were
        probabilities.
    dropped : int
        The rows that lacked a class.
    """

    table: pd.DataFrame
    log_loss: float = math.nan
    dropped: int = 0

    @property
    def pcp(self) -> float:
        """The proportion correctly predicted."""
        return float(np.trace(self._shares))

    @property
    def kappa(self) -> float:
        """Cohen's kappa: agreement beyond chance, given the predicted quantities."""
        return _skill(self.pcp, self._observed @ self._predicted, 1)

    @property
    def k_no(self) -> float:
        """Agreement beyond a guess that knows neither quantity nor location."""
        return _skill(self.pcp, 1 / len(self.table), 1)

    @property
    def k_location(self) -> float:
        """How well the predicted quantities are placed."""
        best = np.minimum(self._observed, self._predicted).sum()
        return _skill(self.pcp, self._observed @ self._predicted, best)

    @property
    def k_quantity(self) -> float:
        """How well quantities are predicted, given the skill at placing them, if there is any."""
        if self.k_location < 0:  # the best and worst cases can then cross
            return float("nan")
        # The share correct with equal quantities, and with the true ones, at this skill.
        even, squares = 1 / len(self.table), self._observed @ self._observed
        worst = even + self.k_location * (np.minimum(even, self._observed).sum() - even)
        return _skill(self.pcp, worst, squares + self.k_location * (1 - squares))

    @property
    def quantity_disagreement(self) -> float:
        """The error that comes from predicting too much or too little of each class."""
        return float(np.abs(self._observed - self._predicted).sum() / 2)

    @property
    def allocation_disagreement(self) -> float:
        """The rest of the error, which swapping places could remove."""
        return float(np.minimum(self._observed, self._predicted).sum() - self.pcp)

    @property
    def exchange_disagreement(self) -> float:
        """The allocation error in pairs of cells whose two classes are swapped."""
        return float(self.components["exchange"].iloc[-1])

    @property
    def shift_disagreement(self) -> float:
        """The allocation error that is not exchange. It takes three classes or more."""
        return float(self.components["shift"].iloc[-1])

    @property
    def components(self) -> pd.DataFrame:
        """Quantity, exchange and shift by class, and then overall.

        Each wrong cell counts for two classes, so the overall row is half the sum of the others.
        """
        wrong = self.table.to_numpy(dtype=float) * (1 - np.eye(len(self.table)))
        omitted, committed = wrong.sum(axis=1), wrong.sum(axis=0)
        exchange = 2 * np.minimum(wrong, wrong.T).sum(axis=1)
        shift = 2 * np.minimum(omitted, committed) - exchange
        parts = np.column_stack([np.abs(omitted - committed), exchange, shift])
        rows = np.vstack([parts, parts.sum(axis=0) / 2]) / self.table.to_numpy().sum()
        labels = pd.Index([*self.table.index, "overall"], name="class")
        return pd.DataFrame(rows, labels, ["quantity", "exchange", "shift"])

    @property
    def by_class(self) -> pd.DataFrame:
        """Each class's totals, its share found (`pcp`) and its share of right predictions."""
        right = pd.Series(np.diag(self.table), index=self.table.index)
        observed, predicted = self.table.sum(axis=1), self.table.sum(axis=0)
        columns = {"observed": observed, "predicted": predicted}
        columns |= {"pcp": right / observed, "precision": right / predicted}
        return pd.DataFrame(columns).rename_axis("class")

    @property
    def measures(self) -> pd.Series:
        """All the overall measures, by name."""
        names = ["pcp", "kappa", "k_no", "k_location", "k_quantity"]
        names += ["quantity_disagreement", "allocation_disagreement"]
        names += ["exchange_disagreement", "shift_disagreement"]
        names += [] if math.isnan(self.log_loss) else ["log_loss"]
        return pd.Series({name: getattr(self, name) for name in names}, name="value")

    def to_text(self) -> str:
        """The cross table and the measures, as text."""
        parts = [self.table.round(1), self.by_class.round(4), self.measures.round(4)]
        return "\n\n".join(part.to_string() for part in parts)

    @property
    def _shares(self) -> np.ndarray:
        counts = self.table.to_numpy(dtype=float)
        return counts / counts.sum()

    @property
    def _observed(self) -> np.ndarray:
        return self._shares.sum(axis=1)

    @property
    def _predicted(self) -> np.ndarray:
        return self._shares.sum(axis=0)


@dataclass(frozen=True)
class McNemar:
    """McNemar's test of two predictions.

    Attributes
    ----------
    only_first, only_second : int
        The rows that only the first got right, and those that only the second did.
    z : float
        Positive if the first is better.
    p_value : float
        Two-sided, from the exact binomial distribution.
    """

    only_first: int
    only_second: int
    z: float
    p_value: float


@old_spellings
def accuracy(
    observed: ArrayLike, predicted: ArrayLike | pd.DataFrame, *, weight: ArrayLike | None = None
) -> Accuracy:
    """Score predicted classes against observed ones.

    Series and DataFrames are paired by their index, and other inputs by position.

    Parameters
    ----------
    observed : array-like
        The observed classes.
    predicted : array-like or pandas.DataFrame
        The predicted classes, or a column of probabilities for each class. The likeliest is then
        the prediction, and the log-loss is given too.
    weight : array-like, optional
        The weight of each row, as to undo stratified sampling.

    Returns
    -------
    Accuracy
        The cross table, the share correct, the kappas and the components of disagreement.

    Examples
    --------
    >>> import landuse
    >>> landuse.accuracy(list("aabb"), list("abbb")).pcp
    0.75
    """
    predicted, weights = _paired(observed, predicted), _paired(observed, weight)
    probabilities = predicted if isinstance(predicted, pd.DataFrame) else None
    if probabilities is not None:
        predicted = _likeliest(probabilities)
    named = [] if probabilities is None else [probabilities.columns]
    labels, (truth, guess, *columns) = _coded(observed, predicted, *named)
    known = _known(truth, guess)
    truth, guess = truth[known], guess[known]
    weights = None if weights is None else _checked_weights(weights, len(known))[known]

    size = len(labels)
    counts = np.bincount(truth * size + guess, weights, size * size).reshape(size, size)
    table = pd.DataFrame(counts, labels.rename("observed"), labels.rename("predicted"))
    loss = math.nan
    if probabilities is not None:
        chances = np.zeros((len(truth), size))
        chances[:, columns[0]] = probabilities.to_numpy(dtype=float)[known]
        given = np.maximum(chances[np.arange(len(truth)), truth], _SMALLEST_PROBABILITY)
        loss = float(np.average(-np.log(given), weights=weights))
    return Accuracy(table, loss, int((~known).sum()))


def mcnemar(observed: ArrayLike, first: ArrayLike, second: ArrayLike) -> McNemar:
    """Test whether two predictions of the same rows are right equally often.

    With f12 the rows that only the first got right, and f21 the reverse::

        z = (f12 - f21) / sqrt(f12 + f21)

    The test takes the rows to be independent, so near or repeated cells overstate the evidence.

    Parameters
    ----------
    observed : array-like
        The observed classes.
    first : array-like
        One model's predicted classes.
    second : array-like
        The other's.

    Returns
    -------
    McNemar
        The two counts, ``z`` and an exact two-sided ``p_value``.

    Examples
    --------
    >>> import landuse
    >>> landuse.mcnemar(list("aaaab"), list("aaaab"), list("bbbbb"))
    McNemar(only_first=4, only_second=0, z=2.0, p_value=0.125)
    """
    _, (truth, one, two) = _coded(observed, _paired(observed, first), _paired(observed, second))
    known = _known(truth, one, two)
    wins = int((known & (one == truth) & (two != truth)).sum())
    losses = int((known & (one != truth) & (two == truth)).sum())
    if wins + losses == 0:
        return McNemar(0, 0, 0.0, 1.0)
    p_value = float(stats.binomtest(wins, wins + losses).pvalue)
    return McNemar(wins, losses, (wins - losses) / math.sqrt(wins + losses), p_value)


def _skill(value: float, worst: float, best: float) -> float:
    """Where `value` lies, from 0 at `worst` to 1 at `best`."""
    return float((value - worst) / (best - worst)) if abs(best - worst) > 1e-12 else math.nan


def _paired(observed: Any, other: Any) -> Any:
    """`other` in the order of `observed`, when both have an index."""
    if not isinstance(observed, pd.Series) or not isinstance(other, pd.Series | pd.DataFrame):
        return other
    if other.index.equals(observed.index):
        return other
    if other.index.has_duplicates or not observed.index.isin(other.index).all():
        raise InputError(
            "The observed and predicted classes have different indexes, so their rows cannot be "
            "paired. Give them the same index, or pass plain arrays to pair them by position."
        )
    return other.loc[observed.index]


def _likeliest(probabilities: pd.DataFrame) -> pd.Series:
    values = probabilities.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    known = probabilities.notna().all(axis=1).to_numpy()
    if not (np.abs(values[known].sum(axis=1) - 1) < 0.02).all() or (values < 0).any():
        raise InputError(
            f"The columns {listing(probabilities.columns)} are not probabilities that sum to 1 in "
            "each row. Give one column for each class, or the predicted classes themselves."
        )
    return pd.Series(probabilities.columns[np.nan_to_num(values).argmax(axis=1)]).where(known)


def _coded(*columns: Any) -> tuple[pd.Index, list[np.ndarray]]:
    """The union of the classes, sorted, and each column as positions in it, or -1 if missing.

    The first column holds the observed classes.
    """
    codes, distinct = zip(*(pd.factorize(_flat(column)) for column in columns), strict=True)
    labels: dict[str, Any] = {}  # by their text, so that 1, 1.0 and "1" are one class
    for own in distinct:
        if len(own) > MAX_CLASSES:
            raise InputError(
                f"There are {len(own):,} different values ({listing(own, most=3)}), "
                "which is too many to be classes. Give classes, not measurements or probabilities."
            )
        for label in own:
            whole = isinstance(label, float) and label.is_integer()
            labels.setdefault(id_text(label), int(label) if whole else label)
    keys = sorted(labels, key=lambda key: (isinstance(labels[key], str), labels[key]))
    positions = [[keys.index(id_text(label)) for label in own] for own in distinct]
    if len(keys) > 2 and all(positions):
        for own, places in zip(distinct[1:], positions[1:], strict=True):
            if len(own) > 1 and set(places).isdisjoint(positions[0]):
                raise InputError(
                    f"The observed classes ({listing(distinct[0])}) and the predicted ones "
                    f"({listing(own)}) have nothing in common. Use the same codes or names."
                )
    # A missing value's code is -1, which picks the -1 at the end.
    coded = [np.array([*places, -1])[code] for places, code in zip(positions, codes, strict=True)]
    return pd.Index([labels[key] for key in keys]), coded


def _flat(column: Any) -> pd.Series:
    if isinstance(column, np.ma.MaskedArray):
        return pd.Series(column.data.ravel()).mask(np.ma.getmaskarray(column).ravel())
    return pd.Series(column.ravel() if isinstance(column, np.ndarray) else column)


def _known(*columns: np.ndarray) -> np.ndarray:
    if len({len(column) for column in columns}) > 1:
        sizes = " and ".join(f"{len(column):,}" for column in columns)
        raise InputError(f"The observed and predicted classes differ in length ({sizes}).")
    known = np.all([column >= 0 for column in columns], axis=0)
    if not known.any():
        raise InputError("No row has both an observed and a predicted class.")
    if not known.all():
        message = f"{(~known).sum():,} rows lack an observed or predicted class and were left out."
        warn(message, DroppedWarning)
    return known


def _checked_weights(weights: Any, size: int) -> np.ndarray:
    values = pd.to_numeric(_flat(weights), errors="coerce").to_numpy(dtype=float)
    if len(values) != size or not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise InputError(f"The weights must be {size:,} numbers, none missing or negative.")
    return values
