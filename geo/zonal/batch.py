"""Exposure for many countries' files in one run, merged into one table."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from geo.core import progress
from geo.core.errors import EcumeneWarning, InputError, strict_bools, suggestion, warn
from geo.core.ids import check_unique_ids, id_text
from geo.core.parallel import connected
from geo.core.source import Source
from geo.core.vocabulary import old_spellings
from geo.rasters import RasterLike, open_raster
from geo.rasters.opening import DatedRasters, open_dates
from geo.rasters.sources import is_raster, within
from geo.tables import TableLike, read_plain_table, table_name
from geo.zonal.ecozone import Ecozone, opened
from geo.zonal.exposed import exposure
from geo.zonal.options import Coastline, Coverage

if TYPE_CHECKING:
    from distributed import Client

_SINGLE = ("zones", "population", "land_area")
_NAMED = {"ecozone_": "ecozones", "class_": "class_grids", "mean_": "means"}


@old_spellings
@strict_bools
def exposure_batch(
    files: TableLike,
    *,
    id: str | None = None,
    population: DatedRasters | None = None,
    ecozones: Mapping[str, Ecozone | RasterLike] | None = None,
    land_area: RasterLike | None = None,
    density: bool = False,
    coverage: Coverage = "exact",
    coastline: Coastline = "auto",
    threshold: float = 0.0,
    class_grids: Mapping[str, RasterLike] | None = None,
    means: Mapping[str, RasterLike] | None = None,
    keep: Sequence[str] = (),
    workers: int | None = None,
    client: Client | str | None = None,
) -> pd.DataFrame:
    """Run `exposure` for each country in a table of files, and stack the results.

    A raster given as an option serves every country that has none of its own. Every file is looked
    for before any is measured.

    Parameters
    ----------
    files : DataFrame or path
        The first column names each country. The others hold paths, relative to the table's own:
        ``zones``, and any of ``population``, ``land_area``, ``ecozone_<name>``, ``class_<name>``
        and ``mean_<name>``.
    id : str, optional
        The column that names the zones in every file. Ids need be unique only within a country.
    population : raster or dict of rasters, optional
        People in each cell, at one date or several.
    ecozones : dict, optional
        By name, a mask or an `Ecozone`.
    land_area : raster, optional
        The km2 of land in each cell.
    density : bool, default False
        Whether the population grids hold people per km2.
    coverage : {"exact", "centre", "touched"}, default "exact"
        How much of a population cell belongs to a zone.
    coastline : {"auto", "zones", "none"}, default "auto"
        Where the land ends, for the people of shore cells.
    threshold : float, default 0
        A zone is in an ecozone if more than this share of its land is.
    class_grids, means : dict, optional
        By name, rasters whose commonest class, or whose mean, over each zone's land is wanted.
    keep : list of str, optional
        Columns of the zones to carry over.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

    Returns
    -------
    pandas.DataFrame
        The country, and then the columns of `exposure`.

    Examples
    --------
    >>> import geo, pandas as pd
    >>> files = pd.DataFrame({"country": ["XA"], "zones": ["sample_rasters/cities/states.gpkg"]})
    >>> people = "sample_rasters/cities/population.tif"
    >>> list(geo.exposure_batch(files, id="state", population=people))
    ['country', 'state', 'population', 'area_km2', 'covered']
    """
    table = read_plain_table(files)
    folder = Path() if isinstance(files, pd.DataFrame) else Source.parse(files).path.parent
    where = table_name(files, "the table of files")
    shared = {"population": population, "land_area": land_area}
    shared |= {"ecozones": ecozones, "class_grids": class_grids, "means": means}
    jobs = _jobs(table, where, folder, shared)
    key = table.columns[0]
    results: list[pd.DataFrame] = []
    with connected(client) as cluster, progress.task("Countries", len(jobs)) as advance:
        for country, inputs in jobs.items():
            with _speaking_of(country):
                found = exposure(
                    **inputs,
                    id=id,
                    density=density,
                    coverage=coverage,
                    coastline=coastline,
                    threshold=threshold,
                    keep=keep,
                    workers=workers,
                    client=cluster,
                )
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
    return merged


def _jobs(
    table: pd.DataFrame, where: str, folder: Path, shared: dict[str, Any]
) -> dict[Any, dict[str, Any]]:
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
                if (source := _located(table[column].iloc[row], folder, option)) is not None:
                    (inputs if name is None else inputs[option])[name or option] = source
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
