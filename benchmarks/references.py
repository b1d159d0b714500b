"""Work out each real problem's best known value and poor result, and store them in `problems`.

The best known is the least of long runs of SLSQP and differential evolution, and of every stored run of `real.py`.
A stored value is only ever lowered.
"""

import json
import math
import time
import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np
import tasks
from common import parser, run_jobs, stored
from scipy.optimize import NonlinearConstraint, differential_evolution, minimize

from problems.targets import REFERENCES

SAMPLES, SECONDS = 2000, 3.0


def run(name):
    warnings.simplefilter("ignore")
    task, rng, feasible = tasks.load(name), np.random.default_rng(0), []
    cube, count, deadline = [(0, 1)] * len(task.space), 1, math.inf

    @lru_cache(200)
    def evaluate(u):
        nonlocal count
        if time.process_time() > deadline:
            raise TimeoutError
        value, constraints = task(task.at(u))
        count = max(count, len(constraints))
        if math.isnan(value):
            return 1e30, np.ones(count)
        if max(constraints, default=0) <= 0:
            feasible.append(value)
        return value, np.array(constraints or [-1.0])

    sample = [evaluate(tuple(u)) for u in rng.random((SAMPLES, len(cube)))]
    scale = np.subtract(*np.quantile([value for value, _ in sample if value < 1e30], [0.3, 0]))
    sizes = np.median([np.abs(g) for value, g in sample if value < 1e30], axis=0) + 1e-12

    def descend(weight):
        room = {"type": "ineq", "fun": lambda u: -evaluate(tuple(u))[1] / sizes - 1e-8}
        start, options = rng.random(len(cube)), {"ftol": 1e-10, "maxiter": 150}
        found = minimize(
            lambda u: weight * evaluate(tuple(u))[0], start, bounds=cube, constraints=room, options=options
        )
        return evaluate(tuple(found.x))

    def evolve():
        limits = NonlinearConstraint(lambda u: evaluate(tuple(u))[1], -np.inf, 0)
        options = {"popsize": 6, "tol": 1e-5, "polish": False, "rng": rng, "constraints": limits}
        differential_evolution(lambda u: evaluate(tuple(u))[0], cube, **options)

    rank = round(SAMPLES * (1 - 0.5 ** (1 / task.budget)))  # of the median of the best of `budget` draws
    if len(feasible) >= rank:
        poor = sorted(feasible)[rank - 1]
    elif len(feasible) >= 3:
        poor = np.median(feasible)
    else:  # feasible designs found with no regard for the objective
        poor = np.median([value for value, g in (descend(0.0) for _ in range(15)) if g.max() <= 1e-6])
    for search in (lambda: descend(1 / scale), evolve):
        deadline = time.process_time() + SECONDS
        with suppress(TimeoutError):
            while True:
                search()
    return [min(feasible), float(poor)]


if __name__ == "__main__":
    arguments = parser(__doc__).parse_args()
    known = json.loads(REFERENCES.read_text()) if REFERENCES.exists() else {}
    suites = [*tasks.SUITES.values(), tasks.pairs.PAIRS]
    names = dict.fromkeys(name for halves in suites for half in halves.values() for name in half)
    fresh = run_jobs("references", run, [(name,) for name in names if name not in known], arguments)
    known |= {name: values for (name,), values in fresh.items()}
    for path in (arguments.out / "real.jsonl", tasks.PEER_RUNS):
        for (_, _, name, _), result in stored(path).items():
            known[name][0] = min(known[name][0], *result["values"])
    lines = [f' "{name}": {json.dumps([float(f"{v:.10g}") for v in known[name]])}' for name in names]
    REFERENCES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
