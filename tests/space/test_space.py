import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ckopt import Categorical, Integer, Optimizer, Ordinal, Real, SpaceExhausted, minimize
from ckopt.space.cube import Cube
from ckopt.space.encoding import Space

MIXED = {
    "linear": Real(-3, 7), "log": Real(1e-19, 1e-14, log=True), "stepped": Real(0.1, 1.05, step=0.1),
    "whole": Integer(-2, 9, step=3), "count": Integer(1, 1000, log=True), "kind": Categorical(["a", None, 3, True]),
    "fixed": "text", "flat": (2.0, 2.0),
}  # fmt: skip


@given(st.lists(st.floats(0, 1), min_size=9, max_size=9))
def test_every_point_of_the_cube_is_a_design_that_encodes_back(u):
    space = Space(MIXED)
    codes = space.decode(np.array([u]))
    params = space.params(codes[0])
    assert space.holds(codes)[0]
    assert params["stepped"] in (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
    assert params["whole"] in (-2, 1, 4, 7)
    assert type(params["count"]) is int
    assert (params["fixed"], params["flat"]) == ("text", 2.0)
    np.testing.assert_allclose(
        space.decode(space.encode(space.codes(params))), codes, rtol=1e-12, atol=1e-30 + 1e-14 * (abs(codes[0, 0]) < 1)
    )


def test_categories_are_equally_far_apart():
    U = Space({"c": Categorical(list("abcd"))}).encode(np.arange(4.0)[:, None])
    assert len({np.linalg.norm(U[i] - U[j]) for i in range(4) for j in range(i)}) == 1


@pytest.mark.parametrize(
    "bad",
    [
        Real(2, 1),
        Real(0, 1, log=True),
        Real(np.nan, 1),
        (0, np.inf),
        Real(0, 1, step=0),
        Integer(0.5, 3),
        Categorical([]),
        Categorical(["a", "a"]),
        (1, 2, 3),
        ["a", "b"],
        (None, 1),
    ],
)
def test_a_bad_parameter_is_refused_by_name(bad):
    with pytest.raises(ValueError, match="parameter 'span'"):
        Optimizer({"fine": (0, 1), "span": bad})


def test_a_tiny_log_range():
    result = minimize(lambda p: (np.log10(p["x"]) + 16.5) ** 2, {"x": Real(1e-19, 1e-14, log=True)}, 25, seed=0)
    assert result.params["x"] == pytest.approx(10**-16.5, rel=1e-3, abs=0)


def test_a_grid_runs_out():
    grid = {"a": Integer(0, 2), "b": Integer(0, 2)}
    opt = Optimizer(grid, seed=0)
    for _ in range(9):
        opt.tell(trial := opt.ask(), trial.x.sum())
    assert len({tuple(trial.x) for trial in opt.trials}) == 9
    with pytest.raises(SpaceExhausted):
        opt.ask()
    assert len(Optimizer(grid, known_constraints=["a < b"]).ask_batch(10)) == 3
    result = minimize(lambda p: p["a"] - p["b"], grid, 50, seed=0)
    assert (result.nfev, result.fun, result.reason) == (9, -2, "exhausted")
    assert minimize(lambda x: 1.0, [(2, 2)], 5).nfev == 1
    assert (
        minimize(
            lambda p: len(p["c"]),
            {"c": Categorical([c * 2 for c in "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"])},
            99,
        ).nfev
        == 52
    )


@pytest.mark.parametrize("rule", ["x0 + x1 <= 1", lambda x: x.sum() - 1, lambda x: x.sum() <= 1])
def test_no_proposal_breaks_a_known_constraint(rule):
    result = minimize(lambda x: ((x - 1) ** 2).sum(), [(0, 1)] * 2, 50, seed=0, known_constraints=[rule])
    assert max(trial.x.sum() for trial in result.trials) <= 1
    assert result.fun < 0.502


def test_a_sliver_of_the_box_is_found_and_an_empty_one_reported():
    assert Optimizer([(0, 1)] * 12, seed=0, known_constraints=[lambda x: x.sum() - 1]).ask().x.sum() <= 1
    with pytest.raises(SpaceExhausted, match="known constraints"):
        Optimizer([(0, 1)], known_constraints=["x0 > 2"]).ask()


@given(st.lists(st.integers(-500, 500), min_size=2, max_size=9, unique=True), st.booleans())
def test_ordered_numbers_keep_their_spacing(levels, falling):
    levels = sorted(levels, reverse=falling)
    space = Space({"gauge": Ordinal(levels)})
    U = space.encode(space.codes([[level] for level in levels]))
    assert 0 < U.min() < U.max() < 1
    np.testing.assert_allclose(np.diff(U[:, 0]) / np.ptp(U), np.diff(levels) / np.ptp(levels))
    assert [space.params(row)["gauge"] for row in space.decode(U)] == levels
    np.testing.assert_array_equal(Cube(space, np.empty((0, 1))).domain().beside(U[0]), U[:2])


def test_ordered_words_are_evenly_spaced():
    space = Space({"mesh": Ordinal(["coarse", "medium", "fine", "finest"])})
    assert space.encode(space.codes([["fine"], ["coarse"]]))[:, 0].tolist() == [0.625, 0.125]


@pytest.mark.parametrize(
    ("levels", "cause"),
    [
        ([], "no choices"),
        ([1, 3, 2], "rise or fall"),
        ([1, 1.0], "twice"),
        ([1, "a"], "all numbers"),
        ([1, np.inf], "inf"),
    ],
)
def test_bad_levels_are_refused_by_name(levels, cause):
    with pytest.raises(ValueError, match=f"'gauge'.*{cause}"):
        Space({"gauge": Ordinal(levels)})
