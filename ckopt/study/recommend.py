"""The design to recommend when results are noisy."""

import numpy as np

from ckopt.common.arrays import Array, Index
from ckopt.kriging.exact import ExactModel, Recipe
from ckopt.kriging.kernels import squared_distances
from ckopt.kriging.posterior import Posterior
from ckopt.search.warp import Tame

#: Results that are weighed, and the rows that their model sees.
FINALISTS, ROWS = 200, 300
#: Standard deviations added to a prediction, so that a well-measured design beats a lucky lone one; and to a
#: constraint's, since the best designs press against it.
CAUTION, MARGIN = 0.5, 1.0
#: A constraint whose fitted noise is below this share of its typical size is taken as it was measured.
EXACT = 3e-3


def denoised(U: Array, Y: Array, noise: Array, eligible: Index, objectives: int) -> tuple[Index, Array]:
    """Promising rows among `eligible` that models hold feasible, and estimates of their minimized objectives.

    The columns of Y after the objectives are constraints. If no row is likely to meet them, the likeliest is given.
    """
    if objectives == 1:
        # The mean of a few neighbours finds the promising region; the model then needs only the rows there.
        leaders = eligible[np.argsort(Y[eligible, 0], kind="stable")[:FINALISTS]]
        pool = np.union1d(leaders, np.arange(len(U))[-5000:])
        near = np.argsort(squared_distances(U[leaders], U[pool]), axis=1)[:, :8]
        centre = leaders[np.argmin(np.median(Y[pool[near], 0], axis=1))]
        rows = np.union1d(centre, np.argsort(((U - U[centre]) ** 2).sum(axis=1), kind="stable")[:ROWS])
    else:
        ranks = Y[eligible, :objectives].argsort(axis=0).argsort(axis=0).sum(axis=1)
        rows = np.arange(len(U)) if len(U) <= 3 * ROWS else eligible[np.argsort(ranks)[: 3 * ROWS]]
    finalists = np.intersect1d(rows, eligible)
    estimates, doubts = [], np.zeros(len(finalists))
    for column in range(Y.shape[1]):
        if not len(known := rows[np.isfinite(Y[rows, column])]):
            continue
        y = Y[known, column]
        tame = (Tame.objective if column < objectives else Tame.constraint)(y, 3.0)
        model: Posterior = ExactModel(Recipe(), U[known], tame(y), tame.variance(y, noise[known, column])).posterior
        mean, variance = model.predict(U[finalists])
        if column < objectives:
            estimates.append(mean + CAUTION * np.sqrt(variance))
        elif model.typical_noise > EXACT**2:
            doubts = np.maximum(doubts, mean / np.sqrt(variance) + MARGIN)
    sure = doubts <= doubts.min()
    return finalists[sure], np.transpose(estimates)[sure]
