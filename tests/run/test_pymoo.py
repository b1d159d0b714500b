import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem

import ckopt


def test_pymoo_problems():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, p, out):
            out["F"] = (p["r"] - 1) ** 2 + abs(p["n"] - 2) + (p["c"] == "a")

    mixed = Mixed(vars={"r": Real(bounds=(0, 3)), "n": Integer(bounds=(0, 5)), "c": Choice(options=["a", "b"])})
    assert ckopt.minimize(mixed, budget=40, seed=0).fun < 0.01
    assert ckopt.minimize(get_problem("g6"), budget=50, seed=0).fun == pytest.approx(-6961.8, abs=5)


@pytest.mark.parametrize(("vtype", "best"), [(int, [2, 1]), (np.int32, [2, 1]), (bool, [1, 1]), (float, [2.2, 0.7])])
def test_the_type_of_the_variables_is_honoured(vtype, best):
    class Typed(ElementwiseProblem):
        def _evaluate(self, x, out):
            assert x.dtype == vtype
            out["F"] = np.sum((x - np.array([2.2, 0.7])) ** 2)

    assert ckopt.minimize(Typed(n_var=2, xl=-0.5, xu=4.5, vtype=vtype), budget=20, seed=0).x == pytest.approx(
        best, abs=1e-3
    )


def test_mixed_variables_with_limits_and_two_objectives():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, p, out):
            assert (type(p["on"]), type(p["n"])) == (bool, int)
            out["F"], out["G"] = [p["r"] + p["n"], 3 - p["r"] - p["on"]], [1 - p["n"]]

    problem = Mixed(
        vars={"r": Real(bounds=(0, 3)), "n": Integer(bounds=(0, 5)), "on": Binary()}, n_obj=2, n_ieq_constr=1
    )
    front = ckopt.minimize(problem, budget=30, seed=0).pareto
    assert sum((trial.params["n"], trial.params["on"]) == (1, True) for trial in front) > 4
