"""Fit a spatial panel model of city growth, test it on the past, and forecast each city's size."""

import argparse

import econ
import geo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("census", help="counts by city and year, with lon and lat columns")
    parser.add_argument("rates", help="tfr and q5 by year, and by a column of the census")
    parser.add_argument("--id", required=True, help="the column that names a city")
    parser.add_argument("--formula", default="growth ~ tfr + q5 + size_class", help="the model")
    parser.add_argument("--to", type=int, default=2050, help="the year to forecast to")
    parser.add_argument("--out", required=True, help="the table of forecasts")
    given = parser.parse_args()

    rates = econ.read_rates(given.rates)
    panel = econ.growth_panel(given.census, id=given.id, rates=rates, require=["lon", "lat"])
    weights = geo.Weights.inverse_distance(panel.cities, id=panel.unit, alpha=2)
    model = econ.PanelModel(
        given.formula, panel.table, id=panel.unit, time="period", weights=weights
    )
    fit = model.fit("ml")
    forecast = econ.forecast(fit, panel, to=given.to, seed=0)
    geo.write_table(forecast.table, given.out)
    print(fit, econ.backtest(fit, panel), forecast, sep="\n\n")


if __name__ == "__main__":
    main()
