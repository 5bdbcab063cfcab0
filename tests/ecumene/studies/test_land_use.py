import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geo
import landuse
from ecumene.sample import land_use
from ecumene.studies.checking import check_study, load_study
from ecumene.studies.running import run_study
from ecumene.studies.starting import init_study

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
pytestmark = pytest.mark.filterwarnings("ignore::geo.EcumeneWarning")


def shortened(text, models):
    """The study with few samples, few models, and settings that need no search."""
    text = re.sub(r"size = \d+", "size = 200", text)
    text = re.sub(r"(?m)^(folds|kernel|tau) = .*\n", "", text)
    settings = "\nfolds = 2\nbandwidth = 1.0\ntau = 0.2\nneighbours = 300\ntests = false"
    return re.sub(r"compare = .*", f"compare = {models}{settings}", text)


@pytest.fixture
def study(sample, tmp_path):
    for name in ("land_use", "land_use_towns"):
        shutil.copytree(sample / name, tmp_path / name)
    return Path(shutil.copy(sample / "land_use.toml", tmp_path))


def test_the_stored_sample_is_what_the_generator_writes(sample, tmp_path):
    assert land_use.write(tmp_path).read_text() == (sample / "land_use.toml").read_text()
    for path in (tmp_path / "land_use").glob("*.tif"):
        fresh, kept = (geo.open_raster(p).read() for p in (path, sample / "land_use" / path.name))
        assert np.isclose(fresh, kept, equal_nan=True).mean() > 0.999, path.name


def test_the_sample_runs_to_a_report_whose_findings_follow_its_tables(study):
    (study.parent / "land_use/classes.csv").write_text(
        "code,name\n1,open\n2,residential\n3,industrial\n4,<b>$shops$\n"
    )
    text = study.read_text().replace('"commercial"', "4").replace("commercial =", "4 =")
    study.write_text(shortened(text, ["mnlm", "gtwlm"]).replace("tests = false", ""))
    study.write_text(study.read_text().partition("[scenarios")[0].replace("runs = 50", "runs = 5"))
    result = run_study(study)
    folder, findings = result.folder, " ".join(result.findings)
    scores = pd.read_csv(folder / "comparison.csv").set_index(["test", "model"])
    best = scores.drop("in sample")["log_loss"].unstack()[["MNLM", "GTWLM"]].mean().idxmin()
    assert f"({best}) got {scores.loc[('spatial blocks', best), 'pcp']:.0%}" in findings
    assert "“residential” grew most" in findings
    assert "land becomes rarer" in findings  # by the true rule, slope and distance only deter
    before, after = (
        geo.open_raster(study.parent / f"land_use/use_{year}.tif").read().ravel()
        for year in (2015, 2020)
    )
    cells = pd.read_csv(folder / "samples.csv").query("year == 2020")["cell"]
    kept = (before[cells] == after[cells]).mean()
    assert scores.loc[("later date", "no change"), "pcp"] == pytest.approx(kept)
    assert "<b>$" not in result.report.read_text(encoding="utf-8")
    backtest = pd.read_csv(folder / "backtest.csv", index_col=0)["value"]
    assert backtest["figure_of_merit"] > 5 * backtest["chance_figure_of_merit"]
    assert landuse.load(folder / "fits/gtwlm.fit").classes[0] == "open"
    last, plan, future = (
        geo.open_raster(path).read()
        for path in (
            study.parent / "land_use/use_2020.tif",
            study.parent / "land_use/plan.tif",
            folder / "simulated.tif",
        )
    )
    assert (future[plan == 4] == 1).all()
    assert (future[last > 1] > 1).all()


@pytest.mark.parametrize("name", ["plum_island", "dongguan"])
@pytest.mark.release
def test_the_real_studies_run_shortened(name, shared_data, tmp_path):
    text = (
        (EXAMPLES / f"{name}.toml").read_text().replace("../../shared/data", shared_data.as_posix())
    )
    text = shortened(text, ["mnlm", "gwlm"]) + "windows = [5]\nmodel = 'mnlm'\nhot_spots = false\n"
    (tmp_path / "study.toml").write_text(
        text + "backtest = false\n[layers]\nsurfaces = false\nprobabilities = false\n"
    )
    result = run_study(tmp_path / "study.toml")
    loss = pd.read_csv(result.folder / "comparison.csv").set_index(["test", "model"])["log_loss"]
    assert loss["later date", "MNLM"] < loss["later date", "class shares"]
    moves = pd.read_csv(result.folder / "simulated_quantities.csv")
    assert moves["allocated"].sum() == moves["expected"].sum() > 4000


