"""The thresholds of the Degree of Urbanisation."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Annotated, Any, Literal

from geo.core.errors import InputError
from geo.core.options import Check, Options, Value, between
from geo.zones.options import check_connectivity


def _over_zero(highest: float) -> Check:
    def check(name: str, value: Any) -> None:
        if not (isinstance(value, Real) and 0 < float(value) <= highest):
            most = f", up to {highest:g}" if math.isfinite(highest) else ""
            raise InputError(f"{name}={value!r} is not valid. Give a number over 0{most}.")

    return check


def _density(of: str) -> Value:
    return _rule(f"The least people per km2 of land in {of}.", _over_zero(math.inf))


def _population(of: str) -> Value:
    return _rule(f"The least people in {of}.", between(0, 10**10))


def _connectivity(of: str) -> Value:
    return _rule(f"8 joins the cells of {of} at their corners, and 4 does not.", check_connectivity)


def _rule(help: str, check: Check | None = None) -> Value:
    return Value(help, advanced=True, check=check)


@dataclass(frozen=True, kw_only=True)
class SettlementRules(Options):
    """The thresholds of the Degree of Urbanisation. The defaults are the UN's, of July 2024.

    A class is a connected group of cells, each with at least a density in people per km2 of land,
    that together hold at least a population. A connectivity of 8 joins cells at their corners.

    Parameters
    ----------
    centre_density, centre_population, centre_connectivity : number
        An urban centre, class 30.
    built_share : float, default 0.2
        If a grid of built-up surface is given, cells with this share of their land built on are
        dense enough for classes 30 and 23.
    smoothing : {"land", "all", "none"}, default "land"
        A cell joins the centre that holds most of its neighbours on land, or most of all eight.
    hole_km2 : float, default 15
        Smaller holes in a centre are filled.
    water_land_share : float, default 0.5
        A cell with less land, no people and nothing built is water, class 10.
    dense_density, dense_population, dense_connectivity : number
        A dense urban cluster, class 23.
    semi_dense_density, semi_dense_population, semi_dense_connectivity : number
        A semi-dense urban cluster, class 22.
    semi_dense_gap_km : int, default 2
        No cell of class 22 lies within so many rows and columns of class 30 or 23.
    semi_dense_groups : {"trimmed", "whole"}, default "trimmed"
        "trimmed" groups the cells of urban clusters that lie beyond the gap. "whole" groups all
        cells, and drops each group that enters the gap, as flexurba and the manual of 2021 do.
    cluster_density, cluster_population, cluster_connectivity : number
        An urban cluster. Its cells in no class above are suburban, class 21.
    village_density, village_population, village_connectivity : number
        A rural cluster, class 13.
    low_density : float, default 50
        Other cells are class 12 from this density, and class 11 under it.

    Examples
    --------
    The rules of the manual of 2021:

    >>> import geo
    >>> rules = geo.SettlementRules(
    ...     built_share=0.5,
    ...     smoothing="all",
    ...     semi_dense_density=300,
    ...     semi_dense_population=5000,
    ...     semi_dense_connectivity=8,
    ...     semi_dense_groups="whole",
    ... )
    >>> rules.centre_population
    50000.0
    """

    centre_density: Annotated[float, _density("an urban centre")] = 1500
    centre_population: Annotated[float, _population("an urban centre")] = 50_000
    centre_connectivity: Annotated[int, _connectivity("an urban centre")] = 4
    built_share: Annotated[
        float, _rule("The built-up share of its land that makes a cell dense.", _over_zero(1))
    ] = 0.2
    smoothing: Annotated[
        Literal["land", "all", "none"],
        _rule("The neighbours of a cell, most of which a centre must hold to take it."),
    ] = "land"
    hole_km2: Annotated[
        float, _rule("Smaller holes in a centre are filled.", between(0, 10_000))
    ] = 15
    water_land_share: Annotated[
        float, _rule("An empty cell with a smaller share of land is water.", _over_zero(1))
    ] = 0.5
    dense_density: Annotated[float, _density("a dense cluster")] = 1500
    dense_population: Annotated[float, _population("a dense cluster")] = 5000
    dense_connectivity: Annotated[int, _connectivity("a dense cluster")] = 4
    semi_dense_density: Annotated[float, _density("a semi-dense cluster")] = 900
    semi_dense_population: Annotated[float, _population("a semi-dense cluster")] = 2500
    semi_dense_connectivity: Annotated[int, _connectivity("a semi-dense cluster")] = 4
    semi_dense_gap_km: Annotated[
        int, _rule("The gap between semi-dense clusters and denser ones.", between(0, 100))
    ] = 2
    semi_dense_groups: Annotated[
        Literal["trimmed", "whole"],
        _rule("Whether a group that enters that gap loses its cells there, or is dropped whole."),
    ] = "trimmed"
    cluster_density: Annotated[float, _density("an urban cluster")] = 300
    cluster_population: Annotated[float, _population("an urban cluster")] = 5000
    cluster_connectivity: Annotated[int, _connectivity("an urban cluster")] = 8
    village_density: Annotated[float, _density("a rural cluster")] = 300
    village_population: Annotated[float, _population("a rural cluster")] = 500
    village_connectivity: Annotated[int, _connectivity("a rural cluster")] = 8
    low_density: Annotated[float, _density("a cell of low density")] = 50


#: The rules that have no bearing on urban centres.
CLUSTER_RULES = tuple(
    field.name
    for field in fields(SettlementRules)
    if field.name.startswith(("dense", "semi_dense", "cluster", "village", "low"))
)
