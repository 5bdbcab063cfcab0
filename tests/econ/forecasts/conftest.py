import pytest

import econ
import geo


@pytest.fixture(scope="session")
def census(sample):
    return geo.read_table(sample / "cities" / "census.csv").query("city_id <= 120")


@pytest.fixture(scope="session")
def rates(sample):
    return econ.read_rates(sample / "cities" / "rates.csv")


@pytest.fixture(scope="session")
def panel(census, rates):
    return econ.growth_panel(census, unit="city_id", rates=rates)


@pytest.fixture(scope="session")
def model_of():
    def build(panel, formula="growth ~ tfr + q5 + size_class", *, spatial=True, **options):
        weights = geo.Weights.inverse_distance(panel.cities, id="city_id", alpha=2)
        options |= {"unit": "city_id", "time": "period", "weights": weights if spatial else None}
        return econ.PanelModel(formula, panel.table, **options)

    return build


@pytest.fixture(scope="session")
def fit(panel, model_of):
    return model_of(panel).fit()
