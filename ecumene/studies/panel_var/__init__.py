"""The panel VAR study: shares by zone, a spatial VAR, its responses, forecast and backtest."""

from ecumene.studies.kind import StudyKind
from ecumene.studies.panel_var.checks import check
from ecumene.studies.panel_var.spec import PanelVarStudy
from ecumene.studies.panel_var.starter import starter
from ecumene.studies.panel_var.steps import run

KIND = StudyKind(PanelVarStudy, run, check, starter)
