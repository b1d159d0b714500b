"""A tree as a list of steps, in which each node is worked out once however often it is used."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NoReturn

import numpy as np

from ckopt.space.formulas import operations
from ckopt.space.formulas.operations import COMPARISONS, FUNCTIONS, OPERATORS, OneElement, bare, on_one_element
from ckopt.space.formulas.resampling import resampled_name
from ckopt.space.formulas.trees import ByCase, Rank, constant_of, excerpt, function_of, nodes_in, number_of, operands_of
from ckopt.space.formulas.words import Symbols, WordError, only_words

Values = Mapping[str, Any]
Term = Callable[[Values], Any]  #: a function of the values of the names
Instruction = tuple[Callable[..., Any], Sequence[int]]  #: a function, and the earlier steps whose results it takes
#: For each step to run: its number, its function and operands, and the results that no later step needs.
Plan = list[tuple[int, Callable[..., Any], Sequence[int], set[int]]]

#: The first step stands for the values of the names.
VALUES = 0


class Program:
    """Gathers steps, which are known by their numbers. `term` turns one of them into a function."""

    def __init__(self, inputs: Symbols) -> None:
        self._inputs = inputs
        self._steps: list[Instruction] = [(dict, ())]
        self._step_of: dict[ast.expr, int] = {}
        self._words: set[ast.expr] = set()  #: nodes whose value is never a number
        self._elementwise: set[int] = set()  #: steps that go element by element
        self._resampled: dict[int, str] = {}  #: steps whose results may be given, and their names

    def add(self, function: Callable[..., Any], *operands: int) -> int:
        self._steps.append((function, operands))
        return len(self._steps) - 1

    def value(self, tree: ast.expr) -> int:
        """The step that gives the value of a tree. Raises ValueError if that is no formula."""
        refuse_comparison(tree)
        for node in nodes_in(tree, lambda node: () if node in self._step_of else arguments_of(node)):
            if node not in self._step_of:
                self._step_of[node] = self._translated(node)
                if _is_elementwise(node):
                    self._elementwise.add(self._step_of[node])
                if name := resampled_name(node, self._inputs):
                    self._resampled[self._step_of[node]] = name
        return self._step_of[tree]

    def _translated(self, node: ast.expr) -> int:
        function, arguments = operation_of(node, self._inputs), arguments_of(node)
        if only_words(node, self._inputs):
            self._words.add(node)
        if isinstance(node, ast.Name):
            return self.add(function, VALUES)
        if function_of(node) == "where":
            if self._words.issuperset(arguments[1:]):
                self._words.add(node)
        elif not isinstance(node, ast.Compare | Rank) and not self._words.isdisjoint(arguments):
            function = _refuse_word  # NumPy would join words, or order them by the alphabet
        return self.add(function, *(self._step_of[argument] for argument in arguments))

    def term(self, last: int) -> Term:
        """The function that gives a step's result. If it is given all its resampled curves, it takes those."""
        from_outputs = self._runner(self._plan(last, {}), last)
        if not self._resampled:
            return from_outputs
        plan = self._plan(last, {number: (itemgetter(name), [VALUES]) for number, name in self._resampled.items()})
        names = [self._resampled[number] for number, *_ in plan if number in self._resampled]
        from_resampled = self._runner(plan, last)
        return lambda values: from_resampled(values) if all(name in values for name in names) else from_outputs(values)

    def _plan(self, last: int, replaced: Mapping[int, Instruction]) -> Plan:
        """Only the steps that the last one needs."""
        plan, needed = [], {last}
        for number in range(last, VALUES, -1):
            if number in needed:
                function, operands = replaced.get(number) or self._steps[number]
                plan.append((number, function, operands, set(operands) - needed))
                needed.update(operands)
        return plan[::-1]

    def _runner(self, plan: Plan, last: int) -> Term:
        elementwise = self._elementwise

        def run(values: Values) -> Any:
            results: dict[int, Any] = {VALUES: values}
            for number, function, operands, spent in plan:
                arguments = [results[operand] for operand in operands]
                if OneElement not in map(type, arguments):
                    results[number] = function(*arguments)
                elif number in elementwise:
                    results[number] = on_one_element(function, arguments)
                else:
                    results[number] = function(*map(bare, arguments))
                for operand in spent:
                    del results[operand]
            return bare(results[last])

        return run


def term(tree: ast.expr, inputs: Symbols) -> Term:
    program = Program(inputs)
    return program.term(program.value(tree))


