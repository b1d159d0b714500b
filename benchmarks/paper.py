"""The experiment of van Stein et al. (arXiv:1702.01313): its eight methods and our default on eleven data sets.

Each cell of a table is the method at its size of highest R², with the published figure in brackets.
"""

import time

import datasets
import numpy as np
from common import IMAGES, figure, parser, run_jobs, table

from ckopt import ClusterKriging, metrics
from ckopt.baselines import BCM, FITC, SubsetOfData
from ckopt.search.criterion.pareto import non_dominated

KERNEL = {"kernel": "gaussian"}  # the paper's
METHODS = {
    "SoD": lambda size: SubsetOfData(size, **KERNEL),
    "OWCK": lambda size: ClusterKriging("owck", size, **KERNEL),
    "GMMCK": lambda size: ClusterKriging("gmmck", size, **KERNEL),
    "OWFCK": lambda size: ClusterKriging("owfck", size, **KERNEL),
    "FITC": lambda size: FITC(size, **KERNEL),
    "BCM": lambda size: BCM(size, shared=False, **KERNEL),
    "BCM sh.": lambda size: BCM(size, **KERNEL),
    "MTCK": lambda size: ClusterKriging("mtck", size, **KERNEL),
    "default": lambda _: ClusterKriging(),
}
#: The paper's R² and MSLL, in the order of METHODS. Its SMSE is 1 - R² throughout; it prints "high" for some MSLL.
PUBLISHED = {
    "concrete": ".784 .826 .839 .696 .675 -81.888 -242.459 .851 | -.837 -.946 -1.100 -.692 -.629 18.590 68.013 -1.140",
    "ccpp": ".948 .937 .968 .916 .890 .220 -24.602 .968 | -.089 -1.438 -1.525 -1.109 -1.165 7.826 69.346 -1.193",
    "sarcos": ".964 .894 .996 .570 .941 -627.280 .448 .999 | -1.926 -1.371 -3.147 -.302 -1.463 780.090 507.721 -3.429",
    "ackley": ".952 .957 .951 .954 .260 .921 -.039 .981 | -1.622 -1.516 -1.517 -1.462 -.104 7.352 13.010 -2.012",
    "schaffer": ".321 .388 .369 .406 .208 .452 -.050 .672 | .477 -.073 .081 -.091 -.107 16.872 11.707 -.514",
    "schwefel": ".990 .973 .977 .947 .006 .969 -.043 .999 | -2.554 -2.013 -2.162 -1.944 -.002 -.144 12.034 -3.278",
    "rastrigin": ".973 .947 .948 .932 .322 .914 -.043 .998 | -2.179 -1.686 -1.807 -1.642 -.193 4.554 11.590 -2.901",
    "h1": ".676 -.082 .527 -1.125 .165 .657 -.046 .977 | -.766 -.276 -.540 -.060 -.059 9.018 17.393 -1.967",
    "rosenbrock": ".999 .997 .997 .981 .000 .994 -.050 1.000 | -3.479 -2.915 -3.074 -2.738 inf .612 18.575 -4.054",
    "himmelblau": ".997 .995 .995 .981 .291 .994 -.044 1.000 | -3.204 -2.646 -2.790 -2.553 -.193 -1.422 12.826 -3.739",
    "diffpow": ".995 .991 .991 .975 .001 -.001 -.001 1.000 | -3.020 -2.548 -2.666 -2.438 inf inf inf -3.744",
}


def sizes(method, name, rows, largest):
    """The paper's range, less the sizes that need a matrix of more than `largest` rows."""
    if method == "default":
        return [0]
    smallest = {"concrete": (32, 32, 2), "ccpp": (256, 64, 4), "sarcos": (512, 64, 8)}.get(name, (32, 32, 2))
    ladder = [smallest[{"SoD": 0, "FITC": 1}.get(method, 2)] * 2**step for step in range(5)]
    # A step of FITC costs about as much as one of an exact model on four times its inducing points.
    matrix = {"SoD": lambda size: size, "FITC": lambda size: min(4 * size, rows)}.get(method, lambda size: rows / size)
    return [size for size in ladder if matrix(size) <= largest] or [min(ladder, key=matrix)]


