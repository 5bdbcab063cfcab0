"""Distances in kilometres, on the sphere or a plane, and searches for near points and polygons."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geo.core.errors import InputError

if TYPE_CHECKING:
    from geopandas import GeoSeries

EARTH_RADIUS_KM = 6371.0088
SAME_KM = 1e-6  # distances that differ by less than a millimetre are equal


def haversine_km(lon1: ArrayLike, lat1: ArrayLike, lon2: ArrayLike, lat2: ArrayLike) -> np.ndarray:
    """Compute great-circle distances on a sphere of radius R = 6371.0088 km.

    The arguments broadcast against each other::

        d = 2 R asin(sqrt(sin(dlat / 2)^2 + cos(lat1) cos(lat2) sin(dlon / 2)^2))

    Parameters
    ----------
    lon1, lat1, lon2, lat2 : array_like
        The two ends, in degrees.

    Returns
    -------
    ndarray
        The distances in km, and NaN where a coordinate is missing.

    Examples
    --------
    >>> import geo
    >>> geo.haversine_km(0, [0, 60], 1, [0, 60]).round(1).tolist()
    [111.2, 55.6]
    """
    chord = np.linalg.norm(_on_sphere(lon1, lat1) - _on_sphere(lon2, lat2), axis=-1)
    return _arc(np.asarray(chord))[()]


@dataclass(frozen=True, eq=False)
class Places:
    """Points with coordinates in km: two on a plane, or three on the surface of the globe.

    A chord grows with its arc, so one k-d tree serves both, also at the date line and the poles.
    """

    xyz: np.ndarray

    @classmethod
    def from_degrees(cls, lon: ArrayLike, lat: ArrayLike) -> Places:
        return cls(_on_sphere(lon, lat))

    def __len__(self) -> int:
        return len(self.xyz)

    @property
    def spherical(self) -> bool:
        return self.xyz.shape[1] == 3

    def take(self, rows: np.ndarray | slice) -> Places:
        return Places(self.xyz[rows])

    def distances_to(self, other: Places) -> np.ndarray:
        """The matrix of distances from each of these places to each of the others."""
        return self._km(cdist(self.xyz, other.xyz))

    def count_within(self, km: float) -> float:
        """About how many ordered pairs lie within `km`, estimated from a few hundred places."""
        probes = self.xyz[:: max(len(self) // 300, 1)]
        found = KDTree(self.xyz).query_ball_point(probes, self._chord(km), return_length=True)
        return float((found - 1).mean() * len(self))

    def pairs_within(self, km: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The positions i < j of the pairs at most `km` apart, and their distances."""
        first, second = KDTree(self.xyz).query_pairs(self._chord(km), output_type="ndarray").T
        squares = sum((axis[first] - axis[second]) ** 2 for axis in self.xyz.T)
        return first, second, self._km(np.sqrt(squares))

    def closest(self) -> tuple[np.ndarray, np.ndarray]:
        """For each place, the position of the closest other place and the distance to it."""
        spots, first, spot = np.unique(self.xyz, axis=0, return_index=True, return_inverse=True)
        chords, found = KDTree(spots).query(spots, k=[2])  # the nearest is the spot itself
        other, km = np.append(first, 0)[found[spot, 0]], self._km(chords[spot, 0])
        # Places that share a spot are paired with the first place there.
        repeats = np.flatnonzero(first[spot] != np.arange(len(self)))
        originals = first[spot[repeats]]
        other[repeats], other[originals] = originals, repeats
        km[repeats] = km[originals] = 0
        return other, km

    def nearest(self, k: int, rank: np.ndarray) -> np.ndarray:
        """The positions of each place's k nearest others. The lowest `rank` wins a tie."""
        tree = KDTree(self.xyz)
        chosen = np.empty((len(self), k), dtype=np.intp)
        todo, reach = np.arange(len(self)), k + 2
        while len(todo):
            reach = min(reach, len(self))
            unsettled = []
            for rows in np.array_split(todo, len(todo) * reach // 2_000_000 + 1):
                chords, found = tree.query(self.xyz[rows], k=reach)
                last = chords[:, [k]]  # the place itself is one of the first k + 1
                # -1 is nearer than the k-th, 0 ties with it, 1 is further, 2 is the place itself.
                tier = (chords > last + SAME_KM).astype(np.int8) - (chords < last - SAME_KM)
                unsettled.append(rows[(tier[:, -1] == 0) & (reach < len(self))])
                tier[found == rows[:, None]] = 2
                order = np.lexsort((rank[found], tier), axis=1)[:, :k]
                chosen[rows] = np.take_along_axis(found, order, axis=1)
            todo, reach = np.concatenate(unsettled), 2 * reach
        return chosen

    def _km(self, chords: np.ndarray) -> np.ndarray:
        return _arc(chords) if self.spherical else chords

    def _chord(self, km: float) -> float:
        if self.spherical:
            km = 2 * EARTH_RADIUS_KM * np.sin(min(km / (2 * EARTH_RADIUS_KM), np.pi / 2))
        return km + SAME_KM


def _on_sphere(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    lon, lat = np.broadcast_arrays(np.asarray(lon, dtype=float), np.asarray(lat, dtype=float))
    if (beyond := np.abs(lat) > 90 + 1e-9).any():
        raise InputError(
            f"The latitude {lat[beyond].flat[0]:g} is beyond the pole. "
            "Give degrees, with longitude before latitude."
        )
    lon, lat = np.radians(lon), np.radians(lat)
    axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS_KM * np.stack(axes, axis=-1)


def _arc(chords: np.ndarray) -> np.ndarray:
    """Turn chords into arcs, in place. (chord / 2R)^2 is the haversine of the angle."""
    chords /= 2 * EARTH_RADIUS_KM
    np.arcsin(np.minimum(chords, 1, out=chords), out=chords)
    chords *= 2 * EARTH_RADIUS_KM
    return chords


def touching_pairs(
    polygons: GeoSeries, *, rook: bool, snap_km: float
) -> tuple[np.ndarray, np.ndarray]:
    """The positions i < j of the polygons of a GeoSeries that meet, or come within `snap_km`.

    Shapes are compared, not their vertices, so a border counts even if its two sides were drawn
    with different vertices or overlap slightly. With `rook`, meeting at a corner is not enough.
    """
    crs = polygons.crs
    km_a_unit = crs.axis_info[0].unit_conversion_factor
    km_a_unit *= EARTH_RADIUS_KM if crs.is_geographic else 1e-3
    reach = max(snap_km, SAME_KM) / km_a_unit
    shapes = shapely.from_wkb(polygons.to_wkb().to_numpy())  # a copy, since it gets prepared
    owner = np.arange(len(shapes))
    if crs.is_geographic:
        # Those at the date line's west end are repeated beyond its east end.
        left, _, right, _ = shapely.bounds(shapes).T
        west = np.flatnonzero(left + 360 <= right.max() + reach)
        turned = shapely.transform(shapes[west], lambda xy: xy + np.array([360, 0]))
        shapes, owner = np.append(shapes, turned), np.append(owner, west)
    boxes = shapely.box(*(shapely.bounds(shapes) + reach * np.array([-1, -1, 1, 1])).T)
    first, second = shapely.STRtree(shapes).query(boxes)
    distinct = owner[first] < owner[second]
    first, second = first[distinct], second[distinct]
    shapely.prepare(shapes)
    meet = shapely.dwithin(shapes[first], shapes[second], reach)
    if rook:
        meet[meet] = _share_a_side(shapes[first[meet]], shapes[second[meet]], reach)
    pairs = np.unique(np.column_stack([owner[first[meet]], owner[second[meet]]]), axis=0)
    return pairs[:, 0], pairs[:, 1]


def _share_a_side(left: np.ndarray, right: np.ndarray, reach: float) -> np.ndarray:
    enough = 10 * reach  # near a corner, two outlines run close for a few times the reach
    shared = shapely.length(shapely.intersection(left, right)) > enough
    left, right = left[~shared], right[~shared]
    along = [
        shapely.length(shapely.intersection(shapely.boundary(one), shapely.buffer(other, reach)))
        for one, other in ((left, right), (right, left))
    ]
    shared[~shared] = np.maximum(*along) > enough
    return shared
