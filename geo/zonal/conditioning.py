"""Condition a grid on an ecozone: keep what is inside, and make the rest missing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from rasterio.windows import Window

from geo.core.errors import check_choice
from geo.core.overwriting import protects_inputs
from geo.core.parallel import run_tasks
from geo.rasters import Raster, RasterLike, open_raster
from geo.rasters.gathering import Output, gather
from geo.rasters.windows import at_crossings, placement
from geo.vectors.checks import require_overlap
from geo.zonal.ecozone import Ecozone, check_fractions, opened, raster_of, share_inside
from geo.zonal.engine.layers import Layer, layer_on

if TYPE_CHECKING:
    from distributed import Client


@protects_inputs
def condition(
    raster: RasterLike,
    ecozone: Ecozone | RasterLike,
    *,
    kind: str = "counts",
    out: Output = None,
    workers: int | None = None,
    client: Client | str | None = None,
) -> Raster:
    """Keep the part of a raster that is inside an ecozone.

    Parameters
    ----------
    raster : raster
        The grid to cut, such as population.
    ecozone : raster or Ecozone
        A mask, or a raster with its rule. It need not line up with `raster`.
    kind : {"counts", "values"}, default "counts"
        What becomes of a cell that is partly inside. Counts (people, land area or a density) keep
        that part of their value, so totals agree with `exposure`. Values (heights or classes) stay
        whole if at least half of the cell is inside.
    out : path, optional
        A file to write the result to, tile by tile. Without it, the result is held in memory.
    workers : int, optional
        The number of threads; one a core by default.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on instead of threads.

    Returns
    -------
    Raster
        The raster, missing wherever it is not known to be in the ecozone.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> people = geo.Raster.from_array([[10, 20, 30, 40]], grid)
    >>> geo.condition(people, geo.Raster.from_array([[1, 1, 0, 0]], grid)).read()
    array([[10., 20., nan, nan]])
    """
    check_choice("kind", kind, ("counts", "values"))
    zone = opened(ecozone)
    mask = raster_of(zone)
    with open_raster(raster) as source, mask:
        require_overlap(mask, source)
        grid, layer = source.grid, layer_on(source.grid, mask)
        tiles = source.tiles(max(int(2**20 / layer.fineness), 1))
        dtype = np.promote_types(source.dtype, "float32").name
        job = _Conditioned(source, zone, layer, kind == "counts")
        return gather(
            run_tasks(
                _Conditioned.tile, job, tiles, workers=workers, client=client, label="Condition"
            ),
            tiles,
            grid,
            out=out,
            dtype=dtype,
            unit=source.unit,
            name=f"{source.name} in {mask.name}",
        )


@dataclass(frozen=True, eq=False)
class _Conditioned:
    raster: Raster
    ecozone: Ecozone
    layer: Layer
    counts: bool

    def tile(self, window: Window) -> np.ndarray:
        values, share = self.raster.read(window), self._share(window)
        if self.counts:
            return np.where(share > 0, values * share, np.nan)
        return np.where(share >= 0.5 - 1e-9, values, np.nan)

    def _share(self, window: Window) -> np.ndarray:
        """Cut the cells along the ecozone's own cell edges, and add up the pieces inside."""
        columns, widths, lefts = self._pieces(0, window.col_off, window.width)
        rows, heights, tops = self._pieces(1, window.row_off, window.height)
        grid = self.raster.grid
        (west, north), (across, down) = placement(grid)
        x, y = west + across * columns, north + down * rows
        cells = at_crossings(raster_of(self.ecozone), grid.crs, x, y, beyond=np.inf)
        reached = ~np.isinf(cells)
        if self.ecozone.fraction:
            check_fractions(cells[reached], self.layer.raster.name)
        inside = np.zeros(cells.shape)
        inside[reached] = np.nan_to_num(share_inside(self.ecozone, cells[reached]))
        along = np.add.reduceat(inside * widths, lefts, axis=1)
        return np.add.reduceat(along * heights[:, None], tops, axis=0)

    def _pieces(self, axis: int, first: int, count: int) -> tuple[np.ndarray, ...]:
        """Along one axis: the pieces' middles and lengths, and the first piece of each cell."""
        whole = np.arange(first, first + count + 1)
        cuts = np.union1d(
            whole, self.layer.edges(axis, first, first + count).clip(first, whole[-1])
        )
        return (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts), np.searchsorted(cuts, whole[:-1])
