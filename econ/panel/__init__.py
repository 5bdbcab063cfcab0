"""Classical spatial panel models, and the core that the Bayesian ones build on."""

from econ.panel.fit import PanelFit
from econ.panel.model import PanelModel

__all__ = ["PanelFit", "PanelModel"]
