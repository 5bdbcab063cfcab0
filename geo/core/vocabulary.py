"""The old spellings of options, which go on working in Python, flags, study files and QGIS.

``docs/conventions.md`` gives the one name of each idea. To rename an option, rename the parameter
or key and add a row to `ALIASES`. A Python function also needs `old_spellings`.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar

from geo.core.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")


class Alias(NamedTuple):
    """`old` stands for `new` wherever there is an option `new`, or only in the `places` named.

    A place is a function, a class, a command (with underscores) or a study section's class. A
    `reused` word has another meaning today, so the command line must work out which is meant.
    """

    old: str
    new: str
    places: tuple[str, ...] = ()
    reused: bool = False


_WRITE_TOTALS = ("project_cities", "forecast", "forecast_var", "backtest_var")

# Where two rows with one old word both apply, the first holds.
ALIASES = (
    # Words that had two meanings.
    Alias("by", "country_column", ("project_cities", "backtest_projection", "backtest"), True),
    Alias("by", "country_column", ("forecast", "Projection")),
    Alias("by", "rate_key"),
    Alias("classes", "class_grids"),
    Alias("classes", "raster", ("distance_to_class", "window_share")),
    Alias("classes", "values", ("drylands", "inland_water", "Ecozone")),
    Alias("classes_name", "class_grid_name"),
    Alias("coordinates", "coordinate_kind"),
    Alias("country", "country_column", ("link", "link_names")),
    Alias("initial", "initial_classes"),
    Alias("later", "predict_last"),
    Alias("mask", "changeable"),
    Alias("mask", "study_area"),
    Alias("neighbours", "connectivity"),
    Alias("origin", "period_start"),
    Alias("size", "population", ("exposure_summary",)),
    Alias("size", "weight", ("forecast_totals", "forecast_var", "backtest")),
    Alias("totals", "out_totals", _WRITE_TOTALS, True),
    Alias("unit", "id"),
    Alias("weights", "weight", ("zonal", "zonal_stats", "accuracy")),
    # Ideas that had two words.
    Alias("breaks", "size_breaks"),
    Alias("control_totals", "totals"),
    Alias("forbid", "forbidden"),
    Alias("only", "kinds", ("demo",)),
    Alias("recode", "mapping"),
    Alias("scheduler", "client"),
    Alias("totals_by", "by"),
    Alias("upper", "breaks", ("reclassify",)),
    Alias("year", "dates", ("shares_by_zone",)),
    # Outputs that did not say so.
    Alias("by_horizon", "out_by_horizon"),
    Alias("codes", "out_codes"),
    Alias("dropped", "out_dropped"),
    Alias("local", "out_local"),
    Alias("output", "out"),
    Alias("quartiles", "out_quartiles"),
    Alias("review_out", "out_review"),
    Alias("sizes", "out_sizes"),
    Alias("spells", "out_spells"),
    Alias("t_table", "out_t_values"),
    # Flags that were singular, where Python and study files have the plural.
    Alias("alpha", "alphas"),
    Alias("class", "classes"),
    Alias("code", "codes"),
    Alias("cost", "costs"),
    Alias("date", "dates"),
    Alias("date", "at", ("probability_maps",)),  # in Python, which has no `dates` there
    Alias("driver", "drivers"),
    Alias("ecozone", "ecozones"),
    Alias("horizon", "horizons"),
    Alias("interaction", "interactions"),
    Alias("map", "maps"),
    Alias("mean", "means"),
    Alias("model", "models", ("compare_logits",)),
    Alias("origin", "origins"),
    Alias("prior", "priors"),
    Alias("response", "responses"),
    Alias("scenario", "scenarios"),
    Alias("term", "terms"),
    Alias("trend", "trends"),
    Alias("value", "values"),
    Alias("window", "windows"),
)


def aliases_of(place: str, names: Collection[str]) -> dict[str, str]:
    """The name that each old spelling stands for, in a place whose options are `names`.

    >>> from geo.core.vocabulary import aliases_of
    >>> aliases_of("transitions", ["maps", "study_area"])["mask"]
    'study_area'
    """
    found: dict[str, str] = {}
    for old, new, places, _ in ALIASES:
        if new in names and old not in names and (place in places or not places):
            found.setdefault(old, new)
    return found


def former_meanings(place: str, names: Collection[str]) -> dict[str, str]:
    """The name that each reused word, such as ``totals``, used to stand for in a place."""
    rows = [alias for alias in ALIASES if alias.reused and place in alias.places]
    return {alias.old: alias.new for alias in rows if alias.new in names}


def respelt(given: Mapping[str, Any], aliases: Mapping[str, str]) -> dict[str, Any]:
    """`given`, with each old spelling replaced by today's."""
    for old, new in aliases.items():
        if old in given and new in given:
            raise InputError(f"{old} is the old name of {new}. Give only {new}.")
    return {aliases.get(name, name): value for name, value in given.items()}


def old_spellings(function: Callable[P, R]) -> Callable[P, R]:
    """Let a function, a method or an ``__init__`` take its keywords under their old names too.

    >>> from geo.core.vocabulary import old_spellings
    >>> @old_spellings
    ... def count(*, id): return id
    >>> count(unit="code")
    'code'
    """
    *owners, name = function.__qualname__.split(".")
    place = owners[-1] if name == "__init__" else name
    aliases = aliases_of(place, inspect.signature(function).parameters)

    @functools.wraps(function)
    def respelling(*arguments: Any, **options: Any) -> R:
        return function(*arguments, **respelt(options, aliases))

    respelling.aliases = aliases  # type: ignore[attr-defined]
    return respelling
