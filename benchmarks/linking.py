"""Links made by name alone, scored against coordinates: python -m benchmarks.linking"""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geo
from benchmarks.harness import real_data, verdict

SAME_PLACE_KM = 15


def un_cities(folder: Path, country: str) -> pd.DataFrame:
    table = geo.read_table(folder / "cities/world/WUP2018-F22-Cities_Over_300K_Annual.xlsx")
    names = {
        "City Code": "id",
        "Urban Agglomeration": "name",
        "Longitude": "lon",
        "Latitude": "lat",
    }
    return table[table["Country or area"] == country].rename(columns=names)[list(names.values())]


def indian_cities(folder: Path) -> pd.DataFrame:
    table = geo.read_table(folder / "cities/india/india_class1_city_locations.csv")
    return table.rename(columns={"city_id": "id", "city": "name"})


def us_places(folder: Path) -> pd.DataFrame:
    table = geo.read_table(folder / "cities/usa/1790-2010_MASTER.csv", text="LAT_BING")
    names = {"ID": "id", "City": "name", "LON": "lon", "LAT": "lat"}
    return table.rename(columns=names).dropna(subset="lat")


def score(left: pd.DataFrame, right: pd.DataFrame, km: float = SAME_PLACE_KM) -> dict[str, float]:
    """A link is right if its places lie within `km`. Recall is among those with such a partner."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", geo.DataWarning)
        links = geo.link_names(left, right, id="id")
    points = [
        side[axis].to_numpy()
        for side in (left, right.dropna(subset="lon"))
        for axis in ("lon", "lat")
    ]
    apart = geo.haversine_km(points[0][:, None], points[1][:, None], points[2], points[3])
    near = pd.DataFrame(apart <= km, left["id"], right.dropna(subset="lon")["id"])

    def correct(pairs: pd.DataFrame) -> pd.Series:
        pairs = pairs[pairs["match_id"].isin(near.columns)]
        hits = [near.at[i, j] for i, j in zip(pairs["id"], pairs["match_id"], strict=True)]
        return pd.Series(hits, index=pairs["id"].to_numpy(), dtype=bool)

    made, offered = correct(links.table), correct(links.review)
    findable = near.any(axis=1).sum()
    return {
        "places": len(left),
        "with a partner": findable,
        "links": len(made),
        "right links": made.sum(),
        "precision": made.mean(),
        "recall": made.sum() / findable,
        "recall with the review table": len(np.union1d(made.index[made], offered.index[offered]))
        / findable,
    }


def main() -> None:
    folder = real_data()
    trials = {"India": indian_cities(folder), "United States of America": us_places(folder)}
    for country, places in trials.items():
        for km in (SAME_PLACE_KM, 50):
            for name, value in score(un_cities(folder, country), places, km).items():
                verdict(f"{country}, within {km} km: {name}", value)


if __name__ == "__main__":
    main()
