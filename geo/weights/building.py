"""Build weights from where the units lie: by distance, or by shared borders."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy import sparse

from geo.core.errors import InputError, check_choice, strict_bools
from geo.weights import kernels
from geo.weights.blocks import KernelWeights
from geo.weights.distance import touching_pairs
from geo.weights.kernels import DistanceKernel, StoredKernel
from geo.weights.units import Units, check_km

if TYPE_CHECKING:
    from geo.vectors import VectorLike
    from geo.vectors.checks import CrsLike


@strict_bools
class FromPlaces(KernelWeights):
    """The constructors of `geo.Weights` that measure points or polygons."""

    @classmethod
    def inverse_distance(
        cls,
        points: VectorLike | pd.DataFrame,
        *,
        id: str | None = None,
        alpha: float = 1.0,
        cutoff_km: float | None = None,
        min_distance_km: float | None = None,
        lon: str | None = None,
        lat: str | None = None,
        crs: CrsLike | None = None,
    ) -> Self:
        """Weight each pair by a power of its distance: ``K_ij = d_ij ** -alpha``.

        Parameters
        ----------
        points : str, path, DataFrame, GeoDataFrame or GeoSeries
            The units, as `read_points` takes them. Polygons stand for their centroids.
        id : str, optional
            The column of ids. By default the index serves.
        alpha : float, default 1
            The power, from 0 to 40.
        cutoff_km : float, optional
            The distance beyond which weights are zero. Without it they are dense.
        min_distance_km : float, optional
            Closer units count as this far apart. Without it, two at one point are an error.
        lon, lat : str, optional
            The columns of a table's coordinates, if their names are unusual.
        crs : str, int or CRS, optional
            The CRS of the coordinates.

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
        units = Units.of_points(points, id, lon=lon, lat=lat, crs=crs)
        if cutoff_km is None:
            kernels.require_dense(len(units.ids))
        places = units.places(min_distance_km)
        if cutoff_km is not None:
            kernels.require_links(places.count_within(check_km("cutoff_km", cutoff_km)))
        kernel = DistanceKernel(places, alpha, cutoff_km, min_distance_km)
        return cls(units.ids, kernel, units.unlocated)._reported()

    @classmethod
    def knn(
        cls,
        points: VectorLike | pd.DataFrame,
        *,
        k: int,
        id: str | None = None,
        symmetric: bool = False,
        min_distance_km: float | None = None,
        lon: str | None = None,
        lat: str | None = None,
        crs: CrsLike | None = None,
    ) -> Self:
        """Link each unit to its `k` nearest neighbours. The lowest id wins a tie.

        Parameters
        ----------
        points : str, path, DataFrame, GeoDataFrame or GeoSeries
            The units, as `read_points` takes them. Polygons stand for their centroids.
        k : int
            The number of neighbours.
        id : str, optional
            The column of ids. By default the index serves.
        symmetric : bool, default False
            Whether to link two units if either is among the nearest to the other.
        min_distance_km : float, optional
            Any value allows two units at one point, which is otherwise an error.
        lon, lat : str, optional
            The columns of a table's coordinates, if their names are unusual.
        crs : str, int or CRS, optional
            The CRS of the coordinates.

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
        units = Units.of_points(points, id, lon=lon, lat=lat, crs=crs)
        size = len(units.ids)
        if not (isinstance(k, Integral) and 1 <= k < size):
            raise InputError(
                f"k={k!r} is not valid for {size:,} units. "
                f"Give a whole number from 1 to {size - 1:,}."
            )
        kernels.require_links(size * k)
        places = units.places(min_distance_km)
        nearest = places.nearest(k, units.rank()).ravel().astype("i4")
        rows = np.repeat(np.arange(size, dtype="i4"), k)
        links = sparse.csr_array((np.ones(size * k), (rows, nearest)), (size, size))
        label = f"{k} nearest by {kernels.metric_name(places)} distance"
        if symmetric:
            links, label = links.maximum(links.T).tocsr(), f"{label}, made symmetric"
        return cls(units.ids, kernels.stored_kernel(links, label), units.unlocated)

    @classmethod
    def distance_band(
        cls,
        points: VectorLike | pd.DataFrame,
        *,
        cutoff_km: float,
        id: str | None = None,
        min_distance_km: float | None = None,
        lon: str | None = None,
        lat: str | None = None,
        crs: CrsLike | None = None,
    ) -> Self:
        """Link the units that are at most `cutoff_km` apart.

        Parameters
        ----------
        points : str, path, DataFrame, GeoDataFrame or GeoSeries
            The units, as `read_points` takes them. Polygons stand for their centroids.
        cutoff_km : float
            The greatest distance between neighbours.
        id : str, optional
            The column of ids. By default the index serves.
        min_distance_km : float, optional
            Any value allows two units at one point, which is otherwise an error.
        lon, lat : str, optional
            The columns of a table's coordinates, if their names are unusual.
        crs : str, int or CRS, optional
            The CRS of the coordinates.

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
        units = Units.of_points(points, id, lon=lon, lat=lat, crs=crs)
        places = units.places(min_distance_km)
        kernels.require_links(places.count_within(check_km("cutoff_km", cutoff_km)))
        first, second, _ = places.pairs_within(cutoff_km)
        links = kernels.mirrored(first, second, np.ones(len(first)), len(places))
        label = f"all within a {kernels.metric_name(places)} distance of {cutoff_km:g} km"
        return cls(units.ids, StoredKernel(links, True, label), units.unlocated)._reported()

    @classmethod
    def contiguity(
        cls, polygons: VectorLike, *, id: str | None = None, rule: str = "queen", snap_km: float = 0
    ) -> Self:
        """Link the polygons that touch.

        Shapes are compared, so the two sides of a border need not have the same vertices.

        Parameters
        ----------
        polygons : str, path, GeoDataFrame or GeoSeries
            The units.
        id : str, optional
            The column of ids. By default the index serves.
        rule : {"queen", "rook"}, default "queen"
            Whether a shared point is enough (queen), or it takes a stretch of border (rook).
        snap_km : float, default 0
            The widest gap between two outlines that is bridged.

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
        check_choice("rule", rule, ("queen", "rook"))
        label = f"{rule} contiguity"
        if snap_km:
            label += f" across gaps of {check_km('snap_km', snap_km):g} km"
        units = Units.of_polygons(polygons, id)
        first, second = touching_pairs(units.geometry, rook=rule == "rook", snap_km=snap_km)
        links = kernels.mirrored(first, second, np.ones(len(first)), len(units.ids))
        return cls(units.ids, StoredKernel(links, True, label), units.unlocated)._reported()
