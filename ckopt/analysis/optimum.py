"""The design that the models think best, whether it was run or not."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ckopt.analysis.models.base import Forecast
from ckopt.analysis.models.forecasts import Forecasts
from ckopt.analysis.models.subjects import subject_for
from ckopt.common.arrays import Array
from ckopt.kriging.classifier import classify
from ckopt.kriging.posterior import output_scale
from ckopt.search.history import rows_for_failure_model
from ckopt.search.models.components import HUGE
from ckopt.space.cube import Cube
from ckopt.space.encoding import Params
from ckopt.space.fixing import fixed_codes
from ckopt.space.slices import Slice
from ckopt.study.trial import Trial

#: Random designs that are tried, and how many of the best designs a descent starts from.
CANDIDATES, STARTS = 1000, 3
#: A limit must hold by so many standard deviations of its model, since the best design presses against it.
LIMIT_MARGIN = 1.0
#: The most rounds of a descent. Each tries the discrete neighbours and small moves, and then follows the gradient.
MAX_ROUNDS = 12
#: Of the difference quotients, in the unit cube. A shorter one would see the rounding errors of the models.
STEP = 1e-5


@dataclass(frozen=True)
class Optimum:
    """What `Optimizer.optimum` returns: the design that the models think best.

    Attributes
    ----------
    params : dict
        The design, by name.
    value : float
        The objective that the model expects there.
    sd : float
        The standard deviation of that estimate. The noise of one more result would come on top of it.
    """

    params: Params
    value: float
    sd: float


def optimum(forecasts: Forecasts, fixed: Any, best: Trial | None) -> Optimum:
    """`best` is the best trial, if there is one."""
    ledger = forecasts.ledger
    problem = _ModelProblem(forecasts, fixed_codes(ledger.definition.space, fixed))
    ended = [trial.id for trial in ledger.trials if trial.state == "complete"]
    tried = ledger.codes([*ended[-CANDIDATES:], *([best.id] if best else [])])
    u = problem.solve(tried[~np.isnan(tried).any(axis=1)])
    codes = problem.codes(u[None])
    (value,), (sd,) = forecasts.predict(codes, problem.text, with_noise=False)
    feasible = problem.ranks(u[None])[0][0] == 0
    # A result without noise is known exactly, so a prediction must be better to take its place.
    competes = best is not None and not ledger.noisy and problem.is_held(ledger.codes([best.id])[0])
    if best and competes and (not feasible or problem.sign * best.value <= problem.sign * value):
        return Optimum(dict(best.params), float(best.value), 0.0)
    if not feasible:
        warnings.warn(
            "the models know no design that meets the limits and does not fail; this one comes closest", stacklevel=4
        )
    space = ledger.definition.space
    return Optimum(space.params(space.options.normalized(codes)[0]), float(value), float(sd))


class _ModelProblem:
    """The study's problem, with predictions in place of the simulation, and with some parameters held."""

    def __init__(self, forecasts: Forecasts, held: dict[int, float]) -> None:
        ledger, definition = forecasts.ledger, forecasts.ledger.definition
        self.forecasts, self.held, self.space = forecasts, held, definition.space
        self.text, self.sign = definition.objective_texts[0], float(definition.signs[0])
        self.cube = Cube(self.space.stepped(definition.grain), ledger.codes([]), ledger.judge.known)
        self.domain, self.rng = self.cube.domain(), np.random.default_rng(0)
        self.slice = Slice(self.cube, self.space, held)
        self.free = ~self.slice.coordinates
        if held:
            self.slice.require_room(self.domain)
        limits = (forecasts.of(subject_for(ledger, i)) for i in range(len(ledger.judge.sides)))
        # A limit that every result meets exactly, as a count of warnings may, needs no margin and is left out.
        self.limits: list[Forecast] = [model for model in limits if model.y.any()]

        placed = [n for n, entry in enumerate(ledger.entries) if entry.ended >= 0 and not np.isnan(entry.codes).any()]
        failed = [number for number in placed if ledger.entries[number].broke]
        shown = rows_for_failure_model(np.array(placed, dtype=np.intp), failed).tolist()
        middle = np.full(self.domain.d, 0.5)
        self.failure = classify(self.cube.encode(ledger.codes(shown)), np.isin(shown, failed), middle)

    def is_held(self, codes: Array) -> bool:
        return all(codes[column] == code for column, code in self.held.items())

    def codes(self, U: Array) -> Array:
        return self.slice.codes(U)

    def predictions(self, U: Array) -> tuple[Array, Array]:
        """The minimized objective, and a column of excesses for each limit and for failure."""
        codes, excesses = self.codes(U), [np.empty((len(U), 0))]
        for model in self.limits:
            mean, sd = model.predict(codes, with_noise=False)
            excesses.append((mean + LIMIT_MARGIN * sd) / output_scale(model.y))
        if self.failure:
            excesses.append(self.failure.predict(U)[0])
        value = self.sign * self.forecasts.predict(codes, self.text, with_noise=False)[0]
        table = np.fmin(np.column_stack([value, *excesses]), HUGE).clip(-HUGE)  # No value is as bad as can be.
        return table[:, 0], table[:, 1:]

    def ranks(self, U: Array) -> tuple[Array, Array]:
        """How far each design breaks the limits, which is infinite for a known constraint; and its objective."""
        value, excesses = self.predictions(U)
        return np.where(self.slice.allows(self.codes(U)), np.maximum(excesses, 0.0).sum(axis=1), np.inf), value

    def _placed(self, U: Array) -> Array:
        """The nearest designs: within the cube, on the steps, and with the held values."""
        return self.cube.encode(self.codes(U.clip(0.0, 1.0)))

    def _in_order(self, U: Array) -> Array:
        """The designs that meet the known constraints, the best first."""
        breach, value = self.ranks(U)
        order = np.lexsort((value, breach))
        return U[order[np.isfinite(breach[order])]]

    def _mended(self, u: Array) -> Array:
        """A design moved toward the known constraints. Its continuous inputs make up for rounding the others."""
        known = self.domain.known
        if known is None:
            return u
        u = self._placed(known.project(u, self.free & self.domain.ordered)[None])[0]
        return self._placed(known.project(u, self.free & self.domain.continuous)[None])[0]

    def solve(self, tried: Array) -> Array:
        """The best point found by descents from the best of the `tried` designs and of random ones."""
        U = self._placed(np.vstack([self.cube.encode(tried), self.rng.random((CANDIDATES, self.domain.d))]))
        if self.domain.known:
            U = np.vstack([U, *map(self._mended, U[:: len(U) // 60])])
        U = self._in_order(U)
        if not len(U):
            where = " at these values" if self.held else ""
            raise ValueError(f"found no design that meets the known constraints{where}")
        starts: list[Array] = []
        while len(U) and len(starts) < STARTS:
            starts.append(U[0])
            U = U[np.abs(U - U[0]).max(axis=1) > 0.1]
        return self._in_order(np.array([self._descend(u) for u in starts]))[0]

    def _descend(self, u: Array) -> Array:
        domain = self.domain
        for _ in range(MAX_ROUNDS):
            moves = [u, self._follow_gradient(u), *domain.mutants(u, 100, self.rng)]
            if domain.discrete:
                neighbours = self._placed(domain.neighbours(u, self.rng))
                moves += list(map(self._mended, neighbours[:100]))
            previous, u = u, self._in_order(np.vstack([u, self._placed(np.array(moves))]))[0]
            if np.abs(u - previous).max() < STEP:
                break
        return u

    def _follow_gradient(self, start: Array) -> Array:
        """SLSQP over the free continuous coordinates."""
        moving, known = np.flatnonzero(self.free & self.domain.continuous), self.domain.known
        if not len(moving):
            return start
        answers: dict[bytes, tuple[Array, Array]] = {}

        def table(x: Array) -> tuple[Array, Array]:
            """The objective, the known gaps and the excesses at x, and their gradients."""
            if x.tobytes() not in answers:
                steps, U = np.where(x > 0.5, -STEP, STEP), np.tile(start, (len(x) + 1, 1))
                U[:, moving] = x + np.eye(len(x) + 1, len(x), -1) * steps
                value, excesses = self.predictions(U)
                values = np.column_stack([value, *([np.nan_to_num(known.gaps(U))] if known else []), excesses + 1e-9])
                answers[x.tobytes()] = values[0], np.ascontiguousarray((values[1:] - values[0]).T / steps)
            return answers[x.tobytes()]

        def condition(kind: str, rows: slice) -> dict[str, Any]:
            return {"type": kind, "fun": lambda x: -table(x)[0][rows], "jac": lambda x: -table(x)[1][rows]}

        first, slopes = table(start[moving])
        first_inequality = 1 + (known.equalities if known else 0)
        scale = 10 * float(np.linalg.norm(slopes[0])) + 1e-300  # The first step is then a tenth of the box.
        found = minimize(
            lambda x: ((table(x)[0][0] - first[0]) / scale, table(x)[1][0] / scale),
            start[moving],
            jac=True,
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(moving),
            constraints=[condition("eq", slice(1, first_inequality)), condition("ineq", slice(first_inequality, None))],
            options={"maxiter": 30, "ftol": 1e-10},
        )
        end = start.copy()
        end[moving] = np.nan_to_num(found.x).clip(0.0, 1.0)
        return self._mended(end)
