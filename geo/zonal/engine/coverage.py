"""Which cells a polygon covers, and how much of each.

Each edge adds its signed height to the cells that it crosses, split by the area on either side of
it, and a running sum along the row gives the cover. The cost is edges plus cells. Coordinates are
columns and rows, so y grows southwards.
"""

from __future__ import annotations

import numpy as np

from geo.core.compiled import IN_PLACE, kernel, numpy_at_first

#: A share of a cell this close to 0 or 1 is rounding error in the running sum.
NOISE = 1e-11
#: A vertex this close to a cell edge, in cells, was meant to lie on it.
SNAP = 1e-8

_kernel = kernel(error_model="numpy")
_in_place = kernel(error_model="numpy", **IN_PLACE)
_inner = kernel(error_model="numpy", no_cpython_wrapper=True, **IN_PLACE)  # called only by kernels


def measure_rings(xy: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Snap the vertices in place, and give each ring's signed area and (x0, y0, x1, y1) box."""
    areas = np.empty(len(starts) - 1)
    boxes = np.empty((len(areas), 4))
    _measure_rings(xy, starts, areas, boxes)
    return areas, boxes


@_in_place
def _measure_rings(
    xy: np.ndarray, starts: np.ndarray, areas: np.ndarray, boxes: np.ndarray
) -> None:
    for ring in range(len(areas)):
        first, stop = starts[ring], starts[ring + 1]
        for axis in range(2):
            low, high = np.inf, -np.inf
            for v in range(first, stop):
                whole = np.rint(xy[v, axis])
                if abs(xy[v, axis] - whole) < SNAP:
                    xy[v, axis] = whole
                low, high = min(low, xy[v, axis]), max(high, xy[v, axis])
            boxes[ring, axis], boxes[ring, axis + 2] = low, high
        twice = 0.0
        for v in range(first, stop - 1):
            twice += (xy[v, 0] + xy[v + 1, 0] - 2 * xy[first, 0]) * (xy[v + 1, 1] - xy[v, 1])
        areas[ring] = twice / 2


# The arrays are passed one by one, since numba takes longer to compile for named tuples.
@_in_place
def cover(
    xy: np.ndarray,
    spans: np.ndarray,
    signs: np.ndarray,
    firsts: np.ndarray,
    blocks: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    by_centre: bool | None,
    offsets: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """List the cells that each zone covers, on the grid whose cell edges are `xs` and `ys`.

    Zone z has the rings ``firsts[z]:firsts[z + 1]``, each a span of `xy` with a sign, and lies in
    the cells ``blocks[z]`` = (left, top, right, bottom). Its cells go to ``offsets[z]:offsets[z +
    1]`` of `rows`, `columns` and `weights`, the last being the area covered. `sums` is zeroed
    scratch space for the largest block, plus a column. `by_centre` is True or None, and needs
    cells of size 1.
    """
    count = 0
    for zone in range(len(blocks)):
        left, top = blocks[zone, 0], blocks[zone, 1]
        right, bottom = blocks[zone, 2], blocks[zone, 3]
        across, down = xs[left : right + 1], ys[top : bottom + 1]
        width = right - left
        if width > 0 and bottom > top:
            for ring in range(firsts[zone], firsts[zone + 1]):
                vertices = xy[spans[ring, 0] : spans[ring, 1]]
                if by_centre is not None:  # numba compiles only the branch that None leaves
                    _cross_centres(vertices, signs[ring], across, down, sums)
                else:
                    _cross_cells(vertices, signs[ring], across, down, sums)
        for i in range(bottom - top):
            height = down[i + 1] - down[i]
            line = sums[i * (width + 1) : (i + 1) * (width + 1)]
            running, least, most = 0.0, NOISE * height, (1 - NOISE) * height
            for j in range(width):
                running += line[j]
                line[j] = 0.0
                if running > least:
                    rows[count], columns[count] = top + i, left + j
                    covered = height if running > most else running
                    weights[count] = covered * (across[j + 1] - across[j])
                    count += 1
            line[width] = 0.0
        offsets[zone + 1] = count


@_inner
def _cross_cells(
    vertices: np.ndarray, sign: float, xs: np.ndarray, ys: np.ndarray, sums: np.ndarray
) -> None:
    """Add each edge's rise to the cells that it crosses: row by row, and then along the row."""
    width, height = len(xs) - 1, len(ys) - 1
    i = j = 0  # an edge starts near the last one, so walking there beats a search
    for v in range(len(vertices) - 1):
        x0, y0, x1, y1 = vertices[v, 0], vertices[v, 1], vertices[v + 1, 0], vertices[v + 1, 1]
        direction = sign
        if y0 > y1:
            x0, y0, x1, y1, direction = x1, y1, x0, y0, -sign
        y, last = max(y0, ys[0]), min(y1, ys[height])
        if y >= last or min(x0, x1) >= xs[width]:
            continue
        while ys[i] > y:
            i -= 1
        slope = (x1 - x0) / (y1 - y0)
        x = x0 + (y - y0) * slope
        while y < last:
            while ys[i + 1] <= y:
                i += 1
            next_y = min(ys[i + 1], last)
            next_x = x1 if next_y == y1 else x0 + (next_y - y0) * slope
            rise, line = direction * (next_y - y), i * (width + 1)
            low, high = min(x, next_x), max(x, next_x)
            x, y = next_x, next_y
            if high <= xs[0]:  # what lies west of the block counts for the whole row
                sums[line] += rise
                continue
            at, spent = max(low, xs[0]), 0.0
            if low < at:
                spent = rise * (at - low) / (high - low)
                sums[line] += spent
            while xs[j] > at:
                j -= 1
            while at < xs[width]:
                while xs[j + 1] <= at:
                    j += 1
                ends_here = high <= xs[j + 1]
                to = high if ends_here else xs[j + 1]
                part = rise - spent if ends_here else rise * (to - at) / (high - low)
                # The area west of the edge is not in this cell's cover, but is in the next's.
                beyond = part * ((at - xs[j]) + (to - xs[j])) / (2 * (xs[j + 1] - xs[j]))
                sums[line + j] += part - beyond
                sums[line + j + 1] += beyond
                if ends_here:
                    break
                at, spent = to, spent + part


@_inner
def _cross_centres(
    vertices: np.ndarray, sign: float, xs: np.ndarray, ys: np.ndarray, sums: np.ndarray
) -> None:
    """A centre on a boundary goes to the zone west or south of it, so it is counted once."""
    width, height = len(xs) - 1, len(ys) - 1
    for v in range(len(vertices) - 1):
        x0, y0, x1, y1 = vertices[v, 0], vertices[v, 1], vertices[v + 1, 0], vertices[v + 1, 1]
        direction = sign
        if y0 > y1:
            x0, y0, x1, y1, direction = x1, y1, x0, y0, -sign
        first = min(max(np.ceil(y0 - 0.5) - ys[0], 0.0), height)
        stop = min(max(np.ceil(y1 - 0.5) - ys[0], 0.0), height)
        for i in range(int(first), int(stop)):
            x = (ys[i] + 0.5 - y0) * (x1 - x0) / (y1 - y0) + x0
            j = min(max(np.floor(x + 0.5) - xs[0], 0.0), width)
            sums[i * (width + 1) + int(j)] += direction


@_kernel
def split_cells(
    offsets: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    first_rows: np.ndarray,
    first_columns: np.ndarray,
    new_offsets: np.ndarray,
    new_rows: np.ndarray,
    new_columns: np.ndarray,
) -> None:
    """Replace each whole cell by its parts: row i by ``first_rows[i]:first_rows[i + 1]``."""
    count = 0
    for zone in range(len(offsets) - 1):
        for cell in range(offsets[zone], offsets[zone + 1]):
            for i in range(first_rows[rows[cell]], first_rows[rows[cell] + 1]):
                for j in range(first_columns[columns[cell]], first_columns[columns[cell] + 1]):
                    new_rows[count], new_columns[count] = i, j
                    count += 1
        new_offsets[zone + 1] = count


def _add_lookups(
    by_row: np.ndarray, rows: np.ndarray, by_column: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    return np.add(by_row.take(rows), by_column.take(columns), dtype=np.int64)


@numpy_at_first(_add_lookups)
@_kernel
def add_lookups(
    by_row: np.ndarray, rows: np.ndarray, by_column: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """``by_row[rows] + by_column[columns]``, without the temporary arrays."""
    out = np.empty(len(rows), np.int64)
    for cell in range(len(rows)):
        out[cell] = by_row[np.uint32(rows[cell])] + by_column[np.uint32(columns[cell])]
    return out
