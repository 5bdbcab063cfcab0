"""One model fitted to each region apart."""

from __future__ import annotations

from collections.abc import Iterator
from types import MappingProxyType
from typing import Any, get_args

import pandas as pd

from econ.data.layout import sorted_codes
from econ.estimators.options import Estimator
from econ.models.panel.model import PanelModel
from econ.results.panel.comparison import Comparison
from econ.results.panel.result import PanelResult
from geo.core import progress
from geo.core.errors import DroppedWarning, InputError, check_choice, check_level, listing, warn
from geo.core.ids import find_column, id_text


def fit_by_region(
    model: PanelModel, by: str, *, method: Estimator = "ml", level: float = 0.95, **options: Any
) -> Comparison:
    """Fit one model to each region apart, and put the fits side by side.

    Neighbours in other regions are left out. A term that is constant in a region is dropped there,
    as is the group level of a region with one group.

    Parameters
    ----------
    model : PanelModel
        The model of the whole panel.
    by : str
        The column of regions.
    method : {"ml", "reml", "gmm", "bayes"}
        A method of `PanelModel.fit`, or "bayes" for `PanelModel.sample`.
    level : float
        The coverage of the intervals.
    **options
        Further arguments of that call.

    Returns
    -------
    Comparison
        The fits by region. One that cannot be fitted is named in a warning and in `skipped`.

    Examples
    --------
    >>> import econ
    >>> path = "sample_rasters/cities/panel.csv"
    >>> model = econ.PanelModel("growth ~ tfr", path, id="city_id", time="period")
    >>> len(econ.fit_by_region(model, "dryland").fits)
    2
    """
    check_choice("method", method, get_args(Estimator))
    check_level(level)
    table = model.rows.table
    codes, regions = sorted_codes(table[find_column(table, by, where="the data")])
    fits: dict[str, PanelResult] = {}
    skipped, notes = {}, [f"Each column is one value of {by}."]
    with progress.task("Regions", len(regions)) as advance:
        for code, name in enumerate(map(id_text, regions)):
            try:
                part = model.on_rows(codes == code)
                fits[name] = (
                    part.sample(**options) if method == "bayes" else part.fit(method, **options)
                )
                notes += [f"{name}: {note}" for note in _other_baselines(model, part)]
            except InputError as error:
                skipped[name] = str(error)
            advance()
    if not fits:
        name, reason = next(iter(skipped.items()))
        raise InputError(f"No region of {by!r} could be fitted. For {name}: {reason}")
    if skipped:
        message = f"No fit for {len(skipped)} of {len(regions)} regions: {listing(skipped)}."
        warn(f"{message} The result's skipped says why.", DroppedWarning)
    if short := [
        name for name, fit in fits.items() if fit.dropped_terms.keys() - model.terms.dropped
    ]:
        message = f"Terms that do not vary were dropped where {by} is {listing(short)}."
        warn(message, DroppedWarning)
    if lost := len(model.rows.dropped):
        notes.append(f"Rows dropped for missing values: {lost:,}.")
    return Comparison(MappingProxyType(fits), level, MappingProxyType(skipped), tuple(notes))


def _other_baselines(whole: PanelModel, part: PanelModel) -> Iterator[str]:
    """Say where a region lacks a baseline, since its dummies then mean something else."""
    columns = [whole.rows.time] if whole.period_effects else []
    for name in whole.terms.columns:
        label = find_column(whole.rows.table, name)
        if any(name in term and "[T." in term for term in whole.terms.input_names):
            columns.append(label)
    for label in dict.fromkeys(columns):
        usual, own = (_first_level(model.rows.table[label]) for model in (whole, part))
        if usual != own:
            yield f"{label} is never {usual} here, so its baseline is {own}."


def _first_level(column: pd.Series) -> Any:
    return column.astype("category").cat.remove_unused_categories().cat.categories[0]
