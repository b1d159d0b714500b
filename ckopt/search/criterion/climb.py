"""Continuous ascent of the criterion within a region."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import fmin_l_bfgs_b, minimize

from ckopt.common.arrays import Array, Mask
from ckopt.search.criterion.acquisition import Acquisition, slopes
from ckopt.search.known import Known

#: Iterations of SLSQP, and the most coordinates for which they are affordable.
ITERATIONS, MOST_PLANNED = 12, 100
#: Through a formula the mean is worth following to the end of a narrow valley.
THROUGH = 25

#: From a point to values and their gradients: so many cases of the objective, and then the constraints.
Terms = Callable[[Array], tuple[Array, Array, int]]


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
    if acquisition.drawn:
        top = (
            _solve(partial(_plan, acquisition), region, start, known, THROUGH, callable(acquisition.goal))
            if planned
            else start
        )
        U = start + np.array([[1.0], [0.97], [0.85], [0.6], [0.0]]) * (top - start)
        return U[acquisition(U).argmax()]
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


def _plan(acquisition: Acquisition, u: Array) -> tuple[Array, Array, int]:
    """The mean, and each constraint's with a standard deviation in hand.

    Where constraints meet, the criterion's top is a corner too sharp for a climb to find.
    """
    means, _, gradients, _ = slopes(acquisition.objectives[:1], u)
    if callable(acquisition.goal):  # toward the front: all objectives at once
        parts = [slopes([model], u) for model in acquisition.objectives]
        means = np.array([part[0].max() for part in parts])
        gradients = np.array([part[2][part[0].argmax()] for part in parts])
    if not acquisition.constraints:
        return means, gradients, len(means)
    limits, sds, limit_slopes, sd_slopes = slopes(acquisition.constraints, u)
    return np.append(means, limits + sds), np.vstack([gradients, limit_slopes + sd_slopes]), len(means)


def _descent(acquisition: Acquisition, u: Array) -> tuple[Array, Array, int]:
    score, gradient = acquisition.slope(u)
    return np.array([-score]), -gradient[None], 1


def _solve(
    terms: Terms, region: Region, start: Array, known: Known | None, iterations: int = ITERATIONS, apart: bool = False
) -> Array:
    """By SLSQP, the least worst case at which all constraints hold. Cases that are `apart` have their own units."""
    origin, axes, free, d = region.origin, region.axes, np.abs(region.axes).sum(axis=1) > 0, region.axes.shape[1]
    below, above = (origin < region.reach) & free, (origin + region.reach > 1) & free
    sides, room = np.vstack([axes[below], -axes[above]]), np.append(origin[below], 1 - origin[above])
    norms = np.linalg.norm(sides, axis=1) + 1e-300
    sides, room = sides / norms[:, None], room / norms

    @lru_cache(1)
    def raw(t: bytes) -> tuple[Array, Array, int]:
        u = np.clip(origin + axes @ np.frombuffer(t), 0.0, 1.0)
        values, gradients, cases = terms(u)
        if known:
            gaps, normals = known.slopes(u, free)
            values, gradients = np.append(values, gaps[::-1]), np.vstack([gradients, normals[::-1]])
        return values, gradients @ axes, cases

    first = region.coordinates(start)
    base, gradients, cases = raw(first.tobytes())
    sizes, rows = np.linalg.norm(gradients, axis=1), np.arange(len(base))
    equal, live = rows >= len(rows) - (known.equalities if known else 0), (sizes > 0) & (rows >= cases)
    worst = rows[:cases] if apart else base[:cases].argmax()
    origins, sizes[:cases] = np.zeros(len(base)), sizes[worst]
    origins[:cases], sizes = base[worst], np.maximum(sizes, 1e-100)
    # Several cases lie under a lid, which is one more variable.
    lid = int(cases > 1)
    less, equal, sides = (live & ~equal) | (rows < lid * cases), live & equal, np.pad(sides, ((0, 0), (0, lid)))
    under, up = (rows < cases)[:, None][:, :lid], np.eye(d + lid)[-1]

    def values(t: Array) -> Array:
        return (raw(t[:d].tobytes())[0] - origins) / sizes - under @ t[d:]

    def jacobian(t: Array) -> Array:
        return np.hstack([raw(t[:d].tobytes())[1] / sizes[:, None], -1.0 * under])

    inequalities = {
        "type": "ineq",
        "fun": lambda t: np.append(-values(t)[less], room + sides @ t),
        "jac": lambda t: np.vstack([-jacobian(t)[less], sides]),
    }
    equalities = {"type": "eq", "fun": lambda t: values(t)[equal], "jac": lambda t: jacobian(t)[equal]}
    found = minimize(
        lambda t: t[-1] if lid else values(t)[0],
        np.append(first, np.zeros(lid)),
        method="SLSQP",
        jac=lambda t: up.copy() if lid else jacobian(t)[0],
        bounds=[(-1.0, 1.0)] * d + [(None, None)] * lid,
        constraints=[inequalities, equalities] if equal.any() else [inequalities],
        options={"maxiter": iterations, "ftol": 1e-5 if iterations == ITERATIONS else 1e-6},
    )
    u = np.clip(origin + axes @ np.nan_to_num(found.x[:d]), 0.0, 1.0)
    return known.project(u, free) if known else u
