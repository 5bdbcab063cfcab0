"""The rates that a city study reads."""

import numpy as np
import pandas as pd
import pytest

import geo
from ecumene.studies.cities.fitting import read_study_rates
from ecumene.studies.cities.spec import Rates

YEARS = [1990, 2000, 2010]
NATIONAL = pd.DataFrame(
    {"country": np.repeat(["ind", "nga"], 3), "year": YEARS * 2, "tfr": [4, 3, 2.5, 6.5, 6, 5.8]}
)
URBAN = NATIONAL.assign(tfr=0.1 + 0.8 * NATIONAL["tfr"])


@pytest.fixture
def read(tmp_path):
    def read(national, surveys=None, **keys):
        national.to_csv(tmp_path / "national.csv", index=False)
        if surveys is not None:
            surveys.to_csv(tmp_path / "surveys.csv", index=False)
            keys |= {"urban": 1, "observed_urban": str(tmp_path / "surveys.csv")}
        return read_study_rates(Rates(files=str(tmp_path / "national.csv"), **keys))

    return read


@pytest.mark.parametrize("surveys", [URBAN, URBAN[3:], URBAN[:3].drop(columns="country")])
def test_surveys_are_set_against_their_own_country_whichever_is_studied(read, surveys):
    np.testing.assert_allclose(
        read(NATIONAL, surveys, only="ind").at(YEARS)["tfr"], [3.3, 2.5, 2.1]
    )


def test_surveys_of_a_country_s_states_are_set_against_that_country(read):
    states = pd.concat([URBAN[:3].assign(country=state) for state in ("Goa", "Bihar")])
    with pytest.warns(geo.DataWarning, match="one national series"):
        rates = read(NATIONAL, states, only="ind")
    np.testing.assert_allclose(rates.at(YEARS)["tfr"], [3.3, 2.5, 2.1])


def test_columns_choose_among_the_rates(read):
    assert read(NATIONAL.assign(other=1.5), columns="tfr").names == ("tfr",)
