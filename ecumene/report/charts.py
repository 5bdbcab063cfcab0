"""Describe a chart, for BokehJS to draw in the reader's browser."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecumene.report.style import BLUE, MUTED
from ecumene.report.tables import stored
from ecumene.report.words import significant


class Chart:
    """Marks on one pair of axes. Each method adds marks and returns the chart.

    `x` and `y` name the axes, with their units. With `rows`, the vertical axis lists those
    labels from the top, at 0, 1, 2 and so on. `zero` keeps 0 in view on the axis of values. A
    mark with a `label` is in the key. Titles, keys and tooltips are all shown as plain text.

    >>> chart = Chart("Town", y="People").line([2000, 2010], [120, 150], label="counted")
    >>> chart.key
    {'counted': ('line', '#1f6fa8')}
    """

    def __init__(
        self,
        title: str = "",
        *,
        x: str = "",
        y: str = "",
        rows: Iterable[object] | None = None,
        zero: bool = True,
    ) -> None:
        self.title, self.x, self.y, self.zero = title, x, y, zero
        self.rows = None if rows is None else [str(row) for row in rows]
        self.key: dict[str, tuple[str, str]] = {}
        self._glyphs: list[dict[str, object]] = []

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        label: str = "",
        colour: str = BLUE,
        dashed: bool = False,
        dots: bool = False,
        tip: str = "",
    ) -> Self:
        """Add a line. Under the pointer its values show, with its `tip` or else its label."""
        self._list(label, "dashed" if dashed else "line", colour)
        look = {"line_width": 1.3 if dashed else 2.2, "line_dash": "dashed" if dashed else "solid"}
        self.glyph("line", {"x": x, "y": y}, None, line_color=colour, **look)
        return self._dots(x, y, tip or label, colour, alpha=float(dots))

    def points(self, x: ArrayLike, y: ArrayLike, *, label: str = "", colour: str = BLUE) -> Self:
        """Add dots."""
        self._list(label, "dot", colour)
        return self._dots(x, y, label, colour, alpha=1)

    def band(
        self,
        x: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        label: str = "",
        colour: str = BLUE,
    ) -> Self:
        """Shade an interval."""
        self._list(label, "band", colour)
        data = {"x": x, "y1": lower, "y2": upper}
        return self.glyph("varea", data, fill_color=colour, fill_alpha=0.18)

    def intervals(
        self,
        estimate: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        label: str = "",
        colour: str = BLUE,
        shift: float = 0,
    ) -> Self:
        """Add a dot and its interval in each of `rows`, moved down by `shift` of a row."""
        self._list(label, "dot", colour)
        values = np.array([estimate, lower, upper], dtype=float)
        y = np.arange(values.shape[1]) + shift
        tips = [
            "{} ({} to {})".format(*map(significant, each)) if np.isfinite(each).all() else ""
            for each in values.T
        ]
        ends = {"x0": values[1], "x1": values[2], "y0": y, "y1": y}
        self.glyph("segment", ends, line_color=colour, line_width=2)
        return self.glyph(
            "scatter", {"x": values[0], "y": y}, self._by_row(label, tips), color=colour, size=8
        )

    def bars(
        self, values: ArrayLike, *, start: ArrayLike = 0, label: str = "", colour: str = BLUE
    ) -> Self:
        """Add a bar in each of `rows`. To stack bars, `start` each where the last one ended."""
        self._list(label, "box", colour)
        lengths = np.asarray(values, dtype=float)
        left = np.broadcast_to(np.asarray(start, dtype=float), lengths.shape)
        data = {"y": np.arange(len(lengths)), "left": left, "right": left + lengths}
        tips = self._by_row(label, map(significant, lengths))
        return self.glyph("hbar", data, tips, color=colour, height=0.66, line_alpha=0)

    def glyph(
        self,
        kind: str,
        data: Mapping[str, ArrayLike],
        tips: Sequence[str] | None = None,
        **look: object,
    ) -> Self:
        """Add any Bokeh glyph: `data` has its coordinates, and `look` its other properties."""
        columns = {name: stored(values) for name, values in data.items()}
        self._glyphs.append({"kind": kind, "data": columns, "tips": tips, "look": look})
        return self

    def spec(self) -> dict[str, object]:
        """What the page's script needs to draw it."""
        return {"rows": self.rows, "zero": self.zero, "glyphs": self._glyphs}

    def _list(self, label: str, shape: str, colour: str) -> None:
        if label:
            self.key.setdefault(label, (shape, colour))

    def _dots(self, x: ArrayLike, y: ArrayLike, label: str, colour: str, *, alpha: float) -> Self:
        pairs = zip(np.asarray(x, dtype=float), np.asarray(y, dtype=float), strict=True)
        tips = [f"{label}\n{at:.6g}: {significant(value)}".strip() for at, value in pairs]
        return self.glyph("scatter", {"x": x, "y": y}, tips, color=colour, size=6, alpha=alpha)

    def _by_row(self, label: str, tips: Iterable[str]) -> list[str]:
        pairs = zip(self.rows or (), tips, strict=True)
        return ["\n".join(filter(None, [row, label, tip])) for row, tip in pairs]


def spaced(items: Sequence[float], most: int) -> list[float]:
    """The first, the last, and others evenly between them."""
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def coefficient_chart(table: pd.DataFrame, title: str = "", *, x: str = "") -> Chart:
    """Plot the `estimate`, `lower` and `upper` of each row, whose index holds readable labels.

    An interval that includes zero is grey.
    """
    chart = Chart(title, x=x, rows=table.index)
    clear = (table["lower"] * table["upper"] > 0).to_numpy()
    for chosen, label, colour in ((clear, "clear of zero", BLUE), (~clear, "may be zero", MUTED)):
        if chosen.any():
            values = (np.where(chosen, table[c], np.nan) for c in ("estimate", "lower", "upper"))
            chart.intervals(*values, label=label, colour=colour)
    return chart
