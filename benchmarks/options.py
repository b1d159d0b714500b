"""The search on options with their own parameters: the share of targets reached. Higher is better.

"flattened" is ckopt on the same space without `when`. Optuna's samplers are asked only for the active parameters.
"""

import math
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from common import parser, run_jobs, table
from scipy.optimize import minimize
from tasks import options
from tasks.solvers import ours, record_of, suggest
from tasks.task import Run

import ckopt
from ckopt.space.encoding import Space
from problems.targets import reached

#: Random designs that give the poor result, and starts of SLSQP in each branch, which give the best known value.
SAMPLES, STARTS = 6000, 4


def flattened(run, seed):
    def always(p):
        return ckopt.Categorical(p.choices) if isinstance(p, ckopt.Categorical) else replace(p, when=None)

    run.task = replace(run.task, space={name: always(p) for name, p in run.task.space.items()})
    ours(run, seed)


def optuna(run, seed, sampler):
    import optuna

    from ckopt.integrations.optuna import Sampler

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed) if sampler == "TPE" else Sampler(seed))
    space = Space(run.task.space)
    order = [*(name for name in space.names if name not in space.options.conditions), *space.options.conditions]
    run.clock = time.process_time()
    while True:
        trial, params = study.ask(), space.params(space.options.idle_codes)
        for name in order:
            codes = np.array(space.place(params)[0], dtype=float)
            if name not in space.options.idle_names(codes):
                params[name] = suggest(trial, name, space.parameters[name])
        value, constraints = run(list(params.values()))
        for index, excess in enumerate(constraints):
            trial.set_constraint(str(index), excess)
        study.tell(trial, value)


SOLVERS = {
    "ckopt": ours,
    "flattened": flattened,
    "TPE": partial(optuna, sampler="TPE"),
    "ckopt in Optuna": partial(optuna, sampler="ckopt"),
}


def run(solver, name, seed, batch):
    return record_of(SOLVERS[solver], Run(options.TASKS[name], False, batch), seed)


def reference(name):
    """The least value that SLSQP finds from the best random designs of each branch, and the poor result."""
    warnings.simplefilter("ignore")
    task, feasible = options.TASKS[name], []
    space = Space(task.space)

    def evaluate(u):
        value, constraints = task(task.at(u))
        if not math.isnan(value) and max(constraints, default=0) <= 0:
            feasible.append(value)
        return value, constraints

    U = np.random.default_rng(0).random((SAMPLES, len(space.names)))
    results = [evaluate(u) for u in U]
    poor = sorted(feasible)[math.ceil(SAMPLES * (1 - 0.5 ** (1 / task.budget))) - 1]
    count = max(len(constraints) for _, constraints in results)
    continuous, idle = (
        np.isinf([p._n_levels for p, _ in space.layout]),
        space.options.idle(space.codes(list(map(task.at, U)))),
    )
    ranks = [(max([0, *constraints]), np.nan_to_num(value, nan=1e9)) for value, constraints in results]
    starts = {}
    for row in sorted(range(SAMPLES), key=ranks.__getitem__):
        starts.setdefault(idle[row].tobytes(), []).append(row)
    for row in (row for rows in starts.values() for row in rows[:STARTS]):
        moved = continuous & ~idle[row]

        def at(x, u=U[row], moved=moved):
            u[moved] = x
            value, constraints = evaluate(u)
            return (1e3, [1.0] * count) if math.isnan(value) else (value, constraints)

        room = {"type": "ineq", "fun": lambda x, at=at: -np.array(at(x)[1] or [-1.0]) - 1e-9}
        bounds, settings = [(0, 1)] * moved.sum(), {"ftol": 1e-11, "maxiter": 100}
        minimize(lambda x, at=at: at(x)[0], U[row, moved], bounds=bounds, constraints=room, options=settings)
    return [min(feasible), poor]


if __name__ == "__main__":
    parsing = parser(__doc__)
    parsing.add_argument("--half", choices=list(options.HALVES), default="reported")
    parsing.add_argument("--seeds", type=int, default=8)
    parsing.add_argument("--batch", type=int, default=1, help="designs that ckopt asks for at once")
    parsing.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    arguments = parsing.parse_args()
    names, first = options.HALVES[arguments.half], 100 * (arguments.half == "tuning")
    seeds = range(first, first + arguments.seeds)
    known = run_jobs("options-references", reference, [(name,) for name in names], arguments)
    jobs = [(solver, name, seed, arguments.batch) for solver in arguments.solvers for name in names for seed in seeds]
    results, scores = run_jobs("options", run, jobs, arguments), {}
    for name in names:
        best, poor = known[name,]
        best = min(best, *(result["values"][-1] for job, result in results.items() if job[1] == name))
        for solver in arguments.solvers:
            values = np.array([results[solver, name, seed, arguments.batch]["values"] for seed in seeds])
            scores[solver, name] = reached(values - best, poor - best).mean()
    rows = [[name, *(f"{scores[solver, name]:.2f}" for solver in arguments.solvers)] for name in names]
    rows.append(["**score**", *(f"**{np.mean([scores[s, name] for name in names]):.3f}**" for s in arguments.solvers)])
    seconds = [[result["seconds"] for job, result in results.items() if job[0] == s] for s in arguments.solvers]
    rows.append(
        ["CPU ms a design", *(f"{1e3 * np.mean(each) / options.TASKS[names[0]].budget:.0f}" for each in seconds)]
    )
    table(["", *arguments.solvers], rows)
