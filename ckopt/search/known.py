"""The region that known constraints allow: how to get into it, and how to move about within it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ckopt.common.arrays import Array, Mask

#: Newton steps of a projection, and how far inside an inequality it aims, in the cube's units.
STEPS, INSIDE = 25, 1e-11
_STEP = 1e-7


@dataclass
class Known:
    """Cheap and exact, so they are used as they are and not modelled."""

    gaps: Callable[[Array], Array]  #: for rows of points: residuals of equalities, then excesses
    allows: Callable[[Array], bool]  #: whether a design meets all
    equalities: int

    def breach(self, U: Array) -> Array:
        gaps = np.nan_to_num(self.gaps(U), nan=1e300, posinf=1e300)
        return np.abs(gaps[:, : self.equalities]).sum(axis=1) + np.maximum(gaps[:, self.equalities :], 0).sum(axis=1)

    def slopes(self, u: Array, free: Mask) -> tuple[Array, Array]:
        """The gaps at u, and their gradients along the free coordinates."""
        steps = np.where(u > 0.5, -_STEP, _STEP)
        gaps = np.nan_to_num(
            self.gaps(np.vstack([u, (u + np.diag(steps))[free]])), nan=1e100, posinf=1e100, neginf=-1e100
        )
        gradients = np.zeros((gaps.shape[1], len(u)))
        gradients[:, free] = (gaps[1:] - gaps[0]).T / steps[free]
        return gaps[0], gradients

    def project(self, u: Array, free: Mask) -> Array:
        """A point nearby that meets all, if moving the free coordinates can: Newton's least steps onto those broken."""
        u, free, active = u.copy(), free.copy(), None
        for _ in range(STEPS if free.any() else 0):
            gaps, gradients = self.slopes(u, free)
            sizes, equal = np.linalg.norm(gradients, axis=1), np.arange(len(gaps)) < self.equalities
            distances = gaps / np.where(sizes > 0, sizes, np.inf)
            broken = (sizes > 0) & np.where(equal, np.abs(distances) > 4e-16, distances > -INSIDE / 2)
            if not broken.any():
                break
            active = (sizes > 0) & (broken | (equal if active is None else active))
            step = np.linalg.lstsq(gradients[active] / sizes[active, None], (distances + INSIDE * ~equal)[active])[0]
            u[free] -= step[free]
            free &= (u >= 0) & (u <= 1)
            u = np.clip(u, 0.0, 1.0)
            if np.abs(step).max() < 1e-15:
                break
        return u

    def flattened(self, U: Array, free: Mask) -> Array:
        """Many points, brought close to the equalities at once."""
        if not self.equalities:
            return U
        inverse = np.linalg.pinv(self.slopes(U.mean(axis=0), free)[1][: self.equalities])
        for _ in range(6):
            U = np.clip(U - np.nan_to_num(self.gaps(U)[:, : self.equalities]) @ inverse.T, 0.0, 1.0)
        return U

    def wander(self, u: Array, free: Mask, rng: np.random.Generator) -> Array:
        """From a point of the region to one spread evenly over it, by hit-and-run along the equalities."""
        normals = self.slopes(u, free)[1][: self.equalities]
        along = np.diag(free.astype(float)) - np.linalg.pinv(normals) @ normals
        for _ in range(min(20 + 3 * int(free.sum()) ** 2, 400)):
            # In a corner nearly every line is blocked, but for those along an edge or a face.
            line = along @ (rng.normal(size=len(u)) * (rng.random(len(u)) < rng.choice([1.0, 2.0 / len(u)])))
            if not (moving := np.abs(line) > 1e-9).any():
                continue
            ends = np.sort([-u[moving] / line[moving], (1 - u[moving]) / line[moving]], axis=0)
            # Each miss would shorten the line to the miss: all tries are drawn ahead, and tested together.
            tries, (low, high) = [], (ends[0].max(), ends[1].min())
            for share in rng.random(8).tolist():
                tries.append(t := low + share * (high - low))
                low, high = (t, high) if t < 0 else (low, t)
            U = np.clip(u + np.outer(tries, line), 0.0, 1.0)
            if (good := (self.gaps(U)[:, self.equalities :] <= 0).all(axis=1)).any():
                u = U[good.argmax()]
        return u
