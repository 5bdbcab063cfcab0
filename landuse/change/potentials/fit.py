"""Fit the transitions once, to simulate many scenarios."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from affine import Affine
from threadpoolctl import threadpool_limits

from geo.core.archive import load_archive, save_archive
from geo.core.errors import InputError, check_choice, listing, warn
from geo.core.options import Compute, takes
from geo.core.parallel import connected, run_tasks
from geo.core.printing import Printed
from geo.rasters import Grid
from landuse.change.demand.flows import off_diagonal
from landuse.change.options import FitOptions, Model
from landuse.change.potentials.features import Features
from landuse.change.potentials.models import AdditiveModel, LogitModel, Transition, model_from_parts
from landuse.change.potentials.potential import Potential, recent_surprises
from landuse.change.potentials.training import Sample, training_sample
from landuse.change.stack import Stack, check_size
from landuse.inputs.landscape import Landscape
from landuse.inputs.options import as_list
from landuse.logits import MODELS
from landuse.sampling.draw import fixed_seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NEIGHBOURHOOD = "(neighbourhood)"
_KIND = "land-use change fit"
_ROWS_FOR_IMPORTANCE = 1000


@dataclass(frozen=True, repr=False, eq=False)
class ChangeFit(Printed):
    """The fitted transitions of a landscape, from `fit_change` or `Simulation.fit`.

    Attributes
    ----------
    importance : pandas.DataFrame
        A row for each transition and driver, with ``from``, ``to``, ``cells`` (how many made the
        transition), ``driver`` and ``importance``. That is the rise in log-loss on the training
        cells when the driver is shuffled, as a share of the sum over the transition's drivers.
        All the neighbourhood features count as one driver.
    dates : list of float
        The dates of the maps that were fitted.
    classes : list
        The names of the classes.
    grid : geo.Grid
        The grid of the maps.
    settings : dict
        The options `categorical`, `model`, `windows`, `boosting` and `hot_spots`.

    Examples
    --------
    >>> import landuse
    >>> maps = {year: f"sample_rasters/land_use/use_{year}.tif" for year in (2015, 2020)}
    >>> landuse.fit_change(maps, boosting=False).save("change.fit")
    >>> landuse.ChangeFit.load("change.fit").dates
    [2015, 2020]
    """

    importance: pd.DataFrame
    dates: list[float]
    classes: list[Any]
    grid: Grid
    settings: dict[str, Any]
    _potential: Potential
    _hot: np.ndarray | None

    def to_text(self) -> str:
        """The importance of the drivers in the ten largest transitions.

        Returns
        -------
        str
            A table, as text.
        """
        title = f"Transitions fitted to the maps of {listing(f'{d:g}' for d in self.dates)}"
        if self.importance.empty:
            return f"{title}."
        table = self._by_transition().head(10).round(2).to_string()
        return f"{title}. The importance of each driver:\n{table}"

    def plot(self) -> Figure:
        """Draw the importance of the drivers in the ten largest transitions.

        Returns
        -------
        matplotlib.figure.Figure
            A stacked bar for each transition.
        """
        from matplotlib.figure import Figure

        table = self._by_transition().head(10)[::-1]
        figure = Figure(figsize=(8, 1.4 + 0.35 * len(table)), layout="constrained")
        panel, left = figure.add_subplot(), np.zeros(len(table))
        names = [f"{a} to {b}".replace("$", r"\$") for a, b, _ in table.index]
        for driver, shares in table.items():
            panel.barh(names, shares, left=left, label=f" {driver}".replace("$", r"\$"))
            left = left + shares.to_numpy()
        panel.set(xlim=(0, 1), xlabel="share of importance")
        if len(table):
            figure.legend(loc="outside right upper", frameon=False)
        return figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file. The maps and drivers are not in it.

        Parameters
        ----------
        path : path
            The file, by custom ending in ``.fit``.
        """
        potential, grid = self._potential, self.grid
        parts = {
            "importance": self.importance,
            "dates": self.dates,
            "classes": self.classes,
            "grid": [grid.crs.to_wkt(), list(grid.transform)[:6], grid.width, grid.height],
            "settings": self.settings,
            "features": vars(potential.features),
            "models": {str(origin): m.to_parts() for origin, m in potential.models.items()},
            "returns": potential.returns,
            "hot": self._hot,
        }
        save_archive(path, _KIND, parts)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> ChangeFit:
        """Open a fit that `save` wrote.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        ChangeFit
            The fit.
        """
        _, parts = load_archive(path, [_KIND])
        try:
            crs, transform, width, height = parts["grid"]
            grid = Grid(crs, Affine(*transform), width, height)
            models = {int(c): model_from_parts(p, grid, int(c)) for c, p in parts["models"].items()}
            potential = Potential(Features(**parts["features"]), models, parts["returns"])
            importance, dates, classes = parts["importance"], parts["dates"], parts["classes"]
            return cls(importance, dates, classes, grid, parts["settings"], potential, parts["hot"])
        except (KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error!r}). Fit and save it again.") from None

    def _by_transition(self) -> pd.DataFrame:
        table = self.importance.set_index(["from", "to", "cells", "driver"])["importance"]
        return table.unstack(sort=False).sort_index(level="cells", ascending=False)


