"""The shared trend: a sum of one curve an input, fitted to all rows.

It gives back the global structure that partitioning loses. Each curve is a line, a parabola and cosines, with a
normal prior on the weights whose variance is a factor for the basis function times a factor for the input, both
set by evidence.
"""

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dtrtri

from ckopt.arrays import Array
from ckopt.kriging.posterior import cholesky, output_scale

COSINES = 32
#: With many inputs, each gets fewer cosines, so that the weights stay within this number.
MOST_WEIGHTS = 800
NOISE_FLOOR = 1e-8
CHUNK = 4096


class Trend:
    """A Bayesian linear model that keeps no rows, only a square root of their sufficient statistics."""

    def __init__(self, low: Array, high: Array, y: Array) -> None:
        """`y` sets the scale only; give the rows to `add`."""
        d = len(low)
        self.low, self.span = low, np.where(high > low, high - low, 1.0)
        self.offset, self.scale = float(y.mean()), output_scale(y)
        self.terms = 2 + int(np.clip(MOST_WEIGHTS // d - 2, 0, COSINES))
        self.root = np.empty((0, d * self.terms + 2))  #: R, with RᵀR = [1 Φ y]ᵀ[1 Φ y]
        self.size = 0
        self.weights = np.zeros(d * self.terms + 1)
        self.reset()

    def reset(self) -> None:
        """Return the prior to its start."""
        self.by_term = np.append([0.3, 0.3], np.full(self.terms - 2, 0.03)) / len(self.low)
        self.by_input = np.ones(len(self.low))
        self.noise = 0.05

    def basis(self, u: Array) -> Array:
        """The basis functions at unit coordinates, along a new last axis. Beyond the data only the line goes on."""
        inside = np.clip(u, 0.0, 1.0)
        values = np.cos(inside[..., None] * (np.pi * np.arange(-1, self.terms - 1)))
        values[..., 0] = 2 * u - 1
        values[..., 1] = 2 * (2 * inside - 1) ** 2 - 2 / 3
        return values

    def features(self, X: Array) -> Array:
        return np.column_stack([np.ones(len(X)), self.basis((X - self.low) / self.span).reshape(len(X), -1)])

    def add(self, X: Array, y: Array) -> None:
        """Take rows. They count from the next `solve`."""
        blocks = (
            np.column_stack([self.features(X[at : at + CHUNK]), (y[at : at + CHUNK] - self.offset) / self.scale])
            for at in range(0, len(y), CHUNK)
        )
        if len(self.root) + len(y) <= 1.1 * self.root.shape[1]:
            self.root = np.vstack([self.root, *blocks])
        else:
            gram = self.root.T @ self.root
            for block in blocks:
                gram += block.T @ block
            self.root = cholesky(gram).T
        self.size += len(y)

    def solve(self, rounds: int = 0) -> None:
        """Update the posterior, after some rounds of MacKay's fixed point for the prior and the noise."""
        R, y = self.root[:, :-1], self.root[:, -1]
        for left in range(rounds, -1, -1):
            self.prior_sd = np.sqrt(np.append(10.0, np.outer(self.by_input, self.by_term)))
            scaled = R * self.prior_sd
            K = scaled @ scaled.T
            K.flat[:: len(K) + 1] += self.noise
            L = cholesky(K)
            #: V, with posterior covariance D(I - VᵀV)D for the prior standard deviations D
            self.resolved = dtrsm(1.0, L, scaled, lower=1)
            white = dtrsv(L, y, lower=1) @ self.resolved
            self.weights = self.prior_sd * white
            if left:
                used = np.einsum("ij,ij->j", self.resolved, self.resolved)
                misfit = y - R @ self.weights
                self.noise = max(float(misfit @ misfit) / max(self.size - used.sum(), 1e-3), NOISE_FLOOR)
                energy, used = (white[1:] ** 2).reshape(-1, self.terms), used[1:].reshape(-1, self.terms)
                if left % 3:
                    ratio = (energy.sum(axis=0) + 1e-12) / (used.sum(axis=0) + 1e-12)
                    self.by_term = np.clip(self.by_term * ratio, 1e-12, 1e3)
                else:
                    self.by_input = self.by_input * (energy.sum(axis=1) + 1.0) / (used.sum(axis=1) + 1.0)
        self._factor = L

    def mean(self, X: Array) -> Array:
        parts = [self.features(X[at : at + CHUNK]) @ self.weights for at in range(0, len(X), CHUNK)]
        return self.offset + self.scale * np.concatenate(parts)

    def predict(self, X: Array) -> tuple[Array, Array]:
        """Means and variances of the trend itself."""
        mean, variance = np.empty(len(X)), np.empty(len(X))
        for at in range(0, len(X), CHUNK):
            features = self.features(X[at : at + CHUNK])
            mean[at : at + CHUNK] = features @ self.weights
            features *= self.prior_sd
            known = features @ self.resolved.T
            variance[at : at + CHUNK] = np.einsum("ij,ij->i", features, features) - np.einsum("ij,ij->i", known, known)
        return self.offset + self.scale * mean, self.scale**2 * np.maximum(variance, 1e-14)

    def left_out(self, X: Array, y: Array) -> Array:
        """For rows that the trend has seen, the errors that it would make without each."""
        mean, variance = self.predict(X)
        return (y - mean) / np.maximum(1.0 - variance / (self.scale**2 * self.noise), 0.02)

    def curves(self, u: Array, draws: int, rng: np.random.Generator) -> Array:
        """Each input's curve at the rows of u, shape (1 + draws, inputs, grid): the mean, then posterior draws."""
        prior = rng.normal(size=(draws, len(self.weights)))
        errors = rng.normal(size=(draws, len(self.resolved))) @ dtrtri(self._factor, lower=1)[0].T
        spread = prior - (prior @ self.resolved.T + np.sqrt(self.noise) * errors) @ self.resolved
        weights = np.vstack([self.weights, self.weights + self.prior_sd * spread])
        return np.einsum("kit,git->kig", weights[:, 1:].reshape(draws + 1, -1, self.terms), self.basis(u))
