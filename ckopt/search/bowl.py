"""The kernel of the local views: a quadratic bowl with a stationary part on top, in a given frame."""

from dataclasses import dataclass

import numpy as np

from ckopt.arrays import Array
from ckopt.kriging.kernels import Tangents, gaussian, squared_distances
from ckopt.kriging.likelihood import Prior

#: Logarithms of: the length scale; the variances of the plane, the quadratic, the round bowl and the far-field
#: noise; the nugget. All variances are relative to the stationary part's.
PRIOR = Prior(
    mean=np.array([0.0, 0.0, 0.0, 0.0, -6.0, -8.0]),
    sd=np.array([1.0, 6.0, 6.0, 6.0, 8.0, 8.0]),
    low=np.array([-4.0, -10.0, -12.0, -12.0, -25.0, -25.0]),
    high=np.array([2.5, 20.0, 20.0, 20.0, 8.0, 6.0]),
)


@dataclass
class Bowl:
    """k(a, b) = s(|a - b|) + v₁ a·b + v₂ (a·b)² + v₃ |a|²|b|², with a = frame @ (x - centre).

    Where the frame matches the curvature, the last term alone fits the bowl, so the frame carries the Hessian from
    step to step. Noise that grows with the distance from the centre keeps far points from spoiling the near fit.
    """

    theta: Array
    centre: Array
    frame: Array

    def __post_init__(self) -> None:
        self.sharpness = float(np.exp(-2.0 * self.theta[0]))
        self.plane, self.quadratic, self.round, self.far = np.exp(self.theta[1:]).tolist()

    def at(self, theta: Array) -> "Bowl":
        return Bowl(theta, self.centre, self.frame)

    def embed(self, X: Array) -> Array:
        return (X - self.centre).dot(self.frame.T)

    def cross(self, A: Array, B: Array) -> Array:
        dots = A @ B.T
        K = gaussian(self.sharpness * squared_distances(A, B))[0]
        K += dots * (self.plane + self.quadratic * dots)
        K += np.outer(self.round * _norms(A), _norms(B))
        return K

    def diagonal(self, Z: Array) -> Array:
        norms = _norms(Z)
        return 1.0 + norms * (self.plane + (self.quadratic + self.round) * norms)

    def gram(self, Z: Array) -> tuple[Array, Tangents]:
        dots, norms = Z @ Z.T.copy(), _norms(Z)
        r2 = self.sharpness * squared_distances(Z, Z)
        K, slope = gaussian(r2)
        squares = dots * dots
        K += self.plane * dots
        K += self.quadratic * squares
        K += np.outer(self.round * norms, norms)
        # The second term is the rounding error of the large ones.
        far = self.far * norms**2
        K.flat[:: len(K) + 1] += far + 1e-14 * K.diagonal()

        def tangents(inverse: Array, alpha: Array) -> tuple[Array, Array]:
            sizes = np.array([-2.0, self.plane, self.quadratic, self.round, 1.0])
            dense = (slope * r2, dots, squares)
            traces = [*(np.vdot(inverse, part) for part in dense), norms @ inverse @ norms, inverse.diagonal() @ far]
            columns = [*(part @ alpha for part in dense), norms * (norms @ alpha), far * alpha]
            return sizes * traces, sizes * np.transpose(columns)

        return K, tangents

    def slopes(self, z: Array, Z: Array) -> tuple[Array, Array, float, Array]:
        dots, norms, norm = Z.dot(z), _norms(Z), z.dot(z)
        k, slope = gaussian(self.sharpness * np.abs(norms + (norm - 2.0 * dots)))
        slope *= 2.0 * self.sharpness
        k += dots * (self.plane + self.quadratic * dots) + (self.round * norm) * norms
        jacobian = ((self.plane + 2.0 * self.quadratic * dots) - slope)[:, None] * Z
        jacobian += (slope + 2.0 * self.round * norms)[:, None] * z
        growth = (self.quadratic + self.round) * norm
        prior_slope = (2.0 * self.plane + 4.0 * growth) * z.dot(self.frame)
        return k, jacobian.dot(self.frame), 1.0 + norm * (self.plane + growth), prior_slope

    def curvature(self, Z: Array, alpha: Array) -> tuple[Array, Array]:
        """Gradient and Hessian, in the frame and at its centre, of the posterior mean with weights alpha."""
        weights = self.sharpness * alpha * gaussian(self.sharpness * _norms(Z))[0]
        hessian = (Z.T * (self.sharpness * weights + 2.0 * self.quadratic * alpha)) @ Z
        hessian.flat[:: Z.shape[1] + 1] += 2.0 * self.round * alpha @ _norms(Z) - weights.sum()
        return (weights + self.plane * alpha) @ Z, hessian


def _norms(Z: Array) -> Array:
    return np.einsum("ij,ij->i", Z, Z)
