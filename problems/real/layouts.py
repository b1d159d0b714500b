"""Placing things, with many basins."""

import numpy as np

from ..problem import Array
from .simulator import simulator

_WINDS = np.radians(np.arange(12) * 30.0 + 7)
_ROSE = np.array([3, 3, 4, 6, 5, 4, 7, 13, 21, 18, 10, 6]) / 100


@simulator([(0, 1500)] * 16)
def wind_farm(x: Array) -> float:
    """Eight turbines on a square site: the percentage of power lost in Gaussian wakes, over twelve winds."""
    places = x[::2] + 1j * x[1::2]
    offsets = (places[:, None] - places) * np.exp(-1j * _WINDS)[:, None, None] / 120
    width = 0.04 * np.abs(offsets.real) + 0.354
    deficit = (1 - np.sqrt(1 - 0.1 / width**2)) * np.exp(-0.5 * (offsets.imag / width) ** 2)
    deficit *= (offsets.real > 0) | ((offsets.real == 0) & np.tri(8, k=-1, dtype=bool))
    speed = np.maximum(1 - np.sqrt(np.sum(deficit**2, axis=2)), 0.0)
    return float(100 * (1 - _ROSE @ np.mean(speed**3, axis=1)))


_HOMES = np.random.default_rng(3).normal(size=(9, 30, 2)) * 0.7 + np.random.default_rng(4).uniform(1, 9, (9, 1, 2))


@simulator([(0, 10)] * 12)
def masts(x: Array) -> float:
    """Six radio masts among nine villages: the percentage of homes with no signal."""
    squares = np.sum((_HOMES.reshape(-1, 1, 2) - x.reshape(-1, 2)) ** 2, axis=2)
    return float(100 * np.mean(np.prod(1 - 0.95 / (1 + (squares / 3) ** 2), axis=1)))


_CRANK = np.linspace(0, 2 * np.pi, 16, endpoint=False)


def _coupler_path(crank: float, coupler: float, rocker: float, along: float, across: float, turn: float) -> np.ndarray:
    pin = crank * np.exp(1j * (_CRANK + turn))
    reach = np.abs(4 - pin)
    cosine = np.clip((coupler**2 + reach**2 - rocker**2) / (2 * coupler * reach), -1, 1)
    return pin + (along + 1j * across) * (4 - pin) / reach * np.exp(1j * np.arccos(cosine))


@simulator([(0.5, 2.5), (2, 7), (2, 7), (0, 7), (-3, 3), (-1.5, 1.5)])
def linkage(x: Array) -> float:
    """A four-bar linkage whose coupler should trace a given path, which none can quite."""
    wanted = _coupler_path(1.2, 3.4, 4.6, 4.5, 1.3, 0.4) + 0.05 * np.exp(3j * _CRANK)
    return float(np.mean(np.abs(_coupler_path(*x) - wanted) ** 2))
