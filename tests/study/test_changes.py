"""A study that changes its mind."""

import math
import pickle
import warnings

import numpy as np
import pytest
from conftest import sphere, steps
from hypothesis import given, settings
from hypothesis import strategies as st

from ckopt import Categorical, Integer, Optimizer, Ordinal, Real

SPACE = {"a": Real(0, 1), "b": Real(0, 1), "alloy": Categorical(["steel", "zinc"]), "span": 2.0}
pytestmark = pytest.mark.filterwarnings("ignore:the study changed")


def run(opt, count):
    for _ in range(count):
        p = (trial := opt.ask()).params
        loss = sphere([p["a"], p["b"]]) + 0.1 * (p["alloy"] == "zinc") - 0.2 * (p["alloy"] == "tin")
        opt.tell(trial, outputs={"loss": loss + (p["span"] - 2.5) ** 2 - 0.25, "heat": p["a"] + p["b"]})
    return opt


@pytest.mark.parametrize(
    ("change", "said", "least"),
    [
        ({"space": SPACE | {"a": Real(0.5, 0.7)}}, "a was from 0 to 1, is now from 0.5 to 0.7", 0.04),
        ({"space": SPACE | {"a": 0.6}}, "is now fixed at 0.6", 0.09),
        ({"space": SPACE | {"a": Real(0, 1, step=0.25)}}, "in steps of 0.25", 0.0025),
        ({"space": SPACE | {"a": Real(0.4, 9, log=True)}}, "log scale", 0.01),
        ({"space": SPACE | {"alloy": Categorical(["tin", "steel", "zinc"])}}, "'tin'", -0.2),
        ({"space": SPACE | {"alloy": "zinc"}}, "fixed at 'zinc'", 0.1),
        ({"space": SPACE | {"span": Real(1, 3)}}, "span was fixed at 2.0", -0.25),
        ({"space": SPACE | {"fins": Integer(0, 4)}, "earlier": {"fins": 2}}, "which was 2 in the earlier", 0),
        ({"limits": ["heat >= 1"]}, "added the limit heat >= 1", 0.08),
        ({"objective": "heat", "direction": "maximize"}, "is now to maximize heat", 2),
    ],
)
def test_a_change_keeps_every_result_and_the_search_goes_on(tmp_path, change, said, least):
    paths = tmp_path / "reopened.jsonl", tmp_path / "redefined.jsonl"
    before, opt = (run(Optimizer(SPACE, seed=0, objective="loss", storage=path), 20) for path in paths)
    outputs = [dict(trial.outputs) for trial in before.trials]
    with pytest.warns(match=said) as caught:
        reopened = Optimizer(**{"space": SPACE, "objective": "loss"} | change, storage=paths[0])
    assert [str(warning.message) for warning in caught] == [opt.redefine(**change)]
    assert run(reopened, 25).trials == run(opt, 25).trials == before.trials == Optimizer.load(paths[1]).trials
    assert [trial.outputs for trial in opt.trials[:20]] == outputs
    assert opt.best.value == pytest.approx(least, abs=2e-3)
    assert opt.ask() == Optimizer.load(paths[0]).ask()


@pytest.mark.parametrize(
    ("space", "cause"),
    [
        ({"x": (0, 1)}, "nothing in common"),
        ({"a": (5, 6), "b": (5, 6), "alloy": "oak", "span": 3}, "nothing in common"),
        (SPACE | {"fins": (0, 1)}, "which value the earlier trials had"),
        ({"a": (0, 1), "alloy": SPACE["alloy"]}, "'b' varied"),
    ],
)
def test_what_cannot_carry_over_is_refused_untouched(tmp_path, space, cause):
    run(Optimizer(SPACE, seed=0, objective="loss", storage=(path := tmp_path / "s.jsonl")), 3)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        Optimizer(space, storage=path)
    assert path.read_bytes() == before


def test_reopening_without_formulas_keeps_the_stored_ones(tmp_path):
    run(Optimizer(SPACE, objective="loss", limits=["heat <= 9"], storage=(path := tmp_path / "s.jsonl")), 2)
    with warnings.catch_warnings(action="error"):
        opt = Optimizer(SPACE, storage=path)
    assert opt.tell(opt.ask(), -5.0, [-1.0]).outputs == {"loss": -5, "heat": 8}


def test_a_limit_on_a_new_output_starts_from_the_old_best():
    opt = steps(Optimizer([(0, 1)] * 3, seed=0), sphere, 25)
    leader = opt.best.x
    assert "25 lie outside the space or lack an output" in opt.redefine(limits=["sag <= 0"])
    assert opt.best is None
    for _ in range(16):
        opt.tell(trial := opt.ask(), sphere(trial.x), outputs={"sag": 0.4 - trial.x[0]})
    assert opt.trials[25].x == pytest.approx(leader)
    assert opt.best.value == pytest.approx(0.01, abs=1e-4)


