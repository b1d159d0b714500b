"""The one criterion: expected improvement times the chance that every constraint holds, in logarithms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ckopt.arrays import Array
from ckopt.kriging.posterior import Slope
from ckopt.search.improvement import HypervolumeImprovement, log_ei, log_feasible
from ckopt.search.pareto import non_dominated

#: By number of objectives, the most front points that one step looks at. The boxes grow quickly with them.
WINDOW = {2: 150, 3: 80, 4: 30}
#: How far the reference point lies beyond the front, as a share of the front's extent.
MARGIN = 0.2

Goal = float | HypervolumeImprovement | None


class Predictor(Protocol):
    def predict(self, X: Array) -> tuple[Array, Array]: ...

    def slope(self, x: Array) -> Slope: ...


@dataclass
class Acquisition:
    """Scores points. With no goal, as while nothing is feasible, only feasibility counts."""

    objectives: Sequence[Predictor]
    constraints: Sequence[Predictor]
    goal: Goal

    def __call__(self, X: Array) -> Array:
        score = np.zeros(len(X))
        if self.goal is not None:
            mean, variance = np.array([model.predict(X) for model in self.objectives]).transpose(1, 0, 2)
            sd = np.sqrt(variance)
            score += (self.goal(mean, sd) if callable(self.goal) else log_ei(self.goal, mean[0], sd[0]))[0]
        for model in self.constraints:
            mean, variance = model.predict(X)
            score += log_feasible(mean, np.sqrt(variance))[0]
        return score

    def slope(self, x: Array) -> tuple[float, Array]:
        """The score of one point and its gradient."""
        score, gradient = 0.0, np.zeros(len(x))
        if callable(self.goal):
            means, variances, mean_slopes, variance_slopes = _stacked(self.objectives, x)
            sds = np.sqrt(variances)
            values, by_mean, by_sd = self.goal(means[:, None], sds[:, None])
            score, gradient = values[0], by_mean[:, 0] @ mean_slopes + (0.5 * by_sd[:, 0] / sds) @ variance_slopes
        elif self.goal is not None:
            mean, variance, mean_slope, variance_slope = self.objectives[0].slope(x)
            sd = variance**0.5
            score, by_mean, by_sd = log_ei(self.goal, mean, sd)
            gradient = by_mean * mean_slope + (0.5 * by_sd / sd) * variance_slope
        if self.constraints:
            means, variances, mean_slopes, variance_slopes = _stacked(self.constraints, x)
            sds = np.sqrt(variances)
            values, by_mean, by_sd = log_feasible(means, sds)
            score += values.sum()
            gradient = gradient + by_mean @ mean_slopes + (0.5 * by_sd / sds) @ variance_slopes
        return score, gradient


def _stacked(models: Sequence[Predictor], x: Array) -> list[Array]:
    return [np.array(part) for part in zip(*(model.slope(x) for model in models), strict=True)]


def goal_from(
    reached: Array, objectives: Sequence[Predictor], constraints: Sequence[Predictor], waiting: Array, centre: int
) -> Goal:
    """What a point must improve on: the values reached, and those expected of pending points that look feasible.

    A large front is seen through a window around its row `centre`.
    """
    for model in constraints:
        if len(waiting):
            waiting = waiting[model.predict(waiting)[0] <= 0]
    if not len(reached):
        return None
    front = reached
    if len(waiting):
        front = np.vstack([front, np.transpose([model.predict(waiting)[0] for model in objectives])])
    if front.shape[1] == 1:
        return float(front.min())

    front = front[non_dominated(front)]
    extent = np.ptp(front, axis=0)
    extent = np.where(extent > 0, extent, 1.0)
    floor, reference = front.min(axis=0) - 100 * extent, front.max(axis=0) + MARGIN * extent
    most = WINDOW[front.shape[1]]
    if len(front) > most:
        near = front[np.argsort(np.abs((front - reached[centre]) / extent).max(axis=1))[:most]]
        reference = np.where(near.max(axis=0) < front.max(axis=0), near.max(axis=0) + 1e-9 * extent, reference)
        front = front[(front < reference).all(axis=1)]
        floor = np.where(near.min(axis=0) > front.min(axis=0), near.min(axis=0), floor)
        front = np.maximum(front, floor)
        front = front[non_dominated(front)]
    return HypervolumeImprovement(front, floor, reference)
