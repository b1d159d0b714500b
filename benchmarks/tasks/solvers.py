"""Optimizers on a task. COBYQA and PyBADS work in the unit cube, start in its middle 40 %, and restart."""

import time
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import peers

import ckopt
import tasks
from ckopt.compare import solvers
from tasks.task import Run, Spent


def ours(run, seed, **options):
    optimizer = ckopt.Optimizer(run.task.space, seed=seed, direction=["minimize"] * run.task.objectives, **options)
    while True:
        for trial in optimizer.ask_batch(run.batch):
            optimizer.tell(trial, *run(list(trial.params.values())))


def out_of_order(run, seed, **options):
    """Each worker takes from a half to one and a half units of time, and is given a new design when it ends."""
    optimizer, rng = ckopt.Optimizer(run.task.space, seed=seed, **options), np.random.default_rng(seed)
    running = [(rng.uniform(0.5, 1.5), trial) for trial in optimizer.ask_batch(run.batch)]
    while True:
        running.sort(key=lambda job: job[0])
        now, trial = running.pop(0)
        optimizer.tell(trial, *run(list(trial.params.values())))
        running.append((now + rng.uniform(0.5, 1.5), optimizer.ask()))


def through_formulas(run, seed, **options):
    optimizer = ckopt.Optimizer(run.task.space, seed=seed, **run.task.formulas, **options)
    while True:
        trial = optimizer.ask()
        optimizer.tell(trial, outputs=run.outputs(list(trial.params.values())))


def dfols(run, seed):
    """It gets the residuals. It stops at NaN, so then it gets the largest so far."""
    import dfols

    rng, d, seen = np.random.default_rng(seed), len(run.task.space), []
    np.random.seed(seed)

    def residuals(u):
        misfit = run.outputs(run.task.at(u))["misfit"]
        seen.append(
            misfit if np.isfinite(misfit).all() else max(seen, key=np.linalg.norm, default=np.full(len(misfit), 1e3))
        )
        return seen[-1]

    run.clock = time.process_time()
    while True:
        dfols.solve(residuals, rng.uniform(0.3, 0.7, d), bounds=(np.zeros(d), np.ones(d)), do_logging=False)


def cobyqa(run, seed):
    task, d = run.task, len(run.task.space)
    count = max(len(task(task.at(u))[1]) for u in np.random.default_rng(0).random((20, d)))
    run.clock = time.process_time()
    solvers.cobyqa(lambda u: run(task.at(u)), d, count, seed)


def pybads(run, seed):
    from pybads import BADS  # noqa: F401 - imports are not the optimizer's time

    rng, run.clock = np.random.default_rng(seed), time.process_time()
    values = []

    def objective(u):
        """PyBADS stops at NaN, so it gets the worst value so far."""
        value = run(run.task.at(u))[0]
        values.append(max(values, default=1e6) if np.isnan(value) else value)
        return values[-1]

    while True:
        peers.bads(objective, len(run.task.space), run.task.budget, rng)


def suggest(trial, name, p):
    if isinstance(p, ckopt.Ordinal):
        return p.choices[trial.suggest_int(name, 0, len(p.choices) - 1)]
    if isinstance(p, ckopt.Categorical):
        return trial.suggest_categorical(name, p.choices)
    return (trial.suggest_int if isinstance(p, ckopt.Integer) else trial.suggest_float)(name, p.low, p.high, log=p.log)


def optuna_objective(space, measure):
    """`measure` maps values in order to objectives and constraints."""

    def objective(trial):
        values, constraints = measure([suggest(trial, name, p) for name, p in space.items()])
        for index, value in enumerate(constraints):
            trial.set_constraint(str(index), value)
        return values

    return objective


def optuna(run, seed, sampler):
    study, space = peers.optuna_study(seed, ["minimize"] * run.task.objectives, sampler), run.task.space
    run.clock = time.process_time()
    while True:
        trials = (study.ask() for _ in range(run.batch))
        designs = [(trial, [suggest(trial, name, p) for name, p in space.items()]) for trial in trials]
        for trial, design in designs:
            values, constraints = run(design)
            for index, value in enumerate(constraints):
                trial.set_constraint(str(index), value)
            study.tell(trial, values)


def nsga2(run, seed):
    """With a population of 20, since pymoo's 100 would spend the whole budget on its first generation."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    task, d = run.task, len(run.task.space)

    class Wrapped(ElementwiseProblem):
        def _evaluate(self, u, out):
            out["F"], out["G"] = run(task.at(u))

    problem = Wrapped(n_var=d, n_obj=task.objectives, n_ieq_constr=len(task(task.at([0.5] * d))[1]), xl=0, xu=1)
    minimize(problem, NSGA2(pop_size=20), ("n_eval", 2 * task.budget), seed=seed + 1)


def _ranks(results):
    """Feasible results by their values, and then the others by how far they break their limits."""
    values = np.array([value for value, _ in results])
    excesses = np.maximum([constraints for _, constraints in results], 0.0)
    breaches = np.sum(excesses / np.maximum(excesses.max(axis=0), 1e-300), axis=1)
    return np.lexsort((values, breaches)).argsort().tolist()


def pycma(run, seed):
    import cma

    task, rng = run.task, np.random.default_rng(seed)
    options = {"bounds": [0, 1], "verbose": -9, "seed": seed + 1, "popsize": run.batch}
    strategy = cma.CMAEvolutionStrategy(rng.uniform(0.3, 0.7, len(task.space)), 0.2, options)
    run.clock = time.process_time()
    while True:
        U = strategy.ask()
        strategy.tell(U, _ranks([run(task.at(u)) for u in U]))


def turbo(run, seed):
    """TuRBO-1, which takes no constraints."""
    import torch
    from turbo import Turbo1

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    np.random.seed(seed)
    task, ones = run.task, np.ones(len(run.task.space))
    options = {"n_init": 2 * run.batch, "max_evals": 2 * task.budget, "batch_size": run.batch, "verbose": False}
    run.clock = time.process_time()
    Turbo1(lambda u: run(task.at(u))[0], 0 * ones, ones, **options).optimize()


def default(run, seed):
    (through_formulas if run.task.formulas else ours)(run, seed)


def one_at_a_time(run, seed):
    run.batch = 1
    ours(run, seed)


SOLVERS = {
    "ckopt": default,
    "one at a time": one_at_a_time,
    "NSGA-II": nsga2,
    "pycma": pycma,
    "TuRBO": turbo,
    "value alone": ours,
    "DFO-LS": dfols,
    "plain GP": partial(ours, surrogate="gp", strategy="ego"),
    "COBYQA": cobyqa,
    "PyBADS": pybads,
    "Optuna GP": partial(optuna, sampler="GPSampler"),
    "Optuna TPE": partial(optuna, sampler="TPESampler"),
}


def record_of(method, run, seed):
    """Let one of the functions above spend a run's budget, and return what the run recorded."""
    warnings.simplefilter("ignore")
    with suppress(Spent):
        method(run, seed)
    return run.record()


def solve(solver, suite, name, seed):
    method = out_of_order if (solver, suite) == ("ckopt", "workers") else SOLVERS[solver]
    return record_of(method, Run(tasks.load(name, suite), suite == "rough", tasks.BATCH.get(suite, 1)), seed)
