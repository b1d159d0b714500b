"""Optimizers on a task. COBYQA and PyBADS work in the unit cube, start in its middle 40 %, and restart."""

import time
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import peers

import ckopt
from ckopt.compare import solvers
from tasks.task import Run, Spent


def ours(run, seed, **options):
    optimizer = ckopt.Optimizer(run.task.space, seed=seed, **options)
    while True:
        trial = optimizer.ask()
        optimizer.tell(trial, *run(list(trial.params.values())))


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


def _suggest(trial, name, p):
    if isinstance(p, ckopt.Ordinal):
        return p.choices[trial.suggest_int(name, 0, len(p.choices) - 1)]
    if isinstance(p, ckopt.Categorical):
        return trial.suggest_categorical(name, p.choices)
    return (trial.suggest_int if isinstance(p, ckopt.Integer) else trial.suggest_float)(name, p.low, p.high, log=p.log)


def optuna_objective(space, measure):
    """`measure` maps values in order to objectives and constraints."""

    def objective(trial):
        values, constraints = measure([_suggest(trial, name, p) for name, p in space.items()])
        for index, value in enumerate(constraints):
            trial.set_constraint(str(index), value)
        return values

    return objective


def optuna(run, seed, sampler):
    study = peers.optuna_study(seed, sampler=sampler)
    run.clock = time.process_time()
    study.optimize(optuna_objective(run.task.space, run))


SOLVERS = {
    "ckopt": lambda run, seed: (through_formulas if run.task.formulas else ours)(run, seed),
    "value alone": ours,
    "DFO-LS": dfols,
    "plain GP": partial(ours, surrogate="gp", strategy="ego"),
    "COBYQA": cobyqa,
    "PyBADS": pybads,
    "Optuna GP": partial(optuna, sampler="GPSampler"),
    "Optuna TPE": partial(optuna, sampler="TPESampler"),
}


def solve(solver, task, rough, seed):
    warnings.simplefilter("ignore")
    run = Run(task, rough)
    with suppress(Spent):
        SOLVERS[solver](run, seed)
    return run.record()
