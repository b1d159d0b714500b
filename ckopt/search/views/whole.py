"""The view of the whole box: Cluster Kriging, with each cluster's best candidate kept between steps."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ckopt.common.arrays import Array
from ckopt.kriging.classifier import classify
from ckopt.kriging.exact import ExactModel, Recipe
from ckopt.kriging.sample import sites
from ckopt.search.criterion.acquisition import Acquisition, Predictor
from ckopt.search.criterion.climb import Region
from ckopt.search.criterion.goal import BELIEVED, Frame, credible, goal_from
from ckopt.search.criterion.maximize import Maximizer, Offer, first_valid
from ckopt.search.domain import Domain
from ckopt.search.history import GROWTH, History
from ckopt.search.warp import Warp, log_unit

#: Uniform candidates in a cluster, with half as many mutants of a leader; and evaluations of the climb from the best.
CANDIDATES, EFFORT = 128, 20
#: Changed clusters searched in one step. As many kept candidates are scored again.
SEARCHES = 2
#: Rows this close count as one in choosing a warp, or a converged descent would set the scale for the whole box.
CLUMP = 0.1


class Surrogate(Predictor, Protocol):
    """What the view needs of a model. `ClusterModel` is one."""

    def add(self, X: Array, y: Array, noise: Array) -> list[int]: ...

    def retarget(self, y: Array, noise: Array) -> None: ...

    def believe(self, X: Array) -> None: ...

    def box(self, index: int) -> tuple[Array, Array]: ...

    def near(self, x: Array) -> Predictor: ...


class Maker(Protocol):
    def make(self, d: int, rng: np.random.Generator) -> Surrogate: ...


class WholeBox:
    """Expected improvement over the whole box. Alone, this is the textbook loop."""

    def __init__(self, maker: Maker) -> None:
        self.maker = maker
        self.models: list[Surrogate] = []
        self.warps: list[Warp] = []
        self.seen = self.warped = 0
        self.stale: dict[int, None] = {}  #: clusters to search again, the most urgent last
        self.kept: dict[int, Offer] = {}

    def update(self, history: History, rng: np.random.Generator) -> None:
        """Give the models the rows that they lack."""
        if history.n > GROWTH * self.warped:
            self.warped, self.warps = history.n, [_warp(history, column) for column in history.columns]
            for column, model in enumerate(self.models):
                known = history.having(column)
                model.retarget(*self.warps[column].outputs(history, known[known < self.seen], column))
        self.models = self.models or [self.maker.make(history.U.shape[1], rng) for _ in history.columns]
        start, self.seen = self.seen, history.n
        for column, model in enumerate(self.models):
            rows = history.having(column, start)
            changed = model.add(history.U[rows], *self.warps[column].outputs(history, rows, column)) if len(rows) else ()
            for index in changed if column == 0 else ():
                self.stale.pop(index, None)
                self.stale[index] = None

    def feasibility(self, history: History, rng: np.random.Generator) -> Acquisition:
        """The criterion with no goal, on models that are up to date."""
        self.update(history, rng)
        waiting, failures = history.waiting[-BELIEVED:], history.failures[-BELIEVED:]
        for column, model in enumerate(self.models):
            # A failure gives no value, but must still use up the uncertainty that drew the search there.
            model.believe(np.vstack([waiting, history.U[failures]]) if column < history.objectives else waiting)
        acquisition = Acquisition(self.models[: history.objectives], self.models[history.objectives :], None)
        if failures:
            rows = np.union1d(failures, np.arange(history.n - 1, -1, -(history.n // BELIEVED + 1)))
            if failure := classify(history.U[rows], history.failed(rows), history.U[history.best]):
                return replace(acquisition, constraints=[*acquisition.constraints, failure], failing=history.failing)
        return acquisition

    def acquisition(self, history: History, rng: np.random.Generator) -> Acquisition:
        models, waiting = self.feasibility(history, rng), history.waiting[-BELIEVED:]
        objectives, constraints = models.objectives, models.constraints
        if history.noisy and len(history.front):
            rows = np.union1d(history.front, history.leaders(20))
            rows = rows[credible(constraints[: len(history.columns) - history.objectives], history.U[rows])]
            reached = np.transpose([model.predict(history.U[rows])[0] for model in objectives])
        else:
            reached = np.transpose([self.warps[j](history.Y[history.front, j]) for j in range(history.objectives)])
        row = history.front[rng.integers(len(history.front))] if len(history.front) > 1 else history.best
        frame = Frame.drawn(history, row, self.warps, rng)
        return replace(models, goal=goal_from(reached, frame, objectives, constraints, waiting))

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Offer | None:
        maximizer = Maximizer(self.acquisition(history, rng), history, domain, rng, EFFORT)
        boxes: list[Array] = []
        for _ in range(SEARCHES):
            index = self.stale.popitem()[0] if self.stale else next(iter(self.kept), 0)
            low, high = (np.clip(side, 0.0, 1.0) for side in self.models[0].box(index))
            self.kept.pop(index, None)
            if not any(np.array_equal(box, (low, high)) for box in boxes):
                boxes.append(np.array([low, high]))
                if (found := self._search(maximizer, low, high)) is not None:
                    self.kept[index] = found
            if not self.stale and self.kept:
                break
        if not self.kept:
            return None
        # EI in an untouched cluster only falls as the incumbent improves, so few kept scores need a second look.
        leaders = sorted(self.kept, key=lambda index: -self.kept[index].gain)[: SEARCHES + len(boxes)]
        U = np.array([self.kept[index].u for index in leaders])
        scores = maximizer.acquisition(U)
        self.kept.update(zip(leaders, map(Offer, U, scores.tolist()), strict=True))
        row = first_valid(U, scores, domain, history)
        if row is None:
            return None
        del self.kept[leaders[row]]
        self.stale[leaders[row]] = None
        return Offer(U[row], float(scores[row]) + log_unit(self.warps, history))

    def _search(self, maximizer: Maximizer, low: Array, high: Array) -> Offer | None:
        score, history, domain, rng = maximizer.acquisition, maximizer.history, maximizer.domain, maximizer.rng
        leader = rng.choice(history.front) if len(history.front) else history.best
        U = np.vstack(
            [rng.uniform(low, high, (CANDIDATES, domain.d)), domain.mutants(history.U[leader], CANDIDATES // 2, rng)]
        )
        inset = 1e-9 * (high - low)
        low, high = np.where(low > 0, low + inset, low), np.where(high < 1, high - inset, high)
        U = domain.snap(np.clip(U, low, high))
        if (low > 0).any() or (high < 1).any():  # one leaf, so the first objective needs no routing
            score = replace(score, objectives=[self.models[0].near(U[0]), *score.objectives[1:]])
        if (start := replace(maximizer, acquisition=score).best(U)) is None:
            return None
        near, count = [model.near(start.u) for model in self.models], history.objectives
        local = replace(
            score, objectives=near[:count], constraints=[*near[count:], *score.constraints[len(near) - count :]]
        )
        return replace(maximizer, acquisition=local).from_start(start.u, Region.box(low, high, start.u, domain.ordered))


def _warp(history: History, column: int) -> Warp:
    """Chosen under one exact model of an even sample of the rows, which is tuned on a mild logarithm."""
    known = history.having(column)
    spaced = history.thinned(known[~np.isnan(history.Y[known, 0])], CLUMP)
    known = np.union1d(spaced, known[history.Y[known, column].argmax()])
    warp = Warp.for_output(history, known, column, (1.0, 0.0, 1.0))
    if warp.shape is None:
        return warp
    rows = known[:: len(known) // 100 + 1]
    rows = rows[sites(history.U[rows])[0]]
    y = history.Y[rows, column]
    return warp.likeliest(y, ExactModel(Recipe(), history.U[rows], warp(y), np.zeros(len(y))).posterior)
