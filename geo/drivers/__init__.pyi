from .alignment import align as align
from .classes import rasterize as rasterize
from .classes import reclassify as reclassify
from .distance import distance_to as distance_to
from .kriging import krige as krige
from .terrain import slope as slope
from .windows import window_share as window_share
