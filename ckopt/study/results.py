"""What people tell, as checked outputs: named numbers and curves."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ckopt.space.parameters import is_number, is_series, plain
from ckopt.study.definition import Definition

#: The most numbers in one result. Its line in the journal is then about 2 MB.
MAX_NUMBERS = 100_000

Fields = dict[str, Any]  #: "outputs", and perhaps "noise_sd", "params" and a "reason" for failing


def numbers(name: str, told: Any, labels: Sequence[str] = ()) -> list[float]:
    """A number or a flat sequence of them, as floats. What is labelled with `labels` is read by them."""
    keys = list(told.index if is_series(told) else told) if is_series(told) or isinstance(told, Mapping) else []
    if len(keys) == len(labels) and set(keys) == set(labels) and keys:
        told = [told[label] for label in labels]
    elif set(keys) & set(labels):
        raise ValueError(f"{name} must have the labels {list(labels)}, got {keys}")
    told = told.tolist() if hasattr(told, "tolist") else told
    entries = [_lone(entry) for entry in told] if isinstance(told, list | tuple) else [told]
    if not all(map(is_number, entries)):
        raise ValueError(f"{name} must be a number or a list of numbers, got {_brief(told)}")
    return [float(entry) for entry in entries]


def _lone(entry: Any) -> Any:
    while isinstance(entry, list | tuple) and len(entry) == 1:
        entry = entry[0]
    return plain(entry)


def _brief(told: Any) -> str:
    return text if len(text := repr(told)) <= 200 else f"{text[:200]}…"


def output(name: Any, told: Any) -> Any:
    """A float, or an array that cannot be changed. None is NaN, and True is 1."""
    if not isinstance(name, str) or not name or "`" in name:
        raise ValueError(f"an output's name must be text without backticks, got {name!r}")
    if told is None or is_number(told):
        return math.nan if told is None else float(told)
    try:
        values = np.ma.filled(told.astype(float), np.nan) if isinstance(told, np.ma.MaskedArray) else np.asarray(told)
        if values.dtype == object and all(entry is None or is_number(entry) for entry in values.flat):
            values = values.astype(float)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "biuf" or sum(length > 1 for length in values.shape) > 1:
        hint = "; tell its parts or its size" if values.dtype.kind == "c" else ""
        got = f"shape {values.shape}" if values.dtype.kind in "biuf" else _brief(told)
        raise ValueError(f"output {name!r} must be a number or a 1-D array of numbers, got {got}{hint}")
    if values.size == 1:
        return float(values.item())
    curve = values.astype(float).ravel()
    curve.flags.writeable = False
    return curve


def checked(
    definition: Definition, value: Any, constraints: Any, noise_sd: Any, outputs: Any, expected: int = 0
) -> Fields:
    """`expected` is the number of constraints that earlier results had."""
    named = outputs.to_dict() if is_series(outputs) else outputs
    if not isinstance(named, Mapping | None):
        raise ValueError(f"outputs must be a dict of names and numbers or arrays, got {_brief(outputs)}")
    fields: Fields = {"outputs": {name: output(name, told) for name, told in (named or {}).items()}}
    if value is not None or named is None or constraints is not None:
        values = [] if value is None and named else numbers("the value", value, definition.objective_names())
        excesses = [] if constraints is None else _excesses(definition, constraints)
        count, failed = len(definition.directions), [v for v in (*values, *excesses) if not math.isfinite(v)]
        if len(values) not in (count, 0 if named else count) and (len(values) != 1 or math.isfinite(values[0])):
            raise ValueError(f"expected {count} objective value{'s' * (count > 1)}, got {len(values)}")
        if failed and named is None:
            which = "a constraint" if all(map(math.isfinite, values)) else "the objective"
            fields["reason"] = f"{which} was {failed[0]}"
        elif 0 < len(excesses) < expected:
            raise ValueError(f"expected {expected} constraint values, as before, got {len(excesses)}")
        told = as_outputs(definition, values, excesses, strict="reason" not in fields)
        if twice := [
            name for name in told if name in fields["outputs"] and np.any(fields["outputs"][name] != told[name])
        ]:
            raise ValueError(f"{twice[0]!r} was told twice: among the outputs, and as a value or a constraint")
        fields["outputs"] |= told
        if definition.limits is not None and (name := definition.own("constraint_0")) in told.keys() - set(
            definition.judge.needed
        ):
            warnings.warn(f"the constraints are kept as outputs, but no limit reads {name}", stacklevel=4)
    if (size := sum(map(np.size, fields["outputs"].values()))) > MAX_NUMBERS:
        raise ValueError(f"a result may hold {MAX_NUMBERS:,} numbers, got {size:,}; thin its curves")
    if noise_sd is not None:
        fields["noise_sd"] = _noise(definition, noise_sd, fields["outputs"])
    return fields


def _excesses(definition: Definition, constraints: Any) -> list[float]:
    labels = definition.limits or []
    if is_series(constraints) or isinstance(constraints, Mapping):
        labels = labels or [definition.own(f"constraint_{i}") for i in range(len(constraints))]
    return numbers("constraints", constraints, labels)


def as_outputs(definition: Definition, values: list[float], excesses: list[float], strict: bool = True) -> Fields:
    """The outputs that give these objectives and excesses. Journals of version 1 are read through this too."""
    judge, outputs = definition.judge, {}
    bounds = [side.bound for limit in judge.limits for side in limit.sides if side.bound and len(limit.sides) == 1]
    names = [definition.own(f"constraint_{i}") for i in range(len(excesses))]
    if excesses and len(bounds) == len(judge.limits) == len(excesses) and not set(names) & set(judge.needed):
        # Of two limits on one output, the nearer gives it with less rounding.
        for (name, sign, bound), excess in sorted(zip(bounds, excesses, strict=True), key=lambda pair: -abs(pair[1])):
            measured = bound + sign * excess
            outputs[name] = math.nextafter(bound, sign * math.inf) if measured == bound and excess > 0 else measured
    else:
        outputs = dict(zip(names, excesses, strict=True))
    for objective, value in zip(judge.objectives, values, strict=False):
        if objective.bare:
            outputs[objective.bare] = value
        elif strict:
            raise ValueError(f"the objective is the formula {objective.text}, so tell its outputs, by outputs=")
    return outputs


def _noise(definition: Definition, told: Any, outputs: Fields) -> Any:
    told = told.to_dict() if is_series(told) and all(isinstance(key, str) for key in told.index) else told
    names = list(told) if isinstance(told, Mapping) else []
    spreads = numbers("noise_sd", list(told.values()) if names else told)
    counted = names or len(spreads) in (1, len(definition.directions))
    if not counted or not all(0 <= spread < 1e150 for spread in spreads):
        raise ValueError(f"noise_sd must be finite, not negative, and one for each objective; got {told!r}")
    if unknown := [name for name in names if name not in (*outputs, *definition.objective_names())]:
        raise ValueError(f"noise_sd names {unknown[0]!r}, which is neither an output nor an objective")
    return dict(zip(names, spreads, strict=True)) if names else spreads[0] if len(spreads) == 1 else spreads


def without_inputs(fields: Fields, design: Mapping[str, Any]) -> Fields:
    """A simulation may echo its inputs. One that comes back changed is not the design that is on record."""
    outputs = fields.get("outputs", {})
    if not (echoed := outputs.keys() & design.keys()):
        return fields
    for name in echoed:
        if not isinstance(design[name], int | float) or np.any(outputs[name] != design[name]):
            raise ValueError(f"output {name!r} has a parameter's name and another value; rename it, or give params=")
    return fields | {"outputs": {name: value for name, value in outputs.items() if name not in echoed}}


def one_a_design(count: int, X: Any, **columns: Any) -> Iterator[dict[str, Any]]:
    """The arguments of `observe`, row by row. Rows of pandas that have the row labels of X are matched by those."""
    split = {name: _rows(name, _aligned(told, X), count) for name, told in columns.items()}
    return (dict(zip(split, row, strict=True)) for row in zip(*split.values(), strict=True))


def _aligned(told: Any, X: Any) -> Any:
    if isinstance(told, Mapping):
        return {name: _aligned(column, X) for name, column in told.items()}
    if not (hasattr(X, "columns") and hasattr(told, "loc")) or told.index.equals(X.index):
        return told
    same = X.index.is_unique and len(told) == len(X) and X.index.isin(told.index).all()
    return told.loc[X.index] if same else told


def _rows(name: str, told: Any, count: int) -> list[Any]:
    if isinstance(told, Mapping) and count > 1:  # columns by name
        columns = [
            _rows(f"{name}[{key!r}]" if name != "noise_sd" else name, column, count) for key, column in told.items()
        ]
        return [dict(zip(told, row, strict=True)) for row in zip(*columns, strict=True)] or [{}] * count
    if hasattr(told, "columns"):
        rows = told.to_dict("records") if name == "outputs" else [row for _, row in told.iterrows()]
    elif count == 1 and is_series(told) and (len(told) > 1 or name == "outputs"):
        rows = [told]
    else:
        rows = told.tolist() if hasattr(told, "tolist") else told
    if not isinstance(rows, list | tuple):
        rows = [rows] * (count if rows is None or name == "noise_sd" else 1)
    elif count == 1 and len(rows) != 1:
        rows = [rows]
    if len(rows) != count:
        raise ValueError(f"{name} needs one entry for each of the {count} designs, got {len(rows)}")
    return list(rows)
