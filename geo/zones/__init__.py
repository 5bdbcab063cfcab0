"""Make zones from cities and from grids, and grids from zones."""

from geo.zones.conditioning import condition
from geo.zones.extents import join_extents
from geo.zones.id_grids import grid_to_zones, zone_codes, zones_to_grid
from geo.zones.thresholds import threshold_zones

__all__ = [
    "condition",
    "grid_to_zones",
    "join_extents",
    "threshold_zones",
    "zone_codes",
    "zones_to_grid",
]
