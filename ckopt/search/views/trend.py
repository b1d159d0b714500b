"""The view through the shared trend, which is decisive where inputs act alone."""

import numpy as np

from ckopt.cluster.trend import Trend
from ckopt.search.criterion.acquisition import log_ei
from ckopt.search.criterion.goal import BELIEVED
from ckopt.search.criterion.maximize import Offer, first_valid
from ckopt.search.domain import Domain
from ckopt.search.history import GROWTH, History
from ckopt.search.views.whole import WholeBox
from ckopt.search.warp import FENCE, Tame

#: Points along each curve, and draws from the posterior.
GRID, DRAWS = 200, 8
#: Rounds of fitting the trend's prior afresh, and the most rows that it uses.
ROUNDS, MOST_ROWS = 12, 2000
#: Shorter moves are left to the focus cluster.
SHORTEST = 0.01


class Additive:
    """Candidates are minima of draws from the trend, found input by input, and their crosses with the incumbent."""

    def __init__(self, whole: WholeBox) -> None:
        self.whole = whole  #: lends its models of the constraints
        self.seen = self.built = 0

    def _update(self, history: History, rng: np.random.Generator) -> None:
        rebuild = history.n > GROWTH * self.built
        rows = history.having(0, 0 if rebuild else self.seen)
        if len(rows) > MOST_ROWS:
            rows = rng.choice(rows, MOST_ROWS, replace=False)
        if rebuild:
            d, self.built = history.U.shape[1], history.n
            self.tame = Tame.objective(history.Y[rows, 0], FENCE)
            self.trend = Trend(np.zeros(d), np.ones(d), self.tame(history.Y[rows, 0]))
        self.trend.add(history.U[rows], self.tame(history.Y[rows, 0]))
        self.trend.solve(ROUNDS if rebuild else int(history.n < 300))
        self.seen = history.n

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Offer | None:
        if not len(history.front):
            return None
        self._update(history, rng)
        line = np.clip((np.arange(GRID + 2) - rng.random()) / GRID, 0.0, 1.0)[:, None]
        grid = domain.snap(np.tile(line, domain.d))
        curves = self.trend.curves(grid, DRAWS, rng)
        minima = grid[curves.argmin(axis=2), np.arange(domain.d)]

        best = history.U[history.best]
        moved = rng.random((4, *minima.shape)) < rng.random((4, len(minima), 1)) ** 2
        crosses = np.where(moved & (np.abs(minima - best) > SHORTEST), minima, best).reshape(-1, domain.d)
        U = domain.snap(np.vstack([minima, crosses]))
        taken = np.vstack([best, history.waiting[-BELIEVED:]])
        U = U[(np.abs(U[:, None] - taken).max(axis=2) > SHORTEST).all(axis=1)]
        if not len(U):
            return None
        mean, variance = self.trend.predict(np.vstack([best, U]))
        scores = log_ei(mean[0], mean[1:], np.sqrt(variance[1:]))[0]
        if len(history.columns) > 1 or history.failures:
            scores += self.whole.feasibility(history, domain, rng)[0](U)
        row = first_valid(U, scores, domain, history)
        return None if row is None else Offer(U[row], float(scores[row] + np.log(self.tame.scale)))
