"""The search on small simulators, and on the kinds of input and output that real ones have."""

import itertools
import zlib

import numpy as np
import pytest

import problems
from ckopt import Categorical, Integer, Optimizer, Ordinal, Real, minimize

SEEDS = (50, 51, 52)


def gap(problem, x):
    value = problem(x)[0] if problem.n_constraints else problem(x)
    return (value - problem.optimum) / (problem.poor - problem.optimum)


@pytest.mark.parametrize(("name", "budget", "bar"), [("runoff", 70, 0.01), ("pid", 60, 0.01), ("truss", 60, 0.2)])
def test_two_digits_come_early(name, budget, bar):
    problem = problems.get(name)
    assert np.median([gap(problem, minimize(problem, problem.bounds, budget, seed=seed).x) for seed in SEEDS]) < bar


def test_ripple_and_four_digits_need_no_declaring():
    problem = problems.get("runoff")

    def meshed(x):
        return float(f"{problem(x) * (1 + 0.02 * np.random.default_rng(zlib.crc32(x.tobytes())).normal()):.4g}")

    results = [minimize(meshed, problem.bounds, 100, seed=seed) for seed in range(50, 58)]
    # Rounding decides which runs stall on the ripple, and so that differs between machines.
    gaps = sorted(gap(problem, result.x) for result in results)
    assert gaps[1] < 0.05
    assert np.median(gaps) < 0.3
    assert all(result.fun == min(trial.value for trial in result.trials) for result in results)
    assert np.median([np.ptp([trial.x[0] for trial in result.trials[-20:]]) for result in results]) > 1


@pytest.mark.parametrize("options", [{}, {"surrogate": "gp", "strategy": "ego"}])
def test_the_start_is_small_and_stays_near_a_given_design(options):
    alone, led = Optimizer([(0, 1)] * 6, seed=0, **options), Optimizer([(0, 1)] * 6, seed=0, **options)
    led.enqueue([0.95, 0.1, 0.8, 0.0, 0.5, 0.9])
    for opt in (alone, led):
        for trial in opt.ask_batch(8):
            opt.tell(trial, float(trial.x.sum()))
        assert opt.ask().source != "design"
    assert np.abs(alone.trials[0].x - 0.5).max() <= 0.15
    offsets = np.abs([trial.x - led.trials[0].x for trial in led.trials[1:8]])
    assert 0 < offsets.min() < offsets.max() <= 0.2


def test_a_start_of_a_given_size_fills_the_box():
    X = np.array([trial.x for trial in Optimizer([(0, 1)] * 3, seed=0, n_initial=10).ask_batch(10)])
    assert (np.sort((10 * X).astype(int), axis=0) == np.arange(10)[:, None]).all()


def test_a_few_inputs_among_fifty():
    def f(x):
        return (x[7] - 0.2) ** 2 + 5 * (x[23] - x[41] - 0.3) ** 2 + (x[41] - 0.4) ** 4

    assert np.median([minimize(f, [(0, 1)] * 50, 70, seed=seed).fun for seed in range(3)]) < 1e-3


def test_the_pressure_vessels_best_known_design():
    def f(p):
        shell, head, r, length = p["shell"] / 16, p["head"] / 16, p["radius"], p["length"]
        cost = 0.6224 * shell * r * length + 1.7781 * head * r**2 + shell**2 * (3.1661 * length + 19.84 * r)
        return cost, [0.0193 * r - shell, 0.00954 * r - head, 1296000 - np.pi * r**2 * (length + 4 / 3 * r)]

    space = {"shell": Integer(1, 99), "head": Integer(1, 99), "radius": (10, 200), "length": (10, 200)}
    result = minimize(f, space, 60, seed=50)
    assert (result.params["shell"], result.params["head"]) == (13, 7)
    assert result.fun == pytest.approx(6059.714, rel=1e-4)


def test_a_category_that_moves_the_optimum():
    bowls = {"a": (0.3, [0.3, 0.3]), "b": (0.0, [0.65, 0.75]), "c": (0.2, [0.5, 0.2]), "d": (0.4, [0.4, 0.6])}

    def f(p):
        lift, centre = bowls[p["kind"]]
        return lift + 8 * np.sum((np.array([p["x"], p["y"]]) - centre) ** 2)

    space = {"kind": Categorical(list(bowls)), "x": Real(0, 1), "y": Real(0, 1)}
    assert np.median([minimize(f, space, 60, seed=seed).fun for seed in SEEDS]) < 1e-3


def test_a_space_of_levels_alone_is_searched_not_sampled():
    gauges, finishes = [0.5, 0.8, 1.0, 1.5, 2.5, 4.0, 6.0], ["rough", "fine", "ground", "lapped"]
    space = {f"t{i}": Ordinal(gauges) for i in range(4)} | {"finish": Ordinal(finishes)}

    def f(p):
        t, grade = np.array([p[f"t{i}"] for i in range(4)]), finishes.index(p["finish"])
        return t.sum() + 0.4 * grade, [np.sum([1, 3, 9, 27] / t**2) - 8 - 2 * np.sqrt(grade)]

    outcomes = (f(dict(zip(space, row, strict=True))) for row in itertools.product(*[gauges] * 4, finishes))
    least = min(value for value, (excess,) in outcomes if excess <= 0)
    assert minimize(f, space, 60, seed=50).fun == pytest.approx(least)


def test_a_very_large_first_batch_reaches_the_faces():
    x = [trial.x[0] for trial in Optimizer([(0, 1)], seed=0).ask_batch(40)]
    assert min(x) < 0.1
    assert max(x) > 0.9


def test_under_noise_a_first_batch_may_be_larger_than_the_space():
    opt = Optimizer({"n": Integer(1, 8)}, seed=0, noisy=True)
    batch = opt.ask_batch(20)
    assert (len(batch), {trial.params["n"] for trial in batch[:8]}) == (20, set(range(1, 9)))
    for trial in batch:
        opt.tell(trial, trial.params["n"])
    assert opt.best.params == {"n": 1}
