"""One word has one meaning, in Python, flags and study keys, and the old words still work."""

import inspect
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import ecumene
import geo
import landuse
from ecumene.cli.catalogue import catalogue
from ecumene.studies.kind import KINDS, study_kind
from ecumene.studies.spec import sections_in
from geo.core.vocabulary import ALIASES, aliases_of
from tests.conftest import ROOT
from tools.interface import is_constructed, public_members, public_objects

FILES = {"Table", "Vector", "Raster", "File"}
PAGE = (ROOT / "docs" / "conventions.md").read_text(encoding="utf-8")
TABLE = PAGE[PAGE.index("| word |") : PAGE.index("### Old spellings")]
WORDS = {
    word for row in TABLE.split("\n|")[2:] for word in re.findall(r"`(\w+)`", row.split("|")[0])
}
# Words that have no meaning left.
RETIRED = {"mask", "frozen", "scheduler", "forbid", "control_totals", "totals_by", "output"}
# What the words that once had two meanings may be on the command line.
KINDS_OF_WORD = {
    "by": {"text"},
    "classes": {"file", "text"},  # a table of names, or NAME=CODES
    "country": {"text"},
    "neighbours": {"number"},
    "size": {"number"},
    "totals": {"file"},
    "unit": {"choice"},
    "weights": {"file"},
}
# One idea, which comes in a file for one command and as a column or a value for another.
IN_TWO_FORMS = {"built", "classes", "observed", "population", "weight"}


class Use(NamedTuple):
    place: str
    name: str
    default: object


def flags():
    for command in catalogue()["commands"]:
        for each in command["parameters"]:
            yield command["name"], each


def kind_of(flag):
    if flag["role"].startswith("Out"):
        return "output"
    if flag["role"] in FILES:
        return "file"
    plain = {"bool": "switch", "int": "number", "float": "number"}
    return "choice" if flag["choices"] else plain.get(flag["type"], "text")


def is_output_name(name):
    """Whether the vocabulary keeps this name for outputs."""
    return name in ("out", "plot", "save") or name.startswith("out_")


def keywords():
    for name, thing in public_objects():
        members = dict(public_members(thing)) if inspect.isclass(thing) else {}
        called = {name: thing} if is_constructed(thing) else {}
        called |= {f"{name}.{key}": each for key, each in members.items() if callable(each)}
        for place, function in called.items():
            for each in inspect.signature(function).parameters.values():
                yield Use(place, each.name, each.default)


def keys(section):
    for name, field in section.model_fields.items():
        yield Use(section.__name__, name, field.default)
        for inner in sections_in(field.annotation):
            yield from keys(inner)


@pytest.fixture(scope="module")
def uses():
    found = [Use(place, each["name"], each["default"]) for place, each in flags()]
    return [*found, *keywords(), *(use for kind in KINDS for use in keys(study_kind(kind).spec))]


def test_a_name_says_whether_it_is_an_output():
    named = [(place, each["name"], kind_of(each) == "output") for place, each in flags()]
    assert [row for row in named if is_output_name(row[1]) != row[2]] == []


def test_no_flag_has_two_meanings():
    kinds = defaultdict(set)
    for _, each in flags():
        kinds[each["name"]].add(kind_of(each))
    assert {w: kinds[w] for w in KINDS_OF_WORD if not kinds[w] <= KINDS_OF_WORD[w]} == {}
    mixed = {w for w, found in kinds.items() if len(found) > 1 and found & {"file", "switch"}}
    assert mixed == IN_TWO_FORMS


def test_no_word_has_a_meaning_that_it_has_lost(uses):
    lost = [use for use in uses if use.name in RETIRED]
    lost += [use for use in uses if use.name == "neighbours" and use.default in (4, 8)]
    for old, _, places, reused in ALIASES:
        spelt = [use for use in uses if use.name == old and not reused and old != "by"]
        lost += [use for use in spelt if use.place.split(".")[-1].replace("-", "_") in places]
    assert lost == []


def test_a_unit_is_one_of_measurement_and_by_groups_results(uses):
    def places(word):
        return {use.place for use in uses if use.name == word}

    measuring = "slope|distance|open_raster|Road"
    assert [place for place in places("unit") if not re.search(measuring, place)] == []
    grouping = "exposure|totals|quartiles|by.region|[fF]orecast|project.cities$"
    assert [place for place in places("by") if not re.search(grouping, place)] == []


def test_a_level_is_that_of_an_interval(uses):
    others = {use.place for use in uses if use.name == "level" and use.default not in (0.9, 0.95)}
    # A forecast's totals take the forecast's own level by default.
    assert others == {
        "econ.Forecast.totals",
        "geo.degree_of_urbanisation",
        "degree-of-urbanisation",
    }


def test_a_command_and_its_function_use_the_same_words(uses):
    names = defaultdict(set)
    for place, name, _ in uses:
        names[place].add(name)
    for command in {place for place, _ in flags()}:
        place = command.replace("-", "_")
        for function in [each for each in names if each.partition(".")[2] == place]:
            one, other = names[command] - names[function], names[function] - names[command]
            renamed = {*aliases_of(place, one)} & other | {*aliases_of(place, other)} & one
            assert not renamed, command


def test_the_conventions_explain_only_words_in_use_and_every_alias_leads_somewhere(uses):
    names = {use.name for use in uses}
    assert WORDS - names == set()
    assert [alias for alias in ALIASES if alias.new not in names] == []


