"""The keys of a city study's file."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

import geo
from econ.cities.census.choices import Choices, Reading
from econ.cities.columns import as_tables
from econ.cities.options import RateKey, RateReading, Spells
from econ.data.options import ModelOptions, Structure
from econ.estimators.bayes.options import Sampler
from econ.estimators.classical.options import FitOptions, Moments
from econ.estimators.options import Estimator
from econ.forecasts.options import Draws, Future, Method, Nations, Target
from ecumene.studies import weights
from ecumene.studies.cities.grids import Grids, are_grids
from ecumene.studies.ecozones import Ecozones
from ecumene.studies.spec import InputPath, Many, Section, Study, with_options
from geo.zonal.options import Counting
from geo.zones.options import Joining

_FROM_THE_STUDY = ("data", "id", "time", "weights", "coordinates")
_NOT_OFFERED = ("logdet", "given_rho", "information", "warmup")


@with_options(Reading)
class Cities(Section):
    file: InputPath = Field(
        description="The counts, as an office publishes them; or a folder or pattern with one file "
        "a census. Or population grids: a list of files named by year, or a path with {year}."
    )
    name: str | None = Field(None, description="The column of names, for the report.")
    region: str | None = Field(None, description="The column that tables and totals go by.")
    locations: InputPath | None = Field(
        None, description="Points with the same id, if `file` has no coordinates."
    )
    lon: str | None = Field(None, description="The longitude column, if its name is unusual.")
    lat: str | None = Field(None, description="The latitude column, if its name is unusual.")
    crs: str | None = Field(None, description="The CRS of those columns, if not WGS 84.")
    boundaries: InputPath | None = Field(None, description="Outlines to draw on the maps.")
    grids: Grids = Field(Grids(), description="If `file` is grids: how to find their cities.")

    @property
    def on_grids(self) -> bool:
        """Whether the cities and their counts are found on population grids."""
        return are_grids(self.file)

    def choices(self) -> Choices:
        """The keys that say how to read the counts. A scale that is not stated may be found."""
        stated = Choices.of(self)
        return stated if "scale" in self.model_fields_set else replace(stated, scale=None)


@with_options(Joining, Counting, without=("workers", "client", "tile_size", "land", "shore_km"))
class Exposure(Section):
    population: InputPath | dict[str, InputPath] | None = Field(
        None,
        description="A population grid; or several dates, as pop_{year}.tif, a time axis or a "
        "table of year = file. Without one, last counts are spread over the zones.",
    )
    extents: InputPath | None = Field(
        None, description="Urban extents. Cities that were found on grids have their own."
    )
    split: bool = Field(
        True, description="Divide shared land by the nearest city. Otherwise, by the last counts."
    )
    class_grids: dict[str, InputPath] = Field({}, description="Grids for each city's main class.")
    means: dict[str, InputPath] = Field({}, description="Grids to average over each city.")
    slope: InputPath | None = Field(None, description="Elevation, for each city's mean `slope`.")

    @property
    def joining(self) -> Joining:
        return Joining.of(self)

    @property
    def counting(self) -> Counting:
        """Without a population grid, a density of 1 everywhere stands in for it."""
        stand_in = {} if self.population else {"density": True, "coastline": "none"}
        return Counting.of(dict(self) | stand_in)


@with_options(RateKey, RateReading)
class Rates(Section):
    files: Many[InputPath] = Field(
        min_length=1, description='Tables of rates. "path|name=tfr" names a table\'s only rate.'
    )
    urban: Literal[1, 2, 3] | None = Field(
        None, description="Turn national rates into urban ones by this regression."
    )
    observed_urban: InputPath | None = Field(
        None, description="Urban rates to fit that regression to, in place of Kim's coefficients."
    )


@with_options(Spells)
class Panel(Section):
    """How counts become spells."""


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
    urban: Many[InputPath] = Field([], description="Each country's urban share, past and future.")
    totals: Many[InputPath] = Field([], description="What the cities must add up to, by year.")
    published: InputPath | None = Field(
        None,
        description="Another projection, laid out like the counts, to compare growth with. By "
        "default, the counts after `panel.until`.",
    )


@with_options(ModelOptions, FitOptions, Sampler, without=[*_FROM_THE_STUDY, *_NOT_OFFERED])
class Model(Section):
    formula: str = Field(
        "growth ~ tfr + q5 + size_class",
        description="Terms are rates, ecozones, the cities' columns, population, size_class, "
        "previous_growth and definitions. W(x) is a spatial lag, and [x ~ z] instruments x by z.",
    )
    method: Estimator = Field("ml", description="The estimator.")
    moments: Moments = Field(
        "full", description="GMM's weighting. With instruments, the default suits the model."
    )
    priors: dict[str, str] = Field({}, description='Bayes: by term, as in tfr = "normal(0.5, 1)".')

    @property
    def structure(self) -> Structure:
        """The effects, spatial terms and terms in time."""
        return Structure.of(dict(self))


@with_options(Target, Draws, without=("seed",))
class Forecast(Section):
    # Python takes fewer, but a report always shows intervals.
    paths: int = Field(1000, ge=20, description="The number of simulated futures.")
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
    ecozones: Ecozones = Field({}, description="Ecozones, by their names in formulas.")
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

    @property
    def spells(self) -> Spells:
        return Spells.of(self.panel)

    @property
    def draws(self) -> Draws:
        return Draws.of(dict(self.forecast) | {"seed": self.seed})

    @property
    def future(self) -> Future:
        """The horizon, and what the projection is given. An empty list of tables is none."""
        given = {key: value or None for key, value in self.projection}
        return Future.of(given | dict(self.forecast))

    @property
    def model_future(self) -> Future:
        """The same for the fitted model, which is given the tables only if it is `controlled`."""
        if self.forecast.controlled:
            return self.future
        return replace(self.future, national=None, urban=None, totals=None)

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
            for source in (self.cities.file, *as_tables(self.spells.attributes)):
                names |= {str(name).strip().casefold() for name in geo.read_table(source)}
        return names >= {"tfr", "q5"} and "projection" not in self.model_fields_set

    def other_models(self) -> dict[str, Model]:
        """Each alternative, with the main model's value for the keys that it does not change."""
        return {
            name: self.model.model_copy(update=changes.model_dump(exclude_unset=True))
            for name, changes in self.alternatives.items()
        }
