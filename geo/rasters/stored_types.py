"""Choose the type in which to store a raster's values."""

from __future__ import annotations

from typing import Any

import numpy as np

from geo.rasters.raster import Raster


def whole_type(values: Any) -> str:
    """The smallest stored type that holds these values and leaves room for nodata."""
    known = np.asarray(values, dtype=float)
    known = known[~np.isnan(known)]
    for dtype in ("uint8", "int16", "int32"):
        limits = np.iinfo(dtype)
        if ((known == np.round(known)) & (known >= limits.min) & (known < limits.max)).all():
            return dtype
    return "float64"


def type_of(raster: Raster) -> str:
    """A stored type for a copy of the raster's values, which may have been scaled."""
    if raster.dtype.kind == "f":
        return np.promote_types(raster.dtype, "float32").name
    types = [whole_type(raster.read(window)) for window in raster.tiles()]
    return np.result_type(*set(types)).name
