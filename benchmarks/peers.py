"""Other optimizers at their defaults. The CMA variant and PyBADS work in the unit cube, start in its middle 40 %,
and start again when they converge. PyBADS has the middle 80 % as its plausible box."""

import time
import warnings

import numpy as np


def _unit(f):
    warnings.simplefilter("ignore")
    lower, upper = f.problem.lower, f.problem.upper
    f.clock = time.process_time()  # imports are not the optimizer's time
    return lambda u: f(lower + np.clip(np.ravel(u), 0, 1) * (upper - lower))[0]


def lq_cma(f, seed):
    import cma

    rng, objective = np.random.default_rng(seed), _unit(f)
    while True:
        options = {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
        cma.fmin_lq_surr2(objective, rng.uniform(0.3, 0.7, f.problem.dim), 0.2, options)


def bads(objective, d, budget, rng):
    from pybads import BADS

    options = {"display": "off", "random_seed": int(rng.integers(2**31)), "max_fun_evals": budget + 1}
    ones = np.ones(d)
    BADS(objective, rng.uniform(0.3, 0.7, d), 0 * ones, ones, 0.1 * ones, 0.9 * ones, options=options).optimize()


def pybads(f, seed):
    import pybads  # noqa: F401 - before the clock starts

    rng, objective = np.random.default_rng(seed), _unit(f)
    while len(f.values) < f.budget:
        bads(objective, f.problem.dim, f.budget, rng)


def optuna_study(seed, directions=("minimize",), sampler="GPSampler"):
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    return optuna.create_study(directions=list(directions), sampler=getattr(optuna.samplers, sampler)(seed=seed))


def optuna_gp(f, seed):
    study = optuna_study(seed)
    f.clock = time.process_time()
    while True:
        trial = study.ask()
        x = [trial.suggest_float(f"x{i}", low, high) for i, (low, high) in enumerate(f.problem.bounds)]
        study.tell(trial, f(np.array(x))[0])
