"""The region around a basin's best result within which its model is trusted."""

from dataclasses import dataclass

import numpy as np

from ckopt.common.arrays import Array, Mask
from ckopt.search.criterion.box import Box

#: The radius of a new region, as a share of each input's range.
INITIAL_RADIUS = 0.25
#: After a success, the radius is at least so many times the step, so that the next step can be longer.
EXPANSION = 1.6
#: As many misses as there are inputs multiply the radius by this. A model needs about that many to learn a slope.
CONTRACTION = 0.55
#: Relative differences below this are rounding errors, in a radius or in values.
ROUNDING = 1e-12


@dataclass
class TrustRegion:
    """A box around `centre`. It is longest along the directions in which the models vary least."""

    centre: int  #: a row of the history
    radius: float
    ordered: Mask  #: the coordinates along which it extends
    metric: Array  #: the models' squared distances
    n_inputs: int  #: the coordinates that its models have to learn about

    @property
    def converged(self) -> bool:
        return self.radius < ROUNDING

    def length(self, step: Array) -> float:
        """In the units of the radius."""
        step = step * self.ordered
        return float(np.sqrt(abs(step @ self.metric @ step) / max(self.ordered.sum(), 1)))

    def expand(self, step: Array, earlier_radius: float) -> None:
        """After a success. Misses since that step was proposed do not count, as the region has proved good."""
        self.radius = min(max(self.radius, earlier_radius, EXPANSION * self.length(step)), 1.0)

    def contract(self, misses: float) -> None:
        """After a miss, or a share of one."""
        self.radius *= CONTRACTION ** (misses / self.n_inputs)

    def widen(self) -> None:
        """Undo two misses, so that the region grows even if the next step is a miss."""
        self.radius = min(self.radius / CONTRACTION ** (2 / self.n_inputs), 1.0)

    def box(self, origin: Array) -> Box:
        values, vectors = np.linalg.eigh(self.metric[self.ordered][:, self.ordered])
        lengths = np.minimum(self.radius / np.sqrt(np.maximum(values, 1e-14)), 0.5)
        return Box(origin, np.eye(len(origin))[:, self.ordered] @ vectors * lengths)