@pytest.mark.parametrize("fixed", [(30.0, 10.0), ("fine", "coarse")])
def test_results_at_another_fixed_value_do_not_mislead(fixed):
    space, old = dict.fromkeys("abc", (0, 1)), np.random.default_rng(0).random((150, 3))
    opt = Optimizer(space | {"mode": fixed[1]}, seed=0)
    opt.observe([dict(zip("abc", row, strict=True)) for row in old], ((old - 0.8) ** 2).sum(axis=1) - 5)
    opt.redefine(space=space | {"mode": fixed[0]})
    assert 0 <= steps(opt, lambda x: sphere(x[:3]), 30).best.value < 1e-4
    assert opt.predict(dict.fromkeys("abc", 0.3))[0] == pytest.approx([0], abs=0.05)


def test_queued_and_pending_designs_across_a_change():
    opt = Optimizer({"a": (0, 1), "gauge": Ordinal([1, 2, 3])}, seed=0)
    opt.enqueue([[0.9, 2], [0.8, 1], [0.1, 3]])
    running = opt.ask()
    opt.redefine(space={"a": (0, 0.5), "gauge": Ordinal([1, 3])})
    assert opt.ask().params == {"a": 0.1, "gauge": 3}
    assert (opt.tell(running, 1.0).params, opt.best, opt.ask().source) == ({"a": 0.9, "gauge": 2}, None, "design")


MEASURED = st.none() | st.just(math.nan) | st.integers(0, 9).map(float)
STEPS = st.one_of(
    st.tuples(st.just("tell"), MEASURED, MEASURED, st.lists(st.integers(0, 9), min_size=2, max_size=3)),
    st.tuples(st.just("tell"), *[st.integers(0, 9).map(float)] * 2, st.just([1, 2])),
    st.tuples(
        st.sampled_from(["redefine", "reopen"]),
        st.sampled_from([(0, 1), (0, 0.5), (0.25, 2), (0.5, 0.5)]),
        st.sampled_from(["ab", "bc", "abc", "b"]),
        st.sampled_from(["mass", "mass + x", "max(curve)"]),
        st.sampled_from(["minimize", "maximize"]),
        st.none() | st.integers(0, 9),
    ),
    st.tuples(st.just("load")),
)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=60)
@given(st.lists(STEPS, min_size=5, max_size=14))
def test_any_sequence_loses_nothing_and_agrees_with_a_plain_scan(tmp_path_factory, script):
    path, told = tmp_path_factory.mktemp("any") / "s.jsonl", []
    (low, high), kinds, objective, direction, most = (0, 1), "ab", "mass", "minimize", None
    opt = Optimizer(
        {"x": (0, 1), "y": (0, 1), "kind": Categorical(list(kinds))}, seed=0, objective="mass", storage=path
    )
    for action, *details in script:
        if action == "tell":
            outputs = {k: v for k, v in zip(("mass", "stress", "curve"), details, strict=True) if v is not None}
            told.append((dict((trial := opt.ask()).params), outputs))
            assert low <= trial.params["x"] <= high and trial.params["kind"] in kinds
            opt.tell(trial, outputs=outputs)
        elif action == "load":
            opt = Optimizer.load(path)
        else:
            (low, high), kinds, objective, direction, most = details
            new = {"space": {"x": (low, high), "y": (0, 1), "kind": Categorical(list(kinds))}, "direction": direction}
            new |= {"objective": objective, "limits": [] if most is None else [f"stress <= {most}"]}
            opt.redefine(**new) if action == "redefine" else (opt := Optimizer(**new, storage=path))
        assert [(trial.params, trial.outputs) for trial in opt.trials] == told
        values = [
            {
                "mass": o.get("mass", math.nan),
                "mass + x": o.get("mass", math.nan) + p["x"],
                "max(curve)": max(o["curve"]),
            }[objective]
            for p, o in told
            if low <= p["x"] <= high and p["kind"] in kinds and (most is None or o.get("stress", math.nan) <= most)
        ]
        expected = (min if direction == "minimize" else max)((v for v in values if v == v), default=None)
        assert (opt.best and opt.best.value) == expected


def inner(p):
    return p["a"] - 0.1


def test_an_older_copy_follows_a_change_and_keeps_its_functions(tmp_path):
    opt = Optimizer(SPACE, objective="loss", known_constraints=[inner], seed=0, storage=tmp_path / "s.jsonl")
    sent = pickle.dumps(run(opt, 3))
    opt.redefine(objective="heat")
    copy = run(pickle.loads(sent), 3)
    assert opt.best.value == copy.best.value == min(trial.outputs["heat"] for trial in opt.trials)
    assert [trial.params["a"] <= 0.1 for trial in opt.trials] == [True] * 6
