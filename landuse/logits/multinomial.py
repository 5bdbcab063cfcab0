"""The algebra of the multinomial logit, and its global fit by Newton's method.

Utilities have a column for each class but the base, whose utility is zero. Coefficients have a row
for each of those classes and a column for each term, and are flattened row by row.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from geo.core.errors import ConvergenceWarning, listing, warn
from landuse.logits.samples import Samples

#: The ridge that keeps the estimates finite when the classes separate.
WEAK_PENALTY = 0.1


@dataclass(frozen=True, eq=False)
class Estimate:
    """Global coefficients of standardised terms.

    `ridge` is the penalty on each term, and `separated` lists the terms that ran away without it.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    loglik: float
    effective_params: float
    ridge: np.ndarray
    separated: list[int]
    clustered: bool = False


def log_probabilities(utilities: np.ndarray) -> np.ndarray:
    """The log-probability of every class, the base first."""
    full = np.zeros((utilities.shape[1] + 1, len(utilities)))
    full[1:] = utilities.T
    full -= full.max(axis=0)
    full -= np.log(np.exp(full).sum(axis=0))
    return full.T


def probabilities(utilities: np.ndarray) -> np.ndarray:
    """The probability of every class, the base first."""
    return np.exp(log_probabilities(utilities))


def shares_of(utilities: np.ndarray) -> np.ndarray:
    """The probability of every class but the base."""
    return probabilities(utilities)[:, 1:]


def loglik(utilities: np.ndarray, chosen: np.ndarray) -> float:
    return float(log_probabilities(utilities)[np.arange(len(chosen)), chosen].sum())


def variances(shares: np.ndarray) -> np.ndarray:
    """diag(p) - p p' for each row of probabilities without the base class."""
    return shares[:, :, None] * (np.eye(shares.shape[1]) - shares[:, None, :])


