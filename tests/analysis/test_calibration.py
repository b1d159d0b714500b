"""`Measured`, `match` and `posterior`, against closed forms and sums over grids."""

import json
import shutil

import numpy as np
import pytest
from conftest import SAMPLES
from scipy import stats

import ckopt
from ckopt import Categorical, Integer, Measured, Optimizer, Real
from ckopt.analysis.analysis import Analysis
from ckopt.optimizer import study_of
from ckopt.search.calibration.sampler import Guess, sample

T = np.linspace(0.2, 4, 20)
NOISE = np.random.default_rng(2).normal(size=len(T))
LINE = {"a": (0, 4), "b": (-2, 2)}


def line(p, t=T):
    return p["a"] + p["b"] * t


def calibrated(curve, space, truth, runs, sd=0.05, told=True, **options):
    """The solver's steps differ from run to run."""

    def solve(p):
        t = np.linspace(0, 4, 300 + hash(tuple(v for v in p.values() if not isinstance(v, str))) % 50)
        return {"t": t, "y": curve(p, t)}

    measured = Measured(curve(truth, T) + sd * NOISE, at=T, along="t", sd=sd if told else None)
    return ckopt.minimize(solve, space, runs, match={"y": measured}, seed=0, progress=False, **options).optimizer


def findings(opt):
    return " ".join(Analysis(study_of(opt)).fit(opt.best).findings)


def value_of(match, **outputs):
    opt = Optimizer([(0, 1)], match=match)
    return opt.tell(opt.ask(), outputs=outputs)


def test_the_objective_is_the_sum_of_squares_over_all_but_the_gaps():
    match = {
        "v(out)": Measured([1, None, 3, np.nan], at=[0.5, 1, 1.5, np.nan], along="t", sd=[0.5, 0, 2, np.nan]),
        "pair": Measured(np.ma.array([4, 5, 6], mask=[0, 1, 0]), sd=0.5),
        "2 * size": Measured(10, sd=4),
    }
    trial = value_of(match, t=[0, 2], pair=[5, np.nan, 6], size=1, **{"v(out)": [0, 8]})
    assert trial.value == pytest.approx((1 / 0.5) ** 2 + (3 / 2) ** 2 + (1 / 0.5) ** 2 + (8 / 4) ** 2)


def test_an_unknown_sd_beside_others_weighs_by_its_own_scatter():
    assert value_of({"y": Measured(np.zeros(5))}, y=np.full(5, 3.0)).value == pytest.approx(45)
    both = {"y": Measured(np.zeros(5)), "z": Measured(1, sd=1)}
    assert value_of(both, y=np.full(5, 3.0), z=3).value == pytest.approx(5 * np.log(9) + 4)


def test_a_simulation_may_end_a_little_early_and_otherwise_says_so():
    match = {"y": Measured([0, 1, 2], at=[0, 1, 2], along="t", sd=1)}
    assert value_of(match, t=[0.05, 1.95], y=[0.05, 1.95]).value == pytest.approx(2 * 0.05**2)
    assert "at 2, which is beyond t: that runs from 0 to 1.8" in value_of(match, t=[0, 1.8], y=[0, 1.8]).reason


