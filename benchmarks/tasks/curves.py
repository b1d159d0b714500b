"""Problems whose objective and limits are formulas of curves. Some are simulators of `problems`, opened up."""

import math

import numpy as np
from scipy.linalg import expm, solve_banded

from problems.real import SIMULATORS, calibration, control, layouts, responses, structures
from problems.real.simulator import integrate
from tasks.task import Task, box

TASKS = {}
SQUARES = "mean(misfit**2)"


def curves(bounds, objective=SQUARES, limits=(), name=None):
    def register(function):
        space = box(*np.transpose(SIMULATORS[bounds].bounds if isinstance(bounds, str) else bounds))
        TASKS[name or function.__name__] = Task.of_formulas(space, lambda x: function(np.array(x)), objective, limits)

    return register


def fit(name, model, truth, noise, bounds=None, objective=SQUARES, maker=None):
    """The data come from `maker`, which is the model itself unless that is to be wrong."""
    data = calibration._data(maker or model, truth, noise)
    curves(bounds or name, objective, name=name)(lambda x: {"misfit": np.ravel(model(*x.tolist()) - data)})


fit("predator_prey", calibration._populations, (0.55, 0.028, 0.8, 0.024, 33.0, 6.0), 0.1)
fit("epidemic", calibration._cases, (0.52, 4.2, 5.5, -3.2, 0.35), 0.08)
fit("kinetics", calibration._species, (0.59, 0.3, 0.2, 2.7, 0.4), 0.03)
fit("runoff", calibration._discharge, (160.0, 0.45, 0.7, 0.025, 0.48), 0.15)
fit("battery", calibration._voltage, (0.032, 0.015, 28.0, 0.024, 330.0, 1.3, 0.83), 0.03, objective=f"sqrt({SQUARES})")


def _ringing(stiffness, damping, cubic, start, push):
    """Duffing's oscillator. A wrong stiffness slips whole cycles, so there are several basins."""
    return integrate(lambda x, v: (v, -stiffness * x - damping * v - cubic * x**3), [start, push], 0.05, 240)[::3, 0]


def _plasma(uptake, clearance, outflow, inflow, volume, lag=0.0):
    rates = np.array([[-uptake, 0, 0], [uptake, -clearance - outflow, inflow], [0, outflow, -inflow]])
    hours = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24, 36])
    return np.log([expm(rates * max(t - lag, 0.02))[1, 0] * 100 / volume + 1e-3 for t in hours])


def _biomass(growth, saturation, gain, death, start):
    """Monod's fermenter. The solver fails where the substrate runs out within one of its steps."""

    def rates(cells, food):
        speed = growth * food / (saturation + abs(food))
        return (speed - death) * cells, -speed * cells / gain

    path = integrate(rates, [start, 20.0], 0.25, 96)[3::4]
    return path if path[:, 1].min() > -0.05 else path * math.nan


def _wall(conductivity, capacity, inner, outer, absorbed):
    """A day in a wall of twelve layers, with a sensor at each face."""
    link, store, T, path = conductivity / 0.02, capacity * 0.02e6 / 1800, np.full(12, 15.0), []
    bands = np.array([[-link] * 12, [store + 2 * link] * 12, [-link] * 12])
    bands[1, [0, -1]] += np.array([outer, inner]) - link
    for hour in np.arange(48) / 2:
        load, sun = store * T, max(math.sin((hour - 6) * math.pi / 12), 0)
        load[[0, -1]] += outer * (8 + 7 * sun) + 500 * absorbed * sun, inner * 21
        path.append((T := solve_banded((1, 1), bands, load))[[0, -1]])
    return np.array(path)


def _receptance(first, second, damping, more, share):
    """Two sharp resonances, which shift: harder to model than the misfit."""
    w = np.linspace(0.5, 3, 150)
    return np.log(np.abs(1 / (first**2 - w**2 + 2j * damping * w) + share / (second**2 - w**2 + 2j * more * w)))


def _lorenz(sigma, rho, beta, start):
    """Its tail is chaotic."""
    return integrate(lambda x, y, z: (sigma * (y - x), x * (rho - z) - y, x * y - beta * z), [start, 1, 20], 0.01, 300)[
        ::6
    ]


