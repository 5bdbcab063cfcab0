"""Sandwich covariances: clustered one or two ways, Driscoll-Kraay and Conley."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

import geo
from econ.data.layout import Layout, sorted_codes, summing_matrix
from econ.data.panel import PanelData
from econ.data.periods import period_steps
from econ.estimators.classical.estimates import Estimates
from econ.estimators.classical.scores import Influence, Mask, Pairs
from geo.core.errors import InputError, check_choice, listing
from geo.core.ids import find_column, match_ids
from geo.core.memory import require_memory

if TYPE_CHECKING:
    from geo.tables import TableLike

COVARIANCES = (None, "driscoll_kraay", "conley")
KERNELS = ("uniform", "bartlett")


# A coefficient is examined if its weights are as concentrated as on this many equal clusters.
_FEW_CLUSTERS = 8
# It is mended if the sandwich sees less than this share of its variance.
_LEAST_SEEN = 0.55


class Way(NamedTuple):
    """One of the sums in a sandwich. `product` maps the rows' scores to their sum's covariance.

    Links between neighbours lie within its clusters where `mask` keeps them, or all do if it
    `holds_periods`, or else none does.
    """

    product: Callable[[np.ndarray], np.ndarray]
    sign: int = 1
    mask: Mask | None = None
    holds_periods: bool = False


@dataclass(frozen=True, eq=False)
class Sandwich:
    """How to add up the rows' scores.

    `factor` and `degrees_of_freedom` are the small-sample corrections. `places` holds the units'
    coordinates, for Conley's.
    """

    ways: Sequence[Way]
    description: str
    factor: float
    degrees_of_freedom: int | None
    places: pd.DataFrame | None = None

    @classmethod
    def choose(
        cls,
        data: PanelData,
        *,
        cluster: str | Sequence[str] | None,
        cov: str | None,
        lags: int | None,
        cutoff_km: float | None,
        kernel: str,
        coordinates: TableLike | None,
        small_sample: bool,
    ) -> Sandwich | None:
        """The sandwich that the options of `PanelModel.fit` ask for, if any."""
        check_choice("cov", cov, COVARIANCES)
        check_choice("kernel", kernel, KERNELS)
        if cov and cluster is not None:
            raise InputError(f"Give cluster or cov={cov!r}, not both.")
        if cov != "conley" and (cutoff_km, coordinates is None, kernel) != (None, True, "uniform"):
            raise InputError("cutoff_km, kernel and coordinates apply to cov='conley' only.")
        if lags is not None and not cov:
            raise InputError("lags applies to cov='driscoll_kraay' or 'conley' only.")
        periods = len(data.layout.periods)
        if lags is not None and (
            isinstance(lags, bool) or not isinstance(lags, Integral) or not 0 <= lags < periods
        ):
            raise InputError(
                f"lags={lags!r} is not valid. Give a whole number from 0 to {periods - 1}, which "
                "is one less than the number of periods."
            )
        if cov == "conley":
            found = _conley(data, cutoff_km, kernel, lags or 0, coordinates)
        elif cov:
            found = _driscoll_kraay(data, lags)
        elif cluster is not None:
            found = _clustered(data, cluster)
        else:
            return None
        return found if small_sample else replace(found, factor=1.0, degrees_of_freedom=None)

    def product(self, scores: np.ndarray) -> np.ndarray:
        return np.sum([way.sign * way.product(scores) for way in self.ways], axis=0)

    def covariance(self, scores: np.ndarray) -> np.ndarray:
        return self.factor * self.product(scores)

    def applied(self, data: PanelData, estimates: Estimates, influence: Influence) -> Estimates:
        """Replace the covariance of the coefficients and of each rho."""
        covariance = self.covariance(influence.rows) + self.factor * self._of_pairs(influence.pairs)
        notes, troubles = list(estimates.notes), list(estimates.troubles)
        unseen, shares = self._unseen(influence, len(data.names))
        if len(unseen):
            covariance[np.ix_(unseen, unseen)] += self._of_unseen(influence, unseen, shares)
            routine = {"Intercept", *data.names[data.terms.period_part]}
            names = sorted((data.names[k] for k in unseen), key=routine.__contains__)
            (notes if names[0] in routine else troubles).append(
                f"A sandwich cannot see the variance of {listing(names)}, which one cluster or "
                "period decides. It is taken from the other rows, as if that one were like them."
            )
        may_be_negative = len(self.ways) > 1 or self.places is not None
        if may_be_negative and (negative := _negative_part(covariance, influence.rows)).any():
            covariance -= negative
            notes.append(
                "The covariance had negative eigenvalues, which were set to zero. Trust these "
                "standard errors less."
            )
        robust_rho = len(covariance) > len(data.names)
        note = f"The standard errors of the coefficients{' and rho' * robust_rho} are "
        note += self.description
        if self.factor != 1:
            note += f", with a small-sample factor of {self.factor:.4f}"
        if self.degrees_of_freedom:
            note += f" and t({self.degrees_of_freedom}) intervals"
        return replace(
            estimates.with_covariance(covariance),
            degrees_of_freedom=self.degrees_of_freedom,
            notes=(*notes, f"{note}."),
            troubles=tuple(troubles),
            robust_rho=robust_rho,
        )

    def _of_pairs(self, pairs: Sequence[Pairs]) -> np.ndarray | float:
        """The covariance between the sums of clusters that hold the two ends of a link."""
        if not pairs:
            return 0.0
        total = np.zeros((len(pairs),) * 2)
        for way in self.ways:
            if not way.holds_periods:
                sides = way.product(np.hstack([each.between(way.mask) for each in pairs]))
                total += way.sign * (sides[::2, 1::2] + sides[1::2, ::2]) / 2
        roots, vectors = np.linalg.eigh(total)
        loadings = vectors.T @ np.array([each.loadings for each in pairs])
        return loadings.T * roots.clip(0) @ loadings

    def _unseen(self, influence: Influence, terms: int) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients most of whose variance the sandwich misses, and the shares missed.

        Residuals are orthogonal to the terms. So where one cluster decides a coefficient, as one
        period does its dummy's, that cluster's scores sum to zero whatever its errors were.
        """
        squares = influence.weights[:, :terms] ** 2
        totals = squares.sum(axis=0)
        concentration = self.product(squares).diagonal() / totals**2
        suspects = np.flatnonzero(concentration > 1 / _FEW_CLUSTERS)
        if not len(suspects):
            return suspects, np.zeros(0)
        basis = np.linalg.qr(influence.weights)[0]

        def missed(weights: np.ndarray) -> float:
            return self.product(basis * weights[:, None]).trace() / (weights @ weights)

        shares = np.array([missed(influence.weights[:, k]) for k in suspects])
        # So much is missed of a plain mean too, and the small-sample factor is there for that.
        usual = self.product(np.ones((len(basis), 1))).item() / len(basis) ** 2
        chosen = 1 - shares < _LEAST_SEEN * (1 - usual)
        return suspects[chosen], shares[chosen].clip(0, 1)

    def _of_unseen(
        self, influence: Influence, unseen: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """The missed covariance, if all clusters' errors are equally variable and correlated."""
        weights, e = influence.weights[:, unseen] * np.sqrt(shares), influence.residuals
        variance = e @ e / (len(e) - influence.weights.shape[1])
        of_errors, of_ones = self.product(np.column_stack([e, np.ones(len(e))])).diagonal()
        shared = np.clip((of_errors - e @ e) / max(of_ones - len(e), 1), 0, variance)
        return (variance - shared) * weights.T @ weights + shared * self.product(weights)


def _negative_part(covariance: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The part of a covariance with negative eigenvalues (Cameron, Gelbach and Miller 2011).

    They are taken relative to the rows' own cross-product, so that neither the units nor the
    origins of the terms matter.
    """
    scale = np.linalg.norm(rows, axis=0).clip(1e-300)
    upper = np.asarray(np.linalg.qr(rows / scale, mode="r"))
    inverse = np.linalg.pinv(upper, rcond=1e-9) / scale[:, None]
    roots, vectors = np.linalg.eigh(inverse.T @ covariance @ inverse)
    back = vectors.T @ upper * scale
    return back.T * np.where(roots < -1e-8, roots, 0) @ back


def _clustered(data: PanelData, cluster: str | Sequence[str]) -> Sandwich:
    """Two ways give ``V_a + V_b - V_ab`` (Cameron, Gelbach and Miller 2011).

    With G clusters in the coarser way, the factor is ``G / (G - 1) * (n - 1) / (n - k)``. As in
    Stata, fixed effects that nest in the clusters count as one term in k, and others in full.
    """
    table, layout = data.rows.table, data.layout
    names = list(cluster) if isinstance(cluster, list | tuple) else [cluster]
    if not 1 <= len(names) <= 2 or not all(isinstance(name, str | Integral) for name in names):
        raise InputError(f"cluster={cluster!r} is not valid. Name one column, or a list of two.")
    ways = [sorted_codes(table[find_column(table, name, where="the data")])[0] for name in names]
    sizes = [int(codes.max()) + 1 for codes in ways]
    if (fewest := min(sizes)) < 2:
        name = names[sizes.index(1)]
        raise InputError(f"cluster={name!r} has one value, and needs several. Choose another.")
    nested = any(np.abs(layout.within(codes.astype(float))).max() < 1e-9 for codes in ways)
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

    def product(scores: np.ndarray) -> np.ndarray:
        sums = summing_matrix(layout.period, periods) @ scores
        return sums.T @ kernel @ sums

    few = "; they are unreliable with under 20 periods" if periods < 20 else ""
    centred = kernel - kernel.mean(axis=0)
    factor = periods / centred.trace() * _rows_factor(data, True)
    freedom = round(centred.trace() ** 2 / (centred * centred.T).sum())
    ways = [Way(product, holds_periods=True)]
    return Sandwich(ways, f"Driscoll-Kraay (to lag {lags}{few})", factor, freedom)


def _conley(
    data: PanelData, cutoff_km: float | None, kernel: str, lags: int, coordinates: TableLike | None
) -> Sandwich:
    """Pairs within `cutoff_km` in one period, and a unit's own rows up to `lags` periods apart."""
    from geo.weights.distance import Places

    if isinstance(cutoff_km, bool) or not isinstance(cutoff_km, Real) or not 0 < cutoff_km < np.inf:
        raise InputError(
            f"cov='conley' needs cutoff_km, a distance above zero, and it is {cutoff_km!r}. Give "
            "the distance beyond which errors are unrelated."
        )
    table, size = _coordinates(data, coordinates), data.layout.n_units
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

    way = Way(partial(_conley_product, data.layout, links, steps, lags), mask=mask)
    return Sandwich([way], description, _rows_factor(data, False), None, table)


_SHORTER = "Use a shorter cutoff_km, or cov='driscoll_kraay', which needs no cutoff."


def _conley_product(
    layout: Layout, links: sparse.csr_array, steps: np.ndarray, lags: int, scores: np.ndarray
) -> np.ndarray:
    half = scores.T @ scores / 2
    recent: dict[int, np.ndarray] = {}
    for period in np.argsort(steps):
        rows, step = layout.slices[period], steps[period]
        current = np.zeros((layout.n_units, scores.shape[1]))
        current[layout.unit[rows]] = scores[rows]
        half += current.T @ (links @ current)
        recent = {earlier: x for earlier, x in recent.items() if step - earlier <= lags}
        for earlier, values in recent.items():
            half += (1 - (step - earlier) / (lags + 1)) * current.T @ values
        recent[step] = current
    return half + half.T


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
