"""Models of what becomes of the cells of one class."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from geo.core.atomic import scratch_folder
from geo.core.compiled import kernel
from geo.core.errors import ConvergenceWarning
from geo.rasters import Grid
from landuse.change.potentials.features import Cells
from landuse.change.potentials.training import Sample
from landuse.change.potentials.trees import CHUNK, Trees
from landuse.inputs.cells import TIME, coordinates
from landuse.logits import build_model, load, offset_column
from landuse.logits.multinomial import fit_global

#: A model gives its log-odds and this many deviations from them, which the ensembles draw on.
DEVIATIONS = 4
_KNOT_QUANTILES = np.linspace(0.005, 0.995, 5)  # four pieces, and outliers stretch none of them
_PENALTY = 1.0  # the ridge on the rise of each piece
_FEWEST_FOR_TREES, _TREES_WEIGHT = 50, 0.5
_STAYERS_EACH, _FEWEST_STAYERS = 10, 3000  # the cells that stayed, for each that changed
_ROWS_FOR_LOGITS, _FEWEST_FOR_LOGITS = 1000, 20


@dataclass(frozen=True, eq=False)
class Transition:
    """The log-odds of one transition against staying: the mean of an additive logit's and trees'.

    The logit is a sum of ramps, each of which climbs from 0 to 1 as the feature in `rows` goes
    between two `knots`. The first row of `weights` is the estimate, with its intercept first, and
    the others are draws of its error.
    """

    rows: np.ndarray
    knots: np.ndarray
    weights: np.ndarray
    trees: Trees

    @classmethod
    def fit(cls, sample: Sample, origin: int, gained: int, boosting: bool, seed: int) -> Transition:
        """Fit to the sampled cells that made this transition, and to some that stayed."""
        movers = sample.of(origin, gained)
        stayers = sample.of(origin, origin)[: max(_FEWEST_STAYERS, _STAYERS_EACH * len(movers))]
        cells, counts = sample.cells[np.concatenate([movers, stayers])], sample.counts
        changed = np.arange(len(cells.ends)) < len(movers)
        # The log of the sampling rate of the changed cells over that of the others.
        offset = np.log(len(movers) / counts[origin, gained])
        offset -= np.log(max(len(stayers), 1) / max(counts[origin, origin], 1))
        near, wide = (
            sample.features.rows_for(origin, gained, counts.sum(axis=1), wide=wide)
            for wide in (False, True)
        )
        rng = np.random.default_rng([seed, origin, gained])
        logit = _additive_logit(cells, changed, near, offset, rng)
        if boosting and wide and min(len(movers), len(stayers)) >= _FEWEST_FOR_TREES:
            return cls(*logit, _boosted_trees(cells, changed, wide, offset))
        return cls(*logit, Trees.none())

    def log_odds(self, features: np.ndarray, part: slice, deviations: bool = False) -> np.ndarray:
        """The log-odds of `part` of (features, cells) as a row, and then any deviations."""
        found = np.zeros((1 + DEVIATIONS if deviations else 1, part.stop - part.start), np.float32)
        weights = self.weights if deviations else self.weights[:1]
        _add_ramps(features, part.start, self.rows, self.knots, weights, found)
        found[1:] /= np.sqrt(len(self.weights) - 1)  # a member adds up all the draws
        if len(self.trees.leaves):
            gap = self.trees.log_odds(features, part) - found[0]
            found[0] += _TREES_WEIGHT * gap
            if deviations:  # the trees' weight is uncertain too, with a deviation of a quarter
                found[-1] = gap / 4
        return found

    def to_parts(self) -> dict[str, np.ndarray]:
        logit = {"rows": self.rows, "knots": self.knots, "weights": self.weights}
        return logit | self.trees._asdict()

    @classmethod
    def from_parts(cls, parts: dict[str, np.ndarray]) -> Transition:
        trees = Trees(*(parts[name] for name in Trees._fields))
        return cls(parts["rows"], parts["knots"], parts["weights"], trees)


def _additive_logit(
    cells: Cells, changed: np.ndarray, used: list[int], offset: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Broken lines with knots at quantiles, and a ridge on the rise of each piece."""
    rows: list[int] = []
    pieces: list[tuple[float, float]] = []
    for row in used:
        values = cells.features[row]
        cuts = np.unique(np.quantile(values, _KNOT_QUANTILES))
        if len(cuts) == 1:  # a rare dummy
            cuts = np.array([values.min(), values.max()])
        cuts = np.unique(cuts.astype(np.float32))
        pieces += pairwise(cuts)
        rows += [row] * (len(cuts) - 1)
    knots = np.array(pieces, np.float32).reshape(-1, 2)
    low, high = knots.T
    ramps = np.clip((cells.features[rows].T - low) / (high - low), 0, 1)
    paces = cells.ends[:, None] == np.unique(cells.ends)[:-1]  # each interval has its own
    terms = np.column_stack([np.ones(len(changed)), ramps, paces])
    offsets = np.full((len(changed), 1), offset)
    estimate = fit_global(terms, changed.astype(int), offsets, _PENALTY, check=False)
    kept = slice(1 + len(rows))  # without the `paces`, which leaves the last interval's
    errors = rng.multivariate_normal(
        np.zeros(terms.shape[1]), estimate.covariance, DEVIATIONS - 1, check_valid="ignore"
    )
    errors[:, 0] -= errors[:, kept] @ terms[changed, kept].mean(axis=0)  # demand sets the level
    weights = np.vstack([estimate.coefficients, errors])[:, kept]
    return np.array(rows, np.int64), knots, np.ascontiguousarray(weights, np.float32)


