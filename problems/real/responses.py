"""Responses over frequency or angle, mostly judged at their worst point, and so with kinks."""

from collections.abc import Iterable

import numpy as np

from ..problem import Array
from .simulator import simulator

_WAVELENGTHS = np.linspace(420, 700, 29)


def reflectance(indices: Iterable[float], thicknesses: Iterable[float]) -> float:
    """The mean percentage of visible light that glass reflects through these layers, the innermost first."""
    admittance = np.full(len(_WAVELENGTHS), 1.52 + 0j)
    for index, thickness in zip(indices, thicknesses, strict=True):
        tangent = 1j * np.tan(2 * np.pi * index * thickness / _WAVELENGTHS)
        admittance = index * (admittance + index * tangent) / (index + admittance * tangent)
    return float(100 * np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2))


@simulator([(5, 150)] * 6)
def coating(x: Array) -> float:
    """Six layers of an anti-reflection coating, in nanometres."""
    return reflectance([2.1, 1.38] * 3, x)


@simulator([(0.35, 0.9)] * 4 + [(0.2, 1)] * 4)
def antenna(x: Array) -> float:
    """Gaps and weights of a symmetric array of nine elements: its highest side lobe, in decibels."""
    pattern = 1 + 2 * np.cos(2 * np.pi * np.outer(np.linspace(0.22, 1, 120), np.cumsum(x[:4]))) @ x[4:]
    return float(20 * np.log10(np.abs(pattern).max() / (1 + 2 * x[4:].sum())))


@simulator([(0.1, 0.9), (0.6, 1.1), (0.8, 1.4), (0.01, 0.4), (0.01, 0.4)])
def dampers(x: Array) -> float:
    """Two tuned mass dampers that share 5 % of a structure's mass: its highest resonance."""
    s = 1j * np.linspace(0.6, 1.4, 200)[:, None]
    link = x[1:3] ** 2 + 2 * x[3:] * x[1:3] * s
    added = (s**2 * link / (s**2 + link)) @ (0.05 * np.array([x[0], 1 - x[0]]))
    return float(np.abs(1 / (s[:, 0] ** 2 + 0.02 * s[:, 0] + 1 + added)).max())


@simulator([(0.4, 3)] * 7)
def ladder(x: Array) -> float:
    """Coils and capacitors of a low-pass ladder: the worst excess over its mask, in decibels."""
    s = 1j * np.append(np.linspace(0.05, 1, 40), np.linspace(1.5, 2.5, 10))
    volts, amps = np.ones_like(s), np.ones_like(s)
    for place, part in enumerate(x):
        volts, amps = (volts + (s * part + 0.02) * amps, amps) if place % 2 else (volts, amps + s * part * volts)
    loss = 20 * np.log10(np.abs(volts + amps) / 2)
    return float(max(loss[:40].max(), (42 - loss[40:].min()) / 5))