@pytest.mark.parametrize("measured, words", [(Measured([1, 2, 3]), "differ in length"), (Measured(1), "2 numbers")])
def test_curves_that_do_not_pair_up_are_named(measured, words):
    with pytest.warns(UserWarning, match=words):
        assert value_of({"y": measured}, y=[1, 2]).state == "failed"


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: Measured([1, 2], at=[0, 1]), "give both"),
        (lambda: Measured([1, 2], at=[0], along="t"), "2 measured values, but 1 times"),
        (lambda: Measured([1, 2], at=[0, np.nan], along="t"), "element 1 has a value, so it needs a time"),
        (lambda: Measured([1, 2], sd=0), "sd above 0"),
        (lambda: Measured([1, 2], sd=[1, 2, 3]), "one for each of the 2"),
        (lambda: Measured([np.nan]), "no measured value"),
        (lambda: Measured(["1"]), "real numbers"),
        (lambda: Measured([1, np.inf]), "infinite"),
        (lambda: Measured([[1, 2]]), "shape"),
        (lambda: Optimizer(LINE, match={"y": [1, 2]}), "ckopt.Measured"),
        (lambda: Optimizer(LINE, match={"a": Measured(1)}), "reads no output"),
        (lambda: Optimizer(LINE, match={"y": Measured(1), "z": Measured(2, sd=1)}), "give its sd"),
        (lambda: Optimizer(LINE, match={"y": Measured(1)}, direction="maximize"), "is minimized"),
        (lambda: Optimizer(LINE, match={"y": Measured(1)}, reliability=0.9), "does not go with"),
        (lambda: Optimizer(LINE).posterior(), "needs measurements"),
        (lambda: Optimizer(LINE, match={"y": Measured(1)}).posterior(), "give the measurements' sd"),
        (lambda: Optimizer(LINE, match={"y": Measured(1, sd=1)}).posterior(), "at least 4 results"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize("told", [True, False])
def test_a_straight_line_has_the_textbook_intervals(told):
    opt = calibrated(line, LINE, {"a": 1.5, "b": 0.4}, 14, told=told)
    fit = stats.linregress(T, 1.5 + 0.4 * T + 0.05 * NOISE)
    half = stats.t.ppf(0.975, len(T) - 2) * fit.stderr if not told else 1.96 * 0.05 / np.sqrt(len(T) * T.var())
    draws = opt.posterior(6000)
    assert len(draws["b"]) == 6000
    np.testing.assert_allclose(
        np.quantile(draws["b"], [0.025, 0.975]), fit.slope + np.array([-half, half]), atol=0.08 * half
    )
    assert np.corrcoef(draws["a"], draws["b"])[0, 1] == pytest.approx(-T.mean() / np.sqrt(np.mean(T**2)), abs=0.02)
    assert "determine every parameter" in findings(opt)
    assert ("about what its sd explains" if told else "estimated from the misfit, at 0.0") in findings(opt)


def test_a_product_is_determined_and_its_factors_follow_the_prior():
    opt = calibrated(
        lambda p, t: np.exp(-p["a"] * p["b"] * t), {"a": (0.5, 2), "b": (0.2, 2)}, {"a": 1, "b": 0.6}, 30, 0.01
    )
    draws = opt.posterior()
    assert np.std(draws["a"] * draws["b"]) < 0.01
    assert stats.kstest(draws["a"], stats.loguniform(0.5, 2).cdf).statistic < 0.07  # The ridge is as wide as 1 / a.
    assert "cannot tell a and b apart" in findings(opt)
    assert "posterior" in {trial.source for trial in opt.trials}


def test_both_modes_get_their_share():
    def curve(p, t):
        return np.exp(-p["a"] * t) + np.exp(-p["b"] * t)

    opt = calibrated(curve, {"a": (0.1, 2), "b": (0.1, 2)}, {"a": 0.3, "b": 1.4}, 30, 0.01)
    draws = opt.posterior()
    assert np.mean(draws["a"] < draws["b"]) == pytest.approx(0.5, abs=0.08)
    assert "Separate sets of values of a and b" in findings(opt)


def test_few_runs_give_a_wider_posterior_and_a_warning():
    def curve(p, t):
        return p["a"] * np.cos(p["b"] * t)

    few, many = (calibrated(curve, {"a": (0.5, 2), "b": (1, 2.5)}, {"a": 1.2, "b": 1.6}, n, 0.01) for n in (4, 30))
    assert few.posterior()["a"].std() > 3 * many.posterior()["a"].std()
    assert "still unsure" in findings(few)
    assert "still unsure" not in findings(many)


def test_a_bound_an_idle_parameter_and_a_poor_model_are_named():
    opt = calibrated(line, {"a": (0, 4), "b": (-2, 0.3), "c": (0, 1)}, {"a": 1.5, "b": 0.4}, 25)
    for words in ("b sits on its upper bound", "almost nothing about c", "larger than its sd", "Neighbouring misfits"):
        assert words in findings(opt)


@pytest.mark.parametrize("rule", [{"known_constraints": ["b >= 0.4"]}, {"limits": ["y[-1] - y[0] >= 1.6"]}])
def test_draws_keep_to_known_constraints_and_limits(rule):
    opt = calibrated(line, LINE, {"a": 1.5, "b": 0.4}, 25, **rule)
    assert "cut off" in findings(opt)
    draws = opt.posterior()["b"]
    fit, sd = stats.linregress(T, 1.5 + 0.4 * T + 0.05 * NOISE), 0.05 / np.sqrt(len(T) * T.var())
    assert draws.min() > 0.4 - 2e-4
    assert draws.mean() == pytest.approx(
        stats.truncnorm((0.4 - fit.slope) / sd, np.inf, fit.slope, sd).mean(), abs=0.1 * sd
    )


def test_a_sweep_that_turns_round_is_refused():
    with pytest.warns(UserWarning, match="turn round at 2"):
        value_of({"y": Measured([0, 1], at=[0, 1], along="t")}, t=[0, 1, 2, 1, 0], y=[0, 1, 2, 3, 4])


def test_noise_in_the_simulation_averages_out():
    rng = np.random.default_rng(0)
    opt = Optimizer(LINE, match={"y": Measured(1.5 + 0.4 * T + 0.1 * NOISE, sd=0.1)}, noisy=True, seed=2)
    for _ in range(30):
        trial = opt.ask()
        opt.tell(trial, outputs={"y": rng.normal(line(trial.params), 0.1)})
    assert opt.posterior()["b"].std() == pytest.approx(0.1 / np.sqrt(len(T) * T.var()), rel=0.3)


def test_data_without_noise_give_one_point_and_honest_predictions():
    opt = Optimizer(LINE, match={"y": Measured(1.5 + 0.4 * T)}, seed=0)
    for _ in range(20):
        trial = opt.ask()
        opt.tell(trial, outputs={"y": line(trial.params)})
    assert np.abs(opt.posterior()["b"] - 0.4).max() < 1e-4
    assert "meets y almost exactly" in findings(opt)
    X = np.random.default_rng(0).uniform([0, -2], [4, 2], (100, 2))  # These are far from the crowd of runs.
    mean, sd = opt.predict(X, "y")
    assert np.mean(np.abs(mean - X[:, :1] - X[:, 1:] * T) < 2 * sd) > 0.9


def test_draws_meet_an_equality():
    draws = calibrated(line, LINE, {"a": 1.5, "b": 0.4}, 14, known_constraints=["a + b == 1.9"]).posterior()
    np.testing.assert_allclose(draws["a"] + draws["b"], 1.9, atol=1e-11)
    assert draws["b"].std() == pytest.approx(0.05 / np.linalg.norm(T - 1), rel=0.1)


def test_integers_and_categories_get_the_shares_of_their_likelihoods():
    def curve(p, t):
        return 0.03 * p["n"] * t + {"flat": 0.0, "raised": 0.06}[p["kind"]]

    space = {"n": Integer(0, 9), "kind": Categorical(["flat", "raised"]), "held": Real(2, 2)}
    draws = calibrated(curve, space, {"n": 4, "kind": "flat"}, 20, 0.1).posterior(4000)
    measured, designs = 0.12 * T + 0.1 * NOISE, [{"n": n, "kind": k} for n in range(10) for k in ("flat", "raised")]
    weights = np.exp([-0.5 * np.sum((curve(p, T) - measured) ** 2) / 0.1**2 for p in designs])
    shares = [np.mean((draws["n"] == p["n"]) & (draws["kind"] == p["kind"])) for p in designs]
    np.testing.assert_allclose(shares, weights / weights.sum(), atol=0.05)
    assert (draws["held"] == 2).all()


def test_the_sampler_finds_the_weights_of_modes_of_unlike_width():
    parts = [stats.multivariate_normal([0.2, 0.3], 1e-6), stats.multivariate_normal([0.7, 0.6], 4e-3)]

    def deviance(U):
        logs = np.logaddexp(np.log(0.25) + parts[0].logpdf(U), np.log(0.75) + parts[1].logpdf(U))
        return np.where(((U >= 0) & (U <= 1)).all(axis=1), -2 * logs, np.inf)

    guess = Guess(np.array([[0.201, 0.3]]), np.array([1e-5 * np.eye(2)]))  # It knows nothing of the wide mode.
    U = sample(deviance, guess, 4000, 5, np.random.default_rng(0))
    assert np.mean(U[:, 0] < 0.21) == pytest.approx(0.25, abs=0.04)
    assert U[U[:, 0] < 0.21].std(axis=0) == pytest.approx([1e-3, 1e-3], rel=0.1)


def test_a_stored_calibration_goes_on_alike_and_takes_new_measurements(tmp_path):
    def steps(opt, count):
        for trial in (trial for _ in range(count) for trial in opt.ask_batch(2)):
            opt.tell(trial, outputs={"y": np.exp(-trial.params["a"] * trial.params["b"] * T)})
        return opt

    space, values = {"a": (0.5, 2), "b": (0.2, 2)}, np.where(T[3] == T, np.nan, np.exp(-0.6 * T) + 0.01 * NOISE)
    match, path = {"y": Measured(values, sd=0.01)}, tmp_path / "fit.jsonl"
    whole = steps(Optimizer(space, match=match, seed=0), 12)
    steps(Optimizer(space, match=match, seed=0, storage=path), 10).posterior(10)
    reopened = steps(Optimizer.load(path), 2)
    assert [trial.params for trial in reopened.trials] == [trial.params for trial in whole.trials]
    np.testing.assert_array_equal(reopened.posterior(50, seed=3)["a"], whole.posterior(50, seed=3)["a"])
    with pytest.warns(UserWarning, match="changed the measurements of y"):
        reopened.redefine(match={"y": Measured(values, sd=0.02)})
    assert Optimizer(space, storage=path).best.value == pytest.approx(whole.best.value / 4)
    with pytest.raises(ValueError, match="give an objective too"):
        reopened.redefine(match={})


def test_a_study_file_reads_measurements_as_people_save_them(cli, tmp_path):
    rows = [
        f"{t:.1f};{'' if i == 4 else f'{1.5 + 0.4 * t + 0.05 * z:.3f}'};0.05"
        for i, (t, z) in enumerate(zip(T, NOISE, strict=True))
    ]
    table = "\r\n".join(["Zeit [s];Weg [mm];Fehler", *rows]).replace(".", ",")
    (tmp_path / "test.csv").write_text(table, encoding="utf-8-sig")
    text = """
        [parameters]
        a = { low = 0, high = 4 }
        b = { low = -2, high = 2 }
        [outputs]
        t = { unit = "s" }
        y = { unit = "mm" }
        [match.y]
        file = "test.csv"
        column = "Weg"
        at = "Zeit"
        along = "t"
        sd = "Fehler"
    """
    (study := tmp_path / "study.toml").write_text(text)
    for number in range(10):
        p = json.loads(cli("ask", study, "--json")[1])["params"]
        cli("tell", study, number, "t=[0,4]", f"y=[{p['a']},{line(p, 4)}]")
    interval = json.loads(cli("best", study, "--json")[1])["intervals"]["b"]
    assert interval["low"] < 0.4 < interval["high"] < interval["low"] + 0.05
    assert "about what its sd explains" in cli("best", study)[1]
    assert json.loads(cli("best", study, "--fix", "b=0", "--json")[1])["params"] == {
        "a": pytest.approx(2.37, abs=0.05),
        "b": 0,
    }
    study.write_text(text.replace('"mm"', '"m"'))
    assert "match.y" in cli("best", study)[2]


def test_the_sample_calibration_opens(tmp_path):
    opt = Optimizer.load(shutil.copy(SAMPLES / "journal-v3-calibration.jsonl", tmp_path))
    best = opt.best
    simulated = np.interp([0.5, 2, 3], best.outputs["t"], best.outputs["y"])
    assert best.value == pytest.approx(np.sum(((simulated - [1.7, 2.3, 2.7]) / [0.1, 0.1, 0.2]) ** 2))
    assert opt.posterior(200)["b"].mean() == pytest.approx(0.4, abs=0.02)
