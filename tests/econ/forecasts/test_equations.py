"""The projection's medians, beside the manual's equations worked out city by city."""

from math import exp, hypot, log, tanh
from statistics import mean, median

import numpy as np
import pandas as pd
import pytest

import econ

pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")

CITIES = range(24)
# Large cities grow faster, and so do those in the east. They lie along the equator.
LON = [0.37 * (i * 7 % 24) + 0.01 * i**1.5 for i in CITIES]
NOW = [round(30_000 * 1.27**i) for i in CITIES]
LAST = [0.06 + 0.008 * i + 0.022 * LON[i] + 0.1 * (i % 3 - 1) for i in CITIES]
EARLIER = [0.2 + 0.1 * (i % 5 - 2) for i in CITIES]


def cap(x, c):
    return c * tanh(x / c)


def centred(values, middle=median):
    return [value - middle(values) for value in values]


def nearby(values):
    others = [sorted(set(CITIES) - {i}, key=lambda j: hypot(LON[i] - LON[j])) for i in CITIES]
    return [median(values[j] for j in nearest[:8]) for nearest in others]


def relative_sizes(limit):
    return centred([cap(z, limit) for z in centred([log(n) for n in NOW], mean)], mean)


def slope(size, growth):
    return sum(z * g for z, g in zip(size, growth, strict=True)) / (sum(z * z for z in size) + 10)


def project(to, years=(2010, 2020), **options):
    back = {2020: 0, 2010: np.array(LAST), 2000: np.add(LAST, EARLIER)}
    counts = pd.DataFrame({str(year): np.array(NOW) * np.exp(-back[year]) for year in years})
    counts = counts.assign(id=CITIES, lon=LON, lat=0.0)
    return econ.project_cities(counts, id="id", to=to, step=100, paths=4000, **options)


def test_five_years_ahead_each_city_follows_its_trend():
    rates = [growth / 10 for growth in LAST]
    common, own, size = median(rates), centred(rates), relative_sizes(2)
    spread = (23 * (1.48 * median(map(abs, own)) + 0.001) + 2 * 0.01) / 25
    by_size, around = (
        slope(size, [cap(d, 0.025) for d in own]),
        nearby([cap(d, 0.025) for d in own]),
    )

    def shrunk(i, memory):
        years = sum(exp(-age / memory) for age in range(10))
        doubt = 0.5 + 0.3 * (0.2 / NOW[i]) / spread**2
        return cap((years * own[i] + doubt * by_size * size[i]) / (years + doubt), 0.025)

    slow, quick, expected = 30 * (1 - exp(-5 / 30)), 6 * (1 - exp(-5 / 6)), []
    for i in CITIES:
        lasting = (0.859 + 0.036 * cap(log(NOW[i] / 5000), 3)) * shrunk(i, 3.5)
        trend = slow * (0.985 * cap(common, 0.08) + lasting + 0.056 * around[i])
        trend += quick * 0.312 * shrunk(i, 1)
        line = log(2 - exp(-5 * (common + cap(own[i], 0.1))))
        expected.append(NOW[i] * exp(0.8 * trend + 0.2 * line))
    found = project(2025).table.query("year == 2025")["population"]
    np.testing.assert_allclose(found, expected, rtol=0.004)


def growth_of_total():
    return log(sum(NOW) / sum(n * exp(-g) for n, g in zip(NOW, LAST, strict=True)))


@pytest.mark.parametrize("method", ["trends", "shares"])
def test_thirty_years_ahead_cities_take_their_shares_of_a_total(method):
    line = [1 + 3 * (1 - exp(-growth)) for growth in LAST]
    overall = sum(n * x for n, x in zip(NOW, line, strict=True)) / sum(NOW)
    rule, size = centred([log(1 + x / overall) for x in line]), relative_sizes(1.5)
    last, earlier, around = (
        [cap(g, 0.2) for g in centred(values)] for values in (LAST, EARLIER, nearby(LAST))
    )
    drift = [
        0.462 * rule[i]
        + 2.19 * (0.326 * last[i] + 0.077 * earlier[i] + 0.157 * around[i])
        + 2.19 * 0.5 * slope(size, last) * size[i]
        for i in CITIES
    ]
    future = project(2050, (2000, 2010, 2020), method=method)
    found = np.log(future.table.query("year == 2050")["population"] / NOW)
    np.testing.assert_allclose(centred(found.tolist(), mean), centred(drift, mean), atol=0.03)

    large = cap(log(sum(n * n for n in NOW) / sum(NOW) / 1e6), 2)
    total = 2.71 * ((1.193 - 0.131 * large) * cap(growth_of_total(), 0.5) - 0.024)
    assert log(future.totals()["population"].iloc[-1] / sum(NOW)) == pytest.approx(total, abs=0.02)


@pytest.mark.parametrize(
    ("national_growth", "urbanisation", "gain_lasts", "rural"),
    [(0.2, 0, 1.377, 0.043), (0.5, 0, 0.753, 0.043), (0.2, 0.3, 0.484, 0), (0.5, 0.3, 1.072, 0)],
)
def test_thirty_years_ahead_the_total_follows_the_nation(
    national_growth, urbanisation, gain_lasts, rural
):
    decades = np.arange(-1, 4)
    people = 4 * sum(NOW) * np.exp(national_growth * decades)
    national = pd.DataFrame({"year": 2020 + 10 * decades, "population": people})
    if urbanisation:
        national["urban_percent"] = 40 * np.exp(urbanisation * decades / 3)
    gain = 0.75 * cap(growth_of_total() - national_growth, 0.15)
    total = (
        3 * national_growth + 0.659 * urbanisation + 2.19 * (gain_lasts * gain + rural * 0.75**4)
    )
    found = project(2050, national=national).totals()["population"].iloc[-1]
    assert log(found / sum(NOW)) == pytest.approx(total, abs=0.004)
