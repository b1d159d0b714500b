"""Maximizing the criterion over a region: score candidates, climb from the best, return a new and valid design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import fmin_l_bfgs_b

from ckopt.arrays import Array
from ckopt.search.domain import Domain
from ckopt.search.history import History

#: A proposal keeps this share of its region's size away from pending points.
BERTH = 1e-3

Gradient = Callable[[Array], tuple[float, Array]]


@dataclass
class Region:
    """The points origin + axes @ t, for t from low to high, cut off at the faces of the cube."""

    origin: Array
    axes: Array
    low: Array
    high: Array

    @classmethod
    def box(cls, low: Array, high: Array, start: Array, free: np.ndarray) -> "Region":
        """The part of a box that is reached from `start` along the free coordinates."""
        # A tenth of the box is the unit, since L-BFGS-B's first step has length one.
        unit = 0.1 * np.maximum(high - low, 1e-12)
        axes = np.diag(unit)[:, free]
        return cls(start, axes, np.minimum((low - start) / unit, 0)[free], np.maximum((high - start) / unit, 0)[free])


def climb(slope: Gradient, region: Region, start: Array, evaluations: int) -> Array:
    """The highest point found by L-BFGS-B from the coordinates `start`."""
    seen: list[tuple[float, Array]] = []
    scale, downhill = 1.0, np.empty(0)

    def descent(t: Array) -> float:
        nonlocal scale, downhill
        if len(seen) == evaluations:
            raise StopIteration
        free = region.origin + region.axes.dot(t)
        u = np.minimum(np.maximum(free, 0.0), 1.0)
        score, gradient = slope(u)
        seen.append((score, u))
        if len(seen) == 1:
            scale = 1.0 / max(float(np.linalg.norm(gradient.dot(region.axes))), 1.0)
        # Log EI can fall by 1e12 within one step; asinh keeps the line search on its feet.
        gain = scale * (score - seen[0][0])
        inward = (gradient * (np.abs(u - free) < 1e-14)).dot(region.axes)
        downhill = inward * (-scale / np.hypot(1.0, gain))
        return float(-np.arcsinh(gain))

    try:
        if len(start):
            bounds = list(zip(region.low.tolist(), region.high.tolist(), strict=True))
            # It asks for each gradient right after the value, and its own memo of that costs as much as the model.
            fmin_l_bfgs_b(descent, start, lambda _: downhill, bounds=bounds, m=20, factr=1e5, pgtol=1e-10)
    except StopIteration:
        pass
    return max(seen, key=lambda entry: entry[0])[1] if seen else region.origin


def settle(slope: Gradient, u: Array, start: Array, domain: Domain, reach: float) -> Array:
    """Make the end of a climb a design: snap it, mend the continuous part, and back off to the known constraints."""
    snapped = domain.snap(u[None])[0]
    if not np.array_equal(snapped, u) and domain.continuous.any():
        region = Region.box(np.maximum(snapped - reach, 0), np.minimum(snapped + reach, 1), snapped, domain.continuous)
        snapped = climb(slope, region, np.zeros(len(region.low)), 10)
    if domain.allows(snapped):
        return snapped
    allowed, inner, outer = start, 0.0, 1.0
    for _ in range(12):
        middle = (inner + outer) / 2
        trial = domain.snap((start + middle * (snapped - start))[None])[0]
        allowed, inner, outer = (trial, middle, outer) if domain.allows(trial) else (allowed, inner, middle)
    return allowed


def first_valid(U: Array, scores: Array, domain: Domain, history: History, size: float = 1.0) -> int | None:
    """The row of highest score that is new and allowed."""
    for row in np.argsort(-scores, kind="stable"):
        if not history.knows(U[row], domain.resolution, BERTH * size) and domain.allows(U[row]):
            return int(row)
    return None
