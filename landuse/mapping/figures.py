"""Draw rasters as maps, at a size that a figure can show."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from rasterio.windows import Window

from geo.drivers.ground import Ground
from geo.rasters import Grid, Raster
from geo.rasters.computed import computed
from landuse.inputs.legend import Legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The label and colour of each code.
Key = Mapping[int, tuple[Any, str]]
_WIDTH_INCHES = 9.0
_MOST_PIXELS = 1400
_COLUMNS = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3}  # by the number of panels


def key_of(legend: Legend) -> Key:
    """The label and colour of every code in the maps, merged ones too."""
    entries = list(zip(legend.labels, legend.colours, strict=True))
    return {code: entries[place] for code, place in legend.positions.items() if place >= 0}


def key_of_changes(legend: Legend) -> Key:
    """The key of `new_classes`: the classes, and one more code for the cells that keep theirs."""
    key = key_of(legend)
    return {**key, max(key) + 1: ("unchanged", "#f1f2f4")}


def new_classes(
    places: Callable[[int, Window], np.ndarray], step: int, legend: Legend, grid: Grid
) -> Raster:
    """The class of each cell that differs between step 0 and `step` of `places`."""
    unchanged = max(key_of_changes(legend))

    def tile(window: Window) -> np.ndarray:
        before, after = places(0, window), places(step, window)
        return np.where((before == after) & (after >= 0), unchanged, legend.coded(after))

    return computed(tile, grid, name="change", dtype="float32")


def colour_table(key: Key) -> dict[str, Any]:
    """The options that give a written raster its class names and, if they fit a byte, colours."""
    tags = {f"class_{code}": label for code, (label, _) in key.items()}
    colours = {code: tuple(bytes.fromhex(colour[1:])) for code, (_, colour) in key.items()}
    return {"tags": tags, "colours": colours if all(0 <= code < 255 for code in key) else None}


def class_maps(rasters: Mapping[str, Raster], key: Key) -> Figure:
    """A titled map for each raster, with one key."""
    from matplotlib.colors import to_rgba

    grid = next(iter(rasters.values())).grid
    figure, axes = panels(shape_of(grid), len(rasters))
    for panel, (title, raster) in zip(axes, rasters.items(), strict=True):
        cells = thinned(raster)
        picture = np.zeros((*cells.shape, 4))
        for code, (_, colour) in key.items():
            picture[cells == code] = to_rgba(colour)
        draw(panel, picture, raster.grid, title)
    add_key(figure, dict(key.values()))
    add_scale(axes[0], grid)
    return figure


def chance_maps(rasters: Mapping[str, Raster]) -> Figure:
    """A titled map for each raster of probabilities, on one scale from 0 to 1."""
    grid = next(iter(rasters.values())).grid
    figure, axes = panels(shape_of(grid), len(rasters))
    for panel, (title, raster) in zip(axes, rasters.items(), strict=True):
        image = draw(panel, thinned(raster), grid, title, cmap="YlGnBu", vmin=0, vmax=1)
    figure.colorbar(image, ax=axes, label="probability", shrink=0.6)
    add_scale(axes[0], grid)
    return figure


def shape_of(grid: Grid) -> float:
    """The height of the grid's map over its width."""
    left, bottom, right, top = grid.bounds
    return (top - bottom) / (right - left) * _aspect(grid)


def panels(shape: float, count: int, *, columns: int | None = None) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels whose height is `shape` times their width."""
    from matplotlib.figure import Figure

    columns = columns or _COLUMNS.get(count, 4)
    rows = math.ceil(count / columns)
    side = 0.9 * _WIDTH_INCHES / columns * shape
    height = rows * (min(side, 6.5) + 0.3) + 0.8
    figure = Figure(figsize=(_WIDTH_INCHES, height), layout="compressed")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` positions among `count`, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def draw(panel: Axes, cells: np.ndarray, grid: Grid, title: str, **style: Any) -> Any:
    """Show an array that covers the grid, with north up and no axes."""
    left, bottom, right, top = grid.bounds
    panel.set_title(title, loc="left", fontsize=10, parse_math=False)
    panel.set_axis_off()
    return panel.imshow(cells, extent=(left, right, bottom, top), aspect=_aspect(grid), **style)


def add_key(figure: Figure, entries: Mapping[Any, str]) -> None:
    """Put each label and its colour under the figure."""
    from matplotlib.patches import Patch

    patches = [Patch(facecolor=colour, edgecolor="#8a949e", lw=0.4) for colour in entries.values()]
    box = figure.legend(
        patches,
        [f" {label}" for label in entries],
        loc="outside lower center",
        ncols=6,
        frameon=False,
    )
    for text in box.get_texts():
        text.set_parse_math(False)


def add_scale(panel: Axes, grid: Grid) -> None:
    """Put a scale bar under the map. It is true at the map's centre."""
    width_km = map_width_km(grid)
    if not width_km > 0:
        return
    # The bar has a round length, of up to a quarter of the map.
    power = 10 ** math.floor(math.log10(width_km / 4))
    length = max(step * power for step in (1, 2, 5) if step * power <= width_km / 4)
    share = length / width_km
    place: dict[str, Any] = {"transform": panel.transAxes, "color": "#3c4650"}
    panel.plot(
        [0, share], [-0.03, -0.03], lw=1.5, clip_on=False, scalex=False, scaley=False, **place
    )
    panel.text(share + 0.015, -0.03, f"{length:g} km", va="center", fontsize=8, **place)


def map_width_km(grid: Grid) -> float:
    """The width of the map, by the scale at its centre."""
    centre = Window(grid.width // 2, grid.height // 2, 1, 1)
    cell_width_m, _, _ = Ground.of(grid).cell_sides(centre)
    return cell_width_m.item() * grid.width / 1000


def thinned(raster: Raster, step: int | None = None) -> np.ndarray:
    """Every `step`-th row and column, read a tile at a time; by default as a figure can show."""
    step = step or math.ceil(max(raster.grid.shape) / _MOST_PIXELS)
    side = step * math.ceil(1024 / step)
    cells = np.empty([math.ceil(length / step) for length in raster.grid.shape])
    for window in raster.grid.tiles(side):
        part = raster.read(window)[::step, ::step]
        row, column = window.row_off // step, window.col_off // step
        cells[row : row + part.shape[0], column : column + part.shape[1]] = part
    return cells


def _aspect(grid: Grid) -> float:
    middle = (grid.bounds.top + grid.bounds.bottom) / 2
    return 1 / math.cos(math.radians(middle)) if grid.is_geographic else 1.0
