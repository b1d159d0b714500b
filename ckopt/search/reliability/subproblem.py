"""The best design while the failure modes keep their points: one cycle of Du and Chen's sequential method.

Each mode's index is a variable beside the design's, so the risk that a target allows is shared out where it gains most.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from ckopt.common.arrays import Array, Mask
from ckopt.search.domain import Domain
from ckopt.search.reliability.modes import Modes
from ckopt.search.reliability.responses import Responses

#: The step of finite differences in the design.
DIFFERENCE_STEP = 1e-4
#: Falling short of the targets by some distance in the cube costs as much as the objective gains over this many times
#: that distance. So a problem with no reliable design still has a solution: the design that comes nearest.
SHORTFALL_PRICE = 100.0
#: A mode's index lies between so many standard deviations below and above that of its target.
INDEX_RANGE = (-1.0, 2.5)
#: Every limit is taken to scatter by at least this distance, so that one which hardly does is still given some room.
LEAST_SPREAD = 1e-4
MAX_ITERATIONS = 30

Slope = Array | float


@dataclass
class Solution:
    design: Array
    cost: float
    shortfall: float  #: about how far the design would have to move to meet the targets; 0 if it does

    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.cost


class DesignSubproblem:
    """The variables are the free coordinates, an index a mode, a bound on the objective's pieces, and the shortfall."""

    def __init__(
        self,
        responses: Responses,
        domain: Domain,
        modes: Modes,
        start: Array,
        cautions: tuple[float, float],
        loads: Array,
        indices: Array,
        slack: float,
    ) -> None:
        """`cautions` are the objective's and the limits'. `indices` are those of the modes' targets.

        `loads` has a row for each target: its product with the modes' first-order risks may be at most 1. A design
        that falls short by no more than the distance `slack` meets the targets.
        """
        self.slack = slack
        self.responses, self.domain, self.modes, self.cautions, self.loads = responses, domain, modes, cautions, loads
        self.lowest, self.highest = indices + INDEX_RANGE[0], indices + INDEX_RANGE[1]
        costs, cost_slopes, excess, slopes = self._linearized(start, domain.ordered)
        self.cost_origin = float(costs.max())
        self.cost_unit = float(np.linalg.norm(cost_slopes[costs.argmax()])) or abs(self.cost_origin) or 1.0
        # With these units every excess is about a distance in the cube.
        self.units = np.maximum(np.linalg.norm(slopes, axis=1), np.maximum(modes.spread, 1e-3 * np.abs(excess)))
        self.spread = np.maximum(modes.spread / self.units, LEAST_SPREAD)
        self.cost_unit = max(self.cost_unit, 1e-3 * self._cost_range(start))

    def _cost_range(self, start: Array) -> float:
        """A stand-in for the objective's slope at a design where that vanishes."""
        ends = np.where(self.domain.ordered, [[0.0], [1.0]], start)
        return float(np.abs(self.responses.cost((start + ends) / 2) - self.cost_origin).min())

    def _linearized(self, design: Array, free: Mask) -> tuple[Array, Array, Array, Array]:
        """The objective's pieces and the modes' excesses, each with its slopes along the free coordinates."""
        modes, steps = self.modes, np.where(design > 0.5, -DIFFERENCE_STEP, DIFFERENCE_STEP)
        designs = np.vstack([design, (design + np.diag(steps))[free]])
        costs = self.responses.objective.values(designs, self.cautions[0]).T
        X = self.responses.tolerances.place(designs, modes.point[:, None])
        excess = np.empty((len(modes.limit), len(designs)))
        for limit in np.unique(modes.limit):
            rows = np.flatnonzero(modes.limit == limit)
            values = self.responses.limits[limit].values(X[rows].reshape(-1, len(design)), self.cautions[1])
            excess[rows] = values.reshape(len(rows), len(designs), -1)[np.arange(len(rows)), :, modes.piece[rows]]
        cost_slopes, slopes = ((values[:, 1:] - values[:, :1]) / steps[free] for values in (costs, excess))
        return costs[:, 0], cost_slopes, excess[:, 0], slopes

    def solve(self, start: Array, free: Mask, low: Array, high: Array) -> Solution:
        """The coordinates that are not free stay as in `start`, and the others between `low` and `high`."""
        n, m, known = int(free.sum()), len(self.modes.limit), self.domain.known
        equalities = known.equalities if known else 0
        last: dict[bytes, tuple[Array, Array]] = {}

        def design_of(t: Array) -> Array:
            design = start.copy()
            design[free] = np.clip(t[:n], low[free], high[free])
            return design

        def rooms(t: Array) -> tuple[Array, Array]:
            """SLSQP asks for values and slopes apart, so the last point's are kept."""
            if t.tobytes() not in last:
                last.clear()
                last[t.tobytes()] = self._rooms(design_of(t), free, t[n:-2], t[-2], t[-1])
            return last[t.tobytes()]

        def constraint(kind: str, rows: slice) -> dict[str, object]:
            return {"type": kind, "fun": lambda t: rooms(t)[0][rows], "jac": lambda t: rooms(t)[1][rows]}

        prices = np.append(np.zeros(n + m), [1.0, SHORTFALL_PRICE])
        design = start
        if n:
            indices = np.clip(self.modes.index, self.lowest - INDEX_RANGE[0], self.highest)
            constraints = [constraint("ineq", slice(equalities, None))]
            if equalities:
                constraints.append(constraint("eq", slice(equalities)))
            bounds = [*zip(low[free], high[free], strict=True), *zip(self.lowest, self.highest, strict=True)]
            found = minimize(
                lambda t: prices @ t,
                np.concatenate([start[free], indices, [0.0, 0.0]]),
                jac=lambda t: prices.copy(),
                method="SLSQP",
                bounds=[*bounds, (None, None), (0.0, None)],
                constraints=constraints,
                options={"maxiter": MAX_ITERATIONS, "ftol": self.slack / 20},
            )
            design = design_of(np.nan_to_num(found.x))
            design = known.project(design, free) if known else design
        return self.judged(design)

    def judged(self, design: Array) -> Solution:
        costs, _, excess, _ = self._linearized(design, np.zeros(len(design), dtype=bool))
        shortfalls = np.append(0.0, np.geomspace(self.slack, 1e3, 200))
        indices = self.modes.reach + (shortfalls[:, None] + self.slack - excess / self.units) / self.spread
        met = (np.exp(log_ndtr(-indices)) @ self.loads.T <= 1.0).all(axis=1)
        shortfall = float(shortfalls[met.argmax() if met.any() else -1])
        if self.domain.known and (breach := float(self.domain.known.breach(design[None])[0])) > 1e-9:
            shortfall += 1e3 + breach
        return Solution(design, float(costs.max()), shortfall)

    def _rooms(self, design: Array, free: Mask, indices: Array, bound: float, shortfall: float) -> tuple[Array, Array]:
        """Every constraint's room, which holds at or above 0, and its slopes. Known equalities come first."""
        costs, cost_slopes, excess, slopes = self._linearized(design, free)
        n, m = int(free.sum()), len(indices)
        rooms, blocks = [], []

        def add(room: Array, by_design: Slope, by_index: Slope, by_bound: float, by_shortfall: float) -> None:
            block = np.empty((len(room), n + m + 2))
            block[:, :n], block[:, n:-2], block[:, -2], block[:, -1] = by_design, by_index, by_bound, by_shortfall
            rooms.append(room)
            blocks.append(block)

        if self.domain.known:
            gaps, normals = self.domain.known.slopes(design, free)
            sizes = np.linalg.norm(normals, axis=1)
            # One that the free coordinates cannot change would only make the problem singular.
            movable = sizes > 0
            sizes = np.where(movable, sizes, 1.0)
            add(np.where(movable, -gaps / sizes, 0.0), -normals[:, free] / sizes[:, None], 0.0, 0.0, 0.0)
        add(bound - (costs - self.cost_origin) / self.cost_unit, -cost_slopes / self.cost_unit, 0.0, 1.0, 0.0)
        room = shortfall - excess / self.units - self.spread * (indices - self.modes.reach)
        add(room, -slopes / self.units[:, None], -np.diag(self.spread), 0.0, 1.0)
        totals = self.loads @ np.exp(log_ndtr(-indices)) + 1e-300
        densities = np.exp(-0.5 * indices**2) / np.sqrt(2 * np.pi)
        add(-np.log(totals), 0.0, self.loads * densities / totals[:, None], 0.0, 0.0)
        return np.concatenate(rooms), np.vstack(blocks)
