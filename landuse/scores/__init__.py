"""Score predictions, and compare models on data that they have not seen."""

from landuse.scores.agreement import Accuracy, McNemar, accuracy, mcnemar
from landuse.scores.comparison import Comparison, compare

__all__ = ["Accuracy", "Comparison", "McNemar", "accuracy", "compare", "mcnemar"]
