"""ckopt as a method of ``scipy.optimize.minimize``."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning

from ckopt.common.arrays import Array
from ckopt.run.minimize import minimize
from ckopt.space.cube import Cube
from ckopt.space.encoding import Rule, Space
from ckopt.study import outlook
from ckopt.study.optimizer import Optimizer, study_of
from ckopt.study.trial import Trial

__all__ = ["method"]

#: How far a nonlinear equality may miss, unless "catol" or "feasibility_tol" says; and trials that `tol` waits for.
EQUALITY, PATIENCE = 1e-4, 30
_OURS = {*inspect.signature(minimize).parameters, *inspect.signature(Optimizer).parameters} - {"f", "space", "options"}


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
    """Use as ``minimize(f, x0, method=method, bounds=..., options={"maxfev": 200, "seed": 0})``.

    The options are those of `ckopt.minimize`, and "maxfev", "maxiter", "f_target", "disp", "catol" and
    "feasibility_tol". `x0` is evaluated first, moved into the bounds if need be. No design breaks a linear constraint,
    or one with `keep_feasible`; the others are evaluated with the objective. With `tol`, the run ends once 30 trials
    in a row gain less than that share of the value. Derivatives are ignored.
    """
    x0 = np.array(x0, dtype=float).ravel()
    box, options = _box(bounds, len(x0)), {name: value for name, value in options.items() if value is not None}
    slack, settings = options.pop("feasibility_tol", options.pop("catol", None)), _settings(options, len(x0))
    listed = constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    given = [_standard(entry) for entry in listed]
    rules: list[Rule] = [*settings.pop("known_constraints", ())]
    measured = []
    for constraint in given:
        if isinstance(constraint, LinearConstraint):
            rules += _as_text(constraint)
        elif np.any(constraint.keep_feasible) and not np.any(np.equal(constraint.lb, constraint.ub)):
            rules.append(lambda x, constraint=constraint: _excesses(constraint, x, 0.0))  # type: ignore[misc]
        else:
            measured.append(constraint)

    def evaluate(x: Array) -> tuple[Any, list[float]]:
        value = fun(x.copy(), *args)
        return value, [g for constraint in measured for g in _excesses(constraint, x, slack).tolist()]

    def notify(optimizer: Optimizer, _: Trial) -> bool:
        try:
            if callback is not None and (best := outlook.reference(study_of(optimizer))) is not None:
                modern = "intermediate_result" in inspect.signature(callback).parameters
                callback(intermediate_result=OptimizeResult(x=best.x, fun=best.value)) if modern else callback(best.x)
        except StopIteration:
            return True
        return False

    result = minimize(evaluate, box, x0=_start(x0, box, rules), callback=notify, known_constraints=rules, **settings)
    best, stopped = outlook.reference(study_of(result.optimizer)), result.reason == "callback"
    x = x0 if best is None else best.x
    broken = [
        *(best.constraints if best else ()),
        *(g for c in given if isinstance(c, LinearConstraint) for g in _excesses(c, x, 0.0)),
    ]
    return OptimizeResult(
        x=x,
        fun=np.nan if best is None else best.value,
        success=result.success and not stopped,
        status=99 if stopped else int(not result.success),
        message="`callback` raised `StopIteration`." if stopped else result.message,
        maxcv=max([0.0, *broken]),
        nfev=result.nfev,
        nit=result.nfev,
    )


def _box(bounds: Any, size: int) -> Array:
    pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)) if hasattr(bounds, "lb") else bounds
    box = np.array([] if pairs is None else list(pairs), dtype=float)
    if not box.size or not np.isfinite(box).all():
        raise ValueError("ckopt needs finite bounds on every input")
    if box.shape not in ((1, 2), (size, 2)):
        raise ValueError(f"bounds must be one pair, or one for each of the {size} inputs")
    return np.broadcast_to(box, (size, 2))


def _settings(options: dict[str, Any], size: int) -> dict[str, Any]:
    """SciPy's options as ours."""
    caps = [int(cap) for name in ("maxfev", "maxiter") if np.isfinite(cap := options.pop(name, np.inf))]
    settings = {"budget": min(caps, default=max(100, 30 * size)), "progress": bool(options.pop("disp", False))}
    if np.isfinite(target := options.pop("f_target", -np.inf)):
        settings["target"] = target
    if "tol" in options:
        settings |= {"tolerance": options.pop("tol"), "patience": PATIENCE}
    if unknown := options.keys() - _OURS - {"jac", "hess", "hessp"}:
        warnings.warn(f"Unknown solver options: {', '.join(sorted(unknown))}", OptimizeWarning, stacklevel=4)
    return settings | {name: value for name, value in options.items() if name in _OURS}


def _start(x0: Array, box: Array, rules: list[Rule]) -> Array | None:
    """The design nearest to x0, if one is found."""
    space, inside = Space(box, rules), np.clip(x0, *box.T)
    if (inside != x0).any():
        warnings.warn("Initial guess is not within the specified bounds", OptimizeWarning, stacklevel=4)
    if not space.holds(inside[None])[0]:
        inside = space.decode(Cube(space, np.empty((0, len(x0)))).domain().mended(space.encode(inside[None])[0])[None])[
            0
        ]
    return inside if space.holds(inside[None])[0] else None


def _standard(constraint: Any) -> Any:
    if not isinstance(constraint, dict):
        return constraint
    if (kind := str(constraint.get("type")).lower()) not in ("eq", "ineq"):
        raise ValueError(f"a constraint's type must be 'eq' or 'ineq', got {constraint.get('type')!r}")
    function, extra = constraint["fun"], constraint.get("args", ())
    return NonlinearConstraint(lambda x: function(x, *extra), 0, np.inf if kind == "ineq" else 0)


def _as_text(constraint: LinearConstraint) -> list[Rule]:
    matrix, rules = (
        constraint.A.toarray() if hasattr(constraint.A, "toarray") else np.asarray(constraint.A),
        list[Rule](),
    )
    for row, low, high in zip(matrix.tolist(), constraint.lb.tolist(), constraint.ub.tolist(), strict=True):
        terms = [f"{weight!r} * x{j}" for j, weight in enumerate(row) if weight] or ["0 * x0"]
        total = " + ".join(f"({' + '.join(terms[at : at + 20])})" for at in range(0, len(terms), 20))
        sides = [("==", low)] if low == high else [(">=", low), ("<=", high)]
        rules += [f"{total} {sign} {bound!r}" for sign, bound in sides if np.isfinite(bound)]
    return rules


def _excesses(constraint: Any, x: Array, slack: float | None) -> Array:
    values = constraint.A @ x if isinstance(constraint, LinearConstraint) else constraint.fun(x.copy())
    values, low, high = np.broadcast_arrays(np.ravel(values), constraint.lb, constraint.ub)
    room = np.where(low == high, EQUALITY, 0.0) if slack is None else slack
    return np.concatenate([(low - values - room)[np.isfinite(low)], (values - high - room)[np.isfinite(high)]])
