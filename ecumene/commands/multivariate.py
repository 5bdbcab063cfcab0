"""Commands that fit multivariate panels and the spatial panel VAR."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import econ
import geo
from econ.data.multivariate.options import RegressionOptions, ShareReading, VAROptions
from econ.estimators.options import ChainRun
from ecumene.cli.declare import Column, Group, OutTable, Raster, Value, Vector, command
from ecumene.cli.outputs import staged_outputs, write_fit
from ecumene.cli.parameters import Coefficients, Data, Plot, Save, refuse_unused
from geo.core.options import Level, Options, Parallel

_CORRECTIONS = {"auto": True, "fixed_t": "fixed_t", "none": False}


@dataclass(frozen=True, kw_only=True, eq=False)
class _Sampling(ChainRun):
    priors: Annotated[
        Sequence[str],
        Value("A prior, such as 'phi_sd = 0.2' or 'coef_variance.x = 4'.", advanced=True),
    ] = ()

    def sample(self, model: Any) -> Any:
        priors = econ.MultivariatePriors.parse(self.priors)
        return model.sample(**self.keywords() | {"priors": priors})


@dataclass(frozen=True, kw_only=True, eq=False)
class _Corrections(Options):
    """The options of `PanelVAR` that flags give in another form."""

    ignore_start: Annotated[
        bool, Value("Do not let random effects depend on a unit's first values.", advanced=True)
    ] = False
    bias_correction: Annotated[
        Literal["auto", "fixed_t", "none"],
        Value("With fixed effects, how to correct the bias of the lags.", advanced=True),
    ] = "auto"

    def arguments(self) -> dict[str, Any]:
        correction = _CORRECTIONS[self.bias_correction]
        return {"condition_on_start": not self.ignore_start, "bias_correction": correction}


@dataclass(frozen=True, kw_only=True, eq=False)
class _Shares(ShareReading):
    """How responses that are shares or areas are transformed. None marks a flag as not given."""

    shares: Annotated[
        Literal["log_ratio", "logit", "levels", "none"] | None,
        Value("The transform, if the responses are shares; log_ratio if there is a total."),
    ] = None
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


@command(
    "Fit a multivariate panel",
    group=Group.VAR,
    options=(RegressionOptions, _Sampling),
    without=("progress",),
)
def fit_multivariate(
    data: Data,
    *,
    out: Coefficients,
    save: Save = None,
    plot: Plot = None,
    level: Level = 0.95,
    **options: Any,
) -> str:
    """Fit several responses at once, with unit effects and spatial lags."""
    with staged_outputs(out, save, plot) as paths:
        model = econ.MultivariatePanel(**RegressionOptions.of(options | {"data": data}).keywords())
        return write_fit(_Sampling.of(options).sample(model), level, *paths)


@command(
    "Fit a panel VAR",
    group=Group.VAR,
    options=(VAROptions, _Corrections, _Shares, _Sampling),
    without=("condition_on_start", "progress"),
)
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
        given = options | _Corrections.of(options).arguments()
        given |= {"data": data, "shares": _Shares.of(options).build()}
        model = econ.PanelVAR(**VAROptions.of(given).keywords())
        return write_fit(_Sampling.of(options).sample(model), level, *paths)


def _classes(lines: Sequence[str]) -> dict[str, list[int]]:
    classes: dict[str, list[int]] = {}
    for line in lines:
        if not (parts := re.fullmatch(r"\s*(\S.*?)\s*=\s*(-?\d+(?:[,; ]+-?\d+)*)\s*", line)):
            raise geo.InputError(f"The class {line!r} is not valid. Write it as 'forest=1,2'.")
        classes.setdefault(parts[1], []).extend(map(int, re.findall(r"-?\d+", parts[2])))
    return classes
