"""How much each input matters to a function."""

from collections.abc import Callable

import numpy as np

from ckopt.common.arrays import Array


def total_effects(function: Callable[[Array], Array], X: Array, rng: np.random.Generator) -> Array:
    """Jansen's total effects over the rows of X, as shares: the squared change when one column is shuffled."""
    n, d = X.shape
    variants = np.tile(X, (d + 1, 1, 1))
    for column in range(d):
        variants[column + 1, :, column] = X[rng.permutation(n), column]
    values = function(variants.reshape(-1, d)).reshape(d + 1, -1)
    effects = np.mean((values[1:] - values[0]) ** 2, axis=1)
    return effects / effects.sum() if effects.sum() > 0 else np.full(d, 1 / d)
