"""The focus cluster's measure of distance, learned from the curvature of its model."""

import numpy as np

from ckopt.arrays import Array, Mask

#: The share of the way to the model's curvature that one step goes. The estimate is rough, so it is averaged.
RATE = 0.05
#: Curvature below this share of the slope, or of the largest curvature, is not believed.
SLOPE_FLOOR, CURVATURE_FLOOR = 0.25, 1e-3
MAX_STRETCH = 1e6


class Metric:
    """A linear map, of determinant 1, under which the objective's valley is round. Categories are left as they are."""

    def __init__(self, ordered: Mask) -> None:
        self.ordered = ordered
        self.matrix = np.eye(len(ordered))
        self.directions = self.matrix[:, ordered]  #: principal axes of the unit ball
        self.lengths = np.ones(ordered.sum())

    def axes(self, radius: float, longest: float) -> Array:
        """Half-edges, as columns, of the box whose corners lie at `radius`."""
        return self.directions * np.minimum(self.lengths * radius / np.sqrt(len(self.lengths)), longest)

    def bend(self, gradient: Array, hessian: Array) -> None:
        """Move toward a curvature that was measured in this metric."""
        block = np.ix_(self.ordered, self.ordered)
        values, vectors = np.linalg.eigh(hessian[block])
        values = np.abs(values) + SLOPE_FLOOR * np.linalg.norm(gradient[self.ordered])
        if not values.max() > 0:
            return
        logs = np.log(np.maximum(values, CURVATURE_FLOOR * values.max()))
        matrix = (vectors * np.exp(0.5 * RATE * (logs - logs.mean()))) @ vectors.T @ self.matrix[block]
        _, stretch, directions = np.linalg.svd(matrix)
        if stretch[0] < MAX_STRETCH * stretch[-1]:
            self.matrix[block], self.directions[self.ordered], self.lengths = matrix, directions.T, 1 / stretch
