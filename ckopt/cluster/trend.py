"""The shared trend: a sum of one curve an input, fitted to all rows.

It gives back the global structure that partitioning loses. Each curve is a line, a parabola and cosines, with a
normal prior on the weights whose variance is a factor for the basis function times a factor for the input, both
set by evidence.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dtrtri

from ckopt.common.arrays import Array
from ckopt.kriging.posterior import cholesky, output_scale

COSINES = 32
#: With many inputs, each gets fewer cosines, so that the weights stay within this number.
MOST_WEIGHTS = 800
NOISE_FLOOR = 1e-8
CHUNK = 4096


class Trend:
    """A Bayesian linear model that keeps no rows, only a square root of their sufficient statistics.

    Several outputs, each in its own standard units, share the prior.
    """

    def __init__(
        self,
        low: Array,
        high: Array,
        y: Array,
        most: int = MOST_WEIGHTS,
        ripples: Sequence[int] = (),
        pairs: Sequence[Sequence[int]] = (),
    ) -> None:
        """`y` sets the scale only; give the rows to `add`. The curves get cosines up to `most` weights in all.

        `ripples` are further cosines, by their half-waves. `pairs` are products of lines and parabolas, each
        numbered twice its input, plus 1 for the parabola.
        """
        d = len(low)
        self.low, self.span = low, np.where(high > low, high - low, 1.0)
        self.offset, self.scale = y.mean(axis=0), output_scale(y)
        self.ripples, self.pairs = list(ripples), np.array(pairs, dtype=np.intp).reshape(-1, 2)
        self.terms = 2 + int(np.clip(most // d - 2, 0, COSINES)) + len(ripples)
        self.weights = np.zeros((1 + d * self.terms + len(pairs), *y.shape[1:]))
        self.root = np.empty((0, len(self.weights) + y[0].size))  #: R, with RᵀR = [Φ y]ᵀ[Φ y]
        self.size = 0
        self.by_term = np.append([0.3, 0.3], np.full(self.terms - 2, 0.03)) / d
        self.by_input, self.by_pair, self.noise = np.ones(d), 0.01, 0.05

    def _by_curve(self, weights: Array) -> Array:
        """The weights of the curves, with the last axis split into inputs and terms."""
        d = len(self.low)
        return weights[..., 1 : 1 + d * self.terms].reshape(*weights.shape[:-1], d, self.terms)

    def basis(self, u: Array) -> Array:
        """The basis functions at unit coordinates, along a new last axis. Beyond the data only the line goes on."""
        inside = np.clip(u, 0.0, 1.0)
        values = np.empty((max(self.terms, 3), *u.shape))
        values[1], values[2] = 1.0, np.cos(np.pi * inside)
        twice = 2.0 * values[2]
        regular = self.terms - len(self.ripples)
        for k in range(3, regular):  # Chebyshev's recurrence is several times quicker than the cosine
            values[k] = twice * values[k - 1] - values[k - 2]
        for k, waves in enumerate(self.ripples, regular):
            values[k] = np.cos(waves * np.pi * inside)
        values[0], values[1] = 2 * u - 1, 2 * (2 * inside - 1) ** 2 - 2 / 3
        return np.moveaxis(values[: self.terms], 0, -1)

    def features(self, X: Array) -> Array:
        basis = self.basis((X - self.low) / self.span)
        products = basis[:, self.pairs // 2, self.pairs % 2].prod(axis=2)
        return np.column_stack([np.ones(len(X)), basis.reshape(len(X), -1), products])

    def add(self, X: Array, y: Array, trust: Array | None = None) -> None:
        """Take rows, with their relative precisions. They count from the next `solve`."""
        y, roots = (y - self.offset) / self.scale, np.sqrt(np.ones(len(y)) if trust is None else trust)[:, None]
        chunks = (slice(at, at + CHUNK) for at in range(0, len(y), CHUNK))
        blocks = (roots[rows] * np.column_stack([self.features(X[rows]), y[rows]]) for rows in chunks)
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
        R, y = np.hsplit(self.root, [len(self.weights)])
        for left in range(rounds, -1, -1):
            curves = np.outer(self.by_input, self.by_term).ravel()
            self.prior_sd = np.sqrt(np.concatenate([[10.0], curves, np.full(len(self.pairs), self.by_pair)]))
            scaled = R * self.prior_sd
            K = scaled @ scaled.T
            K.flat[:: len(K) + 1] += self.noise
            L = cholesky(K)
            #: V, with posterior covariance D(I - VᵀV)D for the prior standard deviations D
            self.resolved = dtrsm(1.0, L, scaled, lower=1)
            white = dtrsm(1.0, L, y, lower=1).T @ self.resolved
            weights = (self.prior_sd * white).T
            self.weights = weights.reshape(self.weights.shape)
            if left:
                used, energy = np.einsum("ij,ij->j", self.resolved, self.resolved), np.mean(white**2, axis=0)
                misfit = float(np.sum((y - R @ weights) ** 2)) / y.shape[1]
                self.noise = max(misfit / max(self.size - used.sum(), 1e-3), NOISE_FLOOR)
                if count := len(self.pairs):
                    self.by_pair *= float((energy[-count:].sum() + 1e-12) / (used[-count:].sum() + 1e-12))
                energy, used = self._by_curve(energy), self._by_curve(used)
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
        mean, variance = np.empty((len(X), *self.weights.shape[1:])), np.empty(len(X))
        for at in range(0, len(X), CHUNK):
            features = self.features(X[at : at + CHUNK])
            mean[at : at + CHUNK] = features @ self.weights
            features *= self.prior_sd
            known = features @ self.resolved.T
            variance[at : at + CHUNK] = np.einsum("ij,ij->i", features, features) - np.einsum("ij,ij->i", known, known)
        return self.offset + self.scale * mean, np.multiply.outer(np.maximum(variance, 1e-14), self.scale**2)

    def left_out(self, X: Array, y: Array, trust: Array) -> Array:
        """For rows that the trend has seen, the errors that it would make without each."""
        if self.size > 100 * len(self.weights):  # no one row has leverage
            return y - self.mean(X)
        mean, variance = self.predict(X)
        return (y - mean) / np.maximum(1.0 - (trust * variance.T).T / (self.scale**2 * self.noise), 1e-4)

    def ignorance(self, X: Array) -> Array:
        """Variance for leaving the data's range, where a curve may go anywhere: all of its own, a quarter out."""
        u = (X - self.low) / self.span
        sizes = 0.5 * self._by_curve(self.weights.T**2).sum(axis=-1)
        return self.scale**2 * ((4 * (u - np.clip(u, 0.0, 1.0))) ** 2 @ sizes.T)

    def curves(self, u: Array, draws: int, rng: np.random.Generator) -> Array:
        """Each input's curve at the rows of u, shape (1 + draws, inputs, grid): the mean, then posterior draws."""
        prior = rng.normal(size=(draws, len(self.weights)))
        errors = rng.normal(size=(draws, len(self.resolved))) @ dtrtri(self._factor, lower=1)[0].T
        spread = prior - (prior @ self.resolved.T + np.sqrt(self.noise) * errors) @ self.resolved
        weights = np.vstack([self.weights, self.weights + self.prior_sd * spread])
        return np.einsum("kit,git->kig", self._by_curve(weights), self.basis(u))
