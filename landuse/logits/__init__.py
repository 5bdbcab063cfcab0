"""Multinomial logits of land use: global, local in space and time, and with a random field."""

from landuse.logits.catalogue import MODELS, build_model, load
from landuse.logits.fit import LogitFit
from landuse.logits.mnlm import MNLM
from landuse.logits.samples import offset_column

__all__ = ["MNLM", "MODELS", "LogitFit", "build_model", "load", "offset_column"]
