"""Monotone maps of outputs, which make them easier to model."""

from dataclasses import dataclass

import numpy as np

from ckopt.arrays import Array
from ckopt.kriging.posterior import output_scale

#: Values this many times the distance from the best to the median, beyond the median, are outliers.
FENCE = 1e3
CONSTRAINT_FENCE = 30.0
#: An outlier this many times as high as the value before it is a penalty, not a measurement.
PENALTY = 1e4


@dataclass
class Tame:
    """Standardizes values, and bends those beyond `knee` so that a penalty of 1e50 blinds no model."""

    origin: float
    scale: float
    knee: float
    ceiling: float = 1e100  #: standardized values above this are penalties, and count as this

    @classmethod
    def objective(cls, y: Array, knee: float = FENCE) -> "Tame":
        """Bends above the median by `knee` times the spread of the better half."""
        values = np.unique(y)
        middle = values[(len(values) - 1) // 2]
        # Where most values are penalties, the median is one too; the jump to it gives it away.
        gaps = values[1 : (len(values) + 1) // 2] - values[0]
        if len(gaps) > 2 and (jumps := np.flatnonzero(gaps[2:] / 1e15 > gaps[1:-1])).size:
            middle = values[jumps[0] + 2]
        tame = cls(float(middle), float(middle - values[0]) or output_scale(y), knee)
        heights = 1.0 + tame._standard(values[values >= middle])
        if (jumps := np.flatnonzero(heights[1:] > PENALTY * np.maximum(heights[:-1], knee))).size:
            tame.ceiling = float(heights[jumps[0]])
        return tame

    @classmethod
    def constraint(cls, y: Array) -> "Tame":
        """Keeps the sign."""
        return cls(0.0, float(np.median(np.abs(y))) or float(np.abs(y).max()) or 1.0, CONSTRAINT_FENCE)

    def __call__(self, y: Array) -> Array:
        z = self._standard(y)
        bend = np.log1p(np.maximum(z - self.knee, 0.0))
        return np.minimum(z, self.knee) + bend / (1.0 + bend / 8.0)

    def variance(self, y: Array, noise: Array) -> Array:
        """Noise variances after the map."""
        return noise / self.scale / self.scale / (1.0 + np.maximum(self._standard(y) - self.knee, 0.0)) ** 2

    def _standard(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((y - self.origin) / self.scale, -1e100, self.ceiling)


def box_cox(heights: Array, power: Array | float, depth: Array | float) -> tuple[Array, Array]:
    """Box and Cox's map of heights above the best value, from a floor `depth` below it, and its log slope.

    Power 2 turns a cone into a bowl, 0.5 does so for a quartic, 0 is the logarithm, and -1 levels off.
    """
    logs = np.log1p(heights / depth)
    safe = np.where(np.equal(power, 0), 1e-9, power)
    return depth * np.expm1(safe * logs) / safe, (power - 1.0) * logs
