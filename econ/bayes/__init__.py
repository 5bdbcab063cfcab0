"""Bayesian estimation: chains, diagnostics, and the samplers of the panel models."""
