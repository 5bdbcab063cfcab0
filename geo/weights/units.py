"""The units that weights join: their ids, and their places in the metric that suits their CRS."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geo.core.errors import DroppedWarning, InputError, listing, warn
from geo.core.ids import id_text
from geo.weights.distance import SAME_KM, Places
from geo.weights.options import Points

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

    from geo.vectors import VectorLike

_TOLERATED_DISTORTION = 0.05


@dataclass(frozen=True, eq=False)
class Units:
    """The units that have a geometry, and the ids of those that lack one."""

    ids: pd.Index
    geometry: GeoSeries
    unlocated: tuple
    name: str

    @classmethod
    def of_points(cls, given: Points) -> Units:
        from geo.vectors import read_points, source_name

        frame = read_points(given.points, id=given.id, lon=given.lon, lat=given.lat, crs=given.crs)
        return cls._located(frame, given.id, source_name(given.points, "the points"))

    @classmethod
    def of_polygons(cls, source: VectorLike, id: str | None) -> Units:
        from geo.vectors import read_polygons, source_name

        name = source_name(source, "the polygons")
        return cls._located(read_polygons(source, id=id), id, name)

    @classmethod
    def _located(cls, frame: GeoDataFrame, id: str | None, name: str) -> Units:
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
