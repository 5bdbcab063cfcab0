"""Growth panels, spatial panel models and forecasts.

The public names are listed in ``__init__.pyi``, and each is imported when it is first used.
"""

import os
from importlib.util import find_spec

import lazy_loader

# This check cannot live in geo, which is what would be hidden.
if (_geo := find_spec("geo")) and not os.path.exists(f"{_geo.origin}i"):  # ours has __init__.pyi
    raise ImportError(f"{_geo.origin} hides Ecumene's package geo. Rename it.")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
