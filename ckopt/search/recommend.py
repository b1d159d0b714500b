"""The design to recommend when results are noisy."""

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.kriging.exact import ExactModel, Recipe
from ckopt.kriging.kernels import squared_distances
from ckopt.search.warp import Tame

#: Results that are weighed, and the rows that their model sees.
FINALISTS, ROWS = 200, 300
#: Standard deviations added to a prediction, so that a well-measured design beats a lucky lone one.
CAUTION = 0.5


def denoised(U: Array, Y: Array, noise: Array, eligible: Index) -> tuple[Index, Array]:
    """Promising rows among `eligible`, and a model's estimates of their minimized objectives, in their order."""
    if Y.shape[1] == 1:
        # The mean of a few neighbours finds the promising region; the model then needs only the rows there.
        leaders = eligible[np.argsort(Y[eligible, 0], kind="stable")[:FINALISTS]]
        pool = np.union1d(leaders, np.arange(len(U))[-5000:])
        near = np.argsort(squared_distances(U[leaders], U[pool]), axis=1)[:, :8]
        centre = U[leaders[np.argmin(np.median(Y[pool[near], 0], axis=1))]]
        rows = np.argsort(((U - centre) ** 2).sum(axis=1), kind="stable")[:ROWS]
    else:
        ranks = Y[eligible].argsort(axis=0).argsort(axis=0).sum(axis=1)
        rows = np.arange(len(U)) if len(U) <= 3 * ROWS else eligible[np.argsort(ranks)[: 3 * ROWS]]
    finalists = np.intersect1d(rows, eligible)
    estimates = []
    for y, variance in zip(Y[rows].T, noise[rows].T, strict=True):
        tame = Tame.objective(y, 3.0)
        mean, spread = ExactModel(Recipe(), U[rows], tame(y), tame.variance(y, variance)).posterior.predict(
            U[finalists]
        )
        estimates.append(mean + CAUTION * np.sqrt(spread))
    return finalists, np.transpose(estimates)
