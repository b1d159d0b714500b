"""What the search knows: results, pending points, and which result is best."""

from typing import NamedTuple

import numpy as np

from ckopt.common.arrays import Array, Index, Mask
from ckopt.search.criterion.pareto import non_dominated

#: What is fitted to the whole history is fitted afresh once that has grown by this factor.
GROWTH = 1.25
#: Failures among so many latest results make the search warier.
LATEST = 4
#: So many first results say what is a poor value.
FIRST = 8


class Results(NamedTuple):
    """Rows for a history."""

    ids: Index
    U: Array
    Y: Array  #: minimized objectives, then the constraints; NaN where a result has no value
    noise: Array  #: known variances
    failed: Mask  #: whether it shows that its design does not work
    whole: Mask  #: whether it has a value for every column, and so settles its design
    inside: Mask  #: whether its design is one of today's domain
    level: Index  #: of fidelity, from the coarsest
    asked: Mask  #: false where it was observed

    def at(self, rows: Mask) -> "Results":
        return Results._make(column[rows] for column in self)


class History:
    """`Results` in growing arrays."""

    def __init__(self, d: int, objectives: int, noisy: bool, pinned: int = 0) -> None:
        self.objectives, self.noisy, self._own = objectives, noisy, d - pinned
        self.whole = 0  #: rows that count toward the start: whole or failed, and at today's fixed values
        self.n = 0
        self.failures: list[int] = []
        self.coarser: list[History] = []  #: the results at lower levels of fidelity, the coarsest first
        self.trusts: bool | None = None  #: whether those follow the truth; None until that is known
        self.pending: dict[int, Array] = {}
        self.front: Index = np.empty(0, dtype=np.intp)  #: feasible rows that no other beats
        self.best = -1  #: the newest of the front, or else the row nearest to feasible
        self._U, self._Y, self._noise = np.empty((0, d)), np.empty((0, objectives)), np.empty((0, objectives))
        self._key, self._violation = np.empty(0), np.empty(0)
        self._ids, self._failed = np.empty(0, dtype=np.intp), np.empty(0, dtype=bool)
        self._projection = np.random.default_rng(0).uniform(0.5, 1.5, d)
        self._scale = np.empty(0)

    @property
    def U(self) -> Array:
        return self._U[: self.n]

    @property
    def Y(self) -> Array:
        return self._Y[: self.n]

    @property
    def noise(self) -> Array:
        """Known noise variances."""
        return self._noise[: self.n]

    @property
    def violation(self) -> Array:
        """0 where feasible; infinite for a row that is not whole, or outside the domain."""
        return self._violation[: self.n]

    @property
    def guides(self) -> "list[History]":
        """The coarser levels that models may lean on."""
        return [level for level in self.coarser if level.best >= 0] if self.trusts else []

    @property
    def columns(self) -> range:
        return range(self._Y.shape[1])

    def failed(self, rows: Index) -> Mask:
        return self._failed[rows]

    def ids(self, rows: Index) -> Index:
        return self._ids[rows]

    @property
    def failing(self) -> int:
        """Failures among the latest few rows."""
        return sum(row >= self.n - LATEST for row in self.failures[-LATEST:])

    def having(self, columns: int | Index, start: int = 0) -> Index:
        """Rows with a value in each of some columns."""
        return start + np.flatnonzero(~np.isnan(self.Y[start:, np.atleast_1d(columns)]).any(axis=1))

    @property
    def lead(self) -> Array:
        """Where to start, as one row or none: the best result, a pending point, or the nearest to a partial result."""
        if self.best >= 0 or self.pending or not len(rows := self.having(0)):
            return self.U[[self.best]] if self.best >= 0 else self.waiting[:1]
        U, breaches = (
            self.U[rows] * (np.arange(self._U.shape[1]) < self._own),
            (self.Y[rows, self.objectives :] > 0).sum(axis=1),
        )
        far = np.abs(U - U.clip(0, 1)).max(axis=1) > 0.5
        return U[~far][np.lexsort((self.Y[rows, 0][~far], breaches[~far]))[:1]].clip(0, 1)

    @property
    def waiting(self) -> Array:
        return np.array(list(self.pending.values())).reshape(-1, self._U.shape[1])

    def add(self, new: Results) -> None:
        if new.Y.shape[1] > self._Y.shape[1]:  # the first result shows how many constraints there are
            more = ((0, 0), (0, new.Y.shape[1] - self._Y.shape[1]))
            self._Y, self._noise = np.pad(self._Y, more, constant_values=np.nan), np.pad(self._noise, more)
            self._scale = np.pad(self._scale, more[1])
        start, self.n = self.n, self.n + len(new.U)
        if self.n > len(self._U):
            for name in ("_U", "_Y", "_noise", "_key", "_violation", "_ids", "_failed"):
                old = getattr(self, name)
                room = np.zeros((self.n + len(new.U) // 4 + 16, *old.shape[1:]), old.dtype)
                setattr(self, name, np.concatenate([old[:start], room]))
        rows = slice(start, self.n)
        self._U[rows], self._Y[rows], self._noise[rows] = new.U, new.Y, new.noise
        for column in np.flatnonzero(np.isinf(new.Y).any(axis=0)):  # a constraint that holds with infinite room
            values = self.Y[:, column]
            values[np.isinf(values)] = min(values[np.isfinite(values)].min(initial=0.0), 0.0) or -1.0
        self._ids[rows], self._failed[rows] = new.ids, new.failed
        self._key[rows] = np.where(new.whole | new.failed, new.U @ self._projection, np.nan)
        self.failures += (start + np.flatnonzero(new.failed)).tolist()
        self.noisy = self.noisy or bool(new.noise.any())
        self.whole += int(np.sum((new.whole | new.failed) & ~new.U[:, self._own :].any(axis=1)))
        excess = np.fmax(new.Y[:, self.objectives :], 0.0)
        # Each constraint is measured against its first violation, so that units do not matter.
        self._scale = np.where(self._scale > 0, self._scale, excess.max(axis=0))
        total = np.log1p(excess / np.where(self._scale > 0, self._scale, 1.0)).sum(axis=1)
        self._violation[rows] = np.where(new.whole & new.inside, total, np.inf)
        self._rank(np.arange(start, self.n))

    def _rank(self, new: Index) -> None:
        feasible = new[self._violation[new] == 0]
        if len(feasible):
            rows = np.concatenate([self.front, feasible])
            self.front = rows[non_dominated(self._Y[rows, : self.objectives])]
            self.best = int(self.front[-1])
        elif not len(self.front):
            nearest = int(new[np.argmin(self._violation[new])])
            if self._violation[nearest] < (self._violation[self.best] if self.best >= 0 else np.inf):
                self.best = nearest

    def gained(self, row: int) -> float:
        """In the first objective, over a typical one of the first results."""
        return float(np.nanmedian(np.append(self._Y[: min(self.n, FIRST), 0], self._Y[row, 0])) - self._Y[row, 0])

    def better(self, row: int, other: int) -> bool:
        """Whether a row beats another: by feasibility first, then by the first objective."""
        return bool((self._violation[row], self._Y[row, 0]) < (self._violation[other], self._Y[other, 0]))

    def knows(self, u: Array, resolution: Array, berth: float = 0.0, repeats: bool = False) -> bool:
        """Whether u lies within `berth` of a pending point, or repeats a result; with `repeats`, a failed one."""
        near = np.flatnonzero(np.abs(self._key[: self.n] - u @ self._projection) <= 2 * resolution.sum())
        near = near[self._failed[near]] if repeats else near
        if len(near) and (np.abs(self._U[near] - u) <= resolution).all(axis=1).any():
            return True
        return bool(self.pending) and bool((np.abs(self.waiting - u) <= resolution + berth).all(axis=1).any())

    def thinned(self, rows: Index, width: float) -> Index:
        """Of rows with a first objective, the lowest in each cell of a grid, lowest first."""
        rows = rows[np.argsort(self._Y[rows, 0], kind="stable")]
        cells = np.rint(self._U[rows] / width) @ self._projection
        return rows[np.sort(np.unique(cells.round(9), return_index=True)[1])]

    def leaders(self, count: int) -> Index:
        """Up to `count` feasible rows with the lowest first objective."""
        feasible = np.flatnonzero(self.violation == 0)
        if len(feasible) <= count:
            return feasible
        return feasible[np.argpartition(self._Y[feasible, 0], count)[:count]]
