import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import econ
import geo
from econ.cities import urban_regressions

YEARLY = pd.DataFrame(
    {"state": ["N", "N", "S", "S"], "year": [2000, 2010] * 2, "tfr": [4, 3, 2, 2.5], "q5": 80.0}
)
ESTIMATES = pd.DataFrame({"code": [4, 8], "1950-1955": [7.0, 6], "1955-1960": [6.5, 5], "last": 1})
PROJECTIONS = pd.DataFrame({"code": ["004", "008"], "1960-1965": [6.0, 4.0]})


def test_years_are_interpolated_and_keys_match_in_any_case():
    rates = econ.read_rates(YEARLY)
    assert (rates.key, rates.names) == ("state", ("tfr", "q5"))
    found = rates.at([2000, 2002.5, 2010.9, 2005], ["N", "n", "N", " S"])
    assert found["tfr"].tolist() == [4, 3.75, 3, 2.25]


def test_a_period_keeps_its_published_value_across_joined_files():
    rates = econ.read_rates({"tfr": [ESTIMATES, PROJECTIONS]}, key="code")
    found = rates.at([1950, 1954.9, 1955, 1960, 1965], "4")
    assert found["tfr"].tolist() == [7, 7, 6.5, 6, 6]


def test_rates_are_never_extrapolated():
    rates = econ.read_rates(YEARLY)
    with pytest.raises(geo.InputError, match=r"tfr for N .* ends in 2010, but 2050 is needed"):
        rates.at(2050, ["N"])
    with pytest.raises(geo.InputError, match="begins in 2000"):
        rates.at(1999, ["N"])
    with pytest.raises(geo.InputError, match=r"no tfr .* for W"):
        rates.at(2000, ["W"])
    assert rates.at([1999, 2000], ["N", "W"], strict=False).isna().all(axis=None)


def test_a_link_table_translates_keys_and_one_key_can_serve_all():
    link = pd.DataFrame({"district": [1, 2, 3], "code": ["n", "n", "s"]})
    rates = econ.read_rates(YEARLY, link=link, link_to="district")
    assert rates.at(2000, ["1", 2.0, 3])["tfr"].tolist() == [4, 4, 2]
    assert econ.read_rates(YEARLY, only="S").at([2000, 2010])["tfr"].tolist() == [2, 2.5]


def test_the_earlier_table_wins_an_overlap_aloud():
    with pytest.warns(geo.DataWarning, match="disagree on 4 values"):
        rates = econ.read_rates([YEARLY, YEARLY.assign(tfr=9)])
    assert rates.at(2000, ["N"])["tfr"].tolist() == [4]


def test_a_scenario_ramps_up_and_leaves_the_past_and_the_original_alone():
    rates = econ.read_rates(YEARLY)
    low = rates.shifted({"tfr": -0.5, "q5": -100}, start=2004, full=2008)
    years = [2002, 2004, 2006, 2010]
    change = low.at(years, "N") - rates.at(years, "N")
    np.testing.assert_allclose(change["tfr"], [0, 0, -0.25, -0.5])
    np.testing.assert_allclose(change["q5"], [0, 0, -50, -80])


