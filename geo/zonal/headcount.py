"""Count the people and land of one tile, in all and in each ecozone."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from geo.zonal.ecozone import Ecozone, check_fractions, is_mask, share_inside
from geo.zonal.layers import Layer
from geo.zonal.overlay import Overlay, Pieces
from geo.zonal.sums import exposed_sums, known_products, land_gaps, weighted_sums
from geo.zonal.tallies import Classes, Seen, Sums, Tally


@dataclass(frozen=True)
class Headcount:
    """The measure behind `exposure`. Its tallies are keyed by kind and name."""

    population: Layer
    density: bool
    land: Layer | None
    ecozones: dict[str, tuple[Layer, Ecozone]]
    classes: dict[str, Layer]
    means: dict[str, Layer]

    @property
    def layers(self) -> list[Layer]:
        land = [] if self.land is None else [self.land]
        ecozones = [layer for layer, _ in self.ecozones.values()]
        return [self.population, *land, *ecozones, *self.classes.values(), *self.means.values()]

    def __call__(self, overlay: Overlay) -> dict[Hashable, Tally]:
        base = overlay.pieces(self.land)
        tallies: dict[Hashable, Tally] = {}
        counts, tallies["negative", "population"] = _amounts(base, self.population)
        known, _, weight = weighted_sums(base.offsets, counts, base.weights).T
        ground = base.weights
        if self.land is not None:
            ground, tallies["negative", "land"] = _amounts(base, self.land)
            _note_reach(tallies, "land", base, self.land)
            tallies["land known"] = Sums(land_gaps(base.offsets, ground, counts))

        @cache
        def people_and_land(pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
            if self.land is None:
                land = pieces.area_km2
            else:
                land = ground if pieces is base else _amounts(pieces, self.land)[0]
                land = known_products(land, pieces.shares(self.land))
            held = counts if pieces is base else _amounts(pieces, self.population)[0]
            return known_products(held, land if self.density else pieces.weights), land

        people, land = people_and_land(base)
        tallies["all"] = Sums(np.column_stack([base.sums(people), base.sums(land), known, weight]))
        for name, (layer, ecozone) in self.ecozones.items():
            pieces = overlay.pieces(self.land, layer)
            shares, cells = pieces.converted(layer, partial(share_inside, ecozone))
            beyond = _note_reach(tallies, ("ecozone", name), pieces, layer)
            if beyond is not None:
                shares[beyond] = np.nan
            sums = exposed_sums(pieces.offsets, shares, *people_and_land(pieces))
            tallies["ecozone", name] = Sums(sums)
            if is_mask(ecozone):
                tallies["marks", name] = Seen.ends_of(cells[cells != 0])
            elif ecozone.fraction:
                check_fractions(cells, layer.raster.name)
        for name, layer in self.classes.items():
            pieces = overlay.pieces(self.land, layer)
            cells, land = pieces.values(layer), people_and_land(pieces)[1]
            tallies["class", name] = Classes.of(layer.raster.name, pieces, cells, land)
            _note_reach(tallies, ("class", name), pieces, layer)
        for name, layer in self.means.items():
            pieces = overlay.pieces(self.land, layer)
            cells, land = pieces.values(layer), people_and_land(pieces)[1]
            tallies["mean", name] = Sums(weighted_sums(pieces.offsets, cells, land))
            _note_reach(tallies, ("mean", name), pieces, layer)
        return tallies


def _amounts(pieces: Pieces, layer: Layer) -> tuple[np.ndarray, Seen]:
    """People or land, which cannot be negative: such cells become missing, and are reported."""
    values = pieces.values(layer)
    if not np.fmin.reduce(values, initial=0) < 0:
        return values, Seen()
    negative = values < 0
    return np.where(negative, np.nan, values), Seen.ends_of(values[negative])


def _note_reach(
    tallies: dict[Hashable, Tally], key: Hashable, pieces: Pieces, layer: Layer
) -> np.ndarray | None:
    """Count each zone's pieces on the layer and beyond its edge, and return those beyond."""
    beyond = pieces.beyond(layer)
    off = np.zeros(len(pieces.zones)) if beyond is None else pieces.sums(beyond)
    tallies["reach", key] = Sums(np.column_stack([np.diff(pieces.offsets) - off, off]))
    return beyond
