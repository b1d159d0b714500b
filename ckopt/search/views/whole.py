"""The view of the whole box: Cluster Kriging, with each cluster's best candidate kept between steps."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.kriging.classifier import classify
from ckopt.kriging.exact import ExactModel, Recipe
from ckopt.kriging.sample import sites
from ckopt.search.criterion.acquisition import Acquisition, Predictor
from ckopt.search.criterion.climb import Region
from ckopt.search.criterion.goal import BELIEVED, Frame, credible, goal_from
from ckopt.search.criterion.maximize import Maximizer, Offer, first_valid
from ckopt.search.domain import Domain
from ckopt.search.history import GROWTH, History
from ckopt.search.views.outputs import Outputs
from ckopt.search.warp import OWN, Shared, Warp, log_unit
from ckopt.search.wide import Through, Wide, resolved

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
    @property
    def wide(self) -> bool:
        """Whether its models take several outputs."""

    def make(self, d: int, rng: np.random.Generator) -> Surrogate: ...


class WholeBox:
    """Expected improvement over the whole box. Alone, this is the textbook loop."""

    def __init__(self, maker: Maker) -> None:
        self.maker, self.outputs = maker, Outputs(maker)
        self.models: list[Surrogate] = []  #: one for each of `warps`, and then one for any further constraints
        self.warps: list[Warp] = []
        self.shared: Shared | None = None
        self.seen = self.warped = 0
        self.stale: dict[int, None] = {}  #: clusters to search again, the most urgent last
        self.kept: dict[int, Offer] = {}

    def update(self, history: History, rng: np.random.Generator) -> None:
        """Give the models the rows that they lack."""
        if history.n > GROWTH * self.warped:
            count = len(history.columns)
            own = count if count <= history.objectives + OWN or not self.maker.wide else history.objectives
            self.warped, self.warps = history.n, [_warp(history, column) for column in range(own)]
            if own < count:
                self.shared = Shared.of(history.Y[history.having(np.arange(own, count)), own:])
            for index, model in enumerate(self.models):
                model.retarget(*self._targets(history, index, 0, self.seen)[1:])
        count = len(self.warps) + (self.shared is not None)
        self.models = self.models or [self.maker.make(history.U.shape[1], rng) for _ in range(count)]
        start, self.seen = self.seen, history.n
        for column, model in enumerate(self.models):
            rows, y, noise = self._targets(history, column, start, history.n)
            changed = model.add(history.U[rows], y, noise) if len(rows) else ()
            for index in changed if column == 0 else ():
                self.stale.pop(index, None)
                self.stale[index] = None

    def _targets(self, history: History, index: int, start: int, end: int) -> tuple[Index, Array, Array]:
        """The rows that a model takes of some, their values and their known noise."""
        rows = history.having(index if index < len(self.warps) else np.array(history.columns[index:]), start)
        rows = rows[rows < end]
        if index < len(self.warps) or self.shared is None:
            return rows, *self.warps[index].outputs(history, rows, index)
        return rows, self.shared(history.Y[rows, index:]), np.zeros(len(rows))

    def feasibility(
        self, history: History, domain: Domain, rng: np.random.Generator
    ) -> tuple[Acquisition, Wide | None]:
        """The criterion with no goal, on models that are up to date."""
        self.update(history, rng)
        waiting, failures, count = history.waiting[-BELIEVED:], history.failures[-BELIEVED:], history.objectives
        for model in self.models:
            model.believe(waiting[:0])
        rivals = dict(enumerate(self.models[: len(self.warps)]))
        wide, served = self.outputs.wide(history, domain, rivals, self.warps, rng), self.outputs.served
        # A failure gives no value, but must still use up the uncertainty that drew the search there.
        spent = np.vstack([waiting, history.U[failures]])
        for column, model in enumerate(self.models):
            model.believe(spent if column < count else waiting)
        objectives: list[Any] = self.models[:count]
        constraints: list[Any] = self.models[count:]
        if wide:
            wide.believe(spent)
            objectives = [Through(wide, [j], self.warps[j]) if j in served else objectives[j] for j in range(count)]
            through = [column for column in served if column >= count]
            constraints = [model for j, model in enumerate(constraints, count) if j not in through or self.shared]
            constraints = constraints * (len(through) < len(history.columns) - count) + [Through(wide, through)] * bool(
                through
            )
        acquisition = Acquisition(objectives, constraints, None)
        if failures:
            rows = np.union1d(failures, np.arange(history.n - 1, -1, -(history.n // BELIEVED + 1)))
            if failure := classify(history.U[rows], history.failed(rows), history.U[history.best]):
                acquisition = replace(acquisition, constraints=[*constraints, failure], failing=history.failing)
        return acquisition, wide

    def _aimed(self, models: Acquisition, history: History, rng: np.random.Generator) -> Acquisition:
        objectives, constraints, waiting = models.objectives, models.constraints, history.waiting[-BELIEVED:]
        if history.noisy and len(history.front):
            rows = np.union1d(history.front, history.leaders(20))
            rows = rows[credible(constraints, history.U[rows])]
            reached = np.transpose([model.predict(history.U[rows])[0] for model in objectives])
        else:
            reached = np.transpose([self.warps[j](history.Y[history.front, j]) for j in range(history.objectives)])
        row = history.front[rng.integers(len(history.front))] if len(history.front) > 1 else history.best
        frame = Frame.drawn(history, row, self.warps, rng)
        return replace(models, goal=goal_from(reached, frame, objectives, constraints, waiting))

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Offer | None:
        models, wide = self.feasibility(history, domain, rng)
        maximizer = Maximizer(self._aimed(models, history, rng), history, domain, rng, EFFORT)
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
        return Offer(U[row], float(scores[row]) + log_unit(self.warps, history), resolved(wide, U[row]))

    def _search(self, maximizer: Maximizer, low: Array, high: Array) -> Offer | None:
        score, history, domain, rng = maximizer.acquisition, maximizer.history, maximizer.domain, maximizer.rng
        leader = rng.choice(history.front) if len(history.front) else history.best
        count = CANDIDATES // (4 if score.drawn else 1)
        U = np.vstack([rng.uniform(low, high, (count, domain.d)), domain.mutants(history.U[leader], count // 2, rng)])
        inset = 1e-9 * (high - low)
        low, high = np.where(low > 0, low + inset, low), np.where(high < 1, high - inset, high)
        U = domain.snap(np.clip(U, low, high))
        if ((low > 0).any() or (high < 1).any()) and score.objectives[0] is self.models[0]:  # one leaf
            score = replace(score, objectives=[self.models[0].near(U[0]), *score.objectives[1:]])
        if (start := replace(maximizer, acquisition=score).best(U)) is None:
            return None
        objectives, constraints = (
            [model.near(start.u) if hasattr(model, "near") else model for model in models]
            for models in (score.objectives, score.constraints)
        )
        local = replace(score, objectives=objectives, constraints=constraints)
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
