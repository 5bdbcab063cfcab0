"""The regressors of a panel model: the formula's terms, period dummies and lags."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from econ.data.formula import Formula
from econ.data.layout import Layout
from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.formula import Design
from geo.core.ids import id_text

_ROUNDING = 1e-12  # a column that varies by less than this share of its size is constant


def panel_columns(formula: str) -> list[str]:
    """The columns of the data that a panel formula reads. An unsafe formula is refused."""
    return Formula.parse(formula).source_columns


@dataclass(frozen=True, eq=False)
class Terms:
    """The columns of X, in order: `kept` columns of the design, period dummies, lags, `dynamic`.

    The first period is the baseline of the dummies. `inputs` are the kept columns, followed by
    the `extra` columns of `lag_design`, which enter only through their spatial lags. `lagged` gives
    the positions of the inputs whose lag is a term. `dynamic` names y[t-1] and its spatial lag.
    `dropped` maps each term that was left out to the reason.
    """

    design: Design
    kept: np.ndarray
    dummies: pd.Index
    lagged: np.ndarray
    dropped: dict[str, str]
    lag_design: Design | None = None
    extra: tuple[int, ...] = ()
    dynamic: tuple[str, ...] = ()

    @classmethod
    def choose(
        cls,
        design: Design,
        matrix: np.ndarray,
        layout: Layout,
        *,
        fixed: bool,
        period_effects: bool,
        durbin: bool,
        drop_constant: bool = False,
        lags: tuple[Design, np.ndarray] | None = None,
        dynamic: tuple[str, ...] = (),
    ) -> Terms:
        """Choose the terms that can be estimated, given the design's `matrix` of sorted rows.

        `lags` holds the design and matrix of what the formula puts in W(). Without it, `durbin`
        lags every term.
        """
        own = len(design.names)
        labels, wanted = list(design.names), design.names if durbin else ()
        if lags is not None:
            wanted = lags[0].names
            new = [i for i, name in enumerate(wanted) if name not in labels]
            labels, matrix = labels + [wanted[i] for i in new], np.hstack([matrix, lags[1][:, new]])
        names = np.array(labels, dtype=object)
        noise = _ROUNDING * np.abs(matrix).max(axis=0, initial=0)
        absorbed, reason = np.zeros(len(names), dtype=bool), "the same in every row"
        if fixed:
            absorbed = np.abs(layout.within(matrix)).max(axis=0, initial=0) <= noise
            reason = "constant within every unit"
        elif drop_constant:
            absorbed = (np.ptp(matrix, axis=0) <= noise) & (names != "Intercept")
            absorbed &= ("Intercept" in design.names) | (noise == 0)
        dropped = dict.fromkeys(names[:own][absorbed[:own]], reason)
        lagged = np.isin(names, wanted)
        if lags is not None:
            dropped |= {f"W({name})": reason for name in names[lagged & absorbed]}
        if (lagged := lagged & ~absorbed).any():
            common = lagged & shared_by_units(matrix, layout)
            if refused := [name for name in names[own:][common[own:]] if name != "Intercept"]:
                raise InputError(
                    f"All units share {listing(refused)} in each period, so its spatial lag is "
                    "the term itself. Write it without W()."
                )
            for name in names[common]:
                dropped[f"W({name})"] = "equal to the term itself, which all units share"
            lagged &= ~common
        for routine in ("Intercept", "W(Intercept)"):
            dropped.pop(routine, None)
        used = np.append(~absorbed[:own], lagged[own:])
        return cls(
            design,
            np.flatnonzero(used[:own]),
            layout.periods[1:] if period_effects else layout.periods[:0],
            np.flatnonzero(lagged[used]),
            dropped,
            None if lags is None else lags[0],
            tuple(wanted.index(name) for name in names[own:][used[own:]]),
            dynamic,
        )

    @property
    def input_names(self) -> list[str]:
        extra = [self.lag_design.names[i] for i in self.extra] if self.lag_design else []
        return [*(self.design.names[i] for i in self.kept), *extra]

    @property
    def names(self) -> list[str]:
        inputs = self.input_names
        periods = [f"{self.dummies.name}[T.{id_text(label)}]" for label in self.dummies]
        lags = [f"W({inputs[i]})" for i in self.lagged]
        return [*inputs[self.own_part], *periods, *lags, *self.dynamic]

    @property
    def routine(self) -> set[str]:
        """The names of the intercept and the period effects, which are seldom of interest."""
        return {"Intercept", *self.names[self.period_part]}

    @property
    def lags_the_past(self) -> bool:
        """Whether W y[t-1] is a term."""
        return len(self.dynamic) > 1

    @property
    def columns(self) -> list[str]:
        """The columns of a table that `inputs` reads."""
        extra = self.lag_design.columns if self.lag_design and self.extra else ()
        return list(dict.fromkeys([*self.design.columns, *extra]))

    @property
    def own_part(self) -> slice:
        return slice(0, len(self.kept))

    @property
    def period_part(self) -> slice:
        return slice(len(self.kept), len(self.kept) + len(self.dummies))

    @property
    def lag_part(self) -> slice:
        return slice(self.period_part.stop, self.period_part.stop + len(self.lagged))

    @property
    def dynamic_part(self) -> slice:
        return slice(self.lag_part.stop, self.lag_part.stop + len(self.dynamic))

    def own(self, table: pd.DataFrame) -> np.ndarray:
        """The formula's kept terms for the rows of any table."""
        return self.design.matrix(table)[:, self.kept]

    def inputs(self, table: pd.DataFrame) -> np.ndarray:
        """`own`, followed by the columns that enter only through their spatial lags."""
        if self.lag_design is None or not self.extra:
            return self.own(table)
        return np.hstack([self.own(table), self.lag_design.matrix(table)[:, self.extra]])

    def loadings(self, beta: np.ndarray) -> np.ndarray:
        """For each draw and input, its own coefficient and that of its spatial lag."""
        loadings = np.zeros((len(beta), len(self.kept) + len(self.extra), 2))
        loadings[:, self.own_part, 0] = beta[:, self.own_part]
        loadings[:, self.lagged, 1] = beta[:, self.lag_part]
        return loadings

    def time_lags(self, beta: np.ndarray) -> np.ndarray:
        """The coefficients of y[t-1] and of W y[t-1], in two rows with a column for each draw."""
        found = np.zeros((2, len(beta)))
        found[: len(self.dynamic)] = beta[:, self.dynamic_part].T
        return found

    def period_effects(self, beta: np.ndarray) -> np.ndarray:
        """The effect of every period, the baseline's zero included. Draws go in rows."""
        return np.insert(beta[..., self.period_part], 0, 0.0, axis=-1)

    def warn_of_dropped(self) -> None:
        """Name the terms that were left out, and why."""
        if self.dropped:
            reasons = listing((f"{name} ({why})" for name, why in self.dropped.items()), most=10)
            message = f"Terms dropped ({len(self.dropped)}): {reasons}."
            warn(message, DroppedWarning)


def shared_by_units(matrix: np.ndarray, layout: Layout) -> np.ndarray:
    """Which columns have one value in each period, as an intercept or a national rate has."""
    spread = np.max([np.ptp(matrix[rows], axis=0) for rows in layout.slices], axis=0)
    return spread <= _ROUNDING * np.abs(matrix).max(axis=0, initial=0)
