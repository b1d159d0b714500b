"""Several Kriging models of one response, each believed where it has predicted well.

Some members model all rows, with different kernels. Others model one cluster of them. Near any point, a member's
variance is scaled by how its leave-one-out errors there compare with what it expected, and the members are weighted by
those variances: the paper's optimal weights, after a local calibration.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ckopt.common.arrays import Array, Index, Mask
from ckopt.kriging.kernels import Stationary, squared_distances
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample
from ckopt.kriging.seams import Seamed
from ckopt.search.learning import fits
from ckopt.search.learning.kernel_uncertainty import wrong_side
from ckopt.search.learning.scales import Scales, candidates

#: Kernels are chosen on at most so many rows, since that takes some hundreds of factorizations.
TUNING_ROWS = 400
#: With fewer rows than this and two for each coordinate, nothing can be chosen, and there is one plain member.
FEWEST_TO_CHOOSE = 8
#: Newton steps from the hyperparameters of an earlier committee.
WARM_STEPS = 4
#: A member that models all rows is dropped if its deviance exceeds the best by this much for each row. Its errors are
#: then about 1.6 times as large.
MAX_EXCESS_DEVIANCE = 0.5
#: The number of local clusters.
CLUSTERS = 6
#: The share of the rows that each cluster sees, so they overlap.
CLUSTER_SHARE = 0.35
#: There are no clusters until each would have so many rows for each coordinate.
CLUSTER_ROWS = 8
#: A member's weight is its calibrated variance to minus this power. Their errors are alike, so the best should prevail.
WEIGHT_POWER = 2.0
#: A local mean of surprises is drawn to the mean of all rows with this weight. The nearest row has a weight of about 1.
SHRINKAGE = 0.05
#: A cluster's variance counts so many times, since the best of several small models is often just lucky.
LOCAL_HANDICAP = 3.0


@dataclass
class Member:
    hyper: Hyper
    rows: Index | None = None  #: None for all


class Votes(NamedTuple):
    """On the modelled scale. The first axis is that of the members, and the second that of the points."""

    means: Array  #: with a last axis for the elements
    variances: Array  #: calibrated, without noise, and the mean over the elements
    weights: Array

    @property
    def mean(self) -> Array:
        return np.einsum("mp,mpe->pe", self.weights, self.means)

    @property
    def variance(self) -> Array:
        """That of the mixture, which grows where the members disagree."""
        return (self.weights * (self.variances + ((self.means - self.mean) ** 2).mean(axis=2))).sum(axis=0)


@dataclass
class CommitteeSettings:
    """All that is tuned of a committee. With the rows, it gives the committee again."""

    scales: Scales
    metric: Array  #: the length scales by which rows are near
    members: list[Member]  #: the likeliest first


class Committee:
    def __init__(self, choice: CommitteeSettings, U: Array, Y: Array, noise: Array) -> None:
        self.choice, self.scales = choice, choice.scales
        self.sample = sample = choice.scales.sample(U, Y, noise)
        self.posteriors = [Posterior(m.hyper, sample if m.rows is None else sample.at(m.rows)) for m in choice.members]
        self.y = sample.y.reshape(len(sample.y), -1)
        self.covariances: dict[int, list[Array]] = {}  #: of the seams' coefficients, by member
        errors, expected = zip(*map(self._left_out_by, range(len(choice.members))), strict=True)
        #: for each member and site, its error without that site, and the variance that it expected of that error
        self.errors, self.expected = np.array(errors), np.array(expected)
        self.surprises = (self.errors**2).mean(axis=2) / self.expected + 1e-12
        self.handicaps = np.array([[1.0 if member.rows is None else LOCAL_HANDICAP] for member in choice.members])

    def _left_out_by(self, index: int) -> tuple[Array, Array]:
        """A member's error at each site without that site, and the variance that it expects of the error."""
        posterior, rows, sample = self.posteriors[index], self.choice.members[index].rows, self.sample
        doubt = fits.doubt_of(Posterior(posterior.hyper, posterior.sample.sketch(), posterior.L))
        if isinstance(posterior.hyper.kernel, Seamed):
            self.covariances[index] = doubt.seam_covariances(posterior.hyper.kernel, posterior.sample.X)
        own_errors, own_variances = (part.reshape(len(posterior.Z), -1) for part in posterior.leave_one_out())
        own = own_errors / (1.0 - doubt.leverages[:, None]), own_variances.mean(axis=1)
        if rows is None:
            return own
        mean, variances = _predicted(posterior, sample.X)
        errors, variances = self.y - mean, variances + np.mean(posterior.noise) + sample.noise
        errors[rows], variances[rows] = own
        return errors, variances

    def _nearness(self, X: Array, leave_out: bool = False) -> Array:
        """Weights of the sites around each point, which reach about as far as the d + 2 nearest."""
        r2 = squared_distances((X - 0.5) / self.choice.metric, (self.sample.X - 0.5) / self.choice.metric)
        if leave_out:
            np.fill_diagonal(r2, 1e30)
        last = min(X.shape[1] + 2, max(r2.shape[1] - 1 - leave_out, 0))
        nearest = np.partition(r2, last, axis=1)[:, : last + 1]
        closest = nearest.min(axis=1, keepdims=True)
        return np.exp(-np.minimum(1.5 * (r2 - closest) / (nearest[:, -1:] - closest + 0.3 * closest + 1e-12), 50.0))

    def _weighed(self, means: Array, variances: Array, nearness: Array, jumps: Array | float = 0.0) -> Votes:
        """Scales each variance by the member's surprises nearby. `jumps` adds the doubt about a seam's place."""
        overall = self.surprises.mean(axis=1, keepdims=True)
        ratios = (self.surprises @ nearness.T + SHRINKAGE * overall) / (nearness.sum(axis=1) + SHRINKAGE)
        variances = variances * ratios * self.handicaps + jumps + 1e-100
        weights = (variances.min(axis=0) / variances) ** WEIGHT_POWER
        return Votes(means, variances, weights / weights.sum(axis=0))

    def votes(self, U: Array) -> Votes:
        X = self.scales.inputs(U)
        means, variances = zip(*(_predicted(posterior, X) for posterior in self.posteriors), strict=True)
        jumps = np.zeros((len(means), len(X)))
        for index, covariances in self.covariances.items():
            jumps[index] = wrong_side(self.posteriors[index], covariances, X)
        return self._weighed(np.array(means), np.array(variances), self._nearness(X), jumps)

    def in_units(self, votes: Votes, with_noise: bool) -> tuple[Array, Array]:
        """Means and standard deviations of the components, which share the variance as they share the errors."""
        mean, leader = self.scales.values(votes.mean), self.posteriors[0]
        variance = votes.variance + (np.mean(leader.noise) if with_noise else 0.0)
        shares = (self.errors[0] ** 2).mean(axis=0) + 1e-100
        return mean, np.sqrt(np.outer(variance, shares / shares.mean())) * self.scales.slopes(mean)

    def sides(self, U: Array) -> Mask:
        """With a column for each seam of the likeliest member."""
        kernel = self.posteriors[0].hyper.kernel
        return (
            kernel.levels(self.scales.inputs(U)) > 0
            if isinstance(kernel, Seamed)
            else np.zeros((len(U), 0), dtype=bool)
        )

    def correlation(self, U: Array) -> tuple[Array, Array]:
        """Between the likeliest member's errors at some points; and the noise of a run at each, over its variance."""
        leader, X = self.posteriors[0], self.scales.inputs(U)
        shares, nugget = leader.unscaled(X)[1], leader.hyper.nugget
        stretch = np.sqrt(1.0 + nugget / shares)  # The posterior's correlation is that of noisy observations.
        correlation = np.clip(leader.correlation(X) * np.outer(stretch, stretch), -1.0, 1.0)
        np.fill_diagonal(correlation, 1.0)
        return correlation, np.mean(leader.typical_noise) / np.mean(leader.variance) / shares

    @cached_property
    def left_out(self) -> Votes:
        """At each site, from the others. The variances include noise."""
        return self._weighed(self.y - self.errors, self.expected, self._nearness(self.sample.X, leave_out=True))


