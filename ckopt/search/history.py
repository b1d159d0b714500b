"""What the search knows: results, pending points, and which result is best."""

import numpy as np

from ckopt.common.arrays import Array, Index, Mask
from ckopt.search.criterion.pareto import non_dominated

#: What is fitted to the whole history is fitted afresh once that has grown by this factor.
GROWTH = 1.25
#: Failures among so many latest results make the search warier.
LATEST = 4


class History:
    """Rows of results in growing arrays.

    The columns of Y are the objectives, then the constraints. A failed row holds NaN.
    """

    def __init__(self, d: int, objectives: int, noisy: bool) -> None:
        self.objectives, self.noisy = objectives, noisy
        self.n = 0
        self.failures: list[int] = []
        self.pending: dict[int, Array] = {}
        self.front: Index = np.empty(0, dtype=np.intp)  #: feasible rows that no other beats
        self.best = -1  #: the newest of the front, or else the row nearest to feasible
        self._U, self._Y, self._noise = np.empty((0, d)), np.empty((0, objectives)), np.empty((0, objectives))
        self._key, self._violation = np.empty(0), np.empty(0)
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
        """Known noise variances of the objectives."""
        return self._noise[: self.n]

    @property
    def violation(self) -> Array:
        """0 where feasible; infinite for a failure, or outside the domain."""
        return self._violation[: self.n]

    @property
    def columns(self) -> range:
        return range(self._Y.shape[1])

    def failed(self, rows: Index) -> Mask:
        return np.isnan(self._Y[rows, 0])

    @property
    def failing(self) -> int:
        """Failures among the latest few rows."""
        return sum(row >= self.n - LATEST for row in self.failures[-LATEST:])

    def successes(self, start: int = 0) -> Index:
        return start + np.flatnonzero(~np.isnan(self.Y[start:, 0]))

    @property
    def waiting(self) -> Array:
        return np.array(list(self.pending.values())).reshape(-1, self._U.shape[1])

    def add(self, U: Array, values: Array, noise: Array, inside: Mask) -> None:
        """Append rows of objectives and constraints, NaN for failures."""
        failed = np.isnan(values[:, 0])
        if len(self.failures) == self.n and not failed.all():  # the first success shows how many constraints there are
            self._Y = np.full((len(self._Y), values.shape[1]), np.nan)
            self._scale = np.zeros(values.shape[1] - self.objectives)
        start, self.n = self.n, self.n + len(U)
        if self.n > len(self._U):
            for name in ("_U", "_Y", "_noise", "_key", "_violation"):
                old = getattr(self, name)
                setattr(
                    self, name, np.concatenate([old[:start], np.zeros((self.n + len(U) // 4 + 16, *old.shape[1:]))])
                )
        rows = slice(start, self.n)
        self._U[rows], self._noise[rows], self._key[rows] = U, noise, U @ self._projection
        self._Y[rows] = np.nan
        self._violation[rows] = np.inf
        self.failures += (start + np.flatnonzero(failed)).tolist()
        self.noisy = self.noisy or bool(noise.any())
        if not failed.all():
            self._Y[rows] = values
            excess = np.maximum(values[:, self.objectives :], 0.0)
            # Each constraint is measured against its first violation, so that units do not matter.
            self._scale = np.where(self._scale > 0, self._scale, excess[~failed].max(axis=0))
            total = np.log1p(excess / np.where(self._scale > 0, self._scale, 1.0)).sum(axis=1)
            self._violation[rows] = np.where(failed | ~inside, np.inf, total)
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

    def better(self, row: int, other: int) -> bool:
        """Whether a row beats another: by feasibility first, then by the first objective."""
        return bool((self._violation[row], self._Y[row, 0]) < (self._violation[other], self._Y[other, 0]))

    def knows(self, u: Array, resolution: Array, berth: float = 0.0) -> bool:
        """Whether u repeats a result, or lies within `berth` of a pending point."""
        near = np.flatnonzero(np.abs(self._key[: self.n] - u @ self._projection) <= 2 * resolution.sum())
        if len(near) and (np.abs(self._U[near] - u) <= resolution).all(axis=1).any():
            return True
        return bool(self.pending) and bool((np.abs(self.waiting - u) <= resolution + berth).all(axis=1).any())

    def thinned(self, rows: Index, width: float) -> Index:
        """Of successes, the lowest in each cell of a grid, lowest first."""
        rows = rows[np.argsort(self._Y[rows, 0], kind="stable")]
        cells = np.rint(self._U[rows] / width) @ self._projection
        return rows[np.sort(np.unique(cells.round(9), return_index=True)[1])]

    def leaders(self, count: int) -> Index:
        """Up to `count` feasible rows with the lowest first objective."""
        feasible = np.flatnonzero(self.violation == 0)
        if len(feasible) <= count:
            return feasible
        return feasible[np.argpartition(self._Y[feasible, 0], count)[:count]]