def run(method, name, size, fold, rows, folder):
    X, y = datasets.load(name, folder, rows)
    train, test = datasets.folds(len(y), every=True)[fold]
    start = time.process_time()
    model = METHODS[method](size).fit(X[train], y[train])
    seconds = time.process_time() - start
    mean, sd = model.predict(X[test], return_std=True)
    return [metrics.r2(y[test], mean), metrics.msll(y[test], mean, sd, y[train]), metrics.smse(y[test], mean), seconds]


def tables(names, curves):
    for column, measure in enumerate(("R²", "MSLL", "SMSE")):
        rows = []
        for name in names:
            r2, msll = (np.array(half.split(), dtype=float) for half in PUBLISHED[name].split("|"))
            theirs = [f" ({value:.3f})".replace("inf", "high") for value in (r2, msll, 1 - r2)[column]] + [""]
            ours = [curves[method, name][curves[method, name][:, 0].argmax(), column] for method in METHODS]
            rows.append([name, *(f"{value:.3f}{bracket}" for value, bracket in zip(ours, theirs, strict=True))])
        table([measure, *METHODS], rows)


def draw(names, curves, path):
    shown = [name for name in ("concrete", "ccpp", "sarcos", "h1") if name in names] or names[:4]
    picture, panels = figure(len(shown), 3.5)
    for name, axes in zip(shown, panels, strict=True):
        for method in METHODS:
            style = {"marker": "*", "ms": 14, "c": "k"} if method == "default" else {"marker": "."}
            axes.semilogx(curves[method, name][:, 3], curves[method, name][:, 0], label=method, **style)
        points = np.vstack([curves[method, name][:, [3, 0]] for method in METHODS])
        front = points[non_dominated(points * [1, -1])]
        axes.plot(*front[np.argsort(front[:, 0])].T, "g--", lw=1, label="front")
        top, low = points[:, 1].max(), np.quantile(points[:, 1], 0.1)
        axes.set(
            title=name, xlabel="training time (s)", ylabel="R²", ylim=(low - 0.1 * (top - low), top + 0.1 * (top - low))
        )
    picture.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", fontsize="small")
    picture.savefig(path)


if __name__ == "__main__":
    options = parser(__doc__ + "\n" + datasets.WHERE)
    options.add_argument("names", nargs="*", default=list(PUBLISHED))
    options.add_argument("--data", default=".", help="the folder of the real data sets")
    options.add_argument("--folds", type=int, default=5, choices=range(1, 6))
    options.add_argument("--largest", type=int, default=10_000, help="skip sizes that need a larger matrix")
    options.add_argument("--quick", action="store_true", help="one fold, 1,000 synthetic rows, small sizes only")
    options.add_argument("--plot", action="store_true", help="redraw the manual's picture")
    arguments = options.parse_args()
    count, folds, largest = (1000, 1, 130) if arguments.quick else (10_000, arguments.folds, arguments.largest)
    train = {name: 0.8 * len(datasets.load(name, arguments.data, count)[1]) for name in arguments.names}
    ladders = {(method, name): sizes(method, name, train[name], largest) for name in train for method in METHODS}
    jobs = [
        (*pair, size, fold, count, arguments.data)
        for fold in range(folds)
        for pair in ladders
        for size in ladders[pair]
    ]
    results = run_jobs("paper", run, jobs, arguments)
    curves = {
        pair: np.mean(
            [[results[*pair, size, fold, count, arguments.data] for size in ladder] for fold in range(folds)], axis=0
        )
        for pair, ladder in ladders.items()
    }
    tables(arguments.names, curves)
    draw(arguments.names, curves, (IMAGES if arguments.plot else arguments.out) / "paper.png")
