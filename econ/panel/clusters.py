"""Cluster-robust covariance of the coefficients."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from econ.panel.arrays import PanelArrays
from econ.panel.estimates import Estimates
from econ.panel.layout import sorted_codes, summing_matrix
from geo.errors import InputError
from geo.ids import find_column

if TYPE_CHECKING:
    from econ.panel.model import PanelModel


def clustered(estimates: Estimates, model: PanelModel, column: str) -> Estimates:
    """The sandwich estimator on the filtered and whitened rows.

    The small-sample factor is ``G / (G - 1) * (n - 1) / (n - k)``, and tests use Student's t with
    G - 1 degrees of freedom. As in Stata, fixed effects that nest in the clusters count as one
    term in k, and others count in full.
    """
    table, layout, k = model.rows.table, model.layout, len(model.names)
    codes, labels = sorted_codes(table[find_column(table, column, where="the data")])
    if len(labels) < 2:
        raise InputError(f"cluster={column!r} has one value, and needs several. Choose another.")
    white = whitened(model.arrays, estimates)
    orthonormal, upper = np.linalg.qr(white[:, :k])
    residuals = white[:, k] - white[:, :k] @ estimates.beta
    scores = summing_matrix(codes, len(labels)) @ (orthonormal * residuals[:, None])
    influence = np.linalg.solve(upper, scores.T)

    if model.effects == "fixed":
        nested = np.abs(layout.within(codes.astype(float))).max() < 1e-9
        k += 1 if nested else layout.n_units
    factor = len(labels) / (len(labels) - 1) * (layout.n_rows - 1) / (layout.n_rows - k)
    note = (
        f"The coefficients' standard errors are clustered by {column} ({len(labels):,} clusters), "
        f"with a small-sample factor of {factor:.4f} and t({len(labels) - 1}) intervals."
    )
    return replace(
        estimates,
        beta_covariance=factor * influence @ influence.T,
        degrees_of_freedom=len(labels) - 1,
        notes=(*estimates.notes, note),
    )


def whitened(arrays: PanelArrays, estimates: Estimates) -> np.ndarray:
    """The filtered ``[X y]``, less the shares of unit and group means that make errors white."""
    layout, (unit_ratio, group_ratio) = arrays.layout, estimates.ratios
    data = arrays.columns @ arrays.filter(estimates.rho)
    if arrays.effects == "fixed":
        return layout.within(data)
    kept = (1 + layout.counts * unit_ratio) ** -0.5
    means = layout.unit_means(data)
    removed = (1 - kept)[:, None] * means
    if arrays.has_groups:
        precision = layout.counts * kept**2
        totals = layout.group_sums(precision)
        shares = (1 - (1 + group_ratio * totals) ** -0.5) / totals
        centres = shares[:, None] * layout.group_sums(precision[:, None] * means)
        removed += kept[:, None] * centres[layout.group]
    return data - removed[layout.unit]
