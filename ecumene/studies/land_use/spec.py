"""The keys of a land-use study file."""

from __future__ import annotations

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ecumene.studies.ecozones import Ecozones
from ecumene.studies.spec import InputPath, Many, Section, Study, with_options
from geo.core.options import declared
from landuse.change.options import Demand, Ensemble, Horizon, Model, Rules
from landuse.logits.options import RandomField, SpaceTimeSmoothing
from landuse.mapping.options import CELLS_ACROSS
from landuse.sampling.options import SampleDesign
from landuse.scores.options import MOST_FOLDS, USUAL_MODELS, Blocks

Dated = InputPath | dict[str, InputPath]

LOGIT_KEYS = ("sampling", "models", "layers")  # the sections that only the logits read
FUTURE_KEYS = ("scenarios", "regions", "population", "ecozones")  # those that need [simulation]

# Options of the models that a study leaves at their defaults, or works out from its other keys.
_NOT_KEYS = (
    *("x", "y", "degrees", "time", "initial", "criterion", "shrinkage", "bias_correction"),
    *("delta", "eta", "field_tau", "cell_effect", "draws"),
)


@with_options(SampleDesign)
class Sampling(Section):
    """The cells that the models are fitted to."""

    size: int = Field(SampleDesign.size, ge=20, description="The cells to draw at each date.")

    @property
    def design(self) -> SampleDesign:
        return SampleDesign.of(self)


@with_options(Blocks, SpaceTimeSmoothing, RandomField, without=_NOT_KEYS)
class Models(Section):
    """The logits, and how they are compared."""

    compare: list[str] = Field(
        list(USUAL_MODELS),
        description="Any of mnlm, gwlm, twlm, gtwlm, stplm and gstlm. With [], no logit is fitted.",
    )
    terms: str = Field("", description="The right side of the formula; every driver by default.")
    base: str = Field("", description="The class to compare with; the lowest code by default.")
    folds: int = Field(
        Blocks.folds, ge=2, le=MOST_FOLDS, description="The folds of spatial blocks."
    )
    tests: bool = Field(True, description="Test the variation, the field and the first state.")

    @property
    def blocks(self) -> Blocks:
        return Blocks.of(self)

    @property
    def options(self) -> dict[str, Any]:
        """The keys that are options of the models themselves."""
        names = {option.name for option in declared([SpaceTimeSmoothing, RandomField])}
        return self.model_dump(include=names)


class Layers(Section):
    """The rasters to make from the fitted models."""

    probabilities: bool = Field(True, description="Map the best model's probabilities.")
    surfaces: bool = Field(True, description="Map the best local model's coefficients.")
    cells_across: int = Field(
        CELLS_ACROSS, ge=2, description="The most cells across a coefficient surface."
    )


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
    ecozones: Ecozones = Field(
        {}, description="Ecozones in which to count future people and new built land."
    )

    @property
    def all_drivers(self) -> dict[str, Any]:
        return self.drivers | self.categories
