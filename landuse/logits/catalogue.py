"""Find a model by its name, and open a saved fit of any model."""

from __future__ import annotations

import inspect
import os
from typing import Any, get_type_hints

from geo.core.archive import load_archive
from geo.core.errors import InputError, check_choice, suggestion
from geo.tables import TableLike
from landuse.logits.field.fit import FieldFit
from landuse.logits.field.general import GeneralFit
from landuse.logits.field.models import GSTLM, STPLM
from landuse.logits.global_.fit import LogitFit
from landuse.logits.global_.model import MNLM
from landuse.logits.local.fit import LocalFit
from landuse.logits.local.models import GTWLM, GWLM, TWLM
from landuse.logits.samples import Samples

MODELS: dict[str, Any] = {
    model.__name__.lower(): model for model in (MNLM, GTWLM, GWLM, TWLM, STPLM, GSTLM)
}
_FITS = {fit._kind: fit for fit in (LogitFit, LocalFit, FieldFit, GeneralFit)}


def model_name(name: str) -> str:
    """A model's name as `MODELS` spells it: "stplm" for "ST-PLM"."""
    return check_choice("model", str(name).casefold().replace("-", ""), MODELS)


def model_options(name: str) -> list[str]:
    """The options that the model of this name takes."""
    return list(inspect.signature(MODELS[model_name(name)]).parameters)[
        2:
    ]  # after formula, samples


def build_model(name: str, formula: str, samples: TableLike, **options: Any) -> Any:
    """The model of this name, given those of the `options` that it takes."""
    known = {option for other in MODELS for option in model_options(other)}
    for option in options.keys() - known:
        raise InputError(f"No model has the option {option!r}. {suggestion(option, sorted(known))}")
    taken = {option: options[option] for option in model_options(name) if option in options}
    return MODELS[model_name(name)](formula, samples, **taken)


def load(path: str | os.PathLike[str]) -> LogitFit:
    """Open a saved land-use logit.

    Parameters
    ----------
    path : path
        A file that a fit's ``save`` wrote.

    Returns
    -------
    LogitFit
        The fit, of whichever model was saved.

    Examples
    --------
    >>> import landuse
    >>> samples = "sample_rasters/land_use/samples.csv"
    >>> landuse.MNLM("use ~ slope", samples).fit().save("use.fit")
    >>> landuse.load("use.fit").formula
    'use ~ slope'
    """
    kind, parts = load_archive(path, list(_FITS))
    fit = _FITS[kind]
    types = get_type_hints(fit)
    try:
        rest = {field: types[field](**parts[key]) for field, key in fit._saved_keys().items()}
        return fit(parts["model"], Samples.from_parts(parts["data"]), **rest)
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Fit and save the model again.") from None