@pytest.mark.parametrize(
    "sources",
    [
        YEARLY,
        {"tfr": [ESTIMATES.drop(columns="last"), PROJECTIONS]},
        [YEARLY.drop(columns="q5"), pd.DataFrame({"year": [2000, 2005, 2010], "q5": [9, 5, 4]})],
    ],
)
def test_saved_rates_read_back_with_no_options(tmp_path, sources):
    rates = econ.read_rates(sources)
    rates.save(tmp_path / "rates.csv")
    rows = rates.table[rates.table["key"] != ""]
    again = econ.read_rates(tmp_path / "rates.csv")
    pd.testing.assert_frame_equal(*(r.at(rows["start"] + 0.5, rows["key"]) for r in (rates, again)))


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        (ESTIMATES, {"key": "code"}, "name=tfr"),
        ({"tfr": ESTIMATES}, {}, "key=NAME.*code, last"),
        ({"births": YEARLY}, {}, "which column.*tfr, q5"),
        (YEARLY.assign(year=2000), {}, "different values for one key and date: tfr N in 2000"),
        (YEARLY.assign(tfr=[4, 3, -99, 2]), {}, "missing=-99"),
        (YEARLY.assign(tfr=["4", "3", "high", "2"]), {}, "'high'"),
        (YEARLY, {"only": "W"}, "no q5 for 'W'"),
        (YEARLY, {"columns": "tfrr"}, "Did you mean 'tfr'"),
        (YEARLY, {"link": ESTIMATES}, "link_to"),
        (YEARLY, {"link": ESTIMATES, "link_to": "code"}, "none of the rates' keys"),
        (YEARLY, {"link": YEARLY.assign(to=1), "link_to": "to"}, "several keys"),
    ],
)
def test_bad_rates(sources, options, message):
    with pytest.raises(geo.InputError, match=message):
        econ.read_rates(sources, **options)


def test_published_coefficients():
    national = econ.read_rates(YEARLY)
    time = 2000 - 1950 + 1
    expected = {
        1: [0.035 + 0.766 * 4, 3.828 + 0.768 * 80],
        2: [-0.027 + 0.769 * 4 + 0.001 * time, 30.808 + 0.764 * 80 - 0.55 * time],
        3: [-2.422 + 4.94 + (0.055 - 0.044) * time, 5.65 + 79.36 - (0.031 + 0.32) * time],
    }
    for model, values in expected.items():
        np.testing.assert_allclose(econ.urban_rates(national, model=model).at(2000, "N"), [values])
    with pytest.raises(geo.InputError, match="per 1,000 births"):
        econ.urban_rates(econ.read_rates(YEARLY.assign(q5=0.08)))
    with pytest.raises(geo.InputError, match="cannot fit model 3"):
        econ.urban_rates(national, national, model=3)


@pytest.mark.parametrize(("model", "terms"), [(1, "tfr"), (2, "tfr + time"), (3, "tfr * time")])
def test_fitted_regressions_match_statsmodels(model, terms):
    rng = np.random.default_rng(1)
    table = pd.MultiIndex.from_product([list("abcdef"), range(1960, 2020, 10)]).to_frame(
        index=False, name=["country", "year"]
    )
    table["tfr"] = rng.uniform(2, 7, len(table))
    data = table.assign(
        time=table["year"] - 1949, urban=0.8 * table["tfr"] + rng.normal(0, 0.2, 36)
    )
    surveys = data.sample(20, random_state=0)
    national = econ.read_rates(table)
    observed = econ.read_rates({"tfr": surveys[["country", "year", "urban"]]})
    fit = smf.ols(f"urban ~ {terms}", surveys).fit()
    row = urban_regressions(national, observed, model=model).loc["tfr"]
    np.testing.assert_allclose(row, [*fit.params, 20, fit.rsquared, *fit.tvalues])
    urban = econ.urban_rates(national, observed, model=model).at(table["year"], table["country"])
    np.testing.assert_allclose(urban["tfr"], fit.predict(data))


def test_the_published_regressions_come_with_their_t_values():
    row = urban_regressions(econ.read_rates(YEARLY), model=2).loc["q5"]
    assert row[["n", "t_constant", "t_national", "t_time"]].tolist() == [186, 3.05, 35.5, -2.76]


def test_surveys_of_several_countries_beside_one_national_series_give_a_warning():
    with pytest.warns(geo.DataWarning, match="urban tfr of N, S are all set against one"):
        observed = econ.read_rates(YEARLY, columns="tfr")
        urban_regressions(econ.read_rates(YEARLY, only="N"), observed)


def test_columns_may_be_a_slice_of_the_table_s_own():
    assert econ.read_rates(YEARLY, columns=YEARLY.columns[2:]).names == ("tfr", "q5")
