"""Choices that are not numbers, in formulas. They can be equal or not, and those of an ordered parameter have ranks."""

import ast
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

from ckopt.space.formulas.trees import Rank, function_of, nodes_in

#: Each input's name, and a tuple of its choices, which is empty if it has none; and each derived value's name and tree.
Symbols = Mapping[str, Any]
ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)


class OrderedChoices(tuple[Any, ...]):
    """Choices that are in order."""


class WordError(ValueError):
    """A word is used as a number. That is a mistake in the formula, whatever the outputs are."""

    def __init__(self) -> None:
        super().__init__(
            "a choice that is text can only be compared: by == or !=, or by its order with a level of the same Ordinal"
        )


def is_word(value: Any) -> bool:
    return not isinstance(value, float | int | Real | Decimal)


def _branches(node: ast.expr) -> Sequence[ast.expr]:
    return node.args[1:] if isinstance(node, ast.Call) and function_of(node) == "where" else ()


def sources(node: ast.expr) -> list[ast.expr]:
    """The nodes whose value it may have: itself, or the branches of a `where`."""
    return [source for source in nodes_in(node, _branches) if not _branches(source)]


def _choices(node: ast.expr, inputs: Symbols) -> Sequence[Any]:
    if isinstance(node, ast.Constant) and isinstance(node.value, str | None):
        return (node.value,)
    return inputs.get(node.id, ()) if isinstance(node, ast.Name) else ()


def only_words(node: ast.expr, inputs: Symbols) -> bool:
    """Whether a name or a constant never stands for a number."""
    choices = _choices(node, inputs)
    return bool(choices) and all(map(is_word, choices))


def may_be_word(node: ast.expr, inputs: Symbols) -> bool:
    return any(is_word(choice) for source in sources(node) for choice in _choices(source, inputs))


def ranked(comparison: ast.Compare, inputs: Symbols) -> ast.Compare:
    """A comparison of levels as one of their ranks. Any other is returned as it is."""
    if not any(isinstance(op, ORDERINGS) for op in comparison.ops):
        return comparison
    operands = [comparison.left, *comparison.comparators]
    if not only_words(_first_source(comparison.left), inputs):
        return comparison
    found = [_choices(source, inputs) for operand in operands for source in sources(operand)]
    levels = next((choices for choices in found if isinstance(choices, OrderedChoices)), None)
    if levels is None:
        return comparison
    for choices in found:
        lone_level = len(choices) == 1 and choices[0] in levels
        if not lone_level and not (isinstance(choices, OrderedChoices) and choices == levels):
            return comparison
    left, *others = (Rank(operand, tuple(levels)) for operand in operands)
    return ast.Compare(left, comparison.ops, list(others))


def _first_source(node: ast.expr) -> ast.expr:
    while branches := _branches(node):
        node = branches[0]
    return node
