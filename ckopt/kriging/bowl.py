"""The kernel of a cluster around one point: a quadratic bowl with a stationary part on top, in a learned metric."""

from dataclasses import dataclass

import numpy as np

from ckopt.common.arrays import Array, Index, Mask
from ckopt.kriging.kernels import PROFILES, Tangents, squared_distances
from ckopt.kriging.likelihood import Prior

#: Student's priors on the entries of theta, in order: mean, width, least, most, and degrees of freedom. With a few
#: dozen rows they decide much. Heavy tails let clear evidence leave them: an exact quadratic, or an idle input.
PRIORS = {
    "length": (-0.7, 0.9, -4.0, 2.5, 1e6),  # logarithms, and variances relative to the stationary part's
    "plane": (2.0, 2.0, -12.0, 20.0, 2.0),
    "quadratic": (1.5, 2.0, -12.0, 20.0, 2.0),
    "round": (2.0, 2.0, -12.0, 20.0, 2.0),
    "bend": (0.7, 0.4, 0.0, 1.5, 1e6),  # 0 takes the inputs as they are, and 1 their logarithms
    "weight": (0.0, 0.9, -8.0, 8.0, 3.0),  # one an input, as a logarithm
    "own bend": (0.0, 0.4, -1.5, 1.5, 4.0),  # one an input, added to the bend that all share
    "shear": (0.0, 0.1, -3.0, 3.0, 1.0),  # one a pair of inputs; the width is divided by √d
    "nugget": (-7.0, 7.0, -25.0, 2.0, 1e6),
}
#: The expected log weight of a category's coordinate: choices are thought to have much in common.
CHOICE_WEIGHT = -1.2
#: Beyond so many ordered inputs, their pairs and their own bends are too many to learn or to afford.
MOST_SHEARED = 20
_matern = PROFILES["matern52"]


@dataclass
class Inputs:
    """What a metric may assume of the inputs."""

    ordered: Mask
    zero: Array  #: each is bent toward the logarithm of x + zero

    def __post_init__(self) -> None:
        free = np.flatnonzero(self.ordered & (self.ordered.sum() <= MOST_SHEARED))
        self.pairs: Index = free[np.array(np.triu_indices(len(free), 1))]
        self.bent: Index = free[self.zero[free] < 10.0]  #: over a narrower range, a logarithm is straight

    def prior(self) -> Prior:
        d, counts = len(self.zero), {"weight": len(self.zero), "own bend": len(self.bent), "shear": self.pairs.shape[1]}
        prior = Prior(*np.repeat(list(PRIORS.values()), [counts.get(name, 1) for name in PRIORS], axis=0).T.copy())
        prior.mean[5 : 5 + d] += CHOICE_WEIGHT * ~self.ordered
        prior.sd[5 + d + len(self.bent) : -1] /= np.sqrt(d)
        return prior


