"""The keys of an exposure study's file."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from ecumene.studies.ecozones import Ecozone, Ecozones
from ecumene.studies.spec import InputPath, Many, Section, Study, with_options
from geo.zonal.options import Counting

_HIGHEST_M = 1000
_MOST_RISE_M = 20  # more is in centimetres or millimetres


class Zones(Section):
    """The places whose people are counted."""

    file: InputPath = Field(description="A layer of polygons.")
    id: str | None = Field(
        None, description="The column that identifies a zone; 1, 2, ... if none."
    )
    name: str | None = Field(None, description="The column of names, for the report.")
    region: str | None = Field(None, description="The column that totals go by.")


@with_options(Counting, without=("workers", "client", "tile_size", "threshold"))
class Population(Section):
    """The grid of people, and how its cells are shared out."""

    file: InputPath = Field(description="The grid. {year} in its name stands for several dates.")
    other_population: Many[InputPath] = Field(
        [], description="Other publishers' grids, to show how far the answer depends on the grid."
    )


class Coast(Section):
    """More about the first ecozone that is made from `elevation`."""

    heights_m: Many[float] = Field(
        [2, 5, 10], max_length=12, description="The heights to count people up to, besides its own."
    )
    settlements: bool | InputPath = Field(
        True,
        description="Whether to tell cities, towns and rural areas apart, by the Degree of "
        "Urbanisation. Or a grid of those classes, such as GHS-SMOD.",
    )
    sea_rise_m: dict[int, float] = Field(
        {}, description="The rise of the sea since the latest grid, by year: {2050 = 0.25}."
    )
    sea_levels: InputPath | None = Field(
        None, description="Instead, a table of sea levels in metres by year, such as the IPCC's."
    )
    sea_scenario: str | None = Field(None, description="The scenario in that table, as in ssp245.")

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if any(not 0 <= height <= _HIGHEST_M for height in self.heights_m):
            raise ValueError(f"give heights_m in metres, from 0 to {_HIGHEST_M}.")
        if any(abs(rise) > _MOST_RISE_M for rise in self.sea_rise_m.values()):
            raise ValueError("give sea_rise_m in metres, as in {2050 = 0.25}.")
        if self.sea_rise_m and self.sea_levels:
            raise ValueError("give sea_rise_m or sea_levels, not both.")
        if self.sea_scenario and not self.sea_levels:
            raise ValueError("sea_scenario picks rows of sea_levels. Give that too.")
        return self


class Projection(Section):
    """Where the zones' people will live."""

    to: int = Field(2050, description="The year to project to.")
    national: Many[InputPath] = Field(
        [], description="Each country's population, past and future: WPP, SSP or your own."
    )
    country: str | None = Field(None, description="The name or code of the zones' one country.")
    totals: Many[InputPath] = Field(
        [], description="Instead, what the zones must add up to by year: together, or by their id."
    )
    scenarios: Many[str] = Field([], description="The scenarios to keep; all by default.")
    step: float = Field(10, ge=1, description="The years between the dates of the tables.")
    protected: InputPath | None = Field(None, description="Areas where nobody more may settle.")


class ExposureStudy(Study):
    """The people and land of each zone, in all and in each ecozone: past, present and future."""

    zones: Zones = Field(description="The zones.")
    population: Population = Field(description="The population grid.")
    ecozones: Ecozones = Field({}, description="Ecozones, by their names in the tables.")
    coast: Coast = Field(Coast(), description="Heights, settlements and the rise of the sea.")
    projection: Projection | None = Field(None, description="Leave it out for no projection.")

    @property
    def coastal(self) -> str | None:
        """The name of the ecozone that `coast` is about."""
        return next((name for name, given in self.ecozones.items() if given.elevation), None)

    @property
    def coastal_zone(self) -> Ecozone:
        """That ecozone, where there is one."""
        assert self.coastal is not None
        return self.ecozones[self.coastal]

    @property
    def other_ecozones(self) -> dict[str, Ecozone]:
        return {name: given for name, given in self.ecozones.items() if name != self.coastal}

    @property
    def heights_m(self) -> list[float]:
        """The heights of the tables, rising. There are none without a coastal zone."""
        if self.coastal is None:
            return []
        return sorted(map(float, {*self.coast.heights_m, self.coastal_zone.max_elevation_m}))

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.coast != Coast() and self.coastal is None:
            raise ValueError("Heights and the rise of the sea need an elevation grid. Give one.")
        if (self.coast.sea_rise_m or self.coast.sea_levels) and self.projection is None:
            raise ValueError("A rise of the sea needs a projection. Give its year, `to`.")
        people = self.population
        if self.projection and (people.coverage != "exact" or people.coastline == "none"):  # type: ignore[attr-defined]
            raise ValueError(
                "A projection keeps the people of shore cells, so leave out the population's "
                "coverage and coastline."
            )
        return self
