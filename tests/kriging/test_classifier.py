import numpy as np
import pytest
from scipy.stats import norm

from ckopt.kriging.classifier import classify, propagate
from ckopt.kriging.kernels import Stationary
from ckopt.kriging.posterior import Hyper


def test_expectation_propagation_against_importance_sampling():
    X, signs = np.array([[0.0], [0.5], [1.0], [1.6], [2.0]]), np.array([-1.0, -1, 1, 1, -1])
    kernel, T = Stationary("gaussian", np.ones(1), np.zeros(1)), np.array([[0.2], [1.3]])
    rng, points = np.random.default_rng(0), np.vstack([X, T])
    draws = rng.multivariate_normal(np.zeros(7), kernel.cross(points, points), 400_000)
    draws += rng.uniform(-6, 6, (len(draws), 1))  # the trend's flat prior
    weights = norm.cdf(signs * draws[:, :5] / np.sqrt(0.1)).prod(axis=1)
    expected = np.average(draws[:, 5:], 0, weights)
    mean, variance = propagate(Hyper(kernel, 1e-8, 1.0), X, signs, 0.1)[1].predict(T)
    assert mean == pytest.approx(expected, abs=0.03)
    assert variance == pytest.approx(np.average((draws[:, 5:] - expected) ** 2, 0, weights), rel=0.15)


def test_an_oblique_edge_is_found_and_chance_is_not_taken_for_one():
    rng = np.random.default_rng(0)
    X, T, centre = rng.random((60, 3)), rng.random((500, 3)), np.full(3, 0.5)
    edge = classify(X, X @ [1, 2, -1] > 1.3, centre)
    assert np.mean((edge.predict(T)[0] > 0) == (T @ [1, 2, -1] > 1.3)) > 0.93
    assert classify(X, rng.random(60) < 0.2, centre) is None
    assert classify(X, np.zeros(60, dtype=bool), centre) is None
