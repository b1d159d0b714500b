"""Formulas that hold or do not: limits and known constraints."""

import ast
import re
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ckopt.common.arrays import Array
from ckopt.space import formulas
from ckopt.space.formulas import COMPARISONS, Choices, Term, Values, constant_of, evaluate, names_in, term

#: Where rounding is allowed for, sides that agree to this share of the size of their terms are equal.
ROUNDING = 1e-13
_TINY = 1e-300
_TOLERANCE = re.compile(
    r"==(?P<target>[^=<>]*?)(?:±|\+/-|\+-)\s*(?P<tolerance>[\d.]+(?:[eE][-+]?\d+)?)(?=\s*(?:$|\)|and\b|or\b))"
)


@dataclass
class Side:
    """One comparison. It holds where every element of its excess is at or below 0."""

    excess: Term
    names: list[str]
    pieces: Term  #: as `excess`, with the kinks of a worst case taken apart
    residual: Term | None = None  #: of an equality: left less right
    held: tuple[ast.expr, float, float] | None = None  #: subject, sign and bound of an excess sign·(subject - bound)
    tree: ast.expr | None = None  #: of the excess, where that is arithmetic
    bound: tuple[str, float, float] | None = None  #: as `held`, where the subject is a name and no more is to it

    def worst(self, values: Values) -> Array:
        """The greatest excess, with a last axis of length 1."""
        return formulas.FUNCTIONS["max"][0](evaluate(self.excess, values))


class Condition:
    """Comparisons, joined by ``and`` and ``or``. An equality may end with a tolerance, as in ``a == 2 +- 0.1``."""

    def __init__(self, text: str, inputs: Choices, rounding: bool = False) -> None:
        self.text, self._inputs, self._rounding = text, inputs, rounding
        tree = formulas.parse(_TOLERANCE.sub(r"== (\g<target>) @ \g<tolerance>", text), inputs)
        self.names = names_in(tree)
        self.outputs = [name for name in self.names if name not in inputs]
        self.exact: list[str] = []  #: outputs that are in an equality with no tolerance
        self.sides = self._sides(tree)

    def excess(self, values: Values) -> float:
        """For one design: at or below 0 where it holds, and NaN where it has no value."""
        return float(np.max([side.worst(values) for side in self.sides]))

    def _sides(self, node: ast.expr) -> list[Side]:
        if isinstance(node, ast.BoolOp):
            groups = [self._sides(value) for value in node.values]
            if isinstance(node.op, ast.And):
                return [side for group in groups for side in group]

            def either(values: Values) -> Array:
                worst = (reduce(np.maximum, [side.excess(values) for side in group]) for group in groups)
                return reduce(np.fmin, worst)

            return [Side(either, names_in(node), either)]
        if not isinstance(node, ast.Compare) or not all(type(op) in COMPARISONS for op in node.ops):
            raise ValueError(f"expected a comparison such as a + b <= 1, got {ast.unparse(node)!r}")
        terms = [node.left, *node.comparators]
        return [side for parts in zip(terms, node.ops, terms[1:], strict=False) for side in self._compared(*parts)]

    def _compared(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> list[Side]:
        if isinstance(op, ast.Eq) and isinstance(right, ast.BinOp) and isinstance(right.op, ast.MatMult):
            gap = ast.BinOp(left, ast.Sub(), right.left)
            return [self._below(side, right.right, False) for side in (gap, ast.UnaryOp(ast.USub(), gap))]
        if isinstance(op, ast.Eq | ast.NotEq):
            return [self._equal(left, right, isinstance(op, ast.Eq))]
        low, high = (left, right) if isinstance(op, ast.Lt | ast.LtE) else (right, left)
        return [self._below(low, high, isinstance(op, ast.Lt | ast.Gt))]

    def _slack(self, gap: ast.expr) -> Term:
        sizes = [term(part, self._inputs) for part in _summands(gap)] if self._rounding else []
        return lambda values: ROUNDING * sum(np.nan_to_num(np.abs(size(values)), posinf=0.0) for size in sizes)

    def _below(self, low: ast.expr, high: ast.expr, strict: bool) -> Side:
        gap = ast.BinOp(low, ast.Sub(), high)
        difference, slack = term(gap, self._inputs), self._slack(gap)
        held = (low, 1.0, constant_of(high)) if isinstance(constant_of(high), float) else None
        held = held or (high, -1.0, constant_of(low)) if isinstance(constant_of(low), float) else held
        plain = held and isinstance(held[0], ast.Name) and not (strict or self._rounding)

        def excess(values: Values) -> Any:
            return difference(values) + (slack(values) + _TINY if strict else -slack(values))

        pieces = formulas.pieces(gap, self._inputs)
        return Side(
            excess, names_in(gap), pieces, None, held, gap, (names_in(gap)[0], *held[1:]) if held and plain else None
        )

    def _equal(self, left: ast.expr, right: ast.expr, equal: bool) -> Side:
        gap = ast.BinOp(left, ast.Sub(), right)
        a, b, slack, names = term(left, self._inputs), term(right, self._inputs), self._slack(gap), names_in(gap)
        words = any(not isinstance(choice, int | float) for name in names for choice in self._inputs.get(name, ()))
        self.exact += [name for name in names if name not in self._inputs and equal]

        def excess(values: Values) -> Any:
            if words:
                return np.where(np.asarray(a(values) == b(values)) == equal, -1.0, 1.0)
            distance = np.abs(a(values) - b(values)) - slack(values)
            return distance if equal else _TINY - distance

        return Side(excess, names, excess, term(gap, self._inputs) if equal and not words else None)


def _summands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        return _summands(node.left) + _summands(node.right)
    return _summands(node.operand) if isinstance(node, ast.UnaryOp) else [node]
