"""Nested partitions: how any partition splits one cluster and leaves the rest alone."""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from ckopt.cluster.partition import MedianCut, Partition, RegressionTree
from ckopt.common.arrays import Array, Index

#: A part with fewer sites than this joins its neighbours.
FEWEST_SITES = 5
#: A branch with less membership than this is not followed.
FAINT = 1e-4


@dataclass
class Node:
    """A fitted partition, or a leaf that names a cluster."""

    cluster: int
    low: Array
    high: Array
    partition: Partition | None = None
    parts: list[int] = field(default_factory=list)  #: the partition's columns that were large enough to keep
    children: list[int] = field(default_factory=list)


class Hierarchy:
    """A tree of partitions. A row's membership of a cluster is the product of those along the path to it."""

    def __init__(self, d: int) -> None:
        self.nodes = [Node(0, np.full(d, -np.inf), np.full(d, np.inf))]
        self.leaves = [0]  #: each cluster's node

    def split(self, cluster: int, partition: Partition, X: Array, y: Array, parts: int, seed: int) -> dict[int, Index]:
        """Divide a cluster with distinct sites X. Returns the rows of each cluster that takes its place."""
        for candidate in (deepcopy(partition), MedianCut()):
            labels = np.asarray(candidate.fit(X, y, parts, seed))
            if labels.shape != y.shape or labels.dtype.kind not in "iu" or labels.min() < 0:
                raise ValueError(f"{type(candidate).__name__}.fit must return a cluster number for each of the rows")
            kept = np.flatnonzero(np.bincount(labels) >= max(FEWEST_SITES, len(y) // (20 * parts)))
            if len(kept) > 1:
                break
        else:
            return {cluster: np.arange(len(y))}
        strays = ~np.isin(labels, kept)
        if strays.any():
            labels[strays] = kept[candidate.membership(X[strays])[:, kept].argmax(axis=1)]

        node = self.nodes[self.leaves[cluster]]
        node.partition, node.parts = candidate, kept.tolist()
        clusters = [cluster, *range(len(self.leaves), len(self.leaves) + len(kept) - 1)]
        self.leaves += [0] * (len(kept) - 1)
        for child, part in zip(clusters, kept, strict=True):
            low, high = node.low, node.high
            if isinstance(candidate, RegressionTree) and len(kept) == len(candidate.low_):
                low, high = np.maximum(low, candidate.low_[part]), np.minimum(high, candidate.high_[part])
            self.leaves[child] = len(self.nodes)
            node.children.append(len(self.nodes))
            self.nodes.append(Node(child, low, high))
        return {child: np.flatnonzero(labels == part) for child, part in zip(clusters, kept, strict=True)}

    def locate(self, x: Array) -> int:
        """One point's cluster by the highest membership at each level: `route`'s first, without its bookkeeping."""
        node = self.nodes[0]
        while node.partition is not None:
            node = self.nodes[node.children[node.partition.membership(x[None])[0, node.parts].argmax()]]
        return node.cluster

    def route(self, X: Array, most: int | None) -> tuple[Index, Array]:
        """Each row's `most` clusters (more, where they tie) and its memberships, highest first, padded with 0."""
        if len(self.leaves) == 1:
            return np.zeros((len(X), 1), dtype=np.intp), np.ones((len(X), 1))
        found = []
        stack = [(0, np.arange(len(X)), np.ones(len(X)))]
        while stack:
            index, rows, weights = stack.pop()
            node = self.nodes[index]
            if node.partition is None:
                found.append((rows, np.full(len(rows), node.cluster), weights))
                continue
            shares = np.maximum(node.partition.membership(X[rows])[:, node.parts], 1e-100)
            shares *= (weights / shares.sum(axis=1))[:, None]
            follow = _leading(shares, most)
            for part in np.flatnonzero(follow.any(axis=0)):
                chosen = follow[:, part]
                stack.append((node.children[part], rows[chosen], np.maximum(shares[chosen, part], 1e-100)))

        rows, clusters, weights = (np.concatenate(column) for column in zip(*found, strict=True))
        order = np.lexsort((-weights, rows))
        rows = rows[order]
        slots = np.arange(len(rows)) - np.searchsorted(rows, rows)
        table = np.zeros((len(X), slots.max() + 1), dtype=np.intp)
        membership = np.zeros(table.shape)
        table[rows, slots], membership[rows, slots] = clusters[order], weights[order]
        membership *= _leading(membership, most)
        width = np.count_nonzero(membership.any(axis=0))
        return table[:, :width], membership[:, :width]


def _leading(shares: Array, most: int | None) -> np.ndarray:
    if most is None:
        return shares > 0
    bar = shares.max(axis=1)
    if most > 1:
        runner_up = np.partition(shares, -most, axis=1)[:, -most] if shares.shape[1] > most else 0.0
        bar = np.minimum(bar, np.maximum(runner_up, FAINT))
    return shares >= bar[:, None]
