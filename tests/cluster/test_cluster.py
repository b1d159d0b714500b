import numpy as np
import pytest
from conftest import wavy
from scipy.optimize import approx_fprime
from sklearn import mixture

from ckopt import ClusterKriging, Kriging
from ckopt.cluster import FuzzyCMeans, GaussianMixture, KMeans, OptimalWeights
from ckopt.cluster.combine import COMBINATIONS
from ckopt.cluster.estimator import METHODS
from ckopt.cluster.partition import PARTITIONS
from ckopt.cluster.trend import Trend
from ckopt.metrics import coverage

FIXED = {"length_scale": 1.5, "nugget": 0.01}
T = wavy(200, seed=1)[0]


def experts(model, X, y):
    """Each cluster's prediction, from a separate exact model on its rows."""
    fits = [Kriging(**FIXED).fit(X[c.rows], y[c.rows]).predict(T, return_std=True) for c in model._model.clusters]
    means, sds = np.transpose(fits, (1, 2, 0))
    return means, sds**2


def test_published_optimal_weights():
    X, y = wavy(200)
    model = ClusterKriging("owck", 4, combination=OptimalWeights(as_published=True), **FIXED).fit(X, y)
    means, variances = experts(model, X, y)
    w = (1 / variances) / (1 / variances).sum(axis=1, keepdims=True)
    mean, sd = model.predict(T, return_std=True)
    np.testing.assert_allclose([mean, sd**2], [(w * means).sum(1), (w**2 * variances).sum(1)], rtol=1e-6, atol=1e-9)


def test_membership_mixture():
    X, y = wavy(200)
    model = ClusterKriging("owfck", 4, combination="mixture", **FIXED).fit(X, y)
    means, variances = experts(model, X, y)
    fuzzy = model._model.hierarchy.nodes[0].partition
    distances = np.linalg.norm((T / X.std(axis=0) - fuzzy.origin_)[:, None] - fuzzy.centres_, axis=2)
    w = 1 / ((distances[:, :, None] / distances[:, None, :]) ** 2).sum(axis=2)
    expected = (w * means).sum(1)
    mean, sd = model.predict(T, return_std=True)
    np.testing.assert_allclose([mean, sd**2], [expected, (w * (variances + means**2)).sum(1) - expected**2], atol=1e-7)


def test_model_tree_uses_the_leaf():
    X, y = wavy(200)
    model = ClusterKriging("mtck", 4, **FIXED).fit(X, y)
    assert all((model.apply(X[c.rows]) == i).all() for i, c in enumerate(model._model.clusters))
    np.testing.assert_allclose(model.predict(T), experts(model, X, y)[0][np.arange(len(T)), model.apply(T)], atol=1e-8)


