"""The keys of a city study's file that say how its counts are read."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from ecumene.studies.spec import InputPath, Many, Section


class Cities(Section):
    file: InputPath = Field(
        description="The counts, with one row a count or one column a year; or a folder or pattern "
        "with one file a census."
    )
    id: Many[str] = Field(min_length=1, description="The column, or columns, that identify a city.")
    name: str | None = Field(None, description="The column of names, for the report.")
    region: str | None = Field(None, description="The column that tables and totals go by.")
    locations: InputPath | None = Field(
        None, description="Points with the same id, if `file` has no coordinates."
    )
    lon: str | None = Field(None, description="The longitude column, if its name is unusual.")
    lat: str | None = Field(None, description="The latitude column, if its name is unusual.")
    crs: str | None = Field(None, description="The CRS of those columns, if not WGS 84.")
    year: str | None = Field(None, description="The date column, if its name is unusual.")
    population: str | None = Field(None, description="The count column, if its name is unusual.")
    definition: str | None = Field(None, description="The column of boundary definitions.")
    scale: float = Field(1, gt=0, description="1000 for counts in thousands.")
    zero_is_missing: bool = Field(False, description="Take 0 to mean no count.")
    prefer: Many[str] = Field([], description="Rules that choose among counts at one date.")
    repeats: Literal["refuse", "mean", "largest", "smallest"] = Field(
        "refuse", description="What to do with counts at one date that still disagree."
    )
    boundaries: InputPath | None = Field(None, description="Outlines to draw on the maps.")
