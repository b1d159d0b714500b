"""SciPy's SLSQP on the models, for the least worst case of an objective at which all constraints hold."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ckopt.common.arrays import Array
from ckopt.search.criterion.box import Box
from ckopt.search.known import Known

#: From a point to values, their gradients, and a count: so many values are cases of the objective, and the rest are
#: constraints.
Terms = Callable[[Array], tuple[Array, Array, int]]


def solve(terms: Terms, box: Box, start: Array, known: Known | None, iterations: int, tolerance: float) -> Array:
    """The best point of the box that was found."""
    problem = _Problem(terms, box, start, known)
    constraints = [{"type": "ineq", "fun": problem.inequalities, "jac": problem.inequality_slopes}]
    if problem.is_equality.any():
        constraints.append({"type": "eq", "fun": problem.equalities, "jac": problem.equality_slopes})
    found = minimize(
        problem.objective,
        problem.first,
        method="SLSQP",
        jac=problem.objective_slope,
        bounds=[(-1.0, 1.0)] * problem.d + [(None, None)] * problem.has_bound,
        constraints=constraints,
        options={"maxiter": iterations, "ftol": tolerance},
    )
    u = problem.point(np.nan_to_num(found.x))
    return known.project(u, problem.free) if known else u


class _Problem:
    """The variables are the box's coordinates. Every term is scaled to a slope of 1 at the start.

    A worst case has kinks. So where there are several cases, one more variable is an upper bound on them all, and that
    is what is minimized.
    """

    def __init__(self, terms: Terms, box: Box, start: Array, known: Known | None) -> None:
        self.terms, self.box, self.known = terms, box, known
        self.d, self.free = box.axes.shape[1], box.reach > 0
        first = box.coordinates(start)
        values, slopes, n_cases = self._unscaled(first)
        self.has_bound = int(n_cases > 1)
        self.first = np.append(first, np.zeros(self.has_bound))

        rows, sizes, worst = np.arange(len(values)), np.linalg.norm(slopes, axis=1), values[:n_cases].argmax()
        self.is_case = rows < n_cases
        movable = (sizes > 0) & ~self.is_case
        self.is_equality = movable & (rows >= len(rows) - (known.equalities if known else 0))
        self.is_inequality = (movable & ~self.is_equality) | (self.is_case & bool(self.has_bound))
        self.origins = np.where(self.is_case, values[worst], 0.0)
        self.sizes = np.maximum(np.where(self.is_case, sizes[worst], sizes), 1e-100)
        self._last = self.first.tobytes(), self._rescaled(values, slopes, self.first)

        # The faces of the cube that the box reaches beyond are linear constraints.
        below = self.free & (box.origin < box.reach)
        above = self.free & (box.origin + box.reach > 1)
        faces = np.vstack([box.axes[below], -box.axes[above]])
        norms = np.linalg.norm(faces, axis=1) + 1e-300
        self.faces = np.hstack([faces / norms[:, None], np.zeros((len(faces), self.has_bound))])
        self.room = np.append(box.origin[below], 1 - box.origin[above]) / norms

    def point(self, t: Array) -> Array:
        return (self.box.origin + self.box.axes @ t[: self.d]).clip(0.0, 1.0)

    def _unscaled(self, t: Array) -> tuple[Array, Array, int]:
        """The known constraints come last, and their equalities last of all."""
        u = self.point(t)
        values, gradients, n_cases = self.terms(u)
        if self.known:
            gaps, normals = self.known.slopes(u, self.free)
            values, gradients = np.append(values, gaps[::-1]), np.vstack([gradients, normals[::-1]])
        return values, gradients @ self.box.axes, n_cases

    def _rescaled(self, values: Array, slopes: Array, t: Array) -> tuple[Array, Array]:
        values, slopes = (values - self.origins) / self.sizes, slopes / self.sizes[:, None]
        if self.has_bound:
            return values - self.is_case * t[-1], np.column_stack([slopes, -1.0 * self.is_case])
        return values, slopes

    def _scaled(self, t: Array) -> tuple[Array, Array]:
        """SLSQP asks for each kind of term apart, so the last point's are kept."""
        if self._last[0] != t.tobytes():
            self._last = t.tobytes(), self._rescaled(*self._unscaled(t)[:2], t)
        return self._last[1]

    def objective(self, t: Array) -> float:
        return t[-1] if self.has_bound else self._scaled(t)[0][0]

    def objective_slope(self, t: Array) -> Array:
        return np.eye(len(t))[-1] if self.has_bound else self._scaled(t)[1][0].copy()

    def inequalities(self, t: Array) -> Array:
        return np.concatenate([-self._scaled(t)[0][self.is_inequality], self.room + self.faces @ t])

    def inequality_slopes(self, t: Array) -> Array:
        return np.concatenate([-self._scaled(t)[1][self.is_inequality], self.faces])

    def equalities(self, t: Array) -> Array:
        return self._scaled(t)[0][self.is_equality]

    def equality_slopes(self, t: Array) -> Array:
        return self._scaled(t)[1][self.is_equality]
