"""Make class rasters: recode one, or burn in a layer such as a zoning plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import shapely
from rasterio.windows import Window

from geo.core.errors import DroppedWarning, InputError, check_choice, listing, strict_bools, warn
from geo.core.ids import find_column, id_text
from geo.core.overwriting import protects_inputs
from geo.drivers.ground import shapes_on
from geo.rasters import Grid, Raster, RasterLike, open_raster
from geo.rasters.gathering import Output, tile_by_tile, type_of, whole_type
from geo.rasters.opening import grid_of
from geo.rasters.raster import scaled_in_float32
from geo.tables import TableLike, as_numbers, read_table, table_name
from geo.vectors import VectorLike, no_overlap_error, read_vector, source_name
from geo.vectors.burning import Stencil


@protects_inputs
def reclassify(
    raster: RasterLike,
    mapping: Mapping[float, float | None] | TableLike | None = None,
    *,
    breaks: Sequence[float] | None = None,
    others: str = "error",
    out: Output = None,
    workers: int | None = None,
) -> Raster:
    """Give cells new values, by a mapping from old to new or by breaks.

    Parameters
    ----------
    raster : raster
        The raster to recode.
    mapping : dict, DataFrame or path, optional
        New values by old, or a table with the columns ``old`` and ``new``. A new value of None
        makes the cell missing.
    breaks : list of float, optional
        The upper ends of classes 1, 2 and so on, each included. One more class lies above the last.
    others : {"error", "keep", "missing"}, default "error"
        What becomes of the values that `mapping` lacks.
    out : path, optional
        A file to write the result to, tile by tile. Without it, the result is held in memory.
    workers : int, optional
        The number of threads; one a core by default.

    Returns
    -------
    Raster
        The new classes.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> geo.reclassify(geo.Raster.from_array([[1, 2, 7, 30]], grid), breaks=[2, 10]).read()
    array([[1., 1., 2., 3.]])
    """
    check_choice("others", others, ("error", "keep", "missing"))
    if (mapping is None) == (breaks is None):
        raise InputError("Give either a mapping from old to new values, or breaks.")
    if breaks is None:
        old, new = _pairs(mapping)
    else:
        old = np.ravel(np.asarray(breaks, dtype=float))
        new = np.arange(len(old) + 1) + 1.0
        if not len(old) or np.isnan(old).any() or (np.diff(old) <= 0).any():
            raise InputError(f"The breaks ({listing(np.ravel(breaks))}) must be numbers that rise.")
    with open_raster(raster) as source:
        if source.dtype == np.float32:  # 0.1 as typed is not the 0.1 that such a file holds
            old = old.astype(np.float32).astype(float)
        # A stored 3 that is scaled by 0.1 exceeds 0.3.
        rounding = 1e-7 if scaled_in_float32(source) else 1e-14
        slack = rounding * np.abs(np.nan_to_num(old, posinf=0, neginf=0))

        def recoded(window: Window) -> np.ndarray:
            cells = source.read(window)
            place = np.searchsorted(old + slack, cells)
            if breaks is not None:
                return np.where(np.isnan(cells), np.nan, new[place])
            place = np.minimum(place, len(old) - 1)
            listed = (cells >= (old - slack)[place]) & (cells <= (old + slack)[place])
            unlisted = ~listed & ~np.isnan(cells)
            if others == "error" and unlisted.any():
                raise InputError(
                    f"{source.name} holds values that the mapping lacks: "
                    f"{listing(f'{value:g}' for value in np.unique(cells[unlisted]))}. List them, "
                    "set others to 'keep' or 'missing', or use breaks for a continuous raster."
                )
            return np.where(listed, new[place], cells if others == "keep" else np.nan)

        dtype = whole_type(new)
        if others == "keep" and breaks is None:
            dtype = np.promote_types(dtype, type_of(source)).name
        return tile_by_tile(
            recoded, source.grid, out=out, name="classes", dtype=dtype, workers=workers
        )


@strict_bools
@protects_inputs
def rasterize(
    features: VectorLike,
    column: str | None = None,
    *,
    like: RasterLike | Grid,
    codes: Mapping[str, float] | None = None,
    fill: float | None = 0,
    touched: bool = False,
    out: Output = None,
) -> Raster:
    """Burn a column of a layer into a grid.

    A cell takes the last feature that covers it.

    Parameters
    ----------
    features : path or GeoDataFrame
        The layer, such as a zoning plan.
    column : str, optional
        The values to burn. The default is 1 for every feature.
    like : raster or Grid
        The grid of the result.
    codes : dict, optional
        The number for each text in `column`. Without it, the texts are numbered from 1 in
        alphabetical order, and a warning gives the numbers.
    fill : float or None, default 0
        The value of the other cells. None makes them missing.
    touched : bool, default False
        Whether a feature covers every cell that it reaches, and not only those whose centres it
        holds.
    out : path, optional
        A file to write the result to, tile by tile. Without it, the result is held in memory.

    Returns
    -------
    Raster
        The burnt values.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> plan = geo.grid_to_zones(geo.Raster.from_array([[np.nan, 5, 5, np.nan]], grid))
    >>> geo.rasterize(plan, "zone", like=grid).read()
    array([[0., 5., 5., 0.]])
    """
    frame, name, grid = read_vector(features, id=column), source_name(features), grid_of(like)
    values = np.ones(len(frame))
    if column is not None:
        values = _burn_values(frame[find_column(frame, column, where=name)], codes, name)
    elif codes is not None:
        raise InputError(f"Name the column of {name} that the codes are for.")
    if np.isnan(values).any():
        message = f"{np.isnan(values).sum():,} features of {name} have no {column!r}"
        warn(f"{message} and were left out.", DroppedWarning)
    shapes = shapes_on(grid, frame, name=name)[~np.isnan(values)]
    if (shapely.is_missing(shapes) | shapely.is_empty(shapes)).all():
        raise InputError(f"{name} has no shapes to burn near the grid. Check it and its CRS.")
    stencil = Stencil.placed(shapes, grid, touched=touched)
    if not stencil.reaches(grid):
        raise no_overlap_error(name, shapely.total_bounds(shapes), "the grid", grid.bounds)
    burnt = np.append(values[~np.isnan(values)], np.nan if fill is None else fill)
    return tile_by_tile(
        lambda window: burnt[stencil.burn(window)],
        grid,
        out=out,
        name="features",
        dtype=whole_type(burnt),
        workers=1,
    )


def _pairs(mapping: Mapping[float, float | None] | TableLike) -> tuple[np.ndarray, np.ndarray]:
    """The old values, sorted, and their new ones."""
    if isinstance(mapping, Mapping):
        table, name = pd.DataFrame(list(mapping.items()), columns=["old", "new"]), "the mapping"
    else:
        table, name = read_table(mapping), table_name(mapping)
    old, new = (
        as_numbers(table[find_column(table, side, where=name)], where=name).astype(float)
        for side in ("old", "new")
    )
    pairs = pd.DataFrame({"old": old, "new": new}).drop_duplicates().sort_values("old")
    if pairs.empty or pairs["old"].isna().any():
        raise InputError(f"Every row of {name} needs an old value, and there must be a row.")
    if len(twice := pairs["old"][pairs["old"].duplicated()]):
        raise InputError(f"In {name}, {twice.iloc[0]:g} has two new values. Keep one.")
    return pairs["old"].to_numpy(), pairs["new"].to_numpy()


def _burn_values(column: pd.Series, codes: Mapping[str, float] | None, name: str) -> np.ndarray:
    if pd.api.types.is_string_dtype(column):  # Arrow's NaN would not count as missing
        column = column.astype(object)
    numbers = pd.to_numeric(column, errors="coerce")
    if codes is None and numbers.notna().equals(column.notna()):
        return numbers.to_numpy(dtype=float, na_value=np.nan)
    labels = column.map(id_text, na_action="ignore").astype(object)
    present = sorted(labels.dropna().unique(), key=lambda label: (label.casefold(), label))
    if codes is None:
        codes = {label: number for number, label in enumerate(present, 1)}
        key = listing((f"{label}={number}" for label, number in codes.items()), most=50)
        message = f"Column {column.name!r} of {name} holds text, which was numbered: {key}."
        warn(f"{message} Give codes to fix the numbers.")
    numbered = {id_text(label): code for label, code in codes.items()}
    if unknown := [label for label in present if label not in numbered]:
        raise InputError(
            f"Column {column.name!r} of {name} holds {listing(unknown)}, for which there is no "
            "code. Add them to the codes."
        )
    return labels.map(numbered).to_numpy(dtype=float, na_value=np.nan)
