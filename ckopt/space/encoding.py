"""A whole space, and the way between the user's values and the search's unit cube.

In between stand *codes*: one float a parameter, the number itself or the index of a choice.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ckopt.common.arrays import Array, Mask
from ckopt.search.domain import Domain
from ckopt.space.formulas import condition
from ckopt.space.parameters import Categorical, Integer, Parameter, Real, is_number, is_series

#: The most coordinates of the search. A categorical parameter takes one for each choice.
MAX_INPUTS = 500
#: A finite space up to this size is gone through in full before it is called exhausted.
MAX_LISTED = 1_000_000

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


class Space:
    """Named parameters and the known constraints on them."""

    def __init__(self, spec: Any, rules: Sequence[Rule] = ()) -> None:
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
            except ValueError as error:
                raise ValueError(f"parameter {name!r}: {error}") from None
        self.names = list(self.parameters)
        edges = np.cumsum([0, *(p._width for p in self.parameters.values())]).tolist()
        if edges[-1] > MAX_INPUTS:
            raise ValueError(f"at most {MAX_INPUTS} inputs, counting each choice of a category; got {edges[-1]}")
        self.d = edges[-1]
        self._layout = [(p, slice(a, b)) for p, a, b in zip(self.parameters.values(), edges, edges[1:], strict=False)]
        self.rules = [rules] if isinstance(rules, str) or callable(rules) else list(rules)
        self._tests = [self._test(rule) for rule in self.rules]

    def __reduce__(self) -> tuple[Any, ...]:
        return Space, (self.parameters if self.named else list(self.parameters.values()), self.rules)

    def _test(self, rule: Rule) -> Callable[[Params], float]:
        if isinstance(rule, str):
            return condition(rule, {name: getattr(p, "choices", ()) for name, p in self.parameters.items()})
        if not callable(rule):
            raise ValueError(f"a known constraint must be a function or text, got {rule!r}")

        def breach(params: Params) -> float:
            answer = np.asarray(rule(self.argument(params)))
            if answer.dtype.kind not in "biuf":
                raise ValueError(f"a known constraint must return a number or a boolean, got {answer.tolist()!r}")
            total = float((~answer if answer.dtype == bool else np.maximum(answer, 0)).sum())
            return math.inf if math.isnan(total) else total

        return breach

    def argument(self, params: Params) -> Any:
        """A design as the user's functions take it."""
        return dict(params) if self.named else as_array(params)

    def breach(self, params: Params) -> float:
        return sum(test(params) for test in self._tests)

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
        return np.array(codes, dtype=float).reshape(-1, len(self.names))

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
        if isinstance(row, Mapping):
            missing = [name for name, p in self.parameters.items() if name not in row and p._width]
            if missing:
                raise ValueError(f"{where}no value for {', '.join(map(repr, missing))}")
            row = [row[name] if name in row else p._value(next(p._codes())) for name, p in self.parameters.items()]
        elif not hasattr(row, "__len__") or len(row) != len(self.names):
            raise ValueError(f"{where}expected {len(self.names)} values ({', '.join(self.names[:9])}), got {row!r}")
        codes = []
        for (name, parameter), value in zip(self.parameters.items(), row, strict=True):
            try:
                codes.append(parameter._code(value))
            except ValueError as error:
                raise ValueError(f"{where}parameter {name!r}: {error}") from None
        return codes

    def params(self, codes: Array) -> Params:
        return {name: p._value(code) for (name, p), code in zip(self.parameters.items(), codes.tolist(), strict=True)}

    def encode(self, codes: Array) -> Array:
        columns = [p._encode(codes[:, j]) for j, (p, _) in enumerate(self._layout) if p._width]
        return np.hstack(columns) if columns else np.zeros((len(codes), 1))

    def decode(self, U: Array) -> Array:
        return np.column_stack([p._decode(U[:, columns]) for p, columns in self._layout])

    def holds(self, codes: Array) -> Mask:
        """Whether each row is a design of this space that meets the known constraints."""
        inside = np.all([p._holds(codes[:, j]) for j, (p, _) in enumerate(self._layout)], axis=0)
        if self._tests:
            inside[inside] = [self.breach(self.params(row)) == 0 for row in codes[inside]]
        return inside

    def domain(self) -> Domain:
        """The space as the search sees it. With nothing free, that is one coordinate with one level."""
        free = [(p, columns) for p, columns in self._layout if p._width]
        discrete = [(p, columns) for p, columns in free if p._levels < math.inf]

        def snap(U: Array) -> Array:
            U = U.copy() if free else np.zeros_like(U)
            for parameter, columns in discrete:
                U[:, columns] = parameter._encode(parameter._decode(U[:, columns]))
            return U

        def beside(u: Array) -> Array:
            U = np.array([u, u])
            for parameter, columns in discrete:
                if not isinstance(parameter, Categorical):
                    U[:, columns] = parameter._encode(parameter._beside(parameter._decode(u[None, columns])))
            return U

        def designs() -> Iterator[Array]:
            for codes in itertools.product(*(p._codes() for p, _ in self._layout)):
                yield self.encode(np.array([codes], dtype=float))[0]

        return Domain(
            np.array([p._levels for p, _ in free for _ in range(p._width)] or [1], dtype=float),
            np.array([p._resolution for p, _ in free for _ in range(p._width)] or [1e-13]),
            np.array([p._zero for p, _ in free for _ in range(p._width)] or [math.inf]),
            [np.arange(self.d)[columns] for p, columns in free if isinstance(p, Categorical)],
            snap,
            beside,
            (lambda u: self.breach(self.params(self.decode(u[None])[0]))) if self._tests else None,
            designs if math.prod(float(p._levels) for p, _ in free) <= MAX_LISTED else None,
        )


def as_array(params: Params) -> np.ndarray:
    """Values in declared order: floats if all are numbers, and objects otherwise."""
    values = list(params.values())
    if all(map(is_number, values)):
        return np.array(values, dtype=float)
    return np.fromiter(values, dtype=object, count=len(values))
