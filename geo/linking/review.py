"""The review table: candidates for a person to judge, and the decisions that come back."""

from __future__ import annotations

import warnings
from pathlib import Path

import pandas as pd

from geo.core.errors import InputError, listing
from geo.core.ids import find_column, id_text, match_ids
from geo.core.source import Source
from geo.linking.places import Places
from geo.tables import TableLike, read_plain_table, table_name

_YES = ("yes", "y", "x", "1", "true")
_NO = ("no", "n", "0", "false")


def read_decisions(source: TableLike, left: Places, right: Places) -> dict[tuple[int, int], bool]:
    """For each pair of places that the user has judged, whether they are the same."""
    where, table = table_name(source, "the review table"), read_plain_table(source)
    answers, ours, theirs = (
        table[find_column(table, name, where=where)] for name in ("decision", "id", "match_id")
    )
    answers = answers.dropna().map(id_text).astype(str).str.casefold()
    answers = answers[answers != ""]
    if unclear := sorted(set(answers) - {*_YES, *_NO}):
        raise InputError(
            f"The decisions {listing(map(repr, unclear))} in {where} are unclear. Write yes or no, "
            "or leave the cell empty."
        )
    same = answers.isin(_YES)
    same = same[same | theirs[same.index].notna()]  # "no" to no candidate decides nothing
    rows = pd.DataFrame(
        {
            "i": _positions(ours[same.index], left, where),
            "j": _positions(theirs[same.index], right, where),
            "same": same,
        }
    ).drop_duplicates()
    clash = rows.duplicated(["i", "j"]) | (rows["same"] & rows.duplicated(["i", "same"]))
    if clash.any():
        raise InputError(
            f"{where} has conflicting decisions for {listing(ours[rows.index[clash]].unique())}. "
            "Say yes to one candidate at most."
        )
    return {(i, j): same for i, j, same in rows.itertuples(index=False)}


def described(pairs: pd.DataFrame, left: Places, right: Places) -> pd.DataFrame:
    """Pairs as a person reads them. A `j` of -1 is a place with no candidate."""
    pairs = pairs.reset_index(drop=True)
    table = pd.DataFrame(index=pairs.index)
    for prefix, side, place in (("", left, "i"), ("match_", right, "j")):
        areas = ("region",) if prefix else ("region", "country")  # a pair shares its country
        for role in ["id", "name", *(area for area in areas if side.places[area].ne("").any())]:
            values = side.places[role].convert_dtypes() if role == "id" else side.places[role]
            table[prefix + role] = values.reindex(pairs[place]).set_axis(pairs.index)
    table["method"] = pairs["method"]
    table["similarity"] = pairs["similarity"].astype(float).round(3)
    for measure, role in (("distance_km", "lon"), ("population_ratio", "population")):
        if left.places[role].notna().any() and right.places[role].notna().any():
            table[measure] = pairs[measure].astype(float).round(2)
    return table


def _positions(ids: pd.Series, side: Places, where: str) -> pd.Series:
    found = match_ids(ids, side.places["key"])
    if (found < 0).any():
        unknown = ids[found < 0].astype(object).fillna("(empty)")
        raise InputError(
            f"{where} has a decision on {ids.name} {listing(unknown)}, "
            f"which is not in {side.where}. Correct it, and use the same id columns as before."
        )
    return pd.Series(found, index=ids.index)


def check_no_decisions_lost(path: Path, fed_back: str | None) -> None:
    """Refuse to write over a review table whose decisions were not fed back."""
    if not path.is_file():
        return
    if fed_back and (given := Source.parse(fed_back).path).exists() and path.samefile(given):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        earlier = read_plain_table(path)
    if "decision" in earlier and earlier["decision"].fillna("").astype(str).ne("").any():
        raise InputError(
            f"{path} holds decisions, which this run would overwrite. Feed them back with "
            "--review, or choose another --out-review."
        )