def test_check_lists_every_problem_at_once(study):
    folder = study.parent / "land_use"
    coarse = geo.open_raster(folder / "slope.tif").grid.tiles(50)[0]
    with geo.open_raster(folder / "slope.tif") as slope:
        geo.write_raster(folder / "clip.tif", slope.read(coarse), slope.grid.subgrid(coarse))
    assert check_study(study) == []
    text = study.read_text()
    for good, bad in {
        "use_1995.tif": "elevation.tif",
        "slope.tif": "clip.tif",
        '"gstlm"]': '"forest"]',
        "+ centre": "+ center",
        'base = "open"': 'base = "opne"',
        '["*", "open"]': '["*", "water"]',
    }.items():
        text = text.replace(good, bad)
    study.write_text(text)
    problems = dict(problem.split(": ", 1) for problem in check_study(study))
    assert "continuous" in problems.pop("maps.1995")
    assert "ecumene align" in problems.pop("drivers.slope")
    assert "Did you mean 'centre'" in problems.pop("models.terms")
    assert sorted(problems) == ["models.base", "models.compare", "simulation.forbidden"]


def test_init_tells_maps_from_drivers_and_passes_check(cli, study):
    started = study.parent / "mine.toml"
    assert cli("init", study.parent / "land_use", "--kind", "land_use", "--out", started).code == 0
    spec = load_study(started).spec
    assert list(spec.maps) == [str(year) for year in range(1990, 2021, 5)]
    assert sorted(spec.drivers) == ["dist_centre", "dist_road", "elevation", "slope"]
    assert list(spec.drivers["dist_road"]) == ["1990", "2005"]
    assert (list(spec.categories), spec.simulation.to) == (["plan"], "2025")
    assert spec.simulation.changeable.endswith("developable.tif")


def test_a_study_without_logits_links_towns_to_land_and_to_exposure(study):
    text = re.sub(r"compare = .*", "compare = []", study.read_text())
    text = text.replace('lecz = "the low coastal zone"', "")
    text = text.replace("[ecozones.lecz]", '[ecozones.lecz]\nlabel = "the flood plain"')
    study.write_text(text.replace("runs = 50", "runs = 10\nboosting = false\nbacktest = false"))
    result = run_study(study)
    folder = result.folder
    assert "the people in the flood plain go from" in " ".join(result.findings)
    assert not (folder / "samples.csv").exists()
    trends = pd.read_csv(folder / "land_per_person.csv").query("scenario == 'baseline'")
    assert trends["land_per_person"].to_numpy() == pytest.approx(0.5, abs=0.05)  # the true rule
    exposed = pd.read_csv(folder / "exposure.csv").query("region == 'all' and year == 2030")
    people = exposed.pivot(index="scenario", columns="ecozone", values="population")
    projected = pd.read_csv(folder / "population.csv").query("year == 2030")["population"].sum()
    assert people["anywhere"].to_numpy() == pytest.approx(projected, rel=1e-9)
    assert people["lecz"].idxmin() == "inland road"
    land = exposed[exposed["ecozone"] == "anywhere"].set_index("scenario")["new_built_km2"]
    assert land["compact"] < 0.8 * land["baseline"]


def test_one_map_without_logits_leaves_nothing_to_study(study):
    study.write_text('kind = "land_use"\nmaps.2020 = "land_use/use_2020.tif"\nmodels.compare = []')
    assert check_study(study) == [
        "maps: one map shows no change. Add another, or logits to models.compare."
    ]


def test_init_does_not_take_protected_areas_for_the_land_that_may_change(study):
    folder = study.parent / "land_use"
    with geo.open_raster(folder / "developable.tif") as free:
        geo.write_raster(folder / "protected_areas.tif", (free.read() == 0).astype("u1"), free.grid)
    (folder / "developable.tif").unlink()
    started = init_study([folder], kind="land_use", out=study.parent / "mine.toml")
    simulation = load_study(started).spec.simulation
    assert simulation.changeable is None and simulation.protected.endswith("protected_areas.tif")


def test_init_takes_a_raster_of_districts_for_classes_and_not_for_distances(study):
    folder = study.parent / "land_use"
    (folder / "plan.tif").rename(folder / "districts.tif")
    started = init_study([folder], kind="land_use", out=study.parent / "mine.toml")
    assert list(load_study(started).spec.categories) == ["districts"]
