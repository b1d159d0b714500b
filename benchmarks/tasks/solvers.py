"""Optimizers on a task. COBYQA and PyBADS work in the unit cube, start in its middle 40 %, and restart."""

import math
import time
import warnings
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np
import peers
from scipy.optimize import NonlinearConstraint, minimize

import ckopt
from tasks.task import Run, Spent


def ours(run, seed, batch=1, **options):
    optimizer = ckopt.Optimizer(run.task.space, seed=seed, **options)
    while True:
        for trial in optimizer.ask_batch(batch):
            optimizer.tell(trial, *run(list(trial.params.values())))


def cobyqa(run, seed):
    rng, d = np.random.default_rng(seed), len(run.task.space)
    count = max(len(run.task(run.task.at(u))[1]) for u in np.random.default_rng(0).random((20, d)))
    evaluate = lru_cache(None)(lambda u: run(run.task.at(u)))
    limits = [NonlinearConstraint(lambda u: evaluate(tuple(u))[1] or [math.nan] * count, -np.inf, 0)] * bool(count)
    run.clock = time.process_time()
    while True:
        start, options = rng.uniform(0.3, 0.7, d), {"initial_tr_radius": 0.25}
        minimize(lambda u: evaluate(tuple(u))[0], start, (), "COBYQA", bounds=[(0, 1)] * d, constraints=limits, options=options)  # fmt: skip


def pybads(run, seed):
    from pybads import BADS  # noqa: F401 - imports are not the optimizer's time

    rng, run.clock = np.random.default_rng(seed), time.process_time()
    while True:
        peers.bads(lambda u: run(run.task.at(u))[0], len(run.task.space), run.task.budget, rng)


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
    "ckopt": ours,
    "plain GP": partial(ours, surrogate="gp", strategy="ego"),
    "batches of 4": partial(ours, batch=4),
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
