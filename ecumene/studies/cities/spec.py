"""The keys of a city study's file."""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

import geo
from econ.forecasts.options import Method, Nations
from ecumene.studies import weights
from ecumene.studies.cities.census_spec import Cities
from ecumene.studies.ecozones import Ecozone
from ecumene.studies.spec import InputPath, Many, Section, Study, with_options
from geo.core.size_classes import DEFAULT_BREAKS


class Exposure(Section):
    population: InputPath | dict[str, InputPath] | None = Field(
        None,
        description="A population grid; or several dates, as pop_{year}.tif, a time axis or a "
        "table of year = file. Without one, last counts are spread over the zones.",
    )
    density: bool = Field(False, description="The grid holds people per km2.")
    land_area: InputPath | None = Field(None, description="A grid of km2 of land in each cell.")
    extents: InputPath | None = Field(
        None, description="Urban extents. Cities that were found on grids have their own."
    )
    extent_id: str | None = Field(None, description="The extents' id column.")
    buffer_km: float = Field(5, gt=0, description="The radius of a city outside every extent.")
    split: bool = Field(
        True, description="Divide shared land by the nearest city. Otherwise, by the last counts."
    )
    coverage: Literal["exact", "centre", "touched"] = Field("exact", description="The cell rule.")
    coastline: Literal["auto", "zones", "none"] = Field(
        "auto", description="Where the land ends. With none, shore cells keep people over the sea."
    )
    threshold: float = Field(
        0, ge=0, lt=1, description="A city is in an ecozone if over this share of its land is."
    )
    classes: dict[str, InputPath] = Field({}, description="Class grids, to take each city's main.")
    means: dict[str, InputPath] = Field({}, description="Grids to average over each city.")
    slope: InputPath | None = Field(None, description="Elevation, for each city's mean `slope`.")


class Rates(Section):
    files: Many[InputPath] = Field(
        min_length=1, description='Tables of rates. "path|name=tfr" names a table\'s only rate.'
    )
    rate_key: str | None = Field(None, description="The cities' column that holds the rates' key.")
    only: str | None = Field(None, description="One key, whose rates serve every city.")
    key: str | None = Field(None, description="The rates' column of countries or states.")
    year: str | None = Field(None, description="The rates' column of dates.")
    link: InputPath | None = Field(None, description="A table that translates the rates' keys.")
    link_from: str | None = Field(None, description="Its column of the rates' keys.")
    link_to: str | None = Field(None, description="Its column of the cities' keys.")
    urban: Literal[1, 2, 3] | None = Field(
        None, description="Turn national rates into urban ones by this regression."
    )
    observed_urban: InputPath | None = Field(
        None, description="Urban rates to fit that regression to, in place of Kim's coefficients."
    )


class Panel(Section):
    width: float = Field(10, gt=0, description="The length of a period in years.")
    period_start: float = Field(0, description="A year in which a period begins.")
    first: float | None = Field(None, description="A year in the first period to fit.")
    last: float | None = Field(None, description="A year in the last period to fit.")
    until: float | None = Field(None, description="Ignore later counts, such as projections.")
    size_breaks: list[float] = Field(list(DEFAULT_BREAKS), description="Where size classes start.")
    attributes: Many[InputPath] = Field([], description="Tables of more columns, by city id.")


class Weights(weights.Weights):
    kind: Literal["inverse_distance", "knn", "distance_band", "none"] = Field(
        "inverse_distance", description="Who is whose neighbour."
    )
    alpha: Annotated[float, Field(gt=0)] | Literal["profile"] = Field(  # type: ignore[assignment]
        2,
        validate_default=True,
        description="The power of inverse distance, or chosen by profile likelihood.",
    )
    k: int = Field(8, ge=1, description="The number of nearest neighbours.")


@with_options(Nations, Method)
class Projection(Section):
    run: bool = Field(True, description="Whether to make the recommended projection.")
    national: Many[InputPath] = Field(
        [], description="Each country's population, past and future: WPP, SSP or your own."
    )
    urban: Many[InputPath] = Field([], description="Each country's urban share, past and future.")
    totals: Many[InputPath] = Field([], description="What the cities must add up to, by year.")
    published: InputPath | None = Field(
        None,
        description="Another projection, laid out like the counts, to compare growth with. By "
        "default, the counts after `panel.until`.",
    )

    def controls(self) -> dict[str, Any]:
        """The keys that `econ.project_cities` and `econ.forecast` share, as their arguments."""
        names = ("national", "urban", "totals", "country_column", "country")
        return {name: getattr(self, name) or None for name in names}

    def how(self) -> dict[str, Any]:
        """The keys that choose the method, as arguments."""
        return Method.of(self).values()


