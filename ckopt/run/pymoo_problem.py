"""A pymoo ``Problem`` as a function and a space."""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ckopt.space.parameters import Categorical, Integer, Real

#: pymoo's own tolerance on equality constraints.
EQUALITY = 1e-4


def is_pymoo(candidate: Any) -> bool:
    module = sys.modules.get("pymoo.core.problem")
    return module is not None and isinstance(candidate, module.Problem)


def unpack(problem: Any) -> tuple[Callable[[Any], Any], Any, list[str]]:
    """The function, the space and the directions."""
    if getattr(problem, "vars", None):
        space: Any = {name: _parameter(name, variable) for name, variable in problem.vars.items()}
    elif problem.vtype in (bool, np.bool_):
        space = [Integer(0, 1)] * problem.n_var
    elif problem.xl is None or problem.xu is None:
        raise ValueError("the pymoo problem needs bounds, xl and xu")
    else:
        sides = np.broadcast_arrays(problem.xl, problem.xu, np.zeros(problem.n_var))[:2]
        whole = problem.vtype is not None and np.dtype(problem.vtype).kind in "biu"
        pairs = np.array(sides, dtype=float).T.tolist()
        space = [Integer(math.ceil(low), math.floor(high)) if whole else Real(low, high) for low, high in pairs]
    return partial(_evaluate, problem), space, ["minimize"] * problem.n_obj


def _parameter(name: str, variable: Any) -> Any:
    from pymoo.core import variable as kinds

    if isinstance(variable, kinds.Real | kinds.Integer):
        return (Real if isinstance(variable, kinds.Real) else Integer)(*variable.bounds)
    if isinstance(variable, kinds.Choice | kinds.Binary):
        return Categorical(getattr(variable, "options", [False, True]))
    raise ValueError(f"variable {name!r}: {type(variable).__name__} is not supported")


def _evaluate(problem: Any, design: Any) -> dict[str, Any]:
    rows = np.array([design], dtype=object if isinstance(design, dict) else problem.vtype or float)
    F, G, H = problem.evaluate(rows, return_values_of=["F", "G", "H"])
    return {"value": np.ravel(F), "constraints": np.append(G, np.abs(H) - EQUALITY)}
