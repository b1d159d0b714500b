"""Known constraints written as text, such as ``"width * height <= 12"``: arithmetic only, never run as code."""

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Mod: operator.mod, ast.Pow: math.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs, "min": min, "max": max, "sqrt": math.sqrt, "exp": math.exp, "log": math.log,
    "sin": math.sin, "cos": math.cos, "tan": math.tan,
}  # fmt: skip

#: Sides that agree to this share of their size are equal.
ROUNDING = 1e-13

Choices = Mapping[str, Sequence[Any]]  #: each parameter's name, and its choices if it has any
Term = Callable[[Mapping[str, Any]], Any]


def condition(text: str, names: Choices) -> Term:
    """A function of a design that is 0 where the condition holds, and grows with the distance from holding."""
    try:
        test = _condition(ast.parse(text.strip(), mode="eval").body, names)
    except (SyntaxError, ValueError) as error:
        raise ValueError(f"known constraint {text!r}: {getattr(error, 'msg', error)}") from None

    def breach(params: Mapping[str, Any]) -> float:
        try:
            return float(test(params))
        except ArithmeticError:
            return math.inf
        except TypeError as error:
            raise ValueError(f"known constraint {text!r}: {error}") from None
        except ValueError:  # outside the domain of sqrt or log
            return math.inf

    return breach


def _condition(node: ast.expr, names: Choices) -> Term:
    if isinstance(node, ast.BoolOp):
        parts = [_condition(value, names) for value in node.values]
        merge: Callable[..., Any] = sum if isinstance(node.op, ast.And) else min
        return lambda params: merge(part(params) for part in parts)
    if not isinstance(node, ast.Compare) or not all(type(op) in _COMPARISONS for op in node.ops):
        raise ValueError(f"expected a comparison such as a + b <= 1, got {ast.unparse(node)!r}")
    sides, tests = [_term(side, names) for side in (node.left, *node.comparators)], node.ops

    def breach(params: Mapping[str, Any]) -> float:
        values, total = [side(params) for side in sides], 0.0
        for test, left, right in zip(tests, values, values[1:], strict=False):
            left = _rounded(left, right)
            if not _COMPARISONS[type(test)](left, right):
                total += 1.0 if isinstance(left, str) or isinstance(right, str) else abs(left - right) + 1e-300
        return total

    return breach


def _rounded(left: Any, right: Any) -> Any:
    """`right`, where the two differ by rounding alone: 0.1 + 0.2 is 0.3."""
    numbers = isinstance(left, int | float) and isinstance(right, int | float)
    return right if numbers and math.isclose(left, right, rel_tol=ROUNDING) else left


def _term(node: ast.expr, names: Choices) -> Term:
    match node:
        case ast.Constant(value=str() as text) if not any(text in choices for choices in names.values()):
            raise ValueError(f"{text!r} is not a choice of any parameter")
        case ast.Constant(value=int() | float() | str() as value):
            return lambda _: value
        case ast.Name(id=name) if name in names:
            return lambda params: params[name]
        case ast.Name(id="pi"):
            return lambda _: math.pi
        case ast.Name(id=name):
            raise ValueError(f"{name!r} is not a parameter")
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
            function, operands = _ARITHMETIC[type(op)], [left, right]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _ARITHMETIC:
            function, operands = _ARITHMETIC[type(sign)], [operand]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _FUNCTIONS:
            function, operands = _FUNCTIONS[name], arguments
        case _:
            raise ValueError(f"{ast.unparse(node)!r} is not allowed; use + - * / % ** and {', '.join(_FUNCTIONS)}")
    terms = [_term(operand, names) for operand in operands]
    return lambda params: function(*(term(params) + 0.0 for term in terms))
