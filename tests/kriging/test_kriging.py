import numpy as np
import pytest
from conftest import wavy
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import RBF, Matern

from ckopt import Kriging
from ckopt.kriging.bowl import Bowl
from ckopt.kriging.kernels import PROFILES, Stationary
from ckopt.kriging.likelihood import Likelihood
from ckopt.kriging.posterior import Hyper, Posterior
from ckopt.kriging.sample import Sample, pool

SCALES = np.array([0.8, 1.5, 3.0])
REFERENCES = {"gaussian": RBF(SCALES)} | {f"matern{n}2": Matern(SCALES, nu=n / 2) for n in (1, 3, 5)}
KERNELS = [Stationary(name, SCALES, np.zeros(3)) for name in PROFILES]
THETA = np.array([0.2, -1.0, -2.0, -3.0, 0.6, 0.1, -0.3, 0.2])
FRAME = np.array([[1.0, 0.3, -0.2], [0.1, 0.8, 0.4], [0.0, -0.5, 1.2]])
KERNELS.append(Bowl(THETA, np.full(3, 0.1), np.array([3.0, 5.0, 1e3]), FRAME, 2.0))


def dense(kernel, nugget, X, y, T):
    """Equations 4 and 5 of the paper, with explicit inverses and scikit-learn's kernels."""
    inverse, ones, c = np.linalg.inv(kernel(X) + nugget * np.eye(len(y))), np.ones(len(y)), kernel(T, X)
    mu = ones @ inverse @ y / (ones @ inverse @ ones)
    process = (y - mu) @ inverse @ (y - mu) / len(y)
    left = nugget + 1 - np.diag(c @ inverse @ c.T) + (1 - c @ inverse @ ones) ** 2 / (ones @ inverse @ ones)
    return mu + c @ inverse @ (y - mu), process * left


@pytest.mark.parametrize("name", PROFILES)
def test_mean_and_variance_are_the_papers(name):
    (X, y), T = wavy(50, noise=0.1), wavy(20, seed=1)[0] * 2
    mean, sd = Kriging(name, length_scale=SCALES, nugget=0.01).fit(X, y).predict(T, return_std=True)
    np.testing.assert_allclose([mean, sd**2], dense(REFERENCES[name], 0.01, X, y, T), rtol=1e-6)


def test_pooled_replicates_give_the_unpooled_posterior():
    (X, y), T = wavy(30, noise=0.1), wavy(9, seed=1)[0]
    X, y = np.vstack([X, X[:8], X[:3]]), np.concatenate([y, y[:8] + 0.2, y[:3] - 0.1])
    mean, sd = Kriging(length_scale=SCALES, nugget=0.05).fit(X, y).predict(T, return_std=True)
    np.testing.assert_allclose([mean, sd**2], dense(REFERENCES["matern52"], 0.05, X, y, T), rtol=1e-6)


def test_deviance_is_minus_the_normal_log_density():
    X, y = wavy(25, noise=0.1)
    fit = Likelihood(Hyper(KERNELS[1], 0.02), Sample.of(X, y))
    covariance = fit.posterior.variance * (REFERENCES["matern52"](X) + 0.02 * np.eye(25))
    density = multivariate_normal(np.full(25, fit.posterior.trend), covariance).logpdf(y)
    assert fit.deviance + 12.5 * np.log(2 * np.pi) == pytest.approx(-density)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("known_noise", [False, True])
