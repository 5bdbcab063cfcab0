from affine import Affine

import geo

WEST, NORTH = 500_123.4, 2_500_987.6


def utm(rows, columns, width=30.0, height=30.0, *, west=WEST, north=NORTH):
    return geo.Grid("EPSG:32650", Affine(width, 0, west, 0, -height, north), columns, rows)


def degrees(rows, columns, size, *, west=10.0, north=61.0):
    return geo.Grid("EPSG:4326", Affine(size, 0, west, 0, -size, north), columns, rows)


def raster(values, grid=None):
    return geo.Raster.from_array(values, grid or utm(*values.shape))
