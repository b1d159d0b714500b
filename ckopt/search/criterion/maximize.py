"""From candidates to a new and valid design: ascend from the best, then search among its discrete neighbours."""

from dataclasses import dataclass, replace

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.criterion.acquisition import Acquisition
from ckopt.search.criterion.climb import Region, ascend
from ckopt.search.domain import Domain
from ckopt.search.history import History

#: A proposal keeps this share of its region's size away from pending points.
BERTH = 1e-3
#: Roundings of an ascent's end that are scored, and how many of the best have their continuous part climbed again.
ROUNDINGS, MENDED = 32, 2
#: Candidates that are moved into the region of the known constraints.
PROJECTED = 3
#: Another level or choice moves the continuous optimum, so its climb may go at least this far.
SHIFT = 0.2


@dataclass
class Offer:
    """A design, and the logarithm of its expected improvement."""

    u: Array
    gain: float
    resolved: list[float] | None = None  #: the variance there that a run at each level of fidelity would remove


@dataclass
class Maximizer:
    acquisition: Acquisition
    history: History
    domain: Domain
    rng: np.random.Generator
    effort: int
    size: float = 1.0  #: of the region

    def best(self, U: Array) -> Offer | None:
        """The row of highest score that is new and allowed."""
        if known := self.domain.known:
            U = self.domain.snap(known.flattened(U, self.domain.ordered)) if len(U) > PROJECTED else U
            U = np.vstack([U, *map(self.domain.mended, U[np.argsort(-self.acquisition(U))[:PROJECTED]])])
        scores = self.acquisition(U)
        row = first_valid(U, scores, self.domain, self.history, self.size)
        return None if row is None else Offer(U[row], float(scores[row]))

    def from_start(self, start: Array, region: Region) -> Offer | None:
        """`start` is a new and allowed design, and the answer is no worse."""
        region = replace(region, origin=np.where(self.domain.ordered, region.origin, start))
        tops = ascend(self.acquisition, region, start, self.effort, self.domain.known)[None]
        if self.domain.discrete:
            tops = self._designs(tops[0], start, region.reach)
        return self.best(np.vstack([*(self._allowed(u, start) for u in tops[:MENDED]), tops[MENDED:], start]))

    def _designs(self, relaxed: Array, start: Array, reach: Array) -> Array:
        """Designs near a point that lies between levels, the most promising first."""
        domain, loose = self.domain, self.domain.continuous
        below, above = domain.beside(relaxed)
        jitter = (above - below) * self.rng.uniform(-0.25, 0.25, (ROUNDINGS, domain.d))
        U = np.vstack([start, domain.snap(np.clip(np.vstack([relaxed, relaxed + jitter]), 0.0, 1.0))])
        U = np.vstack([U, domain.mended(relaxed)]) if domain.known else U
        U = np.vstack([U, domain.neighbours(U[self.acquisition(U).argmax()], self.rng)])
        U = U[np.argsort(-self.acquisition(U), kind="stable")]
        U = U[np.sort(np.unique(U[:, ~loose], axis=0, return_index=True)[1])]
        mended = []
        for u in U[:MENDED]:
            width = np.maximum(reach, SHIFT * (u != self.history.U[self.history.best])[~loose].any())
            box = Region.box(np.maximum(u - width, 0.0), np.minimum(u + width, 1.0), u, loose)
            mended.append(ascend(self.acquisition, box, u, self.effort, domain.known))
        return np.vstack([*mended, U])

    def _allowed(self, u: Array, start: Array) -> Array:
        """Meet the known constraints: by a projection, or where they give no gradient, by backing off to `start`."""
        if self.domain.allows(mended := self.domain.mended(u)):
            return mended
        allowed, inner, outer = start, 0.0, 1.0
        for _ in range(12):
            middle = (inner + outer) / 2
            trial = self.domain.snap((start + middle * (u - start))[None])[0]
            allowed, inner, outer = (trial, middle, outer) if self.domain.allows(trial) else (allowed, inner, middle)
        return allowed


def first_valid(
    U: Array, scores: Array, domain: Domain, history: History, size: float = 1.0, repeats: bool = True
) -> int | None:
    """The row of highest score that is allowed, and new unless noise makes a repeat worth while."""
    for row in np.argsort(-scores, kind="stable"):
        taken = history.knows(U[row], domain.resolution, BERTH * size, repeats and history.noisy)
        if not taken and domain.allows(U[row]):
            return int(row)
    return None