class Model(Section):
    formula: str = Field(
        "growth ~ tfr + q5 + size_class",
        description="Terms are rates, ecozones, the cities' columns, population, size_class, "
        "previous_growth and definitions. W(x) is a spatial lag, and [x ~ z] instruments x by z.",
    )
    effects: Literal["random", "fixed", "pooled"] = Field("random", description="City effects.")
    group: str | None = Field(None, description="The column of a second level, such as states.")
    period_effects: bool = Field(False, description="Add a dummy for each period.")
    spatial: Literal["error", "lag", "durbin", "sarar", "none"] = Field(
        "error", description="The spatial term. sarar has both a lag and an error."
    )
    error_weights: InputPath | None = Field(None, description="sarar: other weights for the error.")
    filter_effects: bool = Field(True, description="Put the city effects inside the spatial error.")
    serial: bool = Field(False, description="Let a city's errors follow an AR(1) process.")
    dynamic: bool | Literal["time"] = Field(
        False, description='Add last period\'s growth and its spatial lag; "time" for no such lag.'
    )
    skip_gaps: bool = Field(False, description="dynamic: leave out the spells that follow a gap.")
    method: Literal["ml", "reml", "gmm", "bayes"] = Field("ml", description="The estimator.")
    moments: Literal["full", "initial", "ec2sls", "g2sls"] = Field(
        "full", description="GMM's weighting. With instruments, the default suits the model."
    )
    cluster: str | list[str] | None = Field(
        None, description="The column, or two columns, to cluster standard errors by."
    )
    cov: Literal["driscoll_kraay", "conley"] | None = Field(
        None, description="Standard errors that allow any spatial correlation, or that nearby."
    )
    lags: int | None = Field(None, ge=0, description="cov: the periods of correlation in time.")
    cutoff_km: float | None = Field(None, gt=0, description="conley: where correlation ends.")
    kernel: Literal["uniform", "bartlett"] = Field("uniform", description="conley: its weights.")
    small_sample: bool = Field(True, description="Correct errors for the degrees of freedom.")
    bias_correction: bool | Literal["large_t", "fixed_t"] = Field(
        True, description="Remove the bias that fixed effects cause in rho and in dynamic terms."
    )
    errors: Literal["normal", "student"] = Field("normal", description="Bayes: error distribution.")
    sampler: Literal["collapsed", "gibbs"] = Field("collapsed", description="Bayes: the sampler.")
    draws: int = Field(1000, ge=1, description="Bayes: draws in each chain.")
    chains: int = Field(4, ge=1, description="Bayes: the number of chains.")
    priors: dict[str, str] = Field({}, description='Bayes: by term, as in tfr = "normal(0.5, 1)".')


class Forecast(Section):
    to: float = Field(2050, description="The horizon.")
    paths: int = Field(1000, ge=20, description="The number of simulated futures.")
    level: float = Field(0.9, gt=0, lt=1, description="The share of them that intervals hold.")
    scenarios: dict[str, dict[str, float]] = Field(
        {}, description="The model's: changes to rates by name, as in low = { tfr = -0.5 }."
    )
    controlled: bool = Field(
        False, description="Hold the model's forecast to the totals of `projection` too."
    )
    by_region: bool = Field(False, description="Also forecast each region from its own fit.")
    charts: Many[str] = Field([], description="Ids of cities to give charts of their own.")


class Backtest(Section):
    run: bool = Field(True, description="Whether to test the forecasts on the past.")
    origins: Many[float] = Field(
        [], description="Census years. By default all for the projection, and three for the model."
    )
    horizons: Many[Annotated[float, Field(gt=0)]] = Field(
        [], description="Years ahead; all that the counts allow by default."
    )


class CityStudy(Study):
    cities: Cities = Field(description="The cities and their counts.")
    exposure: Exposure | None = Field(None, description="Each city's zone and the people in it.")
    ecozones: dict[str, Ecozone] = Field({}, description="Ecozones, by their names in formulas.")
    rates: Rates | None = Field(None, description="Vital rates by country or state.")
    panel: Panel = Field(Panel(), description="How counts become spells.")
    weights: Weights = Field(Weights(), description="Spatial weights.")
    projection: Projection = Field(Projection(), description="The recommended projection.")
    model: Model = Field(
        Model(),
        description="A model of growth, to report and forecast from. None is fitted unless this "
        "section is there, or `rates`, `weights` or `alternatives`.",
    )
    alternatives: dict[str, Model] = Field(
        {},
        description="Other fits to show beside it, by name, each with the `model` keys to change.",
    )
    by_region: bool = Field(False, description="Also fit the model in each of `cities.region`.")
    reference: dict[str, float] = Field({}, description="Values to show beside the estimates.")
    forecast: Forecast = Field(Forecast(), description="The horizon and paths of both forecasts.")
    backtest: Backtest = Field(Backtest(), description="Tests on the past.")

    @field_validator("ecozones")
    @classmethod
    def _plain_names(cls, ecozones: dict[str, Ecozone]) -> dict[str, Ecozone]:
        for name in ecozones:
            if not name.isidentifier():
                raise ValueError(f"{name!r} goes into formulas, so use only letters, digits and _.")
        return ecozones

    @cached_property
    def has_model(self) -> bool:
        """Whether the file asks for a model of growth, or only for the projection.

        Without a [model], the default one is fitted if the inputs hold its terms tfr and q5.
        """
        asking = {"model", "rates", "alternatives", "by_region", "reference"}
        weighted = "weights" in self.model_fields_set and self.weights.kind != "none"
        if weighted or not asking.isdisjoint(self.model_fields_set):
            return True
        names = set(self.exposure.means if self.exposure else ())
        with suppress(geo.InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the study reads them again, and warns then
            for source in (self.cities.file, *self.panel.attributes):
                names |= {str(name).strip().casefold() for name in geo.read_table(source)}
        return names >= {"tfr", "q5"} and "projection" not in self.model_fields_set

    def other_models(self) -> dict[str, Model]:
        """Each alternative, with the main model's value for the keys that it does not change."""
        return {
            name: self.model.model_copy(update=changes.model_dump(exclude_unset=True))
            for name, changes in self.alternatives.items()
        }
