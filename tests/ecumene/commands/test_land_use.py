import re
import shlex

import pandas as pd
import pytest

import geo
import landuse

DRIVERS = (
    "--driver slope.tif --name slope --driver dist_road_1990.tif --name road@1990 "
    "--driver dist_road_2005.tif --name road@2005"
)


@pytest.fixture
def run(cli, sample, tmp_path, monkeypatch):
    """Run a line among the sample's files. A word that starts with + names a scratch file."""
    monkeypatch.chdir(sample / "land_use")

    def line(text, code=0):
        result = cli(*(tmp_path / word[1:] if word[0] == "+" else word for word in text.split()))
        assert result.code == code, result.err
        return result

    return line


def test_from_maps_to_scores_and_surfaces(run, tmp_path):
    run(f"sample-maps use_2000.tif use_2010.tif {DRIVERS} --classes classes.csv --out +s.csv")
    run("compare-logits +s.csv --formula use~slope+road --model mnlm --out +c.csv --plot +c.png")
    table = pd.read_csv(tmp_path / "s.csv")
    plain = landuse.MNLM("use ~ slope + road", table).fit()
    assert pd.read_csv(tmp_path / "c.csv")["aic"][0] == pytest.approx(plain.aic)

    local = landuse.GWLM("use ~ slope + road", table, bandwidth=1, neighbours=600).fit()
    local.save(tmp_path / "local.fit")
    table.assign(predicted=local.predict(table), plain=plain.predict(table)).to_csv(
        tmp_path / "p.csv"
    )
    run("accuracy +p.csv --out +a.csv --out-table +x.csv")
    right = (local.predict(table) == table["use"]).mean()
    assert pd.read_csv(tmp_path / "a.csv", index_col=0)["value"]["pcp"] == pytest.approx(right)
    assert "z = -" in run("mcnemar +p.csv --first plain --second predicted").out

    run("coefficient-surfaces +local.fit --like slope.tif --cells-across 20 --out +surfaces")
    assert len(list((tmp_path / "surfaces").glob("t_value_*.tif"))) == 9
    run(f"probability-maps +local.fit --at 2010 {DRIVERS} --out +p.tif")
    rows = table[table["year"] == 2010]
    chances = geo.open_raster(tmp_path / "p.tif", band="open").read().flat[rows["cell"]]
    assert chances == pytest.approx(local.predict_proba(rows)["open"], abs=1e-5)


def test_from_maps_to_a_validated_simulation(run, tmp_path):
    run("transitions use_2015.tif use_2010.tif --classes classes.csv --out +t.csv")
    assert pd.read_csv(tmp_path / "t.csv")["start"].eq(2010).all()
    run(
        f"simulate use_2010.tif use_2015.tif --to 2020 {DRIVERS} --classes classes.csv "
        "--forbid *:open --demand-cells industrial=4000 --allowed developable.tif "
        "--allowed-class residential --out +s.tif --out-quantities +q.csv --out-potential +p.tif"
    )
    assert (geo.open_raster(tmp_path / "s.tif").read() == 3).sum() == 4000
    run(
        "validate +s.tif --start use_2015.tif --observed use_2020.tif --out +v.tif "
        "--out-scores +v.csv --plot +v.png"
    )
    scores = pd.read_csv(tmp_path / "v.csv", index_col=0)["value"]
    assert scores["figure_of_merit"] > 5 * scores["chance_figure_of_merit"]
    assert (geo.open_raster(tmp_path / "v.tif").read() == 2).sum() == scores["hits"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("transitions plan.tif use_2010.tif", "one year"),
        ("transitions slope.tif use_2010.tif --date 2000 --date 2010", "continuous"),
        ("sample-maps use_2010.tif --driver slope.tif --driver slope.tif", "Two drivers"),
        ("simulate use_2010.tif use_2015.tif --to 2020 --plot +map.doc", ".png"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, tmp_path, line, message):
    assert message in run(f"{line} --out +out.csv", code=2).err
    assert not list(tmp_path.iterdir())


def test_from_a_saved_fit_to_people_in_harms_way_and_compared_scenarios(run, tmp_path):
    maps = "use_2010.tif use_2020.tif --classes classes.csv"
    run(f"fit-change {maps} --no-boosting --out +c.fit --out-importance +i.csv")
    towns = pd.read_csv("../land_use_towns/census.csv")
    later = towns[towns["year"] == 2020].eval("population = population * 1.1").assign(year=2030)
    pd.concat([towns, later]).to_csv(tmp_path / "people.csv", index=False)
    line = f"simulate {maps} --fit +c.fit --to 2030 --cost open:industrial=0.5"
    run(
        f"{line} --patches --protected ../land_use_towns/shore.gpkg --out +a.tif --out-steps +steps"
    )
    run(
        f"{line} --regions ../land_use_towns/districts.gpkg --population +people.csv "
        "--built residential "
        "--built commercial=0.5 --people ../land_use_towns/people.tif --people-date 2020 --runs 5 "
        "--land-per-person 0 --ecozone ../land_use_towns/aridity.tif|at_most=0.65 --out +b.tif "
        "--out-people +p.tif --out-exposure +e.csv --out-probability +r.tif --out-areas +k.csv"
    )
    exposed = pd.read_csv(tmp_path / "e.csv").query("region != 'all' and year == 2030")
    direct = geo.exposure(
        "../land_use_towns/districts.gpkg",
        tmp_path / "p.tif",
        ecozones={"dry": "../land_use_towns/aridity.tif|at_most=0.65"},
    )
    sums = exposed.groupby("ecozone")["population"].sum()
    assert sums["anywhere"] == pytest.approx(later["population"].sum(), rel=1e-9)
    assert sums["aridity"] == pytest.approx(direct["population_dry"].sum())
    run("compare-scenarios +a.tif +b.tif --start use_2020.tif --out +c.csv --out-pairs +d.csv")
    assert 0 < pd.read_csv(tmp_path / "d.csv")["overlap"][0] < 1


def test_the_remedy_for_a_band_on_another_grid_runs(cli, run, tmp_path):
    coarse = geo.open_raster("../land_use_towns/aridity.tif")
    geo.write_raster(tmp_path / "two.tif", [0 * coarse.read(), coarse.read()], coarse.grid)
    line = "simulate use_2010.tif use_2020.tif --to 2030 --driver +two.tif|band=2 --out +s.tif"
    remedy = shlex.split(re.search(r"ecumene (align .*) aligned.tif", run(line, 2).err)[1])
    assert cli(*remedy, tmp_path / "aligned.tif").code == 0
    assert geo.open_raster(tmp_path / "aligned.tif").read().mean() == pytest.approx(
        coarse.read().mean()
    )


def test_a_second_allowed_area_for_a_class_is_refused(run):
    areas = "--allowed plan.tif --allowed-class open --allowed slope.tif --allowed-class open"
    line = f"simulate use_2010.tif use_2015.tif --to 2020 {areas} --out +s.tif"
    assert "one class" in run(line, code=2).err
