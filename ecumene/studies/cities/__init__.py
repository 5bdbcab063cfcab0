"""The city study: extents and grids to exposure, a growth panel, a model, and a forecast."""

from ecumene.studies.cities.checks import check
from ecumene.studies.cities.spec import CityStudy
from ecumene.studies.cities.starter import starter
from ecumene.studies.cities.steps import run
from ecumene.studies.kind import StudyKind

KIND = StudyKind(CityStudy, run, check, starter)
