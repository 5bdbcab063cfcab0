"""Score predictions and simulated maps, and compare models on data that they have not seen.

The names in ``__init__.pyi`` are imported on first use, so that `options` loads quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
