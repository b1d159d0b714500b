"""Collinear inputs, near twins and repeats that disagree, and the short cuts for large data."""

import json
from dataclasses import replace

import numpy as np
import pytest
from conftest import SAMPLES, wavy

from ckopt import ClusterKriging, load_model, metrics, save_model
from ckopt.cluster import coordinates
from ckopt.cluster.intervals import Intervals, Repeats
from ckopt.cluster.pilot import PilotResult
from ckopt.cluster.skew import Unskew
from ckopt.kriging.exact import ExactModel, Recipe
from ckopt.kriging.kernels import Stationary
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import HASHED_ROWS, Sample, sites


@pytest.fixture
def compare_early(monkeypatch):
    monkeypatch.setattr(coordinates, "FEWEST_TO_COMPARE", 200)


def collinear(n, seed):
    """The response follows the small difference between two inputs."""
    rng = np.random.default_rng(seed)
    size, gap, other = rng.uniform(-1, 1, (3, n))
    X = np.column_stack([size, 1000 * (size + 0.03 * gap), other, np.ones(n)])
    return X, np.sin(3 * gap + 2 * other) + size + 0.05 * rng.normal(size=n)


def test_collinear_inputs_are_mixed_and_the_model_saves_and_grows(compare_early, tmp_path):
    (X, y), (T, truth) = collinear(260, 0), collinear(500, 1)
    weights = np.linspace(0.5, 2, 210)
    model = ClusterKriging().fit(X[:210], np.column_stack([y, -y])[:210], weights, noise_sd=0.01)
    assert metrics.r2(truth, model.predict(T)[:, 0]) > 0.98
    np.testing.assert_allclose(model._rows().X, X[:210], atol=1e-9)
    save_model(model, tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    for each in (model, loaded):
        each.partial_fit(X[210:], np.column_stack([y, -y])[210:])
    np.testing.assert_allclose(loaded.predict(T, True), model.predict(T, True), atol=1e-6)
    mean, sd = model.predict([[0.5, 500, 0, 1], [0.5, -500, 0, 1]], return_std=True)
    assert sd[1, 0] > max(20 * sd[0, 0], abs(mean[1, 0]) / 2)  # each input is in its range, but the pair is not


def test_mixtures_are_uncorrelated_whatever_a_few_wild_rows_do():
    X = collinear(2000, 0)[0]
    wild = np.vstack([X, [[500, 0, 0, 1]] * 3])
    np.testing.assert_allclose(np.cov(coordinates.decorrelate(wild)(X)[:, :3].T), np.eye(3), atol=0.15)
    assert coordinates.decorrelate(wavy(500)[0]) is None


def test_changes_of_coordinates_that_raise_the_error_are_refused(compare_early, monkeypatch):
    X, rng = collinear(400, 0)[0], np.random.default_rng(0)
    sample = Sample.of(X, np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 2]))
    monkeypatch.setattr(coordinates, "unskew", lambda *_: Unskew([2], [-1.0], [0.002]))
    assert coordinates.choose_coordinates(sample, Recipe(), True, rng) == (None, None)


def test_the_error_among_neighbours_is_that_of_leaving_one_out():
    X, y = wavy(coordinates.NEIGHBOURS + 1, noise=0.1)
    hyper, sample = Hyper(Stationary("matern32", np.full(3, 2.0), np.zeros(3)), 0.02), Sample.of(X, y)
    expected = np.mean(Posterior(hyper, sample).leave_one_out()[0] ** 2)
    assert coordinates._error(PilotResult(Recipe(anchor=hyper), None, 300), sample) == pytest.approx(expected)


def calibrated(X, errors, variance, repeats=None):
    intervals = Intervals.of(Sample.of(X, errors), np.ones(X.shape[1]))
    intervals.calibrate(X, errors, np.zeros(len(X)), variance, np.ones(len(X)), repeats)
    return intervals


