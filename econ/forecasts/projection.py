"""Project city sizes from their counts alone, with no model to choose."""

from __future__ import annotations

import numpy as np

from econ.cities.build import counted_panel
from econ.cities.options import Spells
from econ.cities.spells import Periods
from econ.forecasts.cautions import warn_of_old_counts
from econ.forecasts.controls import read_outlooks
from econ.forecasts.equations import LEARNT
from econ.forecasts.history import History
from econ.forecasts.methods import projected
from econ.forecasts.options import USUAL_STEP, ProjectionOptions
from econ.forecasts.result import Forecast, years_to_report
from geo.core.errors import InputError, listing, warn
from geo.core.options import takes

_MOST_YEARLY = 20_000  # more places than this would take too much memory in yearly steps
_SHORTEST_STEP = 0.1  # years


@takes(ProjectionOptions)
def project_cities(options: ProjectionOptions) -> Forecast:
    """Project every city from its last count to the year `to`. This is the recommended forecast.

    A few years ahead, each place follows its own recent growth and its country's, which fade. Odd
    years and the chance variation of small places are discounted. Decades ahead, cities follow an
    equation that was learnt on that horizon. The places make the total, unless `national` or
    `totals` move it, and the large and growing places then take most of the difference.

    The coefficients and the errors were learnt from past counts of many countries, so two counts
    are enough. With more, the table's own past weighs the trend against a straight line and no
    change, and sets the width of the intervals. Columns ``lon`` and ``lat`` are used if present.

    Returns
    -------
    Forecast
        The paths, with their medians and intervals. Its ``cities`` flag those with ``one_count``.

    Examples
    --------
    >>> import econ
    >>> import pandas as pd
    >>> totals = pd.DataFrame({"year": [2050], "population": [90_000_000]})
    >>> census = "sample_rasters/cities/census.csv"
    >>> future = econ.project_cities(census, id="city_id", to=2050, totals=totals, paths=50)
    >>> future.paths(2050).sum(axis=1).round().unique().tolist()
    [90000000.0]
    """
    spells = Spells(width=options.step, until=options.until, attributes=options.attributes)
    panel = counted_panel(options.counts, options.id, spells)
    history = History(panel.counts, panel.last_counts, options.country_column, options.country)
    years = _years(options, history, panel.periods.origin)
    if history.one_count.all() and not options.is_controlled:
        raise InputError(
            f"No city has two counts, so there is no growth to go on. Check that {panel.unit} "
            "names the city and not the row, or give `national` or `totals`."
        )
    outlooks = read_outlooks(history, options, LEARNT)
    cities = history.cities.assign(one_count=history.one_count)
    if history.one_count.any():
        single = cities[panel.unit][history.one_count]
        warn(
            f"Cities with one count ({len(single):,}: {listing(single)}) follow their country. "
            "They are flagged as one_count."
        )
    warn_of_old_counts(cities, panel.unit)
    sizes, calibration = projected(outlooks, years, options)
    given = options.totals is not None
    return Forecast(panel, years, options.level, cities, panel._left_out, sizes, given, calibration)


def _years(options: ProjectionOptions, history: History, period_start: float) -> tuple[float, ...]:
    """The years to give sizes for, in shorter steps than the usual if the horizon is near."""
    ahead, step = options.to - np.floor(history.year.max()), options.step
    if step != USUAL_STEP or options.method == "shares" or ahead >= 2 * USUAL_STEP:
        return years_to_report(history.year, options.to, Periods(step, period_start))
    step = 1 if ahead <= USUAL_STEP and len(history.year) <= _MOST_YEARLY else 5
    first, *steps, last = years_to_report(history.year, options.to, Periods(step, period_start))
    # A count of 31 December needs no step to 1 January.
    return (first, *(year for year in steps if year - first > _SHORTEST_STEP), last)
