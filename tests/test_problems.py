import numpy as np
import pytest
from deap import benchmarks

import problems


@pytest.mark.parametrize("name", problems.names())
def test_the_optimum_is_reached_and_not_beaten(name):
    usual = problems.get(name, 2 if name == "shekel" else 6)
    for problem in [usual, usual.shifted(1).rotated(1)] if usual.movable else [usual]:
        assert ((problem.lower <= problem.location) & (problem.location <= problem.upper)).all()
        assert problem.regret(problem(problem.location)) == pytest.approx(0, abs=1e-4)
        X = np.random.default_rng(0).uniform(problem.lower, problem.upper, (200, problem.dim))
        assert problem.regret([problem(x) for x in X]).min() >= 0


def test_a_suites_shift_and_rotation():
    problem, x = problems.SUITES["rotated"].problem("rosenbrock-5", 3), np.arange(5.0)
    Q = np.linalg.qr(np.random.default_rng(1003).normal(size=(5, 5)))[0]
    np.testing.assert_allclose(problem.lower, 1 - 15 * np.random.default_rng(3).uniform(0.2, 0.8, 5))
    assert problem(x) == pytest.approx(benchmarks.rosenbrock(1 + Q @ (x - 1))[0])
    assert problems.score([[0, 0, 5], [1, 100, 1e9]]) == pytest.approx(1e-3)


def test_pymoo_by_name():
    value, constraints = problems.get("g6")([14.095, 0.84296])
    assert value == pytest.approx(problems.get("g6").optimum, abs=0.01)
    assert constraints == pytest.approx([0, 0], abs=1e-3)
    assert len(problems.get("zdt1", 4)(np.zeros(4))) == 2
