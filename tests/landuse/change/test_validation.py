import io

import numpy as np
import pytest
from affine import Affine
from scipy.ndimage import gaussian_filter

import geo
import landuse
from landuse.scores import ranking
from tests.geo.drivers.grids import raster
from tests.landuse.maps import growing


def validate(start, observed, simulated, **options):
    first, real, made = (
        raster(np.atleast_2d(cells) * 1.0) for cells in (start, observed, simulated)
    )
    return landuse.validate(made, start=first, observed=real, **options)


def test_each_outcome_is_counted_and_mapped(tmp_path):
    with pytest.warns(geo.DroppedWarning, match="1 cells"):
        found = validate(
            [1, 1, 1, 1, 1, 2, 2, 1],
            [1, 2, 2, 2, 1, 2, 3, np.nan],
            [1, 2, 1, 3, 2, 2, 2, 1],
            out=tmp_path / "outcomes.tif",
        )
    np.testing.assert_array_equal(found.map.read(), [[1, 2, 3, 4, 5, 1, 3, np.nan]])
    assert (found.hits, found.misses, found.wrong_hits, found.false_alarms) == (1, 2, 1, 1)
    assert (found.figure_of_merit, found.no_change_pcp) == (1 / 5, 3 / 7)
    assert found.accuracy.pcp == pytest.approx(3 / 7)


def test_chance_equals_shuffling_the_simulated_change():
    rng = np.random.default_rng(0)
    start, other = rng.integers(1, 4, (2, 300, 300))
    observed = np.where(rng.random(start.shape) < 0.1 * start, other, start)
    shuffled = observed.copy()
    for code in (1, 2, 3):
        shuffled[start == code] = rng.permutation(observed[start == code])
    perfect = validate(start, observed, observed)
    assert perfect.figure_of_merit == 1
    by_chance = validate(start, observed, shuffled).figure_of_merit
    assert perfect.chance_figure_of_merit == pytest.approx(by_chance, rel=0.08)


def test_change_within_a_merged_class_is_no_change():
    with pytest.warns(geo.DataWarning, match="no change at all"):
        found = validate([1, 2, 3], [2, 3, 3], [2, 1, 3], classes={1: "a", 2: "a", 3: "b"})
    assert (found.correct_persistence, found.misses) == (2, 1)


@pytest.fixture(scope="module")
def maps():
    """Start, observed and simulated maps of clumped classes, with a hole in all three."""
    rng = np.random.default_rng(1)
    smooth = gaussian_filter(rng.normal(size=(5, 3, 70, 45)), (0, 0, 1.5, 1.5))
    start = smooth[0].argmax(axis=0) + 1.0
    found = [start] + [
        (smooth[0] + 0.5 * smooth[1] + 0.4 * own).argmax(axis=0) + 1.0 for own in smooth[2:4]
    ]
    for cells in found:
        cells[20:26, 10:30] = np.nan
    return found


@pytest.fixture(params=[16, 512])
def tiles(request, monkeypatch):
    monkeypatch.setattr("geo.rasters.gathering.TILE_SIDE", request.param)


@pytest.mark.parametrize("neighbours", [4, 8])
def test_patch_statistics_equal_pylandstats(maps, tiles, neighbours):
    import pylandstats

    table = validate(*maps, neighbours=neighbours).patches.set_index(["map", "of", "class"])
    metrics = {
        "patches": ("number_of_patches", 1),
        "area_km2": ("total_area", 0.01),
        "landscape_percent": ("proportion_of_landscape", 1),
        "patches_per_km2": ("patch_density", 1),
        "largest_patch_percent": ("largest_patch_index", 1),
        "mean_patch_km2": ("area_mn", 0.01),
        "median_patch_km2": ("area_md", 0.01),
        "mesh_km2": ("effective_mesh_size", 0.01),
        "edge_km": ("total_edge", 0.001),
        "edge_m_per_ha": ("edge_density", 1),
        "landscape_shape_index": ("landscape_shape_index", 1),
        "mean_shape_index": ("shape_index_mn", 1),
        "mean_fractal_dimension": ("fractal_dimension_mn", 1),
    }
    assert list(metrics) == list(table.columns)
    start, observed, simulated = maps
    cases = {
        ("observed", "class", 1): (observed, 1),
        ("simulated", "class", 3): (simulated, 3),
        ("simulated", "change", 2): (np.where(simulated == start, 9, simulated), 2),
        ("observed", "change", "all change"): (1 + 0 * start + (observed != start), 2),
    }
    for row, (cells, code) in cases.items():
        peer = pylandstats.Landscape(
            np.nan_to_num(cells).astype(int),
            res=raster(cells).grid.cell_size,
            nodata=0,
            neighborhood_rule=str(neighbours),
        )
        expected = [getattr(peer, name)(class_val=code) * unit for name, unit in metrics.values()]
        np.testing.assert_allclose(table.loc[row], expected, rtol=1e-8)


