"""Controllers with an unstable region, and processes that fail beyond an edge."""

import math

import numpy as np
from scipy.signal import lfilter

from ..problem import Array
from .simulator import integrate, simulator

#: The time step of the loop that `pid` controls.
_PID_STEP = 0.2


def pid_response(x: Array) -> tuple[Array, Array]:
    """The error and the valve's position after a step, for three lags with a delay."""
    (p, i, d, smoothing), step = x, _PID_STEP
    keep, lags = math.exp(-step / smoothing), np.exp(-step / np.array([2.0, 1.0, 0.5]))
    below = np.convolve([1, -1], [1, -keep])
    above = p * below + i * step * np.array([1, -keep, 0]) + d * (1 - keep) / step * np.array([1, -2, 1])
    plant = np.append(np.poly(lags), np.zeros(3))
    loop = np.convolve(below, plant) + np.convolve(above, np.prod(1 - lags) * np.eye(7)[6])
    error, valve = (lfilter(np.convolve(part, plant), loop, np.ones(200)) for part in (below, above))
    return error, valve


@simulator([(0.05, 4), (0.01, 1.5), (0, 5), (0.05, 1.5)])
def pid(x: Array) -> float:
    """Gains and filter time for three lags with a delay: time-weighted error after a step, and valve travel."""
    error, valve = pid_response(x)
    return float(_PID_STEP**2 * np.arange(200) @ np.abs(error) + 0.15 * np.abs(np.diff(valve)).sum())


@simulator([(0, 20), (0, 25), (10, 150), (0, 40)])
def cart_pole(x: Array) -> float:
    """State feedback through a slow motor that saturates: the quadratic cost of righting a tilted pole."""
    k1, k2, k3, k4 = x.tolist()

    def rates(place: float, speed: float, tilt: float, spin: float, force: float) -> tuple[float, ...]:
        wanted = max(min(k1 * place + k2 * speed + k3 * tilt + k4 * spin, 15.0), -15.0)
        sine, cosine = math.sin(tilt), math.cos(tilt)
        push = (force + 0.2 * sine * (0.6 * min(spin * spin, 400.0) - 9.81 * cosine)) / (1 + 0.2 * sine * sine)
        return speed, push, spin, (9.81 * sine - push * cosine) / 0.6, (wanted - force) / 0.06

    path = integrate(rates, [0.5, 0.0, 0.15, 0.0, 0.0], 0.04, 125)
    return float(0.04 * np.sum(path**2 @ [2.0, 0.1, 10.0, 0.1, 0.02]))


@simulator([(300, 380), (300, 380), (0.5, 4), (0.5, 6), (0.5, 3)])
def reactor(x: Array) -> float:
    """Two jacket temperatures, charge, batch time and cooling area: the loss an hour. A runaway gives NaN."""
    early, late, charge, hours, area = x.tolist()

    def rates(clock: float, a: float, b: float, kelvin: float) -> tuple[float, ...]:
        inverse = 1 / 340 - 1 / min(max(kelvin, 250.0), 400.0)
        first, second = 0.9 * math.exp(6000 * inverse) * a, 0.08 * math.exp(4000 * inverse) * b
        jacket = early + (late - early) * clock / hours
        return 1.0, -first, first - second, 45 * first - 3 * area * (kelvin - jacket)

    path = integrate(rates, [0.0, charge, 0.0, 310.0], hours / 100, 100)
    if not path[:, 3].max() < 385:
        return math.nan
    return float(0.8 * area - (10 * path[-1, 2] - 3 * charge) / (hours + 1))
