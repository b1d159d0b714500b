import importlib.util
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"


def sphere(x):
    return float(np.sum((np.asarray(x, dtype=float) - 0.3) ** 2))


def steps(opt, f, count):
    for _ in range(count):
        trial = opt.ask()
        opt.tell(trial, f(trial.x))
    return opt


def wavy(n, d=3, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (n, d))
    return X, np.sin(2 * X[:, 0]) * np.cos(X[:, 1]) + 0.3 * X[:, 0] + noise * rng.normal(size=n)


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )


def needs(*programs):
    """Skip a test whose programs are missing, except where CI has said that it installed them."""
    if missing := [name for name in programs if not shutil.which(name)]:
        (pytest.fail if os.environ.get("CKOPT_REQUIRE_PROGRAMS") else pytest.skip)(f"{missing[0]} is not installed")


def needs_module(name):
    if importlib.util.find_spec(name) is None:
        (pytest.fail if os.environ.get("CKOPT_REQUIRE_HOSTS") else pytest.skip)(f"{name} is not installed")


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The real entry point, in a scratch folder. Returns the exit code, the output and the errors."""
    import signal

    from ckopt.cli.main import main

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["ckopt", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code or 0, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)
    yield call
    signal.signal(signal.SIGTERM, handler)
