"""Slips in telling that would otherwise pass in silence: an edited or stray design, a missing or misspelt output."""

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ckopt.space.encoding import Params, Space
from ckopt.space.parameters import Real, is_series, plain
from ckopt.study.events import Ledger
from ckopt.study.trial import Trial


def design_run(ledger: Ledger, trial: Trial | int, action: str, params: Any) -> Params:
    """What was asked for, with `params` in place. An edit of the trial's own `params` alone is refused."""
    found, space = ledger.find(trial, action), ledger.definition.space
    asked, held = ledger.entries[found.id].params, trial if isinstance(trial, Trial) else found
    if params is not None:
        given = params.to_dict() if is_series(params) else params
        return _amended(space, asked, given if isinstance(given, Mapping) else space.params(space.codes([given])[0]))
    edited = [name for name, value in asked.items() if not _same(held.params.get(name, value), value)]
    if held is not found and (edited or held.params.keys().isdisjoint(asked)):
        raise ValueError(
            f"trial {found.id} belongs to another study, or its params were changed; to record what was run, "
            "give params="
        )
    if edited and action == "tell":
        raise ValueError(
            f"trial {found.id} was asked for with {edited[0]}={asked[edited[0]]!r}, and its params were "
            "changed. To record what was run, give params=trial.params; else leave them as they are"
        )
    return dict(asked)


def _amended(space: Space, asked: Params, given: Mapping[str, Any]) -> Params:
    design = dict(asked)
    for name, value in given.items():
        if name not in asked:
            raise ValueError(f"params names {name!r}, which is not one of {', '.join(asked)}")
        try:
            parameter = space.parameters[name]
            design[name] = asked[name] if _same(value, asked[name]) else parameter._value(parameter._code(value))
        except ValueError as error:
            raise ValueError(f"parameter {name!r}: {error}") from None
    return design


def _same(value: Any, other: Any) -> bool:
    return value is other or (plain(value) == other) is True


def why_outside(ledger: Ledger, trial: Trial) -> str:
    """Of a trial whose design is not one of today's space."""
    space, codes = ledger.definition.space, ledger.codes([trial.id])
    for (name, parameter), column in zip(space.parameters.items(), codes.T, strict=True):
        if parameter._holds(column)[0]:
            continue
        value = f"{name} = {ledger.entries[trial.id].params[name]!r}"
        if not isinstance(parameter, Real):
            return f"{value} is not one of its levels"
        return (
            f"{value} is off its step" if parameter.low <= column[0] <= parameter.high else f"{value} is beyond a bound"
        )
    for rule, side in space.stated:
        excess = float(np.max(side.worst(space.values(codes))))
        if not excess <= 0:
            return f"it breaks the known constraint {rule}" + (f" by {excess:.2g}" if side.residual else "")
    return "it breaks a known constraint"


def doubts(ledger: Ledger, trial: Trial) -> list[str]:
    """Why a result can never be the best, where the likely cause is a mistake and not its design."""
    entry = ledger.entries[trial.id]
    if entry.evaluation is None or not trial.outputs or (trial.value is not None and not entry.truthful):
        return []
    found, spare = list(entry.evaluation.faults), [name for name in trial.outputs if name not in ledger.judge.needed]
    for name in entry.evaluation.missing:
        if ledger.definition.limits is None and "constraint_" in name:
            found.append("it lacks the constraints that earlier results had; drop those by redefine(limits=[])")
        elif name in (entry.unread or ()):
            continue
        elif name not in ledger.measured or difflib.get_close_matches(name, spare, 1, 0.85):
            found.append(f"there is no output {name!r} among {', '.join(list(trial.outputs)[:20])}")
    return found