@dataclass
class Bowl:
    """k(a, b) = s(|a - b|) + v₁ a·b + v₂ (a·b)² + v₃ |a|²|b|², where a is x - centre bent, weighted and sheared.

    Where the metric matches the curvature, the last term alone fits the bowl, so the likelihood draws the metric
    toward the Hessian. The bend makes power laws, which most of engineering is, nearly straight.
    """

    theta: Array
    inputs: Inputs
    centre: Array
    extent: float = 1.0

    def __post_init__(self) -> None:
        d, (j, k), zero, bent = len(self.centre), self.inputs.pairs, self.inputs.zero, self.inputs.bent
        self.sharpness = float(np.exp(-2.0 * self.theta[0]))
        self.plane, self.quadratic, self.round = np.exp(self.theta[1:4]).tolist()
        bend = np.full(d, self.theta[4])
        bend[bent] += self.theta[5 + d : 5 + d + len(bent)]
        self.power = np.where(bend == 1.0, 1e-8, 1.0 - bend)
        self.shear = np.eye(d)
        self.shear[j, k] = self.shear[k, j] = self.theta[5 + d + len(bent) :]
        self.base = np.maximum(self.centre + zero, 0.5 * zero)
        # The bend has slope 1 in the middle of the cube, so that a weight means the same wherever the centre goes.
        self.log_ratio = np.log(self.base / (0.5 + zero))
        self.weights = np.exp(self.theta[5 : 5 + d] - bend * self.log_ratio) / self.extent

    def at(self, theta: Array) -> "Bowl":
        return Bowl(theta, self.inputs, self.centre, self.extent)

    def spanning(self, X: Array) -> "Bowl":
        """In units in which the rows of X lie at a typical distance of 1 from the centre."""
        distance = float(np.sqrt(_norms(self.embed(X)).mean())) or 1.0
        return Bowl(self.theta, self.inputs, self.centre, self.extent * distance)

    @property
    def frame(self) -> Array:
        """The Jacobian of `embed` at the centre."""
        return self.shear * self.weights

    def _bent(self, X: Array) -> tuple[Array, Array]:
        logs = np.log1p(np.maximum((X - self.centre) / self.base, -0.999))
        return np.expm1(self.power * logs) * (self.base * self.weights / self.power), logs

    def embed(self, X: Array) -> Array:
        return self._bent(X)[0].dot(self.shear)

    def cross(self, A: Array, B: Array) -> Array:
        dots = A @ B.T
        K = _matern(self.sharpness * squared_distances(A, B))[0]
        K += dots * (self.plane + self.quadratic * dots)
        K += np.outer(self.round * _norms(A), _norms(B))
        return K

    def diagonal(self, Z: Array) -> Array:
        norms = _norms(Z)
        return 1.0 + norms * (self.plane + (self.quadratic + self.round) * norms)

    def gram(self, X: Array) -> tuple[Array, Tangents]:
        W, logs = self._bent(X)
        Z = W.dot(self.shear)
        dots, norms = Z @ Z.T.copy(), _norms(Z)
        r2 = np.abs(norms[:, None] + norms - 2.0 * dots)
        r2 *= self.sharpness
        K, slope = _matern(r2)
        squares = dots * dots
        K += self.plane * dots
        K += self.quadratic * squares
        K += np.outer(self.round * norms, norms)
        K.flat[:: len(K) + 1] *= 1.0 + 1e-14  # the rounding error of the large terms

        def tangents(inverse: Array, alpha: Array) -> tuple[Array, Array]:
            sizes, dense = np.array([-2.0, self.plane, self.quadratic, self.round]), (slope * r2, dots, squares)
            traces = sizes * [*(np.vdot(inverse, part) for part in dense), norms @ inverse @ norms]
            columns = sizes * np.transpose([*(part @ alpha for part in dense), norms * (norms @ alpha)])

            # Where the rows of Z move by δ, Kᵢⱼ moves by Cᵢⱼ(δᵢ·zⱼ + zᵢ·δⱼ) + Eᵢⱼ δᵢ·zᵢ + Eⱼᵢ δⱼ·zⱼ.
            E = 2.0 * self.sharpness * slope
            C = self.plane + 2.0 * self.quadratic * dots - E
            E += 2.0 * self.round * norms
            t, a = self.power * logs, alpha[:, None]
            curl = np.where(np.abs(t) < 1e-4, 0.5 + t / 3, (t * np.exp(t) - np.expm1(t)) / (t * t + 1e-300))
            by_bend = -self.log_ratio * W - curl * logs**2 * (self.base * self.weights)
            pull = 2.0 * ((inverse * C) @ Z + np.einsum("ij,ij->i", inverse, E)[:, None] * Z)
            own = self._along(W, by_bend, Z)
            moved = self._along(W, by_bend, C @ (a * Z)) + self._along(C @ (a * W), C @ (a * by_bend), Z)
            moved += own * (E @ a) + E.T @ (a * own)
            return np.append(traces, self._along(W, by_bend, pull).sum(axis=0)), np.hstack([columns, moved])

        return K, tangents

    def _along(self, W: Array, by_bend: Array, others: Array) -> Array:
        """Row by row, δ·others for the δ of the shared bend, and of each weight, own bend and shear."""
        (j, k), sheared = self.inputs.pairs, others.dot(self.shear)
        pairs = W[:, j] * others[:, k] + W[:, k] * others[:, j]
        bends = by_bend * sheared
        return np.column_stack([bends.sum(axis=1), W * sheared, bends[:, self.inputs.bent], pairs])

    def slopes(self, x: Array, Z: Array) -> tuple[Array, Array, float, Array]:
        w, logs = self._bent(x)
        z, frame = w.dot(self.shear), self.shear * (self.weights * np.exp((self.power - 1.0) * logs))
        dots, norms, norm = Z.dot(z), _norms(Z), z.dot(z)
        k, slope = _matern(self.sharpness * np.abs(norms + (norm - 2.0 * dots)))
        slope *= 2.0 * self.sharpness
        k += dots * (self.plane + self.quadratic * dots) + (self.round * norm) * norms
        jacobian = ((self.plane + 2.0 * self.quadratic * dots) - slope)[:, None] * Z
        jacobian += (slope + 2.0 * self.round * norms)[:, None] * z
        growth = (self.quadratic + self.round) * norm
        prior_slope = (2.0 * self.plane + 4.0 * growth) * z.dot(frame)
        return k, jacobian.dot(frame), 1.0 + norm * (self.plane + growth), prior_slope

    def curvature(self, Z: Array, alpha: Array) -> Array:
        """The Hessian, by the inputs at the centre, of the quadratic part of the posterior mean with weights alpha."""
        hessian = (Z.T * (self.quadratic * alpha)) @ Z + self.round * alpha @ _norms(Z) * np.eye(Z.shape[1])
        return 2.0 * self.frame.T @ hessian @ self.frame


def _norms(Z: Array) -> Array:
    return np.einsum("ij,ij->i", Z, Z)
