"""The keys of a panel VAR study file."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from econ.data.multivariate.options import Dynamics
from econ.data.multivariate.shares import Shares
from econ.estimators.options import Chains
from econ.results.sampled.options import TotalsOptions
from ecumene.studies.spec import InputPath, Many, Section, Study, with_options
from ecumene.studies.weights import Weights

Matrix = float | list[float] | list[list[float]]


class Panel(Section):
    """A table with one row for each zone and date."""

    file: InputPath = Field(description="The table. With [maps], it holds only the regressors.")
    id: str = Field(description="The column of zone ids.")
    time: str = Field("year", description="The column of years, or of other numbered dates.")


class Zones(Section):
    """The zones' outlines, for the weights and the maps."""

    file: InputPath = Field(description="A vector layer with one feature for each zone.")
    id: str | None = Field(None, description="Its id column; named as the panel's by default.")
    name: str | None = Field(None, description="A column of names to print beside the ids.")


@with_options(Shares)
class ShareRule(Section):
    """Says that the responses are parts of a whole. Shares from [maps] need no such section."""


# The form chooses the type, so that a bad key of the section is not also said to be no switch.
RuleOrSwitch = Annotated[
    Annotated[ShareRule, Tag("rule")] | Annotated[bool | None, Tag("switch")],
    Discriminator(lambda given: "switch" if isinstance(given, bool | None) else "rule"),
]


@with_options(Dynamics)
class Model(Section):
    """The VAR."""

    responses: list[str] | dict[str, str] = Field(
        [],
        description="Their columns, or a table of name = column; the [classes] by default.",
    )
    regressors: str | list[str] = Field("", description="Outside terms, such as 'rain + price'.")
    compare: bool = Field(
        False, description="Also rank joint and separate equations, with and without effects."
    )


class Priors(Section):
    """Priors, where the weak defaults will not do."""

    coef_mean: float | dict[str, float | list[float]] = Field(0.0, description="B's mean, by term.")
    coef_variance: float | dict[str, float] | None = Field(
        None, description="B's variance as a multiple of the error's, by term; flat by default."
    )
    error_df: float | None = Field(None, description="Degrees of freedom of Sigma_u's prior.")
    error_scale: Matrix | None = Field(None, description="The scale of Sigma_u's prior.")
    unit_df: float | None = Field(None, description="Degrees of freedom of Sigma_alpha's prior.")
    unit_scale: Matrix | None = Field(None, description="The scale of Sigma_alpha's prior.")
    phi_mean: Matrix = Field(0.0, description="The mean of Phi's cells.")
    phi_sd: Matrix | None = Field(None, description="Their deviation; uniform by default.")
    degrees_of_freedom: float | None = Field(
        None, description="Fixes those of Student-t errors; estimated by default."
    )


@with_options(Chains)
class Sampling(Section):
    """The length of the chains."""


class Impulse(Section):
    """The impulse responses, and the one that the findings spell out."""

    horizon: int = Field(10, ge=1, le=200, description="The number of steps after the shock.")
    order: Many[str] = Field(
        [], description="The responses from the first to move to the last; as listed by default."
    )
    shock: str | None = Field(None, description="The shock to report; the first by default.")
    response: str | None = Field(None, description="The response to report; the last by default.")


@with_options(TotalsOptions, without=("level", "seed", "regions", "weight"))
class Forecast(Section):
    """The forecast."""

    horizon: int = Field(5, ge=0, le=200, description="Steps after the last date; 0 for none.")
    by: str | None = Field(None, description="A column of the panel, such as state, to total by.")


class Backtest(Section):
    """The test of the forecasts against dates that the model has not seen."""

    origin: float | None = Field(None, description="The last date to fit, for a single test.")
    origins: Many[float] = Field(
        [], description="Several such dates; by default up to three, holding back up to a quarter."
    )
    horizon: int | None = Field(
        None, ge=1, le=200, description="The steps to test; by default all after the latest origin."
    )

    @model_validator(mode="after")
    def _one_key_for_origins(self) -> Self:
        if self.origin is not None and self.origins:
            raise ValueError("origin and origins are both given. Keep one.")
        return self

    @property
    def stated(self) -> list[float]:
        """The origins that the study names."""
        return list(self.origins) if self.origin is None else [self.origin]


class PanelVarStudy(Study):
    """A study of how land uses, or any other responses, move together across zones."""

    level: float = Field(0.95, gt=0, lt=1, description="The probability that intervals cover.")
    panel: Panel | None = Field(None, description="The table of zones and dates.")
    zones: Zones | None = Field(None, description="The zones' outlines.")
    maps: dict[int, InputPath] = Field({}, description="Land-use maps by year, to measure shares.")
    classes: dict[str, Many[int]] = Field({}, description="The codes of each class in maps.")
    shares: RuleOrSwitch = Field(
        None,
        description="How to treat shares. Or true for the defaults, and false to leave them be.",
    )
    weights: Weights = Field(Weights(), description="Spatial weights.")
    model: Model = Field(Model(), description="The VAR.")
    priors: Priors = Field(Priors(), description="Priors other than the defaults.")
    sampling: Sampling = Field(Sampling(), description="The length of the chains.")
    impulse: Impulse = Field(Impulse(), description="The impulse responses.")
    forecast: Forecast = Field(Forecast(), description="The forecast.")
    backtest: Backtest = Field(Backtest(), description="The test of the model on the past.")

    @property
    def forecast_options(self) -> TotalsOptions:
        """Those of a study that has a forecast."""
        return TotalsOptions(**self.forecast.model_dump(), level=self.level, seed=self.seed)

    @property
    def columns(self) -> dict[str, str]:
        """The column of each response, by the name that the report gives it."""
        given = self.model.responses or list(self.classes)
        return dict(given) if isinstance(given, dict) else dict(zip(given, given, strict=True))
