"""Draw the cells that the logits are fitted to."""

from landuse.sampling.draw import sample

__all__ = ["sample"]
