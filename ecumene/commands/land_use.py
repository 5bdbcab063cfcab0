"""Commands that count land-use transitions and simulate future maps."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import geo
import landuse
from ecumene.cli.declare import (
    Group,
    OutFile,
    OutFolder,
    OutRaster,
    OutTable,
    Raster,
    Value,
    command,
)
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import PICTURE_SUFFIXES, named_numbers
from geo.core.errors import InputError, listing
from geo.core.options import Options
from geo.core.source import Source
from landuse.change.options import FitOptions, SimulateOptions
from landuse.inputs.options import ClassNames, CountOptions
from landuse.logits.options import ModelName

Maps = Annotated[Sequence[str], Raster("The land-use maps.")]
Dates = Annotated[
    Sequence[str], Value("Each map's date, in order; by default the year in its file name.")
]
Drivers = Annotated[Sequence[str], Raster("The drivers.")]
Names = Annotated[
    Sequence[str],
    Value("Each driver's name, in order; its file's by default. road@2005 dates a version."),
]
Picture = Annotated[Path | None, OutFile("A picture of the map.", suffixes=PICTURE_SUFFIXES)]
Model = Annotated[Literal["additive", ModelName], Value("The model of change.", advanced=True)]


@dataclass(frozen=True, kw_only=True, eq=False)
class _DictsAsFlags(Options):
    """The options that are dicts or pairs in Python, and so take another form as flags."""

    demand_km2: Annotated[Sequence[str], Value("CLASS=AREA at the end.")] = ()
    demand_cells: Annotated[Sequence[str], Value("Or CLASS=CELLS.", advanced=True)] = ()
    people: Annotated[Sequence[str], Raster("Grids of people, up to the last map's date.")] = ()
    people_date: Annotated[Sequence[str], Value("Their dates; else the years in their names.")] = ()
    built: Annotated[Sequence[str], Value("A class that people live in, or CLASS=DENSITY.")] = ()
    forbidden: Annotated[Sequence[str], Value("FROM:TO, a transition; * is any class.")] = ()
    costs: Annotated[Sequence[str], Value("FROM:TO=COST, a conversion cost from 0 to 1.")] = ()
    allowed: Annotated[Sequence[str], Raster("0 where a class may not be gained.")] = ()
    allowed_class: Annotated[Sequence[str], Value("The class of each allowed raster.")] = ()
    protected: Annotated[Sequence[str], Raster("Not 0 where nothing may change; or polygons.")] = ()
    protected_from: Annotated[Sequence[str], Value("The date from which each is protected.")] = ()

    def as_dicts(self) -> dict[str, Any]:
        areas, dates = self.protected, self.protected_from
        if len(self.allowed) != len(self.allowed_class):
            raise InputError("Give one --allowed-class for each --allowed raster, in order.")
        if len(dates) != len(areas) and (dates or len(areas) > 1):
            raise InputError("Give one --protected-from for each --protected area, in order.")
        if len(set(dates)) < len(dates):
            raise InputError("Two --protected areas have one date. Merge them into one file.")
        if len(set(self.allowed_class)) < len(self.allowed_class):
            raise InputError("Two --allowed areas have one class. Merge them into one file.")
        only = areas[0] if areas else None
        costs = named_numbers(self.costs, "--costs")
        return {
            "demand_km2": named_numbers(self.demand_km2, "--demand-km2"),
            "demand_cells": named_numbers(self.demand_cells, "--demand-cells"),
            "people": dated_maps(self.people, self.people_date, "--people-date") or None,
            "built": named_numbers([t if "=" in t else f"{t}=1" for t in self.built], "--built"),
            "forbidden": [pair.split(":") for pair in self.forbidden],
            "costs": {tuple(pair.split(":")): cost for pair, cost in costs.items()},
            "allowed": dict(zip(self.allowed_class, self.allowed, strict=True)),
            "protected": dict(zip(dates, areas, strict=True)) if dates else only,
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class _Outputs(Options):
    """What `simulate` can write besides the map. Each is one file."""

    out_quantities: Annotated[Path | None, OutTable("Expected and allocated change.")] = None
    out_areas: Annotated[Path | None, OutTable("Areas by region and year, with intervals.")] = None
    out_potential: Annotated[Path | None, OutRaster("Each cell's chance of changing.")] = None
    out_probability: Annotated[Path | None, OutRaster("The ensemble's chances of change.")] = None
    out_people: Annotated[Path | None, OutRaster("The people in each cell at the end.")] = None
    out_exposure: Annotated[Path | None, OutTable("People and new built land by ecozone.")] = None
    plot: Picture = None


@command("Count transitions", group=Group.SIMULATION, options=[CountOptions])
def transitions(
    maps: Maps,
    *,
    out: Annotated[Path, OutTable("Cells, area and probability by interval and transition.")],
    dates: Dates = (),
    **options: Any,
) -> str:
    """Count how much land went from each class to each other."""
    found = landuse.transitions(dated_maps(maps, dates), **options)
    geo.write_table(found.table, out)
    return found.summary()


@command("Fit the transitions", group=Group.SIMULATION, options=[FitOptions])
def fit_change(
    maps: Maps,
    *,
    out: Annotated[Path, OutFile("The fit, for simulate to read.", suffixes=(".fit",))],
    dates: Dates = (),
    drivers: Drivers = (),
    name: Names = (),
    model: Model = "additive",
    out_importance: Annotated[Path | None, OutTable("Each driver's importance.")] = None,
    plot: Annotated[Path | None, OutFile("A chart of it.", suffixes=PICTURE_SUFFIXES)] = None,
    **options: Any,
) -> str:
    """Learn where each transition happens, once, for simulate to use in many scenarios."""
    with staged_outputs(out, out_importance, plot) as (saved, table, picture):
        named = named_drivers(drivers, name)
        fit = landuse.fit_change(dated_maps(maps, dates), named, model=model, **options)
        fit.save(saved)
        if table:
            geo.write_table(fit.importance, table)
        if picture:
            fit.plot().savefig(picture, dpi=150)
    return fit.summary()


@command(
    "Simulate a future map",
    group=Group.SIMULATION,
    options=[SimulateOptions, _DictsAsFlags, _Outputs],
)
def simulate(
    maps: Maps,
    *,
    out: Annotated[Path, OutRaster("The simulated map.", style="classes")],
    dates: Dates = (),
    drivers: Drivers = (),
    name: Names = (),
    model: Model = "additive",
    ecozones: Annotated[Sequence[str], Raster("An ecozone's mask, to count people in.")] = (),
    ecozone_name: Annotated[Sequence[str], Value("Each ecozone's name; else its file's.")] = (),
    out_steps: Annotated[Path | None, OutFolder("Every step's maps, and the potentials.")] = None,
    **options: Any,
) -> str:
    """Learn the transitions between two or more maps, and carry the last one forward."""
    from landuse.change.results import probability_bands, write_bands

    files, flags = _Outputs.of(options), _DictsAsFlags.of(options)
    own = files.keywords() | flags.keywords()
    options = {key: options[key] for key in options if key not in own} | flags.as_dicts()
    with suppress(KeyError, ValueError):  # the flag is text, since it takes two words too
        options["land_per_person"] = float(options["land_per_person"])
    if files.out_probability and options.get("runs", 1) == 1:
        raise InputError("--out-probability needs --runs, such as 100.")
    if files.out_people and not any(map(options.get, ("population", "people", "demand"))):
        raise InputError("--out-people needs --population.")
    if (files.out_exposure or ecozones) and not options["built"]:
        raise InputError("Exposure needs the --built classes.")
    masks = named_drivers(ecozones, ecozone_name, "ecozone", "--ecozone-name")
    with staged_outputs(out, *files.keywords().values()) as (tif, *staged):
        files = _Outputs(**dict(zip(files.keywords(), staged, strict=True)))
        named = named_drivers(drivers, name)
        found = landuse.simulate(dated_maps(maps, dates), named, out=tif, model=model, **options)
        with found.map:
            text = found.summary()
            if files.out_quantities:
                geo.write_table(found.quantities, files.out_quantities)
            if files.out_areas:
                geo.write_table(found.areas, files.out_areas)
            if files.out_potential:
                write_bands(files.out_potential, {"potential": found.potential})
            if files.out_probability:
                write_bands(files.out_probability, probability_bands(found, found.end))
            if files.out_people:
                write_bands(files.out_people, {"people": found.people()})
            if files.out_exposure or masks:
                table = found.exposure(masks, workers=options.get("workers"))
                final = table[(table["region"] == "all") & (table["year"] == found.end)]
                shown = final.set_index("ecozone").filter(regex="^(population|new)").round(1)
                text += f"\n{shown.T.to_string()}"
                if files.out_exposure:
                    geo.write_table(table, files.out_exposure)
            if files.plot:
                found.plot().savefig(files.plot, dpi=150)
            if out_steps:
                found.write(out_steps)
    return text


@command("Compare scenarios", group=Group.SIMULATION)
def compare_scenarios(
    maps: Annotated[Sequence[str], Raster("The simulated maps, all of one date.")],
    *,
    start: Annotated[str, Raster("The real map that they were simulated from.")],
    out: Annotated[Path, OutTable("Each class's area and change, by scenario.")],
    name: Annotated[Sequence[str], Value("Each scenario's name; its file's by default.")] = (),
    classes: ClassNames = None,
    out_pairs: Annotated[Path | None, OutTable("How much each pair differs.")] = None,
    out_map: Annotated[Path | None, OutRaster("The scenarios in which each cell changes.")] = None,
    plot: Picture = None,
) -> str:
    """Compare the simulated maps of two or more scenarios, in tables and in maps."""
    scenarios = named_drivers(maps, name, "scenario")
    with staged_outputs(out, out_pairs, out_map, plot) as (areas, pairs, tif, picture):
        found = landuse.compare_scenarios(scenarios, start=start, classes=classes, out=tif)
        found.map.close()
        geo.write_table(found.areas, areas)
        if pairs:
            geo.write_table(found.pairs, pairs)
        if picture:
            found.plot().savefig(picture, dpi=150)
    return found.summary()


def dated_maps(maps: Sequence[str], dates: Sequence[str], flag: str = "--dates") -> dict[str, str]:
    """The maps by the dates that `flag` gave, or else by the years in their names."""
    from ecumene.studies.publishers import years_of

    remedy = f"Give {flag} once for each map."
    if dates and len(dates) != len(maps):
        raise InputError(f"There are {len(maps)} maps and {len(dates)} dates. {remedy}")
    found = list(dates) or [str(year or "") for year in years_of(maps)]
    if "" in found:
        raise InputError(f"The name of {maps[found.index('')]} does not hold one year. {remedy}")
    if len(set(found)) < len(found):
        raise InputError(f"Two maps have the same date ({listing(found)}). {remedy}")
    return dict(zip(found, maps, strict=True))


def named_drivers(
    drivers: Sequence[str], names: Sequence[str], what: str = "driver", flag: str = "--name"
) -> dict[str, Any]:
    """The rasters by the names that `flag` gave, or else by their files'. NAME@DATE dates one."""
    if names and len(names) != len(drivers):
        raise InputError(
            f"There are {len(drivers)} {what}s and {len(names)} names. Give one {flag} for each."
        )
    stems = [re.sub(r"\W+", "_", Source.parse(source).path.stem) for source in drivers]
    versions: dict[str, dict[str, str]] = {}  # by name and date, which is "" if there is none
    for text, source in zip(names or stems, drivers, strict=True):
        name, _, date = (part.strip() for part in text.partition("@"))
        known = versions.setdefault(name, {})
        if known and (not date or "" in known or date in known):
            dating = f", or date each version, as in {name}@2005" if what == "driver" else ""
            raise InputError(
                f"Two {what}s are called {name!r}. Name them apart with {flag}{dating}."
            )
        known[date] = source
    return {name: dated.get("", dated) for name, dated in versions.items()}
