"""The search of a learning study: each run is the one that should make the models most accurate over the space."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.kriging.kernels import squared_distances
from ckopt.kriging.posterior import output_scale
from ckopt.search.criterion.maximize import is_new
from ckopt.search.design import InitialDesign, SpaceExhausted
from ckopt.search.domain import Domain
from ckopt.search.fidelity.levels import Proposal
from ckopt.search.history import History, Results
from ckopt.search.learning.cells import Box
from ckopt.search.learning.committee import TUNING_ROWS, Committee, CommitteeSettings, choose, retuned
from ckopt.search.learning.plan import planned
from ckopt.search.learning.pool import chance_of_working, spread_evenly
from ckopt.search.learning.scales import Components

#: The start has so many designs for each parameter, within these bounds.
START_PER_PARAMETER, MIN_START, MAX_START = 3, 10, 60
#: Every so many runs, one goes into the widest gap, since the models know nothing of what no run has touched.
GAP_EVERY = 6
#: Random designs among which a gap is sought, and the latest results that it is measured from.
GAP_CANDIDATES, GAP_ROWS = 60, 5000
#: The most results that a cell owns before it splits. Its models see `TUNING_ROWS`.
CELL_ROWS = 320
#: A plan has as many runs as this share of a cell's results.
PLAN_SHARE = 0.08
#: A cell's kernels are chosen afresh when its results have grown by this factor. Until then they are only tuned.
CHOICE_GROWTH = 1.3
#: The random designs that stand for a cell.
POOL_SIZE = 2500
#: The most pending and failed designs that a plan keeps away from.
MAX_TAKEN = 300
#: So many outputs have models of their own in a plan. Any further ones share one.
OWN_MODELS = 6
#: A design's worth is its chance of working, to this power: a failure costs a run and teaches the models nothing.
WORTH_POWER = 2.0


@dataclass
class Cell:
    """A box of the space, and the runs that are planned in it."""

    box: Box
    choices: dict[int, CommitteeSettings] = field(default_factory=dict)  #: by the number of the output
    plan: list[tuple[Array, float]] = field(default_factory=list)  #: designs and their gains, the next one last
    gain: float = np.inf  #: of the next design, or else of the last one
    size: int = 0  #: its results
    planned_size: int = 0  #: its results when it was last planned
    chosen_size: int = 0  #: and when its kernels were last chosen

    @property
    def is_outdated(self) -> bool:
        """Whether more results have come than its plan was to last for."""
        return self.size - self.planned_size > 2 * PLAN_SHARE * self.size + 2


class Learner:
    """Has the methods of `Levels`, so that a study drives either, but runs only the finest level of fidelity.

    A step fits the models of at most one cell.
    """

    def __init__(
        self, domain: Domain, history: History, start_size: int | None, seed: np.random.SeedSequence, clusters: bool
    ) -> None:
        parameters = int(domain.ordered.sum()) + len(domain.groups)
        size = start_size or min(max(START_PER_PARAMETER * parameters, MIN_START), MAX_START)
        self.history, self.design, self.rng = history, InitialDesign(domain, history, size), np.random.default_rng(seed)
        self.finest, self.clusters = len(domain.costs) - 1, clusters
        self.cells = [Cell(Box.everywhere(domain.d))]
        self.steps = 0  #: since the start

    @property
    def fine(self) -> "Learner":
        return self

    def awaits(self, number: int, u: Array, level: int) -> None:
        if level == self.finest:
            self.history.pending[number] = u

    def forget(self, number: int) -> None:
        self.history.pending.pop(number, None)

    def tell(self, results: Results) -> None:
        results = results.at(results.level == self.finest)
        if not len(results.ids):
            return
        # No result is best here, and ranking them by many outputs would take long.
        self.history.add(results._replace(inside=np.zeros(len(results.ids), dtype=bool)))
        cells = []
        for cell in self.cells:
            new = int(cell.box.holds(results.U).sum())
            cell.size += new
            cells += self._split(cell) if new and cell.size > CELL_ROWS else [cell]
        self.cells = cells

    def _split(self, cell: Cell) -> list[Cell]:
        U = self.history.U[cell.box.holds(self.history.U)]
        metric = np.min([choice.metric for choice in cell.choices.values()], axis=0) if cell.choices else 1.0
        boxes = cell.box.split(U, CELL_ROWS, metric)
        if len(boxes) == 1:
            return [cell]
        return [Cell(box, dict(cell.choices), size=int(box.holds(U).sum())) for box in boxes]

    def propose(self, domain: Domain) -> Proposal:
        history, u = self.history, None
        if history.n + len(history.pending) >= self.design.size:
            self.steps += 1
            can_model = history.n - len(history.failures) >= max(self.design.size // 2, 3)
            is_gap_step = self.steps % GAP_EVERY == 0
            if can_model and not is_gap_step:
                u = self._planned(domain)
                if u is not None:
                    return Proposal(u, "learning", self.finest)
            u = self._in_widest_gap(domain)
        return Proposal(self._of_start(domain) if u is None else u, "design", self.finest)

    def _of_start(self, domain: Domain) -> Array:
        try:
            return self.design.propose(self.history, domain, self.rng)
        except SpaceExhausted:
            if self.history.noisy and self.history.n and (repeat := self._in_widest_gap(domain)) is not None:
                return repeat
            raise

    def _in_widest_gap(self, domain: Domain) -> Array | None:
        history = self.history
        tried, recent = np.vstack([history.U[-GAP_ROWS:], history.waiting]), np.arange(history.n)[-GAP_ROWS:]
        U = spread_evenly(domain, Box.everywhere(domain.d), tried[-TUNING_ROWS:], GAP_CANDIDATES, self.rng)[0]
        gaps = squared_distances(U, tried).min(axis=1) * self._worth(recent, U)
        for u in map(domain.mended, U[np.argsort(-gaps, kind="stable")[:5]]):
            if is_new(u, domain, history, may_repeat=history.noisy):
                return u
        return None

    def _planned(self, domain: Domain) -> Array | None:
        """The next design of the cell that promises most."""
        if domain.fixed is not None:
            return self._planned_at_condition(domain)
        cell = max(self.cells, key=lambda cell: np.inf if cell.is_outdated else cell.gain)
        if cell.is_outdated or not cell.plan:
            self._plan(cell, domain)
        while cell.plan:
            u, cell.gain = cell.plan.pop()
            if cell.plan:
                cell.gain = cell.plan[-1][1]
            if is_new(u := domain.mended(u), domain, self.history, may_repeat=self.history.noisy):
                return u
        cell.gain = 0.0
        return None

    def _planned_at_condition(self, domain: Domain) -> Array | None:
        """The run that teaches most about the designs with the fixed values. Its plan serves no other step."""
        u = domain.snap(self.rng.random((1, domain.d)))
        cell = next(cell for cell in self.cells if cell.box.holds(u)[0])
        self._plan(cell, domain)
        plan, cell.plan = cell.plan, []
        designs = (domain.mended(u) for u, _ in reversed(plan))
        return next((u for u in designs if is_new(u, domain, self.history, may_repeat=self.history.noisy)), None)

    def _worth(self, rows: Index, U: Array) -> Array:
        return chance_of_working(self.history.U[rows], self.history.failed(rows), U) ** WORTH_POWER + 1e-6

    def _plan(self, cell: Cell, domain: Domain) -> None:
        history, rng = self.history, self.rng
        rows = cell.box.rows_for(history.U, TUNING_ROWS)
        committees, spreads = self._committees(cell, rows, domain)
        pool, volume = spread_evenly(domain, cell.box, history.U[rows], POOL_SIZE, rng)
        cell.plan, cell.planned_size = [], cell.size
        if domain.designs is not None and not history.noisy:
            pool = pool[squared_distances(pool, history.U[rows]).min(axis=1, initial=1.0) > 1e-12]
        if committees and len(pool):
            taken = np.vstack([history.waiting, history.U[rows[history.failed(rows)]]])
            taken = taken[cell.box.rows_for(taken, MAX_TAKEN)]
            count = max(round(PLAN_SHARE * (cell.size + len(taken))), 2)
            designs, gains = planned(committees, spreads, pool, self._worth(rows, pool), taken, count, rng)
            cell.plan = [(u, volume * gain) for u, gain in zip(designs, gains, strict=True)][::-1]

    def _committees(self, cell: Cell, rows: Index, domain: Domain) -> tuple[list[Committee], list[float]]:
        """One for each output that varies; and the spread of each over all cells."""
        history, committees, spreads = self.history, [], []
        afresh = cell.size > CHOICE_GROWTH * cell.chosen_size
        if afresh:
            cell.chosen_size = cell.size
        overall = np.arange(0, history.n, history.n // TUNING_ROWS + 1)
        for number, (own, values, noise, spread) in enumerate(_tables(history, domain, rows, overall)):
            components, earlier = Components.of(values), cell.choices.get(number)
            U, Y, noise = history.U[own], components.reduced(values), components.noise(np.sqrt(noise))
            if afresh or earlier is None or not earlier.scales.suits(Y):
                cell.choices[number] = choose(U, Y, noise, domain.zero, self.rng, earlier, self.clusters)
            else:
                cell.choices[number] = retuned(earlier, U, Y, noise, self.rng, self.clusters)
            committees.append(Committee(cell.choices[number], U, Y, noise))
            spreads.append(spread / components.unit * np.sqrt(values.shape[1] / Y.shape[1]))
        return committees, spreads


class _Table(NamedTuple):
    """What a cell's results say of one output."""

    rows: Index  #: of the history
    values: Array  #: with a column for each element
    noise: Array  #: known variances
    spread: float  #: the output's standard deviation over all cells


