"""The models that the whole-box view can use, by name or from an estimator."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ckopt.cluster.combine import SingleModel
from ckopt.cluster.model import ClusterModel, Plan
from ckopt.cluster.partition import RegressionTree
from ckopt.common.arrays import Array
from ckopt.kriging.exact import Recipe
from ckopt.kriging.posterior import Slope

NAMES = ("auto", "owck", "owfck", "gmmck", "mtck", "gp")
#: A search changes one cluster a step, so its clusters are smaller than a regressor's.
CAP = 150


@dataclass
class Surrogates:
    """Makes one model an output. The usual choices need no estimator, and so no scikit-learn."""

    choice: Any

    def __post_init__(self) -> None:
        named = isinstance(self.choice, str)
        if self.choice not in NAMES if named else not hasattr(self.choice, "predict") or isinstance(self.choice, type):
            raise ValueError(f"surrogate must be one of {', '.join(NAMES)} or a model instance, got {self.choice!r}")

    @property
    def exact(self) -> bool:
        return self.choice == "gp" if isinstance(self.choice, str) else self._is("kriging.estimator", "Kriging")

    @property
    def wide(self) -> bool:
        return isinstance(self.choice, str) or self.exact or self._is("cluster.estimator", "ClusterKriging")

    def _is(self, module: str, name: str) -> bool:
        return isinstance(self.choice, getattr(sys.modules.get(f"ckopt.{module}"), name, ()))

    def estimator(self) -> Any:
        """An unfitted regressor of this kind."""
        from sklearn.base import clone

        from ckopt.cluster.estimator import ClusterKriging
        from ckopt.kriging.estimator import Kriging

        if not isinstance(self.choice, str):
            return clone(self.choice, safe=False)
        return Kriging() if self.choice == "gp" else ClusterKriging(self.choice, random_state=0)

    def make(self, d: int, rng: np.random.Generator) -> "ClusterModel | Foreign":
        if self.exact:
            recipe = Recipe() if self.choice == "gp" else self.choice._recipe(d)
            return ClusterModel(Plan(RegressionTree(), SingleModel(), recipe, cap=2**62), d, rng)
        if self.choice in ("auto", "mtck"):
            return ClusterModel(Plan(RegressionTree(), SingleModel(), cap=CAP), d, rng)
        if not self.wide:
            return Foreign(self.estimator(), d)
        estimator = self.estimator()
        return ClusterModel(replace(estimator._plan(d), cap=estimator.max_cluster_size or CAP), d, rng)


class Foreign:
    """Any regressor whose `predict` takes `return_std`. It is refitted at each change; gradients are differenced."""

    def __init__(self, estimator: Any, d: int) -> None:
        self.estimator, self.X, self.y = estimator, np.empty((0, d)), np.empty(0)

    def add(self, X: Array, y: Array, noise: Array) -> list[int]:
        self.X = np.vstack([self.X, X])
        self.retarget(np.append(self.y, y), noise)
        return [0]

    def retarget(self, y: Array, noise: Array) -> None:
        self.y, self.believed = y, len(y)
        self.estimator.fit(self.X, y)

    def believe(self, X: Array) -> None:
        if len(X) or self.believed > len(self.y):
            y = np.append(self.y, self.estimator.predict(X) if len(X) else [])
            self.estimator.fit(np.vstack([self.X, X]), y)
            self.believed = len(y)

    def box(self, index: int) -> tuple[Array, Array]:
        return np.zeros(self.X.shape[1]), np.ones(self.X.shape[1])

    def near(self, x: Array) -> "Foreign":
        return self

    def predict(self, X: Array) -> tuple[Array, Array]:
        mean, sd = self.estimator.predict(X, return_std=True)
        return mean, np.maximum(sd**2, 1e-24)

    def slope(self, x: Array) -> Slope:
        step = 1e-6
        mean, variance = self.predict(x + step * np.eye(len(x) + 1, len(x), -1))
        return mean[0], variance[0], (mean[1:] - mean[0]) / step, (variance[1:] - variance[0]) / step
