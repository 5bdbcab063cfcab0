"""Link each place in one table to the same place in another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geo.core.errors import InputError, listing, warn
from geo.core.options import takes
from geo.linking.candidates import EXACT, evidence, judged, near_misses, reasons, same_names, settle
from geo.linking.options import COLUMNS, ONE_SIDED, Linking
from geo.linking.places import Places
from geo.linking.review import described, read_decisions

_SHOWN = 3  # candidates for a place, apart from homonyms


@dataclass(frozen=True, repr=False, eq=False)
class Links:
    """The result of `link_names`.

    Attributes
    ----------
    table : DataFrame
        A row for each place on the left, with its ``status``: "linked", "review" (it has
        candidates, but none is safe) or "unmatched". Only linked places have a ``match_id``.
    review : DataFrame
        The candidates in doubt, and the links made on less than an exact name. Write yes or no in
        its ``decision`` column, and pass it back as `review`.
    joined : DataFrame
        The left table, with the columns of each row's match after it, prefixed ``match_``.

    Examples
    --------
    >>> import geo
    >>> import pandas as pd
    >>> ours, theirs = pd.DataFrame({"name": ["AGRA"]}), pd.DataFrame({"name": ["Pune", "Agra"]})
    >>> geo.link_names(ours, theirs).table["status"].tolist()
    ['linked']
    """

    table: pd.DataFrame
    review: pd.DataFrame
    joined: pd.DataFrame

    def __repr__(self) -> str:
        status = self.table["status"]
        methods = self.table["method"].value_counts()
        how = ", ".join(f"{count:,} {method}" for method, count in methods.items())
        return (
            f"Linked {(status == 'linked').sum():,} of {len(status):,} places ({how or 'none'}); "
            f"{(status == 'review').sum():,} to review, {(status == 'unmatched').sum():,} unmatched"
        )


@takes(Linking)
def link_names(given: Linking) -> Links:
    """Find each place of `left` in `right`, by name and whatever other evidence there is.

    Names are compared within a country, whatever their case, accents, punctuation and spaces:
    first exactly, then by alternative names, and then by Levenshtein distance. Homonyms and weak
    matches are never guessed; they go to the review table.

    Each column argument is a name that both tables use, or a pair ``(left, right)``. In a pair,
    `id` and `alternatives` may be None on one side.

    Returns
    -------
    Links
        The links, the candidates to review, and the joined table.

    Notes
    -----
    The decisions in `review` overrule everything else. Semicolons, bars or commas separate
    `alternatives`.

    `min_similarity` runs from 0 to 1. It is 0.1 less for places of like size, and 0.2 less for
    places within a fifth of `max_distance_km`. Places that are too far apart or too unlike in size
    go to review even if their names are the same.

    Examples
    --------
    >>> import geo
    >>> import pandas as pd
    >>> ours = pd.DataFrame({"name": ["Mumbai (Bombay)", "SAO PAULO"]})
    >>> theirs = pd.DataFrame({"name": ["São Paulo", "Bombay"]})
    >>> geo.link_names(ours, theirs).joined["match_name"].tolist()
    ['Bombay', 'São Paulo']
    """
    left_columns, right_columns = _sides(given)
    ours = Places.read(given.left, left_columns, "the left table")
    theirs = Places.read(given.right, right_columns, "the right table")
    _check_countries(ours, theirs)
    decisions = {} if given.review is None else read_decisions(given.review, ours, theirs)

    def candidates(pairs: set[tuple[int, int]]) -> tuple[pd.DataFrame, dict[int, int]]:
        table = judged(evidence(ours, theirs, pairs), given)
        answers = [decisions.get(pair) for pair in zip(table["i"], table["j"], strict=True)]
        table["decision"] = [{True: "yes", False: "no", None: ""}[answer] for answer in answers]
        accepted = {i: j for (i, j), same in decisions.items() if same}
        return table, settle(table[table["decision"] != "no"], accepted)

    named = same_names(ours, theirs) | set(decisions)
    _, linked = candidates(named)
    open_ = np.setdiff1d(np.arange(len(ours.places)), list(linked))
    pairs, linked = candidates(named | near_misses(ours, theirs, open_, given.max_distance_km))
    links = _links(pairs, linked, ours, theirs)
    if len(linked) < len(ours.places):
        waiting = links.table["name"][links.table["status"] != "linked"]
        warn(
            f"{len(waiting):,} of the {len(ours.places):,} places in {ours.where} are not linked "
            f"({listing(waiting)}). The review table lists them with their candidates."
        )
    return links


def _sides(given: Linking) -> tuple[dict[str, str | None], dict[str, str | None]]:
    """The left table's column for each role, such as "country", and the right table's."""
    left, right = {}, {}
    for option in COLUMNS:
        role, columns = option.removesuffix("_column"), getattr(given, option)
        pair = (columns, columns) if columns is None or isinstance(columns, str) else columns
        if len(pair) != 2:
            raise InputError(f"`{option}` is one column name, or a pair: (left, right).")
        left[role], right[role] = pair
        lopsided = (left[role] is None) != (right[role] is None) and option not in ONE_SIDED
        if lopsided or (option == "name" and left[role] is None):
            raise InputError(f"`{option}` is compared between the tables, so name it in both.")
    if (left["lon"] is None) != (left["lat"] is None):
        raise InputError("A distance needs both `lon` and `lat`. Name both columns, or neither.")
    return left, right


def _check_countries(ours: Places, theirs: Places) -> None:
    absent = ours.places["country"][~ours.places["block"].isin(theirs.places["block"])]
    message = (
        f"{theirs.where} has no places in {listing(map(repr, absent.unique()))}; its countries are "
        f"{listing(theirs.places['country'].unique())}. Spell the countries alike in both tables."
    )
    if len(absent) == len(ours.places):
        raise InputError(message)
    if len(absent):
        warn(message)


def _links(pairs: pd.DataFrame, linked: dict[int, int], ours: Places, theirs: Places) -> Links:
    pairs = pairs.assign(reason=reasons(pairs, linked), chosen=pairs["i"].map(linked) == pairs["j"])
    pairs.loc[pairs["decision"] == "yes", "method"] = "reviewed"
    pairs = pairs.sort_values(["i", "score", "j"], ascending=[True, False, True])
    every = pd.RangeIndex(len(ours.places), name="i")
    waiting = pairs[~pairs["i"].isin(list(linked)) & (pairs["decision"] == "")]
    waiting = waiting[(waiting.groupby("i").cumcount() < _SHOWN) | (waiting["reason"] == "homonym")]
    matches = pairs[pairs["chosen"]].set_index("i").reindex(every).reset_index()
    matches["j"] = matches["j"].fillna(-1).astype(int)
    status = np.select(
        [matches["j"] >= 0, every.isin(waiting["i"])], ["linked", "review"], "unmatched"
    )
    table = described(matches, ours, theirs)
    table.insert(list(table).index("match_id"), "status", status)

    alone = matches[status == "unmatched"].assign(reason="no candidate", decision="", chosen=False)
    inexact = pairs["chosen"] & ((pairs["method"] != EXACT) | (pairs["reason"] != ""))
    shown = pd.concat([waiting, alone, pairs[inexact | (pairs["decision"] != "")]])
    review = described(shown, ours, theirs)
    review.insert(0, "decision", shown["decision"].to_numpy())
    review.insert(1, "linked", shown["chosen"].to_numpy(dtype=bool))
    review.insert(2, "reason", shown["reason"].to_numpy())
    return Links(table, review, _joined(matches["j"].to_numpy(), ours, theirs))


def _joined(matched: np.ndarray, ours: Places, theirs: Places) -> pd.DataFrame:
    """The left table and its matches' columns. `matched` has each place's match, or -1."""
    rows = np.append(theirs.places["row"], -1)[matched[ours.rows]]
    whole = theirs.source.select_dtypes("integer").columns  # ids must not become 7.0
    added = theirs.source.astype(dict.fromkeys(whole, "Int64")).reindex(rows)
    prefix = "match_"
    while any(f"{prefix}{label}" in ours.source for label in added):
        prefix += "match_"
    return ours.source.join(added.set_axis(ours.source.index).add_prefix(prefix))
