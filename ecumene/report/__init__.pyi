from .charts import Chart as Chart
from .explorer import Explorer as Explorer
from .maps import MapFrame as MapFrame
from .results import Report as Report
from .words import Labels as Labels
