"""Check a sample table and turn it into the arrays that every logit is fitted on."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import geo
from geo.core.errors import DroppedWarning, InputError, listing, suggestion, warn
from geo.core.formula import Design, check_full_rank, formula_columns, split_formula
from geo.core.ids import find_column, id_text, match_ids
from geo.tables import TableLike
from landuse.logits.options import Terms
from landuse.logits.places import DATE, PLACE, Axes, distinct_rows
from landuse.sampling.draw import OFFSET_PREFIX, offset_column

MAX_CLASSES = 30


@dataclass(frozen=True, eq=False)
class Encoding:
    """What a model learns once from its table: classes, terms, and how they are standardised.

    `reference` is that table. A saved fit keeps it, and learns the same encoding again.
    """

    formula: str
    initial: str | None
    use_offsets: bool
    axes: Axes
    reference: pd.DataFrame
    response: str
    classes: tuple[Any, ...]
    design: Design
    standardiser: np.ndarray

    @classmethod
    def learn(
        cls,
        formula: str,
        table: pd.DataFrame,
        initial: str | None,
        axes: Axes,
        base: int | str | None,
        offsets: bool,
    ) -> Encoding:
        response = _response(formula, table)
        classes = _base_first(classes_of(table[response]), base)
        terms = split_formula(formula)[1]
        if initial is not None:
            _check_initial(table[initial])
            terms += " + " + initial_term(table[initial])
        design = Design.learn(terms, table)
        if response in [find_column(table, name) for name in design.columns]:
            raise InputError(f"{response!r} is the response, so it cannot also be a term.")
        matrix = design.matrix(table)
        check_full_rank(matrix, design.names)
        scaling = _standardiser(matrix, design.names)
        return cls(formula, initial, offsets, axes, table, response, classes, design, scaling)

    @property
    def columns(self) -> list[str]:
        """The columns that a table to predict needs."""
        return list(dict.fromkeys([*self.design.columns, *self.axes.columns]))

    @property
    def initial_terms(self) -> list[int]:
        """The positions of the terms that hold the first date's state."""
        positions = []
        for position, term in enumerate(self.design.names):
            factor = term.split("[")[0]  # without its level, as in C(built)[T.2]
            is_interaction = ":" in factor or "]:" in term
            is_initial = factor.replace("`", "") in (self.initial, f"C({self.initial})")
            if is_initial and not is_interaction:
                positions.append(position)
        return positions

    def terms(self, table: pd.DataFrame) -> np.ndarray:
        """The standardised design matrix."""
        return self.design.matrix(table) @ self.standardiser

    def offsets(self, table: pd.DataFrame) -> np.ndarray:
        """The sampling offsets of the classes against the base class; zeros if there are none."""
        found = _offset_columns(table) if self.use_offsets else []
        if not found:
            return np.zeros((len(table), len(self.classes) - 1))
        spelt = [str(label).strip()[len(OFFSET_PREFIX) :].casefold() for label in found]
        positions = match_ids([id_text(label).casefold() for label in self.classes], spelt)
        if (positions < 0).any():
            lacking = [offset_column(self.classes[i]) for i in np.flatnonzero(positions < 0)]
            raise InputError(
                f"The samples are stratified ({listing(found)}), but there is no column "
                f"{listing(lacking)}. If classes were renamed or merged, rename these columns "
                "too or sample again; offsets=False ignores the design."
            )
        columns = table[[found[i] for i in positions]].apply(pd.to_numeric, errors="coerce")
        values = columns.to_numpy(dtype=float, na_value=np.nan)
        if not np.isfinite(values).all():
            raise InputError(
                f"The columns {listing(columns)} need a finite number in every row: the "
                "logarithm of the class's sampling rate at that row's date."
            )
        return values[:, 1:] - values[:, :1]


