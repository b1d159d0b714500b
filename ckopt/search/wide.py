"""A wider model behind the same criterion: of the outputs that formulas read, and over the levels of fidelity.

The outputs of a row stand end to end, P numbers in all. A model predicts a few *parts* of them, which share one factor.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ckopt.common.arrays import Array, Index, Mask
from ckopt.kriging.posterior import Posterior, Slope
from ckopt.kriging.sample import Sample, pool
from ckopt.search.criterion.acquisition import Predictor
from ckopt.search.history import History
from ckopt.search.warp import Warp

#: The most principal components that are modelled, and pairs of opposite draws through a formula.
PARTS, PAIRS = 20, 6
#: A row whose outputs lie so many times as far from the incumbent's as is typical has blown up, and is left out.
WILD = 30.0
#: Larger numbers stand for infinity.
HUGE = 1e100
#: Neighbouring elements of a worst case are pooled down to so many cases.
CASES = 48
#: Each draw stands for a normal distribution with this share of the draws' spread, so that few draws leave no gaps.
BLUR = 0.7
#: A formula's own model takes over once its errors are smaller by this factor. With under so many results
#: an input, or so many at the last of several levels, errors say too little.
FAVOUR, FEWEST, FEWEST_FINE = 2.0, 3, 10
#: How far a level's slope on the next coarser one is expected to lie from 1; and the share of that one's spread which
#: their difference is thought to have, with the weight of one row.
SLOPE_SD, DIFFERENCE = 0.5, 0.2


class Reading(Protocol):
    """Outputs in one layout, and the columns of a history as formulas of them."""

    columns: list[int]  #: those that it serves
    lengths: list[int]

    def gather(self, history: History, rows: Index) -> Array:
        """Shape (rows, P), with NaN where a row lacks an output or has another length."""

    def values(self, U: Array, outputs: Array, columns: Sequence[int]) -> Array:
        """From outputs of shape (..., points, P) to shape (..., points, columns)."""

    def pieces(self, U: Array, outputs: Array, column: int) -> Array:
        """For each point, smooth values whose greatest is the column's."""


class Columns:
    """The simplest reading: each column is an output of its own."""

    def __init__(self, history: History) -> None:
        self.columns, self.lengths = list(history.columns), [1] * len(history.columns)

    def gather(self, history: History, rows: Index) -> Array:
        return history.Y[rows]

    def values(self, U: Array, outputs: Array, columns: Sequence[int]) -> Array:
        return outputs[..., list(columns)]

    def pieces(self, U: Array, outputs: Array, column: int) -> Array:
        return outputs[:, [column]]


def reading_for(history: History, row: int, readings: Callable[[int, bool], Reading | None] | None) -> Reading | None:
    """A coarse mesh may give shorter curves, and then the levels are compared by the formulas' values."""
    coarser = history.guides
    reading = readings(int(history.ids(np.array([row]))[0]), bool(coarser)) if readings else None
    if coarser and (reading is None or any(np.isnan(reading.gather(h, np.array([h.best]))).any() for h in coarser)):
        return Columns(history)
    return reading