def _predicted(posterior: Posterior, X: Array) -> tuple[Array, Array]:
    mean, shares = posterior.unscaled(X)
    return mean.reshape(len(X), -1), shares * np.mean(posterior.variance)


def choose(
    U: Array,
    Y: Array,
    noise: Array,
    zero: Array,
    rng: np.random.Generator,
    earlier: CommitteeSettings | None = None,
    clusters: bool = True,
) -> CommitteeSettings:
    """Scales, kernels and clusters for some rows. The seams of an `earlier` choice compete with those found afresh."""
    some = np.sort(rng.permutation(len(U))[:TUNING_ROWS])
    enough = len(U) >= FEWEST_TO_CHOOSE + 2 * U.shape[1] and np.ptp(Y, axis=0).any()
    options = []
    for scales in candidates(Y, zero)[: None if enough else 1]:
        sample = scales.sample(U[some], Y[some], noise[some]).sketch()
        first = fits.plain(sample)
        options.append((_left_out_error(first, scales, U[some], Y[some], noise[some]), scales, sample, first))
    _, scales, sample, first = min(options, key=lambda option: option[0])
    metric = np.exp(first.hyper.kernel.theta)
    if not enough:
        return CommitteeSettings(scales, metric, [Member(first.hyper)])
    found = [fits.stationary(first, sample), *fits.factored(first, sample)]
    if clusters:
        earlier_members = earlier.members if earlier else []
        known = [m.hyper for m in earlier_members if isinstance(m.hyper.kernel, Seamed) and m.rows is None]
        found += fits.seamed(first, sample, rng, fits.tuned(known[0], sample) if known else None)
    found.sort(key=lambda fit: fit.deviance)
    members = [
        Member(fit.hyper) for fit in found if fit.deviance <= found[0].deviance + MAX_EXCESS_DEVIANCE * len(sample.y)
    ]
    if clusters:
        members += _local_members(found[0].hyper, first.hyper, scales.sample(U, Y, noise).sketch(), metric, rng)
    return CommitteeSettings(scales, metric, members if clusters else members[:1])


