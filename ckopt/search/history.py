"""What the search knows: results, pending points, and which result is best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ckopt.common.arrays import Array, Index, Mask
from ckopt.search.criterion.pareto import non_dominated

#: What is fitted to the whole history is fitted afresh once that has grown by this factor, so a step's cost stays flat.
REFIT_GROWTH = 1.25
#: The most pending points, or failures, that a model takes at their predicted values. Each one enlarges its matrix.
MAX_BELIEVED = 64


def squared_lengths(offsets: Array, metric: Array) -> Array:
    return np.einsum("ij,ij->i", offsets @ metric, offsets)


class Results(NamedTuple):
    """Rows for a history."""

    ids: Index
    U: Array
    Y: Array  #: minimized objectives, then the constraints; NaN where a result has no value
    noise: Array  #: known variances
    failed: Mask  #: whether it shows that its design does not work
    complete: Mask  #: whether it has a value for every column, and so settles its design
    inside: Mask  #: whether its design is one of today's domain
    level: Index  #: of fidelity, from the coarsest
    asked: Mask  #: false where it was observed

    def at(self, rows: Mask) -> "Results":
        return Results._make(column[rows] for column in self)


def rows_for_failure_model(rows: Index, failures: Sequence[int]) -> Index:
    """Return the latest failures, and an even sample of `rows` that includes the last of them.

    The classifier is one exact model, so it can take only about `MAX_BELIEVED` of each.
    """
    stride = len(rows) // MAX_BELIEVED + 1
    return np.union1d(np.array(failures[-MAX_BELIEVED:], dtype=np.intp), rows[::-stride])


class History:
    """`Results` in growing arrays. A row is a result, and a column is an objective or a constraint."""

    def __init__(self, d: int, objectives: int, noisy: bool) -> None:
        self.objectives, self.noisy = objectives, noisy
        self.n = 0
        self.n_complete = 0  #: rows with a value in every column
        self.failures: list[int] = []
        self.coarser: list[History] = []  #: results at lower fidelity that models may lean on, the coarsest first
        self.pending: dict[int, Array] = {}  #: designs that await a result, by id
        self.front: Index = np.empty(0, dtype=np.intp)  #: feasible rows that no other beats
        self.best = -1  #: the newest of the front, or else the row nearest to feasible; -1 if no row can be best
        self._U, self._Y, self._noise = np.empty((0, d)), np.empty((0, objectives)), np.empty((0, objectives))
        self._key, self._violation = np.empty(0), np.empty(0)
        self._ids, self._failed = np.empty(0, dtype=np.intp), np.empty(0, dtype=bool)
        # A design's key is its product with these numbers. Repeats are found by comparing keys, not whole rows.
        self._projection = np.random.default_rng(0).uniform(0.5, 1.5, d)
        self._violation_units = np.empty(0)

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
        """0 where feasible; infinite for a row that cannot be best, being incomplete or outside the domain."""
        return self._violation[: self.n]

    @property
    def columns(self) -> range:
        return range(self._Y.shape[1])

    @property
    def waiting(self) -> Array:
        """The pending designs, as rows."""
        return np.array(list(self.pending.values())).reshape(-1, self._U.shape[1])

    @property
    def n_all_levels(self) -> int:
        """The results that models can learn from. While this stays the same, they need not be fitted again."""
        return self.n + sum(level.n for level in self.coarser)

    @property
    def incumbent(self) -> int:
        """The best row. While no row can be best, the most promising complete one stands in for it."""
        return self.best if self.best >= 0 else int(self.by_promise(self.complete_rows())[0])

    def failed(self, rows: Index) -> Mask:
        return self._failed[rows]

    def ids(self, rows: Index) -> Index:
        return self._ids[rows]

    def recent_failures(self, count: int) -> int:
        """Failures among so many latest rows."""
        return sum(row >= self.n - count for row in self.failures[-count:])

    def having(self, columns: int | Index, start: int = 0, end: int | None = None) -> Index:
        """Rows with a value in each of some columns."""
        return start + np.flatnonzero(~np.isnan(self.Y[start:end, np.atleast_1d(columns)]).any(axis=1))

    def complete_rows(self) -> Index:
        return self.having(np.array(self.columns))

    def by_promise(self, rows: Index) -> Index:
        """In order of how many limits they break, and then of the first objective, whether or not they can be best."""
        broken = (self.Y[rows, self.objectives :] > 0).sum(axis=1)
        return rows[np.lexsort((self.Y[rows, 0], broken))]

    def nearest_pending(self, u: Array, metric: Array | None = None, within: float = np.inf) -> Array:
        """The pending points whose squared distances from u are `within` a bound, as many as a model can take."""
        pending = self.waiting
        if not len(pending):
            return pending
        squares = squared_lengths(pending - u, np.eye(len(u)) if metric is None else metric)
        nearest = np.argsort(squares, kind="stable")[:MAX_BELIEVED]
        return pending[nearest[squares[nearest] < within]]

    def add(self, new: Results) -> None:
        start = self.n
        self._make_room(*new.Y.shape)
        self.n += len(new.U)
        rows = slice(start, self.n)
        self._U[rows], self._Y[rows], self._noise[rows] = new.U, new.Y, new.noise
        self._ids[rows], self._failed[rows] = new.ids, new.failed
        self._key[rows] = np.where(new.complete | new.failed, new.U @ self._projection, np.nan)
        for column in np.flatnonzero(np.isinf(new.Y).any(axis=0)):
            # A limit that holds with infinite room is taken to have the most room that has been seen.
            values = self.Y[:, column]
            lowest = values[np.isfinite(values)].min(initial=0.0)
            values[np.isinf(values)] = lowest if lowest < 0 else -1.0
        self.failures += (start + np.flatnonzero(new.failed)).tolist()
        self.noisy = self.noisy or bool(new.noise.any())
        self.n_complete += int(new.complete.sum())

        # Each constraint is measured against its first violation, so that units do not matter.
        excess = np.fmax(new.Y[:, self.objectives :], 0.0)
        self._violation_units = np.where(self._violation_units > 0, self._violation_units, excess.max(axis=0))
        total = np.log1p(excess / np.where(self._violation_units > 0, self._violation_units, 1.0)).sum(axis=1)
        self._violation[rows] = np.where(new.complete & new.inside, total, np.inf)
        self._rank(np.arange(start, self.n))

    def _make_room(self, rows: int, columns: int) -> None:
        if columns > self._Y.shape[1]:  # Only the first result shows how many constraints there are.
            more = ((0, 0), (0, columns - self._Y.shape[1]))
            self._Y, self._noise = np.pad(self._Y, more, constant_values=np.nan), np.pad(self._noise, more)
            self._violation_units = np.pad(self._violation_units, more[1])
        if self.n + rows > len(self._U):
            capacity = 2 * self.n + rows + rows // 4 + 16
            for name in ("_U", "_Y", "_noise", "_key", "_violation", "_ids", "_failed"):
                old = getattr(self, name)
                room = np.zeros((capacity - self.n, *old.shape[1:]), old.dtype)
                setattr(self, name, np.concatenate([old[: self.n], room]))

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

    def best_of(self, rows: list[int]) -> int:
        """In the sense of `better`."""
        return min(rows, key=lambda row: (self._violation[row], self._Y[row, 0]))

    def knows(self, u: Array, resolution: Array, distance: float = 0.0, may_repeat: bool = False) -> bool:
        """Whether u is within `distance` of a pending point, or repeats a result; with `may_repeat`, a failed one."""
        near = np.flatnonzero(np.abs(self._key[: self.n] - u @ self._projection) <= 2 * resolution.sum())
        if may_repeat:
            near = near[self._failed[near]]
        if len(near) and (np.abs(self._U[near] - u) <= resolution).all(axis=1).any():
            return True
        return bool(self.pending) and bool((np.abs(self.waiting - u) <= resolution + distance).all(axis=1).any())

    def thinned(self, rows: Index, width: float) -> Index:
        """Of some rows, the best in each cell of a grid, and the best first: by feasibility, then by value."""
        rows = rows[np.lexsort((self._Y[rows, 0], self._violation[rows] > 0))]
        cells = np.rint(self._U[rows] / width) @ self._projection
        return rows[np.sort(np.unique(cells.round(9), return_index=True)[1])]

    def lowest(self, count: int) -> Index:
        """Up to `count` feasible rows with the lowest first objective."""
        feasible = np.flatnonzero(self.violation == 0)
        if len(feasible) <= count:
            return feasible
        return feasible[np.argpartition(self._Y[feasible, 0], count)[:count]]
