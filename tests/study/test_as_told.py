"""What people pass is read as they mean it, or refused."""

import numpy as np
import pandas as pd
import pytest
from conftest import sphere

from ckopt import Integer, Optimizer, Real, minimize

SPACE = {"temperature": (0, 100), "flow": (0, 100)}
ROW, DESIGN = pd.Series({"flow": 5.0, "temperature": 80.0}), {"temperature": 80.0, "flow": 5.0}


@pytest.mark.parametrize(
    "design", [ROW, [ROW], ROW.to_frame().T, pd.Series([80.0, 5.0]), DESIGN | {"flow": np.array([5.0])}]
)
def test_a_design_is_read_by_its_labels_everywhere(design):
    opt = Optimizer(SPACE, seed=0)
    opt.enqueue(design)
    assert opt.ask().params == opt.observe(design, [1.0])[0].params == DESIGN
    opt.observe([[5.0, 80.0], [50.0, 50.0]], [9.0, 5.0])
    assert opt.predict(design)[0] == opt.predict(DESIGN)[0] != opt.predict([5.0, 80.0])[0]
    assert minimize(lambda p: p["flow"], SPACE, 1, x0=design).params == DESIGN


def test_a_series_with_other_labels_is_refused_and_one_of_a_single_input_is_a_column():
    with pytest.raises(ValueError, match="no value for 'temperature'"):
        Optimizer(SPACE).enqueue(pd.Series({"Flow": 5.0, "Temp": 80.0}))
    trials = Optimizer({"x": (0, 1)}).observe(pd.Series([0.1, 0.2], index=["run a", "run b"]), [1, 2])
    assert [trial.params["x"] for trial in trials] == [0.1, 0.2]


def test_results_follow_their_rows_labels():
    frame = pd.DataFrame({"temperature": [1.0, 2, 3], "flow": 0.0, "cost": [30.0, 10, 20], "excess": [-3.0, -1, -2]})
    trials = Optimizer(SPACE).observe(frame, frame["cost"].sort_values(), frame[["excess"]][::-1])
    assert [(trial.value, trial.constraints) for trial in trials] == [(30, [-3]), (10, [-1]), (20, [-2])]


def test_an_array_of_one_element_is_a_number():
    opt = Optimizer(SPACE)
    trial = opt.tell(opt.ask(), np.array([[2.5]]), [np.array([-1.0]), np.float32(0.5)], noise_sd=np.array([[0.1]]))
    assert (trial.value, trial.constraints, trial.noise_sd) == (2.5, [-1.0, 0.5], 0.1)
    with pytest.raises(ValueError, match="must be a number"):
        opt.tell(opt.ask(), np.ones((2, 2)))


def test_a_range_is_its_integers_and_a_set_is_not_a_fixed_value():
    assert sorted(trial.params["n"] for trial in Optimizer({"n": range(20, 11, -3)}).ask_batch(9)) == [14, 17, 20]
    for spec in (range(0), {1, 2}, iter([1, 2])):
        with pytest.raises(ValueError, match="parameter 'n'"):
            Optimizer({"n": spec})


@pytest.mark.parametrize(("rule", "count"), [("a + b == 0.3", 4), ("a + b <= 0.3", 10), ("a + b < 0.3", 6)])
def test_known_constraints_allow_for_rounding(rule, count):
    opt = Optimizer(dict.fromkeys("ab", Real(0, 1, step=0.1)), seed=0, known_constraints=[rule])
    assert len(opt.ask_batch(30)) == count


@pytest.mark.parametrize("sign", [1, -1])
def test_gains_count_for_patience_once_they_add_up_to_the_tolerance(sign):
    def after_the_start(gain):
        values = iter(sign * (100 - gain * np.arange(40)))
        options = {"patience": 5, "tolerance": 1e-3, "direction": "minimize" if sign > 0 else "maximize"}
        result = minimize(lambda _: next(values), [Integer(0, 99)], 20, n_initial=2, seed=0, **options)
        return result.reason, result.nfev

    assert after_the_start(0.001) == ("stagnation", 7)
    assert after_the_start(0.03) == ("budget", 20)
    with pytest.raises(ValueError, match="give patience too"):
        minimize(sphere, [(0, 1)], 5, tolerance=0.1)


def test_two_bare_numbers_may_have_been_two_objectives():
    with pytest.warns(UserWarning, match="direction"):
        result = minimize(lambda x: (x[0] + 1, -1.0), [(0, 1)], 3, seed=0)
    assert result.trials[0].constraints == [-1.0]


def test_columns_of_outputs_are_matched_to_designs_by_their_index():
    frame, opt = pd.DataFrame({"temperature": [10.0, 20], "flow": 5.0}, index=["p", "q"]), Optimizer(SPACE)
    trials = opt.observe(frame, outputs={"value": pd.Series({"q": 2.0, "p": 1.0})})
    assert [(trial.params["temperature"], trial.value) for trial in trials] == [(10, 1), (20, 2)]


def test_a_design_that_was_run_outside_the_space_is_kept_with_a_warning():
    opt = Optimizer(SPACE, seed=0)
    with pytest.warns(match="cannot be best"):
        trial = opt.tell(opt.ask(), 1.0, params={"flow": 120})
    assert (trial.params["flow"], trial.value, opt.best) == (120, 1, None)
