"""Change between maps: transition tables, simulated futures, and their validation.

In this package a class is its `place` in the legend, or -1 where there is none, and an array of
`places` is a map. A cell is its number, counted row by row. Names are imported when first used, so
that the command line can read `options` quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
