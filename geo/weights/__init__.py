"""Spatial weights: who neighbours whom, and how strongly."""

from geo.weights.blocks import Block
from geo.weights.distance import haversine_km
from geo.weights.summary import WeightsSummary
from geo.weights.weights import Weights

__all__ = ["Block", "Weights", "WeightsSummary", "haversine_km"]
