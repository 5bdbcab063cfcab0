"""The coefficients and t-values of a local logit as surfaces, date by date."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from affine import Affine

import geo
from geo.core import progress
from geo.core.atomic import staged_folder
from geo.core.errors import InputError, check_choice, listing, strict_bools, suggestion
from geo.core.ids import id_text
from geo.core.memory import require_memory
from geo.core.overwriting import protects_inputs
from geo.rasters import Grid, Raster, RasterLike, open_bands, write_raster
from geo.rasters.dates import Date
from geo.rasters.opening import first_band
from landuse.inputs.cells import TIME, coordinates
from landuse.inputs.landscape import year_of
from landuse.inputs.options import as_list
from landuse.logits import LogitFit, load
from landuse.logits.field.general import delta_term
from landuse.logits.local.fit import CRITICAL_T
from landuse.logits.places import Axes
from landuse.mapping.figures import add_scale, draw, evenly_spaced, panels, shape_of
from landuse.mapping.options import CELLS_ACROSS
from landuse.mapping.samples import check_samples_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STATISTICS = ("coefficient", "t_value")
_MOST_PANELS = 3


@strict_bools
@dataclass(frozen=True, repr=False, eq=False)
class Surfaces:
    """Local coefficients and their t-values on a grid, for each date, class and term.

    Attributes
    ----------
    grid : geo.Grid
        The grid of the surfaces.
    dates : tuple
        The dates. A model without time has the one date None.
    classes : tuple
        All the classes but the base, against which each is compared.
    terms : tuple of str
        The terms, and for GSTLM "delta".
    """

    grid: Grid
    dates: tuple[float | None, ...]
    classes: tuple[Any, ...]
    terms: tuple[str, ...]
    _values: np.ndarray  # statistic, class, term, date, row, column

    def raster(
        self, use: int | str, term: str, date: Date | None = None, *, statistic: str = "coefficient"
    ) -> Raster:
        """One surface as a raster.

        Parameters
        ----------
        use : int or str
            A class other than the base.
        term : str
            One of the `terms`.
        date : year or date, optional
            One of the `dates`; by default the last.
        statistic : {"coefficient", "t_value"}
            Which of the two to give.

        Returns
        -------
        geo.Raster
            The surface.
        """
        layers = self._layers(use, term)
        check_choice("statistic", statistic, STATISTICS)
        when = self.dates[-1] if date is None else check_choice("date", year_of(date), self.dates)
        layer = layers[STATISTICS.index(statistic), self.dates.index(when)]
        return Raster.from_array(layer, self.grid, name=f"{statistic} of {term}")

    def table(self) -> pd.DataFrame:
        """The minimum, median and maximum over the map, and the shares where t is beyond 1.96."""
        inside = ~np.isnan(self._values[0, 0, 0, 0])  # the same cells in every layer
        estimates, t_values = (part.reshape(-1, inside.sum()) for part in self._values[..., inside])
        rows = pd.MultiIndex.from_product([self.classes, self.terms, self.dates])
        table = rows.to_frame(index=False, name=["class", "term", TIME])
        table[["minimum", "median", "maximum"]] = np.quantile(estimates, [0, 0.5, 1], axis=1).T
        table["share_negative"] = (t_values < -CRITICAL_T).mean(axis=1)
        table["share_positive"] = (t_values > CRITICAL_T).mean(axis=1)
        return table

    def write(self, folder: str | os.PathLike[str], *, pictures: bool = False) -> None:
        """Write a GeoTIFF for each statistic, class and term, with a band a date, and the table.

        Parameters
        ----------
        folder : path
            Where to write them.
        pictures : bool
            Whether to draw each class and term as a PNG too.
        """
        pairs = list(product(self.classes, self.terms))
        with staged_folder(folder) as stage:
            for (use, term), stem in zip(pairs, _file_stems(pairs), strict=True):
                for statistic, layers in zip(STATISTICS, self._layers(use, term), strict=True):
                    write_raster(
                        stage / f"{statistic}_{stem}.tif",
                        layers,
                        self.grid,
                        bands=list(map(_title, self.dates)),
                        tags={"class": use, "term": term},
                    )
                if pictures:
                    self.plot(use, term).savefig(stage / f"{stem}.png", dpi=150)
            geo.write_table(self.table(), stage / "coefficient_ranges.csv")

    def plot(self, use: int | str, term: str) -> Figure:
        """Map one coefficient above its t-value, at up to three dates. Grey is not significant.

        Parameters
        ----------
        use : int or str
            A class other than the base.
        term : str
            One of the `terms`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from matplotlib.colors import BoundaryNorm, ListedColormap

        shown = evenly_spaced(len(self.dates), _MOST_PANELS)
        estimates, t_values = self._layers(use, term)[:, shown]
        across = len(shown) if len(shown) > 1 else 2
        figure, axes = panels(shape_of(self.grid), 2 * len(shown), columns=across)
        steps = ListedColormap(["#2166ac", "#92c5de", "#e6e8eb", "#f4a582", "#b2182b"])
        limits = BoundaryNorm([-4, -CRITICAL_T, CRITICAL_T, 4], 5, extend="both")
        rows = [
            ("estimate", estimates, axes[: len(shown)], *_colour_scale(estimates)),
            ("t-value", t_values, axes[len(shown) :], steps, limits),
        ]
        for label, layers, row, colours, norm in rows:
            for panel, layer, date in zip(row, layers, shown, strict=True):
                title = _title(self.dates[date])
                image = draw(panel, layer, self.grid, title, cmap=colours, norm=norm)
            figure.colorbar(image, ax=row, label=label, aspect=12, pad=0.02)
        add_scale(axes[len(shown)], self.grid)
        figure.suptitle(f"{use}: {term}", parse_math=False)
        return figure

    def __repr__(self) -> str:
        return self.table().to_string(index=False, float_format="{:.3g}".format)

    def _layers(self, use: int | str, term: str) -> np.ndarray:
        """One class's term, by statistic, date, row and column."""
        names = [id_text(label) for label in self.classes]
        if id_text(use) not in names:
            raise InputError(
                f"{use!r} has no coefficients. Choose from: {listing(names, most=20)}."
            )
        if term not in self.terms:
            raise InputError(f"The model has no term {term!r}. {suggestion(term, self.terms)}")
        return self._values[:, names.index(id_text(use)), self.terms.index(term)]


