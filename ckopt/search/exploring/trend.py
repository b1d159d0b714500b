"""Jumps to other basins by the clusters' shared trend, a sum of one curve an input, for inputs that act alone."""

import numpy as np

from ckopt.cluster.trend import Trend
from ckopt.common.arrays import Array
from ckopt.search.criterion.acquisition import log_ei, log_mean_exp
from ckopt.search.criterion.maximize import CANDIDATES, Offer, best_new
from ckopt.search.domain import SAME_BASIN_DISTANCE, Domain
from ckopt.search.history import MAX_BELIEVED, REFIT_GROWTH, History
from ckopt.search.models.warp import OUTLIER_FENCE, Tame
from ckopt.search.whole_box import WholeBox

#: The most rows to which the trend is fitted afresh. They pin down its few hundred weights.
MAX_TREND_ROWS = 2000


class TrendJumps:
    """Candidates are the minima of draws from the trend, found input by input, and their crosses with the incumbent."""

    def __init__(self, whole_box: WholeBox) -> None:
        self.whole_box = whole_box  #: It lends its models of the constraints.
        self.n_seen = self.n_at_fit = 0

    def _update(self, history: History, rng: np.random.Generator) -> None:
        afresh = history.n > REFIT_GROWTH * self.n_at_fit
        rows = history.having(0, 0 if afresh else self.n_seen)
        if len(rows) > MAX_TREND_ROWS:
            rows = rng.choice(rows, MAX_TREND_ROWS, replace=False)
        if afresh:
            d, self.n_at_fit = history.U.shape[1], history.n
            self.tame = Tame.objective(history.Y[rows, 0], OUTLIER_FENCE)
            self.trend = Trend(np.zeros(d), np.ones(d), self.tame(history.Y[rows, 0]))
        self.trend.add(history.U[rows], self.tame(history.Y[rows, 0]))
        if afresh:
            self.trend.solve(rounds=12)  # Its prior variances are learnt from the start.
        elif history.n < 300:
            self.trend.solve(rounds=1)
        else:
            self.trend.solve(rounds=0)  # By now a few more rows no longer move them.
        self.n_seen = history.n

    def offer(self, history: History, domain: Domain, rng: np.random.Generator) -> Offer | None:
        if not len(history.front):
            return None
        if history.n > self.n_seen:
            self._update(history, rng)
        incumbent = history.U[history.best]
        U = self._candidates(incumbent, domain, rng)
        taken = np.vstack([incumbent, history.waiting[-MAX_BELIEVED:]])
        U = U[(np.abs(U[:, None] - taken).max(axis=2) > SAME_BASIN_DISTANCE).all(axis=1)]
        if not len(U):
            return None
        target, constrained = self.trend.mean(incumbent[None]), len(history.columns) > 1 or history.failures
        feasibility = self.whole_box.acquisition(history, domain, rng) if constrained else None

        def score(X: Array) -> Array:
            mean, variance = self.trend.predict(X)
            gains = log_ei(target, mean, np.sqrt(variance))[0] + np.log(self.tame.scale)
            return gains + log_mean_exp(feasibility.log_feasibility(X)) if feasibility else gains

        offer = best_new(U, score, domain, history)
        return Offer(offer.u, offer.log_gain, source="trend") if offer else None

    def _candidates(self, incumbent: Array, domain: Domain, rng: np.random.Generator) -> Array:
        # The grid covers each input's range, and is shifted at random so that no value is out of reach.
        points = 2 * CANDIDATES
        line = np.clip((np.arange(points + 2) - rng.random()) / points, 0.0, 1.0)[:, None]
        grid = domain.snap(np.tile(line, domain.d))

        # Each of a few random draws of the curves gives a design that has every input at its curve's lowest point.
        curves = self.trend.curves(grid, CANDIDATES // 12, rng)
        minima = grid[curves.argmin(axis=2), np.arange(domain.d)]

        # Each of those is crossed four times with the incumbent, which mostly takes only a few inputs from it.
        moved = rng.random((4, *minima.shape)) < rng.random((4, len(minima), 1)) ** 2
        moved &= np.abs(minima - incumbent) > SAME_BASIN_DISTANCE
        crosses = np.where(moved, minima, incumbent).reshape(-1, domain.d)
        return domain.snap(np.vstack([minima, crosses]))
