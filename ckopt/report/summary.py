"""A study's state as plain data, for the command line, notebooks and the page."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from ckopt.report.formatting import brief, percent
from ckopt.space.encoding import Params
from ckopt.study.storage.overview import Overview
from ckopt.study.study import Study
from ckopt.study.telling.cases import all_cases
from ckopt.study.trial import Trial, kind_of

STATES = ("complete", "failed", "pending", "abandoned", "retracted")

#: The parts of a formula or a limit that leave its unit as it is.
_KEEPS_UNIT = re.compile(
    r"""
      \b(max|min|abs|mean)\( | \)   # a function that picks or averages elements
    | \[[-\d:]*\]                   # an index or a slice
    | `                             # the quotes around a name
    | [<>=]=?\s*[-+\d.eE]+          # a comparison with a number on the right
    | ^\s*[-+\d.eE]+\s*[<>]=?       # or on the left
    | (\+-|±).*                     # the tolerance of an equality
    """,
    re.VERBOSE,
)


def jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, dict):
        return {name: jsonable(entry) for name, entry in value.items()}
    if isinstance(value, np.ndarray | list | tuple):
        return [jsonable(entry) for entry in (value.tolist() if isinstance(value, np.ndarray) else value)]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def objective_value(trial: Trial, objective: int) -> Any:
    """Return a trial's value of one objective, or None if it has no result."""
    return trial.value[objective] if isinstance(trial.value, list) else trial.value


def results_of(study: Study | Overview, trial: Trial) -> dict[str, Any]:
    """A trial's objectives by name, and then its other outputs."""
    values = [] if trial.value is None else np.ravel(trial.value).tolist()
    return dict(zip(study.definition.objective_names(), values, strict=False)) | trial.outputs


def active_params(study: Study, trial: Trial) -> Params:
    """A trial's design without its idle parameters."""
    return _without_idle(study, trial.params, study.codes(trial)[0])


def without_idle(study: Study, design: Params) -> Params:
    """A design of today's space without its idle parameters."""
    return _without_idle(study, design, study.space.codes(design)[0])


def _without_idle(study: Study, design: Params, codes: Any) -> Params:
    idle = study.space.options.idle_names(codes)
    return {name: value for name, value in design.items() if name not in idle}


def describe(study: Study | Overview, trial: Trial) -> dict[str, Any]:
    fields = {name: getattr(trial, name) for name in ("id", "state", "params", "value", "constraints", "reason")}
    of_all_cases = all_cases(study.definition.output_cases, trial.outputs)
    return dict(jsonable(fields | {"outputs": results_of(study, trial) | of_all_cases, "margins": trial.margins}))


def unit_of(study: Study | Overview, text: str) -> str | None:
    """Return the unit of a name, of its extreme or its mean, or of a limit that holds one of those to a number."""
    return study.definition.unit(text) or study.definition.unit(_KEEPS_UNIT.sub("", text).strip())


def is_bare_constraint(study: Study, name: str) -> bool:
    """Whether an output is a constraint that must stay below zero, so that its margin says all there is to say."""
    return any(limit.text == f"{name} <= 0" for limit in study.judge.limits)


def counts(study: Study) -> dict[str, int]:
    trials = study.trials()
    found = Counter(trial.state for trial in trials)
    return {"trials": len(trials)} | {state: found[state] for state in STATES}


def failures(study: Study) -> dict[str, list[int]]:
    """The trials that failed, were abandoned or give a limit no value, by the first reason of each kind.

    The commonest kind comes first.
    """
    found: dict[str, tuple[str, list[int]]] = {}
    for trial in study.trials():
        if trial.state in ("failed", "abandoned") or (trial.state == "complete" and trial.reason):
            reason = trial.reason or trial.state
            found.setdefault(kind_of(reason), (reason, []))[1].append(trial.id)
    return dict(sorted(found.values(), key=lambda item: -len(item[1])))


def starting_trial(study: Study | Overview) -> Trial | None:
    """The result of the design that the study set out from, if it was given one."""
    trial = study.starting_trial()
    return trial if trial and trial.state == "complete" else None


def broken_limits(trial: Trial) -> list[str]:
    """Return the limits that a trial breaks, or for which it has no value."""
    return [text for text, margin in trial.margins.items() if not margin >= 0]


def against_start(study: Study | Overview, best: Trial) -> str | None:
    """What the starting design gave, and how the best compares with it. The words can follow "the start has"."""
    if (start := starting_trial(study)) is None or not study.single:
        return None
    unit = unit_of(study, study.definition.objective_names()[0])
    value, change = brief(start.value, unit), best.value - start.value
    if start.id == best.id:
        return f"{value}, and is still the best"
    if broken := broken_limits(start):
        fault = "has no value for" if math.isnan(start.margins[broken[0]]) else "breaks"
        return f"{value}, but {fault} {broken[0]}"
    if not change:
        return f"{value} too"
    size = percent(abs(change / start.value)) if start.value * best.value > 0 else brief(abs(change), unit)
    return f"{value}, so the best is {size} {'lower' if change < 0 else 'higher'}"
