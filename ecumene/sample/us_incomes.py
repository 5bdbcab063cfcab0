"""Real data that every install has: the incomes of 48 US states, which libpysal ships."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path

import geo

STUDY = """\
# Do poor states catch up with rich ones, and do they move with their neighbours?
format = 1
kind = "panel_var"
title = "Incomes of the US states, relative to the nation's"
notes = [
  "Real data: personal income per person from the US Bureau of Economic Analysis, as libpysal ships it. The figures end in 2008, so the forecast is of years that have passed.",
]
level = 0.9

[labels]
relative_income = "income per person (% of the US figure)"

[panel]
file = "us_incomes/incomes.csv"
id = "state"
time = "year"

[zones]                          # neighbours are the states that touch
file = "us_incomes/states.gpkg"

[model]
responses = ["relative_income"]
neighbour_lags = true            # also the neighbours' incomes a year before
effects = "pooled"

[sampling]
chains = 2
draws = 500

[forecast]
horizon = 10
"""  # noqa: E501


def write(folder: Path, seed: int = 0) -> Path:
    """Write the data into `folder`/us_incomes, and return the study file beside it.

    ``relative_income`` is a state's income per person, in percent of the nation's.
    """
    package = find_spec("libpysal")  # found, not imported, which would take seconds
    assert package and package.origin
    source, data = Path(package.origin).parent / "examples" / "us_income", folder / "us_incomes"
    wide = geo.read_table(source / "spi_download.csv").iloc[:, 2:]  # the name, and then each year
    wide = wide.rename(columns={"AreaName": "state"})
    incomes = wide.melt("state", var_name="year", value_name="income")
    incomes = incomes.dropna().astype({"year": int, "income": int})
    nation = incomes[incomes["state"].str.startswith("United States")].set_index("year")["income"]
    incomes["relative_income"] = 100 * incomes["income"] / incomes["year"].map(nation)
    states = geo.read_vector(source / "us48.shp", crs="EPSG:4269")
    states = states.rename(columns={"STATE_NAME": "state"})[["state", "geometry"]]
    incomes = incomes[incomes["state"].isin(states["state"])].sort_values(["state", "year"])
    geo.write_table(incomes.round(3), data / "incomes.csv")
    geo.write_vector(states, data / "states.gpkg")
    study = folder / "us_incomes.toml"
    study.write_text(STUDY, encoding="utf-8")
    return study
