"""Formulas in the form that `assets/formulas.js` works out."""

import ast
from typing import Any

from ckopt.space.formulas.program import arguments_of
from ckopt.space.formulas.resampling import resampled_name
from ckopt.space.formulas.trees import Rank, constant_of, function_of, nodes_in
from ckopt.space.formulas.words import Symbols


def steps(tree: ast.expr, symbols: Symbols | None = None) -> list[list[Any]]:
    """The last step gives the formula's value.

    A step is its kind, what else that kind needs to know, and then the numbers of the steps that give its operands.
    Given the `symbols` that are no outputs, a resampled curve is read by its name, as models predict it.
    """

    def name_of(node: ast.expr) -> str | None:
        return None if symbols is None else resampled_name(node, symbols)

    nodes = nodes_in(tree, lambda node: () if name_of(node) else arguments_of(node))
    numbers = {node: number for number, node in enumerate(nodes)}
    return [
        ["name", name] if (name := name_of(node)) else [*_operation(node), *(numbers[a] for a in arguments_of(node))]
        for node in nodes
    ]


def _operation(node: ast.expr) -> tuple[str, Any]:
    if (constant := constant_of(node)) is not None:
        return "constant", constant
    match node:
        case ast.Constant(value=word):
            return "word", word
        case ast.Name(id=name):
            return "name", name
        case ast.BinOp() | ast.UnaryOp() | ast.BoolOp():
            return type(node.op).__name__, None
        case ast.Compare(ops=ops):
            return "compare", [type(op).__name__ for op in ops]
        case ast.Subscript(slice=ast.Slice() as cut):
            return "slice", [part and constant_of(part) for part in (cut.lower, cut.upper, cut.step)]
        case ast.Subscript(slice=index):
            return "element", constant_of(index)
        case Rank():
            return "rank", node.levels
    return function_of(node) or "list", None
