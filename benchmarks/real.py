"""The search beside its peers on real problems: the share of targets reached. Higher is better."""

from contextlib import nullcontext

import numpy as np
import tasks
from common import parser, release, run_jobs, table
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
    "basins": {"ebc5431": 8, "COBYQA": 6, "PyBADS": 4},
    "batches": {"ebc5431": 4, "Optuna GP": 1},
    "workers": {},
    "longer_basins": {},
    "large": {"ebc5431": 1, "pycma": 4},
    "fronts": {"ebc5431": 2, "Optuna GP": 1, "NSGA-II": 6},
}
#: The tuning half has few runs of the slow peers, since nothing is reported from it.
TUNING_SEEDS = {"COBYQA": 2, "PyBADS": 2, "DFO-LS": 4}
#: Earlier releases of ckopt, by commit. One is run from the repository's history, and its runs are kept as a peer's.
RELEASES = ("ebc5431", "cba7db3")
#: Other settings of ckopt that a suite shows, in place of the plain GP.
OTHERS = {
    "curves": ["value alone"],
    "batches": ["one at a time", "plain GP"],
    "workers": [],
    "large": [],
    "longer_basins": [],
}
#: Seeds of ckopt. Runs on basins differ most, and those on fronts and long runs least.
SEEDS = dict.fromkeys(PEERS, 6) | {"plain": 15, "basins": 24, "curves": 4, "fronts": 3, "large": 2}


def run(solver, suite, name, seed):
    return solve("ckopt" if solver in RELEASES else solver, suite, name, seed)


def scores(name, results):
    """One row a run, and one column a checkpoint."""
    best, poor = references()[name]
    return reached(np.array([result["values"] for result in results]) - best, poor - best)


def runs(solver, suite, arguments):
    """By problem, the results of its seeds."""
    names, seeds, path = tasks.SUITES[suite][arguments.half], arguments.seeds or SEEDS[suite], None
    if solver in PEERS[suite]:
        seeds = TUNING_SEEDS.get(solver, 1) if arguments.half == "tuning" else PEERS[suite][solver]
        path = tasks.PEER_RUNS
    elif solver in ("plain GP", "value alone"):
        seeds = max(seeds // 3, 1)
    if solver == "DFO-LS":
        names = [name for name in names if "misfit" in tasks.load(name, suite).formulas["objective"]]
    if (solver, suite) == ("Optuna GP", "fronts"):  # With more objectives, one run takes it many minutes.
        names = [name for name in names if tasks.load(name).objectives == 2]
    jobs = [(solver, suite, name, seed) for seed in range(seeds) for name in names]
    with release(solver) if solver in RELEASES else nullcontext():
        results = run_jobs("real", run, jobs, arguments, path=path)
    return {name: [results[solver, suite, name, seed] for seed in range(seeds)] for name in names}


def _milliseconds(suite, by_problem):
    return np.mean(
        [1e3 * run["seconds"] / tasks.load(name, suite).budget for name, runs in by_problem.items() for run in runs]
    )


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
    rows += [["at a quarter", *means(names, 0)], ["at half", *means(names, 1)], ["at the end", *means(names, -1)]]
    if suite == "fronts" and "Optuna GP" in results:
        rows.append(["**two objectives**", *means(results["Optuna GP"], form="**{:.3f}**")])
    if "DFO-LS" in results:
        rows.append(["**least squares**", *means(results["DFO-LS"], form="**{:.3f}**")])
    rows.append(["CPU ms a design", *(f"{_milliseconds(suite, by):.1f}" for by in results.values())])
    rows.append(["seeds", *(len(next(iter(by.values()))) for by in results.values())])
    table([suite, *results], rows)


def options(description):
    arguments = parser(description)
    arguments.add_argument("suites", nargs="*", default=list(tasks.SUITES))
    arguments.add_argument("--half", choices=["reported", "tuning"], default="reported")
    arguments.add_argument("--seeds", type=int, help="of ckopt; the plain GP gets a third")
    return arguments


if __name__ == "__main__":
    parsing = options(__doc__)
    parsing.add_argument("--solvers", nargs="+", choices=[*SOLVERS, *RELEASES])
    arguments = parsing.parse_args()
    for suite in arguments.suites:
        solvers = arguments.solvers or ["ckopt", *OTHERS.get(suite, ["plain GP"]), *PEERS[suite]]
        report(suite, {solver: runs(solver, suite, arguments) for solver in solvers})