@takes(FitOptions)
def fit_change(given: FitOptions) -> ChangeFit:
    """Learn where each transition happens, for `simulate` to use in many scenarios.

    The log-odds of a transition against staying are::

        (additive logit + boosted trees) / 2 + log(hot-spot factor) / 2

    Returns
    -------
    ChangeFit
        The fit, which has the importance of each driver and can be saved.

    Examples
    --------
    >>> import landuse
    >>> data = "sample_rasters/land_use"
    >>> maps = {year: f"{data}/use_{year}.tif" for year in (2015, 2020)}
    >>> fit = landuse.fit_change(maps, {"slope": f"{data}/slope.tif"}, boosting=False)
    >>> fit.importance["driver"].unique().tolist()
    ['slope', '(neighbourhood)']
    """
    settings = model_settings(given)
    with opened(given) as (landscape, compute):
        return fit_stack(Stack.read(landscape), settings, compute)


@contextmanager
def opened(given: FitOptions) -> Iterator[tuple[Landscape, Compute]]:
    """The maps within the study area, and any cluster, connected."""
    classes, mask = given.classes, given.changeable
    with (
        Landscape.open(
            given.maps, given.drivers, classes=classes, mask=mask, fewest=2, check=check_size
        ) as landscape,
        connected(given.client) as client,
    ):
        yield landscape.within(given.study_area), replace(Compute.of(given), client=client)


def model_settings(given: Model) -> Model:
    """The options of the model alone, in the form that is saved and compared."""
    if given.windows is None:
        raise InputError("windows=None is not valid. Give their widths, or () for none.")
    name = str(given.model).casefold().replace("-", "")
    return replace(
        Model.of(given),
        categorical=as_list(given.categorical),
        model=check_choice("model", name, ("additive", *MODELS)),
        windows=as_list(given.windows),
    )


def fit_stack(stack: Stack, settings: Model, compute: Compute) -> ChangeFit:
    """Fit to all the intervals, and find the hot spots of the last."""
    features = Features.of(stack.landscape, settings.windows, settings.categorical)
    sample, labels = training_sample(stack, features, compute), list(stack.legend.labels)
    models = _fit_models(sample, stack.grid, settings, compute)
    importance = _importance(sample, models, labels, compute.seed)
    potential, hot = Potential(sample.features, models, np.zeros(sample.counts.shape)), None
    if settings.hot_spots:
        potential, hot = recent_surprises(potential, stack, compute)
    dates = stack.landscape.dates
    return ChangeFit(importance, dates, labels, stack.grid, settings.keywords(), potential, hot)


