"""One cycle of SORA: optimize the design with each most probable failure point held fixed.

SORA is Du and Chen's sequential optimization and reliability assessment. Here each mode's reliability index, beta, is a
variable too, so the risk that a target allows is shared out among its modes where that gains most. SLSQP solves::

    minimize    bound + SHORTFALL_PRICE * shortfall       over the design, betas, bound and shortfall
    subject to  cost[p](design) <= bound                                          for each piece p of the objective
                excess[m](design) + spread[m] * (beta[m] - reach[m]) <= shortfall     for each mode m
                sum over m of risk_weights[t, m] * Φ(-beta[m]) <= 1                   for each target t
                the known constraints, shortfall >= 0, and bounds on the design and the betas

``excess[m]`` is the limit's excess at the mode's point, which lies ``reach[m]`` standard deviations from the design. So
the second line says that the limit still holds at ``beta[m]`` standard deviations, to first order. Costs and excesses
are divided by their slopes, which makes each about a distance in the unit cube.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from ckopt.common.arrays import Array, Mask
from ckopt.search.domain import Domain
from ckopt.search.reliability.modes import Modes
from ckopt.search.reliability.responses import Responses

#: The step of finite differences in the design.
DIFFERENCE_STEP = 1e-4
#: Falling short of the targets by some distance in the cube costs as much as the objective gains over this many times
#: that distance. So a problem with no reliable design still has a solution: the design that comes nearest.
SHORTFALL_PRICE = 100.0
#: A mode's beta lies between so many standard deviations below and above that of its target.
BETA_RANGE = (-1.0, 2.5)
#: Every limit is taken to scatter by at least this distance, so that one which hardly does is still given some room.
LEAST_SPREAD = 1e-4
#: SLSQP stops after so many iterations. The next cycle goes on from where it got to.
MAX_ITERATIONS = 30
#: SLSQP's tolerance is the slack divided by this, so that its error cannot decide whether a design meets the targets.
SLACK_OVER_TOLERANCE = 20
#: The greatest shortfall that is told apart. A design that breaks a known constraint gets more, and so ranks last.
MAX_SHORTFALL = 1e3
#: A design's shortfall is the least of so many trial values that meets the targets. They are about 9 % apart.
N_TRIAL_SHORTFALLS = 200

Slope = Array | float


@dataclass
class Solution:
    design: Array
    cost: float
    shortfall: float  #: about how far the design would have to move to meet the targets; 0 if it does

    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.cost


class _Variables(NamedTuple):
    """The variables of the problem, in the order in which SLSQP's vector holds them."""

    coordinates: Array  #: the free ones of the design
    betas: Array  #: one reliability index for each mode
    bound: float  #: on all pieces of the objective
    shortfall: float

    def packed(self) -> Array:
        return np.concatenate([self.coordinates, self.betas, [self.bound, self.shortfall]])

    @classmethod
    def unpack(cls, vector: Array, n_free: int) -> "_Variables":
        return cls(vector[:n_free], vector[n_free:-2], vector[-2], vector[-1])