@dataclass(frozen=True, eq=False)
class Samples:
    """The complete rows of a sample table, as arrays.

    `terms` is standardised, `chosen` holds the position of each row's class, and `points` its
    standardised x, y and date.
    """

    encoding: Encoding
    table: pd.DataFrame
    dropped: pd.Index
    terms: np.ndarray
    chosen: np.ndarray
    offsets: np.ndarray
    points: np.ndarray

    @classmethod
    def read(cls, given: Terms, axes: Axes, initial: str | None) -> Samples:
        formula = given.formula
        split_formula(formula)  # a bad formula is refused before the table is read
        whole = geo.read_table(given.samples)
        axes = axes.named_in(whole)
        initial = None if initial is None else find_column(whole, initial, where="the samples")
        names = [*formula_columns(formula), *axes.columns, *([initial] if initial else [])]
        table, dropped = _complete(whole, names)
        axes = axes.learn(table)
        encoding = Encoding.learn(formula, table, initial, axes, given.base, given.offsets)
        samples = cls.encode(encoding, table, dropped)
        _warn_of_passing_classes(samples)
        _warn_of_codes_as_amounts(samples)
        return samples

    @classmethod
    def encode(cls, encoding: Encoding, table: pd.DataFrame, dropped: pd.Index) -> Samples:
        observed = table[find_column(table, encoding.response)]
        chosen = match_ids(observed, encoding.classes)
        if (chosen < 0).any():
            raise InputError(
                f"The rows have classes that the model lacks: "
                f"{listing(observed[chosen < 0].unique())}. It knows {listing(encoding.classes)}."
            )
        terms, offsets = encoding.terms(table), encoding.offsets(table)
        return cls(encoding, table, dropped, terms, chosen, offsets, encoding.axes.points(table))

    def with_rows(self, source: TableLike) -> Samples:
        """Other rows under the same classes, terms and scaling."""
        names = [self.encoding.response, *self.encoding.columns]
        table, dropped = _complete(geo.read_table(source), names)
        if self.stratified and not _offset_columns(table):
            raise InputError(
                f"The model was fitted on a stratified sample, but these rows have no "
                f"{OFFSET_PREFIX}* columns. Keep them, or set them to 0 for a random sample."
            )
        return self.encode(self.encoding, table, dropped)

    def locate(self, table: pd.DataFrame) -> np.ndarray:
        """The standardised points of other rows, with a warning if they lie far from these."""
        axes = self.encoding.axes
        points = axes.points(table)
        low, high = self.points[:, PLACE].min(axis=0), self.points[:, PLACE].max(axis=0)
        margin = (high - low).max()
        if ((points[:, PLACE] < low - margin) | (points[:, PLACE] > high + margin)).any():
            warn(
                "Some places lie further from the samples than the sampled area is wide, where the "
                f"model knows nothing. Check that {axes.x} and {axes.y} are not swapped, and are "
                "in the samples' coordinate system."
            )
        return points

    def take(self, rows: np.ndarray) -> Samples:
        """Some of the samples, by position or by mask."""
        arrays = {
            name: getattr(self, name)[rows] for name in ("terms", "chosen", "offsets", "points")
        }
        return replace(self, table=self.table.iloc[rows], **arrays)

    def shifted(self, utilities: np.ndarray) -> Samples:
        """The same samples with `utilities` added to their offsets."""
        return replace(self, offsets=self.offsets + utilities)

    def __len__(self) -> int:
        return len(self.chosen)

    @property
    def n_equations(self) -> int:
        """There is an equation for each class but the base."""
        return len(self.encoding.classes) - 1

    @property
    def n_terms(self) -> int:
        return self.terms.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a set of coefficients."""
        return self.n_equations, self.n_terms

    @property
    def n_cells(self) -> int:
        return int(self.cells.max()) + 1

    @property
    def has_places(self) -> bool:
        """Whether the model reads coordinates. MNLM and TWLM do not."""
        return self.encoding.axes.x is not None

    @property
    def stratified(self) -> bool:
        return self.encoding.use_offsets and bool(_offset_columns(self.table))

    @cached_property
    def outcomes(self) -> np.ndarray:
        """An indicator for each class but the base."""
        return (self.chosen[:, None] == np.arange(1, self.n_equations + 1)).astype(float)

    @cached_property
    def cells(self) -> np.ndarray:
        """A number for each row that it shares with the same cell at other dates."""
        if self.has_places:
            return distinct_rows(self.points[:, PLACE]).position
        if names := _cell_columns(self.table):
            return self.table.groupby(names, observed=True).ngroup().to_numpy(dtype=np.int64)
        return np.argsort(self.order)  # each row is a cell of its own

    @cached_property
    def order(self) -> np.ndarray:
        """An order of the rows that does not depend on how the table was sorted."""
        return np.lexsort((*self.terms.T.round(8), self.chosen, *self.points.T))

    def some_rows(self, most: int, seed: int) -> np.ndarray:
        """A random subsample, the same however the table was sorted."""
        return np.random.default_rng(seed).permutation(self.order)[:most]

    @property
    def dates(self) -> np.ndarray:
        return np.unique(self.points[:, DATE])

    def to_parts(self) -> dict[str, Any]:
        learned = self.encoding
        return {
            "formula": learned.formula,
            "initial": learned.initial,
            "base": learned.classes[0],
            "offsets": learned.use_offsets,
            "axes": asdict(learned.axes),
            "reference": learned.reference,
            "table": None if self.table is learned.reference else self.table,
            "dropped": self.dropped,
        }

    @classmethod
    def from_parts(cls, parts: dict[str, Any]) -> Samples:
        formula, reference, axes = parts["formula"], parts["reference"], Axes(**parts["axes"])
        encoding = Encoding.learn(
            formula, reference, parts["initial"], axes, parts["base"], parts["offsets"]
        )
        table = encoding.reference if parts["table"] is None else parts["table"]
        return cls.encode(encoding, table, parts["dropped"])


def _offset_columns(table: pd.DataFrame) -> list[Any]:
    return [name for name in table if str(name).strip().casefold().startswith(OFFSET_PREFIX)]


def _cell_columns(table: pd.DataFrame) -> list[Any]:
    """The columns that tell cells apart, for a model that reads no coordinates."""
    labels = {str(name).strip().casefold(): name for name in table}
    for names in (("cell",), ("x", "y"), ("lon", "lat")):
        found = [labels[name] for name in names if name in labels]
        if len(found) == len(names) and table[found].notna().all(axis=None):
            return found
    return []


def _complete(whole: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, pd.Index]:
    labels = list(dict.fromkeys(find_column(whole, name, where="the samples") for name in names))
    missing = whole[labels].isna()
    keep = ~missing.any(axis=1).to_numpy()
    gaps = listing(missing.columns[missing.any()])
    if not keep.any():
        cause = f"Every row lacks one of {gaps}" if len(whole) else "The table is empty"
        raise InputError(f"There are no samples to fit. {cause}.")
    if not keep.all():
        warn(
            f"Dropped {(~keep).sum():,} of {len(whole):,} samples with no value for {gaps}.",
            DroppedWarning,
        )
    kept = list(dict.fromkeys([*labels, *_offset_columns(whole), *_cell_columns(whole.loc[keep])]))
    return pd.DataFrame(whole.loc[keep, kept]).copy(), whole.index[~keep]


def _response(formula: str, table: pd.DataFrame) -> Any:
    left = split_formula(formula)[0]
    names = formula_columns(left)
    if len(names) != 1 or left.replace("`", "") not in (names[0], f"C({names[0]})"):
        raise InputError(f"The response must be one column of classes, not {left!r}.")
    return find_column(table, names[0], where="the samples")


def classes_of(column: pd.Series) -> tuple[Any, ...]:
    """The sorted classes of a response."""
    values = column.drop_duplicates().tolist()
    fractional = any(isinstance(value, float) and not value.is_integer() for value in values)
    if fractional or len(values) > MAX_CLASSES:
        raise InputError(
            f"Column {column.name!r} has {len(values):,} different values ({listing(values)}), "
            f"so it looks continuous. A logit needs classes, {MAX_CLASSES} at most: group them."
        )
    if any(isinstance(value, str) for value in values):
        values = list({id_text(value) for value in values})
    if len(values) < 2:
        raise InputError(
            f"Every sample has {column.name} = {values[0]}. A logit needs two classes or more."
        )
    return tuple(sorted(int(value) if isinstance(value, float) else value for value in values))


def _base_first(classes: tuple[Any, ...], base: int | str | None) -> tuple[Any, ...]:
    position = 0 if base is None else int(match_ids([base], classes)[0])
    if position < 0:
        raise InputError(
            f"base={base!r} is not a class of the samples. {suggestion(base, classes)}"
        )
    return (classes[position], *classes[:position], *classes[position + 1 :])


def _check_initial(column: pd.Series) -> None:
    states = column.drop_duplicates().tolist()
    if not 2 <= len(states) <= MAX_CLASSES:
        raise InputError(
            f"initial={column.name!r} has {len(states):,} different values ({listing(states)}). "
            "It must hold the state at the first date: 0 and 1, or class codes."
        )


def initial_term(column: pd.Series) -> str:
    """The term for the first date's state: a dummy as it is, and class codes as a category."""
    name = str(column.name) if str(column.name).isidentifier() else f"`{column.name}`"
    return name if column.isin([0, 1]).all() else f"C({name})"


