"""Build weights from where the units lie: by distance, or by shared borders."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy import sparse

from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import id_text
from geo.core.options import method_takes
from geo.weights import kernels
from geo.weights.blocks import KernelWeights
from geo.weights.distance import SAME_KM, Places, touching_pairs
from geo.weights.kernels import DistanceKernel, StoredKernel
from geo.weights.options import Contiguity, DistanceBand, InverseDistance, Nearest, Points, check_km

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

    from geo.vectors import VectorLike

_TOLERATED_DISTORTION = 0.05


@dataclass(frozen=True, eq=False)
class _Units:
    """The units that have a geometry, and the ids of those that lack one."""

    ids: pd.Index
    geometry: GeoSeries
    unlocated: tuple
    name: str

    @classmethod
    def of_points(cls, given: Points) -> _Units:
        from geo.vectors import read_points, source_name

        frame = read_points(given.points, id=given.id, lon=given.lon, lat=given.lat, crs=given.crs)
        return cls._located(frame, given.id, source_name(given.points, "the points"))

    @classmethod
    def of_polygons(cls, source: VectorLike, id: str | None) -> _Units:
        from geo.vectors import read_polygons, source_name

        name = source_name(source, "the polygons")
        return cls._located(read_polygons(source, id=id), id, name)

    @classmethod
    def _located(cls, frame: GeoDataFrame, id: str | None, name: str) -> _Units:
        from geo.vectors import one_row_each

        frame, ids = one_row_each(frame, id, where=name)
        absent = frame.geometry.isna().to_numpy()
        if (~absent).sum() < 2:
            raise InputError(
                f"Weights need at least two units with a location, and {name} has "
                f"{(~absent).sum()}. Check its coordinates."
            )
        if absent.any():
            warn(
                f"{absent.sum():,} units of {name} have no location, and the weights leave them "
                f"out: {listing(ids[absent])}.",
                DroppedWarning,
            )
        return cls(ids[~absent], frame.geometry[~absent], tuple(ids[absent].tolist()), name)

    def places(self, min_distance_km: float | None) -> Places:
        """The points in km. Units at one spot are refused unless there is a minimum distance."""
        places = self._measured()
        if min_distance_km is not None:
            return places
        other, km = places.closest()
        if len(close := np.flatnonzero(km < SAME_KM)):
            pairs = sorted({(min(i, other[i]), max(i, other[i])) for i in close})
            raise InputError(
                f"{len(close):,} units of {self.name} are at the same spot as another: "
                f"{listing(f'{self.ids[i]} with {self.ids[j]}' for i, j in pairs)}. Correct their "
                "coordinates, or give min_distance_km, the distance at which to count them "
                "(--min-distance-km on the command line)."
            )
        return places

    def rank(self) -> np.ndarray:
        """Each id's place in an order that depends neither on the rows nor on the ids' type."""
        texts = [id_text(value) for value in self.ids]
        keys = [(0, int(text), text) if text.isdecimal() else (1, 0, text) for text in texts]
        return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))

    def _measured(self) -> Places:
        points, crs = self.geometry, self.geometry.crs
        if not crs.is_geographic:
            distortion = _distortion(points) if crs.is_projected else 0
            if distortion <= _TOLERATED_DISTORTION:
                km_a_unit = crs.axis_info[0].unit_conversion_factor / 1000
                return Places(km_a_unit * np.column_stack([points.x, points.y]))
            warn(
                f"The CRS of {self.name} ({crs.name}) distorts distances by up to "
                f"{distortion:.0%} there, so the weights use great-circle distances."
            )
        points = points.to_crs(4326)
        return Places.from_degrees(points.x, points.y)


def _distortion(points: GeoSeries) -> float:
    """The largest relative error of a short distance on the map, at the points."""
    from pyproj import Transformer

    crs = points.crs
    to_degrees = Transformer.from_crs(crs, 4326, always_xy=True)
    x, y = points.x.to_numpy(), points.y.to_numpy()
    step = 1000 / crs.axis_info[0].unit_conversion_factor
    degrees = np.array([to_degrees.transform(*xy) for xy in ((x, y), (x + step, y), (x, y + step))])
    degrees = degrees[..., np.isfinite(degrees).all(axis=(0, 1))]
    here, east, north = (Places.from_degrees(*pair).xyz for pair in degrees)
    scales = np.linalg.svd(np.stack([east - here, north - here], axis=-1), compute_uv=False)
    return float(np.abs(1 / scales - 1).max(initial=0))


class FromPlaces(KernelWeights):
    """The constructors of `geo.Weights` that measure points or polygons."""

    @classmethod
    @method_takes(InverseDistance)
    def inverse_distance(cls, given: InverseDistance) -> Self:
        """Weight each pair by a power of its distance: ``K_ij = d_ij ** -alpha``.

        Polygons stand for their centroids. Without `cutoff_km` the weights are dense, and without
        `min_distance_km` two units at one point are an error.

        Returns
        -------
        Weights
            The weights.

        Examples
        --------
        >>> import geo
        >>> import pandas as pd
        >>> towns = pd.DataFrame({"town": list("abc"), "lon": [0, 1, 3], "lat": [0, 0, 0]})
        >>> geo.Weights.inverse_distance(towns, alpha=2).block().matrix[0].round(2).tolist()
        [0.0, 0.9, 0.1]
        """
        units = _Units.of_points(given)
        if given.cutoff_km is None:
            kernels.require_dense(len(units.ids))
        places = units.places(given.min_distance_km)
        if given.cutoff_km is not None:
            kernels.require_links(places.count_within(given.cutoff_km))
        kernel = DistanceKernel(places, given.alpha, given.cutoff_km, given.min_distance_km)
        return cls(units.ids, kernel, units.unlocated)._reported()

    @classmethod
    @method_takes(Nearest)
    def knn(cls, given: Nearest) -> Self:
        """Link each unit to its `k` nearest neighbours. The lowest id wins a tie.

        Polygons stand for their centroids. Any `min_distance_km` allows two units at one point,
        which is otherwise an error.

        Returns
        -------
        Weights
            The weights.

        Examples
        --------
        >>> import geo
        >>> import pandas as pd
        >>> towns = pd.DataFrame({"town": list("abc"), "lon": [0, 1, 3], "lat": [0, 0, 0]})
        >>> geo.Weights.knn(towns, k=1).block().matrix.toarray().argmax(axis=1).tolist()
        [1, 0, 1]
        """
        units = _Units.of_points(given)
        k, size = given.k, len(units.ids)
        if k not in range(1, size):
            raise InputError(
                f"k={k!r} is not valid for {size:,} units. "
                f"Give a whole number from 1 to {size - 1:,}."
            )
        kernels.require_links(size * k)
        places = units.places(given.min_distance_km)
        nearest = places.nearest(k, units.rank()).ravel().astype("i4")
        rows = np.repeat(np.arange(size, dtype="i4"), k)
        links = sparse.csr_array((np.ones(size * k), (rows, nearest)), (size, size))
        label = f"{k} nearest by {kernels.metric_name(places)} distance"
        if given.symmetric:
            links, label = links.maximum(links.T).tocsr(), f"{label}, made symmetric"
        return cls(units.ids, kernels.stored_kernel(links, label), units.unlocated)

    @classmethod
    @method_takes(DistanceBand)
    def distance_band(cls, given: DistanceBand) -> Self:
        """Link the units that are at most `cutoff_km` apart.

        Polygons stand for their centroids. Any `min_distance_km` allows two units at one point,
        which is otherwise an error.

        Returns
        -------
        Weights
            The weights.

        Examples
        --------
        >>> import geo
        >>> import pandas as pd
        >>> towns = pd.DataFrame({"town": list("abc"), "lon": [0, 1, 3], "lat": [0, 0, 0]})
        >>> geo.Weights.distance_band(towns, cutoff_km=250).summary().links
        4
        """
        units = _Units.of_points(given)
        places = units.places(given.min_distance_km)
        kernels.require_links(places.count_within(given.cutoff_km))
        first, second, _ = places.pairs_within(given.cutoff_km)
        label = f"all within a {kernels.metric_name(places)} distance of {given.cutoff_km:g} km"
        return cls._from_pairs(units, first, second, label)

    @classmethod
    @method_takes(Contiguity)
    def contiguity(cls, given: Contiguity) -> Self:
        """Link the polygons that touch.

        Shapes are compared, so the two sides of a border need not have the same vertices.

        Returns
        -------
        Weights
            The weights.

        Examples
        --------
        >>> import geo
        >>> import geopandas as gpd
        >>> from shapely import box
        >>> boxes = [box(x, y, x + 1, y + 1) for x in (0, 1) for y in (0, 1)]
        >>> squares = gpd.GeoSeries(boxes, crs=4326)
        >>> [geo.Weights.contiguity(squares, rule=r).summary().links for r in ("queen", "rook")]
        [12, 8]
        """
        label = f"{given.rule} contiguity"
        if given.snap_km:
            label += f" across gaps of {check_km('snap_km', given.snap_km):g} km"
        units = _Units.of_polygons(given.polygons, given.id)
        pairs = touching_pairs(units.geometry, rook=given.rule == "rook", snap_km=given.snap_km)
        return cls._from_pairs(units, *pairs, label)

    @classmethod
    def _from_pairs(cls, units: _Units, first: np.ndarray, second: np.ndarray, label: str) -> Self:
        """Weights of 1 between the units at the positions `first` and `second`, both ways."""
        links = kernels.mirrored(first, second, np.ones(len(first)), len(units.ids))
        return cls(units.ids, StoredKernel(links, True, label), units.unlocated)._reported()
