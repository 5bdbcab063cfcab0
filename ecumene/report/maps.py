"""What a report's maps are made of: a frame, outlines, and pictures of grids."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from PIL import Image, ImageColor
from rasterio.transform import from_bounds

import geo
from geo.vectors import reproject

Rings = list[list[list[float]]]
_MOST_VERTICES, _VERTICES_A_SHAPE = 80_000, 20
_PIXELS = 1600


@dataclass(frozen=True)
class MapFrame:
    """The part of the world that a map shows, in degrees. Across the date line, `east` > 180.

    Places without a CRS are drawn in their own coordinates, and `degrees` is then false.
    """

    west: float
    south: float
    east: float
    north: float
    degrees: bool = True

    @classmethod
    def around(cls, places: gpd.GeoSeries) -> MapFrame:
        """The frame that holds these points or polygons, with a margin."""
        degrees = places.crs is not None
        xy = shapely.get_coordinates((reproject(places, 4326) if degrees else places).array)
        if degrees and np.ptp(xy[:, 0] % 360) < min(np.ptp(xy[:, 0]) - 1, 180):
            xy[:, 0] %= 360
        span = np.ptp(xy, axis=0).max()
        margin = min(0.06 * span, 3 if degrees else np.inf) or 0.1
        (west, south), (east, north) = xy.min(axis=0) - margin, xy.max(axis=0) + margin
        if degrees:
            south, north = max(south, -90), min(north, 90)
        return cls(float(west), float(south), float(east), float(north), degrees)

    @property
    def stretch(self) -> float:
        """How much longer a unit of latitude is drawn than one of longitude."""
        middle = np.radians((self.south + self.north) / 2)
        return float(1 / max(np.cos(middle), 0.3)) if self.degrees else 1.0

    @property
    def grid(self) -> geo.Grid:
        """The grid on which to give a picture that lies under the places."""
        shape = self.stretch * (self.north - self.south) / (self.east - self.west)
        width, height = (int(side * _PIXELS / max(shape, 1)) + 1 for side in (1, shape))
        transform = from_bounds(self.west, self.south, self.east, self.north, width, height)
        return geo.Grid(4326, transform, width, height)

    def placed(self, shapes: gpd.GeoSeries) -> NDArray[np.object_]:
        """The shapes in the frame's coordinates."""
        found = np.array(reproject(shapes, 4326) if self.degrees else shapes, dtype=object)
        if self.degrees and self.east > 180:
            return shapely.transform(found, self._across_date_line)
        return found

    def _across_date_line(self, xy: NDArray[np.float64]) -> NDArray[np.float64]:
        """Move the points that lie over half the globe west of the middle to its east."""
        x, y = xy.T
        middle = (self.west + self.east) / 2
        return np.column_stack([np.where(x < middle - 180, x + 360, x), y])

    def rings(self, shapes: NDArray[np.object_]) -> tuple[list[Rings], list[Rings]]:
        """The x and the y of each shape, by part and ring, simplified to keep the page small."""
        span, simple = max(self.east - self.west, self.north - self.south), shapes
        most = max(_MOST_VERTICES, _VERTICES_A_SHAPE * len(shapes))
        for tolerance in span / np.array([40_000, 15_000, 6000, 2500, 1000]):
            simple = _simplified(simple, tolerance)
            if shapely.get_num_coordinates(simple).sum() <= most:
                break
        decimals = int(np.ceil(-np.log10(tolerance))) + 1
        smallest = (tolerance * 2) ** 2

        def lines(shape: shapely.Geometry) -> list[list[NDArray[np.float64]]]:
            parts = shapely.get_parts(shapely.get_parts(shape))
            areas = shapely.area(parts)
            if areas.any():  # specks are dropped, but never a shape's largest part
                parts = parts[areas >= min(smallest, areas.max())]
            rings = (shapely.get_rings(part) if part.area else [part] for part in parts)
            return [[shapely.get_coordinates(r).round(decimals) for r in each] for each in rings]

        traced = [lines(shape) for shape in simple]
        xs, ys = (
            [[[ring[:, axis].tolist() for ring in part] for part in shape] for shape in traced]
            for axis in (0, 1)
        )
        return xs, ys


def _simplified(shapes: NDArray[np.object_], tolerance: float) -> NDArray[np.object_]:
    """Simplify without regard to topology, which is six times quicker, where that loses nothing."""
    simple = shapely.simplify(shapes, tolerance, preserve_topology=False)
    lost = shapely.area(simple) < 0.98 * shapely.area(shapes)
    simple[lost] = shapely.simplify(shapes[lost], tolerance)
    return simple


def painted(layers: Sequence[tuple[NDArray[np.bool_], str]]) -> NDArray[np.uint8]:
    """An RGBA picture in which each mask has its colour. Later masks cover earlier ones."""
    picture = np.zeros((*layers[0][0].shape, 4), np.uint8)
    pixels = picture.view(np.uint32)[..., 0]  # one number each, which is quicker to set
    for mask, colour in layers:
        pixels[mask] = np.array(ImageColor.getcolor(colour, "RGBA"), np.uint8).view(np.uint32)[0]
    return picture


def png_address(picture: NDArray[np.uint8]) -> str:
    """An RGBA picture as a data address."""
    pixels, file = np.ascontiguousarray(picture, np.uint8), io.BytesIO()
    codes, colours = pd.factorize(pixels.view(np.uint32).ravel())
    if len(colours) <= 256:  # a palette makes the file about a third of the size
        image = Image.fromarray(codes.astype(np.uint8).reshape(pixels.shape[:2]))
        image.putpalette(colours.tobytes(), "RGBA")
    else:
        image = Image.fromarray(pixels)
    image.save(file, format="png")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
