"""The kernel of a cluster around one point: a quadratic bowl with a stationary part on top, in a learned metric.

Beside the symbols of `ckopt.kriging`:

=======  ======  ==================================================================================
dots     (n, n)  the products a·b of embedded rows
norms    (n,)    their squared lengths |a|²
slope    (n, n)  the derivative of the stationary part by the squared distance
C, E     (n, n)  the coefficients with which K changes as the embedded rows move; see `gram`
=======  ======  ==================================================================================
"""

from dataclasses import dataclass, replace

import numpy as np

from ckopt.common.arrays import Array, Mask
from ckopt.kriging.kernels import PROFILES, Tangents, squared_distances
from ckopt.kriging.likelihood import Prior

#: Student's priors on the hyperparameters: mean, width, least, most, and degrees of freedom. With a few dozen rows
#: they decide much. Heavy tails let clear evidence leave them, as for an exact quadratic or an idle input. All but the
#: bend are logarithms, and the three variances are relative to that of the stationary part.
PRIORS = {
    "length": (-0.5, 0.9, -4.0, 2.5, 1e6),
    "plane": (2.0, 2.0, -12.0, 20.0, 2.0),
    "quadratic": (1.5, 2.0, -12.0, 20.0, 2.0),
    "round": (2.0, 2.0, -12.0, 20.0, 2.0),
    "bend": (0.7, 0.4, 0.0, 1.5, 1e6),  # 0 takes the inputs as they are, and 1 takes their logarithms
    "weight": (0.0, 0.75, -8.0, 8.0, 3.0),  # one for each input
    "nugget": (-7.0, 7.0, -25.0, 2.0, 1e6),
}
#: The expected log weight of a category's coordinate. It is low because choices mostly have much in common.
CATEGORY_WEIGHT = -1.2

#: Where each hyperparameter stands in theta, which has the order of `PRIORS`. The weights come last.
LENGTH, VARIANCES, BEND, WEIGHTS = 0, slice(1, 4), 4, slice(5, None)
_matern = PROFILES["matern52"]


def bowl_prior(ordered: Mask) -> Prior:
    """The prior on theta and the nugget, for inputs that are ordered or are the coordinates of categories."""
    counts = dict.fromkeys(PRIORS, 1) | {"weight": len(ordered)}
    prior = Prior(*np.repeat(list(PRIORS.values()), list(counts.values()), axis=0).T.copy())
    prior.mean[WEIGHTS][np.flatnonzero(~ordered)] += CATEGORY_WEIGHT
    return prior


