"""Continuous ascent of the criterion within a region."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import Bounds, fmin_l_bfgs_b, minimize

from ckopt.common.arrays import Array, Mask
from ckopt.search.criterion.acquisition import Acquisition, slopes

#: Iterations of SLSQP, and the most coordinates for which they are affordable.
ITERATIONS, MOST_PLANNED = 12, 100


@dataclass
class Region:
    """The points origin + axes @ t, for t from -1 to 1, cut off at the faces of the cube. The axes are orthogonal."""

    origin: Array
    axes: Array

    @classmethod
    def box(cls, low: Array, high: Array, start: Array, free: Mask) -> "Region":
        """The part of a box that is reached from `start` along the free coordinates."""
        return cls(np.where(free, (low + high) / 2, start), np.diag(np.maximum(high - low, 1e-12) / 2)[:, free])

    @property
    def reach(self) -> Array:
        """How far it extends from its origin along each coordinate."""
        return np.abs(self.axes).sum(axis=1)

    def coordinates(self, u: Array) -> Array:
        """Of its point nearest to u."""
        return np.clip((u - self.origin) @ self.axes / np.sum(self.axes**2, axis=0), -1.0, 1.0)


def ascend(acquisition: Acquisition, region: Region, start: Array, effort: int) -> Array:
    """A point at least about as high as `start`, after `effort` evaluations of the gradient."""
    if not region.axes.size:
        return start
    if acquisition.constraints and not callable(acquisition.goal) and region.axes.shape[1] <= MOST_PLANNED:
        pair = np.array([start, _plan(acquisition, region, start)])
        start = pair[acquisition(pair).argmax()]
    return _climb(acquisition.slope, region, start, effort)


def _climb(slope: Callable[[Array], tuple[float, Array]], region: Region, start: Array, effort: int) -> Array:
    """The highest point found by L-BFGS-B."""
    axes = region.axes / 4  # its first step has length 1
    seen: list[tuple[float, Array]] = []
    scale, downhill = 1.0, np.empty(0)

    def descent(t: Array) -> float:
        nonlocal scale, downhill
        if len(seen) == effort:
            raise StopIteration
        free = region.origin + axes.dot(t)
        u = np.minimum(np.maximum(free, 0.0), 1.0)
        score, gradient = slope(u)
        seen.append((score, u))
        if len(seen) == 1:
            scale = 1.0 / max(float(np.linalg.norm(gradient.dot(axes))), 1.0)
        # Log EI can fall by 1e12 within one step; asinh keeps the line search on its feet.
        gain = scale * (score - seen[0][0])
        inward = (gradient * (np.abs(u - free) < 1e-14)).dot(axes)
        downhill = inward * (-scale / np.hypot(1.0, gain))
        return float(-np.arcsinh(gain))

    t = 4 * region.coordinates(start)
    with suppress(StopIteration):
        # It asks for each gradient right after the value, and its own memo of that costs as much as the model.
        fmin_l_bfgs_b(descent, t, lambda _: downhill, bounds=[(-4, 4)] * len(t), m=20, factr=1e5, pgtol=1e-10)
    return max(seen, key=lambda entry: entry[0])[1]


def _plan(acquisition: Acquisition, region: Region, start: Array) -> Array:
    """The least mean at which each constraint holds by a standard deviation, by SLSQP.

    Where constraints meet, the criterion's top is a corner too sharp for a climb to find.
    """
    models, origin, axes = [acquisition.objectives[0], *acquisition.constraints], region.origin, region.axes
    margins = np.arange(len(models)) > 0
    below, above = (origin < region.reach), (origin + region.reach > 1) & axes.any(axis=1)
    sides, room = np.vstack([axes[below], -axes[above]]), np.append(origin[below], 1 - origin[above])
    norms = np.linalg.norm(sides, axis=1) + 1e-300
    sides, room = sides / norms[:, None], room / norms

    @lru_cache(1)
    def at(t: bytes) -> tuple[Array, Array]:
        means, sds, mean_slopes, sd_slopes = slopes(models, np.clip(origin + axes @ np.frombuffer(t), 0.0, 1.0))
        return means + margins * sds, (mean_slopes + margins[:, None] * sd_slopes) @ axes

    first = region.coordinates(start)
    base, gradients = at(first.tobytes())
    sizes = np.maximum(np.linalg.norm(gradients, axis=1), 1e-100)
    found = minimize(
        lambda t: (at(t.tobytes())[0][0] - base[0]) / sizes[0],
        first,
        method="SLSQP",
        jac=lambda t: at(t.tobytes())[1][0] / sizes[0],
        bounds=Bounds(-1.0, 1.0),
        constraints={
            "type": "ineq",
            "fun": lambda t: np.append(-at(t.tobytes())[0][1:] / sizes[1:], room + sides @ t),
            "jac": lambda t: np.vstack([-at(t.tobytes())[1][1:] / sizes[1:, None], sides]),
        },
        options={"maxiter": ITERATIONS, "ftol": 1e-5},
    )
    return np.clip(origin + axes @ np.nan_to_num(found.x), 0.0, 1.0)
