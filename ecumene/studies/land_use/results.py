"""What a land-use study wrote, read back for its later steps and its report."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import landuse
from ecumene.report import Labels
from ecumene.report.words import capital
from ecumene.studies.land_use.design import BASELINE
from ecumene.studies.land_use.spec import LandUseStudy
from ecumene.studies.results import Tables
from geo.core.archive import load_archive
from geo.core.ids import id_text
from landuse.change.options import Ensemble
from landuse.change.potentials.fit import NEIGHBOURHOOD
from landuse.inputs.landscape import Landscape
from landuse.inputs.regions import ALL
from landuse.logits import LogitFit
from landuse.logits.field.general import delta_term
from landuse.scores import Comparison

SCORES_FILE, SCORES_KIND = "fits/comparison.zip", "comparison of logits"
UNTESTED_FILE = "backtest_skipped.txt"
_TEXTS = ("scenario", "region", "class", "from", "to", "ecozone", "term", "driver", "event")
_LABELS = {
    NEIGHBOURHOOD: "the land use nearby",
    "initial": "built at the first date",
    "previous": "the class one map earlier",
    "lecz": "the low coastal zone",
    "dryland": "the drylands",
}


def stem_of(model: str) -> str:
    """A model's name in the names of its files."""
    return model.lower().replace("-", "")


@dataclass(frozen=True, eq=False)
class Results(Tables):
    """The files that the steps wrote in `folder`, and the maps that they read."""

    spec: LandUseStudy
    folder: Path
    landscape: Landscape

    def table(self, name: str) -> pd.DataFrame:
        return self.read_with_texts(name, *_TEXTS)

    @cached_property
    def labels(self) -> Labels:
        shares = {f"share_{name}": f"share of {self.said(name)} nearby" for name in self.colours}
        ecozones = {name: given.label for name, given in self.spec.ecozones.items() if given.label}
        return Labels(_LABELS, shares, ecozones, self.spec.labels)

    @cached_property
    def colours(self) -> dict[str, str]:
        """The colour of each class, by its name in the tables."""
        legend = self.landscape.legend
        return dict(zip(map(id_text, legend.labels), legend.colours, strict=True))

    def name(self, label: object) -> str:
        """What a class is called. A bare code becomes "class 3"."""
        text = id_text(label)
        return self.spec.labels.get(text, f"class {text}" if text.lstrip("-").isdigit() else text)

    def said(self, label: object) -> str:
        """A class within a sentence."""
        return f"“{self.name(label)}”"

    def title(self, label: object) -> str:
        """A class as a heading."""
        return capital(self.name(label))

    @cached_property
    def areas(self) -> pd.DataFrame:
        """The observed km² of each class, by year."""
        return self.table("areas_km2").set_index("year").set_axis(list(self.colours), axis=1)

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """Each scenario's `folder` and kind of `demand`, by name. It is empty if there are none."""
        if not self.has("scenarios"):
            return pd.DataFrame()
        return self.table("scenarios").set_index("scenario")

    @cached_property
    def years(self) -> list[float]:
        """The last map's date, and the dates that were simulated."""
        return sorted(self.table("simulated_areas")["year"].unique())

    @cached_property
    def ensemble(self) -> Ensemble:
        return self.spec.simulation.ensemble if self.spec.simulation else Ensemble()

    @property
    def runs(self) -> int:
        return self.ensemble.runs

    @property
    def interval(self) -> str:
        return f"{100 * self.ensemble.level:g}% interval"

    def simulated(self, name: str, column: str) -> pd.DataFrame:
        """A table of the scenarios, with one column as `value`, `lower` and `upper`.

        An ensemble gives its median. Without one, all three are those of the one simulated map.
        """
        table = self.table(name)
        parts = {"value": "median", "lower": "lower", "upper": "upper"}
        return table.assign(
            **{new: table.get(f"{column}_{old}", table[column]) for new, old in parts.items()}
        )

    def final(self, name: str, column: str) -> pd.DataFrame:
        """`simulated`, for the whole map at the last date."""
        table = self.simulated(name, column)
        return table[(table["region"] == ALL) & (table["year"] == self.years[-1])]

    def at_start(self, name: str, by: str, column: str) -> pd.Series:
        """A column of the scenarios' table for the whole map, at the last observed date."""
        table = self.table(name)
        rows = table[(table["region"] == ALL) & (table["year"] == self.years[0])]
        return rows.groupby(by)[column].first()

    def scenario_file(self, name: str, scenario: str = BASELINE) -> Path:
        return self.folder / self.scenarios.at[scenario, "folder"] / name

    @cached_property
    def score(self) -> pd.Series:
        """The measures of the backtest, which are empty if there was none."""
        if not self.has("backtest"):
            return pd.Series(dtype=float)
        return self.table("backtest").set_index("measure")["value"]

    @cached_property
    def comparison(self) -> Comparison:
        """The logits, with their scores."""
        scores = self._archive["scores"]
        fits = {m: landuse.load(self.folder / f"fits/{stem_of(m)}.fit") for m in scores["models"]}
        return Comparison.from_parts(scores, fits)

    @property
    def samples(self) -> pd.DataFrame:
        return self._archive["samples"]

    @property
    def mapped_fits(self) -> dict[str, tuple[LogitFit, list[str] | None]]:
        """The fit and terms of each folder of surfaces: the best local model, and GSTLM's delta."""
        fits = self.comparison.fits
        local = [fits[name] for name in self.comparison.ranking if fits[name].is_local]
        if not (self.spec.layers.surfaces and local):
            return {}
        found: dict[str, tuple[LogitFit, list[str] | None]] = {"surfaces": (local[0], None)}
        for fit in local[1:]:
            if getattr(fit, "has_local_delta", False):
                found["delta"] = fit, [delta_term(fit.terms)]
        return found

    @cached_property
    def _archive(self) -> dict[str, Any]:
        return load_archive(self.folder / SCORES_FILE, [SCORES_KIND])[1]
