"""The keys of a land-use study file."""

from __future__ import annotations

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ecumene.studies.ecozones import Ecozone
from ecumene.studies.spec import InputPath, Many, Section, Study, with_options
from landuse.change.options import Demand, Ensemble, Horizon, Model, Rules

Dated = InputPath | dict[str, InputPath]


class Sampling(Section):
    """The cells that the models are fitted to."""

    size: int = Field(700, ge=20, description="The cells to draw at each date.")
    method: Literal["random", "stratified"] = Field(
        "random", description="random, or stratified for equally many cells of each class."
    )
    cells: Literal["fresh", "same"] = Field(
        "fresh", description="Fresh cells at each date, or the same ones."
    )
    dates: list[str] = Field([], description="The dates to explain; by default all that can be.")
    initial_classes: list[str] = Field(
        [], description="The classes that count as built in the first map, for the term initial."
    )
    previous: bool = Field(False, description="Add the term previous, the class one map earlier.")
    neighbourhood: int | None = Field(
        None, description="Add share_<class> terms: shares of a window this wide, one map earlier."
    )


class Models(Section):
    """The logits, and how they are compared."""

    compare: list[str] = Field(
        ["mnlm", "gtwlm", "stplm", "gstlm"],
        description="Any of mnlm, gwlm, twlm, gtwlm, stplm and gstlm. With [], no logit is fitted.",
    )
    terms: str = Field("", description="The right side of the formula; every driver by default.")
    base: str = Field("", description="The class to compare with; the lowest code by default.")
    folds: int = Field(5, ge=2, le=100, description="The folds of spatial blocks.")
    block_size: float | None = Field(
        None, gt=0, description="A block's side in map units (km on a degree grid)."
    )
    retune: bool = Field(False, description="Search for the settings afresh in every fold.")
    tests: bool = Field(True, description="Test the variation, the field and the first state.")
    kernel: Literal["gaussian", "bisquare", "tricube", "exponential"] = Field(
        "gaussian", description="How the local models weight their neighbours."
    )
    bandwidth: float | None = Field(
        None, gt=0, description="The standardised bandwidth; searched for by default."
    )
    tau: float | None = Field(
        None, ge=0, description="The weight of time; searched for by default."
    )
    neighbours: int | None = Field(
        None, ge=2, description="The samples in each local fit; searched for by default."
    )
    method: Literal["laplace", "msl"] = Field(
        "laplace", description="How a random field is fitted; msl is the simulated likelihood."
    )

    @property
    def options(self) -> dict[str, Any]:
        """The keys that are options of the models themselves."""
        return self.model_dump(include={"kernel", "bandwidth", "tau", "neighbours", "method"})


class Layers(Section):
    """The rasters to make from the fitted models."""

    probabilities: bool = Field(True, description="Map the best model's probabilities.")
    surfaces: bool = Field(True, description="Map the best local model's coefficients.")
    cells_across: int = Field(120, ge=2, description="The most cells across a coefficient surface.")


class Regions(Section):
    """The regions, each of which has its own pace, demand and people."""

    file: InputPath = Field(description="Polygons, or a raster of ids.")
    id: str | None = Field(None, description="The column of ids, here and in the tables.")


class Population(Section):
    """The people who will live on the simulated maps."""

    file: InputPath | None = Field(
        None, description="Each region's population by year, such as a city projection's table."
    )
    counts: InputPath | None = Field(
        None, description="Instead of `file`: census counts of the regions' cities, to project."
    )
    grids: Dated | None = Field(
        None, description="People in each cell at the last map's date, or such grids by date."
    )

    @model_validator(mode="after")
    def _one_table(self) -> Self:
        if (self.file and self.counts) or not (self.file or self.counts or self.grids):
            raise ValueError("give file or counts, or grids, but not both file and counts.")
        return self


@with_options(Demand, Rules, without=["demand_cells"])
class Future(Section):
    """The keys in which scenarios may differ."""

    demand_km2: dict[str, float] = Field(
        {}, description="The final area of some classes; by default the past pace goes on."
    )
    allowed: dict[str, InputPath] = Field(
        {}, description="For a class, polygons or a raster that is 0 where it may not be gained."
    )
    protected: Dated | None = Field(
        None, description="Polygons or a raster where nothing may change, or such areas by date."
    )
    forbidden: list[list[str]] = Field(
        [], description='Transitions that may not happen, as [from, to]. "*" is any class.'
    )
    costs: dict[str, dict[str, float]] = Field(
        {}, description="Conversion costs from 0 to 1, as FROM.TO = COST."
    )


class Road(Section):
    """A planned road, which shortens a driver that holds the distance to the roads."""

    file: InputPath = Field(description="The lines of the road.")
    driver: str = Field(description="The driver that holds the distance.")
    unit: Literal["m", "km"] = Field(description="The unit of that driver.")
    opens: str = Field(description="The date from which the road counts.")


class Alternative(Future):
    """A scenario. Each key that it gives replaces that of [simulation]."""

    drivers: dict[str, dict[str, InputPath]] = Field(
        {}, description="Planned versions of drivers by date, as in road.2030 = 'new_road.tif'."
    )
    roads: Many[Road] = Field([], description="Planned roads.")


@with_options(Horizon, Ensemble, Model, without=["categorical"])
class Scenario(Future):
    """The simulated future, which is the baseline of any other scenarios."""

    to: str = Field(description="The date to simulate.")
    changeable: InputPath | None = Field(None, description="0 where nothing may change.")
    built: list[str] | dict[str, float] = Field(
        [], description="The classes that are built on for people, or the relative density of each."
    )
    backtest: bool = Field(
        True, description="With three or more maps, simulate the last from the others and score it."
    )

    @property
    def ensemble(self) -> Ensemble:
        return Ensemble.of(self)

    @property
    def fitting(self) -> Model:
        return Model.of(dict(self))


class LandUseStudy(Study):
    """From dated maps and drivers to compared logits, their maps and a simulated future."""

    maps: dict[str, InputPath] = Field(min_length=1, description="The land-use map of each date.")
    classes: InputPath | dict[str, str] | None = Field(
        None, description="The name of each code, or a table of code and name. Equal names merge."
    )
    study_area: InputPath | None = Field(
        None, description="A raster that is 0 outside the study area."
    )
    drivers: dict[str, Dated] = Field(
        {}, description="Each driver's raster, or its rasters by date."
    )
    categories: dict[str, Dated] = Field(
        {}, description="Likewise the drivers that hold classes, such as a zoning plan."
    )
    sampling: Sampling = Field(Sampling.model_validate({}), description="The samples.")
    models: Models = Field(Models.model_validate({}), description="The logits.")
    layers: Layers = Field(Layers.model_validate({}), description="The maps to make.")
    simulation: Scenario | None = Field(None, description="The future map; none by default.")
    scenarios: dict[str, Alternative] = Field({}, description="Other futures, by name.")
    regions: Regions | None = Field(None, description="The regions of the simulation.")
    population: Population | None = Field(None, description="The people of the simulation.")
    ecozones: dict[str, Ecozone] = Field(
        {}, description="Ecozones in which to count future people and new built land."
    )

    @property
    def all_drivers(self) -> dict[str, Any]:
        return self.drivers | self.categories
