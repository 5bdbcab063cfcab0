"""Draw samples in one pass over the tiles: each cell gets a random key, and the lowest keys win."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rasterio.windows import Window

from geo.core.errors import DroppedWarning, InputError, check_count, listing, warn
from geo.core.ids import id_text
from geo.core.memory import require_memory
from geo.core.options import takes
from geo.core.parallel import run_tasks
from geo.rasters.dates import Date
from landuse.inputs.cells import RESPONSE, TIME, History, coordinates, driver_columns
from landuse.inputs.landscape import Landscape, year_of
from landuse.inputs.legend import Legend
from landuse.inputs.options import as_list
from landuse.sampling.options import SampleOptions

OFFSET_PREFIX = "sampling_offset_"
_TILE_SIDE = 512
_KEY, _BEFORE = " key", " before"  # working columns; the space keeps them apart from drivers
_FEWEST_CELLS = 10  # that joined a class, for a driver to be said to give them away
# Of the cells with the extreme value, the share that joined; and of those that joined, the share
# with that value.
_PURITY, _COVERAGE = 0.97, 0.6
_NEARLY_ALL = 0.9  # if so many joined, any value would seem to pick them out


@dataclass(frozen=True)
class _Design:
    landscape: Landscape
    history: History
    dates: list[float]
    size: int
    stratified: bool
    same: bool
    seed: int

    def lowest(self, keys: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The positions of the winning keys among the cells of one date."""
        if not self.stratified:
            return _lowest(keys, self.size)
        quota = self.size // len(self.landscape.legend)
        strata = (np.flatnonzero(places == place) for place in range(len(self.landscape.legend)))
        return np.concatenate([cells[_lowest(keys[cells], quota)] for cells in strata])


class _Drawn(NamedTuple):
    """By date, the winning cells and the eligible cells of each class; and what cells lacked."""

    winners: dict[float, pd.DataFrame]
    eligible: dict[float, np.ndarray]
    lacking: Counter


@takes(SampleOptions)
def sample(given: SampleOptions) -> pd.DataFrame:
    """Draw cells at each date, with their classes and drivers, for the logits.

    The maps are read tile by tile, so they may be of any size.

    Returns
    -------
    pandas.DataFrame
        The columns are ``cell``, ``x`` and ``y`` (``lon`` and ``lat`` on a degree grid), ``year``,
        ``use`` and one for each driver. ``attrs["dropped"]`` counts, by column, the cells that
        could not be drawn because they lack it.

    Notes
    -----
    `maps` is a dict such as ``{2000: "a.tif", 2010: "b.tif"}``. Of a driver's dated versions, each
    date gets the newest that is not later. `classes` is a dict, or a table of ``code`` and
    ``name``; codes with an empty name are left out.

    The ``sampling_offset_<class>`` columns of a stratified sample let the models correct their
    intercepts. With ``cells="same"`` the rows are far from independent.

    ``initial`` is 1 where the first map holds one of the `initial_classes`, and 0 elsewhere, and
    `neighbourhood` adds ``share_<class>``. With either, or with `previous`, the first date cannot
    be explained.

    Examples
    --------
    >>> import landuse
    >>> data = "sample_rasters/land_use"
    >>> maps = {year: f"{data}/use_{year}.tif" for year in (2015, 2020)}
    >>> table = landuse.sample(maps, {"slope": f"{data}/slope.tif"}, size=50)
    >>> len(table), table.columns.tolist()
    (100, ['cell', 'x', 'y', 'year', 'use', 'slope'])
    """
    with Landscape.open(
        given.maps, given.drivers, classes=given.classes, mask=given.study_area
    ) as landscape:
        history = History.of(landscape, given.initial_classes, given.previous, given.neighbourhood)
        dates = sampled_dates(history, given.dates)
        same = same_cells(given.method, given.cells, len(dates))
        stratified = given.method == "stratified"
        seed = fixed_seed(given.seed)
        design = _Design(landscape, history, dates, given.size, stratified, same, seed)
        _check(design)
        drawn, eligible, lacking = _draw(design, given.workers)
    if lacking:
        counts = listing(f"{count:,} lack {name}" for name, count in lacking.items())
        warn(f"Some mapped cells could not be drawn: {counts}.", DroppedWarning)
    _check_counts(design, eligible)
    table = pd.concat([_finished(design, date, drawn[date], eligible[date]) for date in drawn])
    for name, driver in landscape.drivers.items():
        whole = all(raster.dtype.kind != "f" for raster in driver.versions.values())
        if whole and (table[name] % 1 == 0).all():
            table[name] = table[name].astype(np.int64)
    table.attrs["dropped"] = dict(lacking)
    return table.reset_index(drop=True)


