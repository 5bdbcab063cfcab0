"""The multivariate spatial panel, and what the panel VAR shares with it."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Generic, Self, TypeVar

from econ.data.multivariate.equations import RegressionData, SystemData
from econ.data.multivariate.options import RegressionOptions
from econ.data.multivariate.system import Draws
from econ.data.rows import stored_names
from econ.estimators.multivariate.priors import MultivariatePriors, PriorArrays, prior_arrays
from econ.estimators.multivariate.sampler import sample_system
from econ.estimators.options import ChainRun
from econ.results.sampled.comparison import EquationComparison, ranked
from econ.results.sampled.multivariate_fit import MultivariateFit
from geo.core import progress
from geo.core.errors import InputError
from geo.core.memory import require_memory
from geo.core.options import Value, documented, method_takes

Fit = TypeVar("Fit", bound=MultivariateFit)


@dataclass(frozen=True, kw_only=True, eq=False)
class SampleOptions(ChainRun):
    """The arguments of `SystemModel.sample`."""

    priors: Annotated[
        "MultivariatePriors | None", Value("Priors to use in place of the weak defaults.")
    ] = None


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

    @method_takes(SampleOptions)
    def sample(self, run: SampleOptions) -> Fit:
        """Draw from the posterior, by Hamiltonian Monte Carlo.

        The warm-up tunes each chain. A seed fixes the draws, whatever `workers` or `client` is.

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
        priors = MultivariatePriors() if run.priors is None else run.priors
        size, draws = len(self.data.responses), run.chains * run.draws
        require_memory(
            40.0 * draws * size * (len(self.data.names) + 3 * size),
            job=f"Keeping {draws:,} draws",
            instead="Ask for fewer draws.",
        )
        arrays = prior_arrays(priors, self.data)
        posterior = sample_system(self.data.system, arrays, run)
        posterior, notes = self._corrected(posterior, arrays)
        return self._fit_class.of(self.data, posterior, run.chains, priors, notes)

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
                phi = self.data.phi
                if phi == "full" and form == "separate":
                    phi = "diagonal"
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
        return self.of(self.data.with_options(**changes))

    def _corrected(self, posterior: Draws, priors: PriorArrays) -> tuple[Draws, tuple[str, ...]]:
        """The draws less any bias that the model corrects, and notes that say so."""
        return posterior, ()

    def __getattr__(self, name: str) -> Any:
        """Members of the panel, such as `responses` and `weights`, are the model's too."""
        if name == "data" or name.startswith("_"):
            raise AttributeError(name)
        if name == "options":  # programs read them as a dict
            return stored_names(self.data.options.keywords())
        return getattr(self.data, name)

    def __str__(self) -> str:
        return str(self.data)

    def __repr__(self) -> str:
        rows = len(self.data.rows.table)
        return f"<{type(self).__name__} {self.data.title}: {self}; {rows:,} rows>"


@documented
class MultivariatePanel(SystemModel[MultivariateFit]):
    """A spatial panel regression of several responses on the same terms.

    The model is ``Y = W Y Phi + X B + D alpha + U``, where D marks the units. The rows of U have
    covariance Sigma_u, and those of random effects alpha have Sigma_alpha.

    Notes
    -----
    Each period's W is the `weights`, cut to the units present and then row-standardised. Separate
    `equations` have diagonal covariances, which makes one model for each response.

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

    @method_takes(RegressionOptions)
    def __init__(self, options: RegressionOptions) -> None:
        self.data = RegressionData(options).checked()
        self.data.warn()
