"""Fit several logits to one sample, and score them in sample, by blocks and at a later date."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, fields
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import geo
from geo.core import progress
from geo.core.errors import DroppedWarning, EcumeneWarning, InputError, check_choice, warn
from geo.core.formula import complete_rows, formula_columns, split_formula
from geo.core.ids import find_column, match_ids
from geo.core.options import Compute, takes
from geo.core.parallel import connected
from geo.core.printing import Printed
from landuse.inputs.cells import RESPONSE
from landuse.inputs.options import as_list
from landuse.logits import MNLM, LogitFit, build_model
from landuse.logits.models import model_name, model_options
from landuse.logits.places import DATE, PLACE, Axes
from landuse.logits.samples import classes_of, initial_term
from landuse.scores.agreement import Accuracy, McNemar, accuracy, mcnemar
from landuse.scores.options import CompareOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IN_SAMPLE, BLOCKS, LATER = "in sample", "spatial blocks", "later date"
SHARES, NO_CHANGE = "class shares", "no change"
_BLOCKS_A_FOLD = 10
_NEARLY_ALL = 0.9
_MEASURES = ["pcp", "kappa", "k_no", "k_location", "k_quantity", "log_loss"]
Fitter = Callable[[pd.DataFrame], LogitFit]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Printed):
    """Models scored on the same rows, beside two baselines that use no driver.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each test and model.
    mcnemar : pandas.DataFrame
        A row for each test and pair of models.
    fits : dict of LogitFit
        Each model fitted to all the samples.
    folds : pandas.Series or None
        Each sample's fold.
    block_size : float or None
        The blocks' side in the units of the coordinates, or in km for degrees.
    """

    table: pd.DataFrame
    mcnemar: pd.DataFrame
    fits: dict[str, LogitFit]
    folds: pd.Series | None
    block_size: float | None
    _scores: dict[tuple[str, str], Accuracy]

    @property
    def ranking(self) -> list[str]:
        """The models, best first: by mean log-loss in the held-out tests, or else by AIC."""
        models = self.table[self.table["model"].isin(self.fits)]
        held_out = models[models["test"] != IN_SAMPLE]
        rows, measure = (models, "aic") if held_out.empty else (held_out, "log_loss")
        means = rows.groupby("model", sort=False)[measure].mean()
        return means.sort_values(kind="stable").index.tolist()

    @property
    def best(self) -> str:
        """The first of the `ranking`."""
        return self.ranking[0]

    def accuracy(self, model: str, test: str = BLOCKS) -> Accuracy:
        """The scores of one model in one test.

        Parameters
        ----------
        model : str
            A name in the `table`, such as "MNLM".
        test : {"spatial blocks", "in sample", "later date"}
            The test.

        Returns
        -------
        Accuracy
            Its cross table and measures.
        """
        check_choice("test", test, self.table["test"].unique())
        check_choice("model", model, [name for kind, name in self._scores if kind == test])
        return self._scores[test, model]

    def to_text(self) -> str:
        """The table as text, and the best model."""
        text = self.table.to_string(index=False, float_format="{:.3f}".format, na_rep="")
        basis = "AIC" if (self.table["test"] == IN_SAMPLE).all() else "held-out log-loss"
        return f"{text}\n\nBest by {basis}: {self.best}"

    def plot(self) -> Figure:
        """Plot each model's share correct and log-loss in each test."""
        from landuse.scores.plots import comparison_figure

        return comparison_figure(self.table)

    def to_parts(self) -> dict[str, Any]:
        """Everything but the fits and the folds, for an archive."""
        scores = [[*key, vars(score)] for key, score in self._scores.items()]
        kept = {"table": self.table, "mcnemar": self.mcnemar, "block_size": self.block_size}
        return kept | {"models": list(self.fits), "scores": scores}

    @classmethod
    def from_parts(cls, parts: dict[str, Any], fits: dict[str, LogitFit]) -> Comparison:
        """The comparison that `to_parts` described, with its fits."""
        scores = {(test, model): Accuracy(**score) for test, model, score in parts["scores"]}
        return cls(parts["table"], parts["mcnemar"], fits, None, parts["block_size"], scores)


