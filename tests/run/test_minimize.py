import os
import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import python, sphere

from ckopt import minimize

BOX = [(-1, 1)] * 2


def test_result():
    result = minimize(sphere, BOX, budget=25, seed=0, x0=[0.5, -0.5])
    assert (result.nfev, result.reason, result.success) == (25, "budget", True)
    assert result.fun == sphere(result.x) == min(trial.value for trial in result.trials) < 1e-6
    assert result.trials[0].params == {"x0": 0.5, "x1": -0.5}


@pytest.mark.parametrize(
    ("rule", "reason"),
    [({"target": 1e-3}, "target"), ({"patience": 5}, "stagnation"), ({"max_time": 0.2}, "time"),
     ({"callback": lambda opt, trial: trial.id == 6}, "callback")],
)  # fmt: skip
def test_stopping(rule, reason):
    result = minimize(lambda x: round(sphere(x), 3), BOX, 10_000, seed=0, **rule)
    assert result.reason == reason
    assert reason in result.message
    assert result.nfev == 7 if reason == "callback" else result.nfev < 10_000


def test_a_result_can_cross_to_another_process_and_go_on():
    result = minimize(sphere, BOX, 15, seed=0, known_constraints=["x0 < 0.9"])
    copy = pickle.loads(pickle.dumps(result))
    assert copy.trials == result.trials
    assert copy.optimizer.ask() == result.optimizer.ask()


def test_a_run_needs_an_end():
    with pytest.raises(ValueError, match="budget"):
        minimize(sphere, BOX)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: (sphere(x), [0.5 - x[0]]),
        lambda x: (sphere(x), 0.5 - x[0]),
        lambda x: {"value": sphere(x), "constraints": [0.5 - x[0]]},
    ],
)
def test_ways_to_return_constraints(f):
    assert minimize(f, BOX, 30, seed=0).x == pytest.approx([0.5, 0.3], abs=0.01)


def test_failures_are_recorded_and_the_run_goes_on():
    script = iter([np.nan, np.inf, -np.inf, "text", None] * 3)
    result = minimize(lambda x: next(script, sphere(x)), BOX, 60, seed=0)
    assert [trial.state for trial in result.trials[:16]] == ["failed"] * 15 + ["complete"]
    assert "nan" in result.trials[0].reason
    assert "'text'" in result.trials[3].reason
    assert result.fun < 0.01


def test_many_failures_in_a_row_stop_the_run_with_the_cause():
    result = minimize(lambda x: 1 / 0, BOX, 1000, seed=0)
    assert (result.reason, result.x, result.success) == ("failures", None, False)
    assert result.nfev < 50
    assert "ZeroDivisionError" in result.message


def test_ctrl_c_keeps_what_is_known_and_the_next_run_takes_up_the_rest(tmp_path):
    calls = []

    def f(x):
        calls.append(x)
        if len(calls) == 15:
            raise KeyboardInterrupt
        return sphere(x)

    first = minimize(f, BOX, 25, seed=0, storage=tmp_path / "s.jsonl")
    assert (first.reason, first.nfev) == ("interrupted", 14)
    assert first.fun == min(map(sphere, calls[:14]))
    assert minimize(f, BOX, 25, storage=tmp_path / "s.jsonl").trials == minimize(sphere, BOX, 25, seed=0).trials
    assert len(calls) == 26


def test_no_worker_waits_for_a_batch():
    started, release = [], threading.Event()

    def f(x):
        started.append(x)
        if x is started[0]:
            assert release.wait(60)
        if len(started) == 12:
            release.set()
        return sphere(x)

    with ThreadPoolExecutor(2) as pool:
        assert [trial.state for trial in minimize(f, BOX, 12, executor=pool, seed=0).trials] == ["complete"] * 12


def test_a_crashed_process_fails_its_own_trial_only():
    def f(x):
        time.sleep(0.05)
        return os._exit(1) if x[0] == 1 else float(os.getpid())

    trials = minimize(f, BOX, 8, workers=2, seed=0, x0=[1, 1], n_initial=8).trials
    assert [trial.state for trial in trials] == ["failed"] + ["complete"] * 7
    assert os.getpid() not in {trial.value for trial in trials}


def test_progress_shows_on_a_terminal_only():
    pty = pytest.importorskip("pty")
    code = "import ckopt; ckopt.minimize(lambda x: 1.25, [(0, 1)], 5)"
    piped = python("-c", code)
    assert (piped.returncode, piped.stdout, piped.stderr) == (0, "", "")
    ours, theirs = pty.openpty()
    subprocess.run(
        [sys.executable, "-c", code], stderr=theirs, check=True, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    )
    assert b"best 1.25" in os.read(ours, 1 << 16)
