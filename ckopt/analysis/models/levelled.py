"""Levels of fidelity, each modelled as a correction of the one below it, as the search models them."""

from collections.abc import Callable
from typing import cast

import numpy as np

from ckopt.analysis.models.base import Forecast, Rows, told_variance
from ckopt.common.arrays import Array, Index
from ckopt.kriging.exact import ExactModel, Recipe
from ckopt.kriging.posterior import Posterior, output_scale
from ckopt.kriging.sample import Sample, sites
from ckopt.search.models.corrected import DIFFERENCE_SD, Corrected
from ckopt.search.models.predictor import Predictor
from ckopt.space.cube import Cube
from ckopt.space.encoding import Space

Prediction = tuple[Array, Array]


def level_by_level(space: Space, codes: Array, predict: Callable[[Array, int], Prediction]) -> Prediction:
    """Predictions for designs at any levels, from a function of the designs at one level."""
    levels = np.zeros(len(codes)) if space.fidelity is None else codes[:, space.fidelity]
    if not len(codes):
        return np.empty(0), np.empty(0)
    parts = [predict(codes[levels == level], int(level)) for level in np.unique(levels)]
    if len({mean.shape[1:] for mean, _ in parts}) > 1:
        raise ValueError("its curves differ in length between the levels of fidelity; ask for one level at a time")
    back = np.argsort(np.argsort(levels, kind="stable"))  # This puts the rows back into the order of `codes`.
    return np.concatenate([mean for mean, _ in parts])[back], np.concatenate([sd for _, sd in parts])[back]


class LevelledForecast(Forecast):
    """One model for each level that has results."""

    def __init__(self, space: Space, models: dict[int, Forecast]) -> None:
        self.space, self.models = space, models
        self.finest = models[max(models)]
        self.rows = self.finest.rows

    def predict(self, codes: Array, with_noise: bool = True) -> Prediction:
        def at_level(designs: Array, level: int) -> Prediction:
            nearest = min(self.models, key=lambda other: abs(other - level))
            model = self.models[nearest]
            mean, sd = model.predict(designs, with_noise)
            if nearest == level:
                return mean, sd
            return mean, np.hypot(sd, DIFFERENCE_SD * output_scale(model.y))  # No result shows how this level differs.

        return level_by_level(self.space, codes, at_level)

    def left_out(self) -> Prediction | None:
        return self.finest.left_out()

    def clusters(self, codes: Array) -> Index:
        return self.models[min(self.models)].clusters(codes)

    @property
    def modelled(self) -> Array:
        return self.finest.modelled


class CorrectedForecast(Forecast):
    """The results of one level, given a model of a coarser one whose values have the same shape."""

    def __init__(self, coarse: Forecast, cube: Cube, rows: Rows) -> None:
        self.coarse, self.cube, self.rows = coarse, cube, rows
        self.offset, self.scale = coarse.y.mean(axis=0), output_scale(coarse.y)
        self.U, noise = cube.encode(rows.codes), (rows.noise / np.median(self.scale)) ** 2

        def fit(sample: Sample) -> Posterior:
            return ExactModel(Recipe(), sample.X, sample.y, noise).posterior

        base = cast(Predictor, _KnownMeans((coarse.predict(rows.codes)[0] - self.offset) / self.scale))
        corrected = Corrected.of(base, self.U, (rows.y - self.offset) / self.scale, np.ones_like(self.scale), fit)
        self.factor, self.difference = corrected.factor, corrected.difference

    def predict(self, codes: Array, with_noise: bool = True) -> Prediction:
        U, (base, base_sd) = self.cube.encode(codes), self.coarse.predict(codes, with_noise=False)
        mean, variance = self.difference.predict(U)
        variance = self.scale**2 * (variance + with_noise * self.difference.noise) + (self.factor * base_sd) ** 2
        if with_noise:
            variance = (variance.T + told_variance(self.U, self.rows.noise, U)).T
        return self.offset + self.scale * mean + self.factor * (base - self.offset), np.sqrt(variance)

    def left_out(self) -> Prediction:
        (errors, variances), site = self.difference.leave_one_out(), sites(self.U)[1]
        in_sample = self.difference.predict(self.U)[0]
        shift = (self.difference.sample.y - errors)[site] - in_sample
        return self.predict(self.rows.codes)[0] + self.scale * shift, self.scale * np.sqrt(variances[site])

    def clusters(self, codes: Array) -> Index:
        return self.coarse.clusters(codes)


class _KnownMeans:
    """The coarser level's means at this level's designs, which is all that `Corrected.of` asks of it."""

    def __init__(self, means: Array) -> None:
        self.means = means

    def predict(self, X: Array) -> Prediction:
        return self.means, np.zeros_like(self.means)