def _creep(modulus, spring, time, flow, power, slow=0.0):
    t = np.logspace(-1, 3, 40)
    return 1 / modulus + -np.expm1(-t / time) / spring + flow * t**power + slow * -np.expm1(-t / 150)


fit("duffing", _ringing, (6.3, 0.25, 1.5, 1.1, -0.5), 0.05, [(2, 12), (0.05, 0.8), (0, 4), (0.5, 2), (-2, 2)])
fit("creep", _creep, (2.0, 3.0, 4.0, 0.02, 0.4, 0.25), 0.02, [(1, 5), (1, 8), (0.5, 20), (0.005, 0.1), (0.2, 0.7)])
fit(
    "drug", _plasma, (1.4, 0.25, 0.5, 0.15, 12.0, 0.15), 0.05, [(0.3, 3), (0.05, 0.8), (0.1, 1.5), (0.03, 0.6), (4, 30)]
)
fit(
    "fermenter",
    _biomass,
    (0.42, 3.0, 0.5, 0.02, 0.15),
    0.04,
    [(0.2, 0.8), (0.3, 8), (0.2, 0.9), (0, 0.08), (0.03, 0.4)],
)
fit("wall", _wall, (0.7, 1.6, 7.0, 19.0, 0.62), 0.02, [(0.2, 2), (0.5, 2.5), (3, 15), (8, 40), (0.2, 0.95)])
fit(
    "modes",
    _receptance,
    (1.13, 2.21, 0.02, 0.035, 0.6),
    0.05,
    [(0.7, 1.6), (1.7, 2.8), (0.005, 0.1), (0.005, 0.1), (0.2, 2)],
)
fit("lorenz", _lorenz, (10.0, 28.0, 2.67, 4.0), 0.05, [(6, 16), (22, 38), (1.5, 4), (0, 12)])


@curves("linkage", "2 * mean(misfit**2)")
def linkage(x):
    wanted = layouts._coupler_path(1.2, 3.4, 4.6, 4.5, 1.3, 0.4) + 0.05 * np.exp(3j * layouts._CRANK)
    return {"misfit": (layouts._coupler_path(*x) - wanted).view(float)}


@curves("coating", "100 * mean(reflectance)")
def coating(x):
    admittance = np.full(29, 1.52 + 0j)
    for index, thickness in zip([2.1, 1.38] * 3, x, strict=True):
        tangent = 1j * np.tan(2 * np.pi * index * thickness / responses._WAVELENGTHS)
        admittance = index * (admittance + index * tangent) / (index + admittance * tangent)
    return {"reflectance": np.abs((1 - admittance) / (1 + admittance)) ** 2}


@curves("antenna", "20 * log10(max(abs(lobes)) / main)")
def antenna(x):
    lobes = 1 + 2 * np.cos(2 * np.pi * np.outer(np.linspace(0.22, 1, 120), np.cumsum(x[:4]))) @ x[4:]
    return {"lobes": lobes, "main": 1 + 2 * x[4:].sum()}


@curves("dampers", "max(response)")
def dampers(x):
    s = 1j * np.linspace(0.6, 1.4, 200)[:, None]
    link = x[1:3] ** 2 + 2 * x[3:] * x[1:3] * s
    added = (s**2 * link / (s**2 + link)) @ (0.05 * np.array([x[0], 1 - x[0]]))
    return {"response": np.abs(1 / (s[:, 0] ** 2 + 0.02 * s[:, 0] + 1 + added))}


@curves("ladder", "max(max(loss[:40]), (42 - min(loss[40:])) / 5)")
def ladder(x):
    s = 1j * np.append(np.linspace(0.05, 1, 40), np.linspace(1.5, 2.5, 10))
    volts, amps = np.ones_like(s), np.ones_like(s)
    for place, part in enumerate(x):
        volts, amps = (volts + (s * part + 0.02) * amps, amps) if place % 2 else (volts, amps + s * part * volts)
    return {"loss": 20 * np.log10(np.abs(volts + amps) / 2)}


@curves("pid", "0.04 * sum(abs(weighted)) + 0.15 * sum(abs(travel))")
def pid(x):
    error, valve = control.pid_response(x)
    return {"weighted": np.arange(200) * error, "travel": np.diff(valve)}


