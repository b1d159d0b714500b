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
    "curves": {"DFO-LS": 16},
}
#: The tuning half has few runs of the slow peers, since nothing is reported from it.
TUNING_SEEDS = {"COBYQA": 2, "PyBADS": 2, "Optuna GP": 1, "Optuna TPE": 1, "DFO-LS": 4}


def run(solver, suite, name, seed):
    return solve(solver, tasks.load(name, suite), suite == "rough", seed)


def scores(name, results):
    """One row a run, and one column a checkpoint."""
    best, poor = references()[name]
    return reached(np.array([result["values"] for result in results]) - best, poor - best)


def runs(solver, suite, arguments):
    """By problem, the results of its seeds."""
    names, seeds, path = tasks.SUITES[suite][arguments.half], arguments.seeds, None
    if solver in PEERS[suite]:
        seeds, path = (TUNING_SEEDS if arguments.half == "tuning" else PEERS[suite])[solver], tasks.PEER_RUNS
    elif solver == "plain GP":
        seeds = max(seeds // 2, 1)
    if solver == "DFO-LS":
        names = [name for name in names if "misfit" in tasks.load(name, suite).formulas["objective"]]
    jobs = [(solver, suite, name, seed) for seed in range(seeds) for name in names]
    results = run_jobs("real", run, jobs, arguments, path=path)
    return {name: [results[solver, suite, name, seed] for seed in range(seeds)] for name in names}


def report(suite, results):
    names = list(next(iter(results.values())))
    shares = {
        solver: {name: scores(name, runs).mean(axis=0) for name, runs in by.items()} for solver, by in results.items()
    }
    rows = [[name, *(f"{by[name].mean():.2f}" if name in by else "" for by in shares.values())] for name in names]

    def means(names, column=slice(None), form="{:.3f}"):
        return [
            form.format(np.mean([by[n][column] for n in names])) if set(names) <= set(by) else ""
            for by in shares.values()
        ]

    rows.append(["**score**", *means(names, form="**{:.3f}**")])
    rows += [["at a quarter", *means(names, 0)], ["at the end", *means(names, -1)]]
    if "DFO-LS" in results:
        rows.append(["**least squares**", *means(results["DFO-LS"], form="**{:.3f}**")])
    short = [name for name in names if tasks.load(name).budget == 100]
    seconds = [np.mean([result["seconds"] for name in short for result in by.get(name, ())]) for by in results.values()]
    rows.append(["CPU s a run of 100", *(f"{value:.2f}" for value in seconds)])
    rows.append(["seeds", *(len(by[names[0]]) for by in results.values())])
    table([suite, *results], rows)


def options(description):
    arguments = parser(description)
    arguments.add_argument("suites", nargs="*", default=list(tasks.SUITES))
    arguments.add_argument("--half", choices=["reported", "tuning"], default="reported")
    arguments.add_argument("--seeds", type=int, default=16, help="of ckopt; the plain GP gets half")
    return arguments


if __name__ == "__main__":
    parsing = options(__doc__)
    parsing.add_argument("--solvers", nargs="+", choices=SOLVERS)
    arguments = parsing.parse_args()
    for suite in arguments.suites:
        solvers = arguments.solvers or ["ckopt", "value alone" if suite == "curves" else "plain GP", *PEERS[suite]]
        solvers = [s for s in solvers if s in PEERS[suite] or s not in TUNING_SEEDS]
        if solvers:
            report(suite, {solver: runs(solver, suite, arguments) for solver in solvers})
