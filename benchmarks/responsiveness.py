"""How long people wait: for a command to start, a long study to open, curves, many limits, a huge log and a report."""

import compileall
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import parser, run_jobs, table

import ckopt


def bowl(x):
    return float(np.sum((x - 0.3) ** 2) + 0.1 * np.cos(9 * x).sum())


def clock(*arguments, cwd=None):
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, cwd=cwd)
    return time.perf_counter() - start


def starting(folder):
    compileall.compile_dir(Path(ckopt.__file__).parent, quiet=1)  # as pip does
    names = [f"x{i}" for i in range(6)]
    ranges = "".join(f"{name} = {{ low = 0, high = 1 }}\n" for name in names)
    (folder / "s.toml").write_text(f"[parameters]\n{ranges}[objectives.value]\n")
    options = {"seed": 0, "storage": folder / "s.jsonl", "objective": "value", "limits": []}
    ckopt.minimize(lambda p: bowl(np.array([*p.values()])), dict.fromkeys(names, (0, 1)), 200, **options)
    ask = "import ckopt; o = ckopt.Optimizer([(0, 1)] * 3); [o.tell(t := o.ask(), t.x.sum()) for _ in range(6)]"
    calls = {
        "`import numpy, scipy.linalg, scipy.optimize`": lambda _: ["-c", "import numpy, scipy.linalg, scipy.optimize"],
        "`import ckopt`, up to the first ask of a model": lambda _: ["-c", ask],
        "`ckopt ask` on a study file of 200 trials": lambda _: ["-m", "ckopt", "ask", "s.toml"],
        "`ckopt tell` on it": lambda turn: ["-m", "ckopt", "tell", "s.toml", 200 + turn, 1 + turn],
        "`ckopt --help`": lambda _: ["-m", "ckopt", "--help"],
    }
    times = np.median([[clock(*call(turn), cwd=folder) for call in calls.values()] for turn in range(15)], axis=0)
    return [[name, f"{seconds:.2f} s", seconds / times[0]] for name, seconds in zip(calls, times.tolist(), strict=True)]


def step(measure, known, storage=None, **options):
    """Milliseconds of one ask and tell in 6 inputs, over the first 60 after so many results."""
    optimizer, X = (
        ckopt.Optimizer([(0, 1)] * 6, seed=0, storage=storage, **options),
        np.random.default_rng(0).random((known, 6)),
    )
    optimizer.observe(X, outputs=list(map(measure, X)))
    optimizer.ask()
    start = time.perf_counter()
    for _ in range(60):
        optimizer.tell(trial := optimizer.ask(), outputs=measure(trial.x))
    return 1e3 * (time.perf_counter() - start) / 60


def curves(folder):
    t = np.linspace(0, 1, 1000)

    def wave(x):
        return np.sin((3 + 4 * x[0]) * t + x[1]) * np.exp(-2 * x[2] * t) + x[3] * t ** (1 + x[4]) + x[5] ** 2

    def measure(x):
        return {"misfit": (misfit := wave(x) - wave(np.full(6, 0.3)) + 0.02 * np.sin(40 * t)), "value": misfit @ misfit}

    rows, base = [], step(lambda x: {"value": measure(x)["value"]}, 50)
    for label, known, options in (
        ("a step through a curve of 1,000 numbers, after 50 results", 50, {"objective": "sum(misfit**2)"}),
        ("after 2,000, with a journal", 2000, {"objective": "sum(misfit**2)", "storage": folder / "a.jsonl"}),
        ("after 20,000", 20_000, {"objective": "sum(misfit**2)"}),
    ):
        rows.append([label, f"{(ms := step(measure, known, **options)):.0f} ms", ms / base])
    return [["a step on the value alone", f"{base:.0f} ms", 1], *rows]


def limits(_):
    normals = np.random.default_rng(1).normal(size=(50, 6))

    def measure(x):
        excesses = normals @ (x - 0.6) + 0.3 * np.sum((x - 0.6) ** 2) - 0.4
        return {"value": bowl(x)} | {f"g{i}": g for i, g in enumerate(excesses.tolist())}

    five, fifty = (step(measure, 50, limits=[f"g{i} <= 0" for i in range(count)]) for count in (5, 50))
    return [["a step with 5 limits", f"{five:.0f} ms", 1], ["with 50", f"{fifty:.0f} ms", fifty / five]]


def targets(_):
    X, times = np.random.default_rng(0).random((3000, 4)), []
    Y = (
        np.sin(3 * X[:, :1] + np.linspace(0, 3, 100) * X[:, 1:2])
        + X[:, 2:3]
        + 0.05 * np.random.default_rng(1).normal(size=(3000, 100))
    )
    for y in (Y[:100, 0], Y[:, 50], Y):
        start = time.perf_counter()
        ckopt.ClusterKriging().fit(X[: len(y)], y).predict(X, return_std=True)
        times.append(time.perf_counter() - start)
    return [
        ["`ClusterKriging` on 3,000 rows", f"{times[1]:.1f} s", 1],
        ["with 100 targets", f"{times[2]:.1f} s", times[2] / times[1]],
    ]


def long_study(folder):
    X = np.random.default_rng(0).random((100_000, 10))
    optimizer = ckopt.Optimizer([(0, 1)] * 10, seed=0, storage=folder / "s.jsonl")
    optimizer.observe(X, list(map(bowl, X)), 0.5 - X[:, :1])
    opening, report = (clock("-m", "ckopt", command, "s.jsonl", cwd=folder) for command in ("status", "report"))
    size = (folder / "s.html").stat().st_size / 1e6
    return [
        ["`ckopt status` on 100,000 trials", f"{opening:.1f} s", ""],
        ["`ckopt report`", f"{report:.0f} s, {size:.1f} MB", ""],
    ]


def huge_log(folder):
    (folder / "job.sh").write_text(
        "yes 'iteration 123456 residual 1.2345678e-03 and so on' | head -c 1000000000; echo; echo drag $1\n"
    )
    (folder / "study.toml").write_text(
        "[study]\nbudget = 1\n[parameters]\nx = { low = 0, high = 1 }\n[objectives.drag]\npattern = 'drag (\\S+)'\n"
        '[simulation]\ncommand = ["sh", "{{study_dir}}/job.sh", "{{x}}"]\n'
    )
    seconds = clock("-m", "ckopt", "run", cwd=folder)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    return [["`ckopt run` with a log of 1 GB", f"{seconds:.0f} s, {peak:.0f} MB of memory", ""]]


CHECKS = {check.__name__: check for check in (starting, curves, limits, targets, long_study, huge_log)}


def run(name):
    with tempfile.TemporaryDirectory() as folder:
        return CHECKS[name](Path(folder))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("checks", nargs="*", default=list(CHECKS))
    arguments = options.parse_args()
    results = run_jobs("responsiveness", run, [(name,) for name in arguments.checks], arguments, True)
    table(["what", "by the clock", "ratio"], [row for rows in results.values() for row in rows])
