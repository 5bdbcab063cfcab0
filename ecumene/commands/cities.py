"""Commands that prepare vital rates and build a growth panel."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from econ.cities.census.choices import Keep, Reading
from econ.cities.options import PanelOptions, RateReading
from ecumene.cli.declare import Column, Group, OutFile, OutTable, Table, Value, command
from ecumene.cli.outputs import staged_outputs
from ecumene.cli.parameters import taken
from geo.core.errors import InputError
from geo.core.size_classes import DEFAULT_BREAKS

Counts = Annotated[str, Table("Census counts, as the statistical office publishes them.")]


@command("Prepare vital rates", group=Group.GROWTH, options=(RateReading,))
def rates(
    tables: Annotated[Sequence[str], Table("Rates, long or one column a year or period.")],
    *,
    out: Annotated[Path, OutTable("A row for each key and date, and a column for each rate.")],
    name: Annotated[
        Sequence[str], Value("The name of each table's rate, such as tfr; or one for all.")
    ] = (),
    **options: Any,
) -> str:
    """Join tables of fertility, mortality or other rates into one, with the cities' keys.

    Where the tables differ, each path can carry its own options: "wpp.txt|name=tfr|key=code".
    """
    from econ.cities import read_rates

    if len(name) not in (0, 1, len(tables)):
        raise InputError(f"{len(tables)} tables have {len(name)} names. Give one each, or one.")
    named: dict[str, list[str]] = {}
    for rate, table in zip(list(name) * len(tables), tables, strict=False):
        named.setdefault(rate, []).append(table)
    result = read_rates(named or tables, **options)
    result.save(out)
    return f"{result}\nWrote {out}"


@command("Urban rates from national ones", group=Group.GROWTH)
def urban_rates(
    national: Annotated[str, Table("National rates, as the rates command writes them.")],
    *,
    out: Annotated[Path, OutTable("Urban rates, under the same names.")],
    observed: Annotated[
        str | None, Table("Urban rates from surveys, with the same keys and names.")
    ] = None,
    model: Annotated[
        Literal["1", "2", "3"], Value("1: the national rate; 2: and time; 3: and their product.")
    ] = "1",
    key: Annotated[str | None, Column("The countries.", of="national", advanced=True)] = None,
) -> str:
    """Predict urban rates by regressing observed ones on the national rates.

    Without observations, Kim's (2011) coefficients are applied to the rates named tfr and q5.
    """
    from econ import cities

    known = cities.read_rates(national, key=key)
    surveys = None if observed is None else cities.read_rates(observed, key=key)
    coefficients = cities.urban_regressions(known, surveys, model=int(model))
    cities.urban_rates(known, surveys, model=int(model)).save(out)
    return f"{coefficients.round(4).reset_index().to_string(index=False)}\nWrote {out}"


@command("Build a growth panel", group=Group.GROWTH, options=(PanelOptions, Reading))
def growth_panel(
    counts: Counts,
    *,
    out: Annotated[Path, OutTable("A row for each city and period.")],
    rates: Annotated[Sequence[str], Table("Vital rates, as the rates command writes them.")] = (),
    size_breaks: Annotated[
        Sequence[float], Value("Populations at which a size class begins.", advanced=True)
    ] = (),
    keep: Keep = (),
    save: Annotated[
        Path | None,
        OutFile("The panel with its counts and rates, to forecast.", suffixes=(".zip",)),
    ] = None,
    out_dropped: Annotated[
        Path | None, OutTable("The cities and counts left out, and why.")
    ] = None,
    **options: Any,
) -> str:
    """Turn irregular census counts into spells of growth, with rates and attributes joined."""
    import econ
    from geo.tables import write_table

    panel = econ.growth_panel(
        econ.read_counts(counts, keep=keep, **taken(Reading, options)),
        rates=econ.read_rates(rates) if rates else None,
        size_breaks=size_breaks or DEFAULT_BREAKS,
        **options,
    )
    with staged_outputs(out, out_dropped, save) as (table_path, dropped_path, panel_path):
        write_table(panel.table, table_path)
        if out_dropped:
            write_table(panel.dropped, dropped_path)
        if save:
            panel.save(panel_path)
    return f"{panel}\nWrote {', '.join(str(path) for path in (out, out_dropped, save) if path)}"