@takes(CompareOptions)
def compare(given: CompareOptions) -> Comparison:
    """Fit several logits, and score each on its own samples and on ones that it has not seen.

    Returns
    -------
    Comparison
        The scores beside two baselines, the ranking and the fits.

    Notes
    -----
    Models without the option `initial` get that column as a term, so that all of them know the
    same things. `options` is a dict such as ``{"kernel": "bisquare"}``. Coordinates called lon and
    lat are degrees.

    Square blocks are dealt into the `folds`, and each fold is predicted from the others. The folds
    keep the bandwidth, delta and other settings that were found on all the samples; `retune` is
    stricter, and much slower. For the last date, every setting is found afresh.

    Examples
    --------
    >>> import landuse
    >>> samples = "sample_rasters/land_use/samples.csv"
    >>> found = landuse.compare("use ~ slope + centre", samples, models=["mnlm"], folds=2)
    >>> found.table["test"].unique().tolist()
    ['in sample', 'spatial blocks', 'later date']
    """
    names = model_names(given.models)
    table, axes, labels = _complete(given)
    observed = table[find_column(table, formula_columns(given.formula)[0])]
    points = axes.points(table)
    held_out: dict[str, list[np.ndarray]] = {IN_SAMPLE: []}  # the parts that each test holds out
    folds = side = None
    if given.folds:
        xy = points[:, PLACE] * axes.space_scale
        fold, side = block_folds(xy, given.folds, given.block_size, given.seed)
        held_out[BLOCKS] = [fold == number for number in range(given.folds)]
        folds = pd.Series(fold, labels, name="fold")
    last = points[:, DATE] == points[:, DATE].max()
    if given.predict_last and not last.all():
        held_out[LATER] = [last]

    fits, guesses = {}, {}
    with (
        connected(given.client) as cluster,
        progress.task("Comparing models", len(names)) as advance,
    ):
        compute = Compute(workers=given.workers, client=cluster, seed=given.seed)
        for name in [*names, SHARES]:
            fitter = _fitter(name, given, table, compute)
            fit = _fit_aloud(fitter, table)
            label = SHARES if name == SHARES else fit.model
            fits[label] = fit
            for test, parts in held_out.items():
                afresh = fitter if given.retune or test == LATER else None
                guesses[test, label] = _predictions(fit, table, parts, afresh, compute)
            advance(name != SHARES)
    if LATER in held_out and (before := _last_classes(table, observed, points, last)) is not None:
        guesses[LATER, NO_CHANGE] = before
    scores = {key: accuracy(observed[guess.index], guess) for key, guess in guesses.items()}
    summary = _table(scores, fits, list(held_out))
    del fits[SHARES]
    pairs = _pairs(observed, guesses, list(held_out), list(fits))
    return Comparison(summary, pairs, fits, folds, side, scores)


def model_names(models: Sequence[str]) -> list[str]:
    """The models' names as the catalogue spells them."""
    names = [model_name(name) for name in as_list(models)]
    if not names:
        raise InputError("Name at least one model to compare.")
    return list(dict.fromkeys(names))


def _complete(given: CompareOptions) -> tuple[pd.DataFrame, Axes, pd.Index]:
    """The rows that every model can use, so that all are scored alike; and their labels."""
    table = geo.read_table(given.samples)
    split_formula(given.formula)  # refuses one that is not valid
    degrees = (given.options or {}).get("degrees")
    axes = Axes(given.x, given.y, given.time, degrees).named_in(table)
    needed = axes.columns
    if given.initial:
        needed.append(find_column(table, given.initial, where="the samples"))
    complete = complete_rows(given.formula, table) & table[needed].notna().all(axis=1).to_numpy()
    if not complete.any():
        raise InputError("No sample has a value in every column that the models read.")
    if not complete.all():
        message = f"{(~complete).sum():,} samples lack a value, and were left out of every model."
        warn(message, DroppedWarning)
    kept = table[complete].reset_index(drop=True)
    return kept, axes.learn(kept), table.index[complete]


def _fitter(name: str, given: CompareOptions, table: pd.DataFrame, compute: Compute) -> Fitter:
    """A function that fits the named model from scratch."""
    formula, initial = given.formula, given.initial
    settings = {**(given.options or {}), "x": given.x, "y": given.y, "time": given.time}
    if name == SHARES:
        return lambda rows: MNLM(f"{split_formula(formula)[0]} ~ 1", rows).fit()
    if initial is not None and initial not in formula_columns(formula):
        if "initial" in model_options(name):
            settings["initial"] = initial
        else:
            formula += " + " + initial_term(table[find_column(table, initial)])
    return lambda rows: build_model(name, formula, rows, **settings).fit(**compute.keywords())


