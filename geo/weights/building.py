"""Build weights from where the units lie: by distance, or by shared borders."""

from __future__ import annotations

from typing import Self

import numpy as np
from scipy import sparse

from geo.core.errors import InputError
from geo.core.options import method_takes
from geo.weights import kernels
from geo.weights.blocks import KernelWeights
from geo.weights.distance import touching_pairs
from geo.weights.kernels import DistanceKernel, StoredKernel
from geo.weights.options import Contiguity, DistanceBand, InverseDistance, Nearest, check_km
from geo.weights.units import Units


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
        units = Units.of_points(given)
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
        units = Units.of_points(given)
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
        units = Units.of_points(given)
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
        units = Units.of_polygons(given.polygons, given.id)
        pairs = touching_pairs(units.geometry, rook=given.rule == "rook", snap_km=given.snap_km)
        return cls._from_pairs(units, *pairs, label)

    @classmethod
    def _from_pairs(cls, units: Units, first: np.ndarray, second: np.ndarray, label: str) -> Self:
        """Weights of 1 between the units at the positions `first` and `second`, both ways."""
        links = kernels.mirrored(first, second, np.ones(len(first)), len(units.ids))
        return cls(units.ids, StoredKernel(links, True, label), units.unlocated)._reported()
