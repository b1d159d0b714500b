"""The rows near a point that moves a little at each step, found without a full scan at each step."""

import numpy as np

from ckopt.arrays import Array, Index
from ckopt.search.history import History

#: New rows after which all rows are scanned again.
RESCAN = 100


class Nearby:
    """A shortlist of near rows, which new rows join."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows: Index = np.empty(0, dtype=np.intp)
        self.seen = self.scanned = 0

    def forget(self) -> None:
        """The point has jumped."""
        self.scanned = 0

    def around(self, history: History, centre: Array, metric: Array) -> tuple[Index, Array]:
        """Rows, nearest first, and their offsets in the metric."""
        rows = np.concatenate([self.rows, np.arange(self.seen, history.n)])
        if not self.scanned or history.n > self.scanned + RESCAN:
            rows, self.scanned = np.arange(history.n), history.n
        Z = (history.U[rows] - centre) @ metric.T
        squares = np.einsum("ij,ij->i", Z, Z)
        order = np.argpartition(squares, min(self.size, len(rows) - 1))[: self.size]
        order = order[np.argsort(squares[order], kind="stable")]
        self.rows, self.seen = rows[order], history.n
        return self.rows, Z[order]


def thinned(Z: Array) -> Index:
    """The first row in each unit cell, so that a converged clump counts as one point."""
    cells = np.rint(Z) @ np.sqrt(np.arange(Z.shape[1]) + np.pi)
    return np.sort(np.unique(cells, return_index=True)[1])
