"""The usable rows of a panel table, in the order of their layout, and those left out."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

import geo
from econ.data.layout import Layout
from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import find_column
from geo.core.vocabulary import respelt

if TYPE_CHECKING:
    from geo.tables import TableLike

PanelSource: TypeAlias = "TableLike | HasTable"


@runtime_checkable
class HasTable(Protocol):
    """An object that offers its rows as `table`, as a growth panel does."""

    @property
    def table(self) -> pd.DataFrame: ...


@dataclass(frozen=True, eq=False)
class PanelRows:
    """`table` holds the complete rows, sorted as `layout` is and with their original index.

    `dropped` has the ids of the other rows and a `reason`, and `lost` marks them in the data.
    `unit`, `time` and `group` are column labels as the table spells them. With no `time`, all rows
    are in one period. `calendar` is that of the `Specification`.
    """

    table: pd.DataFrame
    layout: Layout
    dropped: pd.DataFrame
    unit: Any
    time: Any
    group: Any
    lost: np.ndarray | None = None
    calendar: bool = True

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        needed: Iterable[str],
        *,
        unit: str,
        time: str | None,
        group: str | None = None,
    ) -> PanelRows:
        """Keep the rows that have their ids and a value in every `needed` column."""
        unit = find_column(data, unit, where="the data")
        time, group = (
            None if name is None else find_column(data, name, where="the data")
            for name in (time, group)
        )
        ids = [label for label in (unit, time, group) if label is not None]
        if len(set(ids)) < len(ids):
            raise InputError(f"id, time and group must be different columns, not {listing(ids)}.")
        labels = [*ids, *(find_column(data, name, where="the data") for name in needed)]
        read = data[list(dict.fromkeys(labels))]
        if read.columns.has_duplicates:
            twice = read.columns[read.columns.duplicated()].unique()
            raise InputError(f"The data have two columns called {listing(twice)}. Rename one.")
        missing = np.column_stack([column.isna() for _, column in read.items()])
        for place, label in enumerate(ids):
            distinct = read[label].unique().tolist()
            if blanks := [x for x in distinct if isinstance(x, str) and not x.strip()]:
                missing[:, place] |= read[label].isin(blanks).to_numpy()
        lost = np.asarray(missing.any(axis=1))
        if lost.all():
            counts = _counted(pd.Series(missing.sum(axis=0), read.columns))
            raise InputError(
                f"None of the {len(data):,} rows of the data is complete. Missing values: "
                f"{counts or 'none'}. Fill them, or leave those columns out."
            )
        reasons = ["no " + listing(read.columns[row]) for row in missing[lost]]
        dropped = pd.DataFrame(data.loc[lost, ids]).assign(reason=pd.array(reasons, dtype="str"))
        kept = data.loc[~lost] if reasons else data
        periods = None if time is None else kept[time]
        layout = Layout.of(kept[unit], periods, None if group is None else kept[group])
        return cls(kept.iloc[layout.order], layout, dropped, unit, time, group, lost)

    def warn_of_dropped(self, *cautions: str) -> None:
        if len(self.dropped):
            warn(
                f"{len(self.dropped):,} of {len(self.dropped) + len(self.table):,} rows were "
                f"dropped: {_counted(self.dropped['reason'].value_counts())}. "
                + " ".join(["The fit's dropped_rows lists them.", *cautions]),
                DroppedWarning,
            )


def read_rows(source: PanelSource, *ids: Hashable) -> pd.DataFrame:
    """A copy of a table, a file or a growth panel. Levels of its index may hold the `ids`."""
    if not isinstance(source, pd.DataFrame) and isinstance(source, HasTable):
        source = source.table
    table = pd.DataFrame(geo.read_table(source))
    for name in ids:
        if not isinstance(name, Hashable):
            raise InputError(f"id, time and group each name one column, not {name!r}.")
        if name is not None and name in table.index.names and name not in table.columns:
            table[name] = table.index.get_level_values(name)
    return table


def stored_names(options: Mapping[str, Any]) -> dict[str, Any]:
    """A model's arguments by the names that saved fits hold, in which `id` is `unit`."""
    given = respelt(options, {"unit": "id"})
    return {"unit" if name == "id" else name: value for name, value in given.items()}


def check_effects(layout: Layout, effects: str) -> None:
    """Raise if the panel has too few periods, units or groups for its effects."""
    if effects != "pooled" and layout.counts.max() < 2:
        raise InputError(
            f"{effects.capitalize()} effects need units that are seen in at least two periods, "
            "and each unit here is seen once. Use effects='pooled', or add periods."
        )
    if effects == "random" and layout.n_units < 2:
        raise InputError("Random effects need at least two units. Use effects='pooled'.")
    if layout.groups is None or effects == "fixed":
        return
    if len(layout.groups) < 2:
        raise InputError(
            f"Group effects need at least two groups, and {layout.groups.name!r} is "
            f"{layout.groups[0]} in every row. Leave the group out."
        )
    if len(layout.groups) == (layout.n_units if effects == "random" else layout.n_rows):
        raise InputError(
            f"Each {layout.groups.name!r} holds a single unit, so the two levels cannot be told "
            "apart. Leave the group out, or choose a coarser one."
        )


def _counted(counts: pd.Series) -> str:
    return listing(f"{label} ({count:,})" for label, count in counts.items() if count)