def test_rare_large_errors_where_most_are_tiny_are_not_missed_by_far():
    rng = np.random.default_rng(0)
    X, mean, variance = rng.random((12_000, 2)), np.zeros(6000), np.full(6000, 0.1)
    errors = np.where(rng.random(12_000) < 0.02, 1.0, X[:, 0] ** 3) * rng.normal(size=12_000)
    sd = np.sqrt(calibrated(X[:6000], errors[:6000], variance).within(X[6000:], mean, variance))
    assert np.mean((errors[6000:] / sd) ** 2) < 1.3
    assert 0.94 < metrics.coverage(errors[6000:], mean, sd) < 0.975
    assert np.median(sd[X[6000:, 0] < 0.2]) < np.median(sd[X[6000:, 0] > 0.8]) / 2


@pytest.mark.parametrize("disagreeing", [0, 20])
def test_repeats_that_disagree_put_a_floor_under_the_variance_at_any_known_input(disagreeing):
    rng = np.random.default_rng(0)
    X, y = rng.random((2000, 2)), rng.normal(size=2000)
    again = y[:400] + (np.arange(400) < disagreeing)
    rows = Sample.of(np.vstack([X, X[:400]]), np.append(y, again))
    repeats = Repeats.of(rows, 1.0, lambda X: (np.zeros(len(X)), np.full(len(X), 1e-6)))
    variance = calibrated(X, y, np.ones(2000), repeats).within(X[-1:], np.zeros(1), np.full(1, 1e-6))
    assert variance[0] == pytest.approx(0.5 * disagreeing / 400, rel=0.5, abs=1e-5)


@pytest.mark.parametrize("copies", [0, 1])
def test_many_rows_have_the_sites_that_a_dictionary_finds(copies):
    X = np.array(np.unravel_index(np.arange(HASHED_ROWS + 100), (18, 18, 18)), dtype=float).T
    X, seen = np.vstack([X, X[7 : 7 + copies]]), {}
    assert sites(X)[1].tolist() == [seen.setdefault(tuple(x), len(seen)) for x in X]


def test_an_unchecked_last_step_ends_near_the_checked_optimum():
    X, y = wavy(400, noise=0.1)
    best = ExactModel(Recipe(), X, y, np.zeros(400)).tuned().hyper
    recipe = Recipe(anchor=replace(best, nugget=1.5 * best.nugget))
    checked, unchecked = (
        ExactModel(replace(recipe, trusted_gain=gain), X, y, np.zeros(400)).tuned_hyper() for gain in (0.0, 1e9)
    )
    assert abs(np.log(unchecked.nugget / checked.nugget)) < abs(np.log(recipe.anchor.nugget / checked.nugget)) / 2


def test_the_short_cuts_for_large_data_keep_the_accuracy(monkeypatch):
    X, y = wavy(900, noise=0.1)
    y += np.cos(12 * X[:, 2])
    usual = ClusterKriging(max_cluster_size=150).fit(X[:600], y[:600])
    for name, value in (("pilot.LARGE", 100), ("pilot.TREND_ROWS", 500), ("estimator.MANY_CLUSTERS", 1)):
        monkeypatch.setattr(f"ckopt.cluster.{name}", value)
    large = ClusterKriging(max_cluster_size=150).fit(X[:600], y[:600])
    assert large._trend.size == 600
    assert 1 - large.score(X[600:], y[600:]) < 1.2 * (1 - usual.score(X[600:], y[600:]))
    np.testing.assert_allclose(large._intervals.effects, usual._intervals.effects, atol=0.05)


def test_a_version_3_model_with_mixtures_and_a_floor_opens():
    expected = json.loads((SAMPLES / "models-v3" / "collinear.json").read_text())
    model = load_model(SAMPLES / "models-v3" / "collinear.ckopt")
    np.testing.assert_allclose(model.predict(expected["X"], True), expected["predictions"], rtol=1e-6)
