"""City population and land area inside each ecozone, for many countries.

List the countries in a table with the columns country, zones and population. Its paths are
relative to it. build_ecozones.py makes the masks.
"""

import argparse
from pathlib import Path

import geo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("countries", help="the table that lists each country's files")
    parser.add_argument("masks", nargs="+", help="ecozone masks, each named after its file")
    parser.add_argument("--id", required=True, help="the column that names a city in the zones")
    parser.add_argument("--out", required=True, help="the table to write, with a row a city")
    parser.add_argument("--summary", help="a table of totals by country and size class")
    given = parser.parse_args()

    ecozones = {Path(mask).stem: mask for mask in given.masks}
    table = geo.exposure_batch(given.countries, id=given.id, ecozones=ecozones)
    geo.write_table(table, given.out)
    if given.summary:
        geo.write_table(geo.exposure_summary(table, by="country"), given.summary)
    for name in ecozones:
        print(f"{name}: {table[f'population_{name}'].sum():,.0f} people")


if __name__ == "__main__":
    main()
