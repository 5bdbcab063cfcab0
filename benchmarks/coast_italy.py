"""Italy's people by height and settlement, beside CIESIN's; and the map of the README.

    python -m benchmarks.coast_italy [--map docs/images/italy.png]

It runs the exposure job on Europe's census grid, NOAA's GLOBE and the UN's WPP 2024.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geo
from benchmarks.harness import real_data, verdict
from ecumene.cli.main import execute

CLASSES = {"centre": "city", "cluster": "town", "rural": "rural"}
BANDS = {2: "#08306b", 5: "#2171b5", 10: "#6fc2d0"}


def ciesin(table: Path) -> pd.DataFrame:
    """For each of its grids in 2015: millions up to 5 and 10 m, and the shares of the latter."""
    rows = pd.read_csv(table).query("iso3 == 'ITA' and year == 2015 and measure != 'built_km2'")
    rows = rows.assign(low=rows["m0_5"] + rows["m5_10"], settlement=rows["settlement"].map(CLASSES))
    sums = rows.groupby("measure")[["m0_5", "low", "outside"]].sum()
    shares = rows.pivot(index="measure", columns="settlement", values="low").div(
        sums["low"], axis=0
    )
    columns = {"5 m": sums["m0_5"], "10 m": sums["low"], "all": sums["low"] + sums["outside"]}
    return pd.DataFrame(columns).join(shares)


def ours(folder: Path) -> pd.DataFrame:
    curve = pd.read_csv(folder / "people_by_height.csv").set_index(["settlement", "height_m"])
    rows = {}
    for label, column in {"Ecumene": "population", "Ecumene's land": "area_km2"}.items():
        low = curve.xs(10, level="height_m")[column]
        rows[label] = {f"{h} m": curve.loc[("all", h), column] for h in (5, 9, 10, 11)}
        rows[label] |= (low.drop("all") / low["all"]).to_dict()
    rows["Ecumene"]["all"] = curve["total_population"].max()
    return pd.DataFrame(rows).T


def draw(folder: Path, path: str) -> None:
    """The low land by height, each region's people on it, and people against height."""
    import matplotlib.pyplot as plt
    from matplotlib.colors import BoundaryNorm, ListedColormap
    from matplotlib.patches import Patch

    regions = geo.read_vector(folder / "exposure.gpkg").to_crs(4326)
    with geo.open_raster(folder / "coastal_heights.tif") as raster:
        heights, (west, south, east, north) = raster.read(), raster.grid.bounds
        inside = geo.rasterize(regions, like=raster).read() > 0
    figure, axes = plt.subplot_mosaic(
        [["map", "curve"], ["map", "regions"]],
        figsize=(11, 6.6),
        layout="constrained",
        width_ratios=[1.25, 1],
    )
    land = axes["map"]
    extent = {"extent": (west, east, south, north), "interpolation": "nearest"}
    land.imshow(np.isnan(heights), cmap=ListedColormap(["#e3e3e0", "#e2eef5"]), **extent)
    regions.plot(ax=land, color="#fbfaf5", edgecolor="#b9bdc2", linewidth=0.4)
    low = np.where(inside & (heights <= 10), heights, np.nan)
    norm = BoundaryNorm([-500, *(height + 0.001 for height in BANDS)], len(BANDS))
    land.imshow(low, cmap=ListedColormap(list(BANDS.values())), norm=norm, zorder=3, **extent)
    land.set(
        xlim=(6.3, 18.9),
        ylim=(36.3, 47.3),
        xticks=[],
        yticks=[],
        xlabel="",
        ylabel="",
        frame_on=False,
    )
    land.set_aspect(1 / np.cos(np.radians(42)))
    keys = [Patch(color=colour, label=f"Up to {height} m") for height, colour in BANDS.items()]
    land.legend(handles=keys, title="Joined to the sea", loc="lower left", framealpha=1)

    curves = pd.read_csv(folder / "people_by_height.csv").query(
        "height_m % 1 == 0 and 0 <= height_m <= 12"
    )
    millions = curves.pivot(index="height_m", columns="settlement", values="population") / 1e6
    names, colours = ["Cities", "Towns", "Rural areas"], ["#c4452f", "#dd8a1c", "#2e8b6a"]
    axes["curve"].stackplot(
        millions.index, millions[list(CLASSES.values())].T, labels=names, colors=colours
    )
    axes["curve"].set(xlabel="Metres above the sea", xlim=(0, 12))
    axes["curve"].set_title("Million people at or under each height, 2021", loc="left")
    axes["curve"].legend(loc="upper left", frameon=False, reverse=True)

    rows = pd.read_csv(folder / "exposure_by_height.csv").query("settlement == 'all'")
    table = rows.pivot(index="reg_name", columns="height_m", values="population") / 1e6
    table = table.nlargest(7, 10)[::-1]
    for height in reversed(BANDS):
        axes["regions"].barh(table.index, table[height], color=BANDS[height], height=0.7)
    axes["regions"].set_title("Million people on low land, by region", loc="left")
    for name in ("curve", "regions"):
        axes[name].spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def main() -> None:
    grids, national = real_data() / "grids", real_data() / "cities/national"
    zones, people = grids / "italy/regions.gpkg", grids / "europe/population_2021.tif"
    elevation = grids / "italy/elevation.tif"
    with tempfile.TemporaryDirectory() as out:
        files = [zones, people, "--elevation", elevation, "--out", out]
        future = ["--national", national / "wpp2024_population.csv.gz", "--country", "Italy"]
        execute(["job-exposure", *map(str, [*files, *future])])
        table = pd.concat([ours(Path(out)), ciesin(grids / "tables/lecz_by_country.csv")])
        if "--map" in sys.argv:
            draw(Path(out), sys.argv[sys.argv.index("--map") + 1])
    print(table.to_string(float_format="{:,.2f}".format))
    warnings.simplefilter("ignore")
    coast = {"low": geo.coastal_zone(elevation)}
    even = geo.exposure(zones, people, ecozones=coast, coastline="none")
    verdict("millions up to 10 m with no coastline", even["population_low"].sum() / 1e6)
    verdict("millions in the regions", table.loc["Ecumene", "all"] / 1e6, at_least=58.7)


if __name__ == "__main__":
    main()
