"""The share of a class in a moving window."""

from __future__ import annotations

from numbers import Integral

import numpy as np
from rasterio.windows import Window

from geo.core.compiled import kernel
from geo.core.errors import InputError, listing, warn
from geo.core.memory import require_memory
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.core.parallel import worker_count
from geo.drivers.options import WindowShare
from geo.rasters import Raster, open_raster
from geo.rasters.gathering import TILE_SIDE, tile_by_tile
from geo.rasters.windows import read_around


@protects_inputs
@takes(WindowShare)
def window_share(given: WindowShare) -> Raster:
    """Compute the share of each cell's neighbours that belong to some classes.

    Missing cells are not neighbours. Nor is the cell itself unless `centre` is set, since its own
    class would leak into a model of that class.

    Returns
    -------
    Raster
        The share, from 0 to 1.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> geo.window_share(geo.Raster.from_array([[2, 1, 1, 2]], grid), 2, size=3).read()
    array([[0. , 0.5, 0.5, 0. ]])
    """
    size, out, workers = given.size, given.out, given.workers
    reach = window_reach(size)
    wanted = class_values(given.values)
    require_memory(
        40.0 * (TILE_SIDE + size) ** 2 * worker_count(workers),
        job=f"A window of {size:,} cells",
        instead="Align the raster to a coarser grid, and use a smaller window on that.",
    )
    spans = np.full(size, reach)
    if given.shape == "circle":
        spans = np.sqrt(reach**2 - np.arange(-reach, reach + 1) ** 2).astype(np.int64)
    found: set[float] = set()
    with open_raster(given.raster) as source:

        def share(window: Window) -> np.ndarray:
            cells = read_around(source, window, reach, reach)
            found.update(value for value in wanted if (cells == value).any())
            return shares_in_window(np.isin(cells, wanted), ~np.isnan(cells), spans, given.centre)

        result = tile_by_tile(share, source.grid, out=out, name="window share", workers=workers)
    if absent := [f"{value:g}" for value in wanted if value not in found]:
        warn(f"No cell of {source.name} holds {listing(absent)}. Check the class codes.")
    return result


def window_reach(size: int) -> int:
    """The cells on each side of the centre of a window that is `size` cells across."""
    if not isinstance(size, Integral) or size < 3 or size % 2 == 0:
        raise InputError(f"A window of {size!r} cells is not valid. Give an odd number, 3 or more.")
    return int(size) // 2


def class_values(values: object) -> list[float]:
    """One class code or several, as a list."""
    try:
        codes = np.ravel(np.asarray(values, dtype=float)).tolist()
    except (TypeError, ValueError):
        codes = []
    if not codes or np.isnan(codes).any():
        raise InputError(f"values={values!r} is not valid. Give one or more numeric class codes.")
    return codes


@kernel
def shares_in_window(
    member: np.ndarray, known: np.ndarray, spans: np.ndarray, centre: bool
) -> np.ndarray:
    """The shares for all but a margin. `spans` is the half-width of each row of the window."""
    reach = len(spans) // 2
    members, neighbours = summed_area(member), summed_area(known)
    # Rows of one width form a rectangle, so a square costs the same at every size.
    edges = [k for k in range(len(spans)) if k == 0 or spans[k] != spans[k - 1]] + [len(spans)]
    shares = np.full((len(member) - 2 * reach, member.shape[1] - 2 * reach), np.nan)
    for i in range(shares.shape[0]):
        for j in range(shares.shape[1]):
            if not known[i + reach, j + reach]:
                continue
            part, total = (0, 0) if centre else (-int(member[i + reach, j + reach]), -1)
            for k in range(len(edges) - 1):
                top, bottom, span = i + edges[k], i + edges[k + 1], spans[edges[k]]
                part += box_sum(members, top, bottom, j + reach - span, j + reach + span + 1)
                total += box_sum(neighbours, top, bottom, j + reach - span, j + reach + span + 1)
            shares[i, j] = part / total if total else 0.0
    return shares


@kernel
def summed_area(flags: np.ndarray) -> np.ndarray:
    """The count of the flags above and to the left of each corner of a tile's cells."""
    sums = np.zeros((flags.shape[0] + 1, flags.shape[1] + 1), np.int32)
    for i in range(flags.shape[0]):
        along = 0
        for j in range(flags.shape[1]):
            along += flags[i, j]
            sums[i + 1, j + 1] = sums[i, j + 1] + along
    return sums


@kernel(inline="always")
def box_sum(sums: np.ndarray, top: int, bottom: int, left: int, right: int) -> int:
    """The count of the flags in a box, from their `summed_area`."""
    return sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]
