"""Ecumene in the QGIS Processing toolbox.

The plugin needs only QGIS's own Python, from version 3.8. The tools run in a child process with
its own environment, so none of Ecumene's compiled libraries is ever loaded into QGIS.
"""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .provider import Plugin

    return Plugin()
