"""What the report says of each kind of study. No browser is needed."""

import re

import numpy as np
import pytest
from pages import Page, observed

from ckopt import Categorical, Fidelity, Measured, Optimizer, Real, minimize
from ckopt.optimizer import study_of
from ckopt.report.gains import expected_gain
from ckopt.report.headline import headline
from ckopt.report.shadow_prices import relaxations
from ckopt.report.view import View
from ckopt.space.encoding import Space
from ckopt.study.definition import Definition


@pytest.fixture
def page(tmp_path):
    return lambda opt: Page(opt, tmp_path)


def test_studies_with_nothing_to_show_say_what_to_do(page):
    opt = Optimizer([(0, 1)], objective="y", limits=["g <= 0.5"], seed=0)
    assert (page(opt).next, list(page(opt).sections)) == ("Run the study.", ["best"])
    opt.fail(opt.ask(), "no licence")
    assert "1 trial failed" in page(opt).found and "no licence" in page(opt).sections["progress"]
    opt.observe([[0.2], [0.4], [0.9]], outputs={"y": [1, 2, 3], "g": [3, 1, 2]})
    assert page(opt).found.endswith("trial 2 comes nearest, and breaks g <= 0.5 by 0.5; 1 of the 4 trials failed.")
    with pytest.warns(UserWarning, match="hight"):
        opt.redefine(limits=["hight <= 1"])
    assert "no result has the output hight" in page(opt).found


def test_more_running_is_advised_only_while_it_gains(page):
    def bowl(x):
        return {"y": 1 + (x - 0.6) ** 2}

    early = [*np.linspace(0, 0.4, 32), *np.linspace(0.8, 1, 32), 0.6]
    assert page(observed(bowl, early, objective="y")).next.startswith("Run more")
    done = page(observed(bowl, [*early, *np.linspace(0.58, 0.621, 15)], objective="y"))
    assert done.found == "The best design is trial 64, with y 1."
    assert ("found nothing better" in done.sure, done.next) == (True, "You can stop and use this design.")
    assert list(done.sections) == ["best", "progress", "whatif", "all_trials", "leave_one_out"]
    assert set(done.data["standings"]) == {"complete"} and "feasible" not in "".join(done.sections.values())
    different = [done.data["columns"][0]["values"][number] for number in done.data["distinct"]["clearly_different"]]
    assert len(different) > 4 and np.diff(np.sort(different)).min() >= 0.1 - 1e-9


def test_a_space_that_was_run_in_full_is_certain(page):
    opt = observed(lambda kind: {"y": ord(kind)}, "abc", {"kind": Categorical(list("abc"))}, objective="y")
    assert page(opt).sure == "That is certain: every design of the space has been run."


def test_a_sum_of_squares_is_not_expected_to_fall_below_zero(page, tmp_path):
    t = np.linspace(0, 3, 12)
    opt = observed(lambda x: {"r": np.exp(-3 * x * t) - np.exp(-t) + 0.03}, np.linspace(0, 1, 9), objective="sum(r**2)")
    assert 0 < expected_gain(View(study_of(opt), tmp_path, None, ())) < opt.best.value
    assert page(opt).data["models"][page(opt).data["quantities"][0]["model"]]["kind"] == "composite"


@pytest.mark.parametrize(
    ("curve", "name", "place"), [(lambda x: (1 - x) ** 4, "knee", 0.35), (lambda x: 1 - x, "middle", 0.5)]
)
def test_a_front_has_ends_a_knee_and_a_hypervolume(page, curve, name, place):
    """The slope of (1 - x)⁴ is that of the line between its ends at x = 0.37."""
    designs = np.random.default_rng(0).permutation(np.linspace(0, 1, 21))
    options = {"objective": ["cost", "yield"], "direction": ["minimize", "maximize"]}
    opt = observed(lambda x: {"cost": x, "yield": -curve(x)}, designs, **options)
    shown = page(opt)
    named = {each["label"]: designs[each["id"]] for each in shown.data["landmarks"]}
    assert named == pytest.approx({"lowest cost": 0, "highest yield": 1, name: place})
    volumes = shown.data["hypervolume"]
    assert volumes["reference"] == pytest.approx([1.1, -1.1])
    assert volumes["values"][-1] == pytest.approx(opt.hypervolume(volumes["reference"]))
    assert (np.diff(volumes["values"]) > 0).all() and "still moving" in shown.sure
    assert "x, low bound 1 of 21 designs" in shown.sections["active_limits"] and "best" not in shown.sections


def test_on_a_front_a_bound_is_priced_with_the_other_objective_held():
    """With b = y (1 - x) held and y at its upper bound, a = x = 1 - b / y rises by (1 - x) / y for each unit of y."""
    X = np.vstack([[0.4, 2.0], np.random.default_rng(0).uniform([0.2, 1.6], [0.6, 2], (30, 2))])
    opt = Optimizer({"x": (0, 1), "y": (1, 2)}, objective=["a", "b"], direction="maximize")
    opt.observe(X, outputs={"a": X[:, 0], "b": X[:, 1] * (1 - X[:, 0])})
    (found,) = relaxations(study_of(opt), opt.trials[0], 0, [1])
    assert (found.name, found.bound_end, found.rate[1]) == ("y", "high", pytest.approx(0.3, rel=0.03))


