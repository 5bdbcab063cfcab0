"""Open whatever `econ` saved."""

from __future__ import annotations

import importlib
import os
from typing import Any

from geo.core.archive import load_archive

_CLASSES = {
    "panel fit": ("econ.results.panel.fit", "PanelFit"),
    "bayesian panel fit": ("econ.results.sampled.bayes_fit", "BayesFit"),
    "multivariate panel fit": ("econ.results.sampled.multivariate_fit", "MultivariateFit"),
    "panel VAR fit": ("econ.results.sampled.var_fit", "PanelVARFit"),
    "growth panel": ("econ.cities", "GrowthPanel"),
}
PANEL_FITS = ("panel fit", "bayesian panel fit")


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit or a growth panel that was written by its ``save``. No code in it is run.

    Parameters
    ----------
    path : str or path
        The saved file.

    Returns
    -------
    PanelFit, BayesFit, MultivariateFit, PanelVARFit or GrowthPanel
        What was saved.

    Examples
    --------
    >>> import econ
    >>> path = "sample_rasters/cities/panel.csv"
    >>> econ.PanelModel("growth ~ tfr", path, id="city_id", time="period").fit().save("a.fit")
    >>> econ.load("a.fit").params.index.tolist()
    ['Intercept', 'tfr']
    """
    return load_one_of(path, *_CLASSES)


def load_one_of(path: str | os.PathLike[str], *kinds: str) -> Any:
    """Open a saved object, or say what it is if it is not of one of these kinds."""
    kind, parts = load_archive(path, kinds)
    module, name = _CLASSES[kind]
    return getattr(importlib.import_module(module), name).from_parts(parts)
