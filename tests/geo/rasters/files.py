"""Raster files for tests, written by rasterio alone and with an awkward origin."""

import numpy as np
import rasterio
from affine import Affine

CORNER = Affine(0.1, 0, 71.3337, 0, -0.1, 24.7771)


def tiff(path, values, transform=CORNER, crs="EPSG:4326", *, mask=None, attributes=None, **profile):
    bands = np.array(values, ndmin=3)
    count, height, width = bands.shape
    profile = {
        "driver": "GTiff",
        "dtype": bands.dtype,
        "crs": crs,
        "transform": transform,
    } | profile
    with rasterio.open(path, "w", count=count, height=height, width=width, **profile) as dataset:
        for name, value in (attributes or {}).items():
            setattr(dataset, name, value)
        dataset.write(bands)
        if mask is not None:
            dataset.write_mask(mask)
    return path
