"""A map and a search box that bring up any place's history, forecast and other figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from ecumene.report import style
from ecumene.report.maps import MapFrame, png_address
from ecumene.report.tables import Formats, column, stored
from geo.core.ids import id_text

MOST_PLACES = 10_000
MOST_NUMBERS = 700_000


@dataclass(frozen=True, kw_only=True)
class Explorer:
    """Places to explore. Give the most important first: a page holds only so many.

    Attributes
    ----------
    places : DataFrame
        Indexed by id, with a `name` and perhaps a `detail`, such as the region. A GeoDataFrame
        of points or polygons is mapped.
    history : DataFrame
        The columns `place` (the id), `time` and `value`; and `measure`, if there are several.
    future : DataFrame, optional
        The same with `lower` and `upper`; and `scenario`, if there are several.
    measures : mapping
        The label of each measure, with its unit, and a format such as ``",.0f"`` or ``".1%"``.
    facts : DataFrame, optional
        More figures by id, under readable headings, and their `formats`.
    parts : mapping
        More rows for a place's table, by their headings: its forecast times this column of `facts`.
    listed : sequence of str, optional
        If given, a table lists every place in the chosen year, with these columns of `facts`.
    colour_by : sequence of str
        What the map can be coloured by: ``"growth"`` (percent a year), ``"change"``, ``"value"``,
        ``"nothing"`` or a column of `facts`. Growth and change run from the last observation
        before the year.
    nouns : tuple of str
        What one place and several are called.
    measure_name, observed : str
        What the choice of measure, and the history, are called.
    level : float
        The probability of the intervals.
    files : str
        The files that hold every place, for the reader of a page that leaves some out.
    frame, outlines, picture, key : optional
        The map's frame, lines or land to draw under the places, an RGBA picture on
        ``frame.grid``, and that picture's colours by their labels.
    """

    places: pd.DataFrame
    history: pd.DataFrame
    measures: Mapping[str, str]
    future: pd.DataFrame | None = None
    facts: pd.DataFrame | None = None
    formats: Formats = field(default_factory=dict)
    parts: Mapping[str, str] = field(default_factory=dict)
    listed: Sequence[str] | None = None
    colour_by: Sequence[str] = ("value",)
    nouns: tuple[str, str] = ("place", "places")
    measure_name: str = "Measure"
    observed: str = "Observed"
    level: float = 0.9
    files: str = "the CSV tables"
    frame: MapFrame | None = None
    outlines: gpd.GeoSeries | None = None
    picture: NDArray[np.uint8] | None = None
    key: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def shown(self) -> pd.DataFrame:
        """The first places, as many as keep the page quick to open."""
        numbers = 2 * len(self.history) + (0 if self.future is None else 3 * len(self.future))
        numbers += 0 if self.facts is None else 2 * self.facts.size
        fitting = len(self.places) * MOST_NUMBERS // max(numbers, 1)
        if fitting < len(self.places):
            fitting = int(float(f"{fitting:.2g}"))
        return self.places.head(min(max(fitting, 1), MOST_PLACES))

    @property
    def left_out(self) -> str:
        """A sentence on the places that the page does not hold, if there are any."""
        if not (rest := len(self.places) - len(self.shown)):
            return ""
        return (
            f"To stay quick, the map and the search hold the {len(self.shown):,} largest of the "
            f"{len(self.places):,} {self.nouns[1]}. The other {rest:,} are left out here, but "
            f"count in every total and are in {self.files}."
        )

    @cached_property
    def scenarios(self) -> list[str]:
        """The scenarios, of which the first is shown at the start."""
        if self.future is None:
            return []
        return list(map(str, self.future.get("scenario", pd.Series(["Forecast"])).unique()))

    @cached_property
    def times(self) -> list[float]:
        """The years that the reader can choose."""
        table = self.history if self.future is None else self.future
        return sorted(table["time"].astype(float).unique().tolist())

    @cached_property
    def mapped(self) -> bool:
        """Whether any place has a location."""
        shapes = self.shown.geometry if isinstance(self.shown, gpd.GeoDataFrame) else None
        return shapes is not None and bool((~shapes.is_empty & ~shapes.isna()).any())

    def spec(self) -> dict[str, object]:
        """What the page's script needs."""
        places = self.shown
        ids = [id_text(each) for each in places.index]
        names = places["name"].astype(object).where(places["name"].notna(), ids)
        details = places.get("detail", pd.Series("", places.index)).astype(object)
        facts = pd.DataFrame() if self.facts is None else self.facts.reindex(places.index)
        return {
            "ids": ids,
            "names": [id_text(name) for name in names],
            "details": ["" if pd.isna(detail) else id_text(detail) for detail in details],
            "facts": [column(label, values, self.formats) for label, values in facts.items()],
            "parts": list(self.parts.items()),
            "listed": None if self.listed is None else list(self.listed),
            "nouns": self.nouns,
            "times": self.times,
            "scenarios": self.scenarios,
            "measures": [self._measure(label, text) for label, text in self.measures.items()],
            "observed": self.observed,
            "interval": f"{100 * self.level:g}% interval",
            "absent": f"No {self.nouns[0]} here has that name. {self.left_out}".strip(),
            "colourBy": list(self.colour_by),
            "palettes": {
                "rising": style.palette("viridis_r"),
                "signed": style.palette("BrBG"),
            },
            "map": self._map() if self.mapped else None,
        }

    def _measure(self, label: str, number_format: str) -> dict[str, object]:
        """Each place's history, and for each scenario a table of places by times, row by row."""

        def own(table: pd.DataFrame) -> pd.DataFrame:
            rows = table[table["measure"] == label] if "measure" in table else table
            rows = rows.assign(place=self.shown.index.get_indexer(rows["place"]))
            return rows[rows["place"] >= 0].dropna(subset="value").sort_values(["place", "time"])

        past, futures = own(self.history), []
        ahead = None if self.future is None else own(self.future)
        for scenario in self.scenarios:
            assert ahead is not None
            rows = (
                ahead[ahead["scenario"].astype(str) == scenario] if "scenario" in ahead else ahead
            )
            cells = rows["place"].to_numpy(), np.searchsorted(self.times, rows["time"])
            dense = np.full((len(self.shown), len(self.times), 3), np.nan)
            dense[cells] = rows[["value", "lower", "upper"]].to_numpy(float, na_value=np.nan)
            futures.append([stored(dense[..., part], 10) for part in range(3)])
        return {
            "label": label,
            "format": number_format,
            "starts": np.searchsorted(past["place"], np.arange(len(self.shown) + 1)).tolist(),
            "times": stored(past["time"]),
            "values": stored(past["value"], 10),
            "futures": futures,
        }

    def _map(self) -> dict[str, object]:
        frame = self.frame or MapFrame.around(self.shown.geometry)
        shapes = frame.placed(self.shown.geometry)
        boxes = shapely.bounds(shapes)
        drawn: dict[str, object] = {
            "bounds": [frame.west, frame.south, frame.east, frame.north],
            "stretch": frame.stretch,
            "x": stored(boxes[:, [0, 2]].mean(axis=1)),
            "y": stored(boxes[:, [1, 3]].mean(axis=1)),
            "shapes": frame.rings(shapes) if (shapely.area(shapes) > 0).any() else None,
            "picture": None if self.picture is None else png_address(self.picture),
        }
        if self.outlines is not None:
            reach = max(frame.east - frame.west, frame.north - frame.south)
            box = shapely.box(frame.west, frame.south, frame.east, frame.north)
            whole = frame.placed(self.outlines)
            near = whole[shapely.dwithin(whole, box, reach / 2)]
            drawn["outlines"] = frame.rings(near)
            drawn["land"] = bool((shapely.area(near) > 0).any())
        return drawn
