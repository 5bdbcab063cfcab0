"""Keep the rows that lack only a term in their neighbours' spatial lags.

Such a row has no equation, but its response still acts on its neighbours. Leaving it out of W y
is an error of measurement, which shrinks rho by about the share of rows that are lost.
"""

from __future__ import annotations

import contextlib
from functools import cached_property

import numpy as np
import pandas as pd

import geo
from econ.data.formula import Formula, columns_of, learn
from econ.data.lag import SpatialLag
from econ.data.layout import Layout
from econ.data.periods import period_steps
from econ.data.rows import PanelRows
from econ.data.specification import Specification
from econ.data.spectrum import Spectrum
from econ.data.terms import Terms
from geo.core.errors import InputError
from geo.core.formula import Design
from geo.core.ids import find_column, match_ids

_LEAST_SHARE_TO_MENTION = 0.01


class WiderLag(SpatialLag):
    """The W of the fitted rows, whose `spectrum` and `reach` are those of a `whole` W.

    That also links the `spare` rows, which have these `responses`, after y[t-1] if the model is
    dynamic. `fitted` and `others` place the fitted and the spare rows among the whole's.
    """

    def __init__(
        self, rows: PanelRows, whole: SpatialLag, spare: pd.DataFrame, responses: np.ndarray
    ) -> None:
        super().__init__(whole.weights, rows.layout, logdet=None)
        self.rows, self.whole, self.spare, self.responses = rows, whole, spare, responses
        self.fitted, self.others = np.split(np.argsort(whole.layout.order), [len(rows.table)])

    @classmethod
    def of(
        cls, weights: geo.Weights, rows: PanelRows, dropped: pd.DataFrame, spec: Specification
    ) -> WiderLag | None:
        """The wider lag, if any `dropped` row has a response and neighbours that are fitted."""
        layout, response = rows.layout, Formula.parse(spec.formula).response
        responses = _known(learn(response, rows.table, intercept=False), dropped, rows)
        if spec.dynamic:
            responses = np.column_stack([dropped[f"{response}[t-1]"].astype(float), responses])
        period = np.zeros(len(dropped), dtype=int)
        if rows.time is not None:
            period = match_ids(dropped[rows.time], layout.periods)
        unit = np.append(
            match_ids(layout.units, weights.ids)[layout.unit],
            match_ids(dropped[rows.unit], weights.ids),
        )
        ids = pd.DataFrame({"unit": unit, "period": np.append(layout.period, period)})
        known = np.append(np.ones(layout.n_rows, dtype=bool), np.isfinite(responses).all(axis=1))
        ids = ids[known & (ids >= 0).all(axis=1)].drop_duplicates()
        if not len(kept := ids.index[layout.n_rows :] - layout.n_rows):
            return None
        wide = Layout.of(pd.Series(weights.ids[ids["unit"]]), ids["period"])
        whole = SpatialLag(weights, wide, logdet=spec.logdet)
        return cls(rows, whole, dropped.iloc[kept], responses[kept])

    @cached_property
    def spectrum(self) -> Spectrum:
        """Each period's eigenvalues, weighted by the share of its rows that are fitted.

        The mean of ``(W y)_i e_i`` is a diagonal cell of ``W (I - rho W)^-1``, so this share of
        the log-determinant centres the score of rho.
        """
        shares = np.bincount(self.layout.period) / np.bincount(self.whole.layout.period)
        return self.whole.weighted_spectrum(shares)

    @cached_property
    def reach(self) -> np.ndarray:
        return self.whole.reach

    def completed(self, values: np.ndarray, terms: Terms) -> np.ndarray:
        """The fitted rows' lagged terms, any lagged y[t-1] and y, with those of the spare rows."""
        wanted = values.shape[1] - len(terms.lagged)  # y, and y[t-1] if W lags that too
        responses = self.responses[:, -wanted:]
        return self.widened(values, np.hstack([self.inputs(terms), responses]))

    def widened(self, values: np.ndarray, of_spare: np.ndarray | float = np.nan) -> np.ndarray:
        """Columns of the fitted rows on the rows of the whole, with any gaps predicted."""
        whole = np.empty((self.whole.layout.n_rows, values.shape[1]))
        whole[self.fitted], whole[self.others] = values, of_spare
        for column in np.flatnonzero(np.isnan(whole).any(axis=0)):
            whole[:, column] = self._filled(whole[:, column])
        return whole

    def inputs(self, terms: Terms) -> np.ndarray:
        """The spare rows' values of the lagged terms, or NaN."""
        if not len(terms.lagged):
            return np.empty((len(self.spare), 0))
        values = _known(terms.design, self.spare, self.rows)[:, terms.kept]
        if terms.lag_design and terms.extra:
            extra = _known(terms.lag_design, self.spare, self.rows)[:, terms.extra]
            values = np.hstack([values, extra])
        return values[:, terms.lagged]

    def spare_beside(self, chosen: np.ndarray) -> pd.DataFrame:
        """The spare rows in the periods of some fitted rows, less the units that those pass by."""
        wide, fitted = self.whole.layout, self.fitted
        during = np.isin(wide.period, wide.period[fitted[chosen]])
        passed = during[fitted] & ~chosen
        if passed.any():
            during &= np.isin(wide.unit, wide.unit[fitted[chosen]])
        return self.spare[during[self.others]]

    def _filled(self, values: np.ndarray) -> np.ndarray:
        """Predict missing values from their period, their unit's other rows and their neighbours.

        The error of a prediction, unlike that of a mean over fewer neighbours, is unrelated to
        what is known, so instruments stay valid.
        """
        layout, seen = self.whole.layout, ~np.isnan(values)
        centres = np.bincount(layout.period[seen], values[seen]) / np.bincount(layout.period[seen])
        known = np.where(seen, values - centres[layout.period], 0)
        total, count = (layout.spread(layout.unit_sums(x)) - x for x in (known, 1.0 * seen))
        own = total / count.clip(1)
        terms = [own, self.whole.apply(known)]
        with contextlib.suppress(InputError):  # the periods may have no clear order
            step = period_steps(self.rows, even=False)[layout.period] if self.rows.time else 0 * own
            cells = pd.MultiIndex.from_arrays([layout.unit, step])
            for shift in (-1, 1):
                near = cells.get_indexer(pd.MultiIndex.from_arrays([layout.unit, step + shift]))
                terms.append(np.where((near >= 0) & seen[near], known[near] - own, 0))
        x = np.column_stack(terms)
        predicted = centres[layout.period] + x @ np.linalg.lstsq(x[seen], known[seen])[0]
        return np.where(seen, values, predicted)


