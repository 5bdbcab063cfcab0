"""Build a growth panel from counts, rates and city attributes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from econ.cities.attributes import add_interactions, as_covariates, join_attributes
from econ.cities.columns import Tables, as_list, as_tables
from econ.cities.counts import Counts, CountsLike, read_counts
from econ.cities.dropped import dropped_rows, gather, warn_dropped
from econ.cities.growth import OWN_COLUMNS, GrowthPanel
from econ.cities.options import PanelOptions, Spells
from econ.cities.rates import Rates
from econ.cities.spells import Periods, warn_if_rounds_are_split, warn_of_jumps
from geo.core.errors import InputError, listing, warn
from geo.core.ids import find_column
from geo.core.options import takes


@takes(PanelOptions)
def growth_panel(options: PanelOptions) -> GrowthPanel:
    """Turn irregular counts into one spell of growth for each city and period.

    A spell runs between successive counts P0 and P1, at the dates t0 and t1::

        growth = 100 ln(P1 / P0) / (t1 - t0)

    It belongs to the period in which it starts, and the spells of one city in one period are
    merged. Covariates are taken at its start. By default the periods are calendar decades, so
    censuses of 1950 and 1951 share the period 1950.

    The `id` of a table of counts is found by default. `attribute_key` may be the attributes' own
    name for the id, or any column that the cities share with them.

    Returns
    -------
    GrowthPanel
        The spells, with the counts and rates that a forecast needs.

    Examples
    --------
    >>> import econ
    >>> import pandas as pd
    >>> census = pd.DataFrame({"city": ["Pune"], "1991": [2_490_000], "2001": [3_760_000]})
    >>> econ.growth_panel(census, id="city").table[["period", "growth"]].round(2).values.tolist()
    [[1990.0, 4.12]]
    """
    periods, rates, until = Periods.given(options), options.rates, options.until
    counts = as_counts(options.counts, options.id)
    name = counts.unit
    _check_rate_names(rates, name)
    rate_names = rates.names if rates else ()
    cities = _counted_cities(counts, options.attributes, options.attribute_key, rate_names)
    cities = add_interactions(cities, as_list(options.interactions))
    by = _rate_key(cities, rates, options.rate_key)
    cities, incomplete = _complete(cities, name, as_list(options.require), rates, by)

    panel = GrowthPanel(
        counts.table[counts.table[name].isin(cities[name])].reset_index(drop=True),
        cities.reset_index(drop=True),
        name,
        periods,
        tuple(options.size_breaks),
        rates,
        by,
        gather([counts.dropped, incomplete]),
    )
    panel = panel if until is None else panel.until(until)
    dropped = panel.dropped
    warn_dropped(dropped[~dropped["reason"].isin(counts.dropped["reason"])], "the growth panel")
    built = panel.table
    warn_if_rounds_are_split(built, name, periods)
    warn_of_jumps(built, name)
    _warn_if_agglomerations_are_unseen(built)
    if until is None:
        _warn_of_projections(panel)
    return panel


def counted_panel(
    counts: CountsLike | GrowthPanel, unit: str | Sequence[str] | None, options: Spells
) -> GrowthPanel:
    """A panel that keeps every city with a count, and need not have a single spell.

    One that is given keeps its own periods and size classes.
    """
    if isinstance(counts, GrowthPanel):
        given = as_counts(Counts(counts.counts, counts.cities, counts._left_out, counts.unit), unit)
        panel = replace(counts, cities=_counted_cities(given, options.attributes))
    else:
        given = as_counts(counts, unit)
        cities = _counted_cities(given, options.attributes)
        periods, breaks = Periods.given(options), tuple(options.size_breaks)
        panel = GrowthPanel(
            given.table, cities, given.unit, periods, breaks, None, None, given.dropped
        )
    if (until := options.until) is not None:
        if until < np.floor(first := panel.counts["year"].min()):
            raise InputError(f"until={until:g} is before the first count, of {first:g}.")
        panel = panel.until(until)
    if not isinstance(counts, GrowthPanel):
        warn_of_jumps(panel._spells, panel.unit)
        if until is None:
            _warn_of_projections(panel)
    return panel


def _counted_cities(
    counts: Counts,
    attributes: Tables,
    key: str | Sequence[str] = (),
    rate_names: Sequence[str] = (),
) -> pd.DataFrame:
    """The cities that have a count, with their attributes."""
    name, cities = counts.unit, counts.cities
    if name in OWN_COLUMNS:
        raise InputError(f"The growth panel has its own column {name!r}. Rename the cities' ids.")
    for table in as_tables(attributes):
        cities = join_attributes(cities, name, table, as_list(key))
    cities = as_covariates(cities, [*OWN_COLUMNS, *rate_names])
    return cities[cities[name].isin(counts.table[name])].reset_index(drop=True)


def _warn_of_projections(panel: GrowthPanel) -> None:
    if (latest := panel.counts["year"].max()) >= date.today().year + 1:
        warn(
            f"The counts run to {latest:g}, so the later ones are projections, and would be used "
            "as if observed. Set `until` to the last year that was counted or estimated."
        )


def as_counts(counts: CountsLike, unit: str | Sequence[str] | None) -> Counts:
    """The counts, read if they are still tables."""
    if not isinstance(counts, Counts):
        return read_counts(counts, id=unit)
    if unit not in (None, counts.unit):
        raise InputError(f"These counts already have the id {counts.unit!r}. Leave `id` out.")
    return counts


def _check_rate_names(rates: Rates | None, unit: str) -> None:
    if rates is not None and not isinstance(rates, Rates):
        raise InputError("`rates` takes the result of read_rates. Read the table with it first.")
    if rates and (taken := set(rates.names) & {*OWN_COLUMNS, unit}):
        raise InputError(
            f"{rates.source} has a rate called {listing(sorted(taken))}, as a column of the panel "
            "is. Rename it, or pick the rates with `columns`."
        )


def _rate_key(cities: pd.DataFrame, rates: Rates | None, by: str | None) -> str | None:
    if rates is None or rates.key is None:
        if by:
            what = "There are no rates" if rates is None else "The rates serve all cities alike"
            raise InputError(
                f"{what}, so there is nothing to join by {by!r}. Leave `rate_key` out."
            )
        return None
    try:
        return find_column(cities, by or rates.key, where="the cities' fixed columns")
    except InputError as error:
        raise InputError(
            f"The rates are by {rates.key}. {error} Name with `rate_key` the cities' column that "
            f"holds keys such as {listing(rates.table['key'].unique(), most=3)}, and never "
            "changes within a city; translate the keys with `link`; or take one key's rates for "
            "all with `only`."
        ) from None


def _complete(
    cities: pd.DataFrame, unit: str, required: list[str], rates: Rates | None, by: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cities that have all that is needed, and the records of the others."""
    labels = [find_column(cities, name, where="the cities' fixed columns") for name in required]
    has = cities[list(dict.fromkeys([*labels, *as_list(by)]))].notna()
    if rates and by:
        covered = rates.covers(cities[by]).set_axis(cities.index)
        if not covered.all(axis=1).any():
            raise InputError(
                f"No city has rates: their {by} is {listing(cities[by].unique(), most=3)}, and "
                f"{rates.source} has {listing(rates.table['key'].unique(), most=3)}. Choose "
                "another column with `rate_key`, or translate the keys with `link`."
            )
        covered[~has[by]] = True  # already reported as lacking the key
        has = has.join(covered.add_suffix(f" for its {by}"))
    whole = has.all(axis=1)
    if not whole.any():
        raise InputError(f"No city has all of {listing(has.columns)}. Require less.")
    lacks = [f"no {' or '.join(map(str, has.columns[~row]))}" for row in has[~whole].to_numpy()]
    return cities[whole], dropped_rows(cities[unit][~whole], pd.Series(lacks, dtype=object))


def _warn_if_agglomerations_are_unseen(table: pd.DataFrame) -> None:
    if "definitions" not in table:
        return
    baseline = table["definitions"].cat.categories[0]
    if baseline != "agglomeration_agglomeration":
        warn(
            f"No spell has an agglomeration at both ends, so the baseline of the definitions is "
            f"{baseline}, and forecasts keep each city's own definition."
        )
