"""The trials as columns of numbers, from which the page's scripts draw."""

from typing import Any

from ckopt.report.derived import Derived
from ckopt.report.formatting import round_to_digits
from ckopt.report.summary import is_bare_constraint, objective_value, unit_of
from ckopt.report.trials import MAX_RESULTS, MAX_ROWS
from ckopt.space.formulas.conditions import Condition
from ckopt.space.parameters import Choice, Real
from ckopt.study.study import Study
from ckopt.study.trial import Trial

Column = dict[str, Any]


def columns(study: Study, kept: list[Trial]) -> list[Column]:
    """Return the inputs that vary, the objectives, other results that are numbers, and margins that those don't show.

    A column's `bounds` are the numbers that limits hold it to. A limit's excess is sign·(the column's value - number).
    """
    derived, limits = Derived(study), study.judge.limits[: MAX_RESULTS // 2]
    objectives = _objectives(study, kept)
    outputs = _outputs(study, kept, derived)[: MAX_RESULTS - len(limits) - len(objectives)]
    found = _inputs(study, kept) + objectives + outputs
    numbers = {column["name"]: column for column in found if "labels" not in column}
    for limit in limits:
        if not _mark_bounds(limit, numbers, derived):
            margins = [trial.margins.get(limit.text) for trial in kept]
            column = _column(f"margin of {limit.text}", "margin", margins, unit_of(study, limit.text))
            found.append(column | {"bounds": [{"limit": limit.text, "sign": -1, "number": 0}]})
    digits = _digits(len(kept))
    for column in found:
        column["values"] = [round_to_digits(v, digits) if isinstance(v, float) else v for v in column["values"]]
    return found


def _digits(rows: int) -> int:
    """Many rows get fewer digits, which keeps the page small."""
    if rows > 2 * MAX_ROWS:
        return 6
    return 8 if rows > MAX_ROWS // 2 else 10


def _column(name: str, role: str, values: list[Any], unit: str | None) -> Column:
    return {"name": name, "role": role, "unit": unit, "values": values}


def _inputs(study: Study, kept: list[Trial]) -> list[Column]:
    """An input has no value where it is idle. One that is no number is given as places in its `labels`."""
    idle, found = study.space.options.idle(study.codes(*kept)), []
    for (name, p), is_idle in zip(study.space.parameters.items(), idle.T.tolist(), strict=True):
        values: list[Any] = [trial.params.get(name) for trial in kept]
        details: dict[str, Any]
        if isinstance(p, Choice) or any(isinstance(value, str | None) for value in values):
            labels = list(dict.fromkeys(map(str, [*getattr(p, "choices", ()), *values])))
            values = [labels.index(str(value)) for value in values]
            varies, details = len(labels) > 1, {"labels": labels}
        else:
            span = [p.low, p.high] if isinstance(p, Real) else None
            varies = bool(p._width) or len(set(values)) > 1
            details = {"log": p.log and min(values, default=1) > 0, "span": span}
        if varies:
            values = [None if hidden else value for hidden, value in zip(is_idle, values, strict=True)]
            found.append(_column(name, "input", values, p.unit) | details)
    return found


def _objectives(study: Study, kept: list[Trial]) -> list[Column]:
    found = []
    for objective, name in enumerate(study.definition.objective_names()):
        column = _column(name, "objective", [objective_value(t, objective) for t in kept], unit_of(study, name))
        found.append(column | {"sign": study.definition.signs[objective]})
    return found


def _outputs(study: Study, kept: list[Trial], derived: Derived) -> list[Column]:
    objectives, results = study.definition.objective_names(), [derived(trial) | trial.outputs for trial in kept]
    found: list[Column] = []
    for name in [*derived.formulas, *study.measured()]:
        if len(found) == MAX_RESULTS:
            break
        if name in objectives or is_bare_constraint(study, name):
            continue
        values = [value if isinstance(value := each.get(name), float) else None for each in results]
        if any(value is not None for value in values):
            found.append(_column(name, "output", values, unit_of(study, name)))
    return found


def _mark_bounds(limit: Condition, numbers: dict[str, Column], derived: Derived) -> bool:
    """If a limit only holds some of these columns to numbers, note that in them. Return whether it does."""
    subjects = [derived.bounded_by(side) or "" for side in limit.sides]
    if not all(name in numbers for name in subjects):
        return False
    for name, side in zip(subjects, limit.sides, strict=True):
        assert side.threshold is not None
        bound = {"limit": limit.text, "sign": side.threshold.sign, "number": side.threshold.value}
        numbers[name].setdefault("bounds", []).append(bound)
    return True
