import numpy as np
import pytest
from deap import benchmarks

import problems
from problems.targets import checkpoints, reached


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


@pytest.mark.parametrize("name", problems.names(real=True))
def test_a_real_problems_references_against_random_search(name):
    problem, rng = problems.get(name), np.random.default_rng(7)
    with np.errstate(all="ignore"):
        results = [problem(x) for x in rng.uniform(problem.lower, problem.upper, (600, problem.dim))]
    values = np.array([v for v, g in results if max(g) <= 0] if problem.n_constraints else results)
    assert problem.optimum < np.nanmin(values) < problem.poor + 0.5 * (problem.poor - problem.optimum)
    assert np.sum(values < problem.poor) < 15


def test_the_truss_against_its_published_optimum():
    areas = [30.52, 0.1, 23.2, 15.22, 0.1, 0.551, 7.457, 21.04, 21.53, 0.1]
    weight, (stress, sag) = problems.get("truss")(areas)
    assert (weight, stress, sag) == pytest.approx((5060.85, 0, 0), abs=0.05, rel=1e-4)


def test_the_score_counts_thirteen_targets():
    assert reached([5.0, 2.0, 0.2001, 0.0199, 0.0, np.inf], 2.0) * 13 == pytest.approx([0, 1, 4, 9, 13, 0])
    assert checkpoints(200) == [50, 100, 200]
