"""Ecozones as masks: the low-elevation coastal zone, drylands and inland water."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
