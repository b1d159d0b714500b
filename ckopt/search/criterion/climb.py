"""Continuous ascent of the criterion within a region."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import Bounds, fmin_l_bfgs_b, minimize

from ckopt.common.arrays import Array, Mask
from ckopt.search.criterion.acquisition import Acquisition, slopes
from ckopt.search.known import Known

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


def ascend(acquisition: Acquisition, region: Region, start: Array, effort: int, known: Known | None = None) -> Array:
    """A point at least about as high as `start`, after `effort` evaluations of the gradient."""
    if not region.axes.size:
        return start
    planned = region.axes.shape[1] <= MOST_PLANNED
    if (acquisition.constraints or known) and not callable(acquisition.goal) and planned:
        pair = np.array([start, _solve(partial(_plan, acquisition), region, start, known)])
        start = pair[acquisition(pair).argmax()]
    if known is None or not known.equalities:
        top = _climb(acquisition.slope, region, start, effort)
        if known is None or known.allows(top):
            return top
    pair = np.array([start, _solve(partial(_descent, acquisition), region, start, known) if planned else start])
    return pair[acquisition(pair).argmax()]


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


def _plan(acquisition: Acquisition, u: Array) -> tuple[Array, Array]:
    """The mean, and each constraint's with a standard deviation in hand.

    Where constraints meet, the criterion's top is a corner too sharp for a climb to find.
    """
    means, sds, mean_slopes, sd_slopes = slopes([acquisition.objectives[0], *acquisition.constraints], u)
    margins = np.arange(len(means)) > 0
    return means + margins * sds, mean_slopes + margins[:, None] * sd_slopes


def _descent(acquisition: Acquisition, u: Array) -> tuple[Array, Array]:
    score, gradient = acquisition.slope(u)
    return np.array([-score]), -gradient[None]


def _solve(terms: Callable[[Array], tuple[Array, Array]], region: Region, start: Array, known: Known | None) -> Array:
    """By SLSQP, the least first term at which no other is above 0 and the known constraints hold."""
    origin, axes, free = region.origin, region.axes, region.axes.any(axis=1)
    below, above = (origin < region.reach) & free, (origin + region.reach > 1) & free
    sides, room = np.vstack([axes[below], -axes[above]]), np.append(origin[below], 1 - origin[above])
    norms = np.linalg.norm(sides, axis=1) + 1e-300
    sides, room = sides / norms[:, None], room / norms

    @lru_cache(1)
    def at(t: bytes) -> tuple[Array, Array]:
        u = np.clip(origin + axes @ np.frombuffer(t), 0.0, 1.0)
        values, gradients = terms(u)
        if known:
            gaps, normals = known.slopes(u, free)
            values, gradients = np.append(values, gaps[::-1]), np.vstack([gradients, normals[::-1]])
        return values, gradients @ axes

    first = region.coordinates(start)
    base, gradients = at(first.tobytes())
    sizes, rows = np.linalg.norm(gradients, axis=1), np.arange(len(base))
    equal, live = rows >= len(rows) - (known.equalities if known else 0), (sizes > 0) & (rows > 0)
    sizes, less, equal = np.maximum(sizes, 1e-100), live & ~equal, live & equal
    inequalities = {
        "type": "ineq",
        "fun": lambda t: np.append(-(at(t.tobytes())[0] / sizes)[less], room + sides @ t),
        "jac": lambda t: np.vstack([-(at(t.tobytes())[1] / sizes[:, None])[less], sides]),
    }
    equalities = {
        "type": "eq",
        "fun": lambda t: (at(t.tobytes())[0] / sizes)[equal],
        "jac": lambda t: (at(t.tobytes())[1] / sizes[:, None])[equal],
    }
    found = minimize(
        lambda t: (at(t.tobytes())[0][0] - base[0]) / sizes[0],
        first,
        method="SLSQP",
        jac=lambda t: at(t.tobytes())[1][0] / sizes[0],
        bounds=Bounds(-1.0, 1.0),
        constraints=[inequalities, equalities] if equal.any() else [inequalities],
        options={"maxiter": ITERATIONS, "ftol": 1e-5},
    )
    u = np.clip(origin + axes @ np.nan_to_num(found.x), 0.0, 1.0)
    return known.project(u, free) if known else u
