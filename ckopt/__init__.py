"""Optimization of expensive simulations with Cluster Kriging."""

from ckopt.cluster.estimator import ClusterKriging
from ckopt.cluster.model_file import load_model, save_model
from ckopt.kriging.estimator import Kriging
from ckopt.run.minimize import Result, minimize
from ckopt.search.design import SpaceExhausted
from ckopt.space.parameters import Categorical, Fidelity, Integer, Ordinal, Real
from ckopt.study.journal import JournalError
from ckopt.study.optimizer import Optimizer
from ckopt.study.trial import Trial

__version__ = "0.1.0"

__all__ = [
    "Categorical",
    "ClusterKriging",
    "Fidelity",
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
