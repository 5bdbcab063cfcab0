"""Fits side by side and by region, in every format."""

import io

import numpy as np
import pandas as pd
import pytest

import geo
from econ import compare, fit_by_region
from tests.econ.panel.simulated import simulate

AWKWARD = r"=1+1 <b>50%</b> & $\x_1$"


@pytest.fixture(scope="module")
def panel():
    return simulate(0, units=90, groups=3)


@pytest.fixture(scope="module")
def comparison(panel):
    return compare({AWKWARD: panel.model().fit(), "within": panel.model(effects="fixed").fit()})


def test_table_aligns_terms_by_name(comparison):
    table, fit = comparison.table, comparison.fits["within"]
    assert table.loc["x2", "within estimate"] == fit.params["x2"]
    assert table.loc["x2", "within std_error"] == fit.std_errors["x2"]
    assert table.loc["Log-likelihood", "within estimate"] == fit.loglik
    assert np.isnan(table.loc["Intercept", "within estimate"])
    assert f"{fit.params['x2']:#.4g}*" in comparison.to_text()


def test_names_stay_text_in_every_format(comparison, tmp_path):
    for suffix in ("txt", "html", "tex", "csv"):
        comparison.save(tmp_path / f"fits.{suffix}")
    text, page, latex, csv = (
        (tmp_path / f"fits.{s}").read_text("utf-8") for s in ("txt", "html", "tex", "csv")
    )
    assert AWKWARD in text
    assert "<b>" not in page and "&lt;b&gt;50%" in page
    assert r"50\%\textless{}/b\textgreater{} \& \$\textbackslash{}x\_1\$" in latex
    assert not pd.read_csv(io.StringIO(csv)).columns[1].startswith("=")
    figure = comparison.plot()
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert figure.legends[0].get_texts()[0].get_text() == AWKWARD


def test_classical_and_bayesian_fits_compare(panel):
    model = panel.model(group=None)
    table = compare([model.fit(), model.sample(draws=500, chains=2)]).table
    assert table.loc["rho", "(2) estimate"] == pytest.approx(
        table.loc["rho", "(1) estimate"], abs=0.03
    )


def test_fits_on_other_rows_are_flagged_and_other_objects_refused(panel):
    fits = [panel.model().fit(), panel.model(data=panel.data[9:]).fit()]
    assert "likelihoods do not compare" in compare(fits).to_text()
    with pytest.raises(geo.InputError, match="is a PanelModel"):
        compare([panel.model()])


def test_regions_are_fitted_apart_and_their_gaps_are_named(panel):
    data = panel.data.assign(region=panel.data["group"].map({0: "coast", 1: "hills", 2: "plain"}))
    data.loc[0, "region"] = "islet"
    data["wet"] = (data["region"] == "coast") * (data["x2"] > 0) * 1.0
    data["kind"] = np.where(
        data["x1"] > 0, "c", np.where((data["x2"] > 1) & (data["region"] != "hills"), "a", "b")
    )
    model = panel.model(data=data, formula="y ~ x1 + wet + kind")
    with pytest.warns(geo.DroppedWarning) as caught:
        regions = fit_by_region(model, "region")
    assert len(caught) == 2 and list(regions.skipped) == ["islet"]
    alone = panel.model(
        data=data[data["region"] == "plain"], formula="y ~ x1 + kind", group=None
    ).fit()
    pd.testing.assert_frame_equal(regions.fits["plain"].summary(), alone.summary())
    assert "hills, plain: Dropped wet" in str(regions)
    assert "hills: kind is never a here, so its baseline is b." in str(regions)
