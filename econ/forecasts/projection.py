"""Project city sizes from their counts alone, with no model to choose."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from econ.cities.build import counted_panel
from econ.cities.spells import Periods
from econ.forecasts.cautions import warn_of_old_counts
from econ.forecasts.controls import Outlook, read_outlooks
from econ.forecasts.equations import LEARNT, Coefficients, Terms, relative_size, share_terms
from econ.forecasts.history import History
from econ.forecasts.options import ProjectionOptions
from econ.forecasts.result import Forecast, years_to_report
from econ.forecasts.sizes import Sizes, controlled, persistence
from geo.core import progress
from geo.core.errors import InputError, check_count, listing, warn
from geo.core.memory import require_memory
from geo.core.options import takes
from geo.core.parallel import checkpoint

_PATHS_AT_ONCE = 25
_WAVES = 32


@takes(ProjectionOptions)
def project_cities(options: ProjectionOptions) -> Forecast:
    """Project every city from its last count to the year `to`. This is the recommended forecast.

    Each country's total of city people is projected apart from its cities' shares of it::

        size = total * share,    share proportional to last count * exp(drift + error)

    A city's drift combines the demographers' average rule with its own last two decades of growth,
    its neighbours' and that of cities of its size, all of which fade. The total follows `totals`,
    or else `national`, or else the cities' own past. The coefficients and the errors were learnt
    from past censuses of many countries, so two counts are enough.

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
    panel = counted_panel(
        options.counts,
        unit=options.id,
        attributes=options.attributes,
        until=options.until,
        width=options.step,
    )
    history = History(panel.counts, panel.last_counts, options.country_column, options.country)
    to, national, totals = options.to, options.national, options.totals
    years = years_to_report(history.year, to, Periods(options.step, panel.periods.origin))
    if history.one_count.all() and national is None and totals is None:
        raise InputError(
            f"No city has two counts, so there is no growth to go on. Check that {panel.unit} "
            "names the city and not the row, or give `national` or `totals`."
        )
    outlooks = read_outlooks(
        history, to, LEARNT, national=national, urban=options.urban, totals=totals
    )
    cities = history.cities.assign(one_count=history.one_count)
    if history.one_count.any():
        single = cities[panel.unit][history.one_count]
        warn(
            f"Cities with one count ({len(single):,}: {listing(single)}) follow their country. "
            "They are flagged as one_count."
        )
    warn_of_old_counts(cities, panel.unit)
    sizes = projected(
        outlooks, years, region=options.region, paths=options.paths, seed=options.seed
    )
    return Forecast(panel, years, options.level, cities, panel._left_out, sizes, totals is not None)


def projected(
    outlooks: dict[str, Outlook],
    years: Sequence[float],
    *,
    region: str | None = None,
    paths: int = 1000,
    seed: int = 0,
) -> dict[str, list[Sizes]]:
    """The sizes of the outlooks' cities in each scenario and year."""
    central = next(iter(outlooks.values()))
    history, learnt = central.history, central.coefficients
    n_cities = len(history.year)
    require_memory(
        check_count("paths", paths)
        * len(years)
        * (2.0 * n_cities + 8.0 * len(outlooks) * history.n_countries),
        job=f"Projecting {n_cities:,} cities along {paths:,} paths",
        instead="Use fewer paths, or a longer step.",
    )
    rng = np.random.default_rng([check_count("seed", seed, least=0), 0])
    terms = [share_terms(history, year) for year in years]
    # Half precision keeps three digits of a random factor, in a quarter of the memory.
    relative = np.ones((len(years), paths, n_cities), dtype=np.float16)
    shocks, country = _Shocks(history, learnt, region), history.country
    tilts = [
        _tilt(history, learnt, own) * (history.year < year)
        for year, own in zip(years, terms, strict=True)
    ]
    with progress.task("Projecting", paths) as advance:
        for first in range(0, paths, _PATHS_AT_ONCE):
            checkpoint()
            block = relative[:, first : first + _PATHS_AT_ONCE]
            loadings, normal = shocks.loadings(rng), np.zeros(block.shape[1:], dtype=np.float32)
            slopes = rng.standard_normal((len(normal), history.n_countries))[:, country]
            for place, kept in enumerate(persistence(history, years).tolist()):
                if years[place] > history.year.min():
                    fresh = shocks.draw(rng, loadings, len(normal))
                    normal = kept * normal + (1 - kept**2) ** 0.5 * fresh
                    errors = learnt.share.errors(terms[place], normal) + slopes * tilts[place]
                    block[place] = np.exp(errors.clip(-9, 9))
            advance(len(normal))
    unscaled = []
    for year, own, factors in zip(years, terms, relative, strict=True):
        base = central.carried(year) * np.exp(learnt.share.median(own))
        unscaled.append(Sizes.of(factors, np.where(history.year < year, base, history.people)))
    return controlled(unscaled, years, outlooks, seed)


def _tilt(history: History, learnt: Coefficients, terms: Terms) -> np.ndarray:
    """Each city's error if its country's large cities gain a standard deviation on the small."""
    typical = history.sums(learnt.share.scales(terms)) / np.bincount(history.country)
    size = relative_size(history)
    usual = learnt.along_size * typical[history.country] * size
    return np.sign(size) * np.hypot(usual, learnt.of_size_trend * terms.growth[:, -1])


class _Shocks:
    """Standard normal draws that neighbours, or else cities of one region, partly share."""

    def __init__(self, history: History, learnt: Coefficients, region: str | None) -> None:
        located = np.isfinite(history.places).all(axis=1)
        self._places = (np.nan_to_num(history.places) / learnt.range_km).astype(np.float32)
        self._regions = np.where(located, -1, history.regions(region))
        nearby = learnt.among_neighbours * located
        regional = learnt.within_region * (self._regions >= 0)
        weights = np.sqrt(np.stack([nearby, regional, 1 - nearby - regional])).astype(np.float32)
        self._nearby, self._regional, self._own = weights

    def loadings(self, rng: np.random.Generator) -> np.ndarray:
        """Random Fourier features, which give the correlation ``exp(-distance / range)``."""
        frequencies = rng.standard_normal((_WAVES, 3)) / np.abs(rng.standard_normal((_WAVES, 1)))
        angles = frequencies.astype(np.float32) @ self._places.T
        return np.vstack([np.cos(angles), np.sin(angles)]) * (self._nearby / _WAVES**0.5)

    def draw(self, rng: np.random.Generator, loadings: np.ndarray, paths: int) -> np.ndarray:
        def normal(columns: int) -> np.ndarray:
            return rng.standard_normal((paths, columns), dtype=np.float32)

        draws = self._own * normal(len(self._own)) + normal(len(loadings)) @ loadings
        if self._regions.max() >= 0:
            draws += self._regional * normal(self._regions.max() + 1)[:, self._regions]
        return draws