def test_a_derived_value_is_shown_once_with_its_limit(page):
    opt = observed(lambda x: {"r": 20 + 40 * x}, [0.0, 0.1, 0.3, 0.6, 0.8, 1.0], objective="x")
    space = Space({"x": (0, 1)}, derived={"swr": "50 / r", "unread": "2 * r"})  # as a study file makes it
    study_of(opt).redefine(Definition.checked(space, "minimize", 0, "x", ["swr <= 2"]))
    assert ("swr", "1.5625") in headline(study_of(opt), opt.best)
    shown = page(opt)
    assert "swr 1.5625" in shown.sections["best"] and "unread" not in shown.sections["best"]
    assert [column["bounds"][0]["number"] for column in shown.data["columns"] if "swr" in column["name"]] == [2]
    assert [check["name"] for check in shown.data["checks"]] == ["swr", "r"]


def test_curves_have_their_own_times_and_the_fine_length(page):
    def stepping(x):
        return {"s": (s := np.linspace(0, 2, int(10 + 30 * x))), "u": x * s**2}

    shown = page(opt := observed(stepping, np.linspace(0.1, 1, 7), objective="(max(u) - 2)**2"))
    (curve,) = shown.data["curves"]
    assert (curve["along"]["name"], curve["best"]["x"]) == ("s", pytest.approx(opt.best.outputs["s"]))
    assert shown.data["quantities"][-1]["points"] == pytest.approx(opt.best.outputs["s"])

    opt = Optimizer({"x": (0, 1), "cells": Fidelity({5: 1, 9: 10})}, objective="(max(u) - 1.5)**2", seed=0)
    for cells, count in ((5, 9), (9, 6)):
        for x in np.linspace(0, 1, count):
            opt.observe([{"x": x, "cells": cells}], outputs=[{"u": np.linspace(0, x + cells / 9, cells)}])
    assert len(page(opt).data["quantities"][-1]["points"]) == 9


@pytest.mark.parametrize(("bend", "advice"), [(0.0, "You can stop and use these values"), (0.5, "Look at the misfits")])
def test_a_calibration_that_has_converged_is_not_told_to_run_on(page, bend, advice):
    t = np.linspace(0, 1, 12)
    measured = Measured(0.4 * t + bend * np.sin(6 * t) + 0.02 * (-1) ** np.arange(12), sd=0.02)
    opt = minimize(lambda p: {"u": p["x"] * t}, {"x": (-1, 1)}, 14, match={"u": measured}, seed=0).optimizer
    shown = page(opt)
    assert shown.next.startswith(advice) and "worthwhile? No." in shown.sections["progress"]
    assert f"x = {opt.best.params['x']:.5g}" in shown.found


def test_a_learnt_response_opens_with_its_error(page):
    shown = page(opt := observed(lambda x: {"lift": np.sin(3 * x)}, np.linspace(0, 1, 9), learn=["lift"]))
    assert shown.found == "The study has fitted a model of lift to 9 results."
    assert float(re.search(r"([\d.]+) % for lift", shown.sure)[1]) == pytest.approx(
        100 * opt.errors()["lift"], abs=0.01, rel=0.05
    )
    assert list(shown.sections) == ["learnt_errors", "whatif", "all_trials", "leave_one_out"]


def test_a_design_on_its_limit_is_warned_of_scatter(page):
    space, options = {"x": Real(1, 3, scatter=0.05)}, {"objective": "x", "limits": ["stress <= 50"]}
    shown = page(observed(lambda x: {"stress": 100 / x}, np.linspace(1, 3, 11), space, **options))
    assert shown.next.startswith("Give the study a reliability") and "50 in 100" in shown.next


@pytest.mark.parametrize(
    ("f", "options", "rates"),
    [
        (
            lambda p: {"cost": p["a"] ** 2 + 2 * p["b"] ** 2 + 3 * p["c"], "flow": p["a"] + p["b"]},
            {"objective": "cost", "limits": ["flow >= 1.5", "cost <= 99"]},
            {"flow >= 1.5": 2.0, "c": 3.0},
        ),
        (  # the sum of two cases' multipliers, and a known constraint's
            lambda p: {"gain": p["a"] + 2 * p["b"] + p["c"], "stress": [p["a"] ** 2, p["b"] ** 2, 0.1]},
            {
                "objective": "gain",
                "direction": "maximize",
                "limits": ["max(stress) <= 1"],
                "known_constraints": ["2 * c <= 3"],
            },
            {"max(stress) <= 1": 1.5, "2 * c <= 3": 0.5},
        ),
    ],
)
def test_the_gain_from_relaxing_is_lagranges_multiplier(f, options, rates):
    opt = minimize(f, {"a": (0, 2), "b": (0, 2), "c": Real(0.5, 4, log=True)}, 40, seed=0, **options).optimizer
    found = relaxations(study_of(opt), opt.best)
    assert {each.name: each.rate[1] for each in found} == pytest.approx(rates, rel=0.1)
    assert all(0.99 * each.rate[0] < rates[each.name] < 1.01 * each.rate[2] < 1.3 * rates[each.name] for each in found)
    assert not any(each.is_rough for each in found)
