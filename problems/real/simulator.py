"""The register of simulators, and the integrator that several share."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..problem import Array, Problem

SIMULATORS: dict[str, Problem] = {}
Function = TypeVar("Function", bound=Callable[[Array], Any])


def simulator(bounds: Sequence[tuple[float, float]], constraints: int = 0) -> Callable[[Function], Function]:
    """Register a function under its own name."""

    def register(function: Function) -> Function:
        lower, upper = np.array(bounds, dtype=float).T
        SIMULATORS[function.__name__] = Problem(function.__name__, function, lower, upper, n_constraints=constraints)
        return function

    return register


def integrate(rates: Callable[..., Sequence[float]], state: Sequence[float], step: float, steps: int) -> Array:
    """States after each step of the midpoint rule."""
    path = []
    for _ in range(steps):
        middle = [s + 0.5 * step * r for s, r in zip(state, rates(*state), strict=True)]
        state = [s + step * r for s, r in zip(state, rates(*middle), strict=True)]
        path.append(state)
    return np.array(path)
