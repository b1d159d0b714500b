"""The models of the whole box: Cluster Kriging of every column over all rows, kept up to date as results arrive."""

from functools import partial

import numpy as np

from ckopt.cluster.model import ClusterModel
from ckopt.common.arrays import Array, Index
from ckopt.kriging.classifier import classify
from ckopt.kriging.exact import ExactModel, Recipe
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample, sites
from ckopt.search.domain import MIN_STEP, SAMPLE_SPACING, Domain
from ckopt.search.history import REFIT_GROWTH, History, rows_for_failure_model
from ckopt.search.models.components import Basis
from ckopt.search.models.corrected import Corrected
from ckopt.search.models.models import Models
from ckopt.search.models.outputs import Layout, NoOutputs, OutputModel, Reading, choose_layout
from ckopt.search.models.predictor import Predictor
from ckopt.search.models.surrogates import CLUSTER_SIZE, Surrogate, Surrogates
from ckopt.search.models.warp import LOGARITHM, SharedScale, Warp


class ClusteredModels:
    """A row goes to its cluster as it comes. Only the warps are chosen afresh, as the history grows."""

    def __init__(self, surrogates: Surrogates, max_own_limits: int) -> None:
        """If there are more limits than `max_own_limits`, they all share one model."""
        self.max_own_limits = max_own_limits
        self.surrogates, self.outputs = surrogates, ClusteredOutputs(surrogates)
        self.columns: list[Surrogate] = []  #: one for each of `warps`, and then one for any further limits
        self.warps: list[Warp] = []
        self.shared_scale: SharedScale | None = None
        self.n_seen = self.n_at_warp = 0

    def update(self, history: History, rng: np.random.Generator) -> list[int]:
        """Give the models the rows that they lack. Returns the first objective's clusters that have changed."""
        if history.n > REFIT_GROWTH * self.n_at_warp:
            self._choose_warps(history)
        if not self.columns:
            count = len(self.warps) + (self.shared_scale is not None)
            self.columns = [self.surrogates.make(history.U.shape[1], rng) for _ in range(count)]
        changed = []
        for index, model in enumerate(self.columns):
            rows, y, noise = self._targets(history, index, self.n_seen, history.n)
            changed.append(model.add(history.U[rows], y, noise) if len(rows) else [])
        self.n_seen = history.n
        return changed[0]

    def _choose_warps(self, history: History) -> None:
        count = n_own = len(history.columns)
        if count > history.objectives + self.max_own_limits and self.surrogates.takes_several_outputs:
            n_own = history.objectives
            self.shared_scale = SharedScale.of(history.Y[history.having(np.arange(n_own, count)), n_own:])
        self.n_at_warp, self.warps = history.n, [_warp(history, column) for column in range(n_own)]
        for index, model in enumerate(self.columns):
            model.retarget(*self._targets(history, index, 0, self.n_seen)[1:])

    def _targets(self, history: History, index: int, start: int, end: int) -> tuple[Index, Array, Array]:
        """Of the rows from `start` to `end`, those that a model takes, their values and their known noise."""
        if index < len(self.warps):
            rows = history.having(index, start, end)
            return rows, *self.warps[index].outputs(history, rows, index)
        assert self.shared_scale is not None
        rows = history.having(np.array(history.columns[index:]), start, end)
        return rows, self.shared_scale(history.Y[rows, index:]), np.zeros(len(rows))

    def models(self, history: History, domain: Domain, rng: np.random.Generator) -> Models:
        """Call `update` first."""
        warps = dict(enumerate(self.warps))
        own: dict[int, Predictor] = dict(enumerate(self.columns[: len(warps)]))
        outputs = self.outputs.model(history, domain, own, warps, rng)
        through_outputs = self.outputs.columns if outputs else []
        shared = self.columns[-1] if set(history.columns[len(warps) :]) - set(through_outputs) else None
        failure = None
        if history.failures:
            rows = rows_for_failure_model(np.arange(history.n), history.failures)
            failure = classify(history.U[rows], history.failed(rows), history.U[history.incumbent])
        return Models(history.objectives, own, warps, shared, outputs, through_outputs, failure)


