"""Multivariate spatial panels and the spatial panel VAR, after Mendonca and Medrano (2016)."""

from econ.multivariate.fit import MultivariateFit
from econ.multivariate.model import MultivariatePanel
from econ.multivariate.priors import MultivariatePriors
from econ.multivariate.shares import Shares
from econ.multivariate.var import PanelVAR
from econ.multivariate.var_fit import PanelVARFit
from econ.multivariate.zones import shares_by_zone

__all__ = [
    "MultivariateFit",
    "MultivariatePanel",
    "MultivariatePriors",
    "PanelVAR",
    "PanelVARFit",
    "Shares",
    "shares_by_zone",
]
