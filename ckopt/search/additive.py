"""The view through the shared trend, which is decisive where inputs act alone."""

import numpy as np

from ckopt.arrays import Array
from ckopt.cluster.trend import Trend
from ckopt.search.domain import Domain
from ckopt.search.history import History
from ckopt.search.improvement import log_ei
from ckopt.search.maximize import first_valid
from ckopt.search.warp import Tame
from ckopt.search.whole import WholeBox

#: Points along each curve, and draws from the posterior.
GRID, DRAWS = 200, 8
#: Growth after which the trend's prior is fitted afresh, the rounds of that, and the most rows that it uses.
REBUILD_GROWTH, ROUNDS, MOST_ROWS = 1.15, 12, 2000
#: Shorter moves are left to the focus cluster.
SHORTEST = 0.01


class Additive:
    """Candidates are minima of draws from the trend, found input by input, and their crosses with the incumbent."""

    def __init__(self, whole: WholeBox) -> None:
        self.whole = whole  #: lends its models of the constraints
        self.seen = self.built = 0

    def learn(self, row: int, history: History, own: bool) -> None:
        """The trend takes results when it is next needed."""

    def _update(self, history: History, rng: np.random.Generator) -> None:
        rebuild = history.n > REBUILD_GROWTH * self.built
        start = 0 if rebuild else self.seen
        rows = start + np.flatnonzero(~np.isnan(history.Y[start:, 0]))
        if len(rows) > MOST_ROWS:
            rows = rng.choice(rows, MOST_ROWS, replace=False)
        if rebuild:
            d, self.built = history.U.shape[1], history.n
            self.tame = Tame.objective(history.Y[rows, 0], 30.0)
            self.trend = Trend(np.zeros(d), np.ones(d), self.tame(history.Y[rows, 0]))
        self.trend.add(history.U[rows], self.tame(history.Y[rows, 0]))
        self.trend.solve(ROUNDS if rebuild else int(history.n < 300))
        self.seen = history.n

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Array | None:
        if not len(history.front):
            return None
        self._update(history, rng)
        line = np.clip((np.arange(GRID + 2) - rng.random()) / GRID, 0.0, 1.0)[:, None]
        grid = np.where(domain.ordered, domain.snap(np.tile(line, domain.d)), line.round())
        curves = self.trend.curves(grid, DRAWS, rng)
        minima = grid[curves.argmin(axis=2), np.arange(domain.d)]
        for group in domain.groups:
            minima[:, group] = np.eye(len(group))[(curves[:, group, -1] - curves[:, group, 0]).argmin(axis=1)]

        best = history.U[history.best]
        moved = rng.random((4, *minima.shape)) < rng.random((4, len(minima), 1)) ** 2
        crosses = np.where(moved & (np.abs(minima - best) > SHORTEST), minima, best).reshape(-1, domain.d)
        U = domain.snap(np.vstack([minima, crosses]))
        taken = np.vstack([best, history.waiting[-32:]])
        U = U[(np.abs(U[:, None] - taken).max(axis=2) > SHORTEST).all(axis=1)]
        if not len(U):
            return None
        mean, variance = self.trend.predict(np.vstack([best, U]))
        scores = log_ei(mean[0], mean[1:], np.sqrt(variance[1:]))[0]
        if len(history.columns) > 1:
            scores += self.whole.feasibility(history, rng)(U)
        row = first_valid(U, scores, domain, history)
        return None if row is None else U[row]
