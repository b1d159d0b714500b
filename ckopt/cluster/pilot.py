"""What `method="auto"` decides before it partitions: trend, smoothness, length scales, nugget and cluster size.

Each choice is tried on a few patches of neighbouring rows, which stand for the clusters to come, and is judged by
leave-one-out error.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ckopt.cluster.screening import fit_trend
from ckopt.cluster.trend import Trend
from ckopt.common.arrays import Array, Index
from ckopt.kriging.exact import COLD_STEPS, NUGGET_RANGE, Recipe
from ckopt.kriging.kernels import PROFILES
from ckopt.kriging.likelihood import Likelihood, Prior, tune
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample

PATCHES, PATCH_ROWS, STEPS = 4, 300, 4
#: Larger data get one patch for so many rows, up to a limit: a few patches of uneven data choose by luck.
ROWS_A_PATCH, MOST_PATCHES = 2500, 12
#: The trend is tried on so many rows at most, and sees the rest only if it is chosen.
TREND_ROWS, QUICK_TREND_ROWS = 100_000, 10_000
#: The kernels of a quick choice. One of them is never far from the best.
QUICK_PROFILES = ["matern32", "matern12"]
#: Random rows for the first length scales, by which patches are found.
SCATTERED_ROWS = 400
#: Cluster sizes to choose from, and the share of the squared error that the larger must remove.
SIZES, WORTHWHILE = (300, 600), 0.01
#: Rows beyond which clusters stay small, since the time of a fit grows as the square of their size.
LARGE = 30_000
#: In large data, a cluster's step that promises less log likelihood than this is so short that it needs no check.
TRUSTED_GAIN = 3.0
#: A trend must win by this share, since it has seen the rows beyond a patch and a lone cluster has not.
TREND_HANDICAP = 0.1
#: With fewer rows an input, no trend is tried: one cluster sees all the structure that there is to see.
TREND_ROWS_AN_INPUT = 20
#: A near tie goes to the rougher kernel, which copes with a cusp that no patch has met.
ROUGH_BONUS = 0.01
#: Where patches leave more than this share of the trend's errors, those are noise, and clusters must not chase it.
NOTHING_LEFT = 0.95
#: Added to the log length scale of an idle input.
OFF = 4.0


@dataclass
class PilotResult:
    recipe: Recipe  #: with the shared fit as its anchor
    trend: Trend | None
    size: int


def choose(
    sample: Sample, given: Recipe, any_profile: bool, rng: np.random.Generator, quick: bool = False
) -> PilotResult:
    """With `quick`, only well enough to compare with the choice in other coordinates."""
    X, n = sample.X, len(sample.y)
    count = PATCHES if quick else int(np.clip(n // ROWS_A_PATCH, PATCHES, MOST_PATCHES))
    seen = QUICK_TREND_ROWS if quick else TREND_ROWS
    trend = fit_trend(sample if n <= seen else sample.at(rng.permutation(n)[:seen]), rng)
    scattered = rng.permutation(n)[:SCATTERED_ROWS]
    targets = {False: sample.sketch()}
    if n >= TREND_ROWS_AN_INPUT * X.shape[1]:
        targets[True] = replace(sample, y=trend.left_out(X, sample.y, sample.trust)).sketch()

    def samples(patches: list[Index], detrended: bool, size: int = PATCH_ROWS) -> list[Sample]:
        return [targets[detrended].at(rows[:size]) for rows in patches]

    vague, rough = given.prior(X[scattered]), {}
    for detrended in targets:
        fits = tune(given.start(X[scattered]), samples([scattered], detrended, n), vague, COLD_STEPS)[0]
        rough[detrended] = fits[0].hyper, vague
        if not detrended and given.length_scale is None:
            rough[detrended] = _without_idle_inputs(fits[0], vague)

    profiles = [given.profile]
    if any_profile:
        profiles = QUICK_PROFILES if quick else list(PROFILES)
    patches, trials = _patches(rough[False][0], X, scattered, count), []
    for detrended, (hyper, prior) in rough.items():
        for profile in profiles:
            recipe = replace(given, profile=profile)
            fits = tune(recipe.start(X[scattered], hyper), samples(patches, detrended), prior, STEPS)[0]
            hyper = fits[0].hyper
            handicap = 1 + TREND_HANDICAP * detrended - ROUGH_BONUS * list(PROFILES).index(profile)
            trials.append((handicap * _error(fits), recipe, hyper, detrended))
    _, recipe, hyper, detrended = min(trials, key=lambda trial: trial[0])
    if quick:
        return PilotResult(replace(recipe, anchor=hyper), trend if detrended else None, SIZES[0])

    # Patches in the winner's own metric hold closer pairs, and show its short scales better.
    patches = _patches(hyper, X, scattered, count)
    hyper = tune(hyper, samples([*patches, scattered], detrended), rough[detrended][1], 2 * STEPS)[0][0].hyper
    small, large = (
        _error([Posterior(hyper, part) for part in samples(patches, detrended, size)], PATCH_ROWS) for size in SIZES
    )
    left = np.mean([_square(part.y - part.y.mean(axis=0), part) for part in samples(patches, detrended)])
    if detrended and small > NOTHING_LEFT * left and given.nugget is None:
        recipe = replace(recipe, nugget=NUGGET_RANGE[1])
    larger = n <= LARGE and large < (1 - WORTHWHILE) * small and small > 1e-4
    if n > LARGE:
        recipe = replace(recipe, trusted_gain=TRUSTED_GAIN)
    if detrended and n > seen:
        trend = fit_trend(sample, rng)
    return PilotResult(replace(recipe, anchor=hyper), trend if detrended else None, SIZES[larger])


def _without_idle_inputs(fit: Posterior, prior: Prior) -> tuple[Hyper, Prior]:
    """Where few of many inputs matter, switch off the rest: at merely long scales they add up to a blur."""
    kernel, d = fit.hyper.kernel, fit.Z.shape[1]
    idlest = np.argsort(prior.mean[:d] - kernel.theta)
    most_kept = min(d // 4, 12) if d >= 8 else 0
    shifts = [np.zeros(d)] + [OFF * np.isin(np.arange(d), idlest[:-kept]) for kept in range(1, most_kept + 1)]
    hypers = [replace(fit.hyper, kernel=kernel.at(kernel.theta + shift)) for shift in shifts]
    # Akaike's price: one unit of log likelihood an input.
    best = np.argmin(
        [Likelihood(h, fit.sample).deviance - np.count_nonzero(s) for h, s in zip(hypers, shifts, strict=True)]
    )
    return hypers[best], replace(prior, mean=prior.mean + np.append(shifts[best], 0.0))


def _patches(hyper: Hyper, X: Array, scattered: Index, count: int) -> list[Index]:
    """The rows, nearest first, around a few that are typical yet apart."""
    Z, size = hyper.kernel.embed(X), min(len(X), SIZES[-1])
    patches, centre, apart = [], scattered[0], np.full(len(scattered), np.inf)
    for _ in range(min(count, -(-len(X) // PATCH_ROWS))):
        distances = cdist(Z[centre : centre + 1], Z, "sqeuclidean")[0]
        near = np.argpartition(distances, size - 1)[:size]
        patches.append(near[np.argsort(distances[near])])
        apart = np.minimum(apart, distances[scattered])
        centre = scattered[np.argsort(apart)[int(0.8 * len(apart))]]
    return patches


def _error(fits: list[Posterior], core: int | None = None) -> float:
    return float(np.mean([_square(fit.leave_one_out()[0][:core], fit.sample) for fit in fits]))


def _square(errors: Array, sample: Sample) -> float:
    """The mean square of the errors at the first sites of a sample. Rough readings count for less."""
    return float(np.average(errors.T**2, axis=-1, weights=np.minimum(sample.trust[: len(errors)], 1.0)).mean())