def retuned(
    choice: CommitteeSettings, U: Array, Y: Array, noise: Array, rng: np.random.Generator, clusters: bool
) -> CommitteeSettings:
    """The same kernels for more rows, which is much quicker than choosing again."""
    scales = Scales.of(Y, choice.scales.zero, bool(choice.scales.sign))
    sample = scales.sample(U, Y, noise).sketch()
    found = [fits.tuned(member.hyper, sample, WARM_STEPS) for member in choice.members if member.rows is None]
    found.sort(key=lambda fit: fit.deviance)
    members = [Member(fit.hyper) for fit in found]
    plain = Hyper(Stationary("matern52", choice.metric, np.full(U.shape[1], 0.5)), 1e-6, found[0].hyper.variance)
    if clusters:
        members += _local_members(found[0].hyper, plain, sample, choice.metric, rng)
    return CommitteeSettings(scales, choice.metric, members)


def _left_out_error(fit: fits.Fit, scales: Scales, U: Array, Y: Array, noise: Array) -> float:
    """In the user's units, so that scales can be compared."""
    sample = scales.sample(U, Y, noise)
    errors = Posterior(fit.hyper, sample, fit.posterior.L).leave_one_out()[0].reshape(len(sample.y), -1)
    y = sample.y.reshape(errors.shape)
    return float(np.abs(scales.values(y - errors) - scales.values(y)).mean())


def _local_members(
    leader: Hyper, plain: Hyper, sample: Sample, metric: Array, rng: np.random.Generator
) -> list[Member]:
    """Overlapping clusters around k-means centres, each with length scales and a smoothness of its own."""
    n, d = sample.X.shape
    size = min(round(CLUSTER_SHARE * n), TUNING_ROWS)
    if size < CLUSTER_ROWS * (d + 1):
        return []
    Z = (sample.X - 0.5) / metric
    centres = Z[rng.permutation(n)[:CLUSTERS]]
    for _ in range(10):
        owned = np.eye(CLUSTERS)[squared_distances(Z, centres).argmin(axis=1)]
        centres = (owned.T @ Z + 1e-9 * centres) / (owned.sum(axis=0)[:, None] + 1e-9)
    members = []
    for distances in squared_distances(centres, Z):
        rows = np.sort(np.argsort(distances, kind="stable")[:size])
        part = sample.at(rows)
        if part.varies:
            fit = fits.tuned(Hyper(plain.kernel, max(plain.nugget, 1e-6), plain.variance), part)
            members.append(Member(fits.best(fit, fits.reshaped(fit, "gaussian", part)).hyper, rows))
    return members
