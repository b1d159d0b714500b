"""What a further trial may gain by the page's models, and what a gain is large or small against."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ckopt.analysis import outlook
from ckopt.analysis.analysis import Analysis
from ckopt.analysis.models.base import Forecast
from ckopt.analysis.models.composite import CompositeForecast
from ckopt.analysis.models.direct import DirectForecast
from ckopt.analysis.optimum import Optimum
from ckopt.common.arrays import Array
from ckopt.report.formatting import SDS_95
from ckopt.report.view import View
from ckopt.search.criterion.acquisition import log_ei
from ckopt.space.cube import Cube
from ckopt.study.trial import Trial

#: The first results, up to this many, show how far from the best an ordinary design is.
FIRST_RESULTS = 10
#: A best value near zero, such as a misfit, always falls by a large share of itself. So the scale is at least this
#: share of an ordinary design's distance from it.
MIN_SCALE_SHARE = 0.03
#: A design is nearly as good as the best if it is worse by no more than this share of the scale.
NEARLY_AS_GOOD_SHARE = 0.1
#: The greatest expected gain is sought among this many designs, half of them near the featured trial.
CANDIDATES = 2000
#: Moving a design onto a known equality is slow, so fewer are then tried.
CANDIDATES_WITH_EQUALITIES = 200


class Estimate(NamedTuple):
    mean: float
    sd: float


def objective_scale(view: View) -> float:
    """Return what a gain is large or small against: the best value, or the range of all results if that is less."""
    assert view.best is not None
    values = np.array([trial.value for trial in view.complete])
    ordinary_distance = float(np.median(np.abs(values[:FIRST_RESULTS] - view.best.value)))
    magnitude = max(abs(view.best.value), MIN_SCALE_SHARE * ordinary_distance)
    if magnitude == 0:
        return float(np.ptp(values))
    return float(min(magnitude, np.ptp(values)))


def nearly_as_good(view: View, trials: list[Trial]) -> list[Trial]:
    """Return those of some trials that are nearly as good as the best."""
    assert view.best is not None
    sign, allowance = view.definition.signs[0], NEARLY_AS_GOOD_SHARE * view.once(objective_scale)
    return [trial for trial in trials if sign * (trial.value - view.best.value) <= allowance]


def objective_model(view: View) -> Forecast | None:
    """Return the page's model of the first objective, unless it has none or the objective reads only inputs."""
    first = view.quantities[0] if view.quantities else None
    return first.model if first and first.role == "objective" else None


def denoised_best(view: View) -> Estimate | None:
    """Where results are noisy, return what the model takes the best design's true value to be."""
    if view.best is None or not view.study.noisy or (model := objective_model(view)) is None:
        return None
    (mean,), (sd,) = model.predict(view.study.codes(view.best), with_noise=False)
    return Estimate(float(mean), float(sd))


def models_optimum(view: View) -> Optimum | None:
    """Return the models' best design, or None if they know none that meets the limits."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the models (know|are sure of) no design")
        try:
            return Analysis(view.study).optimum()
        except (ValueError, UserWarning):
            return None


def expected_gain(view: View) -> float | None:
    """Return the greatest expected improvement of one more trial, allowing for the limits and for failures."""
    if view.best is None or not view.quantities or view.quantities[0].role != "objective":
        return None
    if not len(codes := _candidates(view, view.best)):
        return None
    denoised = view.once(denoised_best)
    improvements = _improvements(view, denoised.mean if denoised else view.best.value, codes)
    return float(np.nan_to_num(improvements * _feasibility(view, codes)).max())


def best_chance_of_feasibility(view: View) -> float | None:
    """Return the greatest chance that the models give any design of meeting the limits."""
    if view.featured_trial is None or not view.quantities or not len(codes := _candidates(view, view.featured_trial)):
        return None
    return float(np.nan_to_num(_feasibility(view, codes), nan=1.0).max())


def _candidates(view: View, around: Trial) -> Array:
    """Return the codes of random designs that meet the known constraints."""
    study, rng = view.study, np.random.default_rng(0)
    cube = Cube(study.space, study.codes(), study.judge.known)
    domain, u = cube.domain(), cube.encode(outlook.design_of(study, around)[None])[0]
    U = domain.snap(np.vstack([rng.random((CANDIDATES // 2, domain.d)), domain.mutants(u, CANDIDATES // 2, rng)]))
    if domain.known and domain.known.equalities:
        U = np.array([domain.mended(row) for row in U[:: CANDIDATES // CANDIDATES_WITH_EQUALITIES]])
    codes = study.space.decode(U)
    return codes[cube.allows(codes)]


def _feasibility(view: View, codes: Array) -> Array:
    chances = np.ones(len(codes))
    for quantity in view.quantities:
        if quantity.role == "limit" and quantity.model:
            mean, sd = quantity.model.predict(codes, with_noise=False)
            chances *= ndtr(-mean / np.maximum(sd, 1e-150))
    if view.failing_region:
        chances[view.failing_region.contains(codes)] = 0.0
    return chances


def _improvements(view: View, best: float, codes: Array) -> Array:
    """If no observed value is negative, we assume that the minimized objective cannot go below zero."""
    sign, model = view.definition.signs[0], objective_model(view)
    if model is None:
        exact = view.study.judge.objectives[0](view.study.space.values(codes))
        return np.maximum(sign * (best - np.ravel(exact)), 0.0)
    mean, sd = model.predict(codes, with_noise=False)
    best, mean, sd = sign * best, sign * mean, np.maximum(sd, 1e-12 * abs(best) + 1e-150)
    improvements = np.exp(log_ei(best, mean, sd)[0])
    if (sign * model.y).min() < 0:
        return improvements
    if isinstance(model, DirectForecast) and model.zero == 0:  # The model is of the logarithm, and its mean a median.
        return _lognormal_improvements(best, mean, np.log1p(SDS_95 * sd / mean) / SDS_95)
    if isinstance(model, CompositeForecast) and best > 0 and np.nanmin(mean) > 0:  # A sum of squares is skewed too.
        log_sd = np.sqrt(np.log1p((sd / mean) ** 2))
        return _lognormal_improvements(best, mean * np.exp(-(log_sd**2) / 2), log_sd)
    return improvements - np.exp(log_ei(0.0, mean, sd)[0])


def _lognormal_improvements(best: float, median: Array, log_sd: Array) -> Array:
    z = np.log(best / median) / np.maximum(log_sd, 1e-15)
    return best * ndtr(z) - median * np.exp(log_sd**2 / 2) * ndtr(z - log_sd)
