"""Objectives and limits: formulas over outputs and inputs, and so a view of what was measured."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ckopt.space.encoding import Params, Space
from ckopt.space.formulas.causes import CurveParts
from ckopt.space.formulas.conditions import Condition, Side
from ckopt.space.formulas.formula import Averaged, Formula, as_values
from ckopt.space.formulas.program import Term
from ckopt.space.formulas.trees import shortened
from ckopt.space.formulas.words import OrderedChoices, Symbols, WordError, is_word


class Evaluation(NamedTuple):
    """NaN stands where a formula has no value."""

    values: list[float]
    excesses: list[float]  #: of each limit
    sides: list[float]  #: the excess of each comparison that reads an output
    missing: list[str]  #: outputs that the result lacks, and without which a formula has no value
    faults: list[str]  #: why a formula cannot be worked out from the outputs that are there


class Judge:
    def __init__(
        self,
        space: Space,
        objectives: Sequence[str],
        limits: Sequence[str],
        more: Symbols | None = None,
        learning: bool = False,
    ) -> None:
        """`more` are named formulas beside the space's derived values. With `learning`, objectives may be curves."""
        kind = Averaged if learning else Formula
        self.symbols = symbols = {**space.inputs, **(more or {})}
        self.objectives: list[Formula] = [_parsed("objective", kind, text, symbols) for text in objectives]
        self.limits: list[Condition] = [_parsed("limit", Condition, text, symbols) for text in limits]
        for limit in self.limits:
            if limit.exact:
                raise ValueError(
                    f"limit {limit.text!r}: an equality needs a tolerance, as in {limit.exact[0]} == 2 +- 0.1"
                )
        measured = [(side, any(name not in space.parameters for name in side.names)) for side in self._all_sides()]
        self.sides = [side for side, reads_outputs in measured if reads_outputs]
        self.known = [side for side, reads_outputs in measured if not reads_outputs]
        self._measured = {id(side) for side in self.sides}
        #: For each of `sides`, the text of the limit that it is part of.
        self.limit_texts = [limit.text for limit in self.limits for side in limit.sides if id(side) in self._measured]
        #: The names that each objective reads, and then each side.
        self.reads = [*(objective.names for objective in self.objectives), *(side.names for side in self.sides)]
        formulas: list[Formula | Condition] = [*self.objectives, *self.limits]
        self.needed = list(dict.fromkeys(name for formula in formulas for name in formula.outputs))
        self._reads_inputs = any(len(formula.names) > len(formula.outputs) for formula in formulas)
        self._inputs = space.inputs
        self._curve_parts: dict[int, CurveParts] = {}

    def curve_parts(self, part: Formula | Side) -> CurveParts:
        """What can explain why an objective, or a side of a limit, has no value."""
        if id(part) not in self._curve_parts:
            self._curve_parts[id(part)] = CurveParts(part.tree, self._inputs)
        return self._curve_parts[id(part)]

    def dropped_level(self, part: Formula | Side, params: Params) -> str | None:
        """Words for a level that a formula reads and that is no longer listed, so that it has no rank."""
        for name in part.names:
            levels = self._inputs.get(name)
            if isinstance(levels, OrderedChoices) and is_word(params[name]) and params[name] not in levels:
                return f"{name} was {params[name]!r}, which is no longer one of its levels"
        return None

    def _all_sides(self) -> list[Side]:
        return [side for limit in self.limits for side in limit.sides]

    def refuse_misused_words(self, space: Space) -> None:
        """Try each formula on one design, since no result could give a value to one that takes a word for a number."""
        values = self.values(space.params(space.middle[0]), {})
        parts: list[tuple[str, str, Term]] = [("objective", each.text, each) for each in self.objectives]
        parts += [("limit", limit.text, side.worst) for limit in self.limits for side in limit.sides]
        for role, text, part in parts:
            try:
                part(values)
            except WordError as error:
                raise ValueError(f"{role} {shortened(text)!r}: {error}") from None
            except ValueError:  # the outputs are not real ones, so their lengths need not fit
                continue

    def values(self, params: Params, outputs: Mapping[str, Any]) -> dict[str, Any]:
        """A result as formulas read it. An output that it lacks is NaN."""
        return {**dict.fromkeys(self.needed, math.nan), **outputs, **as_values(params)}

    def __call__(self, params: Params, outputs: Mapping[str, Any]) -> Evaluation:
        values = {**outputs, **as_values(params)} if self._reads_inputs else outputs
        evaluation = Evaluation([], [], [], [], [])
        for objective in self.objectives:
            value = values.get(objective.bare or "")
            evaluation.values.append(
                value if type(value) is float else _worked(objective, objective, values, evaluation)
            )
        for limit in self.limits:
            worst = -math.inf
            for side in limit.sides:
                if side.bound and type(value := values.get(side.bound.name)) is float:  # the usual case, and quicker
                    excess = side.bound.sign * (value - side.bound.value) + 0.0  # adding 0.0 turns -0.0 into 0.0
                else:
                    excess = _worked(limit, side, values, evaluation)
                if id(side) in self._measured:
                    evaluation.sides.append(excess)
                worst = math.nan if excess != excess or worst != worst else max(worst, excess)
            evaluation.excesses.append(worst)
        return evaluation


def _parsed(role: str, kind: Any, text: Any, symbols: Symbols) -> Any:
    if not isinstance(text, str):
        raise ValueError(f"{'an' if role == 'objective' else 'a'} {role} must be a formula as text, got {text!r}")
    try:
        parsed = kind(text, symbols)
        # A limit on inputs alone allows for rounding, as a known constraint does.
        return Condition(text, symbols, rounding=True) if kind is Condition and not parsed.outputs else parsed
    except ValueError as error:
        raise ValueError(f"{role} {shortened(text)!r}: {error}") from None


def _worked(
    whole: Formula | Condition, part: Formula | Side, values: Mapping[str, Any], evaluation: Evaluation
) -> float:
    lacking = [name for name in part.names if name not in values]
    if lacking:
        values = {**values, **dict.fromkeys(lacking, math.nan)}
    try:
        result = np.asarray(part.worst(values) if isinstance(part, Side) else part(values))
        if result.size != 1:
            raise ValueError(f"it gives {result.size} numbers; reduce them to one by sum, mean, min or max")
        value = float(result.item())
    except (ValueError, TypeError) as error:
        value = math.nan
        # A lone NaN may stand for a whole curve, and is then no mistake in the length of one.
        if not any(isinstance(values[name], float) and math.isnan(values[name]) for name in part.names):
            evaluation.faults.append(f"{whole.text}: {error}")
    if math.isnan(value):
        evaluation.missing.extend(name for name in lacking if name not in evaluation.missing)
    return value
