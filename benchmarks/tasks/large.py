"""Problems of 24 to 70 inputs, for runs of 2,000 evaluations."""

import numpy as np
from scipy.linalg import solve_banded

from tasks.basins import reflectances
from tasks.task import Task, box

BUDGET = 2000
TASKS = {}


def large(bounds):
    def register(function):
        def measure(values):
            result = function(np.array(values))
            value, limits = result if isinstance(result, tuple) else (result, np.empty(0))
            return float(value), limits.tolist()

        TASKS[function.__name__] = Task(box(*np.transpose(bounds)), measure, runs=BUDGET)

    return register


@large([(5, 120)] * 24)
def thick_coating(x):
    """Twenty-four layers of an anti-reflection coating for a wide band: the mean percentage reflected."""
    return 100 * reflectances([2.1, 1.38] * 12, x, np.linspace(400, 900, 40)).mean()


_LOBES = np.cos(np.pi * np.outer(np.linspace(0.045, 1, 300), np.arange(40) + 0.5))


@large([(0, 1)] * 40)
def long_array(x):
    """Weights of a symmetric array of eighty elements: its highest side lobe, in decibels."""
    return 20 * np.log10((np.abs(_LOBES @ x).max() + 1e-9) / (x.sum() + 1e-9))


@large([(1, 6), (20, 70)] * 20)
def long_cantilever(x):
    """Twenty steps of a cantilever: its volume, with a limit on each step's stress and slenderness, and on the sag."""
    width, height, ends = x[::2], x[1::2], 25.0 * np.arange(20, -1, -1)
    stress = 6 * 5e4 * ends[:-1] / (width * height**2)
    sag = 5e4 / (3 * 2e7) * np.sum(-np.diff(ends**3) * 12 / (width * height**3))
    return 25 * width @ height, np.concatenate([stress - 14000, height / width - 20, [sag - 2.7]])


def _wall(x):
    """Temperatures along a fin whose segments have these logarithms of conductance."""
    conductance, bands = np.exp(x), np.zeros((3, len(x)))
    bands[0, 1:] = bands[2, :-1] = -conductance[1:]
    bands[1] = conductance + np.append(conductance[1:], 0.3) + 0.004
    return solve_banded((1, 1), bands, 100 * conductance[0] * np.eye(len(x))[0])


_MEASURED = _wall(np.sin(np.arange(30) / 3.0)) + 0.05 * np.random.default_rng(0).normal(size=30)


@large([(-2, 1.5)] * 30)
def layered_wall(x):
    """Thirty conductances fitted to temperatures, which is ill-conditioned, with a little smoothing."""
    return np.mean((_wall(x) - _MEASURED) ** 2) + 0.01 * np.mean(np.diff(x) ** 2)


_PASS, _STOP = (np.cos(np.pi * np.outer(np.linspace(*band, 90), np.arange(25))) for band in ((0, 0.3), (0.38, 1)))


@large([(-0.3, 0.6)] * 25)
def fir_filter(x):
    """Taps of a symmetric low-pass filter: the worst error in either band."""
    return max(np.abs(_PASS @ x - 1).max(), np.abs(_STOP @ x).max())


_ROCKS = np.random.default_rng(5).uniform(0.05, 0.95, (45, 2))


@large([(-0.12, 0.18)] * 60)
def rover(x):
    """Thirty moves across bumpy ground: the effort, the rocks on the path, and how far it ends from its goal."""
    moves = x.reshape(-1, 2)
    path = 0.05 + np.cumsum(moves, axis=0)
    rocks = np.exp(-np.sum((path[:, None] - _ROCKS) ** 2, axis=2) / 0.003).sum()
    return 20 * np.sum(moves**2) + 0.3 * rocks + 5 * np.linalg.norm(path[-1] - 0.95)


def _bridge(bays):
    """Strains per displacement, lengths and loads of a cantilever truss with crossed diagonals."""
    nodes = np.array([[bay, top] for bay in range(bays + 1) for top in (0, 1)], dtype=float) * [1.0, 2.0]
    pairs = [(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)]
    bars = np.array([[2 * bay + a, 2 * bay + b] for bay in range(bays) for a, b in pairs])
    ends = np.eye(len(nodes))[bars[:, 1]] - np.eye(len(nodes))[bars[:, 0]]
    lengths = np.linalg.norm(ends @ nodes, axis=1)
    strains = (ends[:, 2:, None] * (ends @ nodes)[:, None]).reshape(len(bars), -1) / lengths[:, None] ** 2
    return strains, lengths, np.tile([0.0, -1.0, 0.0, 0.0], bays)


_STRAINS, _LENGTHS, _LOADS = _bridge(14)


@large([(0.5, 20)] * 70)
def crane(x):
    """Seventy bars of a jib: its mass, with a limit on each bar's stress, and on the sag of the tip."""
    moves = np.linalg.solve(_STRAINS.T * (x * _LENGTHS) @ _STRAINS, _LOADS)
    return x @ _LENGTHS, np.append(np.abs(_STRAINS @ moves) - 4.5, -moves[-3] - 330)


@large([(-1.5, 2.5)] * 40)
def oscillator(x):
    """Forty forces that should bring Van der Pol's oscillator to rest at little cost."""
    place, speed, cost = 2.0, 0.0, 0.0
    for force in x.tolist():
        speed += 0.15 * (0.8 * (1 - min(place * place, 9.0)) * speed - place + force)
        place += 0.15 * speed
        cost += place * place + speed * speed + 0.3 * force * force
    return 0.15 * cost
