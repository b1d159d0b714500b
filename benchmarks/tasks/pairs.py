"""Problems with a coarse level: the mf2 package's functions, and simulators with a mesh size or a time step."""

import math
import warnings
import zlib
from functools import cache

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import diags, eye, kron
from scipy.sparse.linalg import spsolve

from problems.real import SIMULATORS, calibration, layouts
from problems.real.simulator import integrate
from tasks import curves
from tasks.task import Task, box

_NAMES = {
    "tuning": "mf2.forrester mf2.branin mf2.currin mf2.himmelblau mf2.hartmann6 mf2.park91b hares fin wing",
    "reported": "mf2.bohachevsky mf2.booth mf2.six_hump_camelback mf2.park91a mf2.borehole "
    "cases shaft plate cover flight",
}
PAIRS = {half: names.split() for half, names in _NAMES.items()}


def hares(x, fine):
    """A time step of 1/2 year against 1/32."""
    birth, catch, death, growth, *start = x.tolist()
    steps = 16 if fine else 1
    path = integrate(
        lambda h, p: (birth - catch * math.exp(min(p, 9)), growth * math.exp(min(h, 9)) - death),
        np.log(start),
        0.5 / steps,
        24 * steps,
    )
    data = calibration._data(calibration._populations, (0.55, 0.028, 0.8, 0.024, 33.0, 6.0), 0.1)
    return np.mean((np.exp(np.minimum(path[steps - 1 :: steps], 9)) - data) ** 2), []


def cases(x, fine):
    """A time step of 1.5 days against 0.15."""
    contact, latency, illness, seeded, reported = x.tolist()
    steps = 10 if fine else 1
    path = integrate(
        lambda s, e, i: (-contact * s * i, contact * s * i - e / latency, e / latency - i / illness),
        [1.0, 10**seeded, 0.0], 1.5 / steps, 68 * steps,
    )  # fmt: skip
    data = calibration._data(calibration._cases, (0.52, 4.2, 5.5, -3.2, 0.35), 0.08)
    return np.mean((1e3 * reported * path[steps - 1 :: 2 * steps, 2] - data) ** 2), []


def fin(x, fine):
    """The profile of a cooling fin of given volume that sheds the most heat, on 6 cells against 60."""
    n = 60 if fine else 6
    shape = np.interp(np.arange(n) / n, np.linspace(0, 1, 5), [1, *x[:4]])
    links = shape / (shape.mean() * x[4]) * n / x[4]
    K = diags([-links[1:], links + np.append(links[1:], 0) + 3 * x[4] / n, -links[1:]], [-1, 0, 1], format="csc")
    return -3 * x[4] * spsolve(K, links[0] * np.eye(n)[0]).mean(), []


def wing(x, fine):
    """Lift over drag, from 4 modes of the lifting line against 40."""
    forces = curves.lifting_line(x, 40 if fine else 4)
    return -forces["lift"] / forces["drag"], []


def shaft(x, fine):
    """The lightest tapered shaft whose first bending frequency is high enough, on 4 beam elements against 24."""
    n = 24 if fine else 4
    h, diameters = 1 / n, np.interp((np.arange(n) + 0.5) / n, np.linspace(0, 1, 5), x)
    unit = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * h / 420
    K, M = np.zeros((2, 2 * n + 2, 2 * n + 2))
    for element, d in enumerate(diameters):
        K[2 * element : 2 * element + 4, 2 * element : 2 * element + 4] += d**4 * unit
        M[2 * element : 2 * element + 4, 2 * element : 2 * element + 4] += d**2 * inertia
    M[-2, -2] += 0.3
    return np.mean(diameters**2), [2.5 - math.sqrt(eigh(K[2:, 2:], M[2:, 2:], eigvals_only=True)[0])]


def plate(x, fine):
    """Three coolers on a plate with two hot chips: its mean square temperature, on 8² cells against 24²."""
    n = 24 if fine else 8
    grid = (np.arange(n) + 0.5) / n
    places = (grid[:, None] + 1j * grid).ravel()
    line = diags([-np.ones(n - 1), [1, *[2] * (n - 2), 1], -np.ones(n - 1)], [-1, 0, 1], dtype=float) * n**2
    cooling = 0.5 + 60 * np.exp(-(np.abs(places[:, None] - (x[::2] + 1j * x[1::2])) ** 2) / 0.012).sum(axis=1)
    heat = 20 + 900 * np.exp(-(np.abs(places[:, None] - [0.25 + 0.7j, 0.8 + 0.35j]) ** 2) / 0.015) @ [1, 0.6]
    return np.mean(spsolve((kron(line, eye(n)) + kron(eye(n), line) + diags(cooling)).tocsc(), heat) ** 2), []


def cover(x, fine):
    """Four radio masts, judged at a tenth of the homes against all."""
    homes = layouts._HOMES[:, :: 1 if fine else 10].reshape(-1, 1, 2)
    return 100 * np.mean(
        np.prod(1 - 0.95 / (1 + (np.sum((homes - x.reshape(-1, 2)) ** 2, axis=2) / 3) ** 2), axis=1)
    ), []


def flight(x, fine):
    """A glide under a schedule of lift: the range, by 15 time steps against 150."""
    steps, (climb, *schedule) = 150 if fine else 15, x.tolist()

    def rates(t, u, w, _, __):
        lift, speed = float(np.interp(t, np.linspace(0, 6, 4), schedule)), math.hypot(u, w)
        drag = 0.03 + 0.12 * lift**2
        return 1.0, -0.04 * speed * (drag * u + lift * w), 0.04 * speed * (lift * u - drag * w) - 9.81, u, w

    end = integrate(rates, [0, 30 * math.cos(climb), 30 * math.sin(climb), 0, 0], 6 / steps, steps)[-1]
    return -(
        end[3] + 8 * (end[4] + (end[1] ** 2 + end[2] ** 2) / 19.62) - 0.5 * end[2] ** 2 - 0.05 * (end[4] - 10) ** 2
    ), []


_BOUNDS = {
    hares: SIMULATORS["predator_prey"].bounds,
    cases: SIMULATORS["epidemic"].bounds,
    fin: [(0.02, 1.5)] * 4 + [(0.3, 3)],
    wing: curves.WING,
    shaft: [(0.2, 2)] * 5,
    plate: [(0, 1)] * 6,
    cover: [(0, 10)] * 8,
    flight: [(0, 1.2)] + [(0, 1.4)] * 4,
}


@cache
def load(name, level="fine"):
    """The levels are "fine" and "coarse"; and two that cost as little, "useless" and "misleading"."""
    if name.startswith("mf2."):
        with warnings.catch_warnings(action="ignore"):
            import mf2

        pair = getattr(mf2, name[4:])
        sign, space = -1 if name == "mf2.currin" else 1, box(pair.l_bound, pair.u_bound)

        def simulate(x, fine):
            return sign * (pair.high if fine else pair.low)(x[None]).item(), []
    else:
        simulate = globals()[name]
        space = box(*np.transpose(_BOUNDS[simulate]))
    low, high = np.transpose([(p.low, p.high) for p in space.values()])

    def function(values):
        x = np.array(values, dtype=float)
        if level == "useless":  # the result at a design that has nothing to do with this one
            x = np.random.default_rng(zlib.crc32(x.tobytes())).uniform(low, high)
        if level == "misleading":  # smooth, but with its optimum elsewhere
            x = low + (high - low) * np.roll(1 - (x - low) / (high - low), 1)
        value, constraints = simulate(x, level == "fine")
        return float(value), constraints

    return Task(space, function)
