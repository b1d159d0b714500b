"""Fitting the regressor's trend, with the further terms that its errors call for."""

import numpy as np
from scipy.fft import dct
from scipy.special import chdtri

from ckopt.cluster.trend import MOST_WEIGHTS, Trend
from ckopt.common.arrays import Array
from ckopt.kriging.sample import Sample

ROUNDS = 20
#: With fewer rows a weight, the trend runs through every row, and wiggles between them.
ROWS_A_WEIGHT = 3
#: Rows on which terms are screened, and cells along an input for its spectrum.
SCREENED_ROWS, BINS = 20_000, 2048
MOST_RIPPLES, MOST_PAIRS = 16, 100
#: Terms that a screen is expected to admit when the errors are pure noise.
FALSE_ALARMS = 0.05
#: With less than this share of the variance left, nothing more is sought.
SOLVED = 1e-3


def fit_trend(sample: Sample, rng: np.random.Generator) -> Trend:
    low, high, y = sample.X.min(axis=0), sample.X.max(axis=0), sample.y
    some, most = sample.at(rng.permutation(len(y))[:SCREENED_ROWS]), min(MOST_WEIGHTS, len(y) // ROWS_A_WEIGHT)
    trend = _solved(Trend(low, high, y, most), some)
    ripples, pairs = [], []
    if trend.noise > SOLVED:
        u, misses = (some.X - low) / trend.span, Sample.of(some.X, some.y - trend.mean(some.X)).sketch().y
        errors = np.sqrt(some.trust) * misses.reshape(len(u), -1).sum(axis=1)
        ripples, pairs = _ripples(u, errors, trend.terms - 1), _pairs(trend.basis(u)[..., :2], errors)
    again = ripples or pairs or len(some.y) < len(y)
    return _solved(Trend(low, high, y, most, ripples, pairs), sample) if again else trend


def _solved(trend: Trend, sample: Sample) -> Trend:
    trend.add(sample.X, sample.y, sample.trust)
    trend.solve(ROUNDS)
    return trend


def _standing_out(power: Array, freedom: int, most: int) -> list[int]:
    """The strongest of statistics that are chi-squared under pure noise."""
    bar = chdtri(freedom, FALSE_ALARMS / max(len(power), 1))
    return sorted(int(i) for i in np.argsort(-power)[:most] if power[i] > bar)


def _ripples(u: Array, errors: Array, first: int) -> list[int]:
    """Finer cosines that stand out in the spectrum of the errors, summed over the inputs."""
    d, bins = u.shape[1], np.clip((u * BINS).astype(int), 0, BINS - 1)
    sums = np.array([np.bincount(column, errors, BINS) for column in bins.T])
    waves = slice(first, min(BINS // 8, len(errors) // 20))
    power = (dct(sums)[:, waves] ** 2).sum(axis=0) / (2.0 * errors @ errors + 1e-300)
    return [first + i for i in _standing_out(power, d, min(MOST_RIPPLES, MOST_WEIGHTS // 4 // d))]


def _pairs(basis: Array, errors: Array) -> list[list[int]]:
    """Products of two inputs' lines or parabolas that correlate with the errors."""
    B = (basis - basis.mean(axis=0)).reshape(len(errors), -1)
    weighted = B * errors[:, None]
    power = (weighted.T @ B) ** 2 / ((weighted**2).T @ B**2 + 1e-300)
    inputs = np.arange(B.shape[1]) // 2
    pairs = np.argwhere(inputs[:, None] < inputs)
    return pairs[_standing_out(power[pairs[:, 0], pairs[:, 1]], 1, MOST_PAIRS)].tolist()
