"""Which candidates are safe to link without a person, and why the others are not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geo.linking.candidates import ALTERNATIVE, EXACT, SIMILAR

_RANKS = {EXACT: 0, ALTERNATIVE: 1, SIMILAR: 2}
_MARGIN = 0.1  # by which a similar name must beat the next
_CLOSE_SHARE = 0.2  # of the greatest distance, within which position supports a link


@dataclass(frozen=True)
class Limits:
    """The similarity that is enough alone, and the distance and size ratio that forbid a link."""

    similarity: float
    distance_km: float
    population_ratio: float


def judged(pairs: pd.DataFrame, limits: Limits) -> pd.DataFrame:
    """The candidates with a `score` to rank them, and the `doubt` that each raises by itself."""
    ratio = np.exp(np.abs(np.log(pairs["population_ratio"])))
    far, unlike = pairs["distance_km"] > limits.distance_km, ratio > limits.population_ratio
    close, alike = pairs["distance_km"] <= _CLOSE_SHARE * limits.distance_km, ratio <= 1.25
    similarity = pairs["similarity"].round(9)
    enough = (
        (similarity >= limits.similarity)
        | (alike & (similarity >= limits.similarity - 0.1))
        | (close & (similarity >= limits.similarity - 0.2))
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
