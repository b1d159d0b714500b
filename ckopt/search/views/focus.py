"""The focus cluster: the rows nearest the incumbent in a learned metric, searched within a trust region."""

import numpy as np
from scipy.spatial.distance import cdist

from ckopt.common.arrays import Array, Index
from ckopt.kriging.bowl import Bowl
from ckopt.kriging.posterior import Posterior
from ckopt.search.criterion.climb import Region
from ckopt.search.criterion.goal import Frame, credible
from ckopt.search.criterion.maximize import Maximizer, Offer
from ckopt.search.domain import Domain
from ckopt.search.history import History
from ckopt.search.views.local import LocalFit, LocalModels
from ckopt.search.warp import log_unit
from ckopt.search.wide import Through, resolved

#: The trust region's half-width at the start, unless the first results lie closer together.
START = 0.25
#: The radius is at least GROW times a successful step, and d misses multiply it by SHRINK.
GROW, SHRINK = 1.6, 0.55
#: A step just over a constraint is the price of following it, so it counts as this share of a miss.
OVERSTEP = 0.2
#: Through a formula a descent is quick, so it ends once it twice expects under this share of what it has gained,
#: and of the value itself. The next starts far away.
ENOUGH = 1e-5
#: The region's axes are the metric's lengths to this power, since the metric is only an estimate.
FOLLOW = 0.75
#: The region widens while the mean varies across it by under so many standard deviations of the fitted noise.
VISIBLE = 4.0
#: Rows of the cluster an input, and in all.
ROWS, MOST_ROWS = 16, 150
#: Candidates, and evaluations of the climb from the best. More of either gains nothing.
CANDIDATES, EFFORT = 96, 8
#: A descent ends when its radius, or the spread of its best values over their size, is down to rounding.
ROUNDING = 1e-12
#: A descent that is behind the best result ends when its values agree to this share of the gap, or when it
#: comes this close to it.
HOPELESS, SAME_BASIN = 0.05, 1e-3


