"""The paper's three steps: `partition`, `fit` and `combine`. The parts here can be passed to `ClusterKriging`."""

from ckopt.cluster.combine import Combination, MembershipMixture, Nearness, OptimalWeights, SingleModel
from ckopt.cluster.partition import FuzzyCMeans, GaussianMixture, KMeans, Partition, RandomPartition, RegressionTree

__all__ = [
    "Combination",
    "FuzzyCMeans",
    "GaussianMixture",
    "KMeans",
    "MembershipMixture",
    "Nearness",
    "OptimalWeights",
    "Partition",
    "RandomPartition",
    "RegressionTree",
    "SingleModel",
]
