"""Commands that fit multivariate panels and the spatial panel VAR."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import econ
import geo
from ecumene.cli.declare import (
    Column,
    Group,
    OutTable,
    Raster,
    Value,
    Vector,
    command,
)
from ecumene.cli.outputs import staged_outputs, write_fit
from ecumene.cli.parameters import (
    Coefficients,
    Data,
    Effects,
    Id,
    Level,
    Plot,
    Save,
    Weights,
    refuse_unused,
)
from geo.core.options import Compute, Options, Parallel


@dataclass(frozen=True, kw_only=True, eq=False)
class Chains(Compute):
    """The options of the sampler."""

    draws: Annotated[int, Value("The draws that each chain keeps.", advanced=True)] = 1000
    chains: Annotated[int, Value("The number of chains.", advanced=True)] = 4
    warmup: Annotated[int, Value("The draws that each chain discards.", advanced=True)] = 300


@dataclass(frozen=True, kw_only=True, eq=False)
class _Sampling(Chains):
    priors: Annotated[
        Sequence[str],
        Value("A prior, such as 'phi_sd = 0.2' or 'coef_variance.x = 4'.", advanced=True),
    ] = ()

    def sample(self, model: Any) -> Any:
        return model.sample(
            **self.values() | {"priors": econ.MultivariatePriors.parse(self.priors)}
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class _System(Options):
    """What the multivariate panel and the VAR share."""

    id: Id
    time: Annotated[str, Column("The column of years, or of other numbered dates.", of="data")]
    weights: Weights = None
    effects: Effects = "random"
    phi: Annotated[
        Literal["diagonal", "full", "none"],
        Value("Which of its neighbours' responses an equation has: its own, all, or none."),
    ] = "diagonal"
    equations: Annotated[
        Literal["joint", "separate"],
        Value("Whether the equations' errors correlate.", advanced=True),
    ] = "joint"


@dataclass(frozen=True, kw_only=True, eq=False)
class _Var(_System):
    responses: Annotated[Sequence[str], Column("A response.", of="data", numeric=True)]
    lags: Annotated[int, Value("The number of lags.")] = 1
    trends: Annotated[
        Sequence[int], Value("In place of lags, the mean change over so many steps, such as 8.")
    ] = ()
    errors: Annotated[
        Literal["normal", "student"],
        Value("student gives heavy tails and a scale for each unit. It needs pooled effects."),
    ] = "normal"
    lag_matrices: Annotated[
        Literal["full", "diagonal", "scalar"],
        Value(
            "With student errors, a response's own past only, or one rule for all.", advanced=True
        ),
    ] = "full"
    neighbour_lags: Annotated[bool, Value("Add the neighbours' lags as terms.")] = False
    differences: Annotated[bool, Value("Model the changes from date to date.")] = False
    regressors: Annotated[str | None, Value("Outside terms, such as 'rain + log(price)'.")] = None
    step: Annotated[
        float | None, Value("The time between dates; the commonest by default.", advanced=True)
    ] = None
    ignore_start: Annotated[
        bool, Value("Do not let random effects depend on a unit's first values.", advanced=True)
    ] = False
    bias_correction: Annotated[
        Literal["auto", "fixed_t", "none"],
        Value("With fixed effects, how to correct the bias of the lags.", advanced=True),
    ] = "auto"

    def build(self, data: str, shares: Any) -> Any:
        given = self.values()
        given["condition_on_start"] = not given.pop("ignore_start")
        if self.bias_correction != "fixed_t":
            given["bias_correction"] = self.bias_correction == "auto"
        return econ.PanelVAR(data=data, shares=shares, **given)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Shares(Options):
    """How responses that are shares or areas are transformed."""

    shares: Annotated[
        Literal["log_ratio", "logit", "levels", "none"] | None,
        Value("The transform, if the responses are shares; log_ratio if there is a total."),
    ] = None
    total: Annotated[
        str | None, Column("The whole, if the responses are areas.", of="data", numeric=True)
    ] = None
    zeros: Annotated[
        Literal["add", "drop"] | None, Value("Add a small share to all, or drop rows with zeros.")
    ] = None
    rescale: Annotated[bool, Value("Scale down shares that add up to more than one.")] = False
    remainder: Annotated[
        str | None, Value("The name of what the shares leave; 'other' by default.", advanced=True)
    ] = None
    pseudo_share: Annotated[
        float | None, Value("The share that --zeros add adds; 0.001 by default.", advanced=True)
    ] = None

    def build(self) -> Any:
        """A `Shares` with the options that were given, None to guess, or False for no shares."""
        given = {name: getattr(self, name) for name in self.changed() if name != "shares"}
        if self.shares == "none":
            refuse_unused(list(given), "--shares none")
            return False
        given |= {"transform": self.shares} if self.shares else {}
        return econ.Shares(**given) if given else None


@command("Land-use shares by zone", group=Group.VAR, options=(Parallel,))
def shares_by_zone(
    zones: Annotated[str, Vector("The zones.", geometry="polygon")],
    maps: Annotated[Sequence[str], Raster("Land-use maps of class codes, one for each year.")],
    *,
    id: Annotated[str, Column("The column that names the zones.", of="zones")],
    dates: Annotated[Sequence[int], Value("The year of each map, in the same order.")],
    out: Annotated[Path, OutTable("A row for each zone and year, with a share for each class.")],
    classes: Annotated[
        Sequence[str], Value("A class and its codes, such as 'forest=1,2'; else one a code.")
    ] = (),
    **parallel: Any,
) -> str:
    """Measure the share of each zone that each land use covers, year by year."""
    if not len(maps) == len(dates) == len(set(dates)):
        raise geo.InputError(f"Give each of the {len(maps)} maps its own --dates, in their order.")
    table = econ.shares_by_zone(
        zones,
        dict(zip(dates, maps, strict=True)),
        id=id,
        classes=_classes(classes) or None,
        **parallel,
    )
    geo.write_table(table, out)
    return f"Measured {', '.join(table.columns[3:])} in {len(table) // len(dates):,} zones."


@command("Fit a multivariate panel", group=Group.VAR, options=(_System, _Sampling))
def fit_multivariate(
    data: Data,
    *,
    formula: Annotated[str, Value("The model, such as 'y1 + y2 ~ x'.")],
    out: Coefficients,
    save: Save = None,
    plot: Plot = None,
    level: Level = 0.95,
    **options: Any,
) -> str:
    """Fit several responses at once, with unit effects and spatial lags."""
    with staged_outputs(out, save, plot) as paths:
        model = econ.MultivariatePanel(formula, data, **_System.of(options).values())
        return write_fit(_Sampling.of(options).sample(model), level, *paths)


@command("Fit a panel VAR", group=Group.VAR, options=(_Var, _Shares, _Sampling))
def fit_var(
    data: Data,
    *,
    out: Coefficients,
    save: Save = None,
    plot: Plot = None,
    level: Level = 0.95,
    **options: Any,
) -> str:
    """Fit a spatial panel vector autoregression, of land shares or of any other responses."""
    with staged_outputs(out, save, plot) as paths:
        model = _Var.of(options).build(data, _Shares.of(options).build())
        return write_fit(_Sampling.of(options).sample(model), level, *paths)


def _classes(lines: Sequence[str]) -> dict[str, list[int]]:
    classes: dict[str, list[int]] = {}
    for line in lines:
        if not (parts := re.fullmatch(r"\s*(\S.*?)\s*=\s*(-?\d+(?:[,; ]+-?\d+)*)\s*", line)):
            raise geo.InputError(f"The class {line!r} is not valid. Write it as 'forest=1,2'.")
        classes.setdefault(parts[1], []).extend(map(int, re.findall(r"-?\d+", parts[2])))
    return classes
