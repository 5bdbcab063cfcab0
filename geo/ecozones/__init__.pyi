from .aridity import drylands as drylands
from .coastal import coastal_zone as coastal_zone
from .heights import coastal_heights as coastal_heights
from .sea import guess_sea as guess_sea
from .water import inland_water as inland_water
