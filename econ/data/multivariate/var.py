"""The panel of a vector autoregression: its lags, and the terms that explain its unit effects."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from econ.data.lag import SpatialLag
from econ.data.multivariate.equations import SystemData
from econ.data.multivariate.history import SLACK, History, as_dates, with_dropped
from econ.data.multivariate.options import VAROptions
from econ.data.multivariate.shares import Shares
from econ.data.multivariate.system import Draws, System
from econ.data.rows import PanelRows
from geo.core.errors import InputError, listing
from geo.core.formula import formula_columns
from geo.core.ids import find_column, match_ids

LONG_PANEL = 30
"""With fixed effects and fewer periods than this, an uncorrected bias earns a warning."""
VOLATILITY_STEPS = 8
_NEIGHBOURS_SHARE = 0.2  # in a unit's volatility
_LEAST_VOLATILITY = 0.02  # as a share of the mean absolute change


class VARData(SystemData):
    """The panel of `PanelVAR`. `history` has every dated row, and `rows` those with lags."""

    _options_class = VAROptions
    options: VAROptions

    @property
    def step(self) -> float:
        """The time between dates."""
        return self.history.step

    @property
    def classes(self) -> list[str]:
        """What is forecast: the responses, and with log-ratios the remainder."""
        return self.shares.classes(self.responses) if self.shares else list(self.responses)

    def observed(self) -> pd.DataFrame:
        """The values of `classes` by unit and date, as shares if the model has shares."""
        rows = self.history.rows
        layout = rows.layout
        index = pd.MultiIndex(
            [layout.units, layout.periods],
            [layout.unit, layout.period],
            names=[rows.unit, rows.time],
        )
        return pd.DataFrame(self.history.observed.copy(), index, self.classes)

    def to_parts(self) -> dict[str, Any]:
        # Without shares, False and None differ: only None asks for a caution.
        shares = asdict(self.shares) if self.shares else self.options.shares
        return {**super().to_parts(), "shares": shares}

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        shares = parts["shares"] and Shares(**parts["shares"])
        # A fit that was saved without this option was made without the correction.
        return super().from_parts({"bias_correction": False, **parts, "shares": shares})

    def split_at(self, origin: float) -> tuple[Self, pd.DataFrame]:
        """The panel of the dates up to `origin`, and the later rows of its data."""
        dates = self.history.rows.layout.periods
        usable = dates[dates <= dates[-1] - (1 - SLACK) * self.step]
        if origin not in usable:
            raise InputError(
                f"origin={origin!r} must be a date of the data with a later one, such as "
                f"{listing(usable[::-1], most=3)}."
            )
        data = self.source
        times = as_dates(data[self.rows.time], self.step)
        try:
            earlier = self.with_options(data=data[times <= origin], step=self.step)
        except InputError as error:
            raise InputError(f"Cannot fit the dates up to {origin:g}. {error}") from None
        return earlier, data[(times > origin) & data[self.rows.unit].notna()]

    def unit_effects(
        self, draws: Draws, rng: np.random.Generator | None, which: np.ndarray
    ) -> np.ndarray:
        """The effects, with the part that the unit's start explains."""
        start = slice(self.lag_part.stop, len(self.names))
        explained = self.system.products.unit_means[which, start] @ draws.b[:, start]
        return super().unit_effects(draws, rng, which) + explained

    def effect_numbers(self, units: pd.Index) -> np.ndarray:
        """The number of the latest effect of each of `units`."""
        places = match_ids(units, self.rows.layout.units)
        if (places < 0).any():
            raise InputError(
                f"The fit has no effects for {listing(units[places < 0])}. Fit the model with "
                "those units, or predict with effects=False."
            )
        return self.latest_effect[places]

    def lag_coefficients(self, draws: Draws) -> np.ndarray:
        """Of own lags or trends, then of any neighbours': kinds x draws x terms x Q x Q."""
        size, count = len(self.responses), len(self.trends) or self.lags
        return draws.b[:, self.lag_part].reshape(len(draws), -1, count, size, size).swapaxes(0, 1)

    def lag_matrices(self, draws: Draws) -> np.ndarray:
        """The same with a matrix for each lag, among which a trend's is shared out evenly."""
        return np.einsum("ml,kdmij->kdlij", self.lag_weights, self.lag_coefficients(draws))

    @property
    def lag_weights(self) -> np.ndarray:
        """The weight of each lag (column) in each lagged term (row)."""
        spans = np.array(self.trends)[:, None]
        return (np.arange(self.lags) < spans) / spans if self.trends else np.eye(self.lags)

    def lag_terms(
        self, series: Sequence[np.ndarray] | np.ndarray, known: np.ndarray
    ) -> list[np.ndarray]:
        """The lags or the trends, from the modelled series at earlier dates, the latest first.

        Only the first `known` dates of each unit are on record, and the others are zero.
        """
        if not self.trends:
            return list(series)
        return [sum(series[:span]) / np.minimum(span, known)[:, None] for span in self.trends]

    def recent_series(self, history: History, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The arguments of `lag_terms` for the date after `rows`."""
        recent = history.recent(rows, self.lags - 1 + self.differences)
        series = recent[:-1] - recent[1:] if self.differences else recent
        return np.nan_to_num(series), np.isfinite(series[..., 0]).sum(axis=0)

    def volatility(self, rows: np.ndarray, average: Callable | None) -> np.ndarray:
        """How much each response of the history's `rows` has lately been changing.

        `average` takes the neighbours' mean, if there are weights. A floor keeps it above zero.
        """
        history = self.history
        own = history.mean_change(rows, VOLATILITY_STEPS)
        overall = history.mean_change(np.flatnonzero(history.previous >= 0), 1).mean(axis=0)
        mixed = own + _NEIGHBOURS_SHARE * (average(own) - own) if average else own
        return mixed + _LEAST_VOLATILITY * overall

    @cached_property
    def system(self) -> System:
        system = super().system
        if self.errors == "normal":
            return system
        before = self.history.previous[self.history.positions(self.rows.table)]
        volatility = self.volatility(before, self.lag.apply if self.lag else None)
        return replace(system, volatility=volatility, ties=self._ties())

    def _ties(self) -> np.ndarray:
        """`System.ties`, for the form of the lag matrices."""
        size = len(self.responses)
        ties = np.arange(len(self.names) * size).reshape(-1, size)
        matrices = ties[self.lag_part].reshape(-1, size, size)  # a view of `ties`
        if self.options.lag_matrices == "scalar":
            matrices[:] = matrices[:, :1, :1]
        if self.options.lag_matrices != "full":
            matrices[:, ~np.eye(size, dtype=bool)] = -1
        ties[ties >= 0] = np.unique(ties[ties >= 0], return_inverse=True)[1]
        return ties

    def _read(self) -> None:
        options, data = self.options, self.source
        self.trends = tuple(options.trends or ())
        self.lags = max(self.trends, default=options.lags)
        self.differences = bool(options.differences or self.trends)
        self.neighbour_lags = bool(options.neighbour_lags)
        self.errors = options.errors
        self.corrects_bias = bool(options.bias_correction) and self.effects == "fixed"
        self.shares = _as_shares(options.shares)
        self.regressors = regressors_formula(options.regressors, data)
        self.responses = _responses(data, options.responses, self.regressors)
        self.history = history = self.history_of(data, options.step)
        self.rows = self.rows_with_lags(history)
        if self.effects != "pooled" and self.rows.layout.counts.max() < 2:
            raise self._too_few_dates(history)
        self._choose_terms(self.regressors or "1")

        own = self.terms.own(self.rows.table)
        self._y, lagged = self.responses_and_lags(history, self.rows, self.lag)
        kinds = [f"trend{k}" for k in self.trends] or [f"L{k + 1}" for k in range(self.lags)]
        lag_names = [f"{kind}.{name}" for kind in kinds for name in self.responses]
        lag_names += [f"W.{name}" for name in lag_names if self.is_spatial]
        used = len(self.responses) * len(kinds) * (1 + self.neighbour_lags)
        self._x = np.hstack([own, lagged[:, :used]])
        self.names = [*self.terms.names, *lag_names[:used]]
        self.lag_part = slice(own.shape[1], len(self.names))
        self._effect_layout = self.rows.layout
        if self.effects == "random" and options.condition_on_start:
            self._add_start_terms(own, lagged, lag_names)
        self.notes += self._cautions()

    def _columns_read(self) -> list[str]:
        total = [self.shares.total] if self.shares and self.shares.total else []
        return [*self.responses, *total, *formula_columns(self.regressors)]

    @property
    def title(self) -> str:
        form = "differences" if self.differences else "levels"
        others = (self.regressors, "the neighbours' lags" if self.neighbour_lags else "")
        outside = "".join(f", with {terms}" for terms in others if terms)
        if self.trends:
            form += f", on trends over {listing(self.trends, most=12)} steps"
        if self.options.lag_matrices != "full":
            form += f", with {self.options.lag_matrices} lag matrices"
        return f"VAR({self.lags}) of {', '.join(self.responses)} in {form}{outside}"

    @property
    def is_spatial(self) -> bool:
        return self.phi != "none" or self.neighbour_lags

    def history_of(self, data: pd.DataFrame, step: float | None) -> History:
        unit, time = self.options.id, self.options.time
        return History.of(data, self.responses, unit=unit, time=time, shares=self.shares, step=step)

    def rows_with_lags(self, history: History) -> PanelRows:
        """The rows that can be explained. A unit's first dates are its start, and are not lost."""
        dated, depth = history.rows, self.options.depth
        usable = history.has_past(depth)
        if not usable.any():
            raise self._too_few_dates(history)
        later = pd.Series(dated.layout.unit).groupby(dated.layout.unit).cumcount() >= depth
        gapped = dated.table.loc[later.to_numpy() & ~usable, [dated.unit, dated.time]]
        reason = f"its lags would span a gap in the steps of {history.step:g}"
        needed = formula_columns(self.regressors)
        rows = PanelRows.of(dated.table[usable], needed, unit=dated.unit, time=dated.time)
        return with_dropped(rows, dated.dropped, gapped.assign(reason=reason))

    def responses_and_lags(
        self, history: History, rows: PanelRows, lag: SpatialLag | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Y, and its lags followed by the neighbours' lags if there is a W."""
        places = history.positions(rows.table)
        before = history.previous[places]
        y = history.values[places] - (history.values[before] if self.differences else 0)
        lagged = np.hstack(self.lag_terms(*self.recent_series(history, before)))
        return y, np.hstack([lagged, lag.apply(lagged)]) if lag else lagged

    def _add_start_terms(self, own: np.ndarray, lagged: np.ndarray, lag_names: list[str]) -> None:
        """Give each unbroken run of a unit's rows an effect, whose mean depends on its start.

        The values after a gap carry the unit's effect just as its first values do, so they need
        conditioning on too.
        """
        layout, positions = self.rows.layout, self.history.positions(self.rows.table)
        before = pd.Index(positions).get_indexer(self.history.previous[positions])
        first = np.arange(layout.n_rows)  # the row with which each row's run begins
        for rows in layout.slices:
            first[rows] = np.where(before[rows] < 0, first[rows], first[before[rows]])
        starts, run = np.unique(first, return_inverse=True)
        self._effect_layout = runs = replace(
            layout, unit=run, units=layout.units[layout.unit[starts]]
        )
        if runs.counts.max() < 2:
            raise self._too_few_dates(self.history)

        names = [f"start.{name}" for name in lag_names]
        names += [f"mean.{name}" for name in self.terms.names]
        extra = np.hstack([lagged[first], runs.unit_means(own)[run]])
        kept = _independent(self._x, extra)
        self._x = np.hstack([self._x, extra[:, kept]])
        self.names += [names[k] for k in kept]

    def _too_few_dates(self, history: History) -> InputError:
        dates = history.rows.layout.periods
        longest = next(n for n in range(1, len(dates) + 1) if not history.has_past(n).any())
        helps = {
            "add dates": True,
            "use shorter trends" if self.trends else "use fewer lags": self.lags > 1,
            "model the levels": self.differences and not self.trends,
            "use effects='pooled'": self.effects != "pooled" and longest > self.options.depth,
            "number uneven dates 1, 2, 3": longest < len(dates),
        }
        remedies = ", or ".join(remedy for remedy, applies in helps.items() if applies)
        return InputError(
            f"There are too few dates for the lags: this model needs {self.options.fewest_dates} "
            f"successive complete dates, and no unit has more than {longest} in steps of "
            f"{history.step:g} (the dates are {listing(dates, most=8)}). You can {remedies}."
        )

    def _cautions(self) -> list[str]:
        history, notes = self.history, []
        if history.note:
            notes.append(history.note)
        periods = self.rows.layout.counts.mean()
        if self.effects == "fixed" and not self.corrects_bias and periods < LONG_PANEL:
            notes.append(
                f"With fixed effects and {periods:.3g} periods a unit, each response's own lag is "
                f"biased downwards by about {1 / periods:.2f} to {2 / periods:.2f}, which the "
                "intervals ignore. Use the bias correction, or random effects."
            )
        like_shares = history.values.min() >= 0 and history.values.sum(axis=1).max() <= 1.05
        if like_shares and self.options.shares is None:
            notes.append(
                "The responses look like shares but are modelled as they are, so forecasts may "
                "leave 0 to 1. Set shares to true to transform them, or to false to keep this."
            )
        return notes


def is_incidental(terms: pd.Index | pd.Series) -> Any:
    """Which terms are the constant, or only explain the unit effects."""
    return (terms == "Intercept") | terms.str.startswith(("start.", "mean."))


def _as_shares(given: Any) -> Shares | None:
    if given is None or isinstance(given, Shares):
        return given
    if not isinstance(given, bool):
        raise InputError(f"shares={given!r} is not valid. Give a Shares, True or False.")
    return Shares() if given else None


def regressors_formula(regressors: str | Sequence[str] | None, data: pd.DataFrame) -> str:
    """The regressors as a formula. A column such as "road km" or "gdp-pc" stands for itself."""
    terms = [regressors] if isinstance(regressors, str) else regressors or ()
    quoted = [f"`{x}`" if x in data.columns and not x.isidentifier() else x for x in terms]
    return " + ".join(quoted).strip()


def _responses(data: pd.DataFrame, names: Sequence[str], regressors: str) -> list[str]:
    labels = [find_column(data, name, where="the data") for name in names]
    if not labels or len(set(labels)) < len(labels):
        raise InputError(f"Name each response once, not [{listing(names, most=12)}].")
    if "~" in regressors:
        raise InputError(f"Give the regressors {regressors!r} as 'term + term', without a ~.")
    outside = [find_column(data, name, where="the data") for name in formula_columns(regressors)]
    if both := [label for label in labels if label in outside]:
        raise InputError(
            f"{listing(both)} is both a response and a regressor. Its lags are in the model "
            "already, so remove it from the regressors."
        )
    return [str(label) for label in labels]


def _independent(base: np.ndarray, extra: np.ndarray) -> list[int]:
    """The columns of `extra` that add something to `base` and to those before them."""
    basis, kept = np.linalg.qr(base)[0], []
    for place, column in enumerate(extra.T):
        left = column - basis @ (basis.T @ column)
        if np.linalg.norm(left) > 1e-6 * np.linalg.norm(column):
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
            kept.append(place)
    return kept
