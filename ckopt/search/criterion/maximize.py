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
#: Another level or choice moves the continuous optimum, so its climb may go at least this far.
SHIFT = 0.2


@dataclass
class Offer:
    """A design, and the logarithm of its expected improvement."""

    u: Array
    gain: float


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
        scores = self.acquisition(U)
        row = first_valid(U, scores, self.domain, self.history, self.size)
        return None if row is None else Offer(U[row], float(scores[row]))

    def from_start(self, start: Array, region: Region) -> Offer | None:
        """`start` is a new and allowed design, and the answer is no worse."""
        region = replace(region, origin=np.where(self.domain.ordered, region.origin, start))
        tops = ascend(self.acquisition, region, start, self.effort)[None]
        if not self.domain.continuous.all():
            tops = self._designs(tops[0], start, region.reach)
        return self.best(np.vstack([*(self._allowed(u, start) for u in tops[:MENDED]), tops[MENDED:], start]))

    def _designs(self, relaxed: Array, start: Array, reach: Array) -> Array:
        """Designs near a point that lies between levels, the most promising first."""
        domain, loose = self.domain, self.domain.continuous
        below, above = domain.beside(relaxed)
        jitter = (above - below) * self.rng.uniform(-0.25, 0.25, (ROUNDINGS, domain.d))
        U = np.vstack([start, domain.snap(np.clip(np.vstack([relaxed, relaxed + jitter]), 0.0, 1.0))])
        U = np.vstack([U, domain.neighbours(U[self.acquisition(U).argmax()], self.rng)])
        U = U[np.argsort(-self.acquisition(U), kind="stable")]
        U = U[np.sort(np.unique(U[:, ~loose], axis=0, return_index=True)[1])]
        mended = []
        for u in U[:MENDED]:
            width = np.maximum(reach, SHIFT * (u != self.history.U[self.history.best])[~loose].any())
            box = Region.box(np.maximum(u - width, 0.0), np.minimum(u + width, 1.0), u, loose)
            mended.append(ascend(self.acquisition, box, u, self.effort))
        return np.vstack([*mended, U])

    def _allowed(self, u: Array, start: Array) -> Array:
        """Back off toward `start` until the known constraints hold."""
        if self.domain.allows(u):
            return u
        allowed, inner, outer = start, 0.0, 1.0
        for _ in range(12):
            middle = (inner + outer) / 2
            trial = self.domain.snap((start + middle * (u - start))[None])[0]
            allowed, inner, outer = (trial, middle, outer) if self.domain.allows(trial) else (allowed, inner, middle)
        return allowed


def first_valid(U: Array, scores: Array, domain: Domain, history: History, size: float = 1.0) -> int | None:
    """The row of highest score that is new and allowed."""
    for row in np.argsort(-scores, kind="stable"):
        if not history.knows(U[row], domain.resolution, BERTH * size) and domain.allows(U[row]):
            return int(row)
    return None
