from .extents import join_extents as join_extents
from .id_grids import grid_to_zones as grid_to_zones
from .id_grids import zone_codes as zone_codes
from .id_grids import zones_to_grid as zones_to_grid
