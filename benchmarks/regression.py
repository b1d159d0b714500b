"""The default regressor's accuracy and intervals, also with repeated rows and streamed; and the paper's flavours."""

import datasets
import numpy as np
from common import parser, run_jobs, table

from ckopt import ClusterKriging, metrics

FLAVOURS = ("owck", "owfck", "gmmck", "mtck")


def fitted(variant, X, y):
    if variant == "repeated":
        again = np.random.default_rng(0).permutation(len(y))[: len(y) // 10]
        return ClusterKriging().fit(np.vstack([X, X[again]]), np.append(y, y[again]))
    if variant == "streamed":
        first, rest = np.array_split(np.random.default_rng(0).permutation(len(y)), 2)
        model = ClusterKriging().fit(X[first], y[first])
        for rows in np.array_split(rest, 10):
            model.partial_fit(X[rows], y[rows])
        return model
    return ClusterKriging(variant).fit(X, y)


def run(variant, name, folder):
    (X, y), scores = datasets.load(name, folder), []
    for train, test in datasets.folds(len(y), every=variant in FLAVOURS):
        mean, sd = fitted(variant, X[train], y[train]).predict(X[test], return_std=True)
        truth = y[test]
        scores.append(
            [metrics.r2(truth, mean), metrics.msll(truth, mean, sd, y[train]), metrics.coverage(truth, mean, sd)]
        )
    return np.mean(scores, axis=0).tolist()


if __name__ == "__main__":
    options = parser(__doc__ + "\n\n" + datasets.WHERE)
    options.add_argument("--data", default=".", help="the folder of the real data sets")
    arguments = options.parse_args()
    jobs = [("auto", name) for name in (*datasets.FILES, *datasets.FUNCTIONS)]
    jobs += [(variant, name) for variant in ("repeated", "streamed") for name in datasets.FILES]
    jobs += [(flavour, name) for flavour in FLAVOURS for name in ("concrete", "ccpp")]
    stored = run_jobs("regression", run, [(*job, arguments.data) for job in jobs], arguments)
    results = {job[:2]: [f"{r2:.4f}", f"{msll:.2f}", f"{held:.1%}"] for job, (r2, msll, held) in stored.items()}
    blank = [""] * 3
    table(
        ["data", "R²", "MSLL", "intervals hold", "with a tenth repeated", "R², half streamed"],
        [
            [
                name,
                *results["auto", name],
                results.get(("repeated", name), blank)[2],
                results.get(("streamed", name), blank)[0],
            ]
            for name in (*datasets.FILES, *datasets.FUNCTIONS)
        ],
    )
    table(
        ["method", "concrete R²", "intervals hold", "ccpp R²", "intervals hold"],
        [[flavour, *results[flavour, "concrete"][::2], *results[flavour, "ccpp"][::2]] for flavour in FLAVOURS],
    )