@dataclass
class Basis:
    """The principal components of outputs about one row's, with each named output in units of its own spread."""

    offset: Array
    scale: Array
    axes: Array  #: (parts, P)
    named: int

    @classmethod
    def of(cls, outputs: Array, lengths: Sequence[int]) -> "Basis":
        """About the first row."""
        offsets, edges = outputs - outputs[0], np.cumsum([0, *lengths])[:-1]
        sizes = np.sqrt(np.add.reduceat(offsets**2, edges, axis=1) / lengths) if len(lengths) else offsets
        typical = np.where(np.median(sizes, axis=0) > 0, np.median(sizes, axis=0), sizes.max(axis=0))
        scale = np.repeat(np.where(typical > 0, typical, 1.0) * np.sqrt(lengths), lengths)
        Z = offsets / scale
        if Z.shape[1] <= 1:
            return cls(outputs[0], scale, np.eye(Z.shape[1]), len(lengths))
        Z = Z / np.maximum(np.linalg.norm(Z, axis=1, keepdims=True), 1e-300)  # near rows count as much as far ones
        if len(Z) >= Z.shape[1]:
            return cls(outputs[0], scale, np.linalg.eigh(Z.T @ Z)[1].T[::-1][:PARTS], len(lengths))
        values, vectors = (part[..., ::-1][..., :PARTS] for part in np.linalg.eigh(Z @ Z.T))
        kept = values > 1e-13 * max(values[0], 1e-300)
        axes = (vectors[:, kept] / np.sqrt(values[kept])).T @ Z
        return cls(outputs[0], scale, axes if kept.any() else np.eye(1, Z.shape[1]), len(lengths))

    @cached_property
    def _stretched(self) -> Array:
        return self.axes * self.scale

    def parts(self, outputs: Array) -> Array:
        return (outputs - self.offset) / self.scale @ self.axes.T

    def outputs(self, parts: Array) -> Array:
        flat = parts.reshape(math.prod(parts.shape[:-1]), len(self.axes)) @ self._stretched
        flat += self.offset
        return flat.reshape(*parts.shape[:-1], len(self.offset))

    def tame(self, outputs: Array) -> Mask:
        """Which rows are whole, and have not blown up."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.linalg.norm((outputs - self.offset) / self.scale, axis=1) <= WILD * np.sqrt(self.named)


def basis_of(outputs: Array, lengths: Sequence[int]) -> Basis:
    """About the first row, from those that are tame."""
    outputs = outputs[np.abs(outputs).max(axis=1, initial=0.0) < HUGE]
    basis = Basis.of(outputs, lengths)
    return basis if (tame := basis.tame(outputs)).all() else Basis.of(outputs[tame], lengths)


@dataclass
class Corrected:
    """A level's model: a multiple of the next coarser one's, and a model of the difference, after Le Gratiet."""

    coarse: Predictor
    slope_on_coarse: float
    difference: Posterior

    @classmethod
    def of(
        cls, coarse: Predictor, X: Array, parts: Array, spread: Array, fit: Callable[[Sample], Posterior]
    ) -> "Corrected":
        """`spread` is the variance of the coarse level's parts."""
        base = coarse.predict(X)[0]
        first = fit(Sample.of(X, parts - base))
        if len(first.Z) < len(X):  # some were pooled
            X, base, parts = first.sample.X, *(pool(X, y).y for y in (base, parts))
        # Generalized least squares for the slope, under the difference's own correlations, and drawn toward 1.
        along = Posterior(first.hyper, replace(first.sample, y=base), first.L)
        variance = (first.squares.sum() + DIFFERENCE**2 * spread.sum()) / len(X)
        slope = 1.0 + float(np.sum(base * first.alpha) / (along.squares.sum() + variance / SLOPE_SD**2 + 1e-300))
        difference = Posterior(first.hyper, replace(first.sample, y=parts - slope * base), first.L)
        difference.variance = (difference.squares + DIFFERENCE**2 * spread / len(X)) / len(X)
        return cls(coarse, slope, difference)

    def predict(self, X: Array) -> tuple[Array, Array]:
        (base, doubt), (mean, variance) = self.coarse.predict(X), self.difference.predict(X)
        return mean + self.slope_on_coarse * base, variance + self.slope_on_coarse**2 * doubt

    def slope(self, x: Array) -> Slope:
        pairs = zip(self.difference.slope(x), self.coarse.slope(x), (1, 2, 1, 2), strict=True)
        mean, variance, mean_slope, variance_slope = (own + self.slope_on_coarse**k * base for own, base, k in pairs)
        return mean, variance, mean_slope, variance_slope

    def resolved(self, x: Array) -> list[float]:
        """The variance that a run at each coarser level would remove, the coarsest first; then the whole of it."""
        inner = (
            self.coarse.resolved(x) if isinstance(self.coarse, Corrected) else [self.coarse.predict(x[None])[1].sum()]
        )
        return [*(self.slope_on_coarse**2 * part for part in inner), self.predict(x[None])[1].sum()]


class Exact:
    """The model of no outputs, for formulas of inputs alone."""

    def predict(self, X: Array) -> tuple[Array, Array]:
        return np.empty((len(X), 0)), np.empty((len(X), 0))

    def slope(self, x: Array) -> Slope:
        return np.empty(0), np.empty(0), np.empty((0, len(x))), np.empty((0, len(x)))


