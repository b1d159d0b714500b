"""ckopt as a method of ``scipy.optimize.minimize``."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult

from ckopt.common.arrays import Array
from ckopt.run.minimize import minimize
from ckopt.study.optimizer import Optimizer
from ckopt.study.trial import Trial

__all__ = ["method"]


def method(
    fun: Callable[..., float],
    x0: Array,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Use as ``minimize(f, x0, method=method, bounds=..., options={"budget": 200, "seed": 0})``.

    The options are those of `ckopt.minimize`; "maxfev" and "maxiter" stand for "budget". `x0` is evaluated first.
    Inequality constraints are evaluated with the objective. Derivatives and `tol` are ignored.
    """
    if bounds is None:
        raise ValueError("ckopt needs finite bounds on every input")
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    options = {name: value for name, value in options.items() if name not in ("jac", "hess", "hessp", "tol")}
    budget = options.pop("maxfev", options.pop("maxiter", max(100, 30 * len(x0))))
    options = {"budget": budget, "progress": options.pop("disp", False), **options}
    excesses = [_excess(entry) for entry in (constraints if isinstance(constraints, list | tuple) else [constraints])]

    def evaluate(x: Array) -> tuple[float, list[float]]:
        return fun(x, *args), [float(g) for excess in excesses for g in excess(x)]

    def notify(optimizer: Optimizer, _: Trial) -> bool:
        try:
            if callback is not None and (best := optimizer.best) is not None:
                modern = "intermediate_result" in inspect.signature(callback).parameters
                callback(intermediate_result=OptimizeResult(x=best.x, fun=best.value)) if modern else callback(best.x)
        except StopIteration:
            return True
        return False

    result = minimize(evaluate, bounds, x0=x0, callback=notify, **options)
    return OptimizeResult(
        x=x0 if result.x is None else result.x,
        fun=np.nan if result.fun is None else result.fun,
        success=result.success,
        status=int(not result.success),
        message=result.message,
        nfev=result.nfev,
        nit=result.nfev,
    )


def _excess(constraint: Any) -> Callable[[Array], Array]:
    if isinstance(constraint, dict):
        function, extra = constraint["fun"], constraint.get("args", ())
        constraint = NonlinearConstraint(
            lambda x: function(x, *extra), 0, np.inf if constraint["type"] == "ineq" else 0
        )
    if np.any(np.equal(constraint.lb, constraint.ub)):
        raise ValueError("ckopt takes no equality constraints; give each a band, or eliminate an input")

    def excess(x: Array) -> Array:
        values = constraint.A @ x if isinstance(constraint, LinearConstraint) else constraint.fun(x)
        values, low, high = np.broadcast_arrays(np.atleast_1d(values), constraint.lb, constraint.ub)
        return np.concatenate([(low - values)[np.isfinite(low)], (values - high)[np.isfinite(high)]])

    return excess
