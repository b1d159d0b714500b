"""The paper's measures of a regressor. R² is scikit-learn's ``r2_score``."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import r2_score as r2

__all__ = ["coverage", "msll", "r2", "smse"]


def _columns(*arrays: ArrayLike) -> list[np.ndarray]:
    columns = [np.asarray(array, dtype=float) for array in arrays]
    if any(column.ndim != 1 or column.shape != columns[0].shape for column in columns):
        raise ValueError(f"expected 1-D arrays of one length, got shapes {[column.shape for column in columns]}")
    return columns


def smse(y: ArrayLike, mean: ArrayLike) -> float:
    """Mean squared error over the variance of y."""
    y, mean = _columns(y, mean)
    return float(np.mean((y - mean) ** 2) / np.var(y))


def msll(y: ArrayLike, mean: ArrayLike, sd: ArrayLike, y_train: ArrayLike) -> float:
    """Mean standardized log loss (Rasmussen and Williams, section 2.5). Below 0 beats a normal fitted to y_train."""
    (y, mean, sd), (train,) = _columns(y, mean, sd), _columns(y_train)
    trivial = np.log(train.std()) + 0.5 * ((y - train.mean()) / train.std()) ** 2
    return float(np.mean(np.log(sd) + 0.5 * ((y - mean) / sd) ** 2 - trivial))


def coverage(y: ArrayLike, mean: ArrayLike, sd: ArrayLike) -> float:
    """The share of y within the 95 % intervals."""
    y, mean, sd = _columns(y, mean, sd)
    return float(np.mean(np.abs(y - mean) <= 1.96 * sd))
