"""Change between maps: transition tables, a simulated future map, and its validation."""

from landuse.change.simulation import Simulation, simulate
from landuse.change.tables import Transitions, transitions
from landuse.change.validation import Validation, validate

__all__ = ["Simulation", "Transitions", "Validation", "simulate", "transitions", "validate"]
