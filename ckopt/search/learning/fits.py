"""The kernels that compete to model a response, and how each is started and tuned."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ckopt.common.arrays import Array
from ckopt.kriging.exact import COLD_STEPS, ExactModel, Recipe
from ckopt.kriging.factors import Factored
from ckopt.kriging.kernels import Stationary
from ckopt.kriging.likelihood import Prior, tune
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample
from ckopt.kriging.seams import COEFFICIENTS, Seamed, degrees
from ckopt.search.learning.kernel_uncertainty import Doubt
from ckopt.search.learning.seam_search import with_another_seam

#: The most seams of one model. Further creases are left to the local clusters.
MAX_SEAMS = 4
#: A seam must gain this much log evidence. Less is the luck of the best among the many that were tried.
SEAM_COST = 5.0
#: Priors, as mean, standard deviation and bounds: of a factor's log odds, and of a seam's three logarithms.
ODDS_PRIOR = (0.0, 3.0, -12.0, 8.0)
JUMP_PRIOR, CREASE_PRIOR, WIDTH_PRIOR = (-1.5, 2.0, -12.0, 3.0), (-1.0, 2.0, -12.0, 3.0), (-3.0, 2.0, -9.0, 1.0)
#: Standard deviations of a seam's coefficients, by degree. Most seams are simple, and heavy tails allow for the others.
COEFFICIENT_SDS = np.array([1.0, 0.5, 0.15, 0.05, 0.03, 0.02])
#: Seams are sought only if there are so many rows for each of their parameters.
ROWS_PER_PARAMETER = 1.5
#: Newton steps to try a seam, and to finish one that is kept. It sharpens by a bounded factor in each.
TRIAL_STEPS, SEAM_STEPS = 10, 30
#: Beyond so many coordinates, only stationary kernels are tried. The others' cost grows with each coordinate.
MAX_COORDINATES = 24
#: Tuning ends when a step promises less than this gain in log likelihood.
TOLERANCE = 0.2


class Fit(NamedTuple):
    posterior: Posterior
    deviance: float  #: minus the log evidence, by Laplace's approximation

    @property
    def hyper(self) -> Hyper:
        return self.posterior.hyper


def tuned(start: Hyper, sample: Sample, steps: int = COLD_STEPS) -> Fit:
    (posterior,), deviance = tune(start, [sample], _prior(start.kernel, sample.X), steps, TOLERANCE)
    return Fit(posterior, deviance + doubt_of(posterior).cost + SEAM_COST * _seams(start))


def doubt_of(posterior: Posterior) -> Doubt:
    prior = _prior(posterior.hyper.kernel, posterior.sample.X)
    return Doubt.of(posterior, (prior.sd * (prior.low < prior.high))[:-1])


def _prior(kernel: Any, X: Array) -> Prior:
    """The usual one on length scales and the nugget, with the kernel's further parameters between them."""
    usual, d = Recipe().prior(X), X.shape[1]
    if isinstance(kernel, Factored):
        more = np.tile(ODDS_PRIOR, (d, 1))
    elif isinstance(kernel, Seamed):
        more = np.vstack([_seam_prior(seam[COEFFICIENTS], d) for seam in kernel.seams])
    else:
        return usual
    parts = zip((usual.mean, usual.sd, usual.low, usual.high), more.T, strict=True)
    mean, sd, low, high = (np.insert(part, d, extra) for part, extra in parts)
    return Prior(mean, sd, low, high, usual.freedom)


def _seam_prior(coefficients: Array, d: int) -> Array:
    """Any multiple of a polynomial has the same seam, so its largest coefficient is held."""
    sd = COEFFICIENT_SDS[degrees(d)]
    rows = np.column_stack([0 * sd, sd, 0 * sd - 20.0, 0 * sd + 20.0])
    largest = 1 + np.abs(coefficients[1:]).argmax()
    rows[largest, [0, 2, 3]] = coefficients[largest]
    return np.vstack([JUMP_PRIOR, CREASE_PRIOR, WIDTH_PRIOR, rows])


def plain(sample: Sample) -> Fit:
    """The usual Matérn 5/2 model, from which all others start."""
    model = ExactModel(Recipe(), sample.X, sample.y, sample.noise, weight=sample.weight)
    return tuned(model.posterior.hyper, sample, 2)


def reshaped(fit: Fit, profile: str, sample: Sample) -> Fit:
    """The same kind of kernel with another smoothness. A smoother one needs shorter length scales."""
    kernel: Any = fit.hyper.kernel
    kernel = replace(kernel, profile=profile) if isinstance(kernel, Stationary) else kernel.shaped(profile)
    theta = kernel.theta
    theta[: sample.X.shape[1]] += -0.7 if profile == "gaussian" else 0.4
    return tuned(Hyper(kernel.at(theta), max(fit.hyper.nugget, 1e-7), fit.hyper.variance), sample)


def best(*fits: Fit) -> Fit:
    return min(fits, key=lambda fit: fit.deviance)


def stationary(first: Fit, sample: Sample) -> Fit:
    """The likeliest smoothness, given the `plain` fit."""
    smooth = reshaped(first, "gaussian", sample)
    return smooth if smooth.deviance < first.deviance else best(first, reshaped(first, "matern32", sample))


def factored(first: Fit, sample: Sample) -> list[Fit]:
    kernel: Any = first.hyper.kernel
    d = sample.X.shape[1]
    if not 1 < d <= MAX_COORDINATES:
        return []
    # An input with a long length scale starts as a short curve with a small share, which has as much effect.
    scales = np.minimum(kernel.length_scale, 1.0)
    odds = np.clip(2 * np.log(scales / kernel.length_scale) - 1.0, -8.0, None)
    start = Factored(Stationary("matern52", 0.7 * scales, kernel.centre), odds)
    fit = tuned(Hyper(start, max(first.hyper.nugget, 1e-4), first.hyper.variance), sample)
    smooth = reshaped(fit, "gaussian", sample)
    return [smooth if smooth.deviance < fit.deviance else best(fit, reshaped(fit, "matern12", sample))]


def seamed(first: Fit, sample: Sample, rng: np.random.Generator, known: Fit | None = None) -> list[Fit]:
    """Seams are added one by one while they pay. `known` has those of an earlier fit, and competes with the first."""
    if sample.X.shape[1] > MAX_COORDINATES:
        return []
    size = 3 + len(degrees(sample.X.shape[1]))  # A seam has a jump, a crease, a width and its coefficients.
    most, fit = min(MAX_SEAMS, int(len(sample.y) / ROWS_PER_PARAMETER / size)), first
    while _seams(fit.hyper) < most:
        tried = best(*(tuned(start, sample, TRIAL_STEPS) for start in with_another_seam(fit.posterior, rng)))
        if tried.deviance < fit.deviance + size:
            tried = tuned(tried.hyper, sample, SEAM_STEPS)
        tried, known = best(tried, known or tried), None
        if tried.deviance >= fit.deviance:
            break
        fit = tried
    if fit is first:
        return []
    return [best(fit, reshaped(fit, "gaussian", sample))]


def _seams(hyper: Hyper) -> int:
    return len(hyper.kernel.seams) if isinstance(hyper.kernel, Seamed) else 0
