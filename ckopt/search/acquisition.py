"""The one criterion: expected improvement times the chance that every constraint holds, in logarithms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ckopt.arrays import Array
from ckopt.kriging.posterior import Slope
from ckopt.search.improvement import HypervolumeImprovement, log_ei, log_feasible

#: Evaluations of one climb, and the factor on that where there are constraints.
EFFORT, CONSTRAINED_EFFORT = 20, 8

#: A step over a constraint still gives a result, and a step into failure none. So the model of failure, which runs
#: from -1 to +1, must be this far on the safe side, and its probability counts to this power.
WARY_MARGIN, WARY_POWER = 0.8, 30.0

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
    wary: bool = False  #: whether the last constraint is failure

    def __call__(self, X: Array) -> Array:
        score = np.zeros(len(X))
        if self.goal is not None:
            mean, variance = np.array([model.predict(X) for model in self.objectives]).transpose(1, 0, 2)
            sd = np.sqrt(variance)
            score += (self.goal(mean, sd) if callable(self.goal) else log_ei(self.goal, mean[0], sd[0]))[0]
        for model, margin, power in zip(self.constraints, *self._caution, strict=True):
            mean, variance = model.predict(X)
            score += log_feasible(mean + margin, np.sqrt(variance))[0] * power
        return score

    @cached_property
    def _caution(self) -> tuple[Array, Array]:
        """For each constraint, the margin by which it must hold and the power to which its probability counts."""
        margins, powers = np.zeros(len(self.constraints)), np.ones(len(self.constraints))
        if self.wary:
            margins[-1], powers[-1] = WARY_MARGIN, WARY_POWER
        return margins, powers

    @property
    def effort(self) -> int:
        """Evaluations that a climb deserves. Along a constraint the top is a narrow ridge, and takes many more."""
        return EFFORT * (CONSTRAINED_EFFORT if self.constraints else 1)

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
            margins, powers = self._caution
            values, by_mean, by_sd = powers * np.array(log_feasible(means + margins, sds))
            score += values.sum()
            gradient = gradient + by_mean @ mean_slopes + (0.5 * by_sd / sds) @ variance_slopes
        return score, gradient


def _stacked(models: Sequence[Predictor], x: Array) -> list[Array]:
    return [np.array(part) for part in zip(*(model.slope(x) for model in models), strict=True)]
