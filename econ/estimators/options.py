"""The options of the estimators and samplers, for Python, the commands and studies."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

from geo.core.errors import check_count
from geo.core.options import Options, Parallel, Value

FEWEST_DRAWS = 20
#: The methods of `PanelModel.fit`, and "bayes" for `PanelModel.sample`.
Estimator = Literal["ml", "reml", "gmm", "bayes"]

not_negative = partial(check_count, least=0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Chains(Options):
    """The number and length of a sampler's chains."""

    draws: Annotated[
        int,
        Value(
            "The draws that each MCMC chain keeps.", check=partial(check_count, least=FEWEST_DRAWS)
        ),
    ] = 1000
    chains: Annotated[int, Value("The number of MCMC chains.", check=check_count)] = 4
    warmup: Annotated[
        int,
        Value("The draws that each chain discards first.", advanced=True, check=not_negative),
    ] = 300


@dataclass(frozen=True, kw_only=True, eq=False)
class ChainRun(Parallel, Chains):
    """The chains, their seed, and where they run."""

    seed: Annotated[
        int, Value("The seed that fixes the draws.", advanced=True, check=not_negative)
    ] = 0
    progress: Annotated[bool, Value("Show a bar in a terminal or a notebook.")] = True
