"""Ordinary kriging of values at points onto a grid, with the fit of its variogram."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely
from rasterio.windows import Window

from geo.core.errors import DroppedWarning, InputError, warn
from geo.core.ids import find_column
from geo.core.options import takes
from geo.core.overwriting import protects_inputs
from geo.core.parallel import checkpoint
from geo.drivers.ground import Ground, shapes_on
from geo.drivers.options import Kriging
from geo.rasters import Raster
from geo.rasters.gathering import tile_by_tile
from geo.rasters.opening import grid_of
from geo.tables import TableLike, as_numbers
from geo.vectors import VectorLike, no_overlap_error, read_points, source_name
from geo.vectors.dateline import folded

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_FEWEST_TO_FIT = 10
_ENTRIES_AT_ONCE = 4_000_000
_LAGS = 15
_MOST_POINTS = 3000


@dataclass(frozen=True)
class Variogram:
    """Half the expected squared difference between two values, by their distance.

    It rises from `nugget` to `sill`, which it reaches (or 95% of the way) at `range_m`.
    """

    model: str
    nugget: float
    sill: float
    range_m: float

    def __call__(self, distance_m: np.ndarray) -> np.ndarray:
        rise = _shape(self.model, distance_m / self.range_m)
        return np.where(distance_m > 0, self.nugget + (self.sill - self.nugget) * rise, 0.0)


def fit_variogram(positions: np.ndarray, values: np.ndarray, given: Kriging) -> Variogram:
    """Fit the parameters that are not given, weighting each lag by its pairs over distance²."""
    from scipy.optimize import minimize_scalar, nnls

    model, nugget, sill, range_m = given.model, given.nugget, given.sill, given.range_m
    if nugget is not None and sill is not None and range_m is not None:
        return Variogram(model, nugget, sill, range_m)
    lags, halves, pairs = _empirical(positions, values)
    weights = np.sqrt(pairs) / lags

    def with_range(reach: float) -> Variogram:
        rise = _shape(model, lags / reach)
        if sill is None:
            floor = nugget or 0.0
            terms = np.column_stack([rise, np.full_like(rise, nugget is None)])
            (partial, extra), _ = nnls(terms * weights[:, None], (halves - floor) * weights)
            return Variogram(model, floor + extra, floor + extra + partial, reach)
        if nugget is None:
            (share,), _ = nnls(((1 - rise) * weights)[:, None], (halves - sill * rise) * weights)
            return Variogram(model, min(share, sill), sill, reach)
        return Variogram(model, nugget, sill, reach)

    def misfit(log_reach: float) -> float:
        return float((((with_range(np.exp(log_reach))(lags) - halves) * weights) ** 2).sum())

    if range_m is None:
        trials = np.linspace(np.log(lags[0]), np.log(6 * lags[-1]), 30)
        best = int(np.argmin([misfit(trial) for trial in trials]))
        bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
        range_m = float(np.exp(minimize_scalar(misfit, bounds=bounds, method="bounded").x))
    return with_range(range_m)


def _empirical(positions: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean distance, semivariance and number of pairs in each class of distance.

    The classes reach a third of the greatest distance, or further if that takes in 100 pairs.
    """
    from scipy.spatial.distance import pdist

    chosen = np.random.default_rng(0).permutation(len(values))[:_MOST_POINTS]
    distances = pdist(positions[chosen])
    halves = pdist(values[chosen, None], "sqeuclidean") / 2
    cutoff = max(distances.max() / 3, np.quantile(distances, min(1, 100 / len(distances))))
    near = distances <= cutoff
    lag = (distances[near] / cutoff * (_LAGS - 1e-9)).astype(int)
    pairs = np.bincount(lag)
    used = pairs > 0
    lags, halves = (np.bincount(lag, x[near])[used] / pairs[used] for x in (distances, halves))
    return lags, halves, pairs[used]


def _shape(model: str, scaled: np.ndarray) -> np.ndarray:
    if model == "spherical":
        capped = np.minimum(scaled, 1)
        return 1.5 * capped - 0.5 * capped**3
    return -np.expm1(-3 * (scaled if model == "exponential" else scaled**2))