def _tables(history: History, domain: Domain, rows: Index, overall: Index) -> list[_Table]:
    """One for each output that varies in a cell's `rows`. The `overall` rows are a sample of all cells."""
    assert domain.responses is not None
    tables, both = [], np.union1d(rows, overall)
    for number in range(history.objectives):
        has_value, values = domain.responses(history.ids(both), number)
        in_cell = np.isin(both[has_value], rows)
        if in_cell.sum() > 2 and np.ptp(values[in_cell], axis=0).any():
            own = both[has_value][in_cell]
            spread = float(output_scale((values - values.mean(axis=0)).ravel()))
            tables.append(_Table(own, values[in_cell], history.noise[own, number], spread))
    if len(tables) <= OWN_MODELS:
        return tables
    # The last outputs are joined into one curve, in which each has the same variance.
    joined = tables[OWN_MODELS - 1 :]
    common = joined[0].rows
    for table in joined:
        common = np.intersect1d(common, table.rows)
    if len(common) <= 2:
        return tables[:OWN_MODELS]
    curve = np.hstack(
        [table.values[np.isin(table.rows, common)] / table.spread / np.sqrt(table.values.shape[1]) for table in joined]
    )
    return [*tables[: OWN_MODELS - 1], _Table(common, curve, np.zeros(len(common)), curve.shape[1] ** -0.5)]
