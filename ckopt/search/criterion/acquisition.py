"""The one criterion: expected improvement times the chance that every constraint holds, in logarithms.

Plain values underflow far from the data and leave nothing to climb. Each formula returns its value and its
derivatives by the mean and by the standard deviation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.special import erfcx, log_ndtr

from ckopt.common.arrays import Array
from ckopt.kriging.posterior import Slope
from ckopt.search.criterion.pareto import open_boxes

#: The power to which the chance of feasibility counts. At 1, most steps along a limit land just beyond it.
WARY = 2.0
#: A failure gives no result, so each among the latest trials multiplies the power on the chance of success by this.
WARIER = 3.0
_LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
_ROOT_HALF_PI = float(np.sqrt(np.pi / 2))
_ROOT_HALF = float(np.sqrt(0.5))


def log_ei(best: Any, mean: Any, sd: Any) -> tuple[Any, Any, Any]:
    """log E[max(best - Y, 0)] for Y ~ N(mean, sd²), for numbers or arrays."""
    z = (best - mean) / sd
    # EI = sd φ(z)(1 + zΦ/φ). Above 25 that is sd·z, and below -10⁴ it is sd φ/z², to rounding.
    c = np.minimum(np.maximum(z, -1e4), 25.0)
    mills = _ROOT_HALF_PI * erfcx(-_ROOT_HALF * c)
    bracket = 1.0 + c * mills
    beyond = 1.0 + abs(z - c) / (abs(c) + 1e-300)
    tail = beyond ** (1.0 - 3.0 * (z < 0))
    value = np.log(sd * bracket * tail) - 0.5 * np.minimum(z, c) ** 2 - _LOG_ROOT_2PI
    return value, -mills / (bracket * tail * sd * beyond ** (z < 0)), 1.0 / (bracket * tail * sd)


def log_feasible(mean: Any, sd: Any) -> tuple[Any, Any, Any]:
    """log P(Y ≤ 0)."""
    z = -mean / sd
    hazard = 1.0 / (_ROOT_HALF_PI * erfcx(-_ROOT_HALF * np.minimum(z, 25.0)))
    return log_ndtr(z), -hazard / sd, -hazard * z / sd


class HypervolumeImprovement:
    """The exact expected gain in hypervolume, for independent objectives.

    Within one open box the gain is a product over objectives of EI(upper) - EI(lower).
    """

    def __init__(self, front: Array, floor: Array, reference: Array) -> None:
        low, high = open_boxes(front, floor, reference)
        self.edges, self.corners = [], []
        for axis in range(front.shape[1]):
            edges, corners = np.unique([low[:, axis], high[:, axis]], return_inverse=True)
            self.edges.append(edges)
            self.corners.append(corners.reshape(2, -1))

    def __call__(self, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
        """For means and deviations of shape (objectives, points)."""
        total, slopes = np.zeros(()), []
        for edges, (low, high), m, s in zip(self.edges, self.corners, mean, sd, strict=True):
            value, by_mean, by_sd = log_ei(edges[:, None], m, s)
            ratio = np.exp(np.minimum(value[low] - value[high], -1e-12))
            total = total + value[high] + np.log1p(-ratio)
            slopes.append([(by[high] - ratio * by[low]) / (1.0 - ratio) for by in (by_mean, by_sd)])
        top = total.max(axis=0)
        shares = np.exp(total - top)
        mass = shares.sum(axis=0)
        by_mean, by_sd = np.einsum("okbp,bp->kop", np.array(slopes), shares / mass)
        return top + np.log(mass), by_mean, by_sd


Goal = float | HypervolumeImprovement | None


class Predictor(Protocol):
    """Of one column, or of several. One that has `draws` predicts a mixture of normal distributions."""

    def predict(self, X: Array) -> tuple[Array, Array]: ...

    def slope(self, x: Array) -> Slope: ...


@dataclass
class Acquisition:
    """Scores points. With no goal, as while nothing is feasible, only feasibility counts."""

    objectives: Sequence[Predictor]
    constraints: Sequence[Predictor]
    goal: Goal
    stretch: float = 1.0  #: the factor on a single objective's standard deviation
    failing: int = 0  #: where the last constraint is failure, how many of the latest trials failed
    noise: float = 0.0  #: the variance of a single objective's results about the function

    def _spread(self, variance: Any) -> Any:
        """How far one more result would move the mean. Under noise, that makes a repeat worth little."""
        return self.stretch * variance / np.sqrt(variance + self.noise)

    @cached_property
    def powers(self) -> Array:
        powers = np.full(len(self.constraints), WARY)
        powers[-1:] *= WARIER**self.failing
        return powers

    @cached_property
    def drawn(self) -> bool:
        """Whether a formula stands between a model and the criterion. There is then no gradient to climb."""
        return any(hasattr(model, "draws") for model in (*self.objectives, *self.constraints))

    def __call__(self, X: Array) -> Array:
        """Where there are draws, the mean over them."""
        score = np.zeros((1, len(X)))
        if callable(self.goal):
            mean, variance = (
                np.array(np.broadcast_arrays(*part))
                for part in zip(*(_mixture(m, X) for m in self.objectives), strict=True)
            )
            flat = len(mean), -1
            score = self.goal(mean.reshape(flat), np.sqrt(variance).reshape(flat))[0].reshape(-1, len(X))
        elif self.goal is not None:
            mean, variance = (part[..., 0] for part in _mixture(self.objectives[0], X))
            score = log_ei(self.goal, mean, np.sqrt(variance) if len(mean) > 1 else self._spread(variance))[0]
        for model, power in zip(self.constraints, self.powers, strict=True):
            mean, variance = _mixture(model, X)
            score = score + power * log_ndtr(-mean / np.sqrt(variance)).sum(axis=2)
        top = score.max(axis=0)
        return top + np.log(np.exp(score - top).mean(axis=0)) if len(score) > 1 else top

    def slope(self, x: Array) -> tuple[float, Array]:
        """The score of one point and its gradient."""
        score, gradient = 0.0, np.zeros(len(x))
        if callable(self.goal):
            means, sds, mean_slopes, sd_slopes = slopes(self.objectives, x)
            values, by_mean, by_sd = self.goal(means[:, None], sds[:, None])
            score, gradient = values[0], by_mean[:, 0] @ mean_slopes + by_sd[:, 0] @ sd_slopes
        elif self.goal is not None:
            mean, variance, mean_slope, variance_slope = self.objectives[0].slope(x)
            sd = self._spread(variance)
            score, by_mean, by_sd = log_ei(self.goal, mean, sd)
            gradient = (
                by_mean * mean_slope + by_sd * sd * (1 / variance - 0.5 / (variance + self.noise)) * variance_slope
            )
        if self.constraints:
            means, sds, mean_slopes, sd_slopes = slopes(self.constraints, x)
            powers = np.append(np.full(len(means) - 1, WARY), self.powers[-1])
            values, by_mean, by_sd = powers * np.array(log_feasible(means, sds))
            score += values.sum()
            gradient = gradient + by_mean @ mean_slopes + by_sd @ sd_slopes
        return score, gradient


def _mixture(model: Any, X: Array) -> tuple[Array, Array]:
    """Means and variances of shape (draws, points, columns)."""
    if hasattr(model, "draws"):
        return model.draws(X)
    mean, variance = model.predict(X)
    return mean.reshape(1, len(X), -1), variance.reshape(1, len(X), -1)


def slopes(models: Sequence[Predictor], x: Array) -> tuple[Array, Array, Array, Array]:
    """Means and standard deviations at one point, and their gradients, with a row a column."""
    means, variances, mean_slopes, variance_slopes = zip(*(model.slope(x) for model in models), strict=True)
    if all(slope.ndim == 1 for slope in mean_slopes):  # much quicker
        sds = np.sqrt(variances)
        return np.array(means), sds, np.array(mean_slopes), np.array(variance_slopes) / (2 * sds[:, None])
    sds = np.sqrt(np.hstack(variances))
    return np.hstack(means), sds, np.vstack(mean_slopes), np.vstack(variance_slopes) / (2 * sds[:, None])
