"""Compare the maps of several scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.errors import InputError
from geo.core.overwriting import protects_inputs
from geo.core.printing import Printed
from geo.rasters import Raster, RasterLike
from geo.rasters.gathering import Output, tile_by_tile
from landuse.change.results import Simulation
from landuse.inputs.landscape import Landscape
from landuse.inputs.legend import Classes
from landuse.mapping.figures import class_maps, key_of_changes, new_classes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class ScenarioComparison(Printed):
    """How the last maps of several scenarios differ, from `compare_scenarios`.

    Attributes
    ----------
    areas : pandas.DataFrame
        By ``scenario`` and ``class``, the ``area_km2`` and its ``change_km2`` since the start.
    pairs : pandas.DataFrame
        For scenarios ``first`` and ``second``, the land whose class differs (``different_km2``),
        and the land that both change alike as a share of what either changes (``overlap``).
    map : geo.Raster
        The number of scenarios in which each cell changes.

    Examples
    --------
    >>> import landuse
    >>> path = "sample_rasters/land_use/use_{}.tif".format
    >>> maps = {"slow": path(2015), "fast": path(2020)}
    >>> found = landuse.compare_scenarios(maps, start=path(2010))
    >>> found.pairs[["first", "second"]].to_numpy().tolist()
    [['slow', 'fast']]
    """

    areas: pd.DataFrame
    pairs: pd.DataFrame
    map: Raster
    _maps: Landscape
    _names: list[str]

    def to_text(self) -> str:
        """The change in each class by scenario, and the pairs.

        Returns
        -------
        str
            Two tables, as text.
        """
        changes = self.areas.set_index(["scenario", "class"])["change_km2"].unstack(sort=False)
        pairs = self.pairs.round(3).to_string(index=False)
        return f"Change in km2:\n{changes.round(2).to_string()}\n\n{pairs}"

    def plot(self) -> Figure:
        """Map each scenario's changes, side by side.

        Returns
        -------
        matplotlib.figure.Figure
            The new class of each cell that changes.
        """
        with self._maps as maps:
            changes = {
                name: new_classes(maps.places, number, maps.legend, maps.grid)
                for number, name in enumerate(self._names, 1)
            }
            return class_maps(changes, key_of_changes(maps.legend))


@protects_inputs
def compare_scenarios(
    scenarios: Mapping[str, Simulation | RasterLike],
    *,
    start: RasterLike = None,
    classes: Classes = None,
    out: Output = None,
) -> ScenarioComparison:
    """Compare the last maps of two or more scenarios, in tables and in a map.

    Parameters
    ----------
    scenarios : dict
        By name, a result of `simulate` or a simulated map.
    start : raster, optional
        The real map that they start from. A result of `simulate` knows it.
    classes : dict or table, optional
        The name of each code. A result of `simulate` knows them.
    out : path, optional
        A file for the map of the number of scenarios in which each cell changes.

    Returns
    -------
    ScenarioComparison
        Their areas, their differences in pairs, and that map.

    Examples
    --------
    >>> import landuse
    >>> maps = {year: f"sample_rasters/land_use/use_{year}.tif" for year in (2015, 2020)}
    >>> fit = landuse.fit_change(maps, boosting=False)
    >>> futures = {
    ...     name: landuse.simulate(maps, fit=fit, to=2025, compactness=compactness)
    ...     for name, compactness in {"compact": 1, "sprawl": -1}.items()
    ... }
    >>> bool(landuse.compare_scenarios(futures).pairs["overlap"][0] < 0.5)
    True
    """
    if not isinstance(scenarios, Mapping) or not 2 <= len(scenarios) < 255:  # the map is of bytes
        raise InputError(
            "Give from 2 to 254 scenarios by name, such as {'compact': a, 'sprawl': b}."
        )
    results = [given for given in scenarios.values() if isinstance(given, Simulation)]
    if len({(result.start, result.end) for result in results}) > 1:
        raise InputError("The scenarios start or end at different dates. Simulate the same years.")
    if results:
        known = results[0]._futures.stack.landscape
        start = known.maps[results[0].start] if start is None else start
        classes = known.legend.as_classes() if classes is None else classes
    if start is None:
        raise InputError("Give start, the real map that the scenarios were simulated from.")
    sources = [each.map if isinstance(each, Simulation) else each for each in scenarios.values()]
    with Landscape.numbered([start, *sources], classes) as maps:

        def layers(window: Window) -> np.ndarray:
            return np.array([maps.places(number, window) for number in maps.dates])

        def changing(window: Window) -> np.ndarray:
            places = layers(window)
            return np.where(places.min(axis=0) < 0, np.nan, (places != places[0]).sum(axis=0))

        couples, grid = list(combinations(range(len(sources)), 2)), maps.grid
        areas, sums = np.zeros((len(maps.dates), len(maps.legend))), np.zeros((len(couples), 3))
        for window in grid.tiles():
            places = layers(window)
            mapped = places.min(axis=0) >= 0
            places, km2 = places[:, mapped], grid.cell_area_km2(window)[mapped]
            areas += [np.bincount(layer, km2, len(maps.legend)) for layer in places]
            first, *ends = places
            for row, (a, b) in zip(sums, couples, strict=True):
                differ, either = ends[a] != ends[b], (ends[a] != first) | (ends[b] != first)
                row += [km2[part].sum() for part in (differ, either & ~differ, either)]
        drawn = tile_by_tile(changing, grid, out=out, name="scenarios of change", dtype="uint8")
    names, (different_km2, alike_km2, either_km2) = [str(name) for name in scenarios], sums.T
    keys = pd.MultiIndex.from_product([names, maps.legend.labels], names=["scenario", "class"])
    table = keys.to_frame(index=False)
    table["area_km2"], table["change_km2"] = areas[1:].ravel(), (areas[1:] - areas[0]).ravel()
    pairs = pd.DataFrame(combinations(names, 2), columns=["first", "second"])
    pairs["different_km2"] = different_km2
    pairs["overlap"] = alike_km2 / np.where(either_km2 > 0, either_km2, np.nan)
    return ScenarioComparison(table, pairs, drawn, maps, names)
