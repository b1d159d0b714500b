import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ckopt.space.conditions import Condition
from ckopt.space.formulas import Formula, pieces

INPUTS = {"a": (), "kind": ("x", "y")}
CURVES = st.lists(st.floats(-9, 9), min_size=4, max_size=4).map(np.array)
CASES = {
    "sum((y - z)**2) / a": lambda y, z, a: np.sum((y - z) ** 2) / a,
    "max(abs(y)) - min(z[1:3]) * 2": lambda y, z, a: np.abs(y).max() - z[1:3].min() * 2,
    "max(max(y), (3 - min(z)) / 5, a) + 1": lambda y, z, a: max(y.max(), (3 - z.min()) / 5, a) + 1,
    "-min(y - z) * 3 - a": lambda y, z, a: -(y - z).min() * 3 - a,
    "mean(max(y, z)) + y[-1] % 2": lambda y, z, a: np.maximum(y, z).mean() + y[-1] % 2,
    "sum(where(y > 0 and z < 1, y, -z))": lambda y, z, a: np.where((y > 0) & (z < 1), y, -z).sum(),
    "interp(a, [3, 0, 1, 2], y) * pi": lambda y, z, a: np.interp(a, range(4), y[[1, 2, 3, 0]]) * np.pi,
}


@pytest.mark.parametrize("text", CASES)
@given(CURVES, CURVES, st.floats(0.5, 2.5))
def test_formulas_against_numpy_alone_in_batches_and_in_pieces(text, y, z, a):
    formula, expected = Formula(text, INPUTS), CASES[text](y, z, a)
    assert np.ravel(formula({"y": y, "z": z, "a": a})) == pytest.approx([expected])
    batch = {"y": np.array([[z, y]] * 3), "z": np.array([y, z]), "a": np.array([[1.0], [a]])}
    assert formula(batch)[:, 1, 0] == pytest.approx([expected] * 3)
    for sign in (1, -1):
        assert pieces(formula.tree, INPUTS, sign)(batch)[0, 1].max() == pytest.approx(sign * expected)


def test_a_worst_case_comes_apart_into_its_cases():
    values = {"y": np.array([1.0, -4]), "a": 2.0}
    assert sorted(pieces(Formula("2 * max(abs(y)) - a", INPUTS).tree, INPUTS)(values)) == [-10, -4, 0, 6]


def test_any_word_or_quoted_text_is_a_name():
    formula = Formula("yield * lambda + `wall µ [mm]` + µ + a", INPUTS)
    assert (formula.outputs, formula.inputs) == (["yield", "lambda", "wall µ [mm]", "µ"], ["a"])
    assert formula({"yield": 2, "lambda": 3, "wall µ [mm]": 10, "µ": 100, "a": 1000}) == 1116


@pytest.mark.parametrize(
    "text",
    [
        "open('f')",
        "y.real",
        "__import__('os')",
        "y[a]",
        "[a for a in y]",
        "a +",
        "a ^ 2",
        "sqrt(a, a)",
        "'z'",
        "-" * 999 + "a",
    ],
)
def test_nothing_else_is_a_formula(text):
    with pytest.raises(ValueError, match=r"allowed|syntax|index|power|argument|choice|nested"):
        Formula(text, INPUTS)


def test_conditions():
    test = Condition("0 < sqrt(a) <= 2 and (kind == 'x' or a**2 > 9)", INPUTS)
    holds = [
        test.excess({"a": a, "kind": k}) <= 0 for a, k in ((1, "x"), (1, "y"), (4, "y"), (5, "x"), (-1, "x"), (0, "x"))
    ]
    assert holds == [True, False, True, False, False, False]
    assert Condition("y <= 3", INPUTS).excess({"y": np.array([1, 5, 2.0])}) == 2
    with pytest.raises(ValueError, match="differ in length: 2 and 3"):
        Condition("y <= z", INPUTS).excess({"y": np.ones(2), "z": np.ones(3)})


@pytest.mark.parametrize("sign", ["+-", "±", "+/-"])
def test_an_equality_with_a_tolerance(sign):
    test = Condition(f"y == 2 * a - 1 {sign} 0.25 and a < 9", INPUTS)
    assert [test.excess({"y": y, "a": 1.0}) for y in (0.5, 1.0, 1.25)] == [0.25, -0.25, 0]
