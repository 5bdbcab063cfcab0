"""Link the places of two tables by name, with a review table for what is in doubt.

Names are imported when first used, so that the command line can read `options` quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
