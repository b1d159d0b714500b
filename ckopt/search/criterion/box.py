"""A box of any orientation, within which a point is sought."""

from dataclasses import dataclass

import numpy as np

from ckopt.common.arrays import Array, Mask


@dataclass
class Box:
    """The points origin + axes @ t, for t from -1 to 1, cut off at the faces of the cube. The axes are orthogonal."""

    origin: Array
    axes: Array

    @classmethod
    def between(cls, low: Array, high: Array, start: Array, free: Mask) -> "Box":
        """The part of an upright box that is reached from `start` along the free coordinates."""
        return cls(np.where(free, (low + high) / 2, start), np.diag(np.maximum(high - low, 1e-12) / 2)[:, free])

    def without(self, idle: Mask, start: Array) -> "Box":
        """The part that is reached from `start` with no move along some coordinates."""
        axes = self.axes[:, ~self.axes[idle].any(axis=0)]
        return Box(np.where(axes.any(axis=1), self.origin, start), axes)

    @property
    def reach(self) -> Array:
        """How far it extends from its origin along each coordinate."""
        return np.abs(self.axes).sum(axis=1)

    def coordinates(self, u: Array) -> Array:
        """Of its point nearest to u."""
        return np.clip((u - self.origin) @ self.axes / np.sum(self.axes**2, axis=0), -1.0, 1.0)
