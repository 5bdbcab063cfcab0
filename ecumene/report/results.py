"""Assemble a report from text, tables, charts and maps. All text is escaped when it is written."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ecumene import __version__
from ecumene.report.charts import Chart
from ecumene.report.explorer import Explorer
from ecumene.report.maps import png_address
from ecumene.report.page import render
from ecumene.report.tables import Formats, columns_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 5000
_OURS = f"The Ecumene contributors. Ecumene, version {__version__} [computer software]."


class Report:
    """A study's results.

    The page opens with the findings and how far to trust them. The sections follow in the order
    given, then those of diagnostics, and then the methods.
    """

    def __init__(self) -> None:
        self._found: list[str] = []
        self._trust: list[str] = []
        self._main: list[dict[str, object]] = []
        self._last: list[dict[str, object]] = []
        self._blocks = self._main
        self._methods: list[str] = []
        self._citations: set[str] = set()

    @property
    def findings(self) -> list[str]:
        """The sentences that open the page: the findings, and then how far to trust them."""
        return [*self._found, *self._trust]

    def finding(self, *sentences: str) -> None:
        """Add results in plain words to the top of the page. A report has three to five."""
        self._found.extend(sentences)

    def trust(self, *sentences: str) -> None:
        """Say, under the findings, how far to trust them."""
        self._trust.extend(sentences)

    def section(self, heading: str, *, diagnostic: bool = False) -> None:
        """Start a section. A `diagnostic` one goes after all the others."""
        self._blocks = self._last if diagnostic else self._main
        self._add("section", text=heading)

    def text(self, paragraph: str) -> None:
        """Add a paragraph."""
        self._add("text", text=paragraph)

    def caution(self, paragraph: str) -> None:
        """Add a paragraph that stands out, for a limit that the reader must not miss."""
        self._add("caution", text=paragraph)

    def bullets(self, items: Iterable[str]) -> None:
        """Add a list."""
        self._add("bullets", lines=list(items))

    def verbatim(self, text: str, summary: str) -> None:
        """Add fixed-width text, folded under `summary`."""
        self._add("verbatim", text=text, summary=summary)

    def table(
        self,
        frame: pd.DataFrame,
        caption: str,
        *,
        formats: Formats | None = None,
        most: int = 20,
        folded: bool = False,
        file: str = "the CSV tables",
    ) -> None:
        """Add a table that sorts and downloads, with its index if that holds labels.

        `formats` maps a column to a format such as ``".1%"`` or to a function. The first `most`
        rows show until the reader asks for all. A page holds `MOST_ROWS`, and sends the reader
        to `file` for the others. A `folded` table opens on a click.
        """
        rows = min(len(frame), MOST_ROWS)
        name = "-".join(re.findall(r"\w+", caption.lower())[:8])[:60] or "table"
        data = {"columns": columns_of(frame.head(rows), formats), "most": most, "name": name}
        counts = {"rows": rows, "omitted": len(frame) - rows}
        self._add("table", caption=caption, data=data, folded=folded, file=file, **counts)

    def chart(self, charts: Chart | Iterable[Chart], caption: str) -> None:
        """Add a chart, or several small ones side by side with one key."""
        panels = [charts] if isinstance(charts, Chart) else list(charts)
        key = {label: look for chart in panels for label, look in chart.key.items()}
        self._add("charts", charts=panels, key=key, caption=caption)

    def explorer(self, explorer: Explorer, caption: str) -> None:
        """Add a map and a search box that bring up any place's figures."""
        self._add("explorer", explorer=explorer, caption=caption)

    def maps(
        self,
        pictures: Mapping[tuple[str, ...], NDArray[np.uint8]],
        caption: str,
        *,
        choices: Sequence[str],
        shown: Sequence[tuple[str, ...]],
        key: Mapping[str, str],
        stretch: float = 1,
    ) -> None:
        """Add maps of one grid side by side, which pan and zoom together.

        `pictures` holds RGBA arrays by their values of `choices`, such as a date and a scenario.
        A shorter key serves every value of the later choices. There is a pane for each key in
        `shown`, with its own menus. `key` has the colours by their labels. A cell is `stretch`
        times as tall as it is wide.
        """
        height, width, _ = next(iter(pictures.values())).shape
        menus = {
            name: list(dict.fromkeys(each[place] for each in pictures if len(each) > place))
            for place, name in enumerate(choices)
        }
        data = {
            "bounds": [0, 0, width, height],
            "stretch": stretch,
            "pictures": [[each, png_address(picture)] for each, picture in pictures.items()],
        }
        self._add("maps", data=data, menus=menus, shown=shown, key=key, caption=caption)

    def figure(self, figure: Figure, caption: str) -> None:
        """Embed a matplotlib figure as a still image. Make it and embed it under `report_style`."""
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Glyph .* missing from")
            figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
        data, width = base64.b64encode(image.getvalue()).decode(), figure.get_figwidth() * 100
        self._add("figure", caption=caption, data=data, width=round(width))

    @contextmanager
    def option(self, choice: str, value: str) -> Iterator[None]:
        """Show what is added in the block only while the menu `choice` is at `value`.

        Options that follow one another share a menu, and menus of one name move together.
        """
        outer = self._blocks
        if not outer or outer[-1].get("choice") != choice:
            self._add("choice", choice=choice, options={})
        options = outer[-1]["options"]
        assert isinstance(options, dict)
        self._blocks = options.setdefault(value, [])
        try:
            yield
        finally:
            self._blocks = outer

    def methods(self, sentences: str, citations: Iterable[str] = ()) -> None:
        """Add to the closing paragraph on methods, and to the works that it cites."""
        self._methods.append(sentences)
        self._citations.update([*citations, _OURS])

    def html(self) -> str:
        """The results as HTML, for `write_page`."""
        return render(
            "results.html",
            found=self._found,
            trust=self._trust,
            blocks=[*self._main, *self._last],
            methods=" ".join(self._methods),
            citations=sorted(self._citations),
        )

    def _add(self, kind: str, **block: object) -> None:
        self._blocks.append({"kind": kind, **block})
