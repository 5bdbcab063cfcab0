"""Commands that make ecozone masks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import geo
from ecumene.cli.declare import Group, OutRaster, Raster, Value, Vector, command
from geo.core.options import Parallel

Mask = Annotated[Path, OutRaster("The mask: 1 inside, 0 on other land.", style="mask")]
Values = Annotated[str | None, Value("The classes that are inside, such as 1,2,3.")]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Extent(Parallel):
    """What a mask is cut to, and where it is made."""

    area: Annotated[
        str | None, Vector("A layer whose extent the result is cut to.", advanced=True)
    ] = None
    bounds: Annotated[
        str | None,
        Value("West,south,east,north in the grid's CRS, to cut the result to.", advanced=True),
    ] = None

    def keywords(self) -> dict[str, Any]:
        _one_of(area=self.area, bounds=self.bounds)
        return Parallel.of(self).values() | {
            "bounds": self.area or _numbers("--bounds", self.bounds)
        }


@command("Low-elevation coastal zone", group=Group.ECOZONES, options=(_Extent,))
def coastal_zone(
    elevation: Annotated[str, Raster("Elevation: a file or tiles. For feet, add |unit=ft.")],
    *,
    out: Mask,
    max_elevation_m: Annotated[float, Value("The highest land in the zone.")] = 10,
    sea: Annotated[
        str,
        Value(
            "How the grid shows the sea: auto, nodata, negative, a value such as 0, or nodata,0."
        ),
    ] = "auto",
    land_mask: Annotated[
        str | None, Raster("A raster that is positive on land, to say where the sea is.")
    ] = None,
    land_polygons: Annotated[
        str | None, Vector("The land, to say where the sea is.", geometry="polygon", advanced=True)
    ] = None,
    min_sea_km2: Annotated[
        float | None, Value("The area from which enclosed water is sea.", advanced=True)
    ] = None,
    connectivity: Annotated[int, Value("8 joins cells at corners; 4 does not.", advanced=True)] = 8,
    **extent: Any,
) -> str:
    """Mark low land that is joined to the sea through low land.

    Lakes and inland depressions are not sea. The sea itself is missing in the mask.
    """
    from geo.ecozones.sea import describe_sea, guess_sea

    land = _one_of(land_mask=land_mask, land_polygons=land_polygons)
    rule = guess_sea(elevation) if sea == "auto" and land is None else sea
    geo.coastal_zone(
        elevation,
        max_elevation_m=max_elevation_m,
        sea=rule,
        land=land,
        min_sea_km2=min_sea_km2,
        connectivity=connectivity,
        out=out,
        **_Extent(**extent).keywords(),
    ).close()
    return f"Wrote {out}." + (
        "" if rule == sea else f" The sea was found among {describe_sea(rule)}."
    )


@command("Drylands", group=Group.ECOZONES, options=(_Extent,))
def drylands(
    aridity: Annotated[str | None, Raster("The aridity index P/PET, or aridity classes.")] = None,
    *,
    out: Mask,
    scale: Annotated[float | None, Value("What turns the values into P/PET, as 0.0001.")] = None,
    values: Values = None,
    precipitation: Annotated[str | None, Raster("Precipitation, instead of an index.")] = None,
    pet: Annotated[str | None, Raster("Potential evapotranspiration, in the same unit.")] = None,
    max_index: Annotated[float, Value("The highest P/PET that is dry.")] = 0.65,
    graded: Annotated[
        bool, Value("Write 1 hyper-arid, 2 arid, 3 semi-arid and 4 dry sub-humid.")
    ] = False,
    **extent: Any,
) -> str:
    """Mark drylands, from an aridity index, from classes, or from precipitation and PET."""
    geo.drylands(
        aridity,
        scale=scale,
        values=_numbers("--values", values),
        precipitation=precipitation,
        pet=pet,
        max_index=max_index,
        graded=graded,
        out=out,
        **_Extent(**extent).keywords(),
    ).close()
    return f"Wrote {out}."


@command("Inland water", group=Group.ECOZONES, options=(_Extent,))
def inland_water(
    grid: Annotated[
        str, Raster("A grid of lakes and wetlands or, with layers, the grid to draw them on.")
    ],
    *,
    out: Mask,
    values: Values = None,
    layer: Annotated[Sequence[str], Vector("Lakes as polygons, or rivers as lines.")] = (),
    coverage: Annotated[
        Literal["centre", "touched"], Value("Which cells a polygon takes.", advanced=True)
    ] = "centre",
    **extent: Any,
) -> str:
    """Mark inland water, from the classes of a grid or from polygons and lines."""
    geo.inland_water(
        list(layer) if layer else grid,
        values=_numbers("--values", values),
        like=grid if layer else None,
        coverage=coverage,
        out=out,
        **_Extent(**extent).keywords(),
    ).close()
    return f"Wrote {out}."


def _one_of(**options: str | None) -> str | None:
    given = {name: value for name, value in options.items() if value is not None}
    if len(given) > 1:
        flags = " or ".join("--" + name.replace("_", "-") for name in given)
        raise geo.InputError(f"Give {flags}, not both.")
    return next(iter(given.values()), None)


def _numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise geo.InputError(
            f"{flag} {text} is not valid. Give numbers with commas between them."
        ) from None
