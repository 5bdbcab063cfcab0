"""Name what each count covers, and settle several counts of one city at one date."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from econ.cities.census.choices import AmbiguityError, Other
from econ.cities.dropped import dropped_rows
from geo.core.errors import InputError, listing, suggestion
from geo.core.ids import find_column, id_text
from geo.tables import as_numbers

_KEY = ["city", "year"]
_KINDS = {
    "agglomeration": r"aggl?om|^u\.? ?a\.?$",
    "metro": r"metro",
    "proper": r"proper",
    "unknown": r"^unknown$|^$",
}


def standard_definitions(column: pd.Series) -> pd.Series:
    """agglomeration, metro, proper or unknown; any other label is kept, in lower-case letters."""
    names = {value: _standard(id_text(value).casefold()) for value in column.dropna().unique()}
    return column.astype(object).map(names).fillna("unknown").astype(str)


def preference_ranks(table: pd.DataFrame, rules: Sequence[str], where: str) -> dict[str, pd.Series]:
    """For each rule, a rank of the table's rows in which the lowest is preferred."""
    ranks = {}
    for rule in rules:
        name, equals, wanted = (part.strip() for part in rule.partition("="))
        column = table[find_column(table, name, where=where)]
        if not equals:
            dated = pd.api.types.is_datetime64_any_dtype(column)
            values = column if dated else as_numbers(column, where=where)
            ranks[f"a higher {name}"] = values.rank(ascending=False, na_option="bottom")
            continue
        texts = column.astype(object).map(id_text)
        holds = texts.str.casefold().str.contains(wanted.casefold(), regex=False)
        if not holds.any():
            raise InputError(
                f"prefer={rule!r}: no {name} in {where} holds {wanted!r}. "
                f"{suggestion(wanted, texts.unique())}"
            )
        ranks[f"{name}={wanted}"] = (~holds).astype(int)
    return ranks


def settle_repeats(
    counts: pd.DataFrame, ranks: dict[str, pd.Series], rule: str, where: str
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """One count for each city and year, and the records of those that gave way.

    `counts` has city, year, population, perhaps definition, and the `row` that `ranks` refer to.
    """
    repeated = counts.duplicated(_KEY, keep=False)
    rivals = counts[repeated]
    by_count = {
        name: pd.Series(rank.loc[rivals["row"]].to_numpy(), index=rivals.index)
        for name, rank in ranks.items()
    }
    if "definition" in counts:
        # Growth is measured like for like where it can be, so the longest series goes first.
        dates = counts.groupby(["city", "definition"])["year"].transform("nunique")
        by_count = {
            "the city's usual definition": -dates,
            "a preferred definition": _preference(rivals["definition"]),
            **by_count,
        }
    if rule in ("largest", "smallest"):
        by_count[f"the {rule} value"] = rivals["population"] * (-1 if rule == "largest" else 1)
    dropped = []
    for name, rank in by_count.items():
        rank = rank.loc[rivals.index]
        lost = rank > rank.groupby([rivals["city"], rivals["year"]]).transform("min")
        dropped.append(_record(rivals[lost], f"another count that year has {name}"))
        rivals = rivals[~lost]
    if rule == "mean":
        rivals = rivals.sort_values("population")
        rivals["population"] = rivals.groupby(_KEY)["population"].transform("mean")
    _refuse_disagreement(rivals, where)
    extra = rivals.duplicated(_KEY)
    reason = "averaged with another count that year" if rule == "mean" else "the same count twice"
    dropped.append(_record(rivals[extra], reason))
    return pd.concat([counts[~repeated], rivals[~extra]]), dropped


def _record(rows: pd.DataFrame, reason: str) -> pd.DataFrame:
    return dropped_rows(rows["city"], reason, rows["year"])


def _refuse_disagreement(rivals: pd.DataFrame, where: str) -> None:
    distinct = rivals.drop_duplicates([*_KEY, "population"])
    clashes = distinct[distinct.duplicated(_KEY, keep=False)].groupby(_KEY)["population"]
    if not clashes.ngroups:
        return
    shown = [
        f"{city} in {year:g} ({' and '.join(f'{value:,.0f}' for value in sorted(values)[:3])})"
        for (city, year), values in clashes
    ]
    raise AmbiguityError(
        f"A city has different counts for one date in {where}: {listing(shown, most=3)}. If a "
        "column tells such places apart, add it to `id`; if it tells such counts apart, use "
        "`prefer`, as in 'Record Type=Census'.",
        [
            Other("they are different places of one name", {"repeats": "apart"}),
            Other("one is the total of the others", {"repeats": "largest"}),
            Other("they are rival counts", {"repeats": "mean"}),
        ],
    )


def _preference(definitions: pd.Series) -> pd.Series:
    """The rank of each definition where one date has several counts. The lowest is kept."""
    order = [*list(_KINDS)[:-1], *sorted(set(definitions) - set(_KINDS)), "unknown"]
    return definitions.map({name: rank for rank, name in enumerate(order)})


def _standard(text: str) -> str:
    for name, pattern in _KINDS.items():
        if re.search(pattern, text):
            return name
    return "".join(re.findall(r"[^\W_]+", text)) or "unknown"