@protects_inputs
@takes(Kriging)
def krige(given: Kriging) -> Raster:
    """Interpolate values at points onto a grid by ordinary kriging.

    The variogram's parameters that are not given are fitted, and a file records them. With f the
    model's shape, which rises from 0 to 1::

        gamma(h) = nugget + (sill - nugget) * f(h / range_m)

    Returns
    -------
    Raster
        The surface.

    Examples
    --------
    >>> import geo, numpy as np
    >>> from affine import Affine
    >>> grid = geo.Grid("EPSG:32643", Affine(100, 0, 500_000, 0, -100, 2_000_000), 4, 1)
    >>> import geopandas as gpd
    >>> spots = gpd.points_from_xy([500_050, 500_250], [1_999_950] * 2, crs=grid.crs)
    >>> prices = gpd.GeoDataFrame({"price": [10, 30]}, geometry=spots)
    >>> geo.krige(prices, "price", like=grid, nugget=0, sill=1, range_m=500).read()[0, :3]
    array([10., 20., 30.])
    """
    from scipy.spatial import KDTree

    ground = Ground.of(grid_of(given.like))
    positions, values = _observations(given.points, given.column, ground)
    fitted = None in (given.nugget, given.sill, given.range_m)
    if len(values) < (_FEWEST_TO_FIT if fitted else 2):
        raise InputError(
            f"{source_name(given.points)} has {given.column!r} at only {len(values)} places. Give "
            f"at least {_FEWEST_TO_FIT}, or at least 2 with the nugget, sill and range."
        )
    variogram = fit_variogram(positions, values, given)
    tree, count = KDTree(positions), min(given.neighbours, len(values))

    def kriged(window: Window) -> np.ndarray:
        cells = ground.centres(window).reshape(-1, 3)
        found = np.full(len(cells), np.nan)
        on_earth = np.flatnonzero(~np.isnan(cells).any(axis=1))
        for part in np.array_split(on_earth, 1 + len(on_earth) * count**2 // _ENTRIES_AT_ONCE):
            checkpoint()
            if len(part):
                found[part] = ordinary_kriging(
                    cells[part], tree, values, variogram, count, given.statistic
                )
        return found.reshape(window.height, window.width)

    tags = {f"variogram_{key}": value for key, value in asdict(variogram).items()}
    return tile_by_tile(
        kriged, ground.grid, out=given.out, name="kriging", workers=given.workers, tags=tags
    )


def ordinary_kriging(
    targets: np.ndarray,
    tree: KDTree,
    values: np.ndarray,
    variogram: Variogram,
    neighbours: int,
    statistic: str,
) -> np.ndarray:
    """Krige each target. A run of targets with the same neighbours shares one system."""
    distances, near = tree.query(targets, neighbours)
    if variogram.sill == 0:
        return values[near[:, 0]] * (statistic == "estimate")
    order = np.argsort(near, axis=1)
    distances, near = (np.take_along_axis(part, order, axis=1) for part in (distances, near))
    fresh = np.append(True, (near[1:] != near[:-1]).any(axis=1))
    groups, group = near[fresh], np.cumsum(fresh) - 1

    places = tree.data[groups]
    gaps = np.sqrt(
        sum((axis[:, :, None] - axis[:, None, :]) ** 2 for axis in places.transpose(2, 0, 1))
    )
    systems = np.ones((len(groups), neighbours + 1, neighbours + 1))
    # The trace of a nugget keeps a Gaussian variogram solvable when points are close.
    systems[:, :-1, :-1] = variogram(gaps) / variogram.sill - 1e-10 * np.eye(neighbours)
    systems[:, -1, -1] = 0
    wanted = np.column_stack([variogram(distances) / variogram.sill, np.ones(len(targets))])
    if statistic == "estimate":
        known = np.column_stack([values[groups], np.zeros(len(groups))])
        return (np.linalg.solve(systems, known[:, :, None])[group, :, 0] * wanted).sum(axis=1)
    variance = np.einsum("ti,tij,tj->t", wanted, np.linalg.inv(systems)[group], wanted)
    return np.sqrt(variogram.sill * np.maximum(variance, 0))


def _observations(
    points: VectorLike | TableLike, column: str, ground: Ground
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places, sorted, and the mean value at each."""
    frame, name, grid = read_points(points), source_name(points, "the points"), ground.grid
    values = as_numbers(frame[find_column(frame, column, where=name)], where=name)
    values = values.to_numpy(dtype=float, na_value=np.nan)
    spots = shapes_on(grid, frame, name=name).copy()
    usable = np.isfinite(values) & ~shapely.is_missing(spots) & ~shapely.is_empty(spots)
    if not usable.any():
        raise InputError(
            f"No point of {name} near the grid has a {column!r}. Check it and its CRS."
        )
    if not usable.all():
        message = f"{(~usable).sum():,} points of {name} lack {column!r} or a place near the grid."
        warn(f"{message} They were left out.", DroppedWarning)
    if grid.is_geographic:
        spots[usable] = folded(spots[usable], (grid.bounds.left + grid.bounds.right) / 2 - 180)
    bounds = shapely.total_bounds(spots[usable])
    spread, area = shapely.box(*bounds), shapely.box(*grid.bounds)
    if not grid.wraps and spread.distance(area) > spread.length / 4:
        raise no_overlap_error(name, bounds, "the grid", grid.bounds)
    xy, place = np.unique(shapely.get_coordinates(spots[usable]), axis=0, return_inverse=True)
    if repeats := len(place) - len(xy):
        warn(f"{repeats:,} points of {name} repeat a place. The values there were averaged.")
    means = np.bincount(place.ravel(), values[usable]) / np.bincount(place.ravel())
    return ground.positions(*xy.T), means
