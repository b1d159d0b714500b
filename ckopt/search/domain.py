"""The unit cube as the search sees it: which of its points are designs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ckopt.arrays import Array, Index, Mask


@dataclass
class Domain:
    """Continuous and stepped coordinates, and one-hot groups for categories."""

    levels: Array  #: values that each coordinate takes; infinite where it is continuous
    resolution: Array  #: differences below this are lost in the user's units
    groups: list[Index] = field(default_factory=list)
    snap: Callable[[Array], Array] = np.asarray  #: the nearest designs to rows of the cube
    breach: Callable[[Array], float] | None = None  #: how far a design is from meeting the known constraints
    designs: Callable[[], Iterator[Array]] | None = None  #: every design, where they are finitely many

    @property
    def d(self) -> int:
        return len(self.levels)

    @property
    def continuous(self) -> Mask:
        return np.isinf(self.levels)

    @property
    def ordered(self) -> Mask:
        ordered = np.ones(self.d, dtype=bool)
        for group in self.groups:
            ordered[group] = False
        return ordered

    def allows(self, u: Array) -> bool:
        return self.breach is None or self.breach(u) == 0

    def mutants(self, u: Array, count: int, rng: np.random.Generator) -> Array:
        """Copies of u with a few coordinates moved, by steps of all sizes, or a category drawn again."""
        moved = rng.random((count, self.d)) < rng.choice([1.5 / self.d, 1.0], (count, 1))
        steps = 10 ** rng.uniform(-2.5, -0.3, (count, 1)) + (rng.random((count, 1)) < 0.5) / self.levels
        U = u + moved * steps * rng.normal(size=moved.shape)
        for group in self.groups:
            redrawn = rng.random((count, 1)) < 0.5 / len(self.groups)
            U[:, group] = np.where(redrawn, rng.random((count, len(group))), u[group])
        return np.clip(U, 0.0, 1.0)
