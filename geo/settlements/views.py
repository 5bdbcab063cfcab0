"""Resample a raster as it is read."""

from geo.rasters import Grid, Raster
from geo.rasters.computed import computed


def aligned_view(raster: Raster, grid: Grid, method: str) -> Raster:
    """The cells that `align` would give, worked out window by window."""
    if raster.grid == grid:
        return raster
    from geo.drivers.alignment import check_overlap, resampled  # which loads numba

    check_overlap(raster, grid)
    return computed(
        lambda part: resampled(raster, grid.subgrid(part), method), grid, raster, name=raster.name
    )
