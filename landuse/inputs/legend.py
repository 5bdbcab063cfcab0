"""The classes of a set of maps: their codes, names, merges and colours."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing, suggestion
from geo.core.ids import id_text
from geo.tables import TableLike
from landuse.inputs.legend_files import class_names

#: The name of each code, or a table with the columns code and name.
Classes: TypeAlias = Mapping[Any, str | None] | TableLike | None

MAX_CLASSES = 100
_USUAL_COLOURS = {
    "water|lake|river": "#6aa5d1",
    "forest|wood|tree": "#3f7d54",
    "orchard|shrub|wetland": "#9dbb6f",
    "crop|farm|agri|arable": "#e9d78a",
    "commerc": "#a8322d",
    "industr": "#7d5ba6",
    "resid|hous": "#e9a13b",
    "urban|built|develop": "#c4553f",
    "open|other|grass|pasture|bare": "#d5dab4",
}
_NEGATION = re.compile(r"(?i)not?\b|non|un[bdf]")  # as in "non-urban", "unbuilt" or "undeveloped"
_SPARE_COLOURS = (
    *("#4e79a7", "#f28e2b", "#59a14f", "#e15759", "#b07aa1", "#edc948", "#76b7b2", "#9c755f"),
    *("#ff9da7", "#bab0ac", "#1b4965", "#8a5a00", "#1e5631", "#7a1f3d", "#c7e9f1", "#3d3d3d"),
)


@dataclass(frozen=True)
class Legend:
    """The classes in the order of their codes. A merged class is written with its lowest code.

    `positions` maps each code in the maps to its class's place, or to -1 if it is left out.
    """

    labels: tuple[Any, ...]
    codes: tuple[int, ...]
    positions: Mapping[int, int]

    @classmethod
    def of(cls, present: Iterable[int], classes: Classes = None) -> Legend:
        """The legend for the codes that are `present` in the maps.

        `classes` names them: a dict, or a file of codes and names. Codes
        with one name are merged, and a code with an empty name is left out.
        """
        codes = sorted(present)
        names = {code: code for code in codes} if classes is None else class_names(classes, codes)
        if unnamed := [code for code in codes if code not in names]:
            raise InputError(
                f"The maps hold the codes {listing(unnamed)}, which the classes do not list. Name "
                "each of them, or give it an empty name to leave its cells out."
            )
        labels = list(dict.fromkeys(names[code] for code in codes if names[code] is not None))
        if not 2 <= len(labels) <= MAX_CLASSES:
            raise InputError(
                f"The maps have {len(labels)} classes ({listing(labels)}), and from 2 to "
                f"{MAX_CLASSES} are needed. Check the maps, and which classes are merged."
            )
        lowest = [next(code for code in codes if names[code] == label) for label in labels]
        places = {code: -1 if names[code] is None else labels.index(names[code]) for code in codes}
        return cls(tuple(labels), tuple(lowest), places)

    def __len__(self) -> int:
        return len(self.labels)

    def as_classes(self) -> dict[int, Any]:
        """The `classes` that give this legend again."""
        labels = [*self.labels, None]
        return {code: labels[place] for code, place in self.positions.items()}

    def place(self, wanted: Any) -> int:
        """The place of a class that is given by its name or by one of its codes."""
        text = id_text(wanted)
        names = {str(label): place for place, label in enumerate(self.labels)}
        known = {str(code): place for code, place in self.positions.items() if place >= 0}
        known |= {name.casefold(): place for name, place in names.items()} | names
        for spelling in (text, text.casefold()):
            if spelling in known:
                return known[spelling]
        raise InputError(f"The maps have no class {wanted!r}. {suggestion(wanted, self.labels)}")

    def places(self, cells: np.ndarray) -> np.ndarray:
        """Each cell's class as its place, with -1 for a cell that is missing or left out."""
        found = np.searchsorted(list(self.positions), cells)  # NaN sorts beyond the last code
        return np.array([*self.positions.values(), -1], np.int8)[found]

    def coded(self, places: np.ndarray) -> np.ndarray:
        """The code of each place, with NaN for -1."""
        return np.array([*self.codes, np.nan])[places]

    def labelled(self, places: np.ndarray) -> pd.Series:
        """The label of each place, which is missing for -1."""
        return pd.Series(pd.Index(self.labels)[places]).where(places >= 0)

    @property
    def colours(self) -> list[str]:
        """A colour for each class: the customary one where its name suggests one."""
        usual, chosen = dict(_USUAL_COLOURS), []
        for place, label in enumerate(self.labels):
            name = "other" if _NEGATION.match(str(label)) else str(label)
            pattern = next((words for words in usual if re.search(words, name, re.I)), None)
            spare = _SPARE_COLOURS[place % len(_SPARE_COLOURS)]
            spare = label if re.fullmatch(r"#[\da-f]{6}", str(label)) else spare  # a picture's own
            chosen.append(usual.pop(pattern) if pattern else spare)
        return chosen
