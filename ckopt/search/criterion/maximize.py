"""From candidates to a new and valid design: ascend from the best, then search among its discrete neighbours."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.criterion.acquisition import Acquisition
from ckopt.search.criterion.box import Box
from ckopt.search.criterion.climb import ascend
from ckopt.search.domain import Domain
from ckopt.search.history import History
from ckopt.search.models.models import Models

#: Random candidates that are scored in one step. More gain nothing, since the best is then climbed from.
CANDIDATES = 96
#: Evaluations of the gradient in a climb. A rough top is as good as an exact one, since the model is rough too.
CLIMB_STEPS = 5
#: A proposal keeps this share of its region's size away from pending points, whose results would tell the same.
PENDING_DISTANCE = 1e-3
#: Candidates that get an expensive treatment: a projection onto the known constraints, or a climb at their own levels.
FINALISTS = 2


@dataclass
class Offer:
    """A design, the logarithm of its expected improvement, and the models that say so."""

    u: Array
    log_gain: float
    models: Models | None = None
    source: str = "design"  #: the name of the part of the search that made it


def best_new(
    U: Array, score: Callable[[Array], Array], domain: Domain, history: History, size: float = 1.0
) -> Offer | None:
    """The candidate of highest score that is new and allowed, in a region of some size."""
    if domain.known:
        if len(U) > FINALISTS:  # For more than a few, one cheap step toward the equalities must do before the ranking.
            U = domain.snap(domain.known.flattened(U, domain.ordered))
        U = np.vstack([U, *map(domain.mended, U[np.argsort(-score(U))[:FINALISTS]])])
    scores = score(U)
    for row in np.argsort(-scores, kind="stable"):
        if is_new(U[row], domain, history, size, may_repeat=history.noisy):
            return Offer(U[row], float(scores[row]))
    return None


def is_new(u: Array, domain: Domain, history: History, size: float = 1.0, may_repeat: bool = False) -> bool:
    """Whether a design is allowed and untried. Under noise it may be worth repeating a result, but never a failure."""
    return not history.knows(u, domain.resolution, PENDING_DISTANCE * size, may_repeat) and domain.allows(u)


@dataclass
class Maximizer:
    """Finds the top of an acquisition function among the designs of a domain."""

    acquisition: Acquisition
    history: History
    domain: Domain
    rng: np.random.Generator
    steps: int = CLIMB_STEPS  #: the most that it takes uphill, in a climb or in a walk among discrete neighbours
    size: float = 1.0  #: of the region

    def best_of(self, U: Array) -> Offer | None:
        return best_new(U, self.acquisition, self.domain, self.history, self.size)

    def from_start(self, start: Array, region: Box) -> Offer | None:
        """`start` is a new and allowed design, and the answer is no worse."""
        region = replace(region, origin=np.where(self.domain.ordered, region.origin, start))
        if self.domain.idle:
            region = region.without(~self.domain.active(start), start)
        tops = ascend(self.acquisition, region, start, self.steps, self.domain.known)[None]
        if self.domain.discrete:
            tops = self._designs_near(tops[0], start, region.reach)
        mended_tops = [self._allowed(u, start) for u in tops[:FINALISTS]]
        return self.best_of(np.vstack([*mended_tops, tops[FINALISTS:], start]))

    def _designs_near(self, relaxed: Array, start: Array, reach: Array) -> Array:
        """Designs near a point that lies between levels, the most promising first."""
        domain, continuous = self.domain, self.domain.continuous
        below, above = domain.beside(relaxed)
        jitter = (above - below) * self.rng.uniform(-0.25, 0.25, (CANDIDATES // 3, domain.d))
        U = np.vstack([start, domain.snap(np.clip(np.vstack([relaxed, relaxed + jitter]), 0.0, 1.0))])
        if domain.known:
            U = np.vstack([U, domain.mended(relaxed)])
        U = self._walked(U)
        first_of_each_combination = np.unique(U[:, ~continuous], axis=0, return_index=True)[1]
        U = U[np.sort(first_of_each_combination)]
        climbed = []
        for u in U[:FINALISTS]:
            box = Box.between(np.maximum(u - reach, 0.0), np.minimum(u + reach, 1.0), u, continuous & domain.active(u))
            climbed.append(ascend(self.acquisition, box, u, self.steps, domain.known))
        return np.vstack([*climbed, U])

    def _walked(self, U: Array) -> Array:
        """These designs and those met on a walk uphill from the best, from neighbour to neighbour; the best first."""
        scores = self.acquisition(U)
        for _ in range(self.steps):
            top = scores.argmax()
            neighbours = self.domain.neighbours(U[top], self.rng)
            if len(neighbours):
                U, scores = np.vstack([U, neighbours]), np.append(scores, self.acquisition(neighbours))
            if scores.argmax() == top:
                break
        return U[np.argsort(-scores, kind="stable")]

    def _allowed(self, u: Array, start: Array) -> Array:
        """Meet the known constraints: by a projection, or where they give no gradient, by bisection toward `start`."""
        if self.domain.allows(mended := self.domain.mended(u)):
            return mended
        allowed, inner, outer = start, 0.0, 1.0
        for _ in range(12):
            middle = (inner + outer) / 2
            design = self.domain.snap((start + middle * (u - start))[None])[0]
            if self.domain.allows(design):
                allowed, inner = design, middle
            else:
                outer = middle
        return allowed