class Focus:
    """Descends into one basin. Once that is spent it starts again elsewhere, with all results kept."""

    def __init__(self, domain: Domain) -> None:
        self.size, self.ordered = min(ROWS * domain.d, MOST_ROWS), domain.ordered
        self.own = domain.d - domain.pinned
        self.visited: list[int] = []  #: where recent descents began and ended
        self.fruitless = 0  #: descents begun since this view last found a best result
        self._start(-1, START, domain)

    def _start(self, row: int, radius: float, domain: Domain) -> None:
        self.centre, self.radius, self.models = row, radius, LocalModels(domain)
        self.near: Index = np.empty(0, dtype=np.intp)  #: a shortlist, which new rows join
        self.seen = self.scanned = 0
        self.widened = self.through = False
        self.idle = 0

    def learn(self, row: int, history: History, own: bool) -> None:
        """Hear of a result, and whether this view proposed it."""
        if self.centre < 0:
            return
        self.fruitless *= not (own and row == history.best)
        offset = (history.U[row] - history.U[self.centre]) * self.ordered
        step = float(np.sqrt(abs(offset @ self.models.metric @ offset) / max(self.ordered.sum(), 1)))
        if row == history.best or (own and history.objectives == 1 and history.better(row, self.centre)):
            self.radius = min(max(self.radius, GROW * step if own else min(0.5 * step, START)), 1.0)
            self.centre, self.scanned = row, self.scanned * (step <= self.radius)
        elif own:
            self.radius *= SHRINK ** ((1.0 if history.violation[row] == 0 else OVERSTEP) / len(offset))

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Offer | None:
        if self.centre < 0:
            self.centre = history.best
            spread = float(np.sqrt(np.mean((history.U - history.U[self.centre])[:, : self.own] ** 2)))
            self.radius = min(START, GROW * spread) if spread > 1e-3 else START
        if history.objectives > 1 and len(history.front):
            self.centre, self.scanned = int(rng.choice(history.front)), 0
        rows = self._members(history)
        if self._spent(history, rows):
            self._restart(history, domain, rng)
            rows = self._members(history)
        fit = self.models.fit(history, rows, domain)
        acquisition = fit.criterion(self._reached(fit, rows), Frame.drawn(history, self.centre, fit.warps, rng))
        model, region = fit.first, self._region(history.U[self.centre])
        U = self._candidates(model, region, domain, rng, CANDIDATES // (4 if acquisition.drawn else 1))
        maximizer = Maximizer(acquisition, history, domain, rng, EFFORT, self.radius)
        start = maximizer.best(U)
        if start is None or (offer := maximizer.from_start(start.u, region)) is None:
            self.radius = 0.0
            return None
        # Under ripple or noise, misses say nothing about the region, which would shrink onto a lucky result.
        self.through = fit.objectives[0].__class__ is Through
        if not self.through and np.ptp(model.predict(U[:CANDIDATES])[0]) < VISIBLE * model.typical_noise**0.5:
            self.radius, self.widened = min(self.radius / SHRINK ** (2 / domain.d), 1.0), True
        gain = offer.gain + log_unit(fit.warps, history)
        here = history.Y[self.centre, 0]
        size = (
            min(abs(here), history.gained(self.centre))
            if history.objectives == 1 and not history.violation[self.centre]
            else 0.0
        )
        self.idle = (self.idle + 1) * bool(acquisition.drawn and np.exp(gain) < ENOUGH * size)
        return Offer(offer.u, gain, resolved(fit.wide, offer.u))

    def _members(self, history: History) -> Index:
        """The cluster's rows, the centre first. All rows are scanned only after a jump, or many new ones."""
        rows = np.concatenate([self.near, np.arange(self.seen, history.n)])
        if not self.scanned or history.n > self.scanned + MOST_ROWS:
            rows, self.scanned = np.arange(history.n), history.n
        squares = self._squares(history, rows)
        near = np.argpartition(squares, min(4 * self.size, len(rows) - 1))[: 4 * self.size]
        self.near, self.seen = rows[near[np.argsort(squares[near], kind="stable")]], history.n
        rows = self.near[: self.size]
        if self.widened:  # the nearest rows may then be all noise, and miss the region's own results
            newest = np.arange(history.n)[self.size - MOST_ROWS - 1 :]
            inside = self._squares(history, newest) < len(self.ordered) * (GROW * self.radius) ** 2
            rows = np.union1d(rows, newest[inside])
        return np.append(self.centre, rows[rows != self.centre])

    def _squares(self, history: History, rows: Index) -> Array:
        offsets = history.U[rows] - history.U[self.centre]
        return np.einsum("ij,ij->i", offsets @ self.models.metric, offsets)

    def _region(self, centre: Array) -> Region:
        values, vectors = np.linalg.eigh(self.models.metric[np.ix_(self.ordered, self.ordered)])
        lengths = np.minimum(self.radius * np.maximum(values, 1e-14) ** (-0.5 * FOLLOW), 0.5)
        return Region(centre, np.eye(len(centre))[:, self.ordered] @ vectors * lengths)

    def _candidates(
        self, model: Posterior, region: Region, domain: Domain, rng: np.random.Generator, count: int
    ) -> Array:
        T = rng.uniform(-1, 1, (count, region.axes.shape[1])) * rng.random((count, 1)) ** 2
        if T.size:
            T[:2] = _newton_steps(model, region)
        U = domain.snap(np.clip(region.origin + T @ region.axes.T, 0.0, 1.0))
        return np.vstack([U, domain.neighbours(region.origin, rng)]) if domain.discrete else U

    def _reached(self, fit: LocalFit, rows: Index) -> Array:
        """The values to improve on. A single objective's is the model's, which a lucky result does not mislead."""
        history = fit.history
        if history.violation[self.centre] > 0:
            return np.empty((0, history.objectives))
        if history.objectives > 1:
            return fit.front()
        feasible = rows[history.violation[rows] == 0]
        if history.noisy:
            feasible = feasible[credible(fit.limits, history.U[feasible])]
        feasible = feasible[: 8 if isinstance(fit.objectives[0], Through) else None]
        means = fit.objectives[0].predict(history.U[feasible])[0]
        if history.noisy:
            self.centre = int(feasible[means.argmin()])
        return means.min(keepdims=True)[:, None]

    def _spent(self, history: History, rows: Index) -> bool:
        if self.radius < ROUNDING or self.idle >= 2:
            return True
        if self.fruitless and 0 < np.abs(history.U[self.centre] - history.U[history.best]).max() < SAME_BASIN:
            return True
        enough, rows = 2 * history.U.shape[1] + 1, rows[~history.U[rows][:, self.own :].any(axis=1)]
        if len(rows) < enough or history.objectives > 1 or history.violation[self.centre] > 0:
            return False
        values, here = history.Y[rows, 0], history.Y[self.centre, 0]
        spread = np.sort(np.abs(values - here))[enough - 1]
        behind = 0.0 if history.noisy else here - history.Y[history.best, 0]
        return bool(spread <= max(ROUNDING * abs(here), HOPELESS * behind))

    def _restart(self, history: History, domain: Domain, rng: np.random.Generator) -> None:
        """Go to the best row that, at a random scale, is the best around and has not been visited."""
        self.visited = [*self.visited[-60:], self.centre]
        scale = 10 ** rng.uniform(-0.6 if self.idle else -1.7, -0.4 if self.idle else -0.5)
        leaders = history.thinned(np.append(history.best, history.leaders(2000)), scale)[:200]
        close = cdist(history.U[leaders], history.U[np.append(self.visited, leaders)], "chebyshev") < scale
        rows = leaders[~np.tril(close, len(self.visited) - 1).any(axis=1)]
        self._start(int(rows[0] if len(rows) else rng.choice(leaders)), scale / 2, domain)
        self.visited.append(self.centre)
        self.fruitless += 1


def _newton_steps(model: Posterior, region: Region) -> Array:
    """Newton's step on the mean, cut and scaled to the trust region. It finds valleys too narrow for any climb."""
    kernel, axes = model.hyper.kernel, region.axes
    assert isinstance(kernel, Bowl)
    values, vectors = np.linalg.eigh(axes.T @ kernel.curvature(model.Z, model.alpha) @ axes)
    sizes = np.abs(values) + 1e-14 * np.abs(values).max() + 1e-100
    step = -vectors @ (model.slope(region.origin)[2] @ axes @ vectors / sizes)
    return np.array([np.clip(step, -1.0, 1.0), step / max(np.abs(step).max(), 1.0)])
