"""Fits of a model to noisy data, which the same model made from other parameters."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import expm, solve_banded
from scipy.signal import lfilter

from ..problem import Array
from .simulator import integrate, simulator


@cache
def _data(model: Callable[..., Array], truth: tuple[float, ...], noise: float) -> Array:
    clean = model(*truth)
    return clean + noise * clean.std() * np.random.default_rng(0).normal(size=clean.shape)


def _misfit(model: Callable[..., Array], x: Array, truth: tuple[float, ...], noise: float) -> float:
    return float(np.mean((model(*x.tolist()) - _data(model, truth, noise)) ** 2))


def _populations(birth: float, catch: float, death: float, growth: float, hares: float, lynx: float) -> Array:
    def rates(h: float, p: float) -> tuple[float, float]:
        return birth - catch * math.exp(p), growth * math.exp(h) - death

    return np.exp(integrate(rates, [math.log(hares), math.log(lynx)], 0.125, 96)[3::4])


@simulator([(0.2, 1.2), (0.01, 0.06), (0.3, 1.5), (0.01, 0.06), (15, 60), (2, 12)])
def predator_prey(x: Array) -> float:
    """Four rates and two starting populations of Lotka and Volterra's model, over twelve years."""
    return _misfit(_populations, x, (0.55, 0.028, 0.8, 0.024, 33.0, 6.0), 0.1)


def _cases(contact: float, latency: float, illness: float, seeded: float, reported: float) -> Array:
    def rates(s: float, e: float, i: float) -> tuple[float, float, float]:
        return -contact * s * i, contact * s * i - e / latency, e / latency - i / illness

    return 1e3 * reported * integrate(rates, [1.0, 10**seeded, 0.0], 1.0, 100)[::3, 2]


@simulator([(0.2, 1.2), (2, 10), (2, 12), (-5, -2), (0.1, 0.9)])
def epidemic(x: Array) -> float:
    """An SEIR model against reported cases."""
    return _misfit(_cases, x, (0.52, 4.2, 5.5, -3.2, 0.35), 0.08)


def _species(k1: float, k2: float, k3: float, k4: float, k5: float) -> Array:
    rates = np.zeros((5, 5))
    rates[[1, 2, 3, 4, 2], [0, 0, 2, 2, 4]] = k1, k2, k3, k4, k5
    step, path = expm(0.4 * (rates - np.diag(rates.sum(axis=0)))), [np.array([100.0, 0, 0, 0, 0])]
    for _ in range(9):
        path.append(step @ path[-1])
    return np.array(path[1:])


@simulator([(0.05, 2), (0.05, 2), (0.02, 1), (0.2, 5), (0.05, 2)])
def kinetics(x: Array) -> float:
    """Five first-order reactions among five species, one of them reversible."""
    return _misfit(_species, x, (0.59, 0.3, 0.2, 2.7, 0.4), 0.03)


_RAIN = (np.random.default_rng(1).gamma(0.25, 16.0, 240) * (1.2 + np.sin(np.arange(240) / 25))).tolist()


def _discharge(capacity: float, shape: float, split: float, slow: float, quick: float) -> Array:
    soil, spill = 0.3 * capacity, []
    for rain in _RAIN:
        wet = 1 - (1 - soil / capacity) ** shape
        held = min(soil + rain * (1 - wet), capacity)
        spill.append(rain - (held - soil))
        soil = held * (1 - 3.0 / capacity)
    fast = np.array(spill)
    for _ in range(3):
        fast = lfilter([quick], [1, quick - 1], fast)
    return split * fast + (1 - split) * lfilter([slow], [1, slow - 1], spill)


@simulator([(20, 500), (0.1, 2), (0.1, 0.99), (0.001, 0.1), (0.1, 0.99)])
def runoff(x: Array) -> float:
    """A catchment's soil store and its slow and quick reservoirs, against daily discharge."""
    return _misfit(_discharge, x, (160.0, 0.45, 0.7, 0.025, 0.48), 0.15)


_CURRENT = np.repeat([2.0, 0, 4, 0, -2, 0, 1, 0], [20, 30, 10, 50, 20, 30, 80, 60])


def _voltage(r0: float, r1: float, tau1: float, r2: float, tau2: float, capacity: float, charge: float) -> Array:
    level = np.clip(charge - np.cumsum(_CURRENT) * 10 / 3600 / capacity, 0.0, 1.0)
    volts = 3.4 + 0.7 * level - 0.4 * np.exp(-12 * level) - r0 * _CURRENT
    for resistance, keep in ((r1, math.exp(-10 / tau1)), (r2, math.exp(-10 / tau2))):
        volts -= lfilter([resistance * (1 - keep)], [1, -keep], _CURRENT)
    return 1e3 * volts


@simulator([(0.005, 0.1), (0.002, 0.06), (5, 100), (0.002, 0.06), (100, 1000), (0.8, 3), (0.4, 1)])
def battery(x: Array) -> float:
    """A cell's equivalent circuit against a pulse test: the root mean square error in millivolts."""
    return math.sqrt(_misfit(_voltage, x, (0.032, 0.015, 28.0, 0.024, 330.0, 1.3, 0.83), 0.03))


def _temperatures(*losses: float) -> Array:
    bands = np.full((3, len(losses)), -1.0)
    bands[1] = 2 + np.exp(losses)
    return solve_banded((1, 1), bands, 100.0 * np.eye(len(losses))[0])[:12]


@simulator([(-3, 1)] * 50)
def rod(x: Array) -> float:
    """Log heat losses of a rod's fifty segments, from sensors near its hot end. Only the first few matter."""
    return _misfit(_temperatures, x, tuple(np.random.default_rng(2).uniform(-2.8, 0.8, 50).tolist()), 0.003)
