"""Make the rasters that explain land use: terrain, distances, neighbourhoods, plans and prices."""

from geo.drivers.alignment import align
from geo.drivers.classes import rasterize, reclassify
from geo.drivers.distance import distance_to
from geo.drivers.kriging import krige
from geo.drivers.terrain import slope
from geo.drivers.windows import window_share

__all__ = ["align", "distance_to", "krige", "rasterize", "reclassify", "slope", "window_share"]
