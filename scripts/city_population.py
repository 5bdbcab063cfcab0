"""City population and land area for many countries, merged into one table.

List the countries in a table with the columns country, zones and population, and optionally
land_area. Its paths are relative to it.
"""

import argparse

import geo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("countries", help="the table that lists each country's files")
    parser.add_argument("--id", required=True, help="the column that names a city in the zones")
    parser.add_argument("--out", required=True, help="the table to write")
    given = parser.parse_args()

    table = geo.exposure_batch(given.countries, id=given.id)
    geo.write_table(table, given.out)
    print(f"{len(table):,} cities hold {table['population'].sum():,.0f} people.")


if __name__ == "__main__":
    main()