@protects_inputs
def surfaces(
    fit: LogitFit | str | os.PathLike[str],
    *,
    like: RasterLike,
    dates: Iterable[Date] | None = None,
    terms: Sequence[str] | None = None,
    cells_across: int = CELLS_ACROSS,
    out: str | os.PathLike[str] | None = None,
) -> Surfaces:
    """Map a local logit's coefficients, and GSTLM's local delta, with their t-values.

    Parameters
    ----------
    fit : LogitFit or path
        A fitted logit, or the file that it was saved in.
    like : raster or path
        A map of the study area. Its missing cells are left out.
    dates : list, optional
        The dates to map; by default those of the samples.
    terms : list of str, optional
        The terms to map, which for GSTLM may include "delta"; by default all.
    cells_across : int
        Coefficients are smooth, so cells are merged until at most this many span the longer side.
    out : path, optional
        A folder for the GeoTIFFs and the table of their ranges.

    Returns
    -------
    Surfaces
        Its ``raster``, ``plot`` and ``table`` give each class and term.

    Examples
    --------
    >>> import landuse
    >>> data = "sample_rasters/land_use"
    >>> fit = landuse.GWLM("use ~ slope", f"{data}/samples.csv", bandwidth=1, neighbours=400).fit()
    >>> found = landuse.surfaces(fit, like=f"{data}/use_2020.tif", cells_across=10)
    >>> found.terms
    ('Intercept', 'slope')
    >>> figure = found.plot("open", "slope")
    """
    local: Any = fit if isinstance(fit, LogitFit) else load(fit)
    if not local.is_local:
        raise InputError(
            f"{local.model} has the same coefficients everywhere, so there is nothing to map. "
            "Fit a local model: GTWLM, GWLM, TWLM or GSTLM."
        )
    if cells_across < 2:
        raise InputError(f"cells_across={cells_across} is not valid. Give 2 or more.")
    axes, samples = local.axes, local.samples
    classes, offered = local.classes[1:], _terms_of(local)
    chosen = as_list(terms) or offered
    names = tuple(dict.fromkeys(check_choice("terms", term, offered) for term in chosen))
    wanted = as_list(dates)
    years: tuple[float | None, ...] = (None,)
    if wanted or axes.time:
        years = tuple(sorted({year_of(date) for date in wanted or samples[axes.time].unique()}))
    with first_band(like) as outline:
        grid = _coarsened(outline.grid, cells_across)
        shape = (len(STATISTICS), len(classes), len(names), len(years), *grid.shape)
        job = f"Surfaces of {grid.height:,} x {grid.width:,} cells"
        require_memory(16.0 * math.prod(shape), job=job, instead="Ask for fewer cells across.")
        rows, columns = np.nonzero(~np.isnan(geo.align(outline, like=grid, method="mean").read()))
        places = _places(grid, rows, columns, axes, samples, outline.name)
    values = np.full(shape, np.nan, np.float32)
    order = pd.MultiIndex.from_product([classes, names])
    with progress.task("Coefficient surfaces", len(years)) as advance:
        for number, year in enumerate(years):
            dated = places.assign(**{axes.time or TIME: year})
            for layers, table in zip(values, _estimates(local, dated, names), strict=True):
                by_cell = table[order].to_numpy().T.reshape(len(classes), len(names), -1)
                layers[:, :, number, rows, columns] = by_cell
            advance()
    result = Surfaces(grid, years, classes, names, values)
    if out is not None:
        result.write(out)
    return result


