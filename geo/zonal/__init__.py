"""Zonal statistics and exposure: one pass over the tiles of a grid for all zones and layers."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