def _fit_models(sample: Sample, grid: Grid, settings: Model, compute: Compute) -> dict[int, Any]:
    """A model for each class that was seen to lose cells."""
    seed, workers, moved = compute.seed, compute.workers, sample.origins != sample.outcomes
    pairs = np.unique(np.c_[sample.origins[moved], sample.outcomes[moved]], axis=0).tolist()
    origins = sorted({origin for origin, _ in pairs})
    if settings.model != "additive":
        return {c: LogitModel.fit(sample, grid, c, settings.model, seed, workers) for c in origins}

    seed = fixed_seed(seed)  # each transition derives its own from it

    def fit(_: None, pair: list[int]) -> Transition:
        origin, gained = pair
        return Transition.fit(sample, origin, gained, settings.boosting, seed)

    with threadpool_limits(1, "blas"):
        fits = list(run_tasks(fit, None, pairs, workers=workers, label="Fitting transitions"))
    models = {origin: AdditiveModel({}) for origin in origins}
    for (origin, gained), fitted in zip(pairs, fits, strict=True):
        models[origin].transitions[gained] = fitted
    return models


def check_fit(fit: ChangeFit, landscape: Landscape, settings: Model) -> None:
    """Refuse a fit that was made for other inputs, or with other options than were asked for."""
    usual = model_settings(Model()).keywords()
    faults = [f"on another grid ({d})" for d in landscape.grid.differences(fit.grid)]
    if fit.classes != list(landscape.legend.labels):
        faults.append(f"with the classes {listing(fit.classes, most=20)}")
    if set(drivers := fit._potential.features.drivers) != set(landscape.drivers):
        faults.append(f"with the drivers {listing(drivers, most=20) or '(none)'}")
    for name, value in settings.keywords().items():
        if value not in (usual[name], fit.settings[name]):
            faults.append(f"with {name}={fit.settings[name]!r}")
    if faults:
        raise InputError(f"The fit was made {faults[0]}. Give the same here, or fit again.")
    if fit.dates[-1] > landscape.dates[-1]:
        warn(
            f"The fit has seen the map of {fit.dates[-1]:g}, which is later than these, so a "
            "validation against it would flatter the simulation. Fit to these maps alone."
        )


def _importance(
    sample: Sample, models: dict[int, Any], labels: list[Any], seed: int
) -> pd.DataFrame:
    """For each transition, the rise in log-loss when a driver is shuffled, as a share of all."""
    features, rng, rows = sample.features, np.random.default_rng(seed), []
    groups = features.driver_rows
    if features.windows:
        groups[NEIGHBOURHOOD] = range(features.first_share, len(features))
    for origin, gained in np.argwhere(off_diagonal(sample.counts)).tolist():
        movers, stayers = (sample.of(origin, to)[:_ROWS_FOR_IMPORTANCE] for to in (gained, origin))
        if not len(movers) or not len(stayers):
            continue
        model, counts = models[origin], sample.counts[origin]
        if isinstance(model, AdditiveModel):  # spare the work of the other transitions
            model = AdditiveModel({c: own for c, own in model.transitions.items() if c == gained})
        chosen = np.concatenate([movers, stayers])
        signs = np.where(sample.outcomes[chosen] == gained, -1, 1)
        # This turns the odds on the whole map into those among the chosen cells.
        offset = np.log(len(movers) / len(stayers) * counts[origin] / counts[gained])
        losses = []
        for shuffled in (range(0), *groups.values()):  # first with nothing shuffled
            cells = sample.cells[chosen]
            values = np.ascontiguousarray(cells.features)
            values[shuffled] = values[shuffled][:, rng.permutation(len(chosen))]
            found = model.log_odds(replace(cells, features=values), slice(0, len(chosen)), False)
            if gained in found:  # a named logit leaves rare transitions out
                losses.append(np.logaddexp(0, signs * (found[gained].ravel() + offset)).mean())
        if losses:
            rises = np.maximum(np.array(losses[1:]) - losses[0], 0)
            pair = (labels[origin], labels[gained], counts[gained])
            shares = zip(groups, rises / (rises.sum() or 1), strict=True)
            rows += [(*pair, driver, share) for driver, share in shares]
    return pd.DataFrame(rows, columns=["from", "to", "cells", "driver", "importance"])
