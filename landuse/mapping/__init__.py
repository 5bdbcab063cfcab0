"""Put a fitted logit on the map: its probabilities and its local coefficients."""

from landuse.mapping.coefficients import Surfaces, surfaces
from landuse.mapping.probabilities import probability_maps

__all__ = ["Surfaces", "probability_maps", "surfaces"]
