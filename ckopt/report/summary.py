"""A study's state as plain data, for the command line and the page."""

from collections import Counter
from typing import Any

import numpy as np

from ckopt.study.limits import Limit
from ckopt.study.optimizer import Optimizer, study_of
from ckopt.study.trial import Trial

STATES = ("complete", "failed", "pending", "abandoned", "retracted")


def outputs(optimizer: Optimizer, trial: Trial) -> dict[str, float]:
    """A trial's objectives and constraints by name, the latter as measured."""
    if trial.value is None:
        return {}
    definition = study_of(optimizer).definition
    limits = map(Limit.parse, definition.constraint_names(len(trial.constraints)))
    measured = {limit.name: limit.value(excess) for limit, excess in zip(limits, trial.constraints, strict=True)}
    return dict(zip(definition.objective_names(), np.ravel(trial.value).tolist(), strict=True)) | measured


def describe(optimizer: Optimizer, trial: Trial) -> dict[str, Any]:
    fields = {name: getattr(trial, name) for name in ("id", "state", "params", "value", "constraints", "reason")}
    return fields | {"outputs": outputs(optimizer, trial)}


def counts(optimizer: Optimizer) -> dict[str, int]:
    trials = optimizer.trials
    found = Counter(trial.state for trial in trials)
    return {"trials": len(trials)} | {state: found[state] for state in STATES}


def failures(optimizer: Optimizer) -> dict[str, list[int]]:
    """The trials that came to nothing, by reason, the commonest first."""
    found: dict[str, list[int]] = {}
    for trial in optimizer.trials:
        if trial.state in ("failed", "abandoned"):
            found.setdefault(trial.reason or trial.state, []).append(trial.id)
    return dict(sorted(found.items(), key=lambda item: -len(item[1])))


def brief(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