def _boosted_trees(cells: Cells, changed: np.ndarray, used: list[int], offset: float) -> Trees:
    """Trees that see the date too, with their splits on it settled as for the last interval."""
    rows, splits, leaves = Trees.fit(np.column_stack([cells.features[used].T, cells.ends]), changed)
    dated = rows == len(used)
    splits[dated] = np.where(cells.ends.max() <= splits[dated], np.inf, -np.inf)
    leaves[0] -= offset
    return Trees(np.array([*used, used[0]])[rows], splits, leaves)  # a settled split reads any row


@kernel(error_model="numpy")
def _add_ramps(
    features: np.ndarray,
    first: int,
    rows: np.ndarray,
    knots: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    for start in range(0, out.shape[1], CHUNK):
        count = min(CHUNK, out.shape[1] - start)
        for draw in range(len(weights)):
            total = out[draw, start : start + count]
            total += weights[draw, 0]
            for piece in range(len(rows)):
                values = features[rows[piece], first + start : first + start + count]
                low, high = knots[piece, 0], knots[piece, 1]
                slope = weights[draw, piece + 1] / (high - low)
                for n in range(count):
                    total[n] += slope * (min(max(values[n], low), high) - low)


@dataclass(frozen=True, eq=False)
class AdditiveModel:
    """A model for each transition against staying, which together are a multinomial logit."""

    transitions: dict[int, Transition]

    def log_odds(self, cells: Cells, part: slice, deviations: bool) -> dict[int, np.ndarray]:
        """For each class that was seen to be gained, what `Transition.log_odds` gives."""
        return {
            gained: model.log_odds(cells.features, part, deviations)
            for gained, model in self.transitions.items()
        }

    def without_trees(self) -> AdditiveModel:
        bare = {c: replace(model, trees=Trees.none()) for c, model in self.transitions.items()}
        return AdditiveModel(bare)

    def to_parts(self) -> dict[str, Any]:
        return {"transitions": {str(c): m.to_parts() for c, m in self.transitions.items()}}


@dataclass(frozen=True, eq=False)
class LogitModel:
    """One of the named logits, linear in the drivers and in the shares of the middle window."""

    grid: Grid
    origin: int
    rows: list[int]
    fitted: Any

    @classmethod
    def fit(
        cls, sample: Sample, grid: Grid, origin: int, name: str, seed: int, workers: int | None
    ) -> LogitModel | AdditiveModel:
        counts, features = sample.counts[origin], sample.features
        kept = np.flatnonzero(counts >= _FEWEST_FOR_LOGITS).tolist()
        if origin not in kept or len(kept) < 2:
            return AdditiveModel({})
        parts = [sample.of(origin, outcome)[:_ROWS_FOR_LOGITS] for outcome in kept]
        chosen = np.concatenate(parts)
        cells, rows = sample.cells[chosen], []
        for driver, own in features.driver_rows.items():
            varied = [row for row in own if np.ptp(cells.features[row])]
            rows += varied[1:] if driver in features.levels else varied  # less a baseline level
        shares = features.middle_share_rows(c for c in kept if c != origin)
        model = cls(grid, origin, rows + [r for r in shares if np.ptp(cells.features[r])], None)
        table = model._table(cells)
        formula = "outcome ~ " + (" + ".join(table.filter(like="feature_")) or "1")
        table["outcome"] = sample.outcomes[chosen].astype(int)
        for outcome, part in zip(kept, parts, strict=True):
            table[offset_column(outcome)] = np.log(len(part) / counts[outcome])
        with warnings.catch_warnings():  # separation and bounds do no harm to a ranking
            warnings.simplefilter("ignore", ConvergenceWarning)
            fitted = build_model(name, formula, table).fit(workers=workers, seed=seed)
        return replace(model, fitted=fitted)

    def log_odds(self, cells: Cells, part: slice, deviations: bool) -> dict[int, np.ndarray]:
        """As `AdditiveModel.log_odds`, but with no deviations."""
        logs = np.log(self.fitted.predict_proba(self._table(cells[part])).clip(lower=1e-30))
        return {c: (logs[c] - logs[self.origin]).to_numpy()[None] for c in logs if c != self.origin}

    def to_parts(self) -> dict[str, Any]:
        with scratch_folder() as folder:
            self.fitted.save(folder / "logit.fit")
            return {"rows": self.rows, "logit": np.fromfile(folder / "logit.fit", np.uint8)}

    def _table(self, cells: Cells) -> pd.DataFrame:
        table = coordinates(self.grid, cells.rows, cells.columns) | {TIME: cells.ends}
        features = {f"feature_{row}": cells.features[row].astype(float) for row in self.rows}
        return pd.DataFrame(table | features)


def model_from_parts(parts: dict[str, Any], grid: Grid, origin: int) -> AdditiveModel | LogitModel:
    """The model whose `to_parts` gave these."""
    if "transitions" in parts:
        return AdditiveModel(
            {int(c): Transition.from_parts(p) for c, p in parts["transitions"].items()}
        )
    with scratch_folder() as folder:
        parts["logit"].tofile(folder / "logit.fit")
        fitted = load(folder / "logit.fit")
    return LogitModel(grid, origin, parts["rows"], fitted)
