"""Least mass under limits on stress, deflection and stability."""

import math

import numpy as np

from ..problem import Array
from .simulator import simulator

_NODES = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
_BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
_ENDS = np.eye(6)[_BARS[:, 1]] - np.eye(6)[_BARS[:, 0]]
_LENGTHS = np.linalg.norm(_ENDS @ _NODES, axis=1)
_STRAINS = (_ENDS[:, :4, None] * (_ENDS @ _NODES)[:, None]).reshape(10, 8) / _LENGTHS[:, None] ** 2


@simulator([(0.1, 35)] * 10, constraints=2)
def truss(x: Array) -> tuple[float, list[float]]:
    """The ten-bar truss, in inches and kips, with its worst stress and worst deflection limited."""
    moves = np.linalg.solve(_STRAINS.T * (1e4 * x * _LENGTHS) @ _STRAINS, [0, 0, 0, -100, 0, 0, 0, -100])
    return float(0.1 * x @ _LENGTHS), [float(np.abs(1e4 * _STRAINS @ moves).max() - 25), float(np.abs(moves).max() - 2)]


@simulator([(10, 80)] * 5 + [(8, 40)], constraints=2)
def beam(x: Array) -> tuple[float, list[float]]:
    """Five heights and the width of a tapered steel cantilever, in millimetres: kilograms, stress and sag."""
    along = np.linspace(0, 1000, 41)
    height, moment = np.interp(along, np.linspace(0, 1000, 5), x[:5]), 2500 * (1000 - along)
    stress = 6 * moment / (x[5] * height**2)
    sag = np.trapezoid(12 * moment * (1000 - along) / (210e3 * x[5] * height**3), along)
    return float(7.85e-6 * x[5] * np.trapezoid(height, along)), [float(stress.max() - 200), float(sag - 12)]


@simulator([(30, 600), (20, 120), (1, 8), (20, 120), (1, 8)], constraints=2)
def arch(x: Array) -> tuple[float, list[float]]:
    """Rise and tubes of a shallow two-bar arch. If it snaps through or buckles there is no solution, and NaN."""
    rise, spans, diameters, walls = x[0], np.array([1200.0, 2000.0]), x[1::2], x[2::2]
    areas, lengths = math.pi * diameters * walls, np.hypot(spans, rise)
    height = rise
    for _ in range(60):
        thrust = 40e3 / (height * np.sum(1 / spans))
        forces = thrust * np.hypot(spans, height) / spans
        square = rise**2 - 2 * np.sum(forces * lengths / (70e3 * areas)) / np.sum(1 / lengths)
        if square <= 0:
            return math.nan, [math.nan] * 2
        height = math.sqrt(square)
    if (forces > math.pi**2 * 70e3 * areas * diameters**2 / 8 / lengths**2).any():
        return math.nan, [math.nan] * 2
    mass = 2.7e-6 * areas @ lengths + 0.004 * rise
    return float(mass), [float((forces / areas).max() - 160), float(rise - height - 25)]