class Wide:
    """A model of parts, with what turns its predictions into the columns of a history."""

    def __init__(self, model: Predictor, basis: Basis, reading: Reading) -> None:
        self.model, self.basis, self.reading = model, basis, reading
        normal = np.random.default_rng(0).normal(size=(PAIRS, 1, len(basis.axes)))
        self._normal = np.concatenate([normal, -normal]) / np.sqrt(np.mean(normal**2, axis=0))
        self._drawn: tuple[Any, Array] = (None, normal)
        self._sloped: tuple[Any, Any] = (None, None)

    def believe(self, X: Array) -> None:
        """Predict as if the truth at X had returned its predicted means."""
        model = self.model
        if isinstance(model, Corrected):
            self.model = replace(model, difference=model.difference.believing(X)) if len(X) else model
        elif isinstance(model, Posterior):
            self.model = model.believing(X) if len(X) else model
        elif hasattr(model, "believe"):
            model.believe(X)

    def draws(self, X: Array) -> Array:
        """Outputs of shape (draws, points, P). The columns of one criterion share them."""
        if self._drawn[0] is not X:
            mean, variance = self.model.predict(X)
            self._drawn = X, self.basis.outputs(mean + np.sqrt(variance) * self._normal)
        return self._drawn[1]

    def around(self, x: Array, step: float) -> tuple[Array, Array, Array]:
        """Points a step from x along each axis, after x itself, and their outputs to first order; then two opposite
        pairs of draws at x. Last, the gradient of the logarithm of the standard deviation."""
        if self._sloped[0] is not x:
            mean, variance, mean_slope, variance_slope = self.model.slope(x)
            moves = step * np.eye(len(x) + 5, len(x), -1)
            parts = mean + moves @ mean_slope.T
            parts[-4:] += np.sqrt(variance) * self._normal[[0, 1, PAIRS, PAIRS + 1], 0]
            growth = variance_slope.sum(axis=0) / (2 * variance.sum() + 1e-300)
            self._sloped = x, (x + moves, self.basis.outputs(parts), growth)
        return self._sloped[1]

    def wins(self, history: History, rows: Index, parts: Array, rivals: dict[int, Array], warps: Any) -> list[int]:
        """The columns that it predicts about as well as their own models do.

        `parts` are its predictions of rows that were left out, and `rivals` theirs, on the scales of `warps`.
        """
        columns = self.reading.columns
        if len(rows) < 3 or history.n < (FEWEST * history.U.shape[1] if not history.guides else FEWEST_FINE):
            return columns
        values, won = self.reading.values(history.U[rows], self.basis.outputs(parts), columns), []
        for column, ours in zip(columns, values.T, strict=True):
            if column in rivals:
                truth = warps[column](history.Y[rows, column])
                errors = np.abs([warps[column](np.nan_to_num(ours, nan=HUGE)), rivals[column]] - truth)
                sizes = np.log(errors + 1e-3 * np.median(errors) + 1e-300).mean(axis=1)
                if sizes[0] > sizes[1] + np.log(FAVOUR):
                    continue
            won.append(column)
        return won


@dataclass
class Through:
    """Some columns as formulas of a wide model's outputs: one objective on a warped scale, or limits."""

    wide: Wide
    columns: list[int]
    warp: Warp | None = None

    def near(self, x: Array) -> "Through":
        """With the cheapest model that predicts as this one does around x."""
        wide = self.wide
        return (
            replace(self, wide=Wide(wide.model.near(x), wide.basis, wide.reading))
            if hasattr(wide.model, "near")
            else self
        )

    def _scaled(self, values: Array) -> Array:
        values = _finite(values)
        return self.warp(values.ravel()).reshape(values.shape) if self.warp else values

    def draws(self, X: Array) -> tuple[Array, Array]:
        """Means and variances of shape (draws, points, columns), whose mixture is the prediction."""
        values = self._scaled(self.wide.reading.values(X, self.wide.draws(X), self.columns))
        ordered = np.sort(values, axis=0)
        spread = (ordered[-1 - PAIRS // 3] - ordered[PAIRS // 3]) / 1.7  # of the middle draws, which no outlier sways
        return values, np.broadcast_to((BLUR * spread + 1e-13 * np.abs(values).max(axis=0) + 1e-100) ** 2, values.shape)

    def predict(self, X: Array) -> tuple[Array, Array]:
        """The value of the mean outputs, and for limits the variance of the draws."""
        wide = self.wide
        mean = self._scaled(wide.reading.values(X, wide.basis.outputs(wide.model.predict(X)[0]), self.columns))
        return (mean[:, 0], np.zeros(len(X))) if self.warp else (mean, self.draws(X)[1][0] / BLUR**2)

    def slope(self, x: Array) -> Slope:
        """Of the pieces of each column, unwarped."""
        step = 1e-7
        U, outputs, growth = self.wide.around(x, step)
        pieces = np.hstack([_pooled(self.wide.reading.pieces(U, outputs, column)) for column in self.columns])
        pieces = _finite(pieces)
        variance = ((pieces[-4:] - pieces[0]) ** 2).sum(axis=0) / 4 + 1e-200
        return pieces[0], variance, (pieces[1:-4] - pieces[0]).T / step, np.outer(2 * variance, growth)


def resolved(wide: Wide | None, u: Array) -> list[float] | None:
    return wide.model.resolved(u) if wide and isinstance(wide.model, Corrected) else None


def _finite(values: Array) -> Array:
    """What has no value is as bad as can be."""
    return np.maximum(np.fmin(values, HUGE), -HUGE)


def _pooled(pieces: Array) -> Array:
    count = pieces.shape[1]
    return pieces if count <= CASES else np.maximum.reduceat(pieces, np.arange(CASES) * count // CASES, axis=1)
