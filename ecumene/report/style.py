"""One look for every figure in a report."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

INK, MUTED, RULE = "#1f2933", "#66727f", "#d9dee3"
BLUE, ORANGE, GREEN, RED, PURPLE, SAND = (
    "#1f6fa8",
    "#dd8a1c",
    "#2e8b6a",
    "#c4452f",
    "#7d5ba6",
    "#b59b5b",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SAND)
SEA, LAND = "#e2eef5", "#f7f6f1"
# Steps along viridis and two of ColorBrewer's ramps, so that a report need not load matplotlib.
_RAMPS = {
    "viridis_r": "fde725 bddf26 7ad151 44bf70 22a884 21908d 2a788e 355f8d 414487 482475 440154",
    "BrBG": "543005 8b500a bf812d dec17b f6e8c3 f4f5f5 c7eae5 7fccc0 35978f 01655d 003c30",
    "YlOrRd": "ffffcc ffeda0 fed976 feb24c fd8c3c fc4d2a e2191c bb0026 800026",
    "heights": "08306b 6fc2d0",  # our own, from the lowest land to the top of a coastal zone
}


@contextmanager
def report_style() -> Iterator[None]:
    """A context or decorator in which figures take the report's look, and no text is TeX."""
    import matplotlib
    from cycler import cycler

    with matplotlib.rc_context(
        {
            "text.parse_math": False,
            "font.size": 9.5,
            "text.color": INK,
            "axes.labelcolor": INK,
            "axes.edgecolor": MUTED,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 10.5,
            "axes.titlelocation": "left",
            "axes.prop_cycle": cycler(color=COLOURS),
            "xtick.color": MUTED,
            "ytick.color": MUTED,
            "grid.color": RULE,
            "legend.frameon": False,
        }
    ):
        yield


def palette(name: str, steps: int = 33) -> list[str]:
    """Evenly spaced colours along one of the ramps above."""
    colours = np.array([list(bytes.fromhex(colour)) for colour in _RAMPS[name].split()])
    places = np.linspace(0, len(colours) - 1, steps)
    mixed = [np.interp(places, range(len(colours)), channel) for channel in colours.T]
    return [f"#{bytes(rgb).hex()}" for rgb in np.rint(mixed).astype(int).T.tolist()]
