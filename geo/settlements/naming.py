"""Name cities after the user's points or zones."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geo.core.errors import InputError, listing, plural, warn
from geo.core.ids import find_column, id_text
from geo.rasters import Grid
from geo.vectors import VectorLike, is_vector, read_points, read_vector, reproject, source_name

_NAME_COLUMNS = (
    r"(city|town|place|shape)?[ _]?name",
    r"city|town|place|urban agglomeration",
    r"(?!.*(country|adm0|_0|type|file)).*(name|nom|naam).*",
    r".*name.*",
)
_SIZE_COLUMN = r"pop(ulation)?([ _]?(max|\d{4}))?"
#: A gazetteer's point may miss its city by this much.
_REACH_KM = 2.5


@dataclass(frozen=True, eq=False)
class Gazetteer:
    """Points or zones, each with a ``name`` and a ``size`` that is 0 if unknown."""

    places: gpd.GeoDataFrame
    where: str

    @classmethod
    def read(cls, source: VectorLike, name: str | None) -> Gazetteer:
        """Read a layer, or a table with coordinates. `name` is its column of names."""
        where = source_name(source, "the names")
        frame = read_vector(source) if is_vector(source) else read_points(source)
        texts = frame.select_dtypes(exclude=["number", "geometry"])
        column = (
            _first_of(texts, *_NAME_COLUMNS)
            if name is None
            else find_column(frame, name, where=where)
        )
        if column is None:
            raise InputError(
                f"Cannot tell which column of {where} holds the names. Give it as `name`. It has "
                f"{listing(frame.columns.drop(frame.geometry.name), most=12)}."
            )
        size = _first_of(frame.select_dtypes("number"), _SIZE_COLUMN)
        frame = frame[frame[column].notna() & frame.geometry.notna()]
        columns = {
            "name": frame[column].map(readable),
            "size": frame[size].fillna(0) if size else 0,
        }
        places = gpd.GeoDataFrame(columns, geometry=frame.geometry)
        return cls(places.sort_values("name", ignore_index=True), where)

    def names_for(self, cells: pd.DataFrame, grid: Grid) -> pd.Series:
        """A name for each ``id``, given the ``x``, ``y`` and ``people`` of the cities' cells.

        Where several cities have one name, the later ones are numbered: Kano, Kano 2.
        """
        shapes = reproject(
            self.places.geometry, grid.crs, near=grid.bounds, name=self.where
        ).to_numpy()
        centres, side = shapely.points(cells[["x", "y"]]), grid.cell_size[0]
        if (shapely.get_dimensions(shapes) == 2).any():
            # Zones: each cell goes to those that hold its centre, or else to one beside it.
            place, cell = shapely.STRtree(centres).query(shapes, "intersects")
            lacking = np.setdiff1d(np.arange(len(cells)), cell)
            stray, nearest = shapely.STRtree(shapes).query_nearest(centres[lacking], side)
            pairs = cells.iloc[np.append(cell, lacking[stray])]
            pairs = pairs.assign(place=np.append(place, nearest))
            pairs = pairs.groupby(["id", "place"], as_index=False)["people"].sum()
            held = pairs.groupby("id")["people"].transform("sum")
            whole = pairs["id"].map(cells.groupby("id")["people"].sum())
            pairs, order = pairs[held >= whole / 2], ["people"]  # others are across a border
        else:
            # Points: each goes to its nearest cell, and is inside within half a diagonal.
            tree = shapely.STRtree(centres)
            (place, cell), away = tree.query_nearest(shapes, _REACH_KM * side, return_distance=True)
            size = self.places["size"].to_numpy()[place]
            pairs = cells.iloc[cell].assign(place=place, inside=away <= side * 0.5**0.5, size=size)
            order = ["inside", "size", "people"]
        best = pairs.sort_values(order, ascending=False, kind="stable").drop_duplicates("id")
        names = pd.Series(self.places["name"].to_numpy()[best["place"]], best["id"]).sort_index()
        rank = names.groupby(names).cumcount() + 1
        names = names.where(rank == 1, names.astype(str) + " " + rank.astype(str))
        if unnamed := sorted(set(cells["id"]) - set(names.index)):
            warn(
                f"{self.where} has no name for {plural(len(unnamed), 'city', 'cities')} (id "
                f"{listing(unnamed)}). Its places miss them."
            )
        return names


def readable(name: object) -> str:
    """A name, mended if its UTF-8 was once read as Latin-1, as in some of geoBoundaries' files.

    >>> from geo.settlements.naming import readable
    >>> readable("SÃ£o Paulo"), readable("São Paulo")
    ('São Paulo', 'São Paulo')
    """
    text = id_text(name)
    # The second byte of à is a no-break space, which tidying makes a plain one.
    for damaged, encoding in product((text, text.replace("Ã ", "Ã\xa0")), ("latin-1", "cp1252")):
        with suppress(UnicodeError):
            return damaged.encode(encoding).decode()
    return text


def _first_of(table: pd.DataFrame, *patterns: str) -> object:
    found = (c for p in patterns for c in table if re.fullmatch(p, str(c).strip(), re.IGNORECASE))
    return next(found, None)