def read_surfaces(folder: Path, fit: LogitFit, terms: Sequence[str] | None = None) -> Surfaces:
    """The surfaces of these terms of `fit`, from the folder that they were written to."""
    names, layers = tuple(terms or _terms_of(fit)), []
    stems = _file_stems(list(product(fit.classes[1:], names)))
    for statistic, stem in product(STATISTICS, stems):
        for raster in (bands := open_bands(folder / f"{statistic}_{stem}.tif")).values():
            with raster:
                layers.append(raster.read(dtype="float32"))
    dates = tuple(None if title == _title(None) else year_of(title) for title in bands)
    shape = (len(STATISTICS), len(fit.classes) - 1, len(names), len(dates), *raster.grid.shape)
    return Surfaces(raster.grid, dates, fit.classes[1:], names, np.reshape(layers, shape))


def _terms_of(fit: LogitFit) -> tuple[str, ...]:
    local_delta = getattr(fit, "has_local_delta", False)
    return (*fit.terms, delta_term(fit.terms)) if local_delta else fit.terms


def _estimates(fit: Any, places: pd.DataFrame, terms: tuple[str, ...]) -> list[pd.DataFrame]:
    """The estimates and the t-values at these places, with a column for each class and term."""
    parts, delta = [], delta_term(fit.terms)
    if terms != (delta,):
        found = fit.coefficients_at(places)
        parts.append([found.params, found.t_values])
    if delta in terms:
        local = fit.delta_at(places)
        columns = pd.MultiIndex.from_product([fit.classes[1:], [delta]])
        parts.append([local[name].set_axis(columns, axis=1) for name in ("delta", "t_value")])
    return [pd.concat(tables, axis=1) for tables in zip(*parts, strict=True)]


def _colour_scale(estimates: np.ndarray) -> tuple[Any, Any]:
    """Blue below zero and red above. Estimates of one sign spread over that colour's shades."""
    from matplotlib import colormaps
    from matplotlib.colors import CenteredNorm, ListedColormap, Normalize

    low, high = np.nanquantile(estimates, [0.005, 0.995])
    if low < 0 < high or low == high == 0:
        return "RdBu_r", CenteredNorm(0, max(-low, high) or 1.0)
    shades = np.linspace(0.6, 1, 64) if low >= 0 else np.linspace(0, 0.4, 64)
    margin = 0.02 * abs(high)  # so that rounding noise is not drawn as a pattern
    return ListedColormap(colormaps["RdBu_r"](shades)), Normalize(low - margin, high + margin)


def _title(date: float | None) -> str:
    return "all dates" if date is None else f"{date:g}"


def _coarsened(grid: Grid, cells_across: int) -> Grid:
    factor, fine = math.ceil(max(grid.shape) / cells_across), grid.transform
    transform = Affine(fine.a * factor, 0, fine.c, 0, fine.e * factor, fine.f)
    width, height = math.ceil(grid.width / factor), math.ceil(grid.height / factor)
    return Grid(grid.crs, transform, width, height)


def _places(
    grid: Grid, rows: np.ndarray, columns: np.ndarray, axes: Axes, samples: pd.DataFrame, name: str
) -> pd.DataFrame:
    """The cells' coordinates, under the names that the fit knows them by."""
    if not len(rows):
        raise InputError(f"Every cell of {name} is missing. Give a map of the study area.")
    places = pd.DataFrame(coordinates(grid, rows, columns))
    if axes.x is None:
        return places
    check_samples_on(grid, name, samples[axes.x], samples[axes.y])
    return places.set_axis([axes.x, axes.y], axis=1)


def _file_stems(pairs: list[tuple[Any, str]]) -> list[str]:
    """Names that are safe and distinct on any file system."""
    stems = [re.sub(r"\W+", "_", f"{use} {term}").strip("_")[:80] for use, term in pairs]
    if len({stem.casefold() for stem in stems}) == len(stems):
        return stems
    return [f"{stem}_{number}" for number, stem in enumerate(stems, start=1)]
