import numpy as np
import pytest

from econ.estimators.mcmc.chains import run_chains
from econ.estimators.options import ChainRun
from geo.core import progress
from geo.core.errors import InputError


def walk(length, rng, advance):
    advance(length)
    return {"x": rng.standard_normal((length, 2)).cumsum(axis=0)}


def test_a_seed_fixes_the_chains_whatever_the_workers():
    one, two, other = (
        run_chains(walk, 30, ChainRun(chains=3, seed=seed, workers=workers), steps=30)["x"]
        for seed, workers in [(5, 1), (5, 2), (6, 1)]
    )
    assert one.shape == (3, 30, 2)
    np.testing.assert_array_equal(one, two)
    assert len(np.unique([one, other])) == 2 * one.size


@pytest.mark.parametrize(("shown", "expected"), [(True, [(90, 90)]), (False, [])])
def test_progress_counts_the_steps_of_every_chain(shown, expected):
    finished = []

    class Recorder(progress.Silent):
        def finish(self, task):
            finished.append((task.done, task.total))

    with progress.listening(Recorder()):
        run_chains(walk, 30, ChainRun(chains=3, workers=2, progress=shown), steps=30)
    assert finished == expected


@pytest.mark.parametrize(
    "bad", [{"draws": 3}, {"draws": 100.5}, {"chains": 0}, {"seed": -1}, {"warmup": -1}]
)
def test_unusable_sizes_are_refused(bad):
    with pytest.raises(InputError, match=f"{next(iter(bad))}="):
        ChainRun(**bad)
