"""Several optimizers on one test problem, over several seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from ckopt.common.arrays import Array
from ckopt.common.progress import progress_bar
from ckopt.compare.catalogue import FLOOR, TARGETS, Problem, checkpoints, reached
from ckopt.compare.solvers import SOLVERS, record


@dataclass
class Comparison:
    """By optimizer, arrays of shape (seeds, evaluations)."""

    problem: Problem
    regret: dict[str, Array]  #: of the best feasible value so far; infinite until there is one
    seconds: dict[str, Array]  #: the optimizer's CPU time before each evaluation
    poor: list[float]  #: for each seed, the regret of a poor result

    def scores(self, name: str) -> Array:
        """For each seed, the share of the targets reached by a quarter, a half and all of the budget."""
        marks = np.array(checkpoints(self.regret[name].shape[1])) - 1
        pairs = zip(self.regret[name][:, marks], self.poor, strict=True)
        return np.array([reached(regrets, poor).mean() if poor < np.inf else np.nan for regrets, poor in pairs])

    def summary(self) -> tuple[list[str], list[list[Any]]]:
        header = ["optimizer", "score", "median regret", "best", "worst", "CPU s a run", "ms a step at the end"]
        rows = []
        for name, regret in self.regret.items():
            final, seconds = regret[:, -1], self.seconds[name]
            late = 1e3 * seconds[:, -max(seconds.shape[1] // 5, 1) :].mean()
            figures = self.scores(name).mean(), np.median(final), final.min(), final.max(), seconds.sum(axis=1).mean()
            rows.append([name, *map(float, figures), float(late)])
        return header, rows

    def runs(self) -> tuple[list[str], list[list[Any]]]:
        header = ["problem", "dim", "optimizer", "seed", "evaluations", "regret", "optimizer_seconds", "score"]
        return header, [
            [
                self.problem.name,
                self.problem.dim,
                name,
                seed,
                len(run),
                float(run[-1]),
                float(self.seconds[name][seed].sum()),
                float(self.scores(name)[seed]),
            ]
            for name, regret in self.regret.items()
            for seed, run in enumerate(regret)
        ]

    def picture(self) -> Figure:
        figure = Figure((10, 3.9), dpi=110, layout="constrained")
        quality, cost = figure.subplots(1, 2)
        # A real problem's best known value is not exact, and digits beyond the last target earn nothing.
        floor = FLOOR if self.problem.poor is None else 0.1 * TARGETS[-1] * self.poor[0]
        for name, regret in self.regret.items():
            steps = np.arange(1, regret.shape[1] + 1)
            low, middle, high = np.maximum([regret.min(axis=0), np.median(regret, axis=0), regret.max(axis=0)], floor)
            (line,) = quality.plot(steps, middle, label=name)
            quality.fill_between(steps, low, high, color=line.get_color(), alpha=0.15, lw=0)
            bins = np.array_split(steps, min(max(len(steps) // 40, 4), len(steps)))
            times = [max(1e3 * self.seconds[name][:, part - 1].mean(), 1e-3) for part in bins]
            cost.plot([part.mean() for part in bins], times, ".-", color=line.get_color())
        if not any(np.isfinite(regret).any() for regret in self.regret.values()):
            quality.set(ylim=(floor, 1.0), title="No run found a feasible design")
        quality.set(xlabel="evaluations", ylabel=f"regret: median and range, floored at {floor:.1g}", yscale="log")
        cost.set(xlabel="known points", ylabel="optimizer's mean time a step (ms)", yscale="log")
        figure.legend(loc="outside right center")
        figure.suptitle(f"{self.problem.name} in {self.problem.dim} inputs")
        return figure


def _run(name: str, problem: Problem, budget: int, seed: int) -> tuple[Array, Array]:
    recorder = record(SOLVERS[name], problem, budget, seed)
    regret = np.nan_to_num(np.maximum(problem.regret(recorder.values), 0.0), nan=np.inf)
    return np.minimum.accumulate(regret), np.array(recorder.seconds)


def _poor(problem: Problem, budget: int) -> float:
    """The regret that random search typically ends with, or of a typical feasible design if it finds none."""
    if problem.poor is not None:
        return float(problem.regret(problem.poor))
    regrets = np.sort(problem.regret(record(SOLVERS["random"], problem, 10 * budget, 2**31).values))
    regrets = regrets[np.isfinite(regrets)]
    # The median of the best of n draws is their quantile ln(2) / n: here, the seventh.
    return float(regrets[6] if len(regrets) > 6 else np.median(regrets)) if len(regrets) else np.inf


def compare(problem: Problem, names: Sequence[str], budget: int, seeds: int, rotate: bool, jobs: int) -> Comparison:
    """Each seed shifts the box, the same way for every optimizer, so that its centre is no answer."""
    if unknown := [name for name in names if name not in SOLVERS]:
        raise ValueError(f"unknown optimizer {unknown[0]!r}; choose from {', '.join(SOLVERS)}")
    if problem.n_objectives > 1:
        raise ValueError(f"{problem.name} has {problem.n_objectives} objectives; regret needs a single one")
    problem.regret(0.0)  # refuse an unknown optimum before any work
    instances = [problem.shifted(seed).rotated(seed) if rotate else problem.shifted(seed) for seed in range(seeds)]
    work = (delayed(_run)(name, instance, budget, seed) for name in names for seed, instance in enumerate(instances))
    results = []
    with progress_bar("runs", len(names) * seeds) as advance:
        for result in Parallel(jobs, return_as="generator")(work):
            results.append(result)
            advance(len(results))
    regret, seconds = np.reshape(results, (len(names), seeds, 2, budget)).transpose(2, 0, 1, 3)
    poor = [_poor(instance, budget) for instance in instances]
    return Comparison(problem, dict(zip(names, regret, strict=True)), dict(zip(names, seconds, strict=True)), poor)