@pytest.mark.parametrize("covariance", ["full", "diag"])
def test_mixture_memberships_are_scikit_learns(covariance):
    X, y = wavy(200)
    ours = GaussianMixture(covariance=covariance)
    ours.fit(X, y, 3, 0)
    Z = (X - ours.origin_) / ours.scale_
    theirs = mixture.GaussianMixture(3, covariance_type=covariance, reg_covar=1e-3, max_iter=50, random_state=0).fit(Z)
    np.testing.assert_allclose(ours.membership(X), theirs.predict_proba(Z), atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_one_cluster_is_kriging(method):
    X, y = wavy(80, noise=0.05)
    np.testing.assert_allclose(
        ClusterKriging(method, 1).fit(X, y).predict(T, True), Kriging().fit(X, y).predict(T, True)
    )


@pytest.mark.parametrize("partition", PARTITIONS)
@pytest.mark.parametrize("combination", COMBINATIONS)
def test_parts_combine_freely_and_have_gradients(partition, combination):
    model = ClusterKriging("owck", 3, partition=partition, combination=combination).fit(*wavy(240, noise=0.02))
    assert model.score(*wavy(200, seed=1)) > 0.85
    expected = approx_fprime(T[0], lambda x: np.ravel(model._model.predict(x[None])), 1e-6)
    np.testing.assert_allclose(model._model.slope(T[0])[2:], expected, rtol=0.01, atol=1e-4)


def test_a_users_own_parts():
    class Sign:
        def fit(self, X, y, n_clusters, seed):
            return (X[:, 0] > 0).astype(int)

        def membership(self, X):
            return np.column_stack([X[:, 0] <= 0, X[:, 0] > 0]).astype(float)

    class Likeliest:
        def combine(self, membership, mean, variance, prior):
            return mean[:, 0], variance[:, 0]

    model = ClusterKriging("owck", 2, partition=Sign(), combination=Likeliest()).fit(*wavy(200))
    assert np.array_equal(model.apply(T), T[:, 0] > 0)
    assert model.score(*wavy(200, seed=1)) > 0.99


@pytest.mark.parametrize("soft", [KMeans, FuzzyCMeans, GaussianMixture])
def test_overlap(soft):
    clusters = ClusterKriging("owck", 4, partition=soft(overlap=0.25), **FIXED).fit(*wavy(400))._model.clusters
    assert sorted(np.concatenate([c.rows[c.own] for c in clusters])) == list(range(400))
    assert sum(len(c.rows) for c in clusters) == pytest.approx(500, abs=4)


@pytest.mark.parametrize("method", METHODS)
def test_a_new_row_changes_only_its_clusters_and_large_ones_split(method):
    X, y = wavy(1100, noise=0.02)
    model = ClusterKriging(method, max_cluster_size=80).fit(X[:600], y[:600])
    before = [(len(c.rows), c.model.posterior) for c in model._model.clusters]
    model.partial_fit(X[600:601], y[600:601])
    kept = [c.model.posterior is old for c, (_, old) in zip(model._model.clusters, before, strict=False)]
    assert kept == [
        600 not in c.rows and len(c.rows) == size for c, (size, _) in zip(model._model.clusters, before, strict=False)
    ]
    assert 1 <= kept.count(False) <= 4
    for start in range(601, 1100, 50):
        model.partial_fit(X[start : start + 50], y[start : start + 50])
    assert model.n_clusters_ > len(before)
    assert max(c.own.sum() for c in model._model.clusters) <= 80
    np.testing.assert_array_equal(model._rows().X, X)
    assert model.score(*wavy(200, seed=1)) > 0.97


def test_a_distant_quiet_cluster_does_not_outvote_the_right_one():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 8, (900, 1))
    y = np.where(
        X[:, 0] < 1.3, 1e-3 * rng.normal(size=900), 10 * (X[:, 0] - 1.3) + np.sqrt(X[:, 0]) * rng.normal(size=900)
    )
    published = ClusterKriging("owck", 8, combination=OptimalWeights(as_published=True)).fit(X[:600], y[:600])
    cured = ClusterKriging("owck", 8).fit(X[:600], y[:600])
    assert published.score(X[600:], y[600:]) < 0.5 < 0.95 < cured.score(X[600:], y[600:])
    assert coverage(y[600:], *cured.predict(X[600:], True)) > 0.9


def test_trend_is_a_bayesian_linear_model():
    X, y = wavy(400, noise=0.1)
    trend = Trend(X.min(axis=0), X.max(axis=0), y, ripples=[40], pairs=[[0, 3]])
    for rows in (slice(0, 50), slice(50, 400)):
        trend.add(X[rows], y[rows])
    trend.solve(6)
    F, G = trend.features(X), trend.features(T)
    covariance = np.linalg.inv(F.T @ F / trend.noise + np.diag(trend.prior_sd**-2.0))
    mean = trend.offset + G @ covariance @ F.T @ (y - trend.offset) / trend.noise
    np.testing.assert_allclose(trend.predict(T), [mean, trend.scale**2 * np.diag(G @ covariance @ G.T)], atol=1e-6)

    grid = np.full((1, 3), 0.3)
    draws = trend.curves(grid, 4000, np.random.default_rng(0))[1:, 0, 0]
    block, basis = slice(1, 1 + trend.terms), trend.basis(grid)[0, 0]
    assert draws.var() == pytest.approx(basis @ covariance[block, block] @ basis, rel=0.1)
