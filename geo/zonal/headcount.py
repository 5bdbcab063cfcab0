"""Count the people and land of one tile, in all and in each ecozone, at every date."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from geo.rasters.dates import Date
from geo.zonal.ecozone import Ecozone, check_fractions, compact_shares, is_mask
from geo.zonal.engine.layers import Layer
from geo.zonal.engine.overlay import Overlay, Pieces
from geo.zonal.engine.passes import ratio
from geo.zonal.engine.sums import peopled_gaps, split_sums, weighted_sums
from geo.zonal.engine.tallies import Classes, Overall, Seen, Sums, Tally
from geo.zonal.ladder import Ladder
from geo.zonal.shores import FULL, Edges, OnLand, Shores, on_land


class Whole(NamedTuple):
    """For each zone: an amount, and the weight of the cells that have data and of all cells."""

    amount: np.ndarray
    known: np.ndarray
    weight: np.ndarray


class Split(NamedTuple):
    """For each zone: the parts of an amount, and how many pieces the ecozone has data for."""

    inside: np.ndarray
    outside: np.ndarray
    unknown: np.ndarray
    pieces: np.ndarray


class Books(NamedTuple):
    """People moved into the zones, those cut off, and those of them on open edges."""

    moved: float
    cut_off: float
    on_open_edges: float


@dataclass(frozen=True, kw_only=True)
class Headcount:
    """The measure behind `exposure`. Its tallies are keyed by kind, name and date.

    The populations share one grid, so the zones, land and ecozones are worked out once for all.
    `shores` is None if cut cells need no care, and `shore_km` if nobody is to be moved.
    """

    populations: dict[Date | None, Layer]
    density: bool
    land: Layer | None
    ecozones: dict[str, tuple[Layer, Ecozone]]
    classes: dict[str, Layer]
    means: dict[str, Layer]
    ladder: Ladder | None
    shores: Shores | None
    shore_km: float | None

    @property
    def layers(self) -> list[Layer]:
        land = [] if self.land is None else [self.land]
        ecozones = [layer for layer, _ in self.ecozones.values()]
        described = [*self.classes.values(), *self.means.values()]
        heights = [] if self.ladder is None else self.ladder.layers
        return [*self.populations.values(), *land, *ecozones, *described, *heights]

    def __call__(self, overlay: Overlay) -> dict[Hashable, Tally]:
        tile = _TileCount(self, overlay)
        tile.count_ecozones()
        if self.ladder is not None:
            tile.count_heights(self.ladder)
        for name, layer in self.classes.items():
            pieces = tile.cut_along(("class", name), layer)
            found = Classes.of(layer.raster.name, pieces, pieces.values(layer), tile.land(pieces))
            tile.tallies["class", name] = found
        for name, layer in self.means.items():
            pieces = tile.cut_along(("mean", name), layer)
            sums = weighted_sums(pieces.offsets, pieces.values(layer), tile.land(pieces))
            tile.tallies["mean", name] = Sums(sums)
        return tile.tallies

    def people_by_piece(self, overlay: Overlay) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each piece of a tile: its cell, its people at the first date, and its cover."""
        tile, pieces = _TileCount(self, overlay), overlay.pieces(self.land)
        counts = next(tile.people(pieces))
        people = np.where(counts >= 0, counts, np.nan) * tile.factors(pieces)
        return pieces.cells_in(overlay.window), people, pieces.weights


