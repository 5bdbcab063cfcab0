"""The ``[weights]`` section that study files share, and the spatial weights that it describes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

import geo
from ecumene.studies.spec import InputPath, Section, with_options
from geo.weights.options import Contiguity, InverseDistance

if TYPE_CHECKING:
    import pandas as pd

_OPTIONS = {
    "contiguity": {"rule"},
    "knn": {"k", "min_distance_km"},
    "inverse_distance": {"alpha", "cutoff_km", "min_distance_km"},
    "distance_band": {"cutoff_km", "min_distance_km"},
    "none": set(),
}


@with_options(
    Contiguity,
    InverseDistance,
    without=("points", "polygons", "id", "lon", "lat", "crs", "snap_km"),
)
class Weights(Section):
    """Who is whose neighbour. A kind of study may subclass this to change the defaults."""

    kind: Literal["contiguity", "knn", "inverse_distance", "distance_band", "none"] | None = Field(
        None, description="How to build them from the zones; contiguity if there are zones."
    )
    file: InputPath | None = Field(None, description="A weights file to read instead.")
    k: int = Field(6, ge=1, description="knn: the number of neighbours.")
    cutoff_km: float | None = Field(None, gt=0, description="The distance at which weights end.")

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        kind = self.kind or "contiguity"
        used = {"file"} if self.file else {"kind", *_OPTIONS[kind]}
        if idle := ", ".join(sorted(self.model_fields_set - used)):
            raise ValueError(
                f"{idle} does not apply to {'a file' if self.file else kind}. Remove it."
            )
        if kind == "distance_band" and self.cutoff_km is None:
            raise ValueError("a distance band needs cutoff_km. Add it.")
        return self

    def build(self, places: pd.DataFrame, **columns: str) -> geo.Weights | None:
        """The weights of `places`, whose `columns` are given as ``id``, ``lon`` and ``lat``.

        A power that is to be chosen by profile likelihood starts at 2.
        """
        if self.file:
            return geo.Weights.read(self.file)
        if (kind := self.kind or "contiguity") == "none":
            return None
        options = self.model_dump(include=_OPTIONS[kind], exclude_none=True)
        if options.get("alpha") == "profile":
            options["alpha"] = 2
        return getattr(geo.Weights, kind)(places, **columns, **options)
