"""Slope from elevation."""

from __future__ import annotations

import numpy as np
from rasterio.windows import Window

from geo.core.compiled import kernel
from geo.core.errors import InputError
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.drivers.ground import Ground
from geo.drivers.options import Slope
from geo.rasters import Raster, open_raster
from geo.rasters.gathering import tile_by_tile
from geo.rasters.raster import height_in_metres
from geo.rasters.windows import read_around


@protects_inputs
@takes(Slope)
def slope(given: Slope) -> Raster:
    """Compute the steepness of each cell by Horn's method.

    Cells are measured in true metres, on a degree grid too. At an edge or a coast, the neighbours
    that exist are used. Heights are in the unit that the file or ``|unit=ft`` states, unless
    `z_factor` is other than 1.

    Returns
    -------
    Raster
        The slope, missing where the elevation is.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> geo.slope(geo.Raster.from_array([[0, 5, 10, 15]], grid), unit="percent").read()
    array([[5., 5., 5., 5.]])
    """
    z_factor = given.z_factor
    if not z_factor > 0:
        raise InputError(
            f"z_factor={z_factor} is not valid. Give the metres in one unit of height."
        )
    with open_raster(given.elevation) as heights:
        ground = Ground.of(heights.grid)
        z_factor = height_in_metres(heights) if z_factor == 1 else z_factor

        def steepness(window: Window) -> np.ndarray:
            across, down = horn_differences(read_around(heights, window, 1, 1))
            width, height, skew = ground.cell_sides(window)
            east, south = across / width, down / height
            rise = z_factor * np.sqrt(
                (east**2 + south**2 - 2 * skew * east * south) / (1 - skew**2)
            )
            return np.degrees(np.arctan(rise)) if given.unit == "degrees" else 100 * rise

        return tile_by_tile(
            steepness, heights.grid, out=given.out, name="slope", workers=given.workers
        )


@kernel
def horn_differences(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rise per cell across and down, for all but the rim of `z`.

    Horn's estimate is the 1-2-1 mean of three parallel central differences. Where a cell is
    missing, its line gives a one-sided difference or is left out, so that a plane stays exact.
    """
    shape = (z.shape[0] - 2, z.shape[1] - 2)
    across, down = np.full(shape, np.nan), np.full(shape, np.nan)
    for i in range(shape[0]):
        for j in range(shape[1]):
            if np.isnan(z[i + 1, j + 1]):
                continue
            across[i, j] = _horn_mean(
                _difference(z[i, j], z[i, j + 1], z[i, j + 2]),
                _difference(z[i + 1, j], z[i + 1, j + 1], z[i + 1, j + 2]),
                _difference(z[i + 2, j], z[i + 2, j + 1], z[i + 2, j + 2]),
            )
            down[i, j] = _horn_mean(
                _difference(z[i, j], z[i + 1, j], z[i + 2, j]),
                _difference(z[i, j + 1], z[i + 1, j + 1], z[i + 2, j + 1]),
                _difference(z[i, j + 2], z[i + 1, j + 2], z[i + 2, j + 2]),
            )
    return across, down


@kernel
def _difference(before: float, middle: float, after: float) -> float:
    if np.isnan(before):
        return after - middle
    return middle - before if np.isnan(after) else (after - before) / 2


@kernel
def _horn_mean(first: float, middle: float, last: float) -> float:
    total = weights = 0.0
    for value, weight in ((first, 1.0), (middle, 2.0), (last, 1.0)):
        if not np.isnan(value):
            total, weights = total + weight * value, weights + weight
    return total / weights if weights else 0.0
