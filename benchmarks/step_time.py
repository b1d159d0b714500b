"""CPU time of one ask and tell, tuning included, after many known points in 10 inputs."""

import resource
import time

import numpy as np
import peers
from common import parser, run_jobs, table

import ckopt
import problems

#: The plain GP and MTCK get a whole cycle of their shared tuning schedule, which at 3,000 points is 240 steps.
JOBS = [
    ("Optuna GP", 1000, 100), ("ckopt", 1000, 200), ("ckopt", 10_000, 200), ("ckopt", 100_000, 200),
    ("gp", 3000, 250), ("mtck", 3000, 250),
]  # fmt: skip


def _optuna(problem, X, y):
    import optuna

    study = peers.optuna_study(0)
    space = {f"x{i}": optuna.distributions.FloatDistribution(*bounds) for i, bounds in enumerate(problem.bounds)}
    for x, value in zip(X, y, strict=True):
        study.add_trial(optuna.create_trial(params=dict(zip(space, x, strict=True)), distributions=space, value=value))

    def step():
        trial = study.ask(space)
        study.tell(trial, problem(list(trial.params.values())))

    return step


def _ours(problem, X, y, solver):
    options = {} if solver == "ckopt" else {"surrogate": solver, "strategy": "ego"}
    optimizer = ckopt.Optimizer(problem.bounds, seed=0, **options)
    optimizer.observe(X, y)

    def step():
        trial = optimizer.ask()
        optimizer.tell(trial, problem(trial.x))

    return step


def run(solver, known, steps):
    problem = problems.get("rastrigin", 10).shifted(0).rotated(0)
    X = np.random.default_rng(0).uniform(problem.lower, problem.upper, (known, problem.dim))
    y = [problem(x) for x in X]
    start = time.process_time()
    step = _optuna(problem, X, y) if solver == "Optuna GP" else _ours(problem, X, y, solver)
    loaded = time.process_time()
    for _ in range(steps):
        step()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"load": loaded - start, "step": 1e3 * (time.process_time() - loaded) / steps, "peak": peak}


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("solvers", nargs="*", default=["Optuna GP", "ckopt", "gp", "mtck"])
    arguments = options.parse_args()
    results = run_jobs("step_time", run, [job for job in JOBS if job[0] in arguments.solvers], arguments, True)
    steps, rows = {job[:2]: result["step"] for job, result in results.items()}, []
    for (solver, known, count), result in results.items():
        base = steps.get(("mtck", 3000) if known == 3000 else ("ckopt", 1000), np.nan)
        rows.append([solver, known, count, result["step"], result["step"] / base, result["load"], result["peak"]])
    table(["optimizer", "known points", "steps", "ms a step", "ratio", "s to load", "peak MB"], rows)