def test_a_function_takes_an_old_keyword_but_not_both(sample):
    path = sample / "land_use" / "use_2020.tif"
    new = landuse.patch_statistics(path, connectivity=4)
    pd.testing.assert_frame_equal(landuse.patch_statistics(path, neighbours=4), new)
    assert not new.equals(landuse.patch_statistics(path))
    with pytest.raises(geo.InputError, match="neighbours is the old name of connectivity"):
        landuse.patch_statistics(path, neighbours=4, connectivity=8)


def test_an_old_flag_is_hidden_and_a_value_is_never_taken_for_one(cli, sample, tmp_path):
    assert "--recode" not in cli("reclassify", "--help").out
    source, out = sample / "land_use" / "use_2020.tif", tmp_path / "a.tif"
    assert cli("reclassify", source, "--recode", "1=7", "--others=keep", "--out", out).code == 0
    assert (geo.open_raster(out).read() == 7).sum() == (geo.open_raster(source).read() == 1).sum()
    assert "'--recode'" in cli("reclassify", source, "--mapping", "--recode", "--out", out).err


def test_a_study_takes_an_old_key_and_names_it_in_a_problem(sample, tmp_path):
    study = tmp_path / "study.toml"
    maps = "".join(f"{y} = '{sample}/land_use/use_{y}.tif'\n" for y in (2015, 2020))
    study.write_text(f"kind = 'land_use'\nmask = true\n[maps]\n{maps}")
    assert ecumene.check_study(study)[0].startswith("mask: 'True'")
    study.write_text(f"kind = 'land_use'\nout = 'a'\noutput = 'b'\n[maps]\n{maps}")
    assert "output is the old name of out" in ecumene.check_study(study)[0]


@pytest.fixture
def project(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(1).normal(0, 0.05, (12, 3))
    rows = [
        (town, "NS"[town % 2], 2000 + 10 * step, round(4e4 * (town + 1) * np.exp(0.2 * step + e)))
        for (town, step), e in np.ndenumerate(noise)
    ]
    pd.DataFrame(rows, columns=["town", "state", "year", "population"]).to_csv("t.csv", index=False)
    (tmp_path / "mine.csv").write_text("year,population\n2050,9000000\n")
    usual = ["project-cities", "t.csv", "--unit", "town", "--paths", 40, "--out", "out.csv"]
    return lambda *flags: cli(*usual, *flags)


def test_totals_of_your_own_are_read_and_never_replaced(project, tmp_path):
    mine = (tmp_path / "mine.csv").read_bytes()
    assert project("--totals", "mine.csv", "--out-totals", "sums.csv").code == 0
    assert pd.read_csv("sums.csv")["population"].iloc[-1] == pytest.approx(9e6, rel=1e-4)
    controlled = pd.read_csv("out.csv")
    for flag in ("--totals", "--control-totals"):
        assert project(flag, "mine.csv").code == 0
        pd.testing.assert_frame_equal(pd.read_csv("out.csv"), controlled)
    refused = project("--totals-by", "state", "--totals=mine.csv")
    assert refused.code == 2 and "give --out-totals" in refused.err
    assert (tmp_path / "mine.csv").read_bytes() == mine


def test_a_program_that_wrote_totals_runs_again_and_again(project, tmp_path):
    old = ("--control-totals", "mine.csv", "--totals-by", "state", "--totals", "sums.csv")
    assert "is taken as --out-totals" in project(*old).err
    first = pd.read_csv("sums.csv")
    assert set(first["state"]) == {"N", "S"}
    first.assign(population=1).to_csv("sums.csv", index=False)  # an edit, which must survive
    assert project(*old).code == project(*old).code == project(*old).code == 0
    pd.testing.assert_frame_equal(pd.read_csv("sums.csv"), first)
    copies = [pd.read_csv(path)["population"].max() for path in tmp_path.glob("sums.*.csv")]
    assert sorted(copies) == [1, first["population"].max()]


def test_by_groups_totals_and_else_names_countries_aloud(project):
    assert "countr" not in project("--by", "state", "--out-totals", "sums.csv").err.split(".")[0]
    assert set(pd.read_csv("sums.csv")["state"]) == {"N", "S"}
    assert "each state is a country" in project("--by", "state").err
    as_countries = pd.read_csv("out.csv")
    assert project("--country-column", "state").code == 0
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), as_countries)


def test_plain_totals_are_written_again_but_another_projection_is_read(project, tmp_path):
    for _ in range(2):
        assert "is taken as --out-totals" in project("--totals", "sums.csv").err
    above = pd.read_csv("sums.csv").assign(country="all", population=9e6).tail(1)
    above.to_csv("above.csv", index=False)
    before = (tmp_path / "above.csv").read_bytes()
    assert "is taken as" not in project("--totals", "above.csv").err
    assert (tmp_path / "above.csv").read_bytes() == before


@pytest.mark.parametrize("more", [[], ["--out-totals", "sums.csv"]])
def test_a_command_without_control_totals_refuses_a_file_of_your_own(project, cli, more):
    ran = cli("forecast-var", "var.fit", "--out", "out.csv", *more, "--totals", "mine.csv")
    assert ran.code == 2 and "would replace mine.csv" in ran.err
