"""The multivariate spatial panel, and what the panel VAR shares with it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from econ.data.lag import WeightsLike
from econ.data.multivariate.equations import RegressionData, SystemData
from econ.data.multivariate.system import Draws
from econ.data.rows import stored_names
from econ.estimators.mcmc.chains import check_run
from econ.estimators.multivariate.priors import MultivariatePriors, PriorArrays, prior_arrays
from econ.estimators.multivariate.sampler import sample_system
from econ.results.sampled.comparison import EquationComparison, ranked
from econ.results.sampled.multivariate_fit import MultivariateFit
from geo.core import progress
from geo.core.errors import InputError, arguments_in, strict_bools
from geo.core.memory import require_memory
from geo.core.vocabulary import old_spellings

if TYPE_CHECKING:
    from distributed import Client

    from geo.tables.read import TableLike

Fit = TypeVar("Fit", bound=MultivariateFit)


@strict_bools
class SystemModel(Generic[Fit]):
    """A model of several equations, whose panel and options are its `data`."""

    _fit_class: type[Fit]
    data: SystemData

    @classmethod
    def of(cls, data: SystemData) -> Self:
        """The model of a panel that is already read, such as a fit's `data`."""
        model = cls.__new__(cls)
        model.data = data
        return model

    def sample(
        self,
        *,
        draws: int = 1000,
        chains: int = 4,
        warmup: int = 300,
        seed: int = 0,
        priors: MultivariatePriors | None = None,
        workers: int | None = None,
        client: Client | str | None = None,
        progress: bool = True,
    ) -> Fit:
        """Draw from the posterior, by Hamiltonian Monte Carlo.

        Parameters
        ----------
        draws : int
            The draws that each chain keeps.
        chains : int
            The number of chains.
        warmup : int
            The draws that tune each chain, and are then discarded.
        seed : int
            Fixes the draws, whatever `workers` or `client` is.
        priors : MultivariatePriors, optional
            Priors to use in place of the weak defaults.
        workers : int, optional
            The number of threads; by default one for each core.
        client : dask.distributed.Client or str, optional
            A cluster to run the chains on, or its scheduler's address.
        progress : bool
            Show a bar in a terminal or a notebook.

        Returns
        -------
        MultivariateFit or PanelVARFit
            The draws, with their summaries.

        Warns
        -----
        ConvergenceWarning
            If a parameter has R-hat of 1.01 or more, or under 400 effective draws, or if a
            trajectory diverged.
        """
        check_run(draws=draws, chains=chains, seed=seed, warmup=warmup)
        priors = MultivariatePriors() if priors is None else priors
        size = len(self.data.responses)
        require_memory(
            40.0 * chains * draws * size * (len(self.data.names) + 3 * size),
            job=f"Keeping {chains * draws:,} draws",
            instead="Ask for fewer draws.",
        )
        arrays = prior_arrays(priors, self.data)
        posterior = sample_system(
            self.data.system,
            arrays,
            draws=draws,
            warmup=warmup,
            chains=chains,
            seed=seed,
            workers=workers,
            client=client,
            progress=progress,
        )
        posterior, notes = self._corrected(posterior, arrays)
        return self._fit_class.of(self.data, posterior, chains, priors, notes)

    def compare(self, **sampling: Any) -> EquationComparison:
        """Fit joint and separate equations, with and without random effects, and rank them.

        Parameters
        ----------
        **sampling
            The options of `sample`.

        Returns
        -------
        EquationComparison
            A `table` ranked by LOO, with the `estimates`, the `fits` and a `verdict()`.
        """
        if self.data.errors == "student":
            raise InputError(
                "This comparison needs random effects, which Student-t errors do not offer. "
                "Compare the model with normal errors, or judge this one by a backtest."
            )
        # With one response the joint and the separate model are the same.
        forms = ("joint", "separate") if len(self.data.responses) > 1 else ("joint",)
        choices = [(form, effects) for effects in ("random", "pooled") for form in forms]
        fits, show = {}, sampling.get("progress", True)
        with progress.task("Comparing models", len(choices), show=show) as advance:
            for form, effects in choices:
                phi = self.data.phi.replace("full", "diagonal" if form == "separate" else "full")
                if effects == "pooled" and sampling.get("priors") is not None:
                    sampling["priors"] = replace(sampling["priors"], unit_df=None, unit_scale=None)
                label = f"{form}, {'random effects' if effects == 'random' else 'pooled'}"
                variant = self.with_options(equations=form, effects=effects, phi=phi)
                fits[label] = variant.sample(**sampling)
                advance()
        return ranked(fits)

    def with_options(self, **changes: Any) -> Self:
        """Make the same model with some arguments changed. It repeats no warning about the data.

        Parameters
        ----------
        **changes
            New values for any of the model's arguments.

        Returns
        -------
        MultivariatePanel or PanelVAR
            A new model of this kind.
        """
        return self.of(self.data.with_options(**stored_names(changes)))

    def _corrected(self, posterior: Draws, priors: PriorArrays) -> tuple[Draws, tuple[str, ...]]:
        """The draws less any bias that the model corrects, and notes that say so."""
        return posterior, ()

    def __getattr__(self, name: str) -> Any:
        """Members of the panel, such as `responses` and `weights`, are the model's too."""
        if name == "data" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.data, name)

    def __str__(self) -> str:
        return str(self.data)

    def __repr__(self) -> str:
        rows = len(self.data.rows.table)
        return f"<{type(self).__name__} {self.data.title}: {self}; {rows:,} rows>"


class MultivariatePanel(SystemModel[MultivariateFit]):
    """A spatial panel regression of several responses on the same terms.

    The model is ``Y = W Y Phi + X B + D alpha + U``, where D marks the units. The rows of U have
    covariance Sigma_u, and those of random effects alpha have Sigma_alpha.

    Parameters
    ----------
    formula : str
        The responses and the terms, such as ``"y1 + log(y2) ~ x1 + x2"``.
    data : table or path
        A row for each unit and period. The panel may be unbalanced.
    id, time : str
        The columns that identify a row.
    effects : {"random", "fixed", "pooled"}
        The unit effects alpha.
    weights : geo.Weights or path, optional
        Each period's W is these, cut to the units present and then row-standardised.
    phi : {"diagonal", "full", "none"}
        Whether a response depends on the neighbours' values of itself, of every response, or of
        none. Without `weights` there is no spatial term.
    equations : {"joint", "separate"}
        "separate" makes both covariances diagonal, which is one model for each response.

    Examples
    --------
    >>> import econ, numpy as np, pandas as pd
    >>> noise = np.random.default_rng(0).normal(size=(400, 3))
    >>> table = pd.DataFrame({"zone": np.arange(400) // 4, "year": np.arange(400) % 4})
    >>> table[["x", "a", "b"]] = noise @ [[1, 2, -1], [0, 0.1, 0], [0, 0, 0.1]]
    >>> model = econ.MultivariatePanel("a + b ~ x", table, id="zone", time="year")
    >>> model.sample(draws=200, chains=2).params.loc["x"].round(1).tolist()
    [2.0, -1.0]
    """

    _fit_class = MultivariateFit

    @old_spellings
    def __init__(
        self,
        formula: str,
        data: TableLike,
        *,
        id: str,
        time: str,
        effects: str = "random",
        weights: WeightsLike | None = None,
        phi: str | None = "diagonal",
        equations: str = "joint",
    ) -> None:
        self.data = RegressionData(**stored_names(arguments_in(locals()))).checked()
        self.data.warn()
