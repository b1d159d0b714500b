"""Expected improvement over the whole box, under Cluster Kriging. Alone, this is the textbook loop.

The clusters of this model divide the box among them. They are called cells here, to tell them from basins.
"""

from dataclasses import replace

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.basins.trust_region import INITIAL_RADIUS
from ckopt.search.criterion.acquisition import Acquisition
from ckopt.search.criterion.box import Box
from ckopt.search.criterion.maximize import CANDIDATES, CLIMB_STEPS, Maximizer, Offer
from ckopt.search.domain import Domain
from ckopt.search.history import MAX_BELIEVED, History
from ckopt.search.models.clustered import ClusteredModels
from ckopt.search.models.models import MAX_OWN_LIMITS, Models
from ckopt.search.models.surrogates import Surrogates

#: Cells that are searched in one step. The others keep their best candidates, so a step's cost stays flat.
CELLS_SEARCHED = 2
#: The start of a new basin keeps this share of each range away from the faces. A model is least sure there, so EI would
#: choose nothing else, and results there are mostly poor. The descent reaches a face if it should.
FACE_MARGIN = 0.15


class WholeBox:
    """Searches the cells that have changed, and remembers the best candidate of each of the others."""

    def __init__(self, surrogates: Surrogates, textbook: bool) -> None:
        # Where it only has to find starts for basins, one rough model of all limits will do.
        self.clustered = ClusteredModels(surrogates, MAX_OWN_LIMITS if textbook else 1)
        self.stale: list[int] = []  #: cells to search again, the most urgent last
        self.candidates: dict[int, Offer] = {}  #: by cell

    def update(self, history: History, rng: np.random.Generator) -> None:
        """Give the models the rows that they lack."""
        changed = self.clustered.update(history, rng)
        if changed:
            unique = dict.fromkeys(changed)
            self.stale = [*(index for index in self.stale if index not in unique), *unique]

    def models(self, history: History, domain: Domain, rng: np.random.Generator) -> Models:
        """Of all results. A failure gives no value, but must still use up the variance that drew the search there."""
        self.update(history, rng)
        models = self.clustered.models(history, domain, rng)
        return models.believing(history.U[history.failures[-MAX_BELIEVED:]], limits_too=False)

    def acquisition(self, history: History, domain: Domain, rng: np.random.Generator) -> Acquisition:
        """For the improvement on the best result."""
        pending = history.waiting[-MAX_BELIEVED:]
        models = self.models(history, domain, rng).believing(pending)
        if history.objectives > 1:
            reached = np.empty(0)
        elif history.best < 0:  # No result can be best, so the nearest designs to the best ones stand in for them.
            rows = history.by_promise(history.complete_rows())[: CANDIDATES // 4]
            reached = models.expected_of(domain.snap(history.U[rows].clip(0.0, 1.0)))
        elif history.noisy and len(history.front):
            U = history.U[history.lowest(CANDIDATES // 4)]
            reached = models.means(U[models.credible(U)])
        else:
            reached = models.warped(history.Y[history.front])
        return Acquisition.over(reached, models, history, pending)

    def offer(self, history: History, domain: Domain, rng: np.random.Generator, climb: bool = True) -> Offer | None:
        """The design of highest EI. Without `climb` it is the best of some candidates that keep off the faces."""
        acquisition = self.acquisition(history, domain, rng)
        maximizer = Maximizer(acquisition, history, domain, rng, 3 * CLIMB_STEPS)
        self._search_changed_cells(maximizer, climb)
        if not self.candidates:
            return None
        # EI in an untouched cell only falls as the incumbent improves, so few kept scores need a second look.
        ranked = sorted(self.candidates, key=lambda index: -self.candidates[index].log_gain)
        top_cells = ranked[: 2 * CELLS_SEARCHED]
        U = np.array([self.candidates[index].u for index in top_cells])
        for index, u, score in zip(top_cells, U, acquisition(U).tolist(), strict=True):
            self.candidates[index] = Offer(u, score)
        if (offer := maximizer.best_of(U)) is None:
            return None
        winner = top_cells[np.abs(U - offer.u).sum(axis=1).argmin()]
        del self.candidates[winner]
        self.stale = [*(index for index in self.stale if index != winner), winner]
        return Offer(offer.u, offer.log_gain, acquisition.models, "global")

    def _search_changed_cells(self, maximizer: Maximizer, climb: bool) -> None:
        searched: list[Array] = []
        for _ in range(CELLS_SEARCHED):
            index = self.stale.pop() if self.stale else next(iter(self.candidates), 0)
            self.candidates.pop(index, None)
            box = np.clip(self.clustered.columns[0].box(index), 0.0, 1.0)
            if not any(np.array_equal(box, other) for other in searched):
                searched.append(box)
                if found := (_top_of_box if climb else _good_point_of_box)(maximizer, *_inside(*box)):
                    self.candidates[index] = found
                else:  # Other random candidates may find something there, once the other cells have had their turn.
                    self.stale.insert(0, index)
            if self.candidates and not self.stale:
                break


def _inside(low: Array, high: Array) -> tuple[Array, Array]:
    """A cell's box less its borders with other cells, where a point might count as the neighbour's."""
    inset = 1e-9 * (high - low)
    return np.where(low > 0, low + inset, low), np.where(high < 1, high - inset, high)


def _top_of_box(maximizer: Maximizer, low: Array, high: Array) -> Offer | None:
    """Climb from the best of uniform candidates and mutants of the incumbent."""
    acquisition, history, domain, rng = maximizer.acquisition, maximizer.history, maximizer.domain, maximizer.rng
    count = CANDIDATES if acquisition.has_gradient else CANDIDATES // 4
    uniform = rng.uniform(low, high, (count, domain.d))
    U = np.vstack([uniform, domain.mutants(history.U[history.incumbent], count // 2, rng)])
    if (start := maximizer.best_of(domain.snap(U.clip(low, high)))) is None:
        return None
    nearby = replace(maximizer, acquisition=replace(acquisition, models=acquisition.models.near(start.u)))
    return nearby.from_start(start.u, Box.between(low, high, start.u, domain.ordered))


def _good_point_of_box(maximizer: Maximizer, low: Array, high: Array) -> Offer | None:
    """Each candidate is the incumbent with some inputs drawn again: in some steps only one, and in others up to all.

    Candidates that a new trust region around the incumbent would reach are left out, or EI would choose no others.
    """
    history, domain, rng = maximizer.history, maximizer.domain, maximizer.rng
    margin = FACE_MARGIN * domain.continuous
    inner_low, inner_high = np.maximum(low, margin), np.minimum(high, 1 - margin)
    within = inner_low < inner_high  # Along some inputs, a cell may lie wholly in the margin.
    drawn = rng.uniform(np.where(within, inner_low, low), np.where(within, inner_high, high), (CANDIDATES, domain.d))
    # One input is always drawn again. The others' chance is such that the count is even in its logarithm.
    redraw_probability = domain.d ** -rng.random() - 1 / domain.d
    kept = rng.random(drawn.shape) > redraw_probability
    kept[np.arange(len(kept)), rng.integers(domain.d, size=len(kept))] = False
    incumbent = history.U[history.incumbent]
    U = domain.snap(np.where(kept, incumbent, drawn).clip(low, high))
    is_far = np.abs(U - incumbent).max(axis=1) > INITIAL_RADIUS
    return maximizer.best_of(U[is_far] if is_far.any() else U)