class _TileCount:
    """The tallies of one tile. Layers that cut it alike share their people and land."""

    def __init__(self, measure: Headcount, overlay: Overlay) -> None:
        self.tallies: dict[Hashable, Tally] = {}
        self._measure, self._overlay = measure, overlay
        self._whole = overlay.pieces(measure.land)
        self._grounds: dict[Pieces, np.ndarray] = {}
        self._lands: dict[Pieces, np.ndarray] = {}
        self._on_land: dict[tuple[Pieces, Layer], OnLand | None] = {}
        people = list(measure.populations.values())
        if measure.shores is None:
            self._counts = [self._whole.values(layer) for layer in people]
        else:
            edges, self._counts = measure.shores.edges(overlay, self._whole, people)
            if edges is None:
                nobody = Overall(np.array(Books(0.0, 0.0, 0.0)))
                self.tallies |= {("books", date): nobody for date in measure.populations}
            else:
                self._bring_ashore(measure.shores, edges)
        if measure.land is not None:
            self.cut_along("land", measure.land)

    def cut_along(self, key: Hashable, layer: Layer, *others: Layer) -> Pieces:
        """The pieces. Tallies those on the layer and those beyond it."""
        land = self._measure.land
        if layer is land or (land is not None and land.fineness > 1):
            pieces = self._overlay.pieces(land, layer, *others)
        else:
            pieces = self._overlay.fewest_pieces(layer, *others)
        beyond = pieces.beyond(layer)
        off = np.zeros(len(pieces.zones)) if beyond is None else pieces.sums(beyond)
        self.tallies["reach", key] = Sums(np.column_stack([np.diff(pieces.offsets) - off, off]))
        return pieces

    def land(self, pieces: Pieces) -> np.ndarray:
        """The km2 of land in each piece, with 0 for missing."""
        if (grid := self._measure.land) is None:
            return pieces.area_km2
        if pieces not in self._lands:
            self._lands[pieces] = np.fmax(self._ground(pieces, grid) * pieces.shares(grid), 0)
        return self._lands[pieces]

    def count_ecozones(self) -> None:
        """Tally the land and each date's people: in all, and split by each ecozone."""
        # Ecozones that cut the tile alike, and place its people alike, are split together.
        groups = {(self._whole, id(None)): _Group(None, {}, {})}
        for name, (layer, ecozone) in self._measure.ecozones.items():
            # On the grid of heights, an ecozone shares the pieces of the heights.
            ladder = self._measure.ladder
            others = ladder.settlements.values() if ladder and layer is ladder.heights else ()
            pieces = self.cut_along(("ecozone", name), layer, *others)
            of_land = of_people = self._shares(name, pieces, layer, ecozone)
            landed = self._landed(pieces, layer, of_land < 0) if ecozone.missing == "sea" else None
            if landed is not None:
                of_people = of_land.copy()
                of_people[landed.stranded] = compact_shares(ecozone, landed.values)
            group = groups.setdefault((pieces, id(landed)), _Group(landed, {}, {}))
            group.land[name], group.people[name] = of_land, of_people
        for (pieces, _), group in groups.items():
            self._count(pieces, group)

    def count_heights(self, ladder: Ladder) -> None:
        """Tally the land and each date's people by height and settlement class."""
        pieces = self.cut_along("heights", *ladder.layers)
        heights = pieces.values(ladder.heights)
        of_land = of_people = ladder.rungs(heights)
        factors = self.factors(pieces)
        if (landed := self._landed(pieces, ladder.heights, np.isnan(heights))) is not None:
            of_people, factors = of_land.copy(), factors * landed.factors
            of_people[landed.stranded] = ladder.rungs(landed.values)
        for date, counts in zip(self._measure.populations, self.people(pieces), strict=True):
            classes = ladder.classes(pieces, date)
            for kind, rungs, amounts in (
                ("people", of_people, np.fmax(counts, 0) * factors),
                ("land", of_land, self.land(pieces)),
            ):
                self.tallies["heights", kind, date] = ladder.tally(pieces, rungs, classes, amounts)

    def _ground(self, pieces: Pieces, grid: Layer) -> np.ndarray:
        if pieces not in self._grounds:
            self._grounds[pieces] = pieces.values(grid)
        return self._grounds[pieces]

    def factors(self, pieces: Pieces) -> np.ndarray:
        """What turns the value of a piece's cell into the piece's people."""
        return self.land(pieces) if self._measure.density else pieces.weights

    def _bring_ashore(self, shores: Shores, edges: Edges) -> None:
        """Add the people of the shores to the counts of their cells, and keep the books."""
        measure, pieces = self._measure, self._whole
        cells, factors = pieces.cells_in(edges.window), self.factors(pieces)
        cut = np.flatnonzero(pieces.weights < FULL)
        cut_cells = cells.take(cut)
        cut_cover = edges.cover.take(cut_cells)
        # Each piece answers for its part of the people whom the zones leave out of its cell.
        parts = factors.take(cut) * (cut_cover < FULL) * (1 / cut_cover - 1)
        # The pieces that gain people, and what each gains at each date.
        gaining, gains = cells[:0], np.empty((len(self._counts), 0))
        if edges.moves is not None:
            gaining, gains = edges.moves.at(cells, len(edges.cover))
        elif shores.land_area is not None:
            land_km2 = self._ground(pieces, shores.land_area)
            gaining, rise = shores.by_land_area(pieces, cut, cut_cover, land_km2)
            gains = np.array([np.fmax(counts[gaining], 0) * rise for counts in self._counts])
        cover = np.minimum(edges.cover[cells[gaining]], 1, dtype=float)
        on_open = cut[:0] if edges.open is None else edges.open.take(cut_cells)
        for date, counts, gained in zip(measure.populations, self._counts, gains, strict=True):
            given, own = counts[gaining], np.fmax(counts[gaining], 0)
            # What a cut cell gains comes first out of its own people who were left outside,
            # so for a moment its count is that of the people who stay out there.
            counts[gaining] = own - ratio(gained * cover, 1 - cover, otherwise=0.0)
            left = np.fmax(counts.take(cut), 0) * parts
            counts[gaining] = np.where(gained > 0, own + gained, given)
            books = Books(gained @ factors[gaining], left.sum(), left[on_open].sum())
            self.tallies["books", date] = Overall(np.array(books))

    def people(self, pieces: Pieces) -> Iterator[np.ndarray]:
        """The value of each piece's cell at each date, with the people of the shores added."""
        if pieces is self._whole:
            yield from self._counts
            return
        window = self._overlay.window
        known, wanted = self._whole.cells_in(window), pieces.cells_in(window)
        by_cell = np.full(window.height * window.width, np.nan)
        for counts in self._counts:
            by_cell[known] = counts
            yield by_cell.take(wanted)

    def _landed(self, pieces: Pieces, layer: Layer, at_sea: np.ndarray) -> OnLand | None:
        """Where the people live on a layer whose missing cells are sea. None if none is at sea."""
        key, shore_km = (pieces, layer), self._measure.shore_km
        if key not in self._on_land and shore_km is not None:
            if (beyond := pieces.beyond(layer)) is not None:
                at_sea &= ~beyond
            if at_sea.any():
                at_sea &= reduce(np.logical_or, (counts > 0 for counts in self.people(pieces)))
            window = self._overlay.window
            found = on_land(pieces, window, layer, at_sea, shore_km) if at_sea.any() else None
            self._on_land[key] = found
        return self._on_land.get(key)

    def _shares(self, name: str, pieces: Pieces, layer: Layer, ecozone: Ecozone) -> np.ndarray:
        shares, cells = pieces.converted(layer, partial(compact_shares, ecozone))
        if (beyond := pieces.beyond(layer)) is not None:
            shares[beyond] = -1
        if is_mask(ecozone):
            self.tallies["marks", name] = Seen.ends_of(cells[cells != 0])
        elif ecozone.fraction:
            check_fractions(cells, layer.raster.name)
        return shares

    def _count(self, pieces: Pieces, group: _Group) -> None:
        measure, grid = self._measure, self._measure.land
        counts_all = pieces is self._whole and group.landed is None

        def add(key: Hashable, values: np.ndarray, factors: np.ndarray, shares: np.ndarray) -> None:
            whole, split, negative = split_sums(
                pieces.offsets, values, factors, pieces.weights, shares
            )
            for name, sums in zip(group.land, split, strict=True):
                self.tallies[key, name] = Sums(sums)
            if counts_all:  # negative values count as missing, and are reported
                self.tallies[key] = Sums(whole)
                self.tallies["negative", key] = Seen(low=np.nanmin(values) if negative else 0)

        shares, factors = _stacked(group.land), self.factors(pieces)
        if grid is None:
            add("land", pieces.cell_area_km2, pieces.weights, shares)
        else:
            add("land", self._ground(pieces, grid), pieces.shares(grid), shares)
        if group.landed is not None:
            shares, factors = _stacked(group.people), factors * group.landed.factors
        for date, counts in zip(measure.populations, self.people(pieces), strict=True):
            add(("people", date), counts, factors, shares)
            if grid is not None and counts_all:
                gaps = peopled_gaps(pieces.offsets, self._ground(pieces, grid), counts)
                self.tallies["peopled gaps", date] = Sums(gaps)


class _Group(NamedTuple):
    """By ecozone, the share of each piece that is inside: for its `land`, and for its `people`."""

    landed: OnLand | None
    land: dict[str, np.ndarray]
    people: dict[str, np.ndarray]


def _stacked(shares: dict[str, np.ndarray]) -> np.ndarray:
    return np.array(list(shares.values())) if shares else np.empty((0, 0), np.int8)
