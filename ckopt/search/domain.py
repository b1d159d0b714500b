"""The unit cube as the search sees it: which of its points are designs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ckopt.common.arrays import Array, Index, Mask
from ckopt.search.known import Known

#: Results closer than this share of each range tell the same about the whole box, so a sample of it takes only one.
SAMPLE_SPACING = 0.1
#: Local bests closer than this are in one basin. A funnel that has narrowed this far hands over to an ordinary basin.
SAME_BASIN_DISTANCE = 0.03
#: Shorter moves than this are polishing. That is for a basin to do, not for a coarse level of fidelity.
MIN_STEP = 0.01


@dataclass
class Domain:
    """Continuous and stepped coordinates, and one-hot groups for categories."""

    n_values: Array  #: how many values that each coordinate takes; infinite where it is continuous
    resolution: Array  #: differences below this are lost in the user's units
    zero: Array  #: how far below the cube each input would be 0; infinite where that means nothing
    groups: list[Index]
    snap: Callable[[Array], Array]  #: the nearest designs to rows of the cube
    beside: Callable[[Array], Array]  #: two copies of a point, with each stepped coordinate a level down, and up
    known: Known | None = None
    designs: Callable[[], Iterator[Array]] | None = None  #: every allowed design, where they are finitely many
    pinned: int = 0  #: the last so many coordinates are 0 in every design, but not in every result
    #: from a trial's id, a `Reading` in the layout of its outputs; with true, one that serves plain columns too
    readings: Callable[[int, bool], Any] = lambda number, every_column: None
    #: from trials' ids and the number of a learnt output: which trials have it, and its values with a row each
    responses: Callable[[Index, int], tuple[Mask, Array]] | None = None
    composite: bool = False  #: whether an objective is a formula of outputs
    measurements: Any = None  #: of a calibration; see `calibration.emulator.Measurements`
    costs: tuple[float | None, ...] = (1.0,)  #: of each level of fidelity; None where it is not to be asked for
    permits: Callable[[Array, int], bool] = lambda u, level: True  #: whether known constraints allow a coarse run
    idle: Callable[[Array], Mask] | None = None  #: for rows of the cube, the coordinates that make no difference there
    tolerances: Callable[[], Any] = lambda: None  #: gives the `Tolerances` of a study with scatter
    fixed: Mask | None = (
        None  #: coordinates that have one value in this step's designs, but may have others in the next
    )
    level: int | None = None  #: of fidelity, where the caller has chosen it for this step

    @property
    def d(self) -> int:
        return len(self.n_values)

    @cached_property
    def continuous(self) -> Mask:
        return np.isinf(self.n_values)

    @property
    def _free(self) -> Mask:
        free = np.arange(self.d) < self.d - self.pinned
        return free if self.fixed is None else free & ~self.fixed

    @cached_property
    def discrete(self) -> bool:
        return not self.continuous[self._free].all()

    @cached_property
    def ordered(self) -> Mask:
        ordered = self._free
        for group in self.groups:
            ordered[group] = False
        return ordered

    def active(self, U: Array) -> Mask:
        """The coordinates that make a difference at a point, or at each row of points."""
        return np.ones(U.shape, dtype=bool) if self.idle is None else ~self.idle(np.atleast_2d(U)).reshape(U.shape)

    def allows(self, u: Array) -> bool:
        return self.known is None or bool(self.known.allows(u))

    def mended(self, u: Array) -> Array:
        """A design near u that meets the known constraints, if one is found.

        Stepped coordinates are rounded one by one, and the rest make up for each.
        """
        u = u if self.known is None else self._projected(u, self.known)
        return u if self.idle is None else self.snap(u[None])[0]

    def _projected(self, u: Array, known: Known) -> Array:
        free = self.ordered.copy()
        u = known.project(np.where(free, u, self.snap(u[None])[0]), free)
        stepped = np.flatnonzero(free & ~self.continuous)
        for coordinate in stepped[np.argsort(self.n_values[stepped], kind="stable")]:
            u[coordinate], free[coordinate] = self.snap(u[None])[0, coordinate], False
            u = known.project(u, free)
        if len(stepped) and not self.allows(u):
            sides = np.vstack([u + np.diag(side) for side in self.beside(u) - u])
            u = sides[known.breach(sides).argmin()]
        return u

    def neighbours(self, u: Array, rng: np.random.Generator) -> Array:
        """Designs one level or one choice away from u, and some that are two such moves away."""
        moves = [np.diag(side)[side != 0] for side in self.beside(u) - u]
        for group in self.groups:
            swaps = np.zeros((len(group), self.d))
            swaps[:, group] = np.eye(len(group)) - u[group]
            moves.append(swaps[u[group] == 0])
        single = np.vstack(moves)
        double = (
            single[rng.integers(len(single), size=(2, 2 * len(single)))].sum(axis=0) if len(single) > 2 else single[:0]
        )
        return self.snap(np.clip(u + np.vstack([single, double]), 0.0, 1.0))

    def mutants(self, u: Array, count: int, rng: np.random.Generator) -> Array:
        """Copies of u, or of its rows, with some coordinates moved by steps of any size, or a category drawn again."""
        moved = rng.random((count, self.d)) < rng.choice([1.5 / self.d, 1.0], (count, 1))
        steps = 10 ** rng.uniform(-2.5, -0.3, (count, 1)) + (rng.random((count, 1)) < 0.5) / self.n_values
        U = u + moved * steps * rng.normal(size=moved.shape)
        for group in self.groups:
            redrawn = rng.random((count, 1)) < 0.5 / len(self.groups)
            U[:, group] = np.where(redrawn, rng.random((count, len(group))), u[..., group])
        return np.clip(U, 0.0, 1.0)
