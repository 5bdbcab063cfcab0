"""The places that each place might be, the evidence for each, and which are safe to link."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from geo.core.parallel import checkpoint
from geo.linking.options import Linking
from geo.linking.places import Name, Places
from geo.weights import haversine_km

EXACT, ALTERNATIVE, SIMILAR = "exact", "alternative name", "similar name"
_LEAST_SIMILARITY = 0.6
_MOST_SIMILAR = 8
_COMMON_WORD = 20  # a word in more names than this, such as "new", suggests no candidate
_CELLS_AT_ONCE = 5_000_000
_QUALIFIERS = {"north", "south", "east", "west", "upper", "lower", "new", "old", "i", "ii", "iii"}

_Pair = tuple[int, int]


def same_names(left: Places, right: Places) -> set[_Pair]:
    """The pairs within a country that share a form of their names."""
    index = _index(right, lambda name: name.forms)
    return {
        (i, j)
        for i, (block, name) in enumerate(zip(left.places["block"], left.names, strict=True))
        for form in name.forms
        for j in index.get((block, form), ())
    }


def near_misses(left: Places, right: Places, open_: np.ndarray, within_km: float) -> set[_Pair]:
    """For the `open_` places: names a few letters away, names with a word in common, and the
    nearest place of any name."""
    pairs: set[_Pair] = set()
    index = _index(right, lambda name: set(name.words))
    offered = right.places.groupby("block").indices
    for block, rows in left.places.iloc[open_].groupby("block"):
        if block not in offered:
            continue
        pairs.update(_similar(left, right, rows.index, offered[block]))
        pairs.update(_nearest(rows, right.places.iloc[offered[block]], within_km))
        for i in rows.index:
            sharing = (index.get((block, word), []) for word in left.names[i].words)
            few = (j for group in sharing if len(group) <= _COMMON_WORD for j in group)
            pairs.update((i, j) for j in few if left.names[i].is_part(right.names[j]))
    return pairs


def evidence(left: Places, right: Places, pairs: Iterable[_Pair]) -> pd.DataFrame:
    """A row for each pair: how the names match, and whether region, place and size agree.

    Here and in every table of pairs, `i` is the place on the left and `j` that on the right.
    """
    table = pd.DataFrame(sorted(pairs), columns=["i", "j"], dtype=int)
    ours, theirs = (
        side.places.take(table[place]).reset_index(drop=True)
        for side, place in ((left, "i"), (right, "j"))
    )
    names = [(left.names[i], right.names[j]) for i, j in zip(table["i"], table["j"], strict=True)]
    regions = list(zip(ours["area"], theirs["area"], strict=True))
    return table.assign(
        method=pd.Series([_method(a, b) for a, b in names], dtype=object),
        similarity=np.array([_similarity(a, b) for a, b in names], dtype=float),
        part=np.array([a.is_part(b) for a, b in names], dtype=bool),
        other_words=np.array([_differs_in_kind(a, b) for a, b in names], dtype=bool),
        other_initial=np.array([a.core[:1] != b.core[:1] for a, b in names], dtype=bool),
        same_region=np.array([bool(a and b) and _same_region(a, b) for a, b in regions], bool),
        other_region=np.array([bool(a and b) and not _same_region(a, b) for a, b in regions], bool),
        distance_km=haversine_km(ours["lon"], ours["lat"], theirs["lon"], theirs["lat"]),
        population_ratio=(theirs["population"] / ours["population"]).where(
            (theirs["population"] > 0) & (ours["population"] > 0)
        ),
    )


def _index(side: Places, keys: Callable[[Name], set[str]]) -> dict[tuple[str, str], list[int]]:
    index = defaultdict(list)
    for place, (block, name) in enumerate(zip(side.places["block"], side.names, strict=True)):
        for key in keys(name):
            index[block, key].append(place)
    return index


def _similar(
    left: Places, right: Places, ours: Iterable[int], theirs: Iterable[int]
) -> Iterator[_Pair]:
    asked = [(i, form) for i in ours for form in sorted(left.names[i].forms)]
    offered = [(j, form) for j in theirs for form in sorted(right.names[j].forms)]
    choices = [form for _, form in offered]
    step = max(_CELLS_AT_ONCE // max(len(choices), 1), 1)
    for start in range(0, len(asked) if choices else 0, step):
        checkpoint()
        part = asked[start : start + step]
        scores = process.cdist(
            [form for _, form in part], choices, scorer=Levenshtein.normalized_similarity
        )
        for (i, _), row in zip(part, scores, strict=True):
            close = np.flatnonzero(row >= _LEAST_SIMILARITY)
            best = close[np.argsort(-row[close], kind="stable")[:_MOST_SIMILAR]]
            yield from ((i, int(offered[place][0])) for place in best)


def _nearest(ours: pd.DataFrame, theirs: pd.DataFrame, within_km: float) -> Iterator[_Pair]:
    theirs = theirs.dropna(subset=["lon", "lat"]).sort_values("lat", kind="stable")
    lons, lats = theirs["lon"].to_numpy(), theirs["lat"].to_numpy()
    reach = within_km / 111  # degrees of latitude
    for i, lon, lat in ours[["lon", "lat"]].dropna().itertuples():
        band = slice(*np.searchsorted(lats, [lat - reach, lat + reach]))
        km = haversine_km(lon, lat, lons[band], lats[band])
        if len(km) and km.min() <= within_km:
            yield i, int(theirs.index[band][km.argmin()])


def _method(ours: Name, theirs: Name) -> str:
    if ours.whole and ours.whole == theirs.whole:
        return EXACT
    return ALTERNATIVE if ours.core and ours.is_also(theirs) else SIMILAR


def _similarity(ours: Name, theirs: Name) -> float:
    """One less the Levenshtein distance over the longer length, for the closest two forms."""
    pairs = [(ours.core, form) for form in theirs.forms] + [(f, theirs.core) for f in ours.forms]
    return max((Levenshtein.normalized_similarity(a, b) for a, b in pairs if a and b), default=0.0)


def _differs_in_kind(ours: Name, theirs: Name) -> bool:
    """Whether a small difference is no slip of spelling: Sector 12 and 13, East and West."""
    differing = set(ours.words) ^ set(theirs.words)
    numbered = any(letter.isdigit() for word in differing for letter in word)
    bracketed = bool(ours.asides and theirs.asides) and not ours.asides & theirs.asides
    return numbered or bracketed or bool(differing & _QUALIFIERS)


def _same_region(ours: str, theirs: str) -> bool:
    """Equal, or one letter apart in a name too long for that to make it another region."""
    long = min(len(ours), len(theirs)) >= 8 and (ours + theirs).isalpha()
    return ours == theirs or (long and Levenshtein.distance(ours, theirs) <= 1)


_RANKS = {EXACT: 0, ALTERNATIVE: 1, SIMILAR: 2}
_MARGIN = 0.1  # by which a similar name must beat the next
_CLOSE_SHARE = 0.2  # of the greatest distance, within which position supports a link
_LIKE_SIZE = 1.25  # the ratio of populations up to which size supports a link


def judged(pairs: pd.DataFrame, given: Linking) -> pd.DataFrame:
    """The candidates with a `score` to rank them, and the `doubt` that each raises by itself."""
    km, ratio = pairs["distance_km"], np.exp(np.abs(np.log(pairs["population_ratio"])))
    far, unlike = km > given.max_distance_km, ratio > given.max_population_ratio
    close, alike = km <= _CLOSE_SHARE * given.max_distance_km, ratio <= _LIKE_SIZE
    similarity = pairs["similarity"].round(9)
    enough = (
        (similarity >= given.min_similarity)
        | (alike & (similarity >= given.min_similarity - 0.1))
        | (close & (similarity >= given.min_similarity - 0.2))
        | (close & alike & pairs["part"])
    )
    changed = pairs["other_words"] | (pairs["other_initial"] & ~close)  # Bangalore and Mangalore
    weak = (pairs["method"] == SIMILAR) & (~enough | changed)
    elsewhere = pairs["other_region"] & ~close
    doubts = {"weak match": weak, "far apart": far, "another region": elsewhere}
    doubts["populations differ"] = unlike
    support = 0.2 * close + 0.1 * alike + 0.1 * pairs["same_region"]
    return pairs.assign(
        doubt=np.select(list(doubts.values()), list(doubts), ""),
        ruled_out=far | elsewhere,
        rank=pairs["method"].map(_RANKS).astype(int),
        score=np.maximum(similarity, 0.8 * pairs["part"])
        + support
        - 0.3 * far
        - 0.2 * elsewhere
        - 0.1 * unlike,
    )


def settle(pairs: pd.DataFrame, linked: dict[int, int]) -> dict[int, int]:
    """`linked`, with the pairs added that raise no doubt and have no rival on either side.

    Exact names are settled first, then alternative ones, then similar ones. Only region and
    distance rule a rival out: populations differ too much between sources to part two homonyms.
    """
    linked = dict(linked)
    possible = pairs[~pairs["ruled_out"]]
    for rank in sorted(_RANKS.values()):
        free = ~possible["i"].isin(list(linked)) & ~possible["j"].isin(list(linked.values()))
        rivals = possible[free & (possible["rank"] <= rank)]
        margin = _MARGIN if rank == _RANKS[SIMILAR] else np.inf
        safe = (rivals["rank"] == rank) & (rivals["doubt"] == "")
        for side in ("i", "j"):
            safe &= rivals["rank"].groupby(rivals[side]).transform("min") == rank
            best = rivals["score"].groupby(rivals[side]).transform("max")
            contenders = rivals["score"] > best - margin + 1e-9
            safe &= contenders & (contenders.groupby(rivals[side]).transform("sum") == 1)
        linked.update(zip(rivals["i"][safe], rivals["j"][safe], strict=True))
    return linked


def reasons(pairs: pd.DataFrame, linked: dict[int, int]) -> np.ndarray:
    """Why each candidate is in the review table."""
    chosen = pairs["i"].map(linked) == pairs["j"]
    named = pairs["method"] != SIMILAR
    homonym = named & (
        (named.groupby([pairs["i"], pairs["rank"]]).transform("sum") > 1)
        | (named.groupby([pairs["j"], pairs["rank"]]).transform("sum") > 1)
    )
    told_by_region = pairs["same_region"] & pairs["distance_km"].isna()
    cases = {
        "homonym, told apart by the evidence": chosen & homonym & ~told_by_region,
        "": chosen,
        "linked to another place": pairs["j"].isin(list(linked.values())),
        "homonym": homonym & (pairs["doubt"] == ""),
        "another name is as similar": pairs["doubt"] == "",
    }
    return np.select(list(cases.values()), list(cases), pairs["doubt"].to_numpy(dtype=str))
