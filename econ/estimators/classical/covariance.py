"""Sandwich covariances: clustered one or two ways, Driscoll-Kraay and Conley."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

import geo
from econ.data.layout import Layout, sorted_codes, summing_matrix
from econ.data.panel import PanelData
from econ.data.periods import period_steps
from econ.estimators.classical.options import FitOptions
from econ.estimators.classical.sandwich import Sandwich, Way
from geo.core.errors import InputError, listing
from geo.core.ids import find_column, match_ids
from geo.core.memory import require_memory

if TYPE_CHECKING:
    from geo.tables import TableLike

_SHORTER = "Use a shorter cutoff_km, or cov='driscoll_kraay', which needs no cutoff."


def choose_sandwich(data: PanelData, options: FitOptions) -> Sandwich | None:
    """The sandwich that the options of `PanelModel.fit` ask for, if any."""
    lags, periods = options.lags, len(data.layout.periods)
    if lags is not None and lags >= periods:
        raise InputError(
            f"lags={lags!r} is not valid. Give a whole number from 0 to {periods - 1}, which "
            "is one less than the number of periods."
        )
    if options.cov == "conley":
        found = _conley(data, options)
    elif options.cov:
        found = _driscoll_kraay(data, lags)
    elif options.cluster is not None:
        found = _clustered(data, options.cluster)
    else:
        return None
    return found if options.small_sample else replace(found, factor=1.0, degrees_of_freedom=None)


def _clustered(data: PanelData, cluster: str | Sequence[str]) -> Sandwich:
    """Two ways give ``V_a + V_b - V_ab`` (Cameron, Gelbach and Miller 2011).

    With G clusters in the coarser way, the factor is ``G / (G - 1) * (n - 1) / (n - k)``. As in
    Stata, fixed effects that nest in the clusters count as one term in k, and others in full.
    """
    table, layout = data.rows.table, data.layout
    names = list(cluster) if isinstance(cluster, list) else [cluster]
    if not 1 <= len(names) <= 2 or not all(isinstance(name, str | Integral) for name in names):
        raise InputError(f"cluster={cluster!r} is not valid. Name one column, or a list of two.")
    labels = [find_column(table, name, where="the data") for name in names]
    known = {data.rows.time: layout.period, data.rows.unit: layout.unit}
    ways = [known[x] if x in known else sorted_codes(table[x])[0] for x in labels]
    sizes = [int(codes.max()) + 1 for codes in ways]
    if (fewest := min(sizes)) < 2:
        name = names[sizes.index(1)]
        raise InputError(f"cluster={name!r} has one value, and needs several. Choose another.")
    spreads = (np.abs(layout.within(codes.astype(float))).max() for codes in ways)
    nested = data.rows.unit in labels or any(spread < 1e-9 for spread in spreads)
    if len(ways) == 2:
        ways.append(np.unique(ways[0] * sizes[1] + ways[1], return_inverse=True)[1])

    by = (f"{name} ({size:,} clusters)" for name, size in zip(names, sizes, strict=True))
    factor = fewest / (fewest - 1) * _rows_factor(data, nested)
    sums = [
        _cluster_way(layout, codes, sign) for codes, sign in zip(ways, (1, 1, -1), strict=False)
    ]
    return Sandwich(sums, "clustered by " + " and ".join(by), factor, fewest - 1)


def _cluster_way(layout: Layout, codes: np.ndarray, sign: int) -> Way:
    adding = summing_matrix(codes, codes.max() + 1)

    def product(scores: np.ndarray) -> np.ndarray:
        sums = adding @ scores
        return sums.T @ sums

    def mask(w: Any, rows: slice) -> Any:
        own = codes[rows]
        if not sparse.issparse(w):
            return w * (own[:, None] == own)
        links = w.tocoo()
        kept = own[links.row] == own[links.col]
        return sparse.csr_array((links.data[kept], (links.row[kept], links.col[kept])), w.shape)

    apart = all(np.bincount(codes[rows]).max() == 1 for rows in layout.slices)
    whole = all(np.ptp(codes[rows]) == 0 for rows in layout.slices)
    return Way(product, sign, None if apart else mask, holds_periods=whole)


def _driscoll_kraay(data: PanelData, lags: int | None) -> Sandwich:
    """Newey and West's estimator on the sums of each period's scores.

    Those sums add to zero, which shrinks the estimator by ``tr(M K) / T`` for the kernel K and the
    centring M. The factor undoes that, and Satterthwaite's rule gives the degrees of freedom.
    Without lags they are those of clusters by period.
    """
    layout, periods = data.layout, len(data.layout.periods)
    if periods < 3:
        raise InputError(
            f"Driscoll-Kraay errors need many periods, and the data have {periods}. Use "
            "cov='conley', or cluster by region."
        )
    lags = int(4 * (periods / 100) ** (2 / 9)) if lags is None else lags
    steps = period_steps(data.rows, even=False) if lags else np.arange(periods)
    kernel = (1 - np.abs(steps[:, None] - steps) / (lags + 1)).clip(0)

    def product(kernel: np.ndarray, scores: np.ndarray) -> np.ndarray:
        sums = summing_matrix(layout.period, periods) @ scores
        return sums.T @ kernel @ sums

    few = "; they are unreliable with under 20 periods" if periods < 20 else ""
    centred = kernel - kernel.mean(axis=0)
    factor = periods / centred.trace() * _rows_factor(data, True)
    freedom = round(centred.trace() ** 2 / (centred * centred.T).sum())
    alone = partial(product, np.eye(periods))
    ways = [Way(partial(product, kernel), holds_periods=True, without_lags=alone)]
    return Sandwich(ways, f"Driscoll-Kraay (to lag {lags}{few})", factor, freedom)


def _conley(data: PanelData, options: FitOptions) -> Sandwich:
    """Pairs within `cutoff_km` in one period, and a unit's own rows up to `lags` periods apart."""
    from geo.weights.distance import Places

    cutoff_km, kernel, lags = options.cutoff_km, options.kernel, options.lags or 0
    assert cutoff_km is not None
    table, size = _coordinates(data, options.coordinates), data.layout.n_units
    places = Places.from_degrees(*table.to_numpy()[:, 1:].astype(float).T)
    pairs = places.count_within(cutoff_km)
    require_memory(40.0 * pairs, job=f"Conley errors over {pairs:,.0f} pairs", instead=_SHORTER)
    first, second, km = places.pairs_within(cutoff_km)
    if len(km) == size * (size - 1) // 2 and kernel == "uniform":
        raise InputError(f"Every unit is within {cutoff_km:g} km of every other. {_SHORTER}")
    weights = np.ones(len(km)) if kernel == "uniform" else 1 - km / cutoff_km
    links = sparse.csr_array((weights, (first, second)), (size, size))
    steps = period_steps(data.rows, even=False) if lags else np.arange(len(data.layout.periods))
    description = f"Conley's ({kernel} kernel to {cutoff_km:g} km"
    description += f", and to lag {lags} within units)" if lags else ")"

    def mask(w: Any, rows: slice) -> Any:
        units = data.layout.unit[rows]
        near = links[units][:, units]
        return sparse.csr_array((near + near.T).multiply(w))

    ways = [Way(partial(_nearby_product, data.layout, links), mask=mask)]
    if lags:  # as with two ways of clusters, each row is in both sums
        ways.append(Way(partial(_serial_product, data.layout, steps, lags)))
        ways.append(Way(lambda scores: scores.T @ scores, sign=-1))
    return Sandwich(ways, description, _rows_factor(data, False), None, table)


