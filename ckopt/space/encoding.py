"""A whole space, and the way from the user's values to *codes*: one float a parameter, a number or a choice's index."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from decimal import ROUND_CEILING, Decimal
from typing import Any

import numpy as np

from ckopt.common.arrays import Array, Mask
from ckopt.space.formulas.conditions import Condition
from ckopt.space.formulas.formula import derive
from ckopt.space.formulas.trees import shortened
from ckopt.space.formulas.words import OrderedChoices
from ckopt.space.options import Options
from ckopt.space.parameters import (
    DIGITS,
    MAX_INPUTS,
    Categorical,
    Choice,
    Fidelity,
    Integer,
    Parameter,
    Real,
    is_number,
    is_series,
)

Params = dict[str, Any]
Rule = str | Callable[[Any], Any]


def _parameter(spec: Any, named: bool) -> Parameter:
    if isinstance(spec, Parameter):
        return spec
    if isinstance(spec, tuple | list | np.ndarray):
        if len(spec) == 2 and not any(isinstance(side, str) for side in spec):
            return Real(*spec)
        raise ValueError(
            f"expected a pair of numbers (low, high), got {spec!r}; for choices use Categorical or Ordinal"
        )
    if isinstance(spec, range):
        if not spec:
            raise ValueError(f"{spec!r} is empty")
        return Integer(min(spec[0], spec[-1]), max(spec[0], spec[-1]), step=abs(spec.step))
    if isinstance(spec, Set | Iterator) or is_series(spec):
        raise ValueError(f"a {type(spec).__name__} is neither bounds nor one value; for choices use Categorical")
    if not named:
        raise ValueError(f"expected a pair (low, high), got {spec!r}")
    if is_number(spec):
        return Integer(int(spec), int(spec)) if isinstance(spec, int | np.integer) else Real(spec, spec)
    return Categorical([spec])


def _choices(parameter: Parameter) -> tuple[Any, ...]:
    """As formulas know them."""
    if isinstance(parameter, Real):
        return ()
    return parameter.choices if isinstance(parameter, Categorical) else OrderedChoices(parameter.choices)


class Space:
    """Named parameters, the known constraints on them, and named formulas that other formulas may use."""

    def __init__(self, spec: Any, rules: Sequence[Rule] = (), derived: Mapping[str, str] | None = None) -> None:
        self.named = isinstance(spec, Mapping)
        if hasattr(spec, "lb") and hasattr(spec, "ub"):  # scipy's Bounds
            spec = np.column_stack(np.broadcast_arrays(spec.lb, spec.ub))
        if not self.named and (isinstance(spec, str) or not isinstance(spec, Sequence | np.ndarray)):
            raise ValueError(f"the space must be a list of (low, high) pairs or a dict of parameters, got {spec!r}")
        if not len(spec):
            raise ValueError("the space has no parameters")
        self.parameters: dict[str, Parameter] = {}
        for name, entry in spec.items() if self.named else ((f"x{i}", entry) for i, entry in enumerate(spec)):
            if not isinstance(name, str) or not name:
                raise ValueError(f"a parameter's name must be text, got {name!r}")
            try:
                self.parameters[name] = parameter = _parameter(entry, self.named)
                parameter._check()
                if not isinstance(parameter.unit, str | None):
                    raise ValueError(f"a unit must be text, got {parameter.unit!r}")
            except ValueError as error:
                raise ValueError(f"parameter {name!r}: {error}") from None
        self.names = list(self.parameters)
        self.index = {name: place for place, name in enumerate(self.names)}
        edges = np.cumsum([0, *(p._width for p in self.parameters.values())]).tolist()
        if edges[-1] > MAX_INPUTS:
            raise ValueError(f"at most {MAX_INPUTS} inputs, counting each choice of a category; got {edges[-1]}")
        self.d = edges[-1]
        self.layout = [(p, slice(a, b)) for p, a, b in zip(self.parameters.values(), edges, edges[1:], strict=False)]
        fidelities = [name for name, parameter in self.parameters.items() if isinstance(parameter, Fidelity)]
        if len(fidelities) > 1:
            raise ValueError(f"only one parameter can be a Fidelity, got {fidelities}")
        self.fidelity = self.names.index(fidelities[0]) if fidelities else None
        self.inputs: dict[str, Any] = {name: _choices(parameter) for name, parameter in self.parameters.items()}
        self.derived = dict(derived or {})
        for name, text in self.derived.items():
            self._derive(name, text)
        self.options = Options(dict(zip(self.names, self.layout, strict=True)), self.inputs)
        self.rules = [rules] if isinstance(rules, str) or callable(rules) else list(rules)
        #: each comparison among the known constraints, and the text that it is part of
        self.stated = [
            (rule, side) for rule in self.rules if not callable(rule) for side in self._condition(rule).sides
        ]
        self.sides = [side for _, side in self.stated]
        self.functions = [rule for rule in self.rules if callable(rule)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Space, (self.spec, self.rules, self.derived)

    @property
    def spec(self) -> Any:
        return self.parameters if self.named else list(self.parameters.values())

    def stepped(self, steps: Mapping[str, float]) -> "Space":
        """With some continuous parameters held to the multiples of a step."""
        parameters = dict(self.parameters)
        for name, step in steps.items():
            if isinstance(p := parameters[name], Real):
                low = Decimal(repr(float(p.low))).quantize(Decimal(repr(step)).normalize(), ROUND_CEILING)
                parameters[name] = replace(p, low=float(low), step=step) if low <= p.high else p
        return Space(parameters, self.rules, self.derived) if steps else self

    def _derive(self, name: str, text: str) -> None:
        try:
            tree, names = derive(text, self.inputs)
            if name in self.parameters:
                raise ValueError("a parameter has the same name")
            if later := [other for other in names if other in self.derived and other not in self.inputs]:
                raise ValueError(f"{later[0]!r} must be defined before it is used")
        except ValueError as error:
            raise ValueError(f"the formula of {name!r}: {error}") from None
        self.inputs[name] = tree

    def _condition(self, rule: Any) -> Condition:
        if not isinstance(rule, str):
            raise ValueError(f"a known constraint must be a function or text, got {rule!r}")
        try:
            condition = Condition(rule, self.inputs, rounding=True)
            if condition.outputs:
                raise ValueError(f"{condition.outputs[0]!r} is not a parameter")
            condition.excess(self.values(self.middle))
        except ValueError as error:
            raise ValueError(f"known constraint {shortened(rule)!r}: {error}") from None
        return condition

    def answer(self, rule: Callable[[Any], Any], codes: Array) -> Array:
        """A function's excesses at one design. False is 1, and True is -1."""
        answer = np.asarray(rule(self.argument(self.params(codes))))
        if answer.dtype.kind not in "biuf":
            raise ValueError(f"a known constraint must return a number or a boolean, got {answer.tolist()!r}")
        return np.ravel(np.where(answer, -1.0, 1.0) if answer.dtype == bool else answer).astype(float)

    def argument(self, params: Params) -> Any:
        """A design as the user's functions take it."""
        return dict(params) if self.named else as_array(params)

    def values(self, codes: Array, names: Sequence[str] | None = None) -> dict[str, Any]:
        """Rows of codes as formulas read them."""
        values, codes = {}, self.options.normalized(codes)
        for name in self.names if names is None else names:
            parameter, column = self.parameters[name], codes[:, self.index[name], None]
            values[name] = parameter._values(column) if isinstance(parameter, Choice) else column
        return values

    @property
    def middle(self) -> Array:
        """One row of codes."""
        return self.decode(np.full((1, self.d), 0.5))

    def codes(self, designs: Any) -> Array:
        """Checked codes of one design or several. What has labels is read by them, and the rest in declared order."""
        designs = self._labelled(designs)
        if hasattr(designs, "columns"):
            by_name = self.named or all(name in designs.columns for name in self.names)
            designs = designs.to_dict("records") if by_name else designs.to_numpy()
        if isinstance(designs, Mapping):
            designs = [designs]
        if isinstance(designs, str) or not hasattr(designs, "__len__") or getattr(designs, "ndim", 1) == 0:
            raise ValueError(f"expected rows of {len(self.names)} values, got {designs!r}")
        rows = designs.tolist() if hasattr(designs, "tolist") else list(map(self._labelled, designs))
        if rows and not isinstance(rows[0], Mapping | list | tuple | np.ndarray):
            rows = [[value] for value in rows] if len(self.names) == 1 else [rows]
        codes = [self._row(row, f"row {i}, " if len(rows) > 1 else "") for i, row in enumerate(rows)]
        return self.options.normalized(np.array(codes, dtype=float).reshape(-1, len(self.names)))

    def _labelled(self, entry: Any) -> Any:
        """A Series whose labels are names as a dict; any other Series as its values."""
        if not is_series(entry):
            return entry
        labels = list(entry.index)
        several = len(self.names) > 1
        named = any(label in self.parameters for label in labels) or (
            self.named and several and any(isinstance(label, str) for label in labels)
        )
        return entry.to_dict() if named else entry.tolist()

    def _row(self, row: Any, where: str) -> list[float]:
        """An idle parameter may be left out, or have any value."""
        faults = {}  # of the parameters that may turn out to be idle
        if isinstance(row, Mapping):
            missing = [name for name, p in self.parameters.items() if name not in row and p._n_levels > 1]
            if needed := [name for name in missing if name not in self.options.conditions]:
                raise ValueError(f"{where}no value for {', '.join(map(repr, needed))}")
            faults = {name: f"no value for {name!r}" for name in missing}
            row = [row[name] if name in row else p._value(p._default_code) for name, p in self.parameters.items()]
        elif not hasattr(row, "__len__") or len(row) != len(self.names):
            raise ValueError(f"{where}expected {len(self.names)} values ({', '.join(self.names[:9])}), got {row!r}")
        codes = []
        for (name, parameter), value in zip(self.parameters.items(), row, strict=True):
            try:
                codes.append(parameter._code(value))
            except ValueError as error:
                if parameter.when is None:
                    raise ValueError(f"{where}parameter {name!r}: {error}") from None
                faults[name] = f"parameter {name!r}: {error}"
                codes.append(parameter._default_code)
        idle = self.options.idle_names(np.array(codes, dtype=float)) if faults else []
        for name, when in self.options.conditions.items():
            if name in faults and name not in idle:
                raise ValueError(f"{where}{faults[name]}; it is needed, since {shortened(when.text)}")
        return codes

    def params(self, codes: Array) -> Params:
        return {name: p._value(code) for (name, p), code in zip(self.parameters.items(), codes.tolist(), strict=True)}

    def columns(self, codes: Array) -> dict[str, np.ndarray]:
        """For each parameter, its values in rows of codes. Choices that are not all numbers are held as objects."""
        columns = {}
        for (name, parameter), column in zip(self.parameters.items(), codes.T.tolist(), strict=True):
            values = list(map(parameter._value, column))
            columns[name] = np.array(values) if all(map(is_number, values)) else np.fromiter(values, dtype=object)
        return columns

    def place(self, params: Params) -> tuple[list[float], Params]:
        """The codes of a design that may have been recorded in another space, and its values in this one's types."""
        codes, typed = [], {}
        for name, parameter in self.parameters.items():
            if type(value := params[name]) is float and type(parameter) is Real and not parameter.log:  # much quicker
                codes.append(value)
                typed[name] = value
                continue
            codes.append(code := parameter._code_or_nan(value))
            typed[name] = parameter._value(code) if isinstance(parameter, Real) and code == code else value
        for name in self.options.idle_names(np.array(codes, dtype=float)) if self.options else ():
            codes[self.index[name]] = code = float(self.options.idle_codes[self.index[name]])
            typed[name] = self.parameters[name]._value(code)
        return codes, typed

    def shortened(self, codes: Array) -> Array:
        """With continuous values rounded to the digits that any solver reads whole, but within their bounds."""
        codes = codes.copy()
        for j, (p, _) in enumerate(self.layout):
            if isinstance(p, Real) and p._n_levels == math.inf:
                codes[:, j] = [min(max(float(f"{v:.{DIGITS}g}"), p.low), p.high) for v in codes[:, j].tolist()]
        return codes

    def encode(self, codes: Array) -> Array:
        columns = [p._encode(codes[:, j]) for j, (p, _) in enumerate(self.layout) if p._width]
        U = np.hstack(columns) if columns else np.zeros((len(codes), 1))
        return self.options.with_idle_centred(U, self.options.idle(codes)) if self.options else U

    def decode(self, U: Array) -> Array:
        return self.options.normalized(np.column_stack([p._decode(U[:, columns]) for p, columns in self.layout]))

    def holds(self, codes: Array) -> Mask:
        """Whether each row is a design of this space that meets the known constraints."""
        codes = self.options.normalized(codes)
        inside = np.all([p._holds(codes[:, j]) for j, (p, _) in enumerate(self.layout)], axis=0)
        values = self.values(codes) if self.sides else {}
        for side in self.sides:
            inside &= side.worst(values)[..., 0] <= 0
        for rule in self.functions:
            inside[inside] = [(self.answer(rule, row) <= 0).all() for row in codes[inside]]
        return inside

    def truthful(self, codes: Array) -> Mask:
        """Whether each row is at the last level of fidelity."""
        if self.fidelity is None:
            return np.ones(len(codes), dtype=bool)
        return codes[:, self.fidelity] == len(self.costs) - 1

    @property
    def costs(self) -> tuple[float | None, ...]:
        """Of a trial at each level."""
        parameter = None if self.fidelity is None else self.layout[self.fidelity][0]
        return parameter.costs if isinstance(parameter, Fidelity) else (1.0,)


def as_array(params: Params) -> np.ndarray:
    """Values in declared order: floats if all are numbers, and objects otherwise."""
    values = list(params.values())
    if all(map(is_number, values)):
        return np.array(values, dtype=float)
    return np.fromiter(values, dtype=object, count=len(values))
