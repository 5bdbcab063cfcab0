"""Tabulate the change between dated land-use maps, and simulate a later one."""

import argparse
from pathlib import Path

import landuse


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", nargs="+", help="two or more maps, each as YEAR=PATH")
    parser.add_argument("--drivers", nargs="+", default=[], help="grids, named after their files")
    parser.add_argument("--classes", help="a table of class codes and names")
    parser.add_argument("--to", type=int, required=True, help="the year to simulate")
    parser.add_argument("--out", required=True, help="the GeoTIFF to write")
    given = parser.parse_args()

    maps = {int(year): path for year, path in (text.split("=", 1) for text in given.maps)}
    drivers = {Path(path).stem: path for path in given.drivers}
    print(landuse.transitions(maps, classes=given.classes))
    print(landuse.simulate(maps, drivers, to=given.to, classes=given.classes, out=given.out))


if __name__ == "__main__":
    main()
