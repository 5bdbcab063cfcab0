"""Exposure for many countries' files in one run, merged into one table."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from geo.core import progress
from geo.core.errors import EcumeneWarning, InputError, suggestion, warn
from geo.core.ids import check_unique_ids, id_text
from geo.core.options import takes
from geo.core.parallel import running_on
from geo.core.source import Source
from geo.rasters import open_raster
from geo.rasters.opening import open_dates
from geo.rasters.sources import is_raster, within
from geo.tables import read_plain_table, table_name
from geo.zonal.ecozone import opened
from geo.zonal.exposed import exposure
from geo.zonal.options import BatchOptions, Tabulation

_SINGLE = ("zones", "population", "land_area")
_NAMED = {"ecozone_": "ecozones", "class_": "class_grids", "mean_": "means"}


@takes(BatchOptions)
def exposure_batch(given: BatchOptions) -> pd.DataFrame:
    """Run `exposure` for each country in a table of files, and stack the results.

    A raster given as an option serves every country that has none of its own. Every file is looked
    for before any is measured.

    Returns
    -------
    pandas.DataFrame
        The country, and then the columns of `exposure`.

    Notes
    -----
    After the country, the columns of `files` hold paths, relative to the table's own: ``zones``,
    and any of ``population``, ``land_area``, ``ecozone_<name>``, ``class_<name>`` and
    ``mean_<name>``. Every file of zones has the column `id`, whose values need be unique only
    within a country.

    Examples
    --------
    >>> import geo, pandas as pd
    >>> files = pd.DataFrame({"country": ["XA"], "zones": ["sample_rasters/cities/states.gpkg"]})
    >>> people = "sample_rasters/cities/population.tif"
    >>> list(geo.exposure_batch(files, id="state", population=people))
    ['country', 'state', 'population', 'area_km2', 'covered']
    """
    files = given.files
    table = read_plain_table(files)
    folder = Path() if isinstance(files, pd.DataFrame) else Source.parse(files).path.parent
    where = table_name(files, "the table of files")
    shared = Tabulation.of(given).keywords() | {"population": given.population}
    jobs = _jobs(table, where, folder, shared)
    key = table.columns[0]
    results: list[pd.DataFrame] = []
    with running_on(given) as running, progress.task("Countries", len(jobs)) as advance:
        for country, inputs in jobs.items():
            with _speaking_of(country):
                found = exposure(**inputs | running)
            results.append(_aligned(found, results, key, country, where))
            advance()
    if len({result.dtypes.iloc[1].kind in "iuf" for result in results}) > 1:
        for result in results:  # one file's ids are numbers and another's are text
            result[result.columns[1]] = result.iloc[:, 1].map(id_text)
    merged = pd.concat(results, ignore_index=True)
    books = (result.attrs["books"] for result in results)
    merged.attrs["books"] = [
        {str(key): country, **row}
        for country, rows in zip(jobs, books, strict=True)
        for row in rows
    ]
    if any("date" in row for row in merged.attrs["books"]):  # the first country may have none
        merged.insert(2, "date", merged.pop("date"))
    return merged


def _jobs(
    table: pd.DataFrame, where: str, folder: Path, shared: dict[str, Any]
) -> dict[Any, dict[str, Any]]:
    """The arguments of `exposure` for each country: its own files, over the `shared` ones."""
    roles = {column: _role(str(column), where) for column in table.columns[1:]}
    if table.empty or ("zones", None) not in roles.values():
        raise InputError(
            f"{where} needs a row for each country: first its name, and then a column 'zones' "
            "with the path of its polygons."
        )
    check_unique_ids(table.iloc[:, 0], where=f"the first column of {where}")
    jobs = {}
    for row, country in enumerate(table.iloc[:, 0]):
        inputs = shared | {option: dict(shared[option] or {}) for option in _NAMED.values()}
        with _speaking_of(country):
            for column, (option, name) in roles.items():
                if (source := _located(table[column].iloc[row], folder, option)) is None:
                    continue
                if name is None:
                    inputs[option] = source
                else:
                    inputs[option][name] = source
            jobs[country] = _opened(inputs, where)
    return jobs


def _role(column: str, where: str) -> tuple[str, str | None]:
    """The option of `exposure` that a column feeds, and the name of its layer."""
    folded = column.strip().lower()
    if folded in _SINGLE:
        return folded, None
    for prefix, option in _NAMED.items():
        if folded.startswith(prefix) and folded != prefix:
            return option, column.strip()[len(prefix) :]
    valid = [*_SINGLE, *(f"{prefix}<name>" for prefix in _NAMED)]
    raise InputError(f"{where} has the unknown column {column!r}. {suggestion(column, valid)}")


def _located(cell: Any, folder: Path, role: str) -> Any:
    if not isinstance(cell, str | os.PathLike):
        return None if pd.api.types.is_scalar(cell) and pd.isna(cell) else cell
    if not (text := os.fspath(cell).strip()):
        return None
    located = within(text, folder)
    if role == "zones" and not is_raster(located):
        Source.parse(located).checked()
    return located


def _opened(inputs: dict[str, Any], where: str) -> dict[str, Any]:
    for option in ("zones", "population"):
        if inputs.get(option) is None:
            raise InputError(f"{where} gives no {option}. Fill in that column.")
    dated = open_dates(inputs["population"])
    inputs["population"] = dated.get(None, dated)
    if inputs["land_area"] is not None:
        inputs["land_area"] = open_raster(inputs["land_area"])
    for option, opener in (
        ("ecozones", opened),
        ("class_grids", open_raster),
        ("means", open_raster),
    ):
        inputs[option] = {name: opener(source) for name, source in inputs[option].items()}
    return inputs


def _aligned(
    found: pd.DataFrame, earlier: list[pd.DataFrame], key: str, country: object, where: str
) -> pd.DataFrame:
    """The result with its country first, and with columns spelt as the first country's are."""
    if key in found.columns:
        raise InputError(f"The results have a column {key!r}. Rename the first column of {where}.")
    found.insert(0, key, country)
    spelt = {str(name).casefold(): name for name in earlier[0].columns} if earlier else {}
    return found.rename(
        columns=lambda name: (
            name if name in spelt.values() else spelt.get(str(name).casefold(), name)
        )
    )


@contextmanager
def _speaking_of(country: object) -> Iterator[None]:
    """Start each error and warning inside the block with the country."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EcumeneWarning)
            yield
    except InputError as error:
        raise InputError(f"{country}: {error}") from None
    for warning in caught:
        warn(f"{country}: {warning.message}", warning.category)