class ClusteredOutputs:
    """Cluster Kriging of the outputs. The coarsest level of fidelity has the many rows, and so it has the clusters."""

    def __init__(self, surrogates: Surrogates) -> None:
        self.surrogates = surrogates
        self.columns: list[int] = []  #: those that it predicts better than their own models do
        self.layout = Layout(-1)
        self.coarser: list[History] = []
        self.sizes_at_start: list[int] = []  #: of each level, when the basis was chosen
        self.n_seen = 0  #: rows of the coarsest level
        self.hypers: dict[int, Hyper] = {}

    def model(
        self,
        history: History,
        domain: Domain,
        rivals: dict[int, Predictor],
        warps: dict[int, Warp],
        rng: np.random.Generator,
    ) -> OutputModel | None:
        """An up-to-date model; or None if the columns' own models, the `rivals`, are better for all."""
        sizes = [level.n for level in (*history.coarser, history)]
        afresh = len(sizes) != len(self.sizes_at_start) or any(sizes > REFIT_GROWTH * np.array(self.sizes_at_start))
        if afresh:
            self.layout, self.coarser = choose_layout(history, history.incumbent, domain)
            self.sizes_at_start, self.columns = sizes, []
        elif not self.columns:
            return None
        reading = self.layout.reading(history, domain)
        clustered = {column: rival for column, rival in rivals.items() if isinstance(rival, ClusterModel)}
        if reading is None or len(clustered) < len(rivals):
            return None
        levels = [*self.coarser, history]
        if afresh:
            self._start(levels, reading, rng)
        if not len(self.basis.axes):
            self.columns = reading.columns
            return OutputModel(NoOutputs(), self.basis, reading)
        if (components := self._components_model(levels, reading)) is None:
            return None
        model = OutputModel(components, self.basis, reading)
        if afresh:
            self.columns = self._columns_won(model, history, clustered, warps)
        return model if self.columns else None

    def _start(self, levels: list[History], reading: Reading, rng: np.random.Generator) -> None:
        first = reading.gather(levels[-1], np.array([levels[-1].incumbent]))
        tables = [reading.gather(level, _spaced(level, CLUSTER_SIZE // len(levels))) for level in levels]
        self.basis = Basis.of(np.vstack([first, *tables]), reading.lengths)
        usable = tables[0][self.basis.usable(tables[0])]
        self.variance = self.basis.components(usable).var(axis=0) if len(usable) else np.ones(len(self.basis.axes))
        self.coarsest, self.n_seen = self.surrogates.make(levels[0].U.shape[1], rng), 0

    def _components_model(self, levels: list[History], reading: Reading) -> Predictor | None:
        unseen, self.n_seen = np.arange(self.n_seen, levels[0].n), levels[0].n
        for chunk in np.array_split(unseen, len(unseen) // 2000 + 1):  # Whole curves of all rows could fill the memory.
            rows, components = self._components(levels[0], chunk, reading)
            if len(rows):
                self.coarsest.add(levels[0].U[rows], components, np.zeros(len(rows)))
        if not self.coarsest.size:
            return None
        model: Predictor = self.coarsest
        for depth, level in enumerate(levels[1:]):
            rows, components = self._components(level, _spaced(level, CLUSTER_SIZE), reading)
            if len(rows):
                model = Corrected.of(model, level.U[rows], components, self.variance, partial(self._fit, depth))
        return model

    def _components(self, level: History, rows: Index, reading: Reading) -> tuple[Index, Array]:
        table = reading.gather(level, rows)
        usable = self.basis.usable(table) & ~level.failed(rows)
        return rows[usable], self.basis.components(table[usable])

    def _fit(self, depth: int, sample: Sample) -> Posterior:
        like = self.hypers.get(depth) if len(sample.y) > 10 else None
        posterior = ExactModel(Recipe(), sample.X, sample.y, sample.noise, like).posterior
        self.hypers[depth] = posterior.hyper
        return posterior

    def _columns_won(
        self, outputs: OutputModel, history: History, rivals: dict[int, ClusterModel], warps: dict[int, Warp]
    ) -> list[int]:
        """The models are compared on the best fifth of a cluster's worth of rows."""
        rows, left_out = self._components(history, _spaced(history, CLUSTER_SIZE), outputs.reading)
        if not len(rows):
            return []
        if isinstance(outputs.model, Corrected):
            left_out -= outputs.model.difference.leave_one_out()[0][sites(history.U[rows])[1]]
        rows, left_out = rows[: CLUSTER_SIZE // 5], left_out[: CLUSTER_SIZE // 5]
        if isinstance(outputs.model, ClusterModel):
            left_out = outputs.model.left_out(history.U[rows])[0]
        theirs = {column: model.left_out(history.U[rows])[0] for column, model in rivals.items()}
        return outputs.columns_won(history, rows, left_out, theirs, warps)


def _spaced(level: History, count: int) -> Index:
    """Complete rows that lie apart, the best first."""
    return level.thinned(level.complete_rows(), 2 * MIN_STEP)[:count]


def _warp(history: History, column: int) -> Warp:
    """The likeliest warp under one exact model of an even sample of the rows."""
    known = history.having(column)
    spaced = history.thinned(known[~np.isnan(history.Y[known, 0])], SAMPLE_SPACING)
    known = np.union1d(spaced, known[history.Y[known, column].argmax()])
    warp = Warp.for_column(history, known, column, LOGARITHM)
    if warp.shape is None:
        return warp
    rows = known[:: len(known) // 100 + 1]
    rows = rows[sites(history.U[rows])[0]]
    y = history.Y[rows, column]
    return warp.likeliest(y, ExactModel(Recipe(), history.U[rows], warp(y), np.zeros(len(y))).posterior)
