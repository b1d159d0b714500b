"""Optimization of expensive simulations with Cluster Kriging."""

from ckopt.cluster.estimator import ClusterKriging
from ckopt.driver import Result, minimize
from ckopt.kriging.estimator import Kriging
from ckopt.optimizer import Optimizer
from ckopt.search.design import SpaceExhausted
from ckopt.space import Categorical, Integer, Ordinal, Real
from ckopt.storage.journal import JournalError
from ckopt.storage.model_file import load_model, save_model
from ckopt.trial import Trial

__version__ = "0.1.0"

__all__ = [
    "Categorical",
    "ClusterKriging",
    "Integer",
    "JournalError",
    "Kriging",
    "Optimizer",
    "Ordinal",
    "Real",
    "Result",
    "SpaceExhausted",
    "Trial",
    "load_model",
    "minimize",
    "save_model",
]
