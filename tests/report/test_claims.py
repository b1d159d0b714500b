"""The report must say nothing false, and state no guess as a bound. Each test is a study where that is easy to do."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
from pages import Page, observed, surveyed

from ckopt import Measured, Optimizer, Real
from ckopt.analysis.analysis import Analysis
from ckopt.analysis.optimum import Optimum
from ckopt.optimizer import study_of
from ckopt.report import gains
from ckopt.report.active import LimitSizes
from ckopt.report.sections import leave_one_out
from ckopt.report.shadow_prices import Relaxation, relaxations
from ckopt.report.view import View


@pytest.fixture
def page(tmp_path):
    return lambda opt: Page(opt, tmp_path)


def grid(*axes):
    return [list(map(float, design)) for design in itertools.product(*axes)]


def bowl(x):
    return {"y": 1 + (x - 0.6) ** 2}


CONVERGED = [*np.linspace(0, 1, 11), *np.linspace(0.58, 0.621, 9)]


def test_a_run_of_failures_is_not_convergence(page):
    opt = observed(bowl, CONVERGED, objective="y")
    assert page(opt).next == "You can stop and use this design."
    for x in np.linspace(0.05, 0.95, 7):
        opt.enqueue([x])
        opt.fail(opt.ask(), "no licence")
    shown = page(opt)
    assert shown.sure.endswith("7 of the last 7 trials failed.") and shown.next.startswith("Read below why")
    assert "expected to fail" not in shown.sections["whatif"]  # These failures do not depend on the design.


def test_an_expected_gain_is_no_bound_and_a_large_one_is_worth_exploring(page, monkeypatch):
    opt = observed(lambda x: {"y": 4.5 + 300 * (x - 0.6) ** 2}, CONVERGED, objective="y")
    monkeypatch.setattr(gains, "expected_gain", lambda view: 0.67)
    assert "worthwhile? Only to explore." in page(opt).sections["progress"] and "stop" not in page(opt).next
    monkeypatch.setattr(gains, "expected_gain", lambda view: 0.05)
    shown = page(opt)
    assert "estimates that one more would gain about 0.05; better designs may still lie" in shown.sure


def test_a_gain_counts_against_the_best_value_or_the_range_of_all_results(page):
    """The last trials gain 0.06. Most results crowd near the best, which must not make that look large."""
    crowd = [*np.linspace(0.05, 0.006, 13), 0.004, 0.003, 0.002, 0.001, 0.0]
    wide = observed(lambda x: {"y": 8 + 10 * x}, [1.0, 0.5, *crowd], objective="y")
    assert page(wide).next.startswith("You can stop")
    narrow = observed(lambda x: {"y": 800 + 10 * x}, [0.1, 0.08, *crowd], objective="y")
    assert page(narrow).sure.endswith("from 800.06 to 800, which is 6 % of the range of all results.")


def test_repeats_that_break_a_limit_are_told(page, cli):
    designs, cures = [0.5, 0.5, 0.5, 0.1, 0.3, 0.9], iter([27.7, 29.0, 30.3, 20, 25, 40])
    options = {"objective": "y", "limits": ["cure <= 30"], "noisy": True, "storage": "s.jsonl"}
    opt = observed(lambda x: {"y": -x, "cure": next(cures)}, designs, **options)
    shown = page(opt)
    assert "1 of the 3 runs of this design broke cure <= 30" in shown.found and "meets" not in shown.found
    assert "mean margin of cure <= 30 1 (broken in 1 of 3 runs)" in shown.sections["best"]
    assert "broken in 1 of 3 runs" in cli("best", "s.jsonl")[1]
    assert [run["id"] for run in json.loads(cli("best", "s.jsonl", "--json")[1])["repeats"]] == [0, 1, 2]


def test_a_noisy_best_design_gets_its_own_estimate_and_one_next_step(page, monkeypatch):
    rng = np.random.default_rng(0)
    opt = observed(lambda x: {"y": 9 * bowl(x)["y"] + rng.normal(0, 0.1)}, CONVERGED, objective="y", noisy=True)
    shown = page(opt)
    mean, low, high = map(
        float, re.search(r"y at (\S+), with a 95 % interval of (\S+) to (\S+)\.", shown.sure).groups()
    )
    assert mean == pytest.approx(opt.predict(opt.best.params)[0], rel=1e-4)
    assert low < 9 * bowl(opt.best.params["x"])["y"] < high
    assert shown.next.startswith("Run this design a few more") and "another design" not in shown.sections["best"]
    assert "worthwhile? Probably not." in shown.sections["progress"]

    def no_optimum(self):
        raise ValueError("found no design that meets the known constraints")

    monkeypatch.setattr(Analysis, "optimum", no_optimum)
    assert page(opt).found == shown.found


def test_failing_runs_beside_the_best_design_hold_it_back(page):
    designs = [0.9, 0.8, 0.7, 0.1, 0.3, 0.602, 0.4, 0.5, 0.6, 0.55, 0.2, 0.58]
    shown = page(observed(lambda x: {"y": x} if x <= 0.6 else None, designs, objective="y", direction="maximize"))
    assert "4 of the 12 trials failed, and trial 5 did so only 0.2 % of an input's range from" in shown.found
    assert "Failing runs." in shown.sections["active_limits"] and "expected to fail" in shown.sections["whatif"]


@pytest.mark.parametrize(("floor", "is_good"), [(4.2, True), (47, False)])
def test_only_a_design_that_is_nearly_as_good_is_called_so(page, floor, is_good):
    def two_dips(x):
        return {"y": min(4 + 2000 * (x - 0.2) ** 2, floor + 2000 * (x - 0.8) ** 2)}

    shown = page(observed(two_dips, [0.2, 0.8, *np.linspace(0.01, 0.99, 24)], objective="y"))
    assert ("design? Yes. Trial 1 is" if is_good else "design? Not so far.") in shown.sections["alternatives"]
    assert ("alternative" in shown.next) == is_good and "a little" not in shown.sections["alternatives"]
    assert "nearly as good" not in shown.sections["all_trials"]


def test_a_power_law_is_priced_at_a_corner_with_results_only_along_the_edges():
    designs = grid([50], np.geomspace(0.05, 0.5, 12)) + grid(np.linspace(55, 120, 8), [0.5]) + [[150, 0.2], [250, 0.1]]
    space = {"speed": (50, 300), "feed": (0.05, 0.5)}
    opt = surveyed(lambda v, f: {"life": 1e6 / v**2 / f**0.5}, designs, space, objective="life", direction="maximize")
    speed, feed = relaxations(study_of(opt), opt.best)
    life = opt.best.value
    assert (speed.name, speed.rate[1], feed.rate[1]) == ("speed", *map(near, (2 * life / 50, 0.5 * life / 0.05)))
    assert speed.rate[0] < 2 * life / 50 < speed.rate[2]
    assert Relaxation("speed", "low", 2.5, np.array([0, 15, 33]), is_at_optimum=True).is_rough


def near(value):
    return pytest.approx(value, rel=0.02)


@pytest.mark.parametrize("limit", ["peak <= 14", "14 >= peak", "-900 <= peak <= 14", "14 >= peak >= -900"])
@pytest.mark.parametrize(("peak", "is_active"), [(13.9, True), (13.7, False)])
def test_a_limit_is_active_however_it_is_written(limit, peak, is_active):
    opt = observed(lambda x: {"peak": peak + 100 * x}, np.linspace(0, 1, 5), objective="x", limits=[limit])
    assert bool(LimitSizes(study_of(opt)).active(opt.best)) == is_active


def test_a_limit_against_zero_is_relaxed_on_its_own_scale():
    opt = observed(lambda x: {"gap": 1e-5 * (0.5 - x)}, np.linspace(0, 1, 9), objective="x", limits=["gap <= 0"])
    (found,) = relaxations(study_of(opt), opt.best)
    assert (found.step, found.gain[1]) == (near(5e-8), near(0.005))


def test_limits_out_of_reach_are_not_a_matter_of_budget(page):
    designs = grid([2, 0.5, 1, 1.5], [3, 1, 1.5, 2, 2.5])
    space, options = {"a": (0.5, 2), "b": (0.5, 3)}, {"objective": "a * b", "limits": ["stress <= 100"]}
    shown = page(surveyed(lambda a, b: {"stress": 3000 / (a * b**2)}, designs, space, **options))
    assert shown.found.endswith("breaks stress <= 100 by 66.667.")
    assert shown.next == "Widen the high bound of a and the high bound of b, or relax stress <= 100."
    assert "worthwhile? Probably not." in shown.sections["progress"] and shown.data["brokenLimits"] == ["stress <= 100"]
    assert re.search(r"stress( unsure)? Input Alone In all b ", shown.sections["sensitivity"])


def test_one_large_initial_batch_is_not_convergence(page):
    opt = Optimizer([(0, 1)], seed=0)
    for trial in opt.ask_batch(40):
        opt.tell(trial, 1 + trial.x[0])
    assert "It is too early to say." in page(opt).sections["progress"]


def test_equal_results_are_named_as_such(page):
    shown = page(observed(lambda x: {"y": 3.0}, CONVERGED, objective="y"))
    assert "All 20 results are the same" in shown.sections["progress"]
    assert "e-1" not in shown.sections["progress"]


def test_three_results_give_no_sobol_indices_and_no_verdict(page):
    shown = page(surveyed(lambda a, b: {"y": a + b}, [[0, 0], [1, 0], [0, 1]], [(0, 1)] * 2, objective="y"))
    assert "sensitivity" not in shown.sections and "It is too early to say." in shown.sections["progress"]


def test_a_lab_study_speaks_of_no_budget_no_running_time_and_no_lost_result(page, cli):
    opt = Optimizer({"x": (0, 1)}, objective="y", limits=["cure <= 30"], seed=0, storage="s.jsonl")
    opt.enqueue([[0.1], [0.5], [0.9]])
    opt.ask_batch(3)
    cli("export", "s.jsonl", "-o", "t.csv")
    sheet = pd.read_csv("t.csv").assign(state="complete", y=[1, 2, 3], cure=[20, None, 40])
    sheet.to_csv("t.csv", index=False)
    with pytest.warns(UserWarning, match="1 row lacks"):
        assert cli("import", "s.jsonl", "t.csv")[0] == 0
    opt.trials[2].started -= 1000  # The times are then uneven enough for a plot of their own.
    shown = page(opt)
    assert shown.data["standings"] == ["feasible", "partly measured", "infeasible"]
    assert "1 trial partly measured cure was not measured trial 1" in shown.sections["progress"]
    assert (shown.next, shown.data["spent"]) == ("Run more trials.", None)


def test_a_reliable_design_is_held_by_the_limit_that_its_scatter_reaches(page, monkeypatch):
    """The wall must be at least 2 + 3.09 · 0.05 = 2.1545 thick."""
    space, options = {"wall": Real(1, 3, scatter=0.05)}, {"objective": "wall", "limits": ["stress <= 50"]}
    designs = [2.16, *np.linspace(1.9, 2.1, 5), 2.2, 2.25, 1.95, 2.05]
    opt = observed(lambda wall: {"stress": 100 / wall}, designs, space, reliability=0.999, **options)
    monkeypatch.setattr(Analysis, "optimum", lambda self: Optimum({}, 2.16 * (1 - 0.0025), 0.0))
    shown = page(opt)
    assert "active under scatter" in shown.sections["best"] and "nominal values" in shown.sections["whatif"]
    assert "held by stress <= 50." in shown.sections["active_limits"]
    assert "worthwhile? Probably not." in shown.sections["progress"]


def test_a_calibration_opens_with_what_the_data_cannot_tell_apart(page):
    t, space = np.linspace(0.5, 10, 10), {"h": (0.5, 3), "m": (2, 8)}
    measured = Measured(5 * np.exp(-0.3 * t) + 0.05 * (-1) ** np.arange(10), sd=0.05)
    designs = [[ratio * m, m] for m in (2, 3.5, 5, 6.5, 8) for ratio in (0.27, 0.3, 0.33)] + [[3, 2], [0.5, 8], [2, 4]]
    shown = page(surveyed(lambda h, m: {"T": 5 * np.exp(-h / m * t)}, designs, space, match={"T": measured}))
    assert shown.sure.startswith("The data cannot tell h and m apart") and "alternatives" not in shown.sections
    assert not re.search("too narrow|trends", shown.sections["leave_one_out"])


def test_a_model_with_intervals_that_are_too_narrow_is_not_called_good():
    assert [leave_one_out._worth(0.94, coverage) for coverage in (0.95, 0.82)] == ["good", "overconfident"]


def test_a_learnt_output_has_one_rating_and_is_not_passed_over(page):
    designs = grid(np.linspace(0, 1, 4), np.linspace(0, 1, 4))
    space = {"a": (0, 1), "b": (0, 1)}
    shown = page(surveyed(lambda a, b: {"lift": a + b, "drag": 3 * a + b}, designs, space, learn=["lift", "drag"]))
    assert shown.found.endswith("drag depends most on a, while no input clearly matters most for lift.")
    assert [check["worth"] for check in shown.data["checks"]] == [None, None]


def test_a_hollow_front_has_no_knee_and_no_rounding_error(page):
    def arc(x):
        return {"mass": np.cos(x * np.pi / 2), "drag": np.sin(x * np.pi / 2)}

    shown = page(observed(arc, np.linspace(0, 1, 9), objective=["mass", "drag"]))
    assert "mass from 0 to 1 and" in shown.found and "e-17" not in "".join(shown.sections.values())
    assert "does not bend toward the corner where every objective is best. Click" in shown.sections["front"]


def test_a_long_study_fits_no_model_of_all_results(tmp_path, monkeypatch):
    monkeypatch.setattr(leave_one_out, "MAX_RESULTS_CLUSTERED", 10)
    monkeypatch.setattr(View, "modelled", list(range(12)))
    for name in ("forecast", "sensitivity"):
        monkeypatch.setattr(Analysis, name, None)
    opt = surveyed(lambda a, b: {"y": 3 * a + b}, grid(np.linspace(0, 1, 4), [0, 0.5, 1]), [(0, 1)] * 2, objective="y")
    total = re.search(r"x0 \S+ ± \S+ (\S+)", Page(opt, tmp_path).sections["sensitivity"])[1]
    assert float(total) == pytest.approx(0.9, abs=0.02)
