"""Step three: ways to merge the clusters' predictions (section IV-C of the paper)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ckopt.common.arrays import Array


class Combination(Protocol):
    """Merges predictions.

    An optional attribute ``consults`` limits a prediction to that many clusters, those of highest membership.
    """

    def combine(self, membership: Array, mean: Array, variance: Array, prior: Array) -> tuple[Array, Array]:
        """One mean and variance a row, from arrays of shape (rows, consulted clusters).

        `prior` is a cluster's variance far from its data. Entries with no membership are padding.
        """


def mix(weights: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """Mean and variance of a mixture (equations 15 and 16), in a form that does not cancel."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    centre = (weights * mean).sum(axis=1)
    return centre, (weights * (variance + (mean - centre[:, None]) ** 2)).sum(axis=1)


@dataclass
class OptimalWeights:
    """Weights inverse to variance (equation 12).

    As published, every cluster votes, and a distant one with a small process variance outvotes the right one; and
    the variance Σw²σ² holds only for independent clusters. So by default the three nearest clusters vote, each
    variance is measured against its cluster's prior, and the variance is the mixture's.
    """

    as_published: bool = False

    @property
    def consults(self) -> int | None:
        return None if self.as_published else 3

    def combine(self, membership: Array, mean: Array, variance: Array, prior: Array) -> tuple[Array, Array]:
        if not self.as_published:
            return mix((membership > 0) * prior / variance, mean, variance)
        weights = (membership > 0) / variance
        weights /= weights.sum(axis=1, keepdims=True)
        return (weights * mean).sum(axis=1), (weights**2 * variance).sum(axis=1)


@dataclass
class MembershipMixture:
    """The mixture with memberships as weights (equation 13)."""

    consults = 8

    def combine(self, membership: Array, mean: Array, variance: Array, prior: Array) -> tuple[Array, Array]:
        return mix(membership, mean, variance)


@dataclass
class SingleModel:
    """The cluster of highest membership alone."""

    consults = 1

    def combine(self, membership: Array, mean: Array, variance: Array, prior: Array) -> tuple[Array, Array]:
        top = np.arange(len(mean)), membership.argmax(axis=1)
        return mean[top], variance[top]


@dataclass
class Nearness:
    """The mixture of the nearest clusters, weighted by membership and by how much of its prior each has resolved."""

    consults = 4

    def combine(self, membership: Array, mean: Array, variance: Array, prior: Array) -> tuple[Array, Array]:
        return mix(np.sqrt(membership) * prior / variance, mean, variance)


COMBINATIONS: dict[str, type[Combination]] = {
    "optimal": OptimalWeights,
    "mixture": MembershipMixture,
    "single": SingleModel,
    "nearness": Nearness,
}
