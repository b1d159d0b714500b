"""Cluster Kriging of the outputs, at every level of fidelity, for the view of the whole box."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ckopt.cluster.model import ClusterModel
from ckopt.common.arrays import Array, Index
from ckopt.kriging.exact import ExactModel, Recipe
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample, sites
from ckopt.search.criterion.acquisition import Predictor
from ckopt.search.domain import Domain
from ckopt.search.history import GROWTH, History
from ckopt.search.warp import Warp
from ckopt.search.wide import Basis, Corrected, Exact, Reading, Wide, basis_of, reading_for

#: Rows from which the basis is taken, rows of a finer level's one exact model, and rows on which it meets its rivals.
BASIS_ROWS, FINE_ROWS, JUDGED_ROWS = 120, 150, 30
CHUNK = 2000


class Outputs:
    """The coarsest level has the many rows, and so the clusters. Its basis is chosen afresh as the results grow."""

    def __init__(self, maker: Any) -> None:
        self.maker = maker
        self.model: ClusterModel | None = None
        self.anchor = self.depth = -1  #: the row whose outputs give the layout; how many coarser levels have results
        self.built = self.based = self.seen = 0  #: rows of the truth and of the coarsest level then; the latter now
        self.served: list[int] = []
        self.hypers: dict[str, Hyper] = {}

    def wide(
        self, history: History, domain: Domain, rivals: dict[int, Any], warps: Sequence[Warp], rng: np.random.Generator
    ) -> Wide | None:
        """Up to date; or None if the columns' own models, the `rivals`, are better for all."""
        levels = [*history.guides, history]
        afresh = history.n > GROWTH * self.built or levels[0].n > GROWTH * self.based or len(levels) != self.depth
        self.anchor = history.best if afresh else self.anchor
        reading = reading_for(history, self.anchor, domain.readings) if afresh or self.served else None
        if afresh:
            self.built, self.based, self.depth, self.served = history.n, levels[0].n, len(levels), []
        if reading is None or not all(isinstance(rival, ClusterModel) for rival in rivals.values()):
            return None
        if afresh:
            self._start(levels, reading, rng)
        if not len(self.basis.axes):
            self.served = reading.columns
            return Wide(Exact(), self.basis, reading)
        assert self.model is not None
        for start in range(self.seen, levels[0].n, CHUNK):
            rows, parts = self._parts(levels[0], np.arange(start, min(start + CHUNK, levels[0].n)), reading)
            if len(rows):
                self.model.add(levels[0].U[rows], parts, np.zeros(len(rows)))
        self.seen = levels[0].n
        self.model.believe(history.U[:0])
        if not self.model.size:
            return None
        model: Predictor = self.model
        for depth, level in enumerate(levels[1:]):
            rows, parts = self._parts(level, _some(level, FINE_ROWS), reading)
            if len(rows):
                model = Corrected.of(model, level.U[rows], parts, self.spread, partial(self._fit, depth))
        wide = Wide(model, self.basis, reading)
        if afresh:
            self.served = self._judged(wide, history, rivals, warps)
        return wide if self.served else None

    def _start(self, levels: list[History], reading: Reading, rng: np.random.Generator) -> None:
        first = reading.gather(levels[-1], np.array([self.anchor]))
        tables = [reading.gather(level, _some(level, BASIS_ROWS // len(levels))) for level in levels]
        self.basis: Basis = basis_of(np.vstack([first, *tables]), reading.lengths)
        whole = tables[0][self.basis.tame(tables[0])]
        self.spread = self.basis.parts(whole).var(axis=0) if len(whole) else np.ones(len(self.basis.axes))
        self.model, self.seen = self.maker.make(levels[0].U.shape[1], rng), 0

    def _parts(self, level: History, rows: Index, reading: Reading) -> tuple[Index, Array]:
        table = reading.gather(level, rows)
        tame = self.basis.tame(table) & ~level.failed(rows)
        return rows[tame], self.basis.parts(table[tame])

    def _fit(self, depth: int, sample: Sample) -> Posterior:
        like = self.hypers.get(str(depth)) if len(sample.y) > 10 else None
        posterior = ExactModel(Recipe(), sample.X, sample.y, sample.noise, like).posterior
        self.hypers[str(depth)] = posterior.hyper
        return posterior

    def _judged(
        self, wide: Wide, history: History, rivals: dict[int, ClusterModel], warps: Sequence[Warp]
    ) -> list[int]:
        rows = _some(history, FINE_ROWS)
        rows, parts = self._parts(history, rows, wide.reading)
        if isinstance(wide.model, Corrected):
            parts -= wide.model.difference.leave_one_out()[0][sites(history.U[rows])[1]] if len(rows) else 0.0
        judged = np.argsort(history.Y[rows, 0], kind="stable")[:JUDGED_ROWS]
        rows, U = rows[judged], history.U[rows[judged]]
        if not len(rows):
            return []
        left_out = wide.model.left_out(U)[0] if isinstance(wide.model, ClusterModel) else parts[judged]
        return wide.wins(history, rows, left_out, {j: model.left_out(U)[0] for j, model in rivals.items()}, warps)


def _some(level: History, count: int) -> Index:
    """Whole rows that lie apart, the best first."""
    return level.thinned(level.having(np.array(level.columns)), 0.02)[:count]
