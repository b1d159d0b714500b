"""Continuous ascent of the acquisition function within a box."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.optimize import fmin_l_bfgs_b

from ckopt.common.arrays import Array
from ckopt.search.criterion.acquisition import Acquisition, slopes
from ckopt.search.criterion.box import Box
from ckopt.search.criterion.sqp import solve
from ckopt.search.known import Known

#: Iterations of SLSQP. Through a formula it gets twice as many, as the mean is then worth following down a valley.
SQP_ITERATIONS = 12
#: SLSQP's time grows as the cube of the inputs, so beyond this many it is left out.
MAX_SQP_INPUTS = 100


def ascend(acquisition: Acquisition, box: Box, start: Array, steps: int, known: Known | None = None) -> Array:
    """A point at least about as high as `start`, after so many evaluations of the gradient."""
    if not box.axes.size:
        return start
    affordable = box.axes.shape[1] <= MAX_SQP_INPUTS
    if not acquisition.has_gradient:
        if not affordable:
            return start
        optimum = solve(partial(_cautious_means, acquisition), box, start, known, 2 * SQP_ITERATIONS, 1e-6)
        # The means' optimum may lie too close to a limit, or too far for the models, so shorter steps compete with it.
        shares_of_step = np.array([1.0, 0.97, 0.85, 0.6, 0.0])
        return _highest(acquisition, start + shares_of_step[:, None] * (optimum - start))
    if affordable and (acquisition.models.constraints or known):
        corner = solve(partial(_cautious_means, acquisition), box, start, known, SQP_ITERATIONS, 1e-5)
        start = _highest(acquisition, np.array([start, corner]))
        if known is None and np.array_equal(start, corner) and _touches_a_constraint(acquisition, corner):
            return corner  # A climb would only go back and forth across the constraint.
    if known is None or not known.equalities:
        top = _climb(acquisition.slope, box, start, steps)
        if known is None or known.allows(top):
            return top
    if not affordable:
        return start
    top = solve(partial(_minus_score, acquisition), box, start, known, SQP_ITERATIONS, 1e-5)
    return _highest(acquisition, np.array([start, top]))


def _highest(acquisition: Acquisition, U: Array) -> Array:
    return U[acquisition(U).argmax()]


def _touches_a_constraint(acquisition: Acquisition, u: Array) -> bool:
    """Whether one holds with little more than the standard deviation in hand that SLSQP was told to keep."""
    limits, sds, _, _ = slopes(acquisition.models.constraints, u)
    return bool((limits + 1.5 * sds > 0).any())


def _climb(slope: Callable[[Array], tuple[float, Array]], box: Box, start: Array, steps: int) -> Array:
    """The highest point found by L-BFGS-B."""
    half_width = 4  # L-BFGS-B's first step has length 1, and in these units that is a quarter of the way to a face.
    axes = box.axes / half_width
    seen: list[tuple[float, Array]] = []
    scale, downhill = 1.0, np.empty(0)

    def descent(t: Array) -> float:
        nonlocal scale, downhill
        if len(seen) == steps:
            raise StopIteration
        free = box.origin + axes.dot(t)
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

    t = half_width * box.coordinates(start)
    bounds = [(-half_width, half_width)] * len(t)
    with suppress(StopIteration):
        # It asks for each gradient right after the value, and its own memo of that costs as much as the model.
        fmin_l_bfgs_b(descent, t, lambda _: downhill, bounds=bounds, m=20, factr=1e5, pgtol=1e-10)
    return max(seen, key=lambda entry: entry[0])[1]


def _cautious_means(acquisition: Acquisition, u: Array) -> tuple[Array, Array, int]:
    """The objective's mean, and each constraint's mean with a standard deviation in hand.

    Where constraints meet, the top of the acquisition function is a corner too sharp for a climb to find.
    """
    means, _, gradients, _ = slopes(acquisition.models.objectives, u)
    if not acquisition.models.constraints:
        return means, gradients, len(means)
    limits, sds, limit_slopes, sd_slopes = slopes(acquisition.models.constraints, u)
    return np.append(means, limits + sds), np.vstack([gradients, limit_slopes + sd_slopes]), len(means)


def _minus_score(acquisition: Acquisition, u: Array) -> tuple[Array, Array, int]:
    score, gradient = acquisition.slope(u)
    return np.array([-score]), -gradient[None], 1