def _standardiser(matrix: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """The matrix A for which `matrix @ A` has unit spread, and zero means if it has a constant."""
    constant = np.ptp(matrix, axis=0) == 0
    if "Intercept" not in names:
        return np.diag(1 / np.sqrt((matrix**2).mean(axis=0)))
    scaling = np.diag(1 / np.where(constant, 1.0, matrix.std(axis=0)))
    shifts = np.where(constant, 0.0, matrix.mean(axis=0))
    scaling[names.index("Intercept")] -= shifts * np.diag(scaling)
    return scaling


def _warn_of_passing_classes(samples: Samples) -> None:
    if len(samples.dates) < 2:
        return
    time = samples.encoding.axes.time
    for position, label in enumerate(samples.encoding.classes):
        dates = samples.table[time][samples.chosen == position].unique()
        if len(dates) == 1:
            warn(
                f"Class {label} was sampled at one date only ({dates[0]}), so its estimates at "
                "other dates rest on that one. If the legend changed, merge it with another class."
            )


def _warn_of_codes_as_amounts(samples: Samples) -> None:
    if "previous" in samples.encoding.design.names and samples.n_equations > 1:
        warn(
            "The term previous was taken as an amount, so that class 3 counts as three times "
            "class 1. If it holds class codes, write C(previous)."
        )
