"""Commands that make ecozone masks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import geo
from ecumene.cli.declare import Group, OutRaster, Raster, Value, Vector, command
from geo.core.options import Options
from geo.ecozones.options import CoastOptions, DrylandOptions, WaterOptions

Mask = Annotated[Path, OutRaster("The mask: 1 inside, 0 on other land.", style="mask")]
Values = Annotated[str | None, Value("The classes that are inside, such as 1,2,3.")]


@dataclass(frozen=True, kw_only=True, eq=False)
class _Extent(Options):
    """What a mask is cut to. Python takes either as `bounds`."""

    area: Annotated[
        str | None, Vector("A layer whose extent the result is cut to.", advanced=True)
    ] = None
    bounds: Annotated[
        str | None,
        Value("West,south,east,north in the grid's CRS, to cut the result to.", advanced=True),
    ] = None


def _bounded(area: str | None = None, bounds: str | None = None, **options: Any) -> dict[str, Any]:
    """The options, with those of `_Extent` as one."""
    _one_of(area=area, bounds=bounds)
    return options | {"bounds": area or _numbers("--bounds", bounds)}


@command(
    "Low-elevation coastal zone",
    group=Group.ECOZONES,
    options=(CoastOptions, _Extent),
    without=("land", "tile_size"),
)
def coastal_zone(
    elevation: Annotated[str, Raster("Elevation: a file or tiles. For feet, add |unit=ft.")],
    *,
    out: Mask,
    land_mask: Annotated[
        str | None, Raster("A raster that is positive on land, to say where the sea is.")
    ] = None,
    land_polygons: Annotated[
        str | None, Vector("The land, to say where the sea is.", geometry="polygon", advanced=True)
    ] = None,
    **options: Any,
) -> str:
    """Mark low land that is joined to the sea through low land.

    Lakes and inland depressions are not sea. The sea itself is missing in the mask.
    """
    from geo.rasters.raster import tags_of

    land = _one_of(land_mask=land_mask, land_polygons=land_polygons)
    with geo.coastal_zone(elevation, land=land, out=out, **_bounded(**options)) as mask:
        if land is None and options["sea"] == "auto":
            return f"Wrote {out}. The sea was found among {tags_of(mask)['sea']}."
    return f"Wrote {out}."


@command("Drylands", group=Group.ECOZONES, options=(DrylandOptions, _Extent))
def drylands(
    aridity: Annotated[str | None, Raster("The aridity index P/PET, or aridity classes.")] = None,
    *,
    out: Mask,
    values: Values = None,
    **options: Any,
) -> str:
    """Mark drylands, from an aridity index, from classes, or from precipitation and PET."""
    classes = _numbers("--values", values)
    geo.drylands(aridity, values=classes, out=out, **_bounded(**options)).close()
    return f"Wrote {out}."


@command(
    "Inland water", group=Group.ECOZONES, options=(WaterOptions, _Extent), without=("water", "like")
)
def inland_water(
    grid: Annotated[
        str, Raster("A grid of lakes and wetlands or, with layers, the grid to draw them on.")
    ],
    *,
    out: Mask,
    values: Values = None,
    layer: Annotated[Sequence[str], Vector("Lakes as polygons, or rivers as lines.")] = (),
    **options: Any,
) -> str:
    """Mark inland water, from the classes of a grid or from polygons and lines."""
    water, like = (list(layer), grid) if layer else (grid, None)
    classes = _numbers("--values", values)
    geo.inland_water(water, values=classes, like=like, out=out, **_bounded(**options)).close()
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
