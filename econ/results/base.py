"""The members that every fit in `econ` has."""

from __future__ import annotations

import html
import os
import pkgutil
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geo.core.archive import save_archive
from geo.core.errors import check_count


class Fit(ABC):
    """A result whose `data` has `rows` and `terms`.

    `model_class` names the public class whose ``of(data)`` gives the model back.
    """

    archive_kind: ClassVar[str]
    model_class: ClassVar[str] = "PanelModel"

    data: Any

    @abstractmethod
    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each term and parameter, with estimate, std_error, lower and upper."""

    @abstractmethod
    def heading(self) -> list[str]:
        """Lines that say what was fitted, to what, and how well."""

    @abstractmethod
    def to_parts(self) -> dict[str, Any]:
        """Plain values, arrays and tables from which the class's `from_parts` rebuilds the fit."""

    @cached_property
    def model(self) -> Any:
        """The model, rebuilt from the fit's data, to fit again or to change."""
        return pkgutil.resolve_name(f"econ:{self.model_class}").of(self.data)

    @property
    def n_rows(self) -> int:
        """The number of rows that were fitted."""
        return self.data.rows.layout.n_rows

    @property
    def nobs(self) -> int:
        """The number of rows that were fitted, as `n_rows`."""
        return self.n_rows

    @property
    def n_units(self) -> int:
        """The number of units that were fitted."""
        return self.data.rows.layout.n_units

    @property
    def n_periods(self) -> int:
        """The number of periods that were fitted."""
        return len(self.data.rows.layout.periods)

    @property
    def dropped_rows(self) -> pd.DataFrame:
        """The ids of the rows that were left out, each with its reason."""
        return self.data.rows.dropped.copy()

    @property
    def dropped_terms(self) -> dict[str, str]:
        """The terms that were left out, each with its reason."""
        return dict(self.data.terms.dropped)

    def summary_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the terms and parameters.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each, with estimate, std_error, lower and upper.
        """
        return self.summary(level=level)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Give the interval of each term and parameter.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            The columns lower and upper of `summary_frame`.
        """
        return self.summary(level=level)[["lower", "upper"]]

    def footnotes(self) -> list[str]:
        """Say what was dropped, and what else a reader must know.

        Returns
        -------
        list of str
            The lines that are printed below the table.
        """
        lines = [f"Dropped {name}: {why}." for name, why in self.dropped_terms.items()]
        if lost := len(self.data.rows.dropped):
            lines.append(f"Rows dropped for missing values: {lost:,}.")
        return [*lines, *getattr(self, "notes", ())]

    def to_text(self, *, level: float = 0.95) -> str:
        """Write the fit as it prints.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        str
            The heading, the summary and the footnotes.
        """
        summary = self.summary(level=level)
        summary = summary.rename_axis([None] * summary.index.nlevels)
        table = summary.to_string(float_format=number, na_rep="")
        interval = f"Intervals are {level * 100:g}%."
        return "\n".join([*self.heading(), "", table, "", interval, *self.footnotes()])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data and weights, for `econ.load`.

        Parameters
        ----------
        path : str or path
            The file to write, by custom with the ending .fit.
        """
        save_archive(path, self.archive_kind, self.to_parts())

    def _size(self) -> str:
        balance = "balanced" if self.data.rows.layout.is_balanced else "unbalanced"
        return f"{self.n_rows:,} rows, {self.n_units:,} units, {self.n_periods} periods ({balance})"

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        above, below = (
            "<br>".join(map(html.escape, x)) for x in (self.heading(), self.footnotes())
        )
        table = self.summary().to_html(float_format=number, na_rep="", border=0)
        return f"<div><p>{above}</p>{table}<p>{below}</p></div>"


def number(value: float) -> str:
    """Four significant digits, and more only to keep a whole number out of exponent form."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:#.4g}".rstrip(".")


def seeded(seed: int) -> np.random.Generator:
    return np.random.default_rng(check_count("seed", seed, least=0))