def cautions(
    spec: Specification, rows: PanelRows, lag: SpatialLag | None, terms: Terms
) -> list[str]:
    """Say which spatial lags the dropped rows are missing from, and what follows for rho."""
    found, lost = [], len(rows.dropped)
    if lost and rows.time is not None:  # a period that is lost whole is no one's neighbour
        lost = int((match_ids(rows.dropped[rows.time], rows.layout.periods) >= 0).sum())
    if lost < _LEAST_SHARE_TO_MENTION * rows.layout.n_rows:
        return []
    if isinstance(lag, WiderLag):
        lost -= len(lag.spare)
        found.append(f"W y includes the responses of {len(lag.spare):,} rows that lack a term.")
        if np.isnan(lag.inputs(terms)).any():
            found.append(
                "W(x) holds predictions of the missing values, which can bias a likelihood's rho. "
                "method='gmm' allows for them."
            )
    if spec.spatial in ("error", "sarar"):
        found.append(
            "The errors of the dropped rows are unknown, which biases the spatial error's rho "
            "towards zero. Only a lag (spatial='lag', or 'sarar' by method='gmm') can use their "
            "responses."
        )
    elif lost >= _LEAST_SHARE_TO_MENTION * rows.layout.n_rows:
        biased = "rho" if spec.spatial else "the coefficients of W(x)"
        found.append(
            f"{lost:,} dropped rows are missing from their neighbours' lags. If those units "
            f"existed then, that biases {biased} towards zero."
        )
    return found


def _known(design: Design, table: pd.DataFrame, fitted: PanelRows) -> np.ndarray:
    """A design's matrix, with NaN wherever a term reads a missing value or an unseen level."""
    read, lacking = pd.DataFrame(index=range(len(table))), pd.DataFrame(index=range(len(table)))
    for name in design.columns:
        column, seen = (each[find_column(each, name)] for each in (table, fitted.table))
        is_numeric = pd.api.types.is_numeric_dtype(seen.infer_objects())
        usable = (column.notna() if is_numeric else column.isin(seen.unique())).to_numpy()
        read[name], lacking[name] = column.where(usable, seen.iloc[0]).array, ~usable
    try:
        values = design.values(read).copy()
    except InputError:  # such as a level of C(x) that only these rows have
        return np.full((len(table), len(design.names)), np.nan)
    for factors, names in design.factors.items():
        places = np.flatnonzero(np.isin(design.names, names))
        values[np.ix_(lacking[columns_of(*factors)].any(axis=1), places)] = np.nan
    return np.where(np.isfinite(values), values, np.nan)