class DesignSubproblem:
    """The problem above, for the modes that were found at the design `start`."""

    def __init__(
        self,
        responses: Responses,
        domain: Domain,
        modes: Modes,
        start: Array,
        *,
        objective_caution: float,
        limit_caution: float,
        risk_weights: Array,
        target_betas: Array,
        slack: float,
    ) -> None:
        """A caution is the number of a model's standard deviations that is added to its mean.

        `risk_weights` has a row for each target and a column for each mode. `target_betas` has, for each mode, the
        index of its strictest target. A design that falls short by no more than the distance `slack` meets the targets.
        """
        self.responses, self.domain, self.modes = responses, domain, modes
        self.objective_caution, self.limit_caution = objective_caution, limit_caution
        self.risk_weights, self.target_betas, self.slack = risk_weights, target_betas, slack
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
        costs = self.responses.objective.values(designs, self.objective_caution).T
        X = self.responses.tolerances.place(designs, modes.point[:, None])
        excess = np.empty((len(modes.limit), len(designs)))
        for limit in np.unique(modes.limit):
            rows = np.flatnonzero(modes.limit == limit)
            values = self.responses.limits[limit].values(X[rows].reshape(-1, len(design)), self.limit_caution)
            excess[rows] = values.reshape(len(rows), len(designs), -1)[np.arange(len(rows)), :, modes.piece[rows]]
        cost_slopes, slopes = ((values[:, 1:] - values[:, :1]) / steps[free] for values in (costs, excess))
        return costs[:, 0], cost_slopes, excess[:, 0], slopes

    def solve(self, start: Array, free: Mask, low: Array, high: Array) -> Solution:
        """The coordinates that are not free stay as in `start`, and the others between `low` and `high`."""
        if not free.any():
            return self.judged(start)
        n_free, known = int(free.sum()), self.domain.known
        equalities = known.equalities if known else 0
        last: dict[bytes, tuple[Array, Array]] = {}

        def design_of(variables: _Variables) -> Array:
            design = start.copy()
            design[free] = np.clip(variables.coordinates, low[free], high[free])
            return design

        def rooms(vector: Array) -> tuple[Array, Array]:
            """SLSQP asks for values and slopes apart, so the last point's are kept."""
            if vector.tobytes() not in last:
                last.clear()
                variables = _Variables.unpack(vector, n_free)
                last[vector.tobytes()] = self._rooms(design_of(variables), free, variables)
            return last[vector.tobytes()]

        def constraint(kind: str, rows: slice) -> dict[str, object]:
            return {"type": kind, "fun": lambda x: rooms(x)[0][rows], "jac": lambda x: rooms(x)[1][rows]}

        constraints = [constraint("ineq", slice(equalities, None))]
        if equalities:
            constraints.append(constraint("eq", slice(equalities)))
        lowest_betas, highest_betas = (self.target_betas + offset for offset in BETA_RANGE)
        start_betas = np.clip(self.modes.index, self.target_betas, highest_betas)
        lowest = _Variables(low[free], lowest_betas, bound=-np.inf, shortfall=0.0)
        highest = _Variables(high[free], highest_betas, bound=np.inf, shortfall=np.inf)
        prices = _Variables(np.zeros(n_free), np.zeros_like(start_betas), bound=1.0, shortfall=SHORTFALL_PRICE).packed()
        found = minimize(
            lambda vector: prices @ vector,
            _Variables(start[free], start_betas, bound=0.0, shortfall=0.0).packed(),
            jac=lambda vector: prices.copy(),
            method="SLSQP",
            bounds=list(zip(lowest.packed(), highest.packed(), strict=True)),
            constraints=constraints,
            options={"maxiter": MAX_ITERATIONS, "ftol": self.slack / SLACK_OVER_TOLERANCE},
        )
        design = design_of(_Variables.unpack(np.nan_to_num(found.x), n_free))
        return self.judged(known.project(design, free) if known else design)

    def judged(self, design: Array) -> Solution:
        """Return the cost of a design, and the least shortfall with which it meets the targets."""
        costs, _, excess, _ = self._linearized(design, np.zeros(len(design), dtype=bool))
        shortfalls = np.append(0.0, np.geomspace(self.slack, MAX_SHORTFALL, N_TRIAL_SHORTFALLS))
        betas = self.modes.reach + (shortfalls[:, None] + self.slack - excess / self.units) / self.spread
        met = (ndtr(-betas) @ self.risk_weights.T <= 1.0).all(axis=1)
        shortfall = float(shortfalls[met.argmax() if met.any() else -1])
        if self.domain.known and (breach := float(self.domain.known.breach(design[None])[0])) > 1e-9:
            shortfall += MAX_SHORTFALL + breach
        return Solution(design, float(costs.max()), shortfall)

    def _rooms(self, design: Array, free: Mask, variables: _Variables) -> tuple[Array, Array]:
        """Every constraint's room, which holds at or above 0, and its slopes. Known equalities come first."""
        costs, cost_slopes, excess, slopes = self._linearized(design, free)
        coordinates, betas, bound, shortfall = variables
        rooms, blocks = [], []

        def add(
            room: Array, by_design: Slope = 0.0, by_beta: Slope = 0.0, by_bound: float = 0.0, by_shortfall: float = 0.0
        ) -> None:
            slopes_and_widths = (by_design, len(coordinates)), (by_beta, len(betas)), (by_bound, 1), (by_shortfall, 1)
            rooms.append(room)
            blocks.append(np.hstack([np.full((len(room), width), slope) for slope, width in slopes_and_widths]))

        if self.domain.known:
            gaps, normals = self.domain.known.slopes(design, free)
            sizes = np.linalg.norm(normals, axis=1)
            # One that the free coordinates cannot change would only make the problem singular.
            movable = sizes > 0
            sizes = np.where(movable, sizes, 1.0)
            add(np.where(movable, -gaps / sizes, 0.0), by_design=-normals[:, free] / sizes[:, None])

        scaled_costs = (costs - self.cost_origin) / self.cost_unit
        add(bound - scaled_costs, by_design=-cost_slopes / self.cost_unit, by_bound=1.0)

        room = shortfall - excess / self.units - self.spread * (betas - self.modes.reach)
        add(room, by_design=-slopes / self.units[:, None], by_beta=-np.diag(self.spread), by_shortfall=1.0)

        # The logarithm of a risk is far more nearly linear in the betas than the risk is.
        totals = self.risk_weights @ ndtr(-betas) + 1e-300
        densities = np.exp(-0.5 * betas**2) / np.sqrt(2 * np.pi)
        add(-np.log(totals), by_beta=self.risk_weights * densities / totals[:, None])
        return np.concatenate(rooms), np.vstack(blocks)
