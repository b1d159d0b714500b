"""What each part of the search is worth: scores without it, on the suites that it is there for."""

from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
import real
import tasks
from common import parser, run_jobs, stored, table

import ckopt
from ckopt.search.basins import basin, choice, valley
from ckopt.search.exploring import explorer
from problems import SUITES, score
from problems.suites import FLOOR

#: Seeds of each suite. A variant has the same ones as the whole search, so that the runs begin alike.
SEEDS = {"basins": 24, "plain": 3, "rough": 3, "constrained": 2, "mixed": 2, "curves": 1, "batches": 3, "large": 1}
SEEDS |= {"longer_basins": 6, "short": 2, "oblique": 1}


def _one_cluster():
    """The first basin never pauses, and gets whole batches. Once it has converged, the designs are random."""
    patch.multiple(choice, PAUSE_THRESHOLD=1e-300, PAUSE_THRESHOLD_AT_LIMITS=1e-300).start()  # `run` stops these.
    patch.object(basin.Basin, "is_full", property(lambda self: self.blocked)).start()
    return patch.multiple(explorer.Explorer, offer=lambda *_: None, open_basin=lambda *_: False)


VARIANTS = {
    "everything": (nullcontext, list(SEEDS)),
    "one cluster": (_one_cluster, list(SEEDS)),
    "no draws in a round": (partial(patch.object, basin.RegionSearch, "top_of_draw", lambda *_: None), ["batches"]),
    "no geometry steps": (partial(patch.object, basin.Basin, "_is_creeping", lambda *_: False), ["rough", "short"]),
    "close samples only": (partial(patch.object, basin, "SAMPLE_SPREAD", (0.3, 0.3)), ["large"]),
    "no frame": (partial(patch.object, valley, "LEARNING_RATE", 0.0), ["oblique"]),
    "no funnel": (partial(patch.object, explorer, "MIN_RESULTS_FOR_FUNNEL", 10**9), ["oblique"]),
    "no trend": (partial(patch.object, explorer.TrendJumps, "offer", lambda *_: None), ["short"]),
}


def run(variant, suite, name, seed):
    try:
        with VARIANTS[variant][0]():
            return real.run("ckopt", suite, name, seed) if suite in tasks.SUITES else _regret(suite, name, seed)
    finally:
        patch.stopall()


def _regret(suite, label, seed):
    problem = SUITES[suite].problem(label, seed)
    optimizer = ckopt.Optimizer(problem.bounds, seed=seed)
    for _ in range(SUITES[suite].budget):
        trial = optimizer.ask()
        if optimizer.tell(trial, float(problem.regret(problem(trial.x)))).value < FLOOR:
            break
    return optimizer.best.value


def names(suite):
    return tasks.SUITES[suite]["reported"] if suite in tasks.SUITES else SUITES[suite].labels


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--variants", nargs="+", default=list(VARIANTS), choices=VARIANTS)
    options.add_argument("--suites", nargs="+", default=list(SEEDS), choices=SEEDS)
    arguments = options.parse_args()
    cells = [
        (variant, suite)
        for variant in arguments.variants
        for suite in VARIANTS[variant][1]
        if suite in arguments.suites
    ]
    jobs = [(*cell, name, seed) for cell in cells for name in names(cell[1]) for seed in range(SEEDS[cell[1]])]
    # The whole search need not run again where `real.py` has stored it.
    whole = {
        ("everything", *job[1:]): run for job, run in stored(arguments.out / "real.jsonl").items() if job[0] == "ckopt"
    }
    results = whole | run_jobs("ablation", run, [job for job in jobs if job not in whole], arguments)

    def figure(variant, suite):
        if (variant, suite) not in cells:
            return ""
        runs = {name: [results[variant, suite, name, seed] for seed in range(SEEDS[suite])] for name in names(suite)}
        return score(runs.values()) if suite in SUITES else f"{np.mean([real.scores(*r) for r in runs.items()]):.3f}"

    table(
        ["search", *SEEDS], [[variant, *(figure(variant, suite) for suite in SEEDS)] for variant in arguments.variants]
    )
