"""One command for each whole job. Each takes only the inputs, and writes and runs a study file."""

from ecumene.commands.jobs import cities, exposure, land_use

__all__ = ["cities", "exposure", "land_use"]
