"""Small synthetic rasters, and whole-grid labelling to check the tiled one against."""

import numpy as np
from affine import Affine
from scipy import ndimage

import geo


def raster(values, *, west=70.013, north=20.007, size=0.01, crs=4326):
    values = np.asarray(values)
    grid = geo.Grid(crs, Affine(size, 0, west, 0, -size, north), *values.shape[::-1])
    return geo.Raster.from_array(values, grid)


def globe(values):
    """A raster that goes right round the globe, between two parallels."""
    height, width = np.shape(values)
    return raster(values, west=-180, north=180 * height / width, size=360 / width)


def saved(source, path, **options):
    geo.write_raster(path, source.read(), source.grid, **options)
    return path


def labelled(mask, neighbours=8, *, wraps=False):
    """Components numbered by their first cells. A repeated column closes the date line."""
    structure = np.ones((3, 3)) if neighbours == 8 else None
    labels, _ = ndimage.label(np.hstack([mask, mask[:, :1]]) if wraps else mask, structure)
    for row in range(len(mask)) if wraps else ():
        labels[labels == labels[row, -1]] = labels[row, 0]
    labels = labels[:, : mask.shape[1]]
    number = {old: new for new, old in enumerate(dict.fromkeys([0, *labels.ravel()]))}
    return np.vectorize(number.get)(labels)
