"""The options of the panel's samplers, for Python, the commands and studies."""

from dataclasses import dataclass
from typing import Annotated, Literal

from econ.estimators.bayes.priors import Priors
from econ.estimators.options import ChainRun, Chains, not_negative
from geo.core.errors import InputError
from geo.core.options import Value


@dataclass(frozen=True, kw_only=True, eq=False)
class Sampler(Chains):
    """Which posterior is drawn from, and how."""

    warmup: Annotated[
        int | None,
        Value("The draws that each chain discards first.", advanced=True, check=not_negative),
    ] = None  # type: ignore[assignment]
    sampler: Annotated[
        Literal["collapsed", "gibbs"],
        Value("The MCMC sampler. gibbs needs many more draws.", advanced=True),
    ] = "collapsed"
    errors: Annotated[
        Literal["normal", "student"], Value("The errors of MCMC. student allows heavy tails.")
    ] = "normal"
    priors: Annotated[Priors | None, Value("Priors to use in place of the weak defaults.")] = None


@dataclass(frozen=True, kw_only=True, eq=False)
class SampleOptions(Sampler, ChainRun):
    """The arguments of `PanelModel.sample`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.priors, Priors | None):
            raise InputError(
                f"priors={self.priors!r} is not valid. Give an econ.Priors, as in "
                "Priors(rho='uniform(0, 1)')."
            )
