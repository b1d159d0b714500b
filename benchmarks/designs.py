"""Declared noise and several objectives beside Optuna's GPSampler: medians of five runs of 150."""

import time
from dataclasses import dataclass

import numpy as np
import peers
from common import parser, run_jobs, table
from tasks.solvers import optuna_objective

import ckopt
import problems
from ckopt.search.criterion.pareto import hypervolume

BUDGET, SEEDS = 150, range(5)
#: Reference points: a tenth beyond the worst of the true front, but far enough out on ZDT for early fronts to count.
REFERENCES = {"zdt1": [1.1, 3.0], "zdt3": [1.1, 3.0], "dtlz2": [1.1, 1.1, 1.1], "welded_beam": [40.0, 0.02]}
NAMES = ("noisy_rosenbrock", "noisy_ackley", *REFERENCES)


@dataclass
class Task:
    space: dict
    function: object  #: from a dict of values to objectives and constraints
    objectives: int = 1
    noise: float = 0.0
    optimum: float = 0.0


def task(name, seed):
    noise = {"noisy_rosenbrock": 5.0, "noisy_ackley": 1.0}.get(name, 0.0)
    problem = problems.get(name.removeprefix("noisy_"), 4).shifted(seed) if noise else problems.get(name)

    def function(p):
        value, constraints = problem(list(p.values())) if problem.n_constraints else (problem(list(p.values())), [])
        return np.atleast_1d(value).tolist(), constraints

    space = {f"x{i}": ckopt.Real(*bounds) for i, bounds in enumerate(problem.bounds)}
    return Task(space, function, problem.n_objectives, noise, problem.optimum or 0.0)


def by_ckopt(task, measure, seed):
    options = {"direction": ["minimize"] * task.objectives, "noisy": bool(task.noise), "progress": False}
    return [trial.params for trial in ckopt.minimize(measure, task.space, BUDGET, seed=seed, **options).pareto]


def by_optuna(task, measure, seed):
    objective = optuna_objective(task.space, lambda values: measure(dict(zip(task.space, values, strict=True))))
    study = peers.optuna_study(seed, ["minimize"] * task.objectives)
    study.optimize(objective, BUDGET)
    return [trial.params for trial in study.best_trials]


def by_nsga2(task, measure, seed, name):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    found = minimize(get_problem(name), NSGA2(pop_size=15), ("n_eval", BUDGET), seed=seed).X
    return [] if found is None else [dict(zip(task.space, x, strict=True)) for x in np.atleast_2d(found)]


def run(solver, name, seed):
    problem, rng = task(name, seed), np.random.default_rng(500 + seed)

    def measure(params):
        values, constraints = problem.function(params)
        return [value + problem.noise * rng.normal() for value in values], constraints

    if solver == "Optuna GP":
        peers.optuna_study(0)  # imports are not the optimizer's time
    start = time.process_time()
    if solver == "NSGA-II":
        designs = by_nsga2(problem, measure, seed, name)
    else:
        designs = {"ckopt": by_ckopt, "Optuna GP": by_optuna}[solver](problem, measure, seed)
    seconds = time.process_time() - start
    truths = [values for values, constraints in map(problem.function, designs) if max(constraints, default=0) <= 0]
    if name in REFERENCES:
        return {"figure": hypervolume(np.array(truths), np.array(REFERENCES[name])), "seconds": seconds}
    return {"figure": truths[0][0] - problem.optimum if truths else np.inf, "seconds": seconds}


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("names", nargs="*", default=NAMES)
    options.add_argument("--solvers", nargs="+", default=["ckopt", "Optuna GP", "NSGA-II"])
    options.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    arguments = options.parse_args()
    pairs = [(s, name) for name in arguments.names for s in arguments.solvers if s != "NSGA-II" or name in REFERENCES]
    results = run_jobs("designs", run, [(*pair, seed) for seed in arguments.seeds for pair in pairs], arguments)

    def median(solver, name, field):
        return (
            float(np.median([results[solver, name, s][field] for s in arguments.seeds]))
            if (solver, name) in pairs
            else ""
        )

    timed = [solver for solver in arguments.solvers if solver != "NSGA-II"]
    rows = [
        [name, "hypervolume" if name in REFERENCES else "regret"]
        + [median(solver, name, "figure") for solver in arguments.solvers]
        + [round(median(solver, name, "seconds"), 1) for solver in timed]
        for name in arguments.names
    ]
    table(["problem", "measure", *arguments.solvers, *(f"CPU s, {solver}" for solver in timed)], rows, digits=5)
