"""Which rows belong to a cluster: those nearest to its centre, found without going through all rows at each step."""

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.search.domain import Domain
from ckopt.search.history import History, squared_lengths
from ckopt.search.models.surrogates import CLUSTER_SIZE, ROWS_AN_INPUT


class Members:
    """Keeps a shortlist of four times the cluster's rows, which new rows join."""

    def __init__(self, domain: Domain, first_row: int, least_size: int = 0) -> None:
        """Rows before `first_row` are from before the cluster was opened."""
        wanted = ROWS_AN_INPUT * domain.d
        size = min(wanted, CLUSTER_SIZE)
        if wanted // 2 > CLUSTER_SIZE:  # With many inputs, a cluster of the usual size could not even show a slope.
            size = min(wanted // 2, 3 * CLUSTER_SIZE)
        self.size = max(size, least_size)
        self.first_row = first_row
        self.shortlist: Index = np.empty(0, dtype=np.intp)
        self.n_seen = 0
        self.next_scan = 0  #: All rows are looked at again once there are this many.

    def mark_all_old(self, history: History) -> None:
        """Treat all rows so far as older ones, which are thinned."""
        self.first_row, self.next_scan = history.n, 0

    def around(self, centre: int, metric: Array, radius: float, history: History) -> Index:
        """The rows, with the centre first.

        Of older rows that are within a tenth of `radius` of each other, only the best is taken, if there are too many.
        The hundreds of results at the bottom of another basin would otherwise fill the cluster, and say nothing.
        """
        if history.n >= self.next_scan:
            rows = np.arange(history.n)
            if radius and self.first_row > self.size // 2:
                rows = np.append(history.thinned(rows[: self.first_row], radius / 10), rows[self.first_row :])
            self.next_scan = history.n + CLUSTER_SIZE
        else:
            rows = np.append(self.shortlist, np.arange(self.n_seen, history.n))
        squares = squared_lengths(history.U[rows] - history.U[centre], metric)
        near = np.argpartition(squares, min(4 * self.size, len(rows) - 1))[: 4 * self.size]
        self.shortlist, self.n_seen = rows[near[np.argsort(squares[near], kind="stable")]], history.n
        rows = self.shortlist[: self.size]
        return np.append(centre, rows[rows != centre])
