"""The keys of a city study's model of growth."""

from __future__ import annotations

from pydantic import Field

from econ.data.options import ModelOptions, Structure
from econ.estimators.bayes.options import Sampler
from econ.estimators.classical.options import FitOptions, Moments
from econ.estimators.options import Estimator
from ecumene.studies.spec import Section, with_options

_FROM_THE_STUDY = ("data", "id", "time", "weights", "coordinates")
_NOT_OFFERED = ("logdet", "given_rho", "information", "warmup")


@with_options(ModelOptions, FitOptions, Sampler, without=[*_FROM_THE_STUDY, *_NOT_OFFERED])
class Model(Section):
    formula: str = Field(
        "growth ~ tfr + q5 + size_class",
        description="Terms are rates, ecozones, the cities' columns, population, size_class, "
        "previous_growth and definitions. W(x) is a spatial lag, and [x ~ z] instruments x by z.",
    )
    method: Estimator = Field("ml", description="The estimator.")
    moments: Moments = Field(
        "full", description="GMM's weighting. With instruments, the default suits the model."
    )
    priors: dict[str, str] = Field({}, description='Bayes: by term, as in tfr = "normal(0.5, 1)".')

    @property
    def structure(self) -> Structure:
        """The effects, spatial terms and terms in time."""
        return Structure.of(dict(self))
