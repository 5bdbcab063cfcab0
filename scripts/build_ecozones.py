"""Build masks of the coastal zone, drylands and inland water."""

import argparse
from pathlib import Path

import geo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("elevation", help="a grid of metres above the sea")
    parser.add_argument("--aridity", help="a grid of precipitation over evapotranspiration")
    parser.add_argument("--water", nargs="+", help="layers of lakes and rivers")
    parser.add_argument("--metres", type=float, default=10, help="the top of the coastal zone")
    parser.add_argument("--out", type=Path, required=True, help="the folder for the masks")
    given = parser.parse_args()

    geo.coastal_zone(given.elevation, max_elevation_m=given.metres, out=given.out / "lecz.tif")
    if given.aridity:
        geo.drylands(given.aridity, out=given.out / "dryland.tif")
    if given.water:
        geo.inland_water(given.water, like=given.elevation, out=given.out / "water.tif")
    print(f"The masks are in {given.out}.")


if __name__ == "__main__":
    main()
