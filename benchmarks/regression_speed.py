"""Time to fit and predict: beside other Gaussian processes, by number of rows, and on two cores.

Run it on an idle machine with --jobs 1: the two-core row needs the clock, not CPU time.
"""

import resource
import time
import warnings

import datasets
import numpy as np
from common import parser, run_jobs, table
from joblib.externals.loky import get_reusable_executor
from sklearn.datasets import make_friedman1

from ckopt import ClusterKriging, metrics

JOBS = [("ckopt", "concrete"), ("scikit-learn", "concrete"), ("ckopt", "ccpp"), ("GPBoost", "ccpp")]
JOBS += [("ckopt", 10_000), ("ckopt", 100_000), ("ckopt", 1_000_000), ("ckopt, two cores", 1_000_000)]


def predictions(solver, X, y, T):
    if solver.startswith("ckopt"):
        return ClusterKriging(n_jobs=2 if "two" in solver else 1).fit(X, y).predict(T, return_std=True)[0]
    X, T = ((rows - X.mean(axis=0)) / X.std(axis=0) for rows in (X, T))
    if solver == "scikit-learn":
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(X.shape[1]), nu=2.5) + kernels.WhiteKernel(0.1)
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y).predict(T, return_std=True)[0]
    import gpboost

    model = gpboost.GPModel(
        gp_coords=X, cov_function="matern_ard", cov_fct_shape=1.5, gp_approx="vecchia", num_parallel_threads=1
    )
    model.fit(y=(y - y.mean()) / y.std())
    return y.mean() + y.std() * model.predict(gp_coords_pred=T, predict_var=True)["mu"]


def run(solver, data, folder):
    warnings.simplefilter("ignore")
    if isinstance(data, str):
        X, y = datasets.load(data, folder)
        train, test = datasets.folds(len(y))[0]
    else:
        X, y = make_friedman1(data + 2000, noise=0.5, random_state=0)
        train, test = slice(data), slice(data, None)
    wall, cpu = time.perf_counter(), time.process_time()
    mean = predictions(solver, X[train], y[train], X[test])
    seconds = time.perf_counter() - wall if "two" in solver else time.process_time() - cpu
    get_reusable_executor(reuse=True).shutdown()  # or this process would wait for idle workers
    return [seconds, metrics.r2(y[test], mean), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--data", default=".", help="the folder of the real data sets")
    options.add_argument("--first", type=int, default=len(JOBS), help="run only the first so many rows")
    arguments = options.parse_args()
    results = run_jobs(
        "regression_speed", run, [(*job, arguments.data) for job in JOBS[: arguments.first]], arguments, True
    )
    rows = []
    for (solver, data, _), (seconds, r2, peak) in results.items():
        ratio = "" if solver == "ckopt" and data in ("concrete", "ccpp", 10_000) else seconds / rows[-1][2]
        rows.append([solver, data if isinstance(data, str) else f"{data:,} rows", seconds, ratio, f"{r2:.4f}", peak])
    table(["model", "data", "seconds", "over the row above", "R²", "peak GB"], rows, digits=3)
