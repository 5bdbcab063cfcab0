import warnings

import pytest

from landuse.logits import MODELS, build_model
from tests.landuse.logits.simulated import simulate

KERNEL = {"bandwidth": 1.0, "tau": 0.1, "neighbours": 200}
KINDS = [*MODELS, "stplm msl", "gstlm msl"]


@pytest.fixture(scope="session")
def truth():
    return simulate(300, varying=1.0, delta=1.2, initial=1.0)


@pytest.fixture(scope="session")
def fit_kind():
    def fit(kind, formula, table, **options):
        name, _, method = kind.partition(" ")
        options = {
            **KERNEL,
            "initial": "built",
            "method": method or "laplace",
            "draws": 20,
        } | options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return build_model(name, formula, table, **options).fit()

    return fit


@pytest.fixture(scope="session", params=KINDS)
def kind(request):
    return request.param


@pytest.fixture(scope="session")
def fit(kind, fit_kind, truth):
    return fit_kind(kind, truth.formula, truth.table)
