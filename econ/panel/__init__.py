"""Classical spatial panel models, and the core that the Bayesian ones build on."""

from econ.panel.alpha import profile_alpha
from econ.panel.comparison import compare
from econ.panel.cross_section import CrossSection
from econ.panel.fit import PanelFit
from econ.panel.model import PanelModel
from econ.panel.regions import fit_by_region

__all__ = ["CrossSection", "PanelFit", "PanelModel", "compare", "fit_by_region", "profile_alpha"]
