import copy
import sys

import numpy as np
import optuna
import pytest
from conftest import sphere
from gest_api.vocs import VOCS
from optuna.testing import pytest_samplers
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Integer, Real
from pymoo.problems import get_problem
from scipy import optimize

import ckopt
from ckopt.integrations.gest import Generator
from ckopt.integrations.optuna import Sampler
from ckopt.integrations.scipy import method

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestOptunasOwnSuite(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: Sampler(seed=0, n_initial=2)


def test_optuna_with_conditional_parameters_failures_and_pruning():
    def objective(trial):
        rate, depth = trial.suggest_float("rate", 1e-6, 1, log=True), trial.suggest_int("depth", 1, 9)
        if rate > 0.1:
            raise optuna.TrialPruned if depth % 2 else ArithmeticError
        loss = (np.log10(rate) + 3) ** 2 + (depth - 4) ** 2 / 9
        if trial.suggest_categorical("kind", ["plain", "momentum"]) == "plain":
            return -loss - 1
        return -loss - 5 * (trial.suggest_float("beta", 0, 1) - 0.8) ** 2

    study = optuna.create_study(sampler=Sampler(seed=0), direction="maximize")
    study.enqueue_trial({"rate": 0.01})
    study.optimize(objective, 70, catch=[ArithmeticError])
    assert study.best_value > -1e-3
    assert study.best_params["beta"] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("legacy", [False, True])
def test_optuna_with_constraints_and_a_copied_sampler(legacy):
    def objective(trial):
        x = [trial.suggest_float(name, -1, 1) for name in "ab"]
        if not legacy:
            trial.set_constraint("floor", 0.5 - x[0])
        return sphere(x)

    study = optuna.create_study(
        sampler=Sampler(0, constraints_func=(lambda t: [0.5 - t.params["a"]]) if legacy else None)
    )
    study.optimize(objective, 15)
    study.sampler = copy.deepcopy(study.sampler)
    study.optimize(objective, 20)
    assert study.best_value == pytest.approx(0.04, abs=1e-3)


def test_optuna_with_two_objectives_and_trials_running_elsewhere():
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(
        storage=storage, study_name="s", directions=["minimize", "maximize"], sampler=Sampler(0)
    )
    other = optuna.load_study(storage=storage, study_name="s", sampler=Sampler(1))
    for _ in range(10):
        batch = [
            (each, each.ask({n: optuna.distributions.FloatDistribution(0, 1) for n in "ab"}))
            for each in (study, other) * 2
        ]
        for each, trial in batch:
            each.tell(trial, [trial.params["a"], np.sqrt(trial.params["a"]) - trial.params["b"]])
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 40
    assert sum(trial.params["b"] < 0.01 for trial in study.best_trials) > 15


def test_gest_generator():
    vocs = VOCS(
        variables={"x": [-1.0, 1.0], "n": {1, 2, 3}, "kind": {"a", "b"}},
        objectives={"f": "MAXIMIZE"},
        constraints={"g": ["GREATER_THAN", 0.5], "h": ["BOUNDS", -5, 5]},
        constants={"c": 2.0},
    )
    generator = Generator(vocs, seed=0)
    generator.ingest([{"x": 0.0, "n": 1, "kind": "a", "f": np.nan}])
    for _ in range(12):
        points = generator.suggest(3)
        generator.ingest(
            [
                p | {"f": -(p["x"] ** 2) - (p["n"] - p["c"]) ** 2 + (p["kind"] == "b"), "g": p["x"], "h": 0}
                for p in points
            ]
        )
    assert generator.optimizer.best.value == pytest.approx(0.75, abs=0.01)
    with pytest.raises(ValueError, match="unknown trial"):
        generator.ingest([points[0] | {"_id": 999, "f": 0, "g": 0, "h": 0}])
    with pytest.raises(ValueError, match="objectives"):
        Generator(VOCS(variables={"x": [0.0, 1.0]}, objectives={"f": "EXPLORE"}))


def test_pymoo_problems():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, p, out):
            out["F"] = (p["r"] - 1) ** 2 + abs(p["n"] - 2) + (p["c"] == "a")

    mixed = Mixed(vars={"r": Real(bounds=(0, 3)), "n": Integer(bounds=(0, 5)), "c": Choice(options=["a", "b"])})
    assert ckopt.minimize(mixed, budget=40, seed=0).fun < 0.01
    assert ckopt.minimize(get_problem("g6"), budget=50, seed=0).fun == pytest.approx(-6961.8, abs=5)


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "ineq", "fun": lambda x: x[0] - 0.5},
        optimize.LinearConstraint([[1, 0]], 0.5),
        optimize.NonlinearConstraint(lambda x: -x[0], -9, -0.5),
    ],
)
def test_scipy_method(constraint):
    seen, options = [], {"maxfev": 30, "seed": 0}
    result = optimize.minimize(
        lambda x, k: k * sphere(x),
        [0.9, 0.9],
        (2,),
        method,
        bounds=optimize.Bounds(-1, 1),
        constraints=constraint,
        callback=seen.append,
        options=options,
    )
    assert (result.success, result.nfev, list(seen[0])) == (True, 30, [0.9, 0.9])
    assert result.fun == pytest.approx(0.08, abs=2e-3)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[pandas\]"'):
        ckopt.Optimizer([(0, 1)]).to_dataframe()
