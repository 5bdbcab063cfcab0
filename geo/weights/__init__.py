"""Spatial weights: who neighbours whom, and how strongly.

Names are imported when first used, so that the command line can read `options` quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
