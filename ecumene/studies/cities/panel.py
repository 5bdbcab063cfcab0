"""Read a city study's rates, and build the panels of its model and of its projection."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

import econ
from econ.cities.build import counted_panel
from econ.cities.columns import usual_column
from econ.cities.options import RateKey, RateReading
from econ.cities.rate_files import for_all_cities
from ecumene.studies.cities.census import Census, needs_places
from ecumene.studies.cities.spec import CityStudy, Rates
from geo.core.errors import InputError


def read_study_rates(given: Rates | None) -> econ.Rates | None:
    if given is None:
        return None
    options = RateReading.of(given)
    rates = econ.read_rates(given.files, **replace(options, only=None).keywords())
    if given.urban is None:
        if given.observed_urban:
            raise InputError("observed_urban is for a regression. Set urban to 1, 2 or 3.")
        return for_all_cities(rates, options.only)
    observed = econ.read_rates(given.observed_urban) if given.observed_urban else None
    if observed and observed.key and rates.covers(observed.table["key"]).any(axis=None):
        # Each country's surveys are set against its own rates, so `only` must wait until then.
        return for_all_cities(econ.urban_rates(rates, observed, model=given.urban), options.only)
    return econ.urban_rates(for_all_cities(rates, options.only), observed, model=given.urban)


def build_panel(
    study: CityStudy, census: Census, rates: econ.Rates | None, measured: pd.DataFrame | None
) -> econ.GrowthPanel:
    """The growth panel, with what was `measured` of each city's zone among its attributes."""
    return econ.growth_panel(
        _with_measured(census, measured),
        rates=rates,
        rate_key=RateKey.of(study.rates).rate_key if study.rates else None,
        require=["lon", "lat"] if needs_places(study) and census.located else [],
        **study.spells.keywords(),
    )


def every_city(study: CityStudy, census: Census, measured: pd.DataFrame | None) -> econ.GrowthPanel:
    """The panel of the projection, which needs neither a city's place nor its rates."""
    # `first` and `last` choose the spells to fit, and the projection reads them all.
    spells = replace(study.spells, first=None, last=None)
    panel = counted_panel(_with_measured(census, measured), None, spells)
    # Coordinates that could not be read as places must not be taken for degrees.
    unread = None if census.located else usual_column(panel.cities, ["lat", "latitude"])
    return panel if unread is None else replace(panel, cities=panel.cities.drop(columns=unread))


def _with_measured(census: Census, measured: pd.DataFrame | None) -> econ.Counts:
    """The counts, in which the measured columns replace any of the file's own of the same names."""
    if measured is None:
        return census.counts
    own = census.cities.drop(columns=measured.columns.drop(census.unit), errors="ignore")
    return replace(census.counts, cities=own.merge(measured, how="left", on=census.unit))
