"""Training rows, and the pooling of replicates."""

from dataclasses import dataclass

import numpy as np

from ckopt.common.arrays import Array, Index

#: Rows closer than this share of each input's range are one site.
SAME_SITE = 1e-10


@dataclass
class Sample:
    """Distinct sites and their mean outputs."""

    X: Array
    y: Array
    count: Array  #: independent readings at each site
    noise: Array  #: known noise variance of each mean, on top of the nugget
    scatter: float = 0.0  #: sum of squares of the readings about their sites' means

    @classmethod
    def of(cls, X: Array, y: Array, noise: Array | None = None) -> "Sample":
        """Rows taken as they are."""
        return cls(X, y, np.ones(len(y)), np.zeros(len(y)) if noise is None else noise)

    def joined(self, other: "Sample") -> "Sample":
        return Sample(
            np.concatenate([self.X, other.X]),
            np.concatenate([self.y, other.y]),
            np.concatenate([self.count, other.count]),
            np.concatenate([self.noise, other.noise]),
            self.scatter + other.scatter,
        )


def sites(X: Array) -> tuple[Index, Index]:
    """The first row at each distinct site, in order of appearance, and the site of every row."""
    low = X.min(axis=0)
    span = X.max(axis=0) - low
    grid = np.ascontiguousarray(np.rint((X - low) / np.where(span > 0, span, 1.0) / SAME_SITE))
    keys = grid.view(np.dtype((np.void, grid.itemsize * grid.shape[1]))).ravel()
    _, first, site = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[site]


def pool(X: Array, y: Array, noise: Array | None = None) -> Sample:
    """Merge rows at one site.

    Readings that agree exactly count once: they are most likely copies, and taken as independent they would
    drive the fitted nugget to zero. Readings that differ keep their scatter, which informs the nugget.
    """
    first, site = sites(X)
    if len(first) == len(y):
        return Sample.of(X, y, noise)
    rows = np.bincount(site)
    mean = np.bincount(site, y) / rows
    readings, _ = sites(np.column_stack([site, y]))
    count = np.bincount(site[readings]).astype(float)
    if noise is not None and noise.any():
        return Sample(X[first], mean, np.ones(len(first)), np.bincount(site, noise) / rows / count)
    scatter = np.bincount(site, (y - mean[site]) ** 2) * count / rows
    return Sample(X[first], mean, count, np.zeros(len(first)), float(scatter[count > 1].sum()))