@curves("truss", "mass", ["max(abs(stress)) <= 25", "max(abs(moves)) <= 2"])
def truss(x):
    strains, lengths = structures._STRAINS, structures._LENGTHS
    moves = np.linalg.solve(strains.T * (1e4 * x * lengths) @ strains, [0, 0, 0, -100, 0, 0, 0, -100])
    return {"mass": 0.1 * x @ lengths, "stress": 1e4 * strains @ moves, "moves": moves}


@curves("beam", "7.85e-6 * 250 * x5 * (x0 / 2 + x1 + x2 + x3 + x4 / 2)", ["stress <= 200", "sag <= 12"])
def beam(x):
    along = np.linspace(0, 1000, 41)
    height, moment = np.interp(along, np.linspace(0, 1000, 5), x[:5]), 2500 * (1000 - along)
    sag = np.trapezoid(12 * moment * (1000 - along) / (210e3 * x[5] * height**3), along)
    return {"stress": 6 * moment / (x[5] * height**2), "sag": sag}


def lifting_line(x, modes=12):
    """Prandtl's wing, by two chords, the span, two twists and the incidence."""
    angles, odd = np.pi / 2 * (np.arange(modes) + 1) / modes, 2 * np.arange(modes) + 1
    chord, twist = (np.interp(np.cos(angles), [0, 0.6, 1], ends) for ends in ([1.2, *x[:2]], [0, *x[3:5]]))
    mu, sines = np.pi * chord / (2 * x[2]), np.sin(np.outer(angles, odd))
    terms = np.linalg.solve(
        sines * (np.sin(angles)[:, None] + np.outer(mu, odd)), mu * np.radians(x[5] + twist) * np.sin(angles)
    )
    area, local = x[2] * (0.3 * (1.2 + x[0]) + 0.2 * (x[0] + x[1])), 4 * x[2] * sines @ terms / chord
    profile = area * np.average(0.007 * chord**-0.2 + 0.006 * local**4, weights=chord * np.sin(angles))
    drag = np.pi * x[2] ** 2 * odd @ terms**2 + profile + 0.05 + 2e-5 * x[2] ** 3
    return {"lift": np.pi * x[2] ** 2 * terms[0], "drag": drag}


WING = [(0.4, 1.4), (0.15, 1.2), (6, 22), (-4, 3), (-7, 3), (2, 14)]
curves(WING, "-lift / drag", name="glider")(lifting_line)


@curves([(5, 60), (0.3, 4), (5, 60), (0.3, 4), (0.1, 0.9)], "max(max(comfort), max(grip) / 1.6, max(stroke) / 0.9)")
def suspension(x):
    """A half car on a bumpy road, at its worst over three loads and both axles."""
    s, found = 2j * np.pi * np.linspace(0.3, 18, 120)[:, None], []
    for load in (0.55, 0.7, 0.95):
        mass, link = load * np.array([x[4], 1 - x[4]]), x[[0, 2]] + x[[1, 3]] * s
        body = link / (mass * s**2 + link)
        wheel = 200 / (0.04 * s**2 + 200 + link * (1 - body))
        found.append(
            [
                np.sqrt(np.sum(np.abs(v / s) ** 2, axis=0))
                for v in (body * wheel * s**2 / 300, wheel - 1, wheel * (1 - body))
            ]
        )
    comfort, grip, stroke = np.transpose(found, (1, 0, 2)).reshape(3, -1)
    return {"comfort": comfort, "grip": 12 * grip, "stroke": stroke}


@curves([(0.3, 3), (0.3, 3), (0.5, 4), (0.1, 1.5), (0.3, 3), (0.6, 1.6)], "max(abs(gain))")
def equalizer(x):
    """Two sections that flatten a cable's loss, at the worst of three temperatures."""
    s = 1j * np.logspace(-1, 0.5, 30)
    shape = x[5] * (1 + s / x[0]) / (1 + s / (4 * x[1])) * (s**2 + x[4] * s + x[2] ** 2) / (s**2 + x[3] * s + x[2] ** 2)
    return {"gain": np.ravel([20 * np.log10(np.abs(shape)) - 7 * heat * np.sqrt(s.imag) for heat in (0.97, 1, 1.04)])}
