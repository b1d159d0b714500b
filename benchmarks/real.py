"""The search beside its peers on real problems: the share of targets reached. Higher is better."""

import numpy as np
import tasks
from common import parser, run_jobs, table
from tasks.solvers import SOLVERS, solve

from problems.targets import reached, references

#: Each suite's peers, and their numbers of seeds.
_SMOOTH = {"COBYQA": 6, "PyBADS": 6, "Optuna GP": 1, "Optuna TPE": 2}
PEERS = {
    "plain": _SMOOTH,
    "rough": _SMOOTH,
    "constrained": {"COBYQA": 6, "Optuna GP": 1, "Optuna TPE": 2},
    "mixed": {"Optuna GP": 2, "Optuna TPE": 2},
}
#: The tuning half has few runs of the slow peers, since nothing is reported from it.
TUNING_SEEDS = {"COBYQA": 2, "PyBADS": 2, "Optuna GP": 1, "Optuna TPE": 1}


def run(solver, suite, name, seed):
    return solve(solver, tasks.load(name), suite == "rough", seed)


def scores(name, results):
    """One row a run, and one column a checkpoint."""
    best, poor = references()[name]
    return reached(np.array([result["values"] for result in results]) - best, poor - best)


def runs(solver, suite, arguments):
    """By problem, the results of its seeds."""
    names, seeds, path = tasks.SUITES[suite][arguments.half], arguments.seeds, None
    if solver in PEERS[suite]:
        seeds, path = (TUNING_SEEDS if arguments.half == "tuning" else PEERS[suite])[solver], tasks.PEER_RUNS
    elif solver != "ckopt":
        seeds = max(seeds // 8, 1)
    jobs = [(solver, suite, name, seed) for seed in range(seeds) for name in names]
    results = run_jobs("real", run, jobs, arguments, path=path)
    return {name: [results[solver, suite, name, seed] for seed in range(seeds)] for name in names}


def report(suite, results):
    names = list(next(iter(results.values())))
    shares = {
        solver: np.array([scores(name, by[name]).mean(axis=0) for name in names]) for solver, by in results.items()
    }
    rows = [[name, *(f"{share[i].mean():.2f}" for share in shares.values())] for i, name in enumerate(names)]
    rows.append(["**score**", *(f"**{share.mean():.3f}**" for share in shares.values())])
    for label, column in (("at a quarter", 0), ("at the end", -1)):
        rows.append([label, *(f"{share[:, column].mean():.3f}" for share in shares.values())])
    short = [name for name in names if tasks.load(name).budget == 100]
    seconds = [np.mean([result["seconds"] for name in short for result in by[name]]) for by in results.values()]
    rows.append(["CPU s a run of 100", *(f"{value:.2f}" for value in seconds)])
    rows.append(["seeds", *(len(by[names[0]]) for by in results.values())])
    table([suite, *results], rows)


def options(description):
    arguments = parser(description)
    arguments.add_argument("suites", nargs="*", default=list(tasks.SUITES))
    arguments.add_argument("--half", choices=["reported", "tuning"], default="reported")
    arguments.add_argument("--seeds", type=int, default=16, help="of ckopt; its variants get an eighth")
    return arguments


if __name__ == "__main__":
    parsing = options(__doc__)
    parsing.add_argument("--solvers", nargs="+", choices=SOLVERS)
    arguments = parsing.parse_args()
    for suite in arguments.suites:
        solvers = arguments.solvers or ["ckopt", "plain GP", *PEERS[suite]]
        solvers = [s for s in solvers if s in PEERS[suite] or s not in TUNING_SEEDS]
        if solvers:
            report(suite, {solver: runs(solver, suite, arguments) for solver in solvers})
