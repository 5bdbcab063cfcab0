"""The land-use study: dated maps and drivers to compared logits and a simulated future map."""

from ecumene.studies.kind import StudyKind
from ecumene.studies.land_use.checks import check
from ecumene.studies.land_use.spec import LandUseStudy
from ecumene.studies.land_use.starter import starter
from ecumene.studies.land_use.steps import run

KIND = StudyKind(LandUseStudy, run, check, starter)
