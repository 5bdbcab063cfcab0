import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.formula.api import logit

from landuse import GWLM, MNLM, TWLM
from tests.landuse.logits.simulated import simulate


@pytest.fixture(scope="module")
def unchanging():
    """Cells that keep their use and drivers: four visits say no more than one."""
    once = simulate(500, dates=1).table
    return once, pd.concat([once.assign(year=year) for year in range(2000, 2004)])


def test_clustered_errors_equal_statsmodels():
    table = simulate(900, classes=2, same_cells=True).table.assign(cell=np.arange(900) // 3)
    options = {"groups": table["cell"], "use_correction": False}
    peer = logit("I(use - 1) ~ d1 + d2", table).fit(disp=0, cov_type="cluster", cov_kwds=options)
    fit = MNLM("use ~ d1 + d2", table, cluster=True).fit()
    assert_allclose(fit.std_errors[2], peer.bse * np.sqrt(300 / 299), rtol=1e-6)
    assert "clustered" not in MNLM("use ~ d1 + d2", table).fit().summary()


@pytest.mark.parametrize("no", [False, 0, np.False_])
def test_every_spelling_of_false_switches_clustering_off(unchanging, no):
    once, often = unchanging
    single, fourfold = MNLM("use ~ d1", once).fit(), MNLM("use ~ d1", often, cluster=no).fit()
    assert_allclose(fourfold.std_errors, single.std_errors / 2)


@pytest.mark.parametrize(
    ("model", "options"),
    [(MNLM, {}), (GWLM, {"bandwidth": 2, "neighbours": 2000}), (TWLM, {"bandwidth": 10})],
)
def test_visiting_a_cell_again_does_not_narrow_the_intervals(unchanging, model, options):
    once, often = unchanging
    plain = options if model is MNLM else options | {"bias_correction": False}
    clustered, naive = (model("use ~ d1", often, cluster=c, **plain).fit() for c in (None, False))
    assert "clustered by cell" in clustered.summary()
    assert_allclose((clustered.std_errors / naive.std_errors).mean(), 2, rtol=0.12)
    if model is GWLM:
        for chosen, tolerance in ((plain, 0.12), (options, 0.2)):  # the correction draws its noise
            single, found = (
                model("use ~ d1", rows, **chosen).fit().coefficients_at(once.assign(x=5000))
                for rows in (once, often)
            )
            assert_allclose((found.std_errors / single.std_errors).mean(), 1, rtol=tolerance)
