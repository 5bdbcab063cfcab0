"""Classify the cells of a population grid by the Degree of Urbanisation."""

from __future__ import annotations

import numpy as np
from rasterio.windows import Window

from geo.core.errors import InputError, listing
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.core.parallel import checkpoint
from geo.rasters import Raster
from geo.rasters.encoding import at_least
from geo.rasters.gathering import gather
from geo.rasters.writing import check_raster_path
from geo.settlements import codes
from geo.settlements.cells import AROUND, STRIDE, Labelled, groups, near
from geo.settlements.dates import dated_people
from geo.settlements.kilometres import (
    FOR_CENTRE,
    FOR_CLUSTER,
    FOR_DENSE,
    FOR_SEMI_DENSE,
    FOR_VILLAGE,
    Layers,
    Survey,
    kilometre_grid,
)
from geo.settlements.options import ClassOptions
from geo.settlements.rules import SettlementRules
from geo.zones.runs import ranges

_CELLS_AT_ONCE = 1 << 18


@protects_inputs
@takes(ClassOptions)
def degree_of_urbanisation(given: ClassOptions) -> Raster:
    """Classify each square kilometre as city, town or rural, by the UN's Degree of Urbanisation.

    A grid in degrees, or with finer cells, is first shared out among equal-area cells of 1 km2,
    which keeps every person.

    Returns
    -------
    Raster
        The class of each cell of 1 km: in the population's CRS if that keeps areas, and otherwise
        on GHSL's Mollweide grid.

    Notes
    -----
    Level 2 has the codes of GHS-SMOD: 30 urban centre, 23 dense and 22 semi-dense urban cluster,
    21 suburban, 13 rural cluster, 12 low and 11 very low density rural, and 10 water. Level 1 has
    3 urban centre, 2 urban cluster, 1 rural and 0 water.

    `land` and `built` may be on any grid, and hold shares, percentages or areas. Without `land`,
    the population's missing cells are water, and all others are wholly land. `built` adds business
    districts, where few people sleep, to the urban centres. The UN's cities are found without it.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("ESRI:54009", Affine(1000, 0, 0, 0, -1000, 0), 7, 1)
    >>> people = geo.Raster.from_array([[30_000, 25_000, 400, 60, 700, 2, np.nan]], grid)
    >>> geo.degree_of_urbanisation(people).read()
    array([[30., 30., 21., 12., 13., 11., 10.]])
    """
    rules, level = given.rules or SettlementRules(), given.level
    if given.out is not None:
        check_raster_path(given.out)
    dated = dated_people(given.population, given.density)
    if len(dated) > 1:
        raise InputError(
            f"The population has several dates ({listing(dated)}), and a map of classes has one. "
            "Give one date's file or band."
        )
    (people,) = dated.values()
    grid = kilometre_grid(people)
    layers = Layers.on(grid, people, given.land, given.built)
    tiles = layers.tiles(given.tile_size)
    survey = Survey.of(layers, rules, tiles, workers=given.workers, client=given.client)
    centres = find_centres(survey, rules)
    centres = Labelled(centres.keys, np.full(len(centres.keys), codes.CENTRE, np.uint8))
    clusters = _clusters(survey, centres, rules, level)

    def painted(window: Window) -> np.ndarray:
        checkpoint()
        tile = survey.low.read(window) + np.uint8(codes.VERY_LOW_DENSITY)  # LOW_DENSITY is 1 more
        tile[survey.water.read(window)] = codes.WATER
        centres.paint(clusters.paint(tile, window), window)
        return tile if level == 2 else (tile // 10) * (tile != codes.WATER)

    return gather(
        map(painted, tiles),
        tiles,
        grid,
        out=given.out,
        name=f"the settlement classes of {people.name}",
        dtype="uint8",
        tags={f"class_{code}": name for code, name in codes.NAMES[level].items()},
        colours=codes.COLOURS[level],
    )


def _large_groups(survey: Survey, cells: np.ndarray, connectivity: int, least: float) -> np.ndarray:
    """For the survey's cells: a number from 1 for each group of `cells` with `least` people."""
    group = groups(survey.keys[cells], connectivity)
    large = at_least(np.bincount(group, survey.people[cells]), least)
    numbers = np.zeros(len(cells), np.int32)
    numbers[cells] = (np.cumsum(large, dtype=np.int32) * large)[group]
    return numbers


def find_centres(survey: Survey, rules: SettlementRules) -> Labelled:
    """The cells of the urban centres, which are numbered from 1."""
    dense = survey.dense & FOR_CENTRE > 0
    numbers = _large_groups(survey, dense, rules.centre_connectivity, rules.centre_population)
    centres = Labelled(survey.keys[numbers > 0], numbers[numbers > 0])
    if rules.smoothing != "none":
        centres = _smoothed(centres, survey, on_land=rules.smoothing == "land")
    return _filled(centres, rules.hole_km2) if rules.hole_km2 > 1 else centres


def _smoothed(centres: Labelled, survey: Survey, *, on_land: bool) -> Labelled:
    """Add each cell to the centre that holds most of its neighbours, until none is added."""
    fresh = centres.keys
    while len(fresh):
        checkpoint()
        keys, labels = [], []
        for first in range(0, len(fresh), _CELLS_AT_ONCE):
            beside = np.unique(fresh[first : first + _CELLS_AT_ONCE, None] + AROUND)
            beside = beside[centres.at(beside) == 0]
            barred = survey.water.at(beside, beyond=True)  # water, or off the grid
            if not on_land:
                barred &= ~survey.water.at(beside, beyond=False)
            beside = beside[~barred]
            around = beside + AROUND[:, None]
            held = centres.at(around)
            voters = (held > 0) | ~(on_land & survey.awash.at(around, beyond=False))
            # For each neighbour: how many of the eight are in the same centre as it is.
            votes = (held == held[:, None]).sum(axis=1) * (held > 0)
            joins = 2 * votes.max(axis=0) > voters.sum(axis=0)
            keys.append(beside[joins])
            labels.append(held[votes.argmax(axis=0), np.arange(len(beside))][joins])
        fresh, once = np.unique(np.concatenate(keys), return_index=True)
        centres = centres.joined(fresh, np.concatenate(labels)[once])
    return centres


def _filled(centres: Labelled, under_km2: float) -> Labelled:
    """Add the small groups of cells that one centre encloses."""
    keys, labels = centres.keys, centres.labels
    # A hole lies in gaps along rows, each short and with the same centre at both ends.
    widths = np.diff(keys) - 1
    short = (widths > 0) & (widths < min(under_km2, STRIDE // 2))
    gaps = np.flatnonzero(short & (labels[1:] == labels[:-1]))
    cells = ranges(keys[gaps] + 1, widths[gaps])
    owner, group = np.repeat(labels[gaps], widths[gaps]), groups(cells, 4)
    inside = Labelled(cells, owner)
    enclosed = np.ones(len(cells), bool)
    for step in (-STRIDE, STRIDE):
        enclosed &= (centres.at(cells + step) == owner) | (inside.at(cells + step) == owner)
    is_hole = (np.bincount(group, ~enclosed) == 0) & (np.bincount(group) < under_km2)
    return centres.joined(cells[is_hole[group]], owner[is_hole[group]])


def _clusters(survey: Survey, centres: Labelled, rules: SettlementRules, level: int) -> Labelled:
    """The codes of the urban and rural clusters. Later classes replace earlier ones."""

    def grouped(
        bit: int, connectivity: int, least: float, among: np.ndarray | bool = True
    ) -> np.ndarray:
        checkpoint()
        return _large_groups(survey, (survey.dense & bit > 0) & among, connectivity, least)

    found = np.zeros(len(survey.keys), np.uint8)
    urban = grouped(FOR_CLUSTER, rules.cluster_connectivity, rules.cluster_population) > 0
    if level == 1:
        # Built-up cells belong to a dense cluster however few people they have.
        least = max(rules.dense_population, rules.cluster_population)
        found[urban | (grouped(FOR_DENSE, rules.dense_connectivity, least) > 0)] = codes.SUBURBAN
        return Labelled(survey.keys[found > 0], found[found > 0])
    dense = grouped(FOR_DENSE, rules.dense_connectivity, rules.dense_population) > 0
    villages = grouped(FOR_VILLAGE, rules.village_connectivity, rules.village_population) > 0
    close = survey.dense & FOR_SEMI_DENSE > 0
    candidates, gap = survey.keys[close], rules.semi_dense_gap_km
    close[close] = near(candidates, centres.keys, gap) | near(candidates, survey.keys[dense], gap)
    among = urban & ~close if rules.semi_dense_groups == "trimmed" else True
    semi = grouped(
        FOR_SEMI_DENSE, rules.semi_dense_connectivity, rules.semi_dense_population, among
    )
    found[villages] = codes.VILLAGE
    found[urban] = codes.SUBURBAN
    found[(semi > 0) & ~np.isin(semi, semi[close])] = codes.SEMI_DENSE
    found[dense] = codes.DENSE
    return Labelled(survey.keys[found > 0], found[found > 0])
