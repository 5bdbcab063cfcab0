"""Ecozones as masks: the low-elevation coastal zone, drylands and inland water."""

from geo.ecozones.aridity import ARIDITY_CLASSES, drylands
from geo.ecozones.coastal import coastal_zone
from geo.ecozones.sea import guess_sea
from geo.ecozones.water import inland_water

__all__ = ["ARIDITY_CLASSES", "coastal_zone", "drylands", "guess_sea", "inland_water"]
