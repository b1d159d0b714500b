"""Failure modes: for a design, the most probable deviations at which each limit breaks."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.search.reliability.responses import Response, Responses

#: The step of finite differences in the deviations. The models' rounding errors rule out a much shorter one.
DIFFERENCE_STEP = 0.01
#: The iteration ends after so many steps, or when no point moves further than this.
MAX_STEPS, SETTLED = 12, 0.03
#: Random directions that are probed for further modes, beside the axes.
PROBES = 24
#: Modes of one piece are the same if the cosine of the angle between them is above this.
SAME_MODE = 0.9
#: An index beyond this says only that the scatter does not matter.
FAR_INDEX = 30.0


@dataclass
class Modes:
    """A row for each mode. Near its point, a piece of a limit is ``excess + spread * normal · (z - point)``."""

    limit: Index
    piece: Index
    point: Array
    normal: Array
    excess: Array
    spread: Array  #: the standard deviation that the scatter gives the piece

    @property
    def reach(self) -> Array:
        """How far each point lies along its normal."""
        return np.einsum("ij,ij->i", self.point, self.normal)

    @property
    def index(self) -> Array:
        """The first-order reliability index."""
        return np.clip(self.reach - self.excess / self.spread, -FAR_INDEX, FAR_INDEX)

    def doubt(self, responses: Responses, design: Array) -> Array:
        """The standard deviation of each index that comes from the models."""
        X, sd = responses.tolerances.place(design, self.point), np.zeros(len(self.limit))
        for limit in np.unique(self.limit):
            rows = np.flatnonzero(self.limit == limit)
            sd[rows] = responses.limits[limit].moments(X[rows])[1][np.arange(len(rows)), self.piece[rows]]
        return np.minimum(sd / self.spread, 1e6)


def find_modes(responses: Responses, design: Array, caution: float, radii: Array) -> Modes:
    """`radii` has, for each limit, the least and the greatest distance of a mode's point from the design.

    A limit that breaks nearer or further than that gets its worst point at that distance.
    """
    k = responses.tolerances.k
    parts: list[tuple[np.ndarray, ...]] = [(np.empty(0, np.intp),) * 2 + (np.empty((0, k)),) * 2 + (np.empty(0),) * 2]
    for limit, response in enumerate(responses.limits):
        found = _Limit(responses, response, design, caution, *radii[limit]).modes()
        parts.append((np.full(len(found[0]), limit), *found))
    return Modes(*map(np.concatenate, zip(*parts, strict=True)))


def first_order_indices(responses: Responses, designs: Array, caution: float) -> Array:
    """A rough index for each of many designs and each limit, from the slopes at the nominal values."""
    tolerances, indices = responses.tolerances, np.empty((len(designs), len(responses.limits)))
    X = tolerances.place(designs[:, None], np.eye(tolerances.k + 1, tolerances.k, -1)).reshape(-1, designs.shape[1])
    for limit, response in enumerate(responses.limits):
        values = response.values(X).reshape(len(designs), tolerances.k + 1, -1)
        spread = np.linalg.norm(values[:, 1:] - values[:, :1], axis=1)
        indices[:, limit] = (-response.values(designs, caution) / np.maximum(spread, 1e-100)).min(axis=1)
    return indices


@cache
def _directions(k: int) -> Array:
    random = np.random.default_rng(0).normal(size=(PROBES // 2 if k > 1 else 0, k))
    half = np.vstack([np.eye(k), random / np.linalg.norm(random, axis=1, keepdims=True)])
    return np.vstack([half, -half])


@dataclass
class _Limit:
    responses: Responses
    response: Response
    design: Array
    caution: float
    nearest: float
    furthest: float

    def _values(self, Z: Array) -> Array:
        return self.response.values(self.responses.tolerances.place(self.design, Z), self.caution)

    def _starts(self) -> tuple[Index, Array]:
        """For each piece: the design itself, the worst probe, and the worst on the other side of the design."""
        directions = _directions(self.responses.tolerances.k)
        probes = (self.nearest + self.furthest) / 2 * directions
        values = self._values(probes)
        worst = values.argmax(axis=0)
        other = np.where(directions @ directions[worst].T < -0.1, values, -np.inf).argmax(axis=0)
        return np.tile(np.arange(len(worst)), 3), np.vstack([0 * probes[worst], probes[worst], probes[other]])

    def _linearized(self, piece: Index, Z: Array) -> tuple[Array, Array, Array]:
        """Normals, excesses and spreads."""
        n, k = Z.shape
        values = self._values((Z[:, None] + DIFFERENCE_STEP * np.eye(k + 1, k, -1)).reshape(-1, k))
        values = values.reshape(n, k + 1, -1)[np.arange(n), :, piece]
        slopes = (values[:, 1:] - values[:, :1]) / DIFFERENCE_STEP
        spread = np.maximum(np.linalg.norm(slopes, axis=1), 1e-100)
        return slopes / spread[:, None], values[:, 0], spread

    def modes(self) -> tuple[np.ndarray, ...]:
        """By Hasofer, Lind, Rackwitz and Fiessler's iteration, whose steps are halved whenever they turn back."""
        piece, Z = self._starts()
        pace, last_move = np.ones(len(Z)), np.zeros(Z.shape)
        for step in range(MAX_STEPS):
            normal, excess, spread = self._linearized(piece, Z)
            index = np.einsum("ij,ij->i", Z, normal) - excess / spread
            move = np.clip(index, self.nearest, self.furthest)[:, None] * normal - Z
            pace = np.where(np.einsum("ij,ij->i", move, last_move) < 0, pace / 2, pace)
            if step == MAX_STEPS - 1 or np.abs(pace[:, None] * move).max() < SETTLED:
                break
            Z, last_move = Z + pace[:, None] * move, move
        # A point that has not settled may claim any index, so the settled ones are preferred.
        kept: list[int] = []
        unsettled = np.abs(move).max(axis=1) > 10 * SETTLED
        for row in np.lexsort((index, unsettled)).tolist():
            others = [other for other in kept if piece[other] == piece[row]]
            distinct = not unsettled[row] and normal[row].any() and (normal[others] @ normal[row] < SAME_MODE).all()
            if distinct or not others:
                kept.append(row)
        return piece[kept], Z[kept], normal[kept], excess[kept], spread[kept]