def sampled_dates(history: History, dates: Iterable[Date] | None) -> list[float]:
    """The dates whose maps are explained."""
    known = history.landscape.dates
    chosen = sorted({year_of(date) for date in as_list(dates)})
    if not chosen:
        # The first map has no earlier one. If it is the only one, `History` says what is wrong.
        return known[1:] if history.needed and len(known) > 1 else known
    if unknown := [date for date in chosen if date not in known]:
        raise InputError(
            f"There is no map of {listing(unknown)}. Choose from: {listing(known, most=20)}."
        )
    return chosen


def same_cells(method: str, cells: str, dates: int) -> bool:
    """Whether a valid design keeps the same cells at every date."""
    if method == "stratified" and cells == "same" and dates > 1:
        raise InputError(
            "A stratified sample cannot keep the same cells at every date: they would be chosen by "
            "their class at one date, which biases the others. Draw fresh cells, or at random."
        )
    return cells == "same"


def fixed_seed(seed: Any) -> int:
    """The seed or, for None or a generator, one number that gives the same draws at every use."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**62))
    return seed


def _check(design: _Design) -> None:
    fewest = len(design.landscape.legend) if design.stratified else 1
    check_count("size", design.size, least=fewest)
    grid = design.landscape.grid
    rows = min(design.size, grid.width * grid.height) * len(design.dates)
    width = len(design.landscape.drivers) + len(design.landscape.legend) + 8
    require_memory(24.0 * rows * width, job=f"A sample of {rows:,} rows", instead="Draw fewer.")


def _draw(design: _Design, workers: int | None) -> _Drawn:
    winners: dict[float, pd.DataFrame] = {}
    eligible = {date: np.zeros(len(design.landscape.legend), np.int64) for date in design.dates}
    lacking: Counter = Counter()
    windows = design.landscape.grid.tiles(_TILE_SIDE)
    for tile in run_tasks(_draw_tile, design, windows, workers=workers, label="Sampling"):
        lacking += tile.lacking
        for date, part in tile.winners.items():
            pool = pd.concat([winners[date], part]) if date in winners else part
            won = design.lowest(pool[_KEY].to_numpy(), pool[RESPONSE].to_numpy())
            winners[date] = pool.iloc[won]
            eligible[date] += tile.eligible[date]
    return _Drawn(winners, eligible, lacking)


def _draw_tile(design: _Design, window: Window) -> _Drawn:
    landscape, inside = design.landscape, design.landscape.unmasked(window)
    layers: dict[float, dict[str, np.ndarray]] = {}
    usable: dict[float, Any] = {}
    gaps: dict[str, np.ndarray] = {}
    for date in design.dates:
        places = landscape.places(date, window)
        columns = driver_columns(landscape.drivers, date, window)
        columns |= design.history.columns(date, window)
        usable[date] = mapped = inside & (places >= 0)
        for name, values in columns.items():
            gap = mapped & np.isnan(values)
            gaps[name] = gap | gaps.get(name, False)
            usable[date] = usable[date] & ~gap
        earlier = design.history.date_before(date)
        before = np.full_like(places, -1) if earlier is None else landscape.places(earlier, window)
        layers[date] = {RESPONSE: places, **columns, _BEFORE: before}
    if design.same:
        always = np.all(list(usable.values()), axis=0)
        gaps["a value at some date"] = np.any(list(usable.values()), axis=0) & ~always
        usable = dict.fromkeys(usable, always)

    found, counts = {}, {}
    for number, date in enumerate(design.dates):
        # A stream of its own, or the keys would repeat any test raster made with the same seed.
        branch = (window.row_off, window.col_off, 1 if design.same else 1 + number)
        stream = np.random.SeedSequence(design.seed, spawn_key=branch)
        rows, cols = np.nonzero(usable[date])
        keys = np.random.default_rng(stream).random(inside.shape)[rows, cols]
        places = layers[date][RESPONSE][rows, cols]
        counts[date] = np.bincount(places, minlength=len(landscape.legend))
        won = design.lowest(keys, places)
        rows, cols = rows[won], cols[won]
        cell = (rows + window.row_off) * landscape.grid.width + cols + window.col_off
        taken = {name: values[rows, cols] for name, values in layers[date].items()}
        found[date] = pd.DataFrame({"cell": cell, **taken, _KEY: keys[won]})
    lacking = Counter({name: int(gap.sum()) for name, gap in gaps.items() if gap.any()})
    return _Drawn(found, counts, lacking)


def _lowest(keys: np.ndarray, count: int) -> np.ndarray:
    return np.arange(len(keys)) if len(keys) <= count else np.argpartition(keys, count)[:count]


def _check_counts(design: _Design, eligible: dict[float, np.ndarray]) -> None:
    labels, short = design.landscape.legend.labels, []
    for date, counts in eligible.items():
        if not counts.any():
            raise InputError(
                f"No cell of the map of {date:g} can be drawn. Check that the study area leaves "
                "some, and that the drivers and the other maps have values there."
            )
        if design.stratified:
            few = np.flatnonzero(counts < design.size // len(labels))
            short += [f"{counts[place]:,} of class {labels[place]} in {date:g}" for place in few]
        elif counts.sum() < design.size:
            short.append(f"{counts.sum():,} in {date:g}")
    if short:
        warn(f"There are fewer cells than were asked for, so all were taken: {listing(short)}.")


def _finished(
    design: _Design, date: float, drawn: pd.DataFrame, eligible: np.ndarray
) -> pd.DataFrame:
    """One date's rows, with labels, coordinates and sampling offsets."""
    landscape, legend = design.landscape, design.landscape.legend
    table = drawn.sort_values("cell").drop(columns=_KEY).reset_index(drop=True)
    places, before = table.pop(RESPONSE).to_numpy(), table.pop(_BEFORE).to_numpy()
    drivers = {name: table[name].to_numpy() for name in landscape.drivers}
    warn_of_leakage(drivers, places, before, legend, date)
    if design.history.initial:
        table["initial"] = table["initial"].astype(np.int64)
    if design.history.previous:
        table["previous"] = legend.labelled(before)
    cell = table.pop("cell")
    place = coordinates(landscape.grid, *np.divmod(cell.to_numpy(), landscape.grid.width))
    table = pd.DataFrame(
        {"cell": cell, **place, TIME: date, RESPONSE: legend.labelled(places), **table}
    )
    if design.stratified:
        taken = np.bincount(places, minlength=len(legend))
        # A class that the map lacks at this date gets the rate of the whole sample.
        overall = taken.sum() / eligible.sum()
        rates = np.where(eligible > 0, taken / np.maximum(eligible, 1), overall)
        for label, offset in zip(legend.labels, np.log(rates), strict=True):
            table[offset_column(label)] = offset
    return table


