import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geo

TABLE = pd.DataFrame(
    {
        "region": ["Asia", "Asia", "Asia", "Africa"],
        "population": [50e3, 80e3, 2e6, 200e3],
        "area_km2": [50.0, 40, 500, 100],
        "population_low": [20e3, 0, 1e6, np.nan],
        "area_km2_low": [10, 0, 100, np.nan],
        "in_low": pd.array([True, False, True, None]),
        "unknown_population_low": [0, 0, 400e3, 200e3],
        "unknown_area_km2_low": [0.0, 0, 100, 100],
    }
)


def test_sums_shares_and_densities_worked_by_hand():
    summary = geo.exposure_summary(TABLE, by="region").set_index(["region", "size_class"])
    assert summary.index.tolist() == [
        *(("Africa", size) for size in ("100k-500k", "all")),
        *(("Asia", size) for size in ("under 100k", "1m and over", "all")),
        *(("all", size) for size in ("under 100k", "100k-500k", "1m and over", "all")),
    ]
    expected = {
        "zones": 4,
        "density": 2330e3 / 690,
        "zones_low": 2,
        "share_zones_low": 2 / 3,
        "share_population_low": 1020 / 1730,
        "share_area_low": 110 / 490,
        "unknown_zones_low": 1,
        "unknown_population_low": 600e3,
        "density_inside_low": 1020e3 / 110,
        "density_outside_low": 710e3 / 380,
        "density_rest_low": 630e3 / 340,
        "density_others_low": 2000,
    }
    assert_allclose(summary.loc[("all", "all"), list(expected)], list(expected.values()))
    assert summary.loc[("Africa", "all"), ["population_low", "share_area_low"]].isna().all()


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_a_saved_table_gives_the_same(tmp_path, suffix):
    geo.write_table(TABLE[::-1], tmp_path / f"a{suffix}")
    pd.testing.assert_frame_equal(
        geo.exposure_summary(tmp_path / f"a{suffix}", by=["region", "in_low"]),
        geo.exposure_summary(TABLE, by=["region", "in_low"]),
    )


def test_no_zone_is_lost_for_want_of_a_group_or_a_population():
    table = TABLE.assign(region=["Asia", None, "Asia", "Asia"], population=[np.nan, 1e5, 2e6, 2e5])
    with pytest.warns(geo.DroppedWarning, match="1 of 4"):
        summary = geo.exposure_summary(table, by="region").set_index(["region", "size_class"])
    zones = summary["zones"]
    assert (zones["Asia", "unknown"], zones["unknown", "all"], zones["all", "all"]) == (1, 1, 4)
    assert_allclose(summary.loc[("all", "all"), "density"], 2.3e6 / 640)


def test_a_table_of_something_else_is_refused():
    with pytest.raises(geo.InputError, match="no column 'area_km2'"):
        geo.exposure_summary(TABLE.drop(columns="area_km2"))
    with pytest.raises(geo.InputError, match="many"):
        geo.exposure_summary(TABLE.assign(population="many"))