def test_patches_on_a_degree_grid_have_their_true_area(maps):
    grid = geo.Grid("EPSG:4326", Affine(0.1, 0, 10, 0, -0.1, 65), 45, 70)
    table = landuse.patch_statistics(geo.Raster.from_array(maps[0], grid))
    true = [grid.cell_area_km2()[maps[0] == code].sum() for code in (1, 2, 3)]
    np.testing.assert_allclose(table["area_km2"], true, rtol=1e-5)


def test_each_resolution_equals_a_count_block_by_block(maps, tiles):
    found = validate(*maps)
    table = found.resolutions.set_index("cells_across")
    assert table.index.tolist() == [1, 2, 4, 8, 16, 32, 64, 128]
    rows, columns = np.nonzero(~np.isnan(maps[0]))
    start, *later = (cells[rows, columns].astype(int) - 1 for cells in maps)
    for side, scores in table.iterrows():
        flows = np.zeros((2, 70, 45, 3, 3))
        for flow, end in zip(flows, later, strict=True):
            np.add.at(flow, (rows // side, columns // side, start, end), 1)
        changes = flows * (1 - np.eye(3))
        hits, lost = changes.min(axis=0).sum(), changes.sum(axis=4)
        assert scores["hits"] == hits
        assert scores["misses"] == (lost[0] - lost[1]).clip(min=0).sum()
        assert scores["figure_of_merit"] == pytest.approx(hits / lost.max(axis=0).sum())
        assert scores["pcp"] == pytest.approx(flows.sum(axis=3).min(axis=0).sum() / len(rows))
        kept = np.minimum(flows[0].sum(axis=2), flows[0].sum(axis=3)).sum()
        assert scores["no_change_pcp"] == pytest.approx(kept / len(rows))
    assert table.loc[1, "figure_of_merit"] == pytest.approx(found.figure_of_merit)
    assert table.loc[1, "random_figure_of_merit"] == pytest.approx(
        found.chance_figure_of_merit, abs=0.025
    )


@pytest.mark.parametrize("scale", [1, -40])
def test_roc_and_brier_equal_scikit_learn(maps, tiles, scale):
    from sklearn.metrics import brier_score_loss, roc_auc_score

    start, observed, simulated = maps
    noise = np.random.default_rng(0).random(start.shape)
    chance = (0.3 * (observed != start) + 0.7 * noise).round(2)
    values = chance if scale == 1 else scale * (0.5 - chance)
    events = {
        "change": (start > 0, observed != start, simulated != start),
        "to 2": ((start == 1) | (start == 3), observed == 2, simulated == 2),
        "3 to 1": (start == 3, observed == 1, simulated == 1),
    }
    found = validate(*maps, probability=dict.fromkeys(events, raster(values)))
    for row, (cells, real, made) in zip(found.ranking.itertuples(), events.values(), strict=True):
        assert row.auc == pytest.approx(roc_auc_score(real[cells], values[cells]), abs=1e-12)
        brier = brier_score_loss(real[cells], chance[cells]) if scale == 1 else np.nan
        assert row.brier == pytest.approx(brier, nan_ok=True)
        assert row.simulated_brier == pytest.approx((real != made)[cells].mean())
        for point in found.toc[found.toc["event"] == row.event].itertuples():
            above = cells & (values >= point.threshold)
            assert (point.cells, point.hits) == (above.sum(), (above & real).sum())
    assert found.measures["auc"] == found.ranking["auc"][0]


def test_too_many_thresholds_are_rounded_whatever_the_order(monkeypatch):
    from sklearn.metrics import roc_auc_score

    monkeypatch.setattr(ranking, "MOST_THRESHOLDS", 2000)
    rng = np.random.default_rng(0)
    values = rng.random(30_000) ** 4
    changed, found = rng.random(30_000) < values, []
    for order in (np.arange(30_000), np.argsort(values)):
        tally = ranking.Tally()
        for part in np.split(order, 30):
            tally.add(values[part], changed[part])
        found.append(tally.result())
    assert found[0].curve.equals(found[1].curve)
    assert found[0].curve.iloc[-1]["cells"] == 30_000
    assert found[0].auc == pytest.approx(roc_auc_score(changed, values), abs=1e-4)


def test_exchange_and_shift_tell_swaps_from_cycles():
    found = landuse.accuracy(list("aabbccdddd"), list("bbacaccdda"))
    # a and b swap one pair; a -> b -> c -> a is a cycle; d is short of two cells.
    assert found.components.loc["overall"].tolist() == pytest.approx([0.2, 0.2, 0.3])
    assert found.components.loc["a"].tolist() == pytest.approx([0.1, 0.2, 0.2])
    assert found.allocation_disagreement == pytest.approx(0.5)


def test_intensities_equal_those_worked_by_hand():
    first, second = [1] * 6 + [2] * 3 + [3], [1, 1, 1, 1, 3, 2, 2, 3, 3, 3]
    dated = {2000: first, 2002: second, 2010: second}
    table = landuse.intensity_analysis(
        {year: raster(np.array([cells], float)) for year, cells in dated.items()}
    ).table.fillna({"from": 0, "to": 0})
    rows = table.set_index(["interval", "level", "from", "to"])
    expected = {
        ("interval", 0, 0): (20, 4, "fast"),
        ("gain", 0, 3): (37.5, 20, "active"),
        ("loss", 1, 0): (100 / 6, 20, "dormant"),
        ("transition to", 2, 3): (100 / 3, 100 / 6, "targets"),
        ("transition to", 1, 3): (100 / 12, 100 / 6, "avoids"),
        ("transition from", 1, 2): (25, 100 / 6, "targets"),
    }
    for key, values in expected.items():
        assert rows.loc[("2000 to 2002", *key)].iloc[1:].tolist() == pytest.approx(list(values))
    checked = validate(first, second, first[::-1], years=2).intensity.table
    own = table[table["interval"] == "2000 to 2002"]
    assert checked["intensity_percent"][: len(own)].equals(own["intensity_percent"])


@pytest.mark.filterwarnings("ignore::geo.DataWarning")
def test_every_figure_is_drawn_even_with_no_change_and_odd_names():
    same, names = [1, 2, 2, 1], {1: r"$\bad$", 2: "<b>"}
    found = validate(same, same, same, classes=names, probability=raster(np.ones((1, 4))))
    assert np.isnan(found.ranking["auc"][0])
    for kind in ("toc", "resolutions", "components", "intensity", "patches"):
        found.plot(kind).savefig(io.BytesIO(), dpi=20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probability": {"7": raster(np.ones((1, 2)))}}, "no change of these maps"),
        ({"probability": raster(np.ones((2, 2)))}, "not on the grid"),
        ({"probability": raster(np.full((1, 2), np.nan))}, "no value in any scored cell"),
        ({"years": -1}, "above 0"),
        ({"neighbours": 6}, "Choose from: 4, 8"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(geo.InputError, match=message):
        validate([1, 2], [2, 2], [2, 2], **options)


def test_the_commands_write_what_python_gives(cli, maps, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chance = np.random.default_rng(0).random(maps[0].shape)
    for name, cells in zip(("a_2000", "a_2010", "made", "p"), [*maps, chance], strict=True):
        geo.write_raster(f"{name}.tif", cells, raster(cells).grid)
    given = ("made.tif", "--start", "a_2000.tif", "--observed", "a_2010.tif", "--out", "hits.tif")
    refused = cli(
        "validate", *given, "--probability", "p.tif", "--event", "9", "--out-details", "d"
    )
    assert (refused.code, len(list(tmp_path.iterdir()))) == (2, 4)
    done = cli(
        "validate", *given, "--probability", "p.tif", "--event", "1 to 2", "--out-details", "d"
    )
    assert done.code == 0, done.err
    found = validate(*maps, probability={(1, 2): raster(chance)})
    for name, table in found.tables().items():
        last = table.select_dtypes("number").columns[-1]
        np.testing.assert_allclose(geo.read_table(f"d/{name}.csv")[last], table[last], rtol=1e-6)
    assert len(list(tmp_path.glob("d/*.png"))) == 5
    assert cli("patch-statistics", "made.tif", "--start", "a_2000.tif", "--out", "p.csv").code == 0
    simulated = found.patches.query("map == 'simulated'")
    assert geo.read_table("p.csv")["patches"].tolist() == simulated["patches"].tolist()
    assert cli("intensity-analysis", "a_2000.tif", "a_2010.tif", "--out", "i.csv").code == 0
    yearly = geo.read_table("i.csv")["intensity_percent"][0]
    assert yearly == pytest.approx(100 * (1 - found.no_change_pcp) / 10)


def test_a_map_with_an_extra_row_is_taken_as_it_is(maps):
    start, observed, simulated = maps
    with pytest.warns(geo.DataWarning, match="nearly on the grid"):
        found = validate(start, np.vstack([observed, observed[-1:]]), simulated)
    assert found.measures.equals(validate(*maps).measures)


def test_an_ensemble_is_ranked_by_its_probability():
    dated, road = growing()
    future = landuse.simulate(
        {year: dated[year] for year in (2000, 2010)}, {"road": road}, to=2020, runs=3
    )
    real = {"start": dated[2010], "observed": dated[2020]}
    own = landuse.validate(future.map, probability=future.probability(), **real)
    assert landuse.validate(future, **real).ranking.equals(own.ranking)