def warn_of_leakage(
    drivers: Mapping[str, np.ndarray],
    after: np.ndarray,
    before: np.ndarray,
    legend: Legend,
    date: float,
) -> None:
    """Warn if a driver's extreme value picks out the cells that are new to a class at `date`.

    The distance to a class is zero on that class. If it is zero on the cells that have just
    joined the class too, it knows the answer. `before` is -1 where there is no earlier map.
    """
    for name, values in drivers.items():
        for place, label in enumerate(legend.labels):
            outsiders = before != place
            joined, held = after[outsiders] == place, values[outsiders]
            if joined.sum() < _FEWEST_CELLS or joined.mean() > _NEARLY_ALL:
                continue
            for extreme in (held.min(), held.max()):
                marked = held == extreme
                both = (marked & joined).sum()
                if both >= max(_PURITY * marked.sum(), _COVERAGE * joined.sum(), _FEWEST_CELLS):
                    warn(
                        f"The driver {name!r} gives away the map of {date:g}: where it is "
                        f"{extreme:g}, the cell is {label!r}. If it was computed from that map or "
                        "a later one, the scores mean nothing. Compute it from an earlier map."
                    )
                    break


def offset_column(label: object) -> str:
    """The column of a stratified sample that holds the log of this class's sampling rate.

    >>> from landuse.logits import offset_column
    >>> offset_column(2)
    'sampling_offset_2'
    """
    return OFFSET_PREFIX + id_text(label)
