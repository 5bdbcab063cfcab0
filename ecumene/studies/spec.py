"""The base classes with which each kind of study declares the keys of its file."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    create_model,
    model_validator,
)

from geo.core.options import REQUIRED, Input, Option, Options, declared
from geo.core.overwriting import files_behind
from geo.core.source import Source
from geo.core.vocabulary import aliases_of, respelt

FORMAT_VERSION = 1


class Located(str):
    """An input's absolute path and reading options, and how the study file `spelt` it."""

    spelt: str

    def files(self) -> list[Path]:
        """Every file that reading it may touch: tiles and sidecars too. An address has none."""
        if not _is_composite(self):
            return files_behind(Source.parse(self))
        from geo.rasters.sources import raster_files

        return raster_files(self)

    def check(self) -> None:
        """Raise if it names a file that does not exist."""
        if _is_composite(self):
            self.files()
        else:
            Source.parse(self).checked()


def beside(folder: Path, text: str) -> Path:
    """The path that `text` means in a study file kept in `folder`, on any system."""
    return Path(os.path.abspath(folder / Path(text.replace("\\", "/")).expanduser()))


def locate(text: str, folder: Path) -> Located:
    """The input that `text` names in a study file kept in `folder`."""
    if _is_composite(text):
        from geo.rasters.sources import within

        located = Located(within(text, folder))
    else:
        located = Located(Source.parse(text).within(folder))
    located.spelt = text
    return located


def _is_composite(text: str) -> bool:
    """Whether it lists tiles or dates. Only then is the raster reader imported, which is slow."""
    places = text.partition("|")[0]
    return (";" in places or "{year}" in places) and not os.path.exists(places)


def _joined(value: object) -> object:
    if not (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        return value
    from geo.rasters.sources import joined

    return joined(value)


def _locate(text: str, info: ValidationInfo) -> Located:
    return locate(text, (info.context or {}).get("folder", Path.cwd()))


InputPath = Annotated[str, Field(min_length=1), BeforeValidator(_joined), AfterValidator(_locate)]
"""A file or a list of tiles. It is resolved against the study's folder, checked and recorded."""

T = TypeVar("T")
Many = Annotated[list[T], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]
"""A list, whose brackets may be left out when it has one item."""


class Section(BaseModel):
    """A table of a study file. Give each key a `description`: the reference page shows it."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )

    @classmethod
    def aliases(cls) -> dict[str, str]:
        """The key that each old spelling stands for."""
        return aliases_of(cls.__name__, cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _respelt(cls, given: Any) -> Any:
        return respelt(given, cls.aliases()) if isinstance(given, dict) else given


S = TypeVar("S", bound=Section)


def with_options(
    *groups: type[Options], without: Collection[str] = ()
) -> Callable[[type[S]], type[S]]:
    """Give a section a key for each declared option, unless it is in `without` or spelt out."""

    def extend(section: type[S]) -> type[S]:
        options = declared(groups, without=[*without, *section.model_fields])
        keys: dict[str, Any] = {option.name: _key(option) for option in options}
        keys |= {"__module__": section.__module__, "__doc__": section.__doc__}
        return create_model(section.__name__, __base__=section, **keys)

    return extend


def _key(option: Option) -> tuple[Any, Any]:
    """An option's type and field, as TOML can hold it: paths for inputs, and lists for tuples."""
    default = ... if option.default is REQUIRED else option.default
    kind = InputPath if isinstance(option.role, Input) else option.item_type or option.plain_type
    if option.item_type:
        kind = Many[kind]  # type: ignore[valid-type]
        default = list(default or ()) if isinstance(default, tuple | None) else default
    checked = Annotated[kind | None if default is None else kind, AfterValidator(option.check)]  # type: ignore[valid-type]
    return checked, Field(default, description=option.role.help)


class Study(Section):
    """The keys that every kind of study has."""

    format: int = Field(FORMAT_VERSION, ge=1, description="The version of the study file format.")
    kind: str = Field("cities", description="The kind: cities, exposure, land_use or panel_var.")
    title: str = Field("", description="The report's title; the file's name by default.")
    notes: list[str] = Field([], description="Credits and cautions to print in the report.")
    seed: int = Field(0, ge=0, description="The seed of every random draw.")
    out: str = Field("", description="The output folder; results/<file name> by default.")
    labels: dict[str, str] = Field(
        {}, description="What the report calls a term or column, with its unit, by its name."
    )

    def inputs(self) -> dict[str, Located]:
        """Every input file, by its dotted key."""
        return dict(_inputs_within(self, ""))


def sections_in(annotation: Any) -> list[type[BaseModel]]:
    """The sections that a key's type mentions, however it nests them."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [found for inner in get_args(annotation) for found in sections_in(inner)]


def _inputs_within(value: Any, key: str) -> Iterator[tuple[str, Located]]:
    if isinstance(value, Located):
        yield key, value
    elif isinstance(value, BaseModel | dict):
        for name, item in dict(value).items():
            yield from _inputs_within(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list | tuple):
        for number, item in enumerate(value, start=1):
            yield from _inputs_within(item, f"{key}[{number}]")