def evaluate(function: Term, values: Values) -> Any:
    """With NumPy's complaints in our own words."""
    try:
        with np.errstate(all="ignore"):
            return function(values)
    except TypeError:
        raise WordError from None
    except ValueError as error:
        if shapes := re.search(r"broadcast together with shapes (.*)", str(error)):
            lengths = " and ".join(re.findall(r"(\d+),?\)", shapes[1]))
            raise ValueError(f"its curves differ in length: {lengths}") from None
        raise


def arguments_of(node: ast.expr) -> Sequence[ast.expr]:
    """The operands whose values a node's operation takes."""
    if isinstance(node, ast.Subscript):
        return [node.value]
    return () if constant_of(node) is not None else operands_of(node)


def _is_elementwise(node: ast.expr) -> bool:
    if isinstance(node, ast.Call):
        reduces = function_of(node) in ("sum", "mean", "min", "max") and len(node.args) == 1
        return not reduces and function_of(node) != "interp"
    return isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare | ast.BoolOp)


def operation_of(node: ast.expr, inputs: Symbols) -> Callable[..., Any]:
    """The function that gives a node's value from those of its arguments. Raises ValueError if it is not allowed."""
    _check_comparisons(node)
    if (constant := constant_of(node)) is not None:
        return lambda: constant
    match node:
        case ast.Constant(value=str() | None as word):
            if not any(word in choices for choices in inputs.values() if isinstance(choices, tuple)):
                raise ValueError(
                    f"{word!r} is not a choice of any parameter; to stop trying a choice that a formula names, "
                    f"keep it listed and rule it out by a known constraint, such as NAME != {word!r}"
                )
            return lambda: word
        case ast.Name(id=name):
            return itemgetter(name)
        case ast.BinOp(op=ast.BitXor()):
            raise ValueError("write a power as **, not ^")
        case ast.BinOp() | ast.UnaryOp() if type(node.op) in OPERATORS:
            return OPERATORS[type(node.op)]
        case ByCase():
            return operations.by_case
        case ast.List(elts=[_, *_]):
            return operations.listed
        case ast.Subscript(slice=ast.Slice() as index):
            return partial(operations.sliced, partial(operations.indexed, _index(index)), excerpt(node))
        case ast.Subscript(slice=index):
            return partial(operations.indexed, _index(index))
        case ast.Call(func=ast.Name(id=name), args=[_, *_], keywords=[]) if name in FUNCTIONS:
            function, count = FUNCTIONS[name]
            has_tolerance = name == "interp" and len(node.args) == 4
            if count not in (None, len(node.args)) and not has_tolerance:
                raise ValueError(f"{name} takes {count} argument{'s' * (count != 1)}")
            return function
        case ast.Compare(ops=ops) if all(type(op) in COMPARISONS for op in ops):
            return partial(operations.chained, ops)
        case ast.BoolOp(op=op):
            return operations.all_hold if isinstance(op, ast.And) else operations.any_holds
        case Rank():
            return partial(operations.rank, node.levels)
    _refuse(node)


def refuse_comparison(node: ast.expr) -> None:
    """A comparison is no value."""
    if isinstance(node, ast.Compare | ast.BoolOp):
        _refuse(node)


def _check_comparisons(node: ast.expr) -> None:
    """They belong first in `where`, and on both sides of `and` and `or`; and nowhere else."""
    for place, operand in enumerate(operands_of(node)):
        if isinstance(node, ast.BoolOp) or (place == 0 and function_of(node) == "where"):
            if not isinstance(operand, ast.Compare | ast.BoolOp):
                raise ValueError(f"where takes a comparison first, got {excerpt(operand)!r}")
        else:
            refuse_comparison(operand)


def _refuse(node: ast.expr) -> NoReturn:
    raise ValueError(f"{excerpt(node)!r} is not allowed; use + - * / % ** and {', '.join(FUNCTIONS)}")


def _refuse_word(*_: Any) -> NoReturn:
    raise WordError


def _index(node: ast.expr) -> int | slice:
    def whole(part: ast.expr) -> int:
        number = number_of(part)
        if number is None or number % 1:
            raise ValueError(f"an index must be a whole number or a slice of them, got {excerpt(node)!r}")
        return int(number)

    if isinstance(node, ast.Slice):
        return slice(*(None if part is None else whole(part) for part in (node.lower, node.upper, node.step)))
    return whole(node)
