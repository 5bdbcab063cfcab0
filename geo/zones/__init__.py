"""Make zones from cities and from grids of ids, and grids of ids from zones."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
