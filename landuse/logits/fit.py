"""What every fitted logit offers: estimates, predictions, refitting and saving."""

from __future__ import annotations

import html
import os
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import geo
from geo.core.archive import save_archive
from geo.core.errors import check_level, listing, strict_bools
from geo.core.ids import find_column
from geo.core.options import Parallel
from geo.core.printing import Printed
from geo.tables import TableLike
from landuse.logits.multinomial import (
    Estimate,
    global_estimate,
    probabilities,
    with_clustering,
)
from landuse.logits.places import Axes
from landuse.logits.samples import Samples

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure

ROWS_AT_ONCE = 65_536


class Setting(NamedTuple):
    """A row of `LogitFit.settings`."""

    setting: str
    value: float
    std_error: float = np.nan
    note: str = ""


class Test(NamedTuple):
    """A row of `LogitFit.tests`."""

    test: str
    term: str
    statistic: float
    df: float
    p_value: float


@strict_bools
@dataclass(frozen=True, eq=False, repr=False)
class LogitFit(Printed):
    """A fitted multinomial logit, and the members that the fits of all the models share.

    Attributes
    ----------
    model : str
        The name of the model, such as "MNLM".
    is_local : bool
        Whether the coefficients vary. Such a fit has more members, which the manual lists.

    Examples
    --------
    >>> import landuse
    >>> samples = "sample_rasters/land_use/samples.csv"
    >>> fit = landuse.MNLM("use ~ slope", samples, base="open").fit()
    >>> fit.summary_frame().columns.tolist()
    ['estimate', 'std_error', 'z', 'p_value', 'lower', 'upper']
    >>> fit.predict_proba(samples).columns.tolist()
    ['commercial', 'industrial', 'open', 'residential']
    """

    model: str
    _data: Samples
    _estimate: Estimate

    is_local: ClassVar[bool] = False
    _kind: ClassVar[str] = "multinomial logit"
    _effects_shown: ClassVar[str] = "estimates and 95% intervals"

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._data.encoding.formula

    @property
    def response(self) -> str:
        """The column of classes."""
        return self._data.encoding.response

    @property
    def classes(self) -> tuple[Any, ...]:
        """The base class, whose coefficients are zero, and then the others, sorted."""
        return self._data.encoding.classes

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the columns of the design matrix."""
        return self._data.encoding.design.names

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a table to predict needs."""
        return tuple(self._data.encoding.columns)

    @property
    def axes(self) -> Axes:
        """The columns `x`, `y` and `time`, and their units `space_scale` and `time_scale`."""
        return self._data.encoding.axes

    @property
    def nobs(self) -> int:
        """The number of samples that were fitted."""
        return len(self._data)

    @property
    def n_rows(self) -> int:
        """The number of samples, as `nobs`."""
        return self.nobs

    @property
    def n_parameters(self) -> float:
        """The number of parameters that `aic` counts, as `effective_params`."""
        return self.effective_params

    @property
    def samples(self) -> pd.DataFrame:
        """The rows that were fitted, with the columns that the model reads."""
        return self._data.table.copy()

    @property
    def dropped(self) -> pd.Index:
        """The rows that were left out for a missing value."""
        return self._data.dropped

    @property
    def separated(self) -> tuple[str, ...]:
        """The terms that separate the classes, and so have no finite unpenalised estimate."""
        return tuple(self.terms[position] for position in self._estimate.separated)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients: a row for each term, a column for each class but the base."""
        return self._global_params()

    @property
    def std_errors(self) -> pd.DataFrame:
        """The standard errors, laid out like `params`."""
        return self._by_term(np.sqrt(self._unscaled_variances(self._estimate.covariance)))

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the coefficients, with rows and columns by class and term."""
        scaling = np.kron(np.eye(self._data.n_equations), self._data.encoding.standardiser)
        labels = self._stacked(self.params).index
        return pd.DataFrame(scaling @ self._estimate.covariance @ scaling.T, labels, labels)

    @property
    def loglik(self) -> float:
        """The log-likelihood, with any random field integrated out."""
        return self._estimate.loglik

    @property
    def effective_params(self) -> float:
        """The number of parameters in all the equations, allowing for penalties and smoothing."""
        return self._estimate.effective_params

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 * effective_params - 2 * loglik``. Lower is better."""
        return 2 * self.effective_params - 2 * self.loglik

    @property
    def settings(self) -> pd.DataFrame:
        """Whichever of the penalty, bandwidth, tau, neighbours, delta and eta the model has."""
        table = pd.DataFrame(self._settings(), columns=Setting._fields)
        return table.astype({"value": float, "std_error": float})

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Normal confidence intervals of the coefficients.

        Parameters
        ----------
        level : float
            The probability that an interval covers.

        Returns
        -------
        pandas.DataFrame
            ``lower`` and ``upper``, by class and term; for a local model, by sample first.
        """
        middle = self._stacked(self.params)
        reach = critical_value(level) * self._stacked(self.std_errors).to_numpy()
        return pd.DataFrame({"lower": middle - reach, "upper": middle + reach})

    def summary_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients with their tests and intervals. A local model gives their ranges.

        Parameters
        ----------
        level : float
            The probability that an interval covers.

        Returns
        -------
        pandas.DataFrame
            The `coefficient_table` beside the `conf_int`, by class and term.
        """
        return self.coefficient_table().set_index(["class", "term"]).join(self.conf_int(level))

    def coefficient_table(self) -> pd.DataFrame:
        """The coefficients as a flat table.

        Returns
        -------
        pandas.DataFrame
            A row for each class and term: estimate, std_error, z and p_value. A local model gives
            the range of its estimates.
        """
        table = pd.DataFrame(
            {"estimate": self.params.unstack(), "std_error": self.std_errors.unstack()}
        )
        table["z"] = table["estimate"] / table["std_error"]
        table["p_value"] = 2 * ndtr(-table["z"].abs())
        return table.reset_index()

    def predict_proba(self, new: TableLike, *, sampled: bool = False) -> pd.DataFrame:
        """The probability of each class.

        Parameters
        ----------
        new : table or path
            Any number of rows, with the `columns` that the model reads.
        sampled : bool
            Whether the rows are a stratified sample, whose own offsets should be applied. Otherwise
            the probabilities are those of a cell on the map.

        Returns
        -------
        pandas.DataFrame
            A column for each class, sorted. A row with a missing value gets NaN.
        """
        table, encoding = geo.read_table(new), self._data.encoding
        labels = [find_column(table, name, where="the table to predict") for name in self.columns]
        complete = np.flatnonzero(table[labels].notna().all(axis=1).to_numpy())
        shares = np.full((len(table), len(self.classes)), np.nan)
        for start in range(0, len(complete), ROWS_AT_ONCE):
            rows = complete[start : start + ROWS_AT_ONCE]
            part = table.iloc[rows]
            found = self._probabilities(encoding.terms(part), self._data.locate(part))
            if sampled:
                found[:, 1:] *= np.exp(encoding.offsets(part))
                found /= found.sum(axis=1, keepdims=True)
            shares[rows] = found
        return pd.DataFrame(shares, table.index, list(self.classes)).sort_index(axis=1)

    def predict(self, new: TableLike, *, sampled: bool = False) -> pd.Series:
        """The likeliest class of each row.

        Parameters
        ----------
        new : table or path
            Any number of rows, with the `columns` that the model reads.
        sampled : bool
            Whether the rows are a stratified sample, whose own offsets should be applied. Otherwise
            the probabilities are those of a cell on the map.

        Returns
        -------
        pandas.Series
            The classes. A row with a missing value gets none.
        """
        shares = self.predict_proba(new, sampled=sampled)
        likeliest = shares.columns[shares.fillna(0).to_numpy().argmax(axis=1)]
        labels = pd.Series(likeliest, index=shares.index, name=self.response)
        return labels.where(shares.iloc[:, 0].notna().to_numpy())

    def refit(
        self, samples: TableLike, *, workers: int | None = None, client: Client | str | None = None
    ) -> Self:
        """Fit the same model to other rows, keeping its terms, scaling and `settings`.

        The rows may lack a class or a category. If they separate the classes and the fit has no
        ridge, even by ``penalty=0``, the weak one is added with a warning.

        Parameters
        ----------
        samples : table or path
            A row for each cell and date, as from `landuse.sample`.
        workers : int, optional
            The number of threads; one for each core by default.
        client : dask.distributed.Client or str, optional
            A Dask client, or its scheduler's address, to work on in place of threads.

        Returns
        -------
        LogitFit
            A new fit.
        """
        return self._refit(self._data.with_rows(samples), Parallel(workers=workers, client=client))

    def tests(self, *, seed: int = 0) -> pd.DataFrame:
        """Test what this model adds to the plain logit. A small p-value says that it is needed.

        Parameters
        ----------
        seed : int
            Fixes every random choice.

        Returns
        -------
        pandas.DataFrame
            A row for each test. "varies" asks of each term whether its coefficients vary, "field"
            whether there is a random field, and "initial" whether the first date's state matters.
        """
        return pd.DataFrame(self._tests(seed), columns=Test._fields)

    def to_text(self) -> str:
        """The size and likelihood of the fit, its settings and its coefficients.

        Returns
        -------
        str
            The printed text.
        """
        number = "{:.4g}".format
        lines = [
            f"{self.model}: {self.formula}",
            f"{self.nobs:,} samples; classes {listing(self.classes, most=30)}; "
            f"the base is {self.classes[0]}",
            f"Log-likelihood {self.loglik:,.2f}; effective parameters "
            f"{self.effective_params:,.1f}; AIC {self.aic:,.2f}",
            *self._remarks(),
        ]
        for table in (self.settings, self.coefficient_table()):
            if len(table):
                lines += ["", table.to_string(index=False, float_format=number, na_rep="")]
        return "\n".join(lines)

    def effects(self) -> pd.DataFrame:
        """The change in the log-odds of each class for one standard deviation of each term.

        Returns
        -------
        pandas.DataFrame
            A row for each class and term, with that ``spread``, the ``estimate`` and its 95%
            interval, ``lower`` and ``upper``. A local model gives the median and the middle 90% of
            its local estimates.
        """
        table = self._effect_ranges()
        spreads = pd.Series(1 / np.diag(self._data.encoding.standardiser), self.terms)
        spread = spreads[table.index.get_level_values("term")].to_numpy()
        return table.mul(spread, axis=0).assign(spread=spread)[["spread", *table]].reset_index()

    def plot(self) -> Figure:
        """Plot the `effects`, in a panel for each class.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from landuse.logits.plots import effects_figure

        title = f"{self.model}: {self._effects_shown}"
        return effects_figure(self.effects(), base=self.classes[0], title=title)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its samples, to a file that `landuse.load` opens.

        Parameters
        ----------
        path : path
            The file, usually ending in .fit.
        """
        parts = {"model": self.model, "data": self._data.to_parts()}
        for field, key in self._saved_keys().items():
            value = getattr(self, field)
            parts[key] = {item.name: getattr(value, item.name) for item in fields(value)}
        save_archive(path, self._kind, parts)

    @classmethod
    def _saved_keys(cls) -> dict[str, str]:
        """The fields that are saved as they stand, such as `_estimate`, and their keys."""
        names = [field.name for field in fields(cls) if field.name not in ("model", "_data")]
        return {name: name.removeprefix("_") for name in names}

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.to_text())}</pre>"

    def _probabilities(self, terms: np.ndarray, points: np.ndarray) -> np.ndarray:
        return probabilities(self._utilities(terms, points))

    def _utilities(self, terms: np.ndarray, points: np.ndarray) -> np.ndarray:
        return terms @ self._estimate.coefficients.T

    def _refit(self, data: Samples, where: Parallel) -> Self:
        return type(self)(self.model, data, self._plain_estimate(data))

    def _points(self, places: TableLike) -> tuple[pd.Index, np.ndarray]:
        table = geo.read_table(places)
        return table.index, self._data.locate(table)

    def _plain_estimate(self, data: Samples) -> Estimate:
        estimate = global_estimate(data, float(self._estimate.ridge.max()) or None)
        return with_clustering(data, estimate, self._estimate.clustered)

    def _tests(self, seed: int) -> list[Test]:
        return []

    def _settings(self) -> list[Setting]:
        penalty = float(self._estimate.ridge.max())
        return [Setting("penalty", penalty, note="ridge on standardised terms")] if penalty else []

    def _remarks(self) -> list[str]:
        remarks = []
        if len(self.dropped):
            remarks.append(f"{len(self.dropped):,} incomplete samples were dropped.")
        if self._data.stratified:
            remarks.append("The intercepts are corrected for stratified sampling.")
        if self._estimate.clustered:
            remarks.append("Standard errors are clustered by cell.")
        if self.separated:
            remarks.append(f"The classes separate on {listing(self.separated)}.")
        return remarks

    def _effect_ranges(self) -> pd.DataFrame:
        return self.summary_frame()[["lower", "estimate", "upper"]]

    def _stacked(self, table: pd.DataFrame) -> pd.Series:
        """A table that is laid out like `params`, as one column."""
        return table.unstack()

    def _global_params(self) -> pd.DataFrame:
        return self._by_term(self._estimate.coefficients @ self._data.encoding.standardiser.T)

    def _unscaled_variances(self, covariance: np.ndarray) -> np.ndarray:
        """The variance of each coefficient of the terms as given, by class and term."""
        scaling = self._data.encoding.standardiser
        blocks = covariance.reshape(*self._data.shape, *self._data.shape)
        return np.einsum("ta,jajb,tb->jt", scaling, blocks, scaling)

    def _by_term(self, values: np.ndarray) -> pd.DataFrame:
        terms, classes = pd.Index(self.terms, name="term"), pd.Index(self.classes[1:], name="class")
        return pd.DataFrame(values.T, index=terms, columns=classes)


def critical_value(level: float) -> float:
    """The standard errors that a normal interval of this level reaches to each side."""
    return float(ndtri((1 + check_level(level)) / 2))
