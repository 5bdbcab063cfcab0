"""Build inverse-distance weights between cities, and report any that have no neighbour."""

import argparse

import geo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", help="a point layer, or a table with longitude and latitude")
    parser.add_argument("--id", required=True, help="the column that names a city")
    parser.add_argument("--alpha", type=float, default=2, help="the power of distance")
    parser.add_argument("--cutoff-km", type=float, help="the farthest neighbour")
    parser.add_argument("--out", required=True, help="a .weights, .gal or .gwt file")
    given = parser.parse_args()

    weights = geo.Weights.inverse_distance(
        given.cities, id=given.id, alpha=given.alpha, cutoff_km=given.cutoff_km
    )
    weights.save(given.out)
    print(weights.summary())


if __name__ == "__main__":
    main()
