"""Score a simulated map against the real one, by the change that each shows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.errors import InputError, check_choice, warn
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.core.printing import Printed
from geo.rasters import Raster
from geo.rasters.gathering import tile_by_tile
from landuse.change.options import ValidateOptions
from landuse.change.results import Simulation
from landuse.mapping.figures import class_maps, colour_table
from landuse.scores.agreement import Accuracy
from landuse.scores.intensity import Intensity, intensity_table
from landuse.scores.patches import patch_table
from landuse.scores.ranking import ANY_CHANGE, score_rankings
from landuse.scores.resolutions import merit_by_resolution
from landuse.scores.stack import OBSERVED, SIMULATED, START, MapStack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTCOMES = {
    "correct persistence": "#e6e8eb",
    "hit": "#14202b",
    "miss": "#2f8fd0",
    "wrong hit": "#b5369b",
    "false alarm": "#f0a02a",
}
_KEY = dict(enumerate(OUTCOMES.items(), start=1))
_STAYED, _HIT, _MISS, _WRONG_HIT, _FALSE_ALARM = range(len(OUTCOMES))


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Printed):
    """How simulated change compares with real change, in cells.

    Attributes
    ----------
    hits, wrong_hits : int
        The cells that changed as simulated, and those that changed to another class.
    misses, false_alarms : int
        The cells that changed but were simulated to stay, and the reverse.
    correct_persistence : int
        The cells that stayed, as simulated.
    chance_figure_of_merit : float
        What the simulated transitions would score if they were placed at random.
    no_change_pcp : float
        The share of the cells that the start map gets right.
    accuracy : Accuracy
        The two later maps compared cell by cell, with quantity, exchange and shift.
    map : geo.Raster
        1 for correct persistence, 2 for a hit, 3 for a miss, 4 for a wrong hit and 5 for a false
        alarm.
    ranking : pandas.DataFrame
        For each probability map: the area under its ROC curve (``auc``), and its Brier score
        beside those of no change and of the simulated map. Empty if there was no such map.
    toc : pandas.DataFrame
        The points of each probability map's TOC and ROC curves.
    """

    hits: int
    misses: int
    wrong_hits: int
    false_alarms: int
    correct_persistence: int
    chance_figure_of_merit: float
    no_change_pcp: float
    accuracy: Accuracy
    map: Raster
    ranking: pd.DataFrame
    toc: pd.DataFrame
    _stack: MapStack
    _counts: np.ndarray  # by the class in the start, observed and simulated maps
    _years: float | None
    _connectivity: int

    @property
    def figure_of_merit(self) -> float:
        """The hits, over the sum of the hits, misses, wrong hits and false alarms."""
        return _merit(self.hits, self.misses, self.wrong_hits, self.false_alarms)

    @property
    def measures(self) -> pd.Series:
        """All the overall scores and counts, by name."""
        own = ["figure_of_merit", "chance_figure_of_merit", "no_change_pcp"]
        counts = ["hits", "misses", "wrong_hits", "false_alarms", "correct_persistence"]
        values = {name: getattr(self, name) for name in own} | self.accuracy.measures.to_dict()
        values |= {name: getattr(self, name) for name in counts}
        for _, row in self.ranking[self.ranking["event"] == ANY_CHANGE].iterrows():
            values |= row["auc":].dropna().to_dict()
        return pd.Series(values, name="value", dtype=object).rename_axis("measure")

    @cached_property
    def resolutions(self) -> pd.DataFrame:
        """The scores in blocks of 1, 2, 4... cells across, beside random placing and no change."""
        return merit_by_resolution(self._stack, self._counts.sum(axis=OBSERVED))

    @cached_property
    def intensity(self) -> Intensity:
        """The intensity analysis of the observed change and of the simulated change."""
        years = self._years or 1.0
        intervals = {
            "observed": (self._counts.sum(axis=SIMULATED), years),
            "simulated": (self._counts.sum(axis=OBSERVED), years),
        }
        changed = self.hits + self.misses + self.wrong_hits
        pace = changed / self._stack.cells / years
        table = intensity_table(intervals, self._stack.legend.labels, pace)
        return Intensity(table, annual=self._years is not None)

    @cached_property
    def patches(self) -> pd.DataFrame:
        """The `landuse.patch_statistics` of the observed and the simulated map, row by row."""
        tables = {
            "observed": patch_table(self._stack, OBSERVED, START, self._connectivity),
            "simulated": patch_table(self._stack, SIMULATED, START, self._connectivity),
        }
        table = pd.concat(tables, names=["map", "row"]).reset_index("map")
        return table.sort_index(kind="stable").reset_index(drop=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its file.

        Returns
        -------
        dict of pandas.DataFrame
            The scores, resolutions, components, intensity and patches, and with a probability
            map, the ranking and toc.
        """
        found = {
            "scores": self.measures.astype(float).reset_index(),
            "resolutions": self.resolutions,
            "components": self.accuracy.components.reset_index(),
            "intensity": self.intensity.table,
            "patches": self.patches,
        }
        return found | ({"ranking": self.ranking, "toc": self.toc} if len(self.ranking) else {})

    def to_text(self) -> str:
        """The scores beside their baselines, as text."""
        scores = self.accuracy
        lines = [
            f"Figure of merit {self.figure_of_merit:.4f} "
            f"(placed at random: {self.chance_figure_of_merit:.4f})",
            f"Hits {self.hits:,}; misses {self.misses:,}; wrong hits {self.wrong_hits:,}; "
            f"false alarms {self.false_alarms:,}",
            f"Cells correct {scores.pcp:.1%} (assuming no change: {self.no_change_pcp:.1%})",
            f"Disagreement: quantity {scores.quantity_disagreement:.2%}, "
            f"allocation {scores.allocation_disagreement:.2%} "
            f"(exchange {scores.exchange_disagreement:.2%}, shift {scores.shift_disagreement:.2%})",
        ]
        for row in self.ranking.itertuples():
            brier = (
                f"; Brier score {row.brier:.4f} (no change: {row.no_change_brier:.4f}, "
                f"the simulated map: {row.simulated_brier:.4f})"
            )
            ending = "" if np.isnan(row.brier) else brier
            lines.append(f"Ranking of {row.event}: area under the ROC curve {row.auc:.3f}{ending}")
        return "\n".join(lines)

    def plot(self, kind: str = "map") -> Figure:
        """Draw one part of the validation.

        Parameters
        ----------
        kind : {"map", "toc", "resolutions", "components", "intensity", "patches"}
            The map of hits and misses, the TOC and ROC curves, or one of the other `tables`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from landuse.scores import plots

        if kind == "toc" and self.ranking.empty:
            raise InputError("There is no TOC without a probability map. Give probability=.")
        figures = {
            "map": lambda: class_maps(
                {f"Figure of merit {self.figure_of_merit:.3f}": self.map}, _KEY
            ),
            "toc": lambda: plots.toc_figure(self.toc, self.ranking),
            "resolutions": lambda: plots.resolution_figure(self.resolutions),
            "components": lambda: plots.components_figure(self.accuracy.components),
            "intensity": lambda: self.intensity.plot(),
            "patches": lambda: plots.patches_figure(self.patches),
        }
        return figures[check_choice("kind", kind, figures)]()


@protects_inputs
@takes(ValidateOptions)
def validate(given: ValidateOptions) -> Validation:
    """Compare a simulated map with the real map of its date, by the change that each shows.

    The figure of merit is ``hits / (hits + misses + wrong hits + false alarms)``. The maps are
    read tile by tile, and only the cells that all three have are scored.

    An event of `probability` is "change", a class (its gain), or a pair of classes (that
    transition). A file may hold them as bands with those names. A `Simulation` brings its `years`,
    which make intensities annual, and its ensemble's probability or its single run's potential.
    If its `classes` merged codes or left some out, it brings those too.

    Returns
    -------
    Validation
        The scores. Its ``resolutions``, ``intensity`` and ``patches`` are found when first used.

    Examples
    --------
    The map of 2015 stands in here for a simulation of 2020 that is too slow.

    >>> import landuse
    >>> path = "sample_rasters/land_use/use_{}.tif".format
    >>> check = landuse.validate(path(2015), start=path(2010), observed=path(2020), years=10)
    >>> check.misses > 0, bool(check.resolutions["figure_of_merit"].is_monotonic_increasing)
    (True, True)
    >>> figure = check.plot("patches")
    """
    simulated, probability = given.simulated, given.probability
    years, classes = given.years, given.classes
    if isinstance(simulated, Simulation):
        legend = simulated._legend
        if classes is None and len(legend.positions) > len(legend):  # it merged or left out codes
            classes = legend.as_classes()
        if probability is None:
            probability = simulated.probability() if simulated.runs > 1 else simulated.potential
        years, simulated = years or simulated.end - simulated.start, simulated.map
    maps = [given.start, given.observed, simulated]
    stack = MapStack.read(maps, classes, given.study_area, given.workers)
    ranking, toc = score_rankings(stack, probability)
    cube = stack.cross_table(START, OBSERVED, SIMULATED)

    def outcomes(window: Window) -> np.ndarray:
        start, *later = (stack.tile(layer, window) for layer in (START, OBSERVED, SIMULATED))
        return np.where(start < 0, np.nan, _outcome(start, *later) + 1)

    drawn = tile_by_tile(
        outcomes,
        stack.grid,
        out=given.out,
        name="outcomes",
        dtype="uint8",
        workers=given.workers,
        **colour_table(_KEY),
    )
    kinds = _outcome(*np.indices(cube.shape)).ravel()
    stayed, hits, misses, wrong_hits, false_alarms = (
        np.bincount(kinds, cube.ravel(), len(OUTCOMES)).astype(np.int64).tolist()
    )
    if not hits + wrong_hits + false_alarms:
        warn("The simulated map shows no change at all.")
    # Within each class of the start map, shuffling makes the two later maps independent.
    observed = cube.sum(axis=SIMULATED, keepdims=True)
    shares = observed / np.maximum(observed.sum(axis=OBSERVED, keepdims=True), 1)
    shuffled = shares * cube.sum(axis=OBSERVED, keepdims=True)
    by_chance = np.bincount(kinds, shuffled.ravel(), len(OUTCOMES))
    labels, crossed = pd.Index(stack.legend.labels), cube.sum(axis=START)
    table = pd.DataFrame(crossed, labels.rename("observed"), labels.rename("predicted"))
    return Validation(
        *(hits, misses, wrong_hits, false_alarms, stayed),
        chance_figure_of_merit=_merit(*by_chance[_HIT:]),
        no_change_pcp=float(np.trace(cube.sum(axis=SIMULATED)) / cube.sum()),
        accuracy=Accuracy(table, dropped=stack.dropped),
        map=drawn,
        ranking=ranking,
        toc=toc,
        _stack=stack,
        _counts=cube,
        _years=years,
        _connectivity=given.connectivity,
    )


def _outcome(start: np.ndarray, observed: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Each cell's place among the OUTCOMES."""
    if_stayed = np.where(simulated == start, _STAYED, _FALSE_ALARM)
    if_wrong = np.where(simulated == start, _MISS, _WRONG_HIT)
    return np.where(observed == start, if_stayed, np.where(simulated == observed, _HIT, if_wrong))


def _merit(hits: float, misses: float, wrong_hits: float, false_alarms: float) -> float:
    total = hits + misses + wrong_hits + false_alarms
    return float(hits / total) if total else np.nan
