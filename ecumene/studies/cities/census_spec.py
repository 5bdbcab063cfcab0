"""The keys of a city study's file that say how its counts are read."""

from __future__ import annotations

from dataclasses import replace

from pydantic import Field

from econ.cities.census.choices import Choices, Reading
from ecumene.studies.cities.grids import Grids, are_grids
from ecumene.studies.spec import InputPath, Section, with_options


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
