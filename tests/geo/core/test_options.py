"""One declaration gives the keyword, its docstring entry, the flag and the study key."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pytest
from pydantic import ValidationError

from ecumene.cli import declare
from ecumene.studies.spec import Section, with_options
from geo import InputError
from geo.core.options import (
    Compute,
    Options,
    Table,
    Value,
    between,
    documented,
    method_takes,
    takes,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Rules(Options):
    runs: Annotated[int, Value("The runs.", check=between(1, 9))] = 1
    pace: Annotated[Literal["trend", "last"], Value("The pace.")] = "trend"
    windows: Annotated[Sequence[int], Value("The widths.")] = (3, 9)
    patches: Annotated[bool, Value("Grow patches.")] = False
    matrix: Annotated["Frame | None", Table("A matrix.")] = None  # noqa: F821
    plans: Annotated["Frames | None", Table("One plan or several.", many=True)] = None  # noqa: F821


@takes(Rules)
def grow(rules):
    """Grow.

    Returns
    -------
    Rules
    """
    return rules


@documented
class Town:
    """A town."""

    @method_takes(Rules)
    def __init__(self, rules):
        self.rules = rules

    @method_takes(Rules)
    def grow(self, rules):
        """Grow."""
        return self.rules.runs, rules.runs


@with_options(Rules, without=["patches"])
class Future(Section):
    pace: str = "own"


def test_a_function_has_the_fields_as_keywords():
    assert [p.default for p in inspect.signature(grow).parameters.values()][:2] == [1, "trend"]
    assert "runs : int\n    The runs.\npace :" in grow.__doc__.partition("Returns")[0]
    given = grow(runs=3.0, window=[5])
    assert (given.runs, type(given.runs), given.changed()) == (3, int, ["runs", "windows"])
    assert Rules.of({"runs": 2, "other": 0}).keywords() == Rules.of(grow(runs=2)).keywords()


def test_a_class_and_its_method_have_them_too():
    town = Town(runs=2, window=[5])
    assert (town.grow(runs=3), town.rules.windows) == ((2, 3), [5])
    for thing in (Town, town.grow):
        assert list(inspect.signature(thing).parameters) == list(Rules().keywords())
        assert "runs : int\n    The runs." in thing.__doc__


@pytest.mark.parametrize("bad", [{"runs": 0}, {"runs": 1.5}, {"pace": "x"}, {"patches": "no"}])
def test_a_bad_value_is_refused_by_name(bad):
    with pytest.raises(InputError, match=f"{next(iter(bad))}=.* is not valid"):
        grow(**bad)


def test_a_seed_is_whatever_numpy_takes():
    generator = np.random.default_rng(0)
    assert Compute(seed=generator).seed is generator
    assert Compute(seed=[1, 2]).seed == [1, 2]
    with pytest.raises(InputError, match="seed=-1 is not valid"):
        Compute(seed=-1)


def test_a_command_has_them_as_flags(monkeypatch):
    monkeypatch.setattr(declare, "REGISTRY", {})

    @declare.command("Grow", group=declare.Group.SIMULATION, options=[Rules], without=["patches"])
    def grow(*, runs: Annotated[str, Value("Its own.")], **options): ...

    found = {p.flag: (p.type, p.many, p.choices) for p in declare.REGISTRY["grow"].parameters}
    assert found == {
        "--runs": (str, False, ()),
        "--pace": (str, False, ("trend", "last")),
        "--windows": (int, True, ()),
        "--matrix": (str, False, ()),
        "--plans": (str, True, ()),
    }


def test_a_study_has_them_as_keys(tmp_path):
    defaults = {"pace": "own", "runs": 1, "windows": [3, 9], "matrix": None, "plans": []}
    assert dict(Future()) == defaults
    read = Future.model_validate({"matrix": "a.csv", "windows": 5}, context={"folder": tmp_path})
    assert (read.matrix, read.windows) == (str(tmp_path / "a.csv"), [5])
    with pytest.raises(ValidationError, match="Give 1 to 9"):
        Future(runs=10)