def _fit_aloud(fitter: Fitter, table: pd.DataFrame) -> LogitFit:
    """Fit, and say which model each warning is about."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EcumeneWarning)
        fit = fitter(table)
    for warning in caught:
        warn(f"{fit.model}: {warning.message}", warning.category)
    return fit


def _predictions(
    fit: LogitFit,
    table: pd.DataFrame,
    held_out: list[np.ndarray],
    afresh: Fitter | None,
    compute: Compute,
) -> pd.DataFrame:
    """The probabilities of each held-out part from the other rows, or with none, of all rows."""
    if not held_out:
        return fit.predict_proba(table, sampled=True)
    parts = []
    for held in held_out:
        found = None
        with warnings.catch_warnings():  # the fit to all the rows has warned already
            warnings.simplefilter("ignore", EcumeneWarning)
            if afresh is not None:
                # The other rows may lack a class or a category, which only `refit` can bear.
                with suppress(InputError):
                    other = afresh(table[~held])
                    if other.classes == fit.classes:
                        found = other.predict_proba(table[held], sampled=True)
            if found is None:
                other = fit.refit(table[~held], workers=compute.workers, client=compute.client)
                found = other.predict_proba(table[held], sampled=True)
        parts.append(found)
    return pd.concat(parts).sort_index()


def _last_classes(
    table: pd.DataFrame, observed: pd.Series, points: np.ndarray, last: np.ndarray
) -> pd.Series | None:
    """The class that each cell of the last date had before, if that is known of nearly all."""
    if _has_previous(table, observed):
        before = table.loc[last, "previous"]
    else:
        cells = pd.MultiIndex.from_arrays(points[:, PLACE].T)
        order = np.flatnonzero(~last)[np.argsort(points[~last, DATE], kind="stable")]
        known = observed.iloc[order].set_axis(cells[order])
        known = known[~known.index.duplicated(keep="last")]
        before = known.reindex(cells[last]).set_axis(table.index[last])
    return before.dropna() if before.notna().mean() > _NEARLY_ALL else None


def _has_previous(table: pd.DataFrame, observed: pd.Series) -> bool:
    """Whether a column ``previous`` holds the response's classes, which a recoding would spoil."""
    if "previous" not in table.columns:
        return False
    if RESPONSE in table.columns and not table[RESPONSE].equals(observed):
        return False
    known = match_ids(table["previous"].dropna(), classes_of(observed)) >= 0
    return bool(known.sum() > _NEARLY_ALL * len(known))


def _table(
    scores: dict[tuple[str, str], Accuracy], fits: dict[str, LogitFit], tests: list[str]
) -> pd.DataFrame:
    rows = []
    for test, name in sorted(scores, key=lambda key: tests.index(key[0])):
        score = scores[test, name]
        row = {"test": test, "model": name, "samples": int(score.table.to_numpy().sum())}
        row |= score.measures.reindex(_MEASURES).to_dict()
        rows.append(row | {"aic": fits[name].aic if test == IN_SAMPLE else np.nan})
    return pd.DataFrame(rows)


def _pairs(observed: pd.Series, guesses: dict, tests: list[str], names: list[str]) -> pd.DataFrame:
    rows = []
    for test in tests:
        for second, first in combinations(names, 2):
            one, two = (guesses[test, name].idxmax(axis=1) for name in (first, second))
            rows.append((test, first, second, *astuple(mcnemar(observed[one.index], one, two))))
    columns = ["test", "first", "second", *(field.name for field in fields(McNemar))]
    return pd.DataFrame(rows, columns=columns)


def block_folds(
    xy: np.ndarray, folds: int, side: float | None, seed: int
) -> tuple[np.ndarray, float]:
    """Each point's fold, and the side of the square blocks.

    Blocks are dealt in random order, each to the fold that is smallest so far. By default about
    ten blocks a fold span the points' bounds.
    """
    extent = np.ptp(xy, axis=0)
    if side is None:
        count = folds * _BLOCKS_A_FOLD
        # The second is for points that lie along a line.
        side = float(max(np.sqrt(extent.prod() / count), extent.max() / count))
    corners = np.floor((xy - xy.min(axis=0)) / side)
    _, block, sizes = np.unique(corners, axis=0, return_inverse=True, return_counts=True)
    if len(sizes) < folds:
        raise InputError(
            f"The samples fall in {len(sizes)} blocks, too few for {folds} folds. Use smaller "
            "blocks or fewer folds."
        )
    fold, filled = np.empty(len(sizes), np.int64), np.zeros(folds)
    for chosen in np.random.default_rng(seed).permutation(len(sizes)):
        fold[chosen] = filled.argmin()
        filled[fold[chosen]] += sizes[chosen]
    return fold[block.ravel()], side
