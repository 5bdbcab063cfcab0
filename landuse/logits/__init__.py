"""Multinomial logits of land use: global, local in space and time, and with a random field."""

from landuse.logits.catalogue import MODELS, build_model, load
from landuse.logits.fit import LogitFit
from landuse.logits.gstlm import GSTLM
from landuse.logits.gtwlm import GTWLM, GWLM, TWLM
from landuse.logits.mnlm import MNLM
from landuse.logits.samples import offset_column
from landuse.logits.stplm import STPLM

__all__ = [
    "GSTLM",
    "GTWLM",
    "GWLM",
    "MNLM",
    "MODELS",
    "STPLM",
    "TWLM",
    "LogitFit",
    "build_model",
    "load",
    "offset_column",
]