def _nearby_product(layout: Layout, links: sparse.csr_array, scores: np.ndarray) -> np.ndarray:
    half = scores.T @ scores / 2
    for period in range(len(layout.periods)):
        current = _of_every_unit(layout, period, scores)
        half += current.T @ (links @ current)
    return half + half.T


def _serial_product(layout: Layout, steps: np.ndarray, lags: int, scores: np.ndarray) -> np.ndarray:
    half = scores.T @ scores / 2
    recent: dict[int, np.ndarray] = {}
    for period in np.argsort(steps):
        step, current = steps[period], _of_every_unit(layout, period, scores)
        recent = {earlier: x for earlier, x in recent.items() if step - earlier <= lags}
        for earlier, values in recent.items():
            half += (1 - (step - earlier) / (lags + 1)) * current.T @ values
        recent[step] = current
    return half + half.T


def _of_every_unit(layout: Layout, period: int, scores: np.ndarray) -> np.ndarray:
    """One period's scores, with zeros for the units that it lacks."""
    rows, current = layout.slices[period], np.zeros((layout.n_units, scores.shape[1]))
    current[layout.unit[rows]] = scores[rows]
    return current


def _coordinates(data: PanelData, coordinates: TableLike | None) -> pd.DataFrame:
    """Each unit's id, longitude and latitude, in the order of the layout."""
    unit, units = data.rows.unit, data.layout.units
    try:
        source = coordinates
        if source is None:
            source = data.rows.table
            shapes = [name for name, kind in source.dtypes.items() if str(kind) == "geometry"]
            if shapes:
                from geopandas import GeoDataFrame

                source = GeoDataFrame(source, geometry=shapes[0])
        points = geo.read_points(source)
    except InputError as error:
        raise InputError(
            "Conley errors need each unit's coordinates. Add the columns lon and lat to the data, "
            f"or give coordinates, a table or layer with the column {unit!r}. {error}"
        ) from None
    points = points[points.geometry.notna()].to_crs(4326)
    ids = points[find_column(points, unit, where="the coordinates")]
    degrees = pd.DataFrame({"lon": points.geometry.x, "lat": points.geometry.y})
    by_unit = degrees.groupby(match_ids(ids, units))
    table = by_unit.median().reindex(range(len(units)))
    if (absent := table["lon"].isna().to_numpy()).any():
        raise InputError(
            f"Conley errors need coordinates, and {absent.sum():,} units have none: "
            f"{listing(units[absent])}. Add them, or drop those units."
        )
    moved = (by_unit.max() - by_unit.min()).reindex(table.index).max(axis=1).to_numpy() > 0.5
    if moved.any():
        raise InputError(
            f"These units have coordinates over half a degree apart: {listing(units[moved])}. "
            "Give each unit one place."
        )
    table.insert(0, unit, units)
    return table


def _rows_factor(data: PanelData, nested: bool) -> float:
    n, k = data.layout.n_rows, len(data.names)
    if data.effects == "fixed":
        k += 1 if nested else data.layout.n_units
    return (n - 1) / (n - k)
