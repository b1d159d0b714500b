"""`Kriging`, and what all of ckopt's regressors share."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ckopt.common.arrays import Array, one_thread
from ckopt.kriging.exact import ExactModel, Recipe, refuse_beyond_limit
from ckopt.kriging.kernels import PROFILES
from ckopt.kriging.posterior import output_scale
from ckopt.kriging.sensitivity import total_effects

#: Rows that `feature_importances_` varies.
IMPORTANCE_ROWS = 500


class Regressor(RegressorMixin, BaseEstimator):
    """Checks input and standardizes outputs, so that subclasses see only clean arrays."""

    def _fit(self, X: Array, y: Array) -> None:
        raise NotImplementedError

    def _predict(self, X: Array) -> tuple[Array, Array]:
        """Means and variances of new observations."""
        raise NotImplementedError

    def _checked(self, X: ArrayLike, y: ArrayLike, reset: bool) -> tuple[Array, Array]:
        inputs, outputs = validate_data(self, X, y, reset=reset, dtype=np.float64, y_numeric=True, copy=True, order="C")
        return inputs, outputs.astype(float)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to the rows of X and their outputs y. After an error the model is as it was."""
        before = dict(vars(self))
        try:
            inputs, outputs = self._checked(X, y, reset=True)
            self._offset, self._scale = float(outputs.mean()), output_scale(outputs)
            with one_thread():
                self._fit(inputs, (outputs - self._offset) / self._scale)
        except BaseException:
            self.__dict__ = before
            raise
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Means, or means and the standard deviations of new observations, noise included."""
        check_is_fitted(self)
        inputs = validate_data(self, X, reset=False, dtype=np.float64)
        with one_thread():
            mean, variance = self._predict(inputs)
        mean = self._offset + self._scale * mean
        return (mean, self._scale * np.sqrt(variance)) if return_std else mean


class IncrementalRegressor(Regressor):
    """A regressor that keeps its rows and takes more."""

    kernel: Any
    length_scale: Any
    nugget: Any

    def _add(self, X: Array, y: Array) -> None:
        raise NotImplementedError

    def _rows(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def _left_out(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def _recipe(self, d: int) -> Recipe:
        if self.kernel not in ("auto", *PROFILES):
            raise ValueError(f"kernel must be one of {', '.join(PROFILES)}, got {self.kernel!r}")
        scales = None if self.length_scale is None else np.asarray(self.length_scale, dtype=float)
        if scales is not None and (scales.shape not in ((), (d,)) or not np.all((scales > 0) & np.isfinite(scales))):
            raise ValueError(f"length_scale must be one positive number or {d} of them, got {self.length_scale!r}")
        if self.nugget is not None and not (
            isinstance(self.nugget, int | float | np.number) and 0 <= self.nugget < 1e9
        ):
            raise ValueError(f"nugget must be None or a number from 0, got {self.nugget!r}")
        profile = "matern52" if self.kernel == "auto" else self.kernel
        return Recipe(
            profile,
            None if scales is None else np.resize(scales, d),
            None if self.nugget is None else float(self.nugget),
        )

    def partial_fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Take more rows without fitting everything again."""
        if not hasattr(self, "n_features_in_"):
            return self.fit(X, y)
        inputs, outputs = self._checked(X, y, reset=False)
        with one_thread():
            self._add(inputs, (outputs - self._offset) / self._scale)
        return self

    def loo_predict(self, return_std: bool = False) -> Any:
        """For each training row, the prediction without it and its replicates, at today's hyperparameters."""
        check_is_fitted(self)
        with one_thread():
            mean, variance = self._left_out()
        mean = self._offset + self._scale * mean
        return (mean, self._scale * np.sqrt(variance)) if return_std else mean

    @property
    def feature_importances_(self) -> Array:
        """Each input's total effect on the mean, interactions included, scaled to sum to 1."""
        check_is_fitted(self)
        X, rng = self._rows()[0], np.random.default_rng(0)
        with one_thread():
            rows = X[rng.permutation(len(X))[:IMPORTANCE_ROWS]]
            return total_effects(lambda rows: self._predict(rows)[0], rows, rng)


class Kriging(IncrementalRegressor):
    """Ordinary Kriging: one exact Gaussian process with an estimated constant trend, for up to 12,000 rows.

    Parameters
    ----------
    kernel : "matern52", "matern32", "matern12" or "gaussian"
        The Gaussian is exp(-r²/2), with r the distance in length scales.
    length_scale : float or array of shape (n_features,), optional
        In the inputs' units. Fitted unless given.
    nugget : float, optional
        The noise variance over the process variance. Fitted unless given.

    Attributes
    ----------
    length_scale_, nugget_, variance_, trend_
        The hyperparameters in use, the process variance and the constant trend.
    """

    def __init__(self, kernel: str = "matern52", *, length_scale: Any = None, nugget: float | None = None) -> None:
        self.kernel = kernel
        self.length_scale = length_scale
        self.nugget = nugget

    def _fit(self, X: Array, y: Array) -> None:
        self._model = ExactModel(self._recipe(X.shape[1]), X, y, np.zeros(len(y)))
        self._publish()

    def _add(self, X: Array, y: Array) -> None:
        refuse_beyond_limit(len(self._model.posterior.Z) + len(y))
        self._model.add(X, y, np.zeros(len(y)))
        self._publish()

    def _publish(self) -> None:
        posterior = self._model.posterior
        self.length_scale_, self.nugget_ = np.exp(posterior.hyper.kernel.theta), posterior.hyper.nugget
        self.variance_ = self._scale * self._scale * posterior.variance
        self.trend_ = self._offset + self._scale * posterior.trend

    def _rows(self) -> tuple[Array, Array]:
        return self._model.X, self._model.y

    def _predict(self, X: Array) -> tuple[Array, Array]:
        mean, variance = self._model.posterior.predict(X)
        return mean, variance + self._model.posterior.noise

    def _left_out(self) -> tuple[Array, Array]:
        return self._model.left_out(self._model.posterior)
