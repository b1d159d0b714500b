"""What each part of the search is worth: the suites' scores without it."""

from contextlib import nullcontext
from unittest.mock import patch

from common import parser, run_jobs, table

import ckopt
from ckopt.search import focus, local, metric, search
from problems import SUITES, score
from problems.suites import FLOOR

VARIANTS = {
    "everything": nullcontext,
    "no focus cluster": lambda: patch.dict(search.WEIGHTS, focus=0),
    "no learned metric": lambda: patch.object(metric, "RATE", 0.0),
    "no output warping": lambda: patch.object(local, "POWERS", ()),
    "no restarts": lambda: patch.object(focus.Focus, "_restart", lambda *_: None),
    "no trend": lambda: patch.dict(search.WEIGHTS, trend=0),
    "no smoothed view": lambda: patch.dict(search.WEIGHTS, smooth=0),
    "no whole-box clusters": lambda: patch.dict(search.WEIGHTS, {"global": 0}),
    "fixed shares": lambda: patch.object(search, "FLOOR", 1e6),
}


def run(variant, suite, label, seed):
    problem = SUITES[suite].problem(label, seed)
    with VARIANTS[variant]():
        optimizer = ckopt.Optimizer(problem.bounds, seed=seed)
        for _ in range(SUITES[suite].budget):
            trial = optimizer.ask()
            if optimizer.tell(trial, float(problem.regret(problem(trial.x)))).value < FLOOR:
                break
    return optimizer.best.value


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("suites", nargs="*", default=["rotated", "short", "shapes"])
    options.add_argument("--variants", nargs="+", default=list(VARIANTS), choices=VARIANTS)
    arguments = options.parse_args()
    suites = {name: SUITES[name] for name in arguments.suites}
    runs = [(name, label, seed) for name, suite in suites.items() for label in suite.labels for seed in suite.seeds]
    results = run_jobs("ablation", run, [(variant, *job) for variant in arguments.variants for job in runs], arguments)

    def suite_score(variant, name):
        return score(
            [results[variant, name, label, seed] for seed in suites[name].seeds] for label in suites[name].labels
        )

    table(
        ["search", *suites],
        [[variant, *(suite_score(variant, name) for name in suites)] for variant in arguments.variants],
    )
