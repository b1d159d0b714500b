"""What the rows leave open of a kernel's parameters. A seam has dozens, and a model that ignores this is too sure.

Near their tuned values the parameters act as further terms of the trend, each with the column (∂K/∂θ)α. That makes
their covariance, and each row's leverage on them, a matter of linear regression.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dtrtri
from scipy.special import ndtr

from ckopt.common.arrays import Array
from ckopt.kriging.posterior import Posterior
from ckopt.kriging.seams import COEFFICIENTS, WIDTH, Seamed, monomials

#: A row is taken to decide no more than this share of its own prediction.
MAX_LEVERAGE = 0.9
#: A jump's place is taken to be so many times as uncertain as its polynomial says, which is only roughly its shape.
JUMP_DOUBT = 2.0


class Doubt(NamedTuple):
    precision: Array  #: of the parameters, each in units of its prior's standard deviation
    sd: Array  #: of the priors; 0 for a parameter that is held
    leverages: Array  #: for each row, the share of its leave-one-out error that tuning on it has hidden

    @classmethod
    def of(cls, posterior: Posterior, sd: Array) -> "Doubt":
        """The cost grows with each output, so the posterior should have only a few."""
        # `root` whitens the values and takes out their trend, so its square is the inverse covariance of the rest.
        root = dtrtri(posterior.L, lower=1)[0]
        trend = posterior.ones / np.sqrt(posterior.trend_precision)
        root -= np.outer(trend, trend @ root)
        inverse, tangents = root.T @ root, posterior.hyper.kernel.gram(posterior.sample.X)[1]
        alphas = posterior.alpha.reshape(len(root), -1).T / np.sqrt(np.sum(posterior.variance))
        whitened_columns = [root @ (tangents(inverse, alpha)[1] * sd) for alpha in alphas]
        R = np.asarray(np.linalg.qr(np.vstack([*whitened_columns, np.eye(len(sd))]), mode="r"))
        influence = sum((dtrsm(1.0, R, columns.T @ root, trans_a=1) ** 2).sum(axis=0) for columns in whitened_columns)
        return cls(R.T @ R, sd, np.minimum(influence / np.maximum(inverse.diagonal(), 1e-300), MAX_LEVERAGE))

    @property
    def cost(self) -> float:
        """Occam's factor: the logarithm of how much of the prior's volume the rows have ruled out."""
        return 0.5 * float(np.linalg.slogdet(self.precision)[1])

    def seam_covariances(self, kernel: Seamed, X: Array) -> list[Array]:
        """Of each seam's coefficients.

        A sharp jump can move unnoticed until it meets a row, so each row also holds it to about its own distance.
        """
        terms, covariances = monomials(X), []
        places = np.arange(len(self.sd))[X.shape[1] :].reshape(kernel.seams.shape)[:, COEFFICIENTS]
        for own, seam, g in zip(places, kernel.seams, kernel.levels(X).T, strict=True):
            row_bounds = terms * self.sd[own] / np.hypot(g, np.exp(seam[WIDTH]))[:, None]
            covariance = np.linalg.pinv(self.precision[np.ix_(own, own)] + row_bounds.T @ row_bounds, hermitian=True)
            covariances.append(JUMP_DOUBT**2 * covariance * np.outer(self.sd[own], self.sd[own]))
        return covariances


def wrong_side(posterior: Posterior, covariances: list[Array], X: Array) -> Array:
    """The squared error to expect at some points because they may lie on the other side of a jump."""
    kernel, squares = posterior.hyper.kernel, np.zeros(len(X))
    assert isinstance(kernel, Seamed)
    terms, alpha = monomials(X), posterior.alpha.reshape(len(posterior.Z), -1)
    for index, (covariance, g) in enumerate(zip(covariances, kernel.levels(X).T, strict=True)):
        variance, width = np.einsum("ij,ij->i", terms @ covariance, terms) + 1e-30, np.exp(kernel.seams[index, WIDTH])
        # A seam that is wider than its place is uncertain is no jump, and the model's own variance covers it.
        chance = ndtr(-np.abs(g) / np.sqrt(variance)) * (variance / (variance + width**2)) ** 2
        near = np.flatnonzero(chance > 1e-4)
        Z = kernel.embed(X[near])
        flipped = Z.copy()
        flipped[:, X.shape[1] + index] *= -1.0
        jumps = (kernel.cross(flipped, posterior.Z) - kernel.cross(Z, posterior.Z)) @ alpha
        squares[near] += chance[near] * (jumps**2).mean(axis=1)
    return squares
