"""Bayesian estimation: chains, diagnostics, and the samplers of the panel models."""

from econ.bayes.fit import BayesFit
from econ.bayes.priors import Priors
from econ.bayes.sampling import sample_panel

__all__ = ["BayesFit", "Priors", "sample_panel"]