def test_likelihood_gradient(kernel, known_noise):
    X, y = wavy(40, noise=0.1)
    sample = (
        Sample.of(X, y, np.linspace(0, 0.1, 40))
        if known_noise
        else pool(np.vstack([X, X[:5]]), np.append(y, y[:5] + 0.1))
    )
    size = len(kernel.theta)

    def at(theta):
        return Likelihood(
            Hyper(kernel.at(theta[:size]), np.exp(theta[size]), np.exp(theta[-1]) if known_noise else None), sample
        )

    theta = np.append(kernel.theta, [-3.0, -0.5][: 1 + known_noise])
    expected = approx_fprime(theta, lambda t: at(t).deviance, 1e-6)
    np.testing.assert_allclose(at(theta).derivatives()[0], expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_prediction_gradients(kernel):
    posterior, x = Posterior(Hyper(kernel, 1e-3), Sample.of(*wavy(30))), np.array([0.3, -0.7, 1.1])
    mean, variance, *slopes = posterior.slope(x)
    np.testing.assert_allclose([[mean], [variance]], posterior.predict(x[None]), rtol=1e-7)
    expected = approx_fprime(x, lambda p: np.ravel(posterior.predict(p[None])), 1e-6)
    np.testing.assert_allclose(slopes, expected, rtol=1e-3, atol=1e-5)


def test_the_bowls_curvature_against_differences_of_its_mean():
    (X, y), centre = wavy(30), np.array([0.1, -0.2, 0.3])
    kernel = Bowl(np.where(np.arange(8) == 4, 0.0, THETA), centre, np.full(3, 1e3), FRAME, 2.0)
    posterior = Posterior(Hyper(kernel, 1e-4), Sample.of(X, y))
    gradient, hessian = kernel.curvature(posterior.Z, posterior.alpha)
    differences = [(posterior.slope(centre + h)[2] - posterior.slope(centre - h)[2]) / 2e-4 for h in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(gradient @ kernel.jacobian, posterior.slope(centre)[2], rtol=1e-6)
    np.testing.assert_allclose(kernel.jacobian.T @ hessian @ kernel.jacobian, differences, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("bend", "expected"), [(1.0, np.log), (0.5, lambda x: 2 * np.sqrt(x) - 2), (0.0, lambda x: x - 1)]
)
def test_the_bend_goes_from_the_inputs_to_their_logarithms(bend, expected):
    X = np.random.default_rng(0).random((20, 3))
    kernel = Bowl(np.where(np.arange(8) == 4, bend, 0.0), np.full(3, 0.5), np.full(3, 0.5))
    np.testing.assert_allclose(kernel.embed(X), expected(X + 0.5), atol=1e-7)


def test_partial_fit_equals_fit_and_keeps_the_factor():
    (X, y), T = wavy(70, noise=0.1), wavy(9, seed=1)[0]
    X, y = np.vstack([X, X[:2]]), np.append(y, y[:2] + np.array([0.0, 0.3]))
    grown = Kriging(length_scale=SCALES, nugget=1e-3).fit(X[:40], y[:40])
    factor = grown._model.posterior.L.copy()
    for rows in (slice(40, 41), slice(41, 70)):
        grown.partial_fit(X[rows], y[rows])
    assert np.array_equal(grown._model.posterior.L[:40, :40], factor)
    whole = Kriging(length_scale=SCALES, nugget=1e-3).fit(X, y)
    np.testing.assert_allclose(grown.partial_fit(X[70:], y[70:]).predict(T, True), whole.predict(T, True), rtol=1e-7)


def test_leave_one_out_equals_refitting():
    X, y = wavy(25, noise=0.1)
    model = Kriging(length_scale=SCALES, nugget=0.01)
    expected = [model.fit(np.delete(X, i, 0), np.delete(y, i)).predict(X[i : i + 1])[0] for i in range(25)]
    np.testing.assert_allclose(model.fit(X, y).loo_predict(), expected, rtol=1e-7)


def test_tuning_finds_the_noise_and_the_idle_input():
    model = Kriging().fit(*wavy(300, noise=0.1))
    assert np.sqrt(model.nugget_ * model.variance_) == pytest.approx(0.1, rel=0.15)
    assert model.length_scale_[2] > 10 * model.length_scale_[0]
    assert model.feature_importances_[2] < 0.01


def test_interpolates_without_noise():
    X, y = wavy(40)
    mean, sd = Kriging(nugget=0).fit(X, y).predict(X, return_std=True)
    np.testing.assert_allclose(mean, y, atol=1e-6)
    assert sd.max() < 1e-4


def test_too_many_rows_are_refused():
    with pytest.raises(ValueError, match="at most 12,000 rows"):
        Kriging().fit(*wavy(12_001))


def test_tuning_ends_when_every_hyperparameter_presses_against_a_bound():
    from ckopt.kriging.exact import Recipe
    from ckopt.kriging.likelihood import Prior, tune
    from ckopt.kriging.sample import Sample

    X = np.linspace(0, 1, 12)[:, None]
    prior = Prior(np.zeros(2), np.ones(2), low=np.array([-3.0, -2.0]), high=np.array([-2.5, -2.0]))
    found = tune(Recipe().start(X), [Sample.of(X, X[:, 0])], prior, 10)[0][0]
    assert found.hyper.kernel.theta[0] == -2.5


def test_drawn_models_scatter_as_the_posterior_says():
    from ckopt.kriging.exact import ExactModel, Recipe

    X, new, rng = np.linspace(0, 1, 7)[:, None], np.array([[0.1], [0.25], [0.6]]), np.random.default_rng(0)
    posterior = ExactModel(Recipe(nugget=1e-10), X, np.sin(7 * X[:, 0]), np.zeros(7)).posterior
    draws, (mean, variance) = (
        np.array([posterior.drawn(new, rng).predict(new)[0] for _ in range(500)]),
        posterior.predict(new),
    )
    assert (np.abs(draws.mean(axis=0) - mean) < 0.2 * np.sqrt(variance)).all()
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=0.25)
