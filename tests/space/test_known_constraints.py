import numpy as np
import pytest

from ckopt import Integer, Optimizer, Real, SpaceExhausted, minimize


@pytest.mark.parametrize("rule", ["a + b + c == 1", "a + b + c - 1 == 0", "0 == 1 - (a + b) - c"])
def test_steps_meet_their_total_despite_rounding(rule):
    opt = Optimizer(dict.fromkeys("abc", Real(0, 1, step=0.1)), seed=0, known_constraints=[rule])
    assert len(opt.ask_batch(100)) == 66
    with pytest.raises(SpaceExhausted, match="is being tried"):
        opt.ask()


def test_a_mixture_is_sampled_evenly_and_searched():
    space, rules = dict.fromkeys("abcd", (0, 1)), ["a + b + c + d == 1"]
    X = np.array([t.x for t in Optimizer(space, seed=0, known_constraints=rules, n_initial=80).ask_batch(80)])
    assert np.abs(X.sum(axis=1) - 1).max() < 1e-12
    assert X.min() > 0
    assert X.std(axis=0) == pytest.approx([np.sqrt(3 / 80)] * 4, abs=0.05)  # Dirichlet's
    result = minimize(
        lambda p: (p["a"] - 0.5) ** 2 + (p["b"] - 0.2) ** 2 + p["d"], space, 30, seed=0, known_constraints=rules
    )
    assert result.x == pytest.approx([0.5, 0.2, 0.3, 0], abs=3e-3)


def test_a_mixture_in_whole_percent_with_too_many_designs_to_list():
    space, best = {f"p{i}": Integer(0, 100) for i in range(5)}, np.array([40, 25, 20, 10, 5])
    rules = [" + ".join(space) + " == 100"]
    result = minimize(lambda p: np.sum((list(p.values()) - best) ** 2), space, 40, seed=0, known_constraints=rules)
    assert {trial.x.sum() for trial in result.trials} == {100}
    assert (result.nfev, result.fun <= 2) == (40, True)


def test_ten_inputs_in_order():
    rules, best = [" < ".join(f"x{i}" for i in range(10))], np.linspace(0.1, 0.9, 10) ** 2
    result = minimize(lambda x: np.sum((x - best) ** 2), [(0, 1)] * 10, 45, seed=0, known_constraints=rules)
    gaps = np.diff([trial.x for trial in result.trials])
    assert gaps.min() > 0
    assert np.median(gaps[:12]) > 0.02
    assert result.fun < 1e-3


@pytest.mark.parametrize(
    "options", [{"known_constraints": [lambda x: x @ x - 1]}, {"limits": ["x0**2 + x1**2 + x2**2 <= 1"]}]
)
def test_a_curved_edge_is_followed_and_never_crossed(options):
    result = minimize(lambda x: -x.sum(), [(0, 1)] * 3, 25, seed=0, **options)
    assert max(trial.x @ trial.x for trial in result.trials) <= 1
    assert result.fun == pytest.approx(-np.sqrt(3), abs=1e-5)


def test_exhausted_is_said_only_when_true():
    assert (
        minimize(lambda x: 1.0, [(0, 1)] * 2, 5, seed=0, known_constraints=[lambda x: x[0] == 0.123]).reason
        == "infeasible"
    )
    grid = {"n": Integer(0, 3)}
    assert minimize(lambda p: p["n"], grid, 9, seed=0).reason == "exhausted"
    rng = np.random.default_rng(0)
    noisy = minimize(lambda p: (p["n"] - 2) ** 2 + rng.normal(0, 0.5), grid, 30, seed=0, noisy=True)
    assert (noisy.reason, noisy.params) == ("budget", {"n": 2})
    assert sum(trial.params["n"] == 2 for trial in noisy.trials) > 8
