"""Coarse and fine runs against fine runs alone: the cost at which each reaches the same result. Lower is better.

The fine level costs ten coarse runs. The result to reach is the median of fine runs alone after 40 of them, or a gap
of 0.001 if they get further.
"""

import math
import warnings

import numpy as np
from common import parser, run_jobs, table
from tasks import pairs

import ckopt
from problems.targets import TARGETS, references

RATIO, RUNS = 10, 40
COARSE = ("coarse", "useless", "misleading")


def run(level, name, seed):
    """Costs, in fine runs, at which the best value fell; and those values."""
    warnings.simplefilter("ignore")
    task, levels = pairs.load(name), {} if level == "fine" else {"mesh": ckopt.Fidelity({level: 1, "fine": RATIO})}
    optimizer, cost, steps = ckopt.Optimizer(task.space | levels, seed=seed), 0.0, [[0.0, math.inf]]
    best, poor = references()[name]
    while cost < (RUNS if level == "fine" else 1.6 * RUNS) and steps[-1][1] > best + TARGETS[-1] * (poor - best):
        trial = optimizer.ask()
        chosen = trial.params.get("mesh", "fine")
        optimizer.tell(trial, *pairs.load(name, chosen)([trial.params[key] for key in task.space]))
        cost += 1 if chosen == "fine" else 1 / RATIO
        if optimizer.best is trial:
            steps.append([cost, trial.value])
    return steps


def cost_to(goal, runs):
    return np.median([next((cost for cost, value in steps if value <= goal), math.inf) for steps in runs])


def ratios(name, runs):
    """The cost of fine runs alone, and that of each other level over it."""
    best, poor = references()[name]
    goal = max(np.median([steps[-1][1] for steps in runs["fine"]]), best + TARGETS[-1] * (poor - best))
    alone = cost_to(goal, runs["fine"])
    return [alone, *(cost_to(goal, runs[level]) / alone for level in runs if level != "fine")]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--half", choices=list(pairs.PAIRS), default="reported")
    options.add_argument("--seeds", type=int, default=9)
    options.add_argument("--levels", nargs="+", default=COARSE, choices=COARSE)
    arguments = options.parse_args()
    names, levels, seeds = pairs.PAIRS[arguments.half], ["fine", *arguments.levels], range(arguments.seeds)
    results = run_jobs(
        "fidelity", run, [(k, name, seed) for k in levels for name in names for seed in seeds], arguments
    )
    rows = [ratios(name, {k: [results[k, name, seed] for seed in seeds] for k in levels}) for name in names]
    table(
        ["problem", "fine runs alone", *(f"with a {level} level" for level in arguments.levels)],
        [
            [name, *map(float, row)]
            for name, row in zip([*names, "**median**"], [*rows, np.median(rows, 0)], strict=True)
        ],
    )
