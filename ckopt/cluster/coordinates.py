"""The coordinates in which `method="auto"` works: the inputs, their logarithms, or uncorrelated mixtures of them."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from ckopt.cluster.pilot import PilotResult, choose
from ckopt.cluster.skew import Unskew, unskew
from ckopt.common.arrays import Array
from ckopt.kriging.exact import Recipe
from ckopt.kriging.sample import Sample

#: With fewer rows, the comparison would take longer than the rest of the fit.
FEWEST_TO_COMPARE = 10_000
#: Coordinates are judged at so many rows, each predicted from its nearest neighbours among so many others at most.
JUDGED_ROWS, NEIGHBOURS, SEARCHED_ROWS = 3000, 40, 50_000
#: Added to the nugget in the comparison, which keeps its matrices regular.
JITTER = 1e-10
#: Inputs are collinear if some mixture of them has less than this variance, in standard units.
COLLINEAR = 0.05
#: Added to each mixture's variance, or one that is constant but for rounding would be magnified without bound.
RIDGE = 1e-4
#: The share of rows, the most remote, that have no say in the correlations.
REMOTE = 0.01
#: The share of the squared error that mixtures must remove. A near tie goes to the inputs that people chose.
WORTHWHILE = 0.02


@dataclass
class Decorrelate:
    """The uncorrelated mixtures that lie closest to the inputs themselves (ZCA whitening).

    Between collinear inputs it is often the small difference that matters, which one length scale an input cannot say.
    """

    centre: Array
    scale: Array
    matrix: Array

    def __call__(self, X: Array) -> Array:
        # A matrix product rounds a row by its place in X. This gives equal rows equal coordinates.
        return np.einsum("ij,jk->ik", (X - self.centre) / self.scale, self.matrix)

    def inverse(self, Z: Array) -> Array:
        return self.centre + self.scale * np.einsum("ij,jk->ik", Z, np.linalg.inv(self.matrix))


def decorrelate(X: Array) -> Decorrelate | None:
    """None unless the inputs are collinear."""
    remoteness = (np.abs(X - X.mean(axis=0)) / _spread(X)).max(axis=1)
    core = X[remoteness <= np.quantile(remoteness, 1 - REMOTE)]
    varied = np.flatnonzero(np.ptp(core, axis=0) > 0)
    if len(varied) < 2:
        return None
    centre, scale = core.mean(axis=0), _spread(X)
    scale[varied] = core[:, varied].std(axis=0)
    standard = ((core - centre) / scale)[:, varied]
    variances, axes = np.linalg.eigh(standard.T @ standard / len(core))
    if variances[0] > COLLINEAR:
        return None
    matrix = np.eye(X.shape[1])
    matrix[np.ix_(varied, varied)] = axes / np.sqrt(variances + RIDGE) @ axes.T
    return Decorrelate(centre, scale, matrix)


def _spread(X: Array) -> Array:
    return np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)


def choose_coordinates(
    sample: Sample, recipe: Recipe, any_profile: bool, rng: np.random.Generator
) -> tuple[Unskew | None, Decorrelate | None]:
    """The logarithms and then the mixtures, each if it lowers the error."""
    logarithms = unskew(sample, recipe, rng)
    if len(sample.y) < FEWEST_TO_COMPARE:
        return logarithms, None
    # Each rival gets the same random numbers, so that luck decides less. They are drawn from a copy, so that a
    # comparison that changes nothing leaves the fit as it would be without one.
    seed = int(deepcopy(rng).integers(2**63))
    some = sample.at(np.random.default_rng(seed).permutation(len(sample.y))[:SEARCHED_ROWS])

    def error(X: Array) -> float:
        moved = replace(some, X=X)
        return _error(choose(moved, recipe, any_profile, np.random.default_rng(seed), quick=True), moved)

    X, least = some.X, None
    if logarithms:
        # They were proposed on scattered rows, and may do harm at the shorter distances within a cluster.
        plain, least = error(X), error(logarithms(X))
        if plain < least:
            logarithms, least = None, plain
        else:
            X = logarithms(X)
    mixtures = decorrelate(X)
    if mixtures is None:
        return logarithms, None
    if least is None:
        least = error(X)
    return logarithms, mixtures if error(mixtures(X)) < (1 - WORTHWHILE) * least else None


def _error(choice: PilotResult, sample: Sample) -> float:
    """The mean squared error at a sample's first rows. Unlike patches, those are the same in any coordinates."""
    from sklearn.neighbors import NearestNeighbors

    hyper = choice.recipe.anchor
    assert hyper is not None
    if choice.trend:
        sample = replace(sample, y=choice.trend.left_out(sample.X, sample.y, sample.trust))
    sample, Z = sample.sketch(), hyper.kernel.embed(sample.X)
    near = NearestNeighbors(n_neighbors=NEIGHBOURS + 1, algorithm="brute").fit(Z).kneighbors(Z[:JUDGED_ROWS])[1]
    y, ridge = sample.y.reshape(len(Z), -1), hyper.ridge(sample) + JITTER
    squares = []
    for rows in np.array_split(near, len(near) // 200 + 1):
        # A row is its own nearest neighbour. Ordinary Kriging's error without it is (K⁻¹y)₀ / (K⁻¹)₀₀, where K is
        # bordered by the constraint that the weights sum to 1.
        K = np.ones((len(rows), NEIGHBOURS + 2, NEIGHBOURS + 2))
        K[:, -1, -1] = 0.0
        for matrix, members in zip(K, rows, strict=True):
            centred = Z[members] - Z[members[0]]
            matrix[:-1, :-1] = hyper.kernel.cross(centred, centred) + np.diag(ridge[members])
        first = np.linalg.solve(K, np.eye(NEIGHBOURS + 2)[0])[:, :-1]
        squares.append(np.mean((np.einsum("ij,ijk->ik", first, y[rows]) / first[:, :1]) ** 2, axis=1))
    return float(np.average(np.concatenate(squares), weights=np.minimum(sample.trust[: len(near)], 1.0)))
