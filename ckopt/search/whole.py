"""The view of the whole box: Cluster Kriging, with each cluster's best candidate kept between steps."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ckopt.arrays import Array, Index
from ckopt.search.acquisition import Acquisition, Predictor
from ckopt.search.domain import Domain
from ckopt.search.goal import Frame, goal_from
from ckopt.search.history import History
from ckopt.search.maximize import Region, climb, first_valid, settle
from ckopt.search.warp import Tame

#: Uniform candidates in a cluster; half as many again are mutants of a leader.
CANDIDATES = 128
#: Changed clusters searched in one step, and kept candidates scored again.
SEARCHES, RESCORED = 2, 2
#: Growth after which the outputs are warped afresh.
REWARP_GROWTH = 1.25
#: The newest pending points, and failures, that the models take at their predicted values.
BELIEVED = 128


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

    def __init__(self, maker: Maker, knee: float) -> None:
        self.maker, self.knee = maker, knee
        self.models: dict[int, Surrogate] = {}
        self.warps: dict[int, Tame] = {}
        self.seen = self.warped = 0
        self.stale: dict[int, None] = {}  #: clusters to search again, the most urgent last
        self.kept: dict[int, tuple[float, Array]] = {}

    def update(self, history: History, rng: np.random.Generator) -> None:
        """Give the models the rows that they lack."""
        rewarp = history.n > REWARP_GROWTH * self.warped
        for column in history.columns:
            old = self.seen if column in self.models else 0
            if rewarp or not old:
                known = np.flatnonzero(~np.isnan(history.Y[:, column]))
                y = history.Y[known, column]
                self.warps[column] = Tame.objective(y, self.knee) if column < history.objectives else Tame.constraint(y)
                if old:
                    self.models[column].retarget(*self._outputs(history, known[known < old], column))
                else:
                    self.models[column] = self.maker.make(history.U.shape[1], rng)
            rows = old + np.flatnonzero(~np.isnan(history.Y[old:, column]))
            if len(rows):
                changed = self.models[column].add(history.U[rows], *self._outputs(history, rows, column))
                for index in changed if column == 0 else ():
                    self.stale.pop(index, None)
                    self.stale[index] = None
        self.seen = history.n
        self.warped = history.n if rewarp else self.warped

    def _outputs(self, history: History, rows: Index, column: int) -> tuple[Array, Array]:
        y, warp = history.Y[rows, column], self.warps[column]
        noise = history.noise[rows, column] if column < history.objectives else np.zeros(len(rows))
        return warp(y), warp.variance(y, noise)

    def feasibility(self, history: History, rng: np.random.Generator) -> Acquisition:
        """The criterion with no goal, on models that are up to date."""
        self.update(history, rng)
        models = [self.models[column] for column in history.columns]
        waiting = history.waiting[-BELIEVED:]
        # A failure gives no value, but must still use up the uncertainty that drew the search there.
        failed = history.U[np.flatnonzero(history.Y[:, -1] > 0)[-BELIEVED:]] if history.failures else waiting[:0]
        for column, model in enumerate(models):
            model.believe(np.vstack([waiting, failed]) if column < history.objectives else waiting)
        return Acquisition(models[: history.objectives], models[history.objectives :], None, history.failures > 0)

    def acquisition(self, history: History, rng: np.random.Generator) -> Acquisition:
        models, waiting = self.feasibility(history, rng), history.waiting[-BELIEVED:]
        objectives, constraints = models.objectives, models.constraints
        if history.noisy and len(history.front):
            rows = np.union1d(history.front, history.leaders(20))
            reached = np.transpose([model.predict(history.U[rows])[0] for model in objectives])
        else:
            reached = np.transpose([self.warps[j](history.Y[history.front, j]) for j in range(history.objectives)])
        row = history.front[rng.integers(len(history.front))] if len(history.front) > 1 else history.best
        frame = Frame.drawn(history, row, [self.warps[j] for j in range(history.objectives)], rng)
        return replace(models, goal=goal_from(reached, frame, objectives, constraints, waiting))

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Array | None:
        acquisition = self.acquisition(history, rng)
        boxes: list[Array] = []
        for _ in range(SEARCHES):
            index = self.stale.popitem()[0] if self.stale else next(iter(self.kept), 0)
            low, high = (np.clip(side, 0.0, 1.0) for side in self.models[0].box(index))
            self.kept.pop(index, None)
            if not any(np.array_equal(box, (low, high)) for box in boxes):
                boxes.append(np.array([low, high]))
                if (found := self._search(acquisition, low, high, history, domain, rng)) is not None:
                    self.kept[index] = found
            if not self.stale and self.kept:
                break
        if not self.kept:
            return None
        # EI in an untouched cluster only falls as the incumbent improves, so few kept scores need a second look.
        leaders = sorted(self.kept, key=lambda index: -self.kept[index][0])[: RESCORED + len(boxes)]
        U = np.array([self.kept[index][1] for index in leaders])
        scores = acquisition(U)
        self.kept.update(zip(leaders, zip(scores.tolist(), U, strict=True), strict=True))
        row = first_valid(U, scores, domain, history)
        if row is None:
            return None
        del self.kept[leaders[row]]
        self.stale[leaders[row]] = None
        return U[row]

    def _search(
        self, score: Acquisition, low: Array, high: Array, history: History, domain: Domain, rng: np.random.Generator
    ) -> tuple[float, Array] | None:
        leader = rng.choice(history.front) if len(history.front) else history.best
        U = np.vstack(
            [rng.uniform(low, high, (CANDIDATES, domain.d)), domain.mutants(history.U[leader], CANDIDATES // 2, rng)]
        )
        inset = 1e-9 * (high - low)
        low, high = np.where(low > 0, low + inset, low), np.where(high < 1, high - inset, high)
        U = domain.snap(np.clip(U, low, high))
        if (low > 0).any() or (high < 1).any():  # one leaf, so the first objective needs no routing
            score = replace(score, objectives=[self.models[0].near(U[0]), *score.objectives[1:]])
        row = first_valid(U, score(U), domain, history)
        if row is None:
            return None
        models = [self.models[column].near(U[row]) for column in history.columns]
        local = replace(score, objectives=models[: history.objectives], constraints=models[history.objectives :])
        region = Region.box(low, high, U[row], domain.ordered)
        top = climb(local.slope, region, np.zeros(len(region.low)), local.effort)
        pair = np.array([settle(local.slope, top, U[row], domain, 0.3), U[row]])
        scores = local(pair)
        row = first_valid(pair, scores, domain, history)
        return None if row is None else (float(scores[row]), pair[row])

    def learn(self, row: int, history: History, own: bool) -> None:
        """The models take results when they are next needed."""
