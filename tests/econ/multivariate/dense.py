"""Textbook algebra for a multivariate panel: one joint normal of every response in every row."""

import numpy as np
from scipy import stats

from tests.econ.multivariate.simulated import rook, standardised


def panel_w(data, side):
    """W among the rows of `data`, in their order."""
    unit, time = data["unit"].to_numpy(), data["time"].to_numpy()
    return standardised(rook(side).toarray()[np.ix_(unit, unit)] * (time[:, None] == time))


def filter_and_covariance(data, side, phi, sigma_u, sigma_alpha):
    """S and V such that S y - X B has covariance V, with everything flattened row by row."""
    unit = data["unit"].to_numpy()
    s = np.eye(len(data) * len(phi)) - np.kron(panel_w(data, side), phi.T)
    return s, np.kron(np.eye(len(data)), sigma_u) + np.kron(unit[:, None] == unit, sigma_alpha)


def joint_normal(data, side, x, b, phi, sigma_u, sigma_alpha):
    """The mean and covariance of the flattened Y."""
    s, v = filter_and_covariance(data, side, phi, sigma_u, sigma_alpha)
    inverse = np.linalg.inv(s)
    return inverse @ (x @ b).ravel(), inverse @ v @ inverse.T


def log_density(y, mean, covariance):
    return stats.multivariate_normal(mean, covariance).logpdf(y.ravel())


def gls(data, side, x, y, phi, sigma_u, sigma_alpha):
    """The mean and covariance of the flattened B under a flat prior, and the log evidence."""
    s, v = filter_and_covariance(data, side, phi, sigma_u, sigma_alpha)
    design, filtered = np.kron(x, np.eye(len(phi))), s @ y.ravel()
    weighted = np.linalg.solve(v, design)
    covariance = np.linalg.inv(design.T @ weighted)
    mean = covariance @ weighted.T @ filtered
    evidence = log_density(filtered, design @ mean, v) + np.linalg.slogdet(s)[1]
    return mean, covariance, evidence + np.linalg.slogdet(covariance)[1] / 2
