"""What cannot be sent between processes says nothing about a design."""

import threading
from concurrent.futures import ProcessPoolExecutor

import pytest

from ckopt import minimize


class Diverged(Exception):
    """Pickle cannot rebuild it, since it takes other arguments than it stores."""

    def __init__(self, step, residual):
        super().__init__(f"at step {step}, with {residual}")


def diverges(x):
    raise Diverged(7, "a pickled mesh")


def returns_a_lock(x):
    return {"value": 1.0, "lock": threading.Lock()}


@pytest.mark.parametrize("f", [lambda x: x[0], returns_a_lock])
def test_a_call_that_a_pool_cannot_pickle_stops_the_run_and_fails_no_design(f):
    with ProcessPoolExecutor(1) as pool:
        result = minimize(f, [(0, 1)], 9, executor=pool)
    assert ([trial.state for trial in result.trials], result.reason) == (["abandoned"], "unusable")
    assert "cannot be sent between processes" in result.message


def test_the_same_holds_for_our_own_workers():
    lock = threading.Lock()
    result = minimize(lambda x: float(lock.locked()), [(0, 1)], 9, workers=2)
    assert ({trial.state for trial in result.trials}, result.reason) == ({"abandoned"}, "unusable")


def test_an_exception_that_cannot_be_pickled_fails_its_trial_and_leaves_the_pool_whole():
    result = minimize(diverges, [(0, 1)], 2)
    with ProcessPoolExecutor(1) as pool:
        pooled = minimize(diverges, [(0, 1)], 2, executor=pool)
    reasons = [trial.reason for trial in (*result.trials, *pooled.trials)]
    assert reasons == ["Diverged: at step 7, with a pickled mesh"] * 4


def test_a_starting_design_that_could_not_be_sent_is_run_once_that_is_mended(tmp_path):
    with ProcessPoolExecutor(1) as pool:
        minimize(lambda x: x[0], [(0, 1)], 1, x0=[0.25], executor=pool, storage=tmp_path / "s.jsonl")
    result = minimize(lambda x: x[0], [(0, 1)], 1, x0=[0.25], storage=tmp_path / "s.jsonl")
    assert [trial.value for trial in result.trials] == [None, 0.25]
