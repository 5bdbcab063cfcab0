"""From census counts and vital rates to a panel of city growth.

Names are imported when first used, so that the command line can read the options quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
