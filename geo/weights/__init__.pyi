from .blocks import Block as Block
from .distance import haversine_km as haversine_km
from .summary import WeightsSummary as WeightsSummary
from .weights import Weights as Weights
