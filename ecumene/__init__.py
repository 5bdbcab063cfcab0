"""The Ecumene application: command line, study files, reports and samples.

The public names are listed in ``__init__.pyi``, and each is imported when it is first used.
"""

import os
import sys
from importlib.util import find_spec

import lazy_loader

for _name in ("geo", "econ", "landuse"):
    if (_found := find_spec(_name)) and not os.path.exists(f"{_found.origin}i"):  # __init__.pyi
        _message = f"{_found.origin} hides Ecumene's package {_name}. Rename it."
        if sys.argv[:1] == ["-m"]:  # python -m ecumene, which shows no traceback for bad input
            print(f"Error: {_message}", file=sys.stderr)
            sys.exit(2)
        raise ImportError(_message)

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
