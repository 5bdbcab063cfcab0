"""Synthetic multivariate panels, by default the Monte Carlo design of Mendonca and Medrano."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

import geo
from econ.data.block import Block
from econ.data.lag import WeightsLike, as_weights
from econ.data.multivariate.system import reduced_form
from econ.results.base import seeded
from geo.core.errors import InputError, check_count
from geo.core.memory import require_memory

_PAPER = {
    "b": np.array([[-0.5, 0.1, -0.3, -0.8], [0.2, 0.8, 0.6, 0.3]]),
    "phi": np.diag([0.3, 0.4, -0.5, 0.6]),
    "sigma_u": np.array([[5, -1, -1, -1], [-1, 5, 2, 2], [-1, 2, 5, -3], [-1, 2, -3, 5]]) / 100,
    "sigma_alpha": (np.eye(4) + 1) / 2,
}
_SIDE = 7


class SyntheticPanel(NamedTuple):
    """A synthetic `table`, its `weights`, and the `truth` that made it."""

    table: pd.DataFrame
    weights: geo.Weights
    truth: pd.Series


def simulate_multivariate(
    *,
    weights: WeightsLike | None = None,
    periods: int = 10,
    b: ArrayLike | None = None,
    phi: ArrayLike | None = None,
    sigma_u: ArrayLike | None = None,
    sigma_alpha: ArrayLike | None = None,
    seed: int = 0,
) -> SyntheticPanel:
    """Draw a synthetic panel from ``Y = W Y Phi + X B + D alpha + U``.

    The terms X are independent standard normals. The defaults are the Monte Carlo design of
    Mendonca and Medrano (2016, table 1): 49 units, 10 periods, two terms and four responses.

    Parameters
    ----------
    weights : geo.Weights or path, optional
        The units and their neighbours. The default is a 7 by 7 grid of cells that share an edge;
        the paper does not give its own map.
    periods : int
        The number of periods.
    b : array_like, optional
        B, with a row for each term and a column for each response.
    phi, sigma_u, sigma_alpha : array_like, optional
        Phi, and the covariances of the errors and of the unit effects. Each is a matrix, its
        diagonal, or one number for the whole diagonal.
    seed : int
        Fixes the draws.

    Returns
    -------
    SyntheticPanel
        A named tuple. `table` has the columns unit, time, x1, x2, ... and y1, y2, ...; `weights`
        are those used; and `truth` holds each parameter under its label in a fit's `summary`.

    Examples
    --------
    >>> import econ
    >>> table, weights, truth = econ.simulate_multivariate(seed=1)
    >>> table.shape, float(truth["Phi[y3, y3]"])
    ((490, 8), -0.5)
    >>> model = econ.MultivariatePanel(
    ...     "y1 + y2 + y3 + y4 ~ x1 + x2", table, id="unit", time="time", weights=weights
    ... )
    >>> estimates = model.sample(draws=100, chains=1).summary()["estimate"]
    >>> bool((estimates - truth).filter(like="Phi").abs().max() < 0.1)
    True
    """
    rng, periods = seeded(seed), check_count("periods", periods)
    truth = _checked({"b": b, "phi": phi, "sigma_u": sigma_u, "sigma_alpha": sigma_alpha})
    if (links := as_weights(weights)) is None:
        path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(_SIDE, _SIDE))
        links = geo.Weights.from_matrix(sparse.kronsum(path, path).tocsr(), ids=range(_SIDE**2))
    units, (terms, size) = len(links.ids), truth["b"].shape
    require_memory(
        40.0 * periods * units * (terms + size),
        job=f"Simulating {periods * units:,} rows",
        instead="Ask for fewer periods.",
    )
    x = rng.standard_normal((periods, units, terms))
    right = x @ truth["b"] + rng.multivariate_normal(np.zeros(size), truth["sigma_alpha"], units)
    right += rng.multivariate_normal(np.zeros(size), truth["sigma_u"], (periods, units))
    y = reduced_form(Block.cut(links, links.ids), np.tile(truth["phi"], (periods, 1, 1)), right)

    xs, ys = [f"x{k + 1}" for k in range(terms)], [f"y{q + 1}" for q in range(size)]
    index = pd.MultiIndex.from_product([range(1, periods + 1), links.ids], names=["time", "unit"])
    table = pd.DataFrame(np.concatenate([x, y], axis=-1).reshape(len(index), -1), index, xs + ys)
    cells = {
        f"{name.capitalize()}[{(xs if name == 'b' else ys)[i]}, {ys[j]}]": value
        for name, matrix in truth.items()
        for (i, j), value in np.ndenumerate(matrix)
        if i <= j or not name.startswith("sigma")
    }
    return SyntheticPanel(table.swaplevel().reset_index(), links, pd.Series(cells, name="truth"))


def _checked(given: dict[str, ArrayLike | None]) -> dict[str, np.ndarray]:
    truth: dict[str, np.ndarray] = {}
    for name, value in given.items():
        try:
            matrix = np.array(_PAPER[name] if value is None else value, dtype=float)
        except (TypeError, ValueError):
            matrix = np.array(np.nan)
        if not np.isfinite(matrix).all() or (name == "b" and (matrix.ndim != 2 or not matrix.size)):
            raise InputError(f"{name}={value!r} is not valid. Give a matrix of finite numbers.")
        if name != "b":
            size = truth["b"].shape[1]
            if matrix.shape not in [(), (size,), (size, size)]:
                raise InputError(f"b has {size} responses. Give a {name} of {size} by {size}.")
            matrix = matrix if matrix.ndim == 2 else matrix * np.eye(size)
        if name == "phi" and np.abs(np.linalg.eigvals(matrix)).max() > 0.999:
            raise InputError("phi is not stable. Give one whose eigenvalues are under 1 in size.")
        if name.startswith("sigma") and not (
            np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] >= -1e-12 * matrix.max()
        ):
            raise InputError(f"{name} is not a covariance. Give a symmetric, positive matrix.")
        truth[name] = matrix
    return truth