def row_scores(terms: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Each row's slope in the flattened coefficients."""
    products = residuals[:, :, None] * terms[:, None, :]
    return products.reshape(len(terms), residuals.shape[1] * terms.shape[1])


def information(terms: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """The sum over the rows of kron(curvature, x x')."""
    equations, width = curvature.shape[1], terms.shape[1]
    total = np.empty((equations, width, equations, width))
    for j in range(equations):
        for k in range(j + 1):
            total[j, :, k] = total[k, :, j] = terms.T @ (terms * curvature[:, j, k, None])
    return total.reshape(equations * width, -1)


def fit_global(
    terms: np.ndarray,
    chosen: np.ndarray,
    offsets: np.ndarray,
    penalty: float | None,
    *,
    check: bool = True,
) -> Estimate:
    """Maximise the likelihood less `penalty` / 2 times the squares of the coefficients.

    With no penalty given, a weak one is used only if the classes separate. With one, and
    `check` false, separation is not looked for.
    """
    constant = (terms == 1).all(axis=0)
    runaway = None
    if check or not penalty:
        coefficients, runaway = _newton(terms, chosen, offsets, np.zeros(terms.shape[1]))
    separated = [] if runaway is None else _separating_terms(runaway, constant)
    if penalty is None:
        penalty = WEAK_PENALTY if runaway is not None else 0.0
    # The constant is all but free: its slight penalty only matters when a class is absent.
    ridge = penalty * np.where(constant, 0.01, 1.0)
    if penalty > 0:
        coefficients, _ = _newton(terms, chosen, offsets, ridge)
    utilities = terms @ coefficients.T + offsets
    observed = information(terms, variances(shares_of(utilities)))
    penalties = np.tile(ridge, len(coefficients))
    covariance = inverse(observed + np.diag(penalties))
    effective = coefficients.size - float(np.diag(covariance) @ penalties)
    fitted = loglik(utilities, chosen)
    return Estimate(coefficients, covariance, fitted, effective, ridge, separated)


def global_estimate(data: Samples, penalty: float | None) -> Estimate:
    """The plain logit's estimate, with a warning if the classes separate."""
    estimate = fit_global(data.terms, data.chosen, data.offsets, penalty)
    if estimate.separated:
        terms = listing(data.encoding.design.names[position] for position in estimate.separated)
        outcome = (
            f"A ridge penalty of {estimate.ridge.max():g} keeps the estimates finite: trust the "
            "signs of those coefficients, not their sizes."
            if estimate.ridge.any()
            else "With penalty=0 those coefficients and their standard errors mean nothing: "
            "leave the penalty out, or drop the terms."
        )
        warn(
            f"Separation on {terms}: some values rule a class in or out. {outcome}",
            ConvergenceWarning,
        )
    return estimate


def with_clustering(data: Samples, estimate: Estimate, cluster: bool | None) -> Estimate:
    """Cluster the covariance by cell; if `cluster` is None, only on clear evidence of the need."""
    count = data.n_cells
    if (cluster is not None and not cluster) or count in (1, len(data)):
        return estimate
    shares = shares_of(data.terms @ estimate.coefficients.T + data.offsets)
    scores, bread = row_scores(data.terms, data.outcomes - shares), estimate.covariance
    summed = by_cell(scores, data.cells)
    # What each cell adds to the variances with its rows taken apart, and what more together.
    apart = by_cell(((scores @ bread) * scores).sum(axis=1), data.cells)
    agreement = ((summed @ bread) * summed).sum(axis=1) - apart
    # Clear evidence is three standard errors, and enough to add a tenth to the variances.
    is_clear = agreement.sum() > max(3 * np.linalg.norm(agreement), 0.1 * apart.sum())
    if cluster is None and not is_clear:
        return estimate
    meat = summed.T @ summed * count / (count - 1)
    meat += np.diag(np.tile(estimate.ridge, data.n_equations))
    return replace(estimate, covariance=bread @ meat @ bread, clustered=True)


def _separating_terms(runaway: np.ndarray, constant: np.ndarray) -> list[int]:
    """The terms whose coefficients run away. If no other does, it is the constant."""
    pace = np.abs(runaway).max(axis=0) * ~constant
    moving = pace > 0.05 * pace.max() if pace.max() > 1e-3 else constant
    return np.flatnonzero(moving).tolist()


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of an information matrix, with vast variances where it is singular."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.maximum(values, 1e-15 * max(values[-1], 1.0))) @ vectors.T


def _newton(
    terms: np.ndarray, chosen: np.ndarray, offsets: np.ndarray, ridge: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The coefficients and, if they have no finite maximum, the direction in which they run."""
    equations = offsets.shape[1]
    outcomes = chosen[:, None] == np.arange(1, equations + 1)

    def objective(values: np.ndarray) -> float:
        return loglik(terms @ values.T + offsets, chosen) - float((ridge * values**2).sum()) / 2

    # Starting where the offsets cancel keeps the first probabilities away from 0 and 1.
    coefficients = -np.linalg.lstsq(terms, offsets)[0].T
    best = objective(coefficients)
    for _ in range(200):
        shares = shares_of(terms @ coefficients.T + offsets)
        gradient = (outcomes - shares).T @ terms - ridge * coefficients
        hessian = information(terms, variances(shares)) + np.diag(np.tile(ridge, equations))
        step = (inverse(hessian) @ gradient.ravel()).reshape(gradient.shape)
        movement = np.abs(terms @ step.T).max()
        if movement < 1e-6:
            # Among some rows a term may be constant, and its coefficients can then run freely.
            values, vectors = np.linalg.eigh(terms.T @ terms + np.diag(ridge))
            undetermined = values[0] < 1e-14 * values[-1]
            return coefficients + step, vectors[:, :1].T if undetermined else None
        # Separation: the likelihood has stopped rising, yet utilities still move at full pace.
        if (gradient * step).sum() < 1e-8 and movement > 0.1 and not ridge.any():
            break
        length = 1.0
        while (value := objective(coefficients + length * step)) < best - 1e-9 and length > 1e-9:
            length /= 2
        coefficients, best = coefficients + length * step, value
    return coefficients, step


def by_cell(scores: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The sum of the scores of each cell."""
    position = np.unique(cells, return_inverse=True)[1]
    return csc_array((np.ones(len(cells)), position, np.arange(len(cells) + 1))) @ scores
