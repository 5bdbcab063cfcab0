from .build import growth_panel as growth_panel
from .counts import Counts as Counts
from .counts import read_counts as read_counts
from .growth import GrowthPanel as GrowthPanel
from .rate_files import read_rates as read_rates
from .rates import Rates as Rates
from .urban import urban_rates as urban_rates
from .urban import urban_regressions as urban_regressions