@dataclass
class Bowl:
    """k(a, b) = s(|a - b|) + v₁ a·b + v₂ (a·b)² + v₃ |a|²|b|², where a is x - centre, bent, turned and weighted.

    The bend takes each input part of the way to its logarithm, which makes power laws nearly straight. The frame turns
    and stretches the inputs so that an oblique valley is round. The last term alone then fits the bowl, from few rows.
    """

    theta: Array
    centre: Array
    zero: Array  #: Each input is bent toward the logarithm of x + zero.
    frame: Array | None = None  #: a matrix that is given, not tuned; None stands for the identity
    extent: float = 1.0  #: the unit of distance

    def __post_init__(self) -> None:
        bend = float(self.theta[BEND])
        self.sharpness = float(np.exp(-2.0 * self.theta[LENGTH]))
        self.plane, self.quadratic, self.round = np.exp(self.theta[VARIANCES]).tolist()
        self.weights = np.exp(self.theta[WEIGHTS])
        self.power = 1.0 - bend or 1e-8  # A tiny power gives the logarithm.
        self.base = np.maximum(self.centre + self.zero, 0.5 * self.zero)
        # The bend has slope 1 in the middle of the cube, so that a weight means the same wherever the centre goes.
        self.log_ratio = np.log(self.base / (0.5 + self.zero))
        self.bend_slopes = np.exp(-bend * self.log_ratio)
        self.scales = self.bend_slopes * self.base / self.power
        frame = np.eye(len(self.centre)) if self.frame is None else self.frame
        self.turn = frame.T * (self.weights / self.extent)

    def at(self, theta: Array) -> "Bowl":
        return Bowl(theta, self.centre, self.zero, self.frame, self.extent)

    def spanning(self, X: Array) -> "Bowl":
        """The same kernel, in units in which the rows of X lie at a typical distance of 1 from the centre."""
        distance = float(np.sqrt(_norms(self.embed(X)).mean())) or 1.0
        return replace(self, extent=self.extent * distance)

    @property
    def jacobian(self) -> Array:
        """The Jacobian of `embed` at the centre."""
        return self.turn.T * self.bend_slopes

    def _bent(self, X: Array) -> tuple[Array, Array]:
        logs = np.log1p(np.maximum((X - self.centre) / self.base, -0.999))
        return np.expm1(self.power * logs) * self.scales, logs

    def embed(self, X: Array) -> Array:
        return self._bent(X)[0].dot(self.turn)

    def cross(self, A: Array, B: Array) -> Array:
        dots = A @ B.T
        K = _matern(self.sharpness * squared_distances(A, B))[0]
        K += dots * (self.plane + self.quadratic * dots)
        K += (self.round * _norms(A))[:, None] * _norms(B)
        return K

    def diagonal(self, Z: Array) -> Array:
        norms = _norms(Z)
        return 1.0 + norms * (self.plane + (self.quadratic + self.round) * norms)

    def gram(self, X: Array) -> tuple[Array, Tangents]:
        bent, logs = self._bent(X)
        Z = bent.dot(self.turn)
        dots, norms = Z @ Z.T.copy(), _norms(Z)
        r2 = np.abs(norms[:, None] + norms - 2.0 * dots)
        r2 *= self.sharpness
        K, slope = _matern(r2)
        squares = dots * dots
        K += self.plane * dots
        K += self.quadratic * squares
        K += (self.round * norms)[:, None] * norms
        K.flat[:: len(K) + 1] *= 1.0 + 1e-14  # the rounding error of the large terms

        def tangents(inverse: Array, alpha: Array) -> tuple[Array, Array]:
            sizes, dense = np.array([-2.0, self.plane, self.quadratic, self.round]), (slope * r2, dots, squares)
            traces = sizes * [*(np.vdot(inverse, part) for part in dense), norms @ inverse @ norms]
            columns = sizes * np.transpose([*(part @ alpha for part in dense), norms * (norms @ alpha)])

            # Where the rows of Z move by δ, Kᵢⱼ moves by Cᵢⱼ(δᵢ·zⱼ + zᵢ·δⱼ) + Eᵢⱼ δᵢ·zᵢ + Eⱼᵢ δⱼ·zⱼ.
            E = 2.0 * self.sharpness * slope
            C = self.plane + 2.0 * self.quadratic * dots - E
            E += 2.0 * self.round * norms
            by_bend, a = self._by_bend(bent, logs).dot(self.turn), alpha[:, None]
            pull = 2.0 * ((inverse * C) @ Z + np.einsum("ij,ij->i", inverse, E)[:, None] * Z)
            own, mixed = _along(Z, by_bend, Z), C @ (a * Z)
            moved = _along(Z, by_bend, mixed) + _along(mixed, C @ (a * by_bend), Z)
            moved += own * (E @ a) + E.T @ (a * own)
            return np.append(traces, _along(Z, by_bend, pull).sum(axis=0)), np.hstack([columns, moved])

        return K, tangents

    def _by_bend(self, bent: Array, logs: Array) -> Array:
        """The derivative of each bent input by the bend."""
        t = self.power * logs
        curl = np.where(np.abs(t) < 1e-4, 0.5 + t / 3, (t * np.exp(t) - np.expm1(t)) / (t * t + 1e-300))
        return -self.log_ratio * bent - curl * logs**2 * (self.base * self.bend_slopes)

    def slopes(self, x: Array, Z: Array) -> tuple[Array, Array, float, Array]:
        bent, logs = self._bent(x)
        z, jacobian = bent.dot(self.turn), self.turn.T * (self.bend_slopes * np.exp((self.power - 1.0) * logs))
        dots, norms, norm = Z.dot(z), _norms(Z), z.dot(z)
        k, slope = _matern(self.sharpness * np.abs(norms + (norm - 2.0 * dots)))
        slope *= 2.0 * self.sharpness
        k += dots * (self.plane + self.quadratic * dots) + (self.round * norm) * norms
        by_z = ((self.plane + 2.0 * self.quadratic * dots) - slope)[:, None] * Z
        by_z += (slope + 2.0 * self.round * norms)[:, None] * z
        growth = (self.quadratic + self.round) * norm
        prior_slope = (2.0 * self.plane + 4.0 * growth) * z.dot(jacobian)
        return k, by_z.dot(jacobian), 1.0 + norm * (self.plane + growth), prior_slope

    def curvature(self, Z: Array, alpha: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian, at the centre and by embedded coordinates, of the mean with weights alpha."""
        norms = _norms(Z)
        r2 = self.sharpness * norms
        # These are the first and the second derivative of Matérn's profile by the squared distance, times 2 and 4.
        first = 2.0 * self.sharpness * _matern(r2)[1] * alpha
        second = 25.0 / 3.0 * self.sharpness**2 * np.exp(-np.sqrt(5.0 * r2)) * alpha
        hessian = (Z.T * (second + 2.0 * self.quadratic * alpha)) @ Z
        hessian.flat[:: len(hessian) + 1] += first.sum() + 2.0 * self.round * alpha @ norms
        return (self.plane * alpha - first) @ Z, hessian


def _along(by_weights: Array, by_bend: Array, others: Array) -> Array:
    """Row by row, δ·others for the δ of the shared bend, and for that of each weight."""
    return np.column_stack([np.einsum("ij,ij->i", by_bend, others), by_weights * others])


def _norms(Z: Array) -> Array:
    return np.einsum("ij,ij->i", Z, Z)
