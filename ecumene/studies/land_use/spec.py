"""The keys of a land-use study file."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field

from ecumene.studies.spec import InputPath, Section, Study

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
    initial: list[str] = Field(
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
        min_length=1,
        description="Any of mnlm, gwlm, twlm, gtwlm, stplm and gstlm.",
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


class Scenario(Section):
    """The simulated future map."""

    to: str = Field(description="The date to simulate.")
    mask: InputPath | None = Field(None, description="A raster that is 0 where nothing may change.")
    allowed: dict[str, InputPath] = Field(
        {}, description="For a class, a raster that is 0 where it may not be gained."
    )
    forbidden: list[list[str]] = Field(
        [], description='Transitions that may not happen, as [from, to]. "*" is any class.'
    )
    demand_km2: dict[str, float] = Field(
        {}, description="The final area of some classes; by default the past pace goes on."
    )
    steps: int | None = Field(None, description="The steps; one for each last interval by default.")
    model: str = Field("additive", description="The transition model: additive, or a logit's name.")
    windows: list[int] = Field(
        [3, 9, 27], description="The widths of the neighbourhoods, in cells."
    )
    hot_spots: bool = Field(True, description="Let places that lately changed fast go on doing so.")
    backtest: bool = Field(
        True, description="With three or more maps, simulate the last from the others and score it."
    )


class LandUseStudy(Study):
    """From dated maps and drivers to compared logits, their maps and a simulated future."""

    maps: dict[str, InputPath] = Field(min_length=1, description="The land-use map of each date.")
    classes: InputPath | dict[str, str] | None = Field(
        None, description="The name of each code, or a table of code and name. Equal names merge."
    )
    mask: InputPath | None = Field(None, description="A raster that is 0 outside the study area.")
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

    @property
    def all_drivers(self) -> dict[str, Any]:
        return self.drivers | self.categories
