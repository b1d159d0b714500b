"""Which output holds the times, or the other places, at which a curve was sampled."""

import ast

import numpy as np

from ckopt.report.summary import unit_of
from ckopt.space.formulas.cases import output_name, same_case, split_name, without_case
from ckopt.space.formulas.trees import function_of, nodes_in, operands_of
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The trials in which a guess is checked.
MAX_TRIALS_COMPARED = 20
#: A solver that picks its own steps begins and ends at the same places, to this share of their distance.
SAME_ENDS_SHARE = 0.02


def axes_of(study: Study, trial: Trial) -> dict[str, str]:
    """For each of a trial's curves that has one, the name of its axis."""
    curves = [name for name, value in trial.outputs.items() if np.size(value) > 1]
    if len(curves) < 2:
        return {}
    others = [
        trial,
        *[each for each in study.trials() if each.state == "complete" and each is not trial][:MAX_TRIALS_COMPARED],
    ]
    stated, found = _stated(study), {}
    guessed = [name for name in curves if name in stated.values() or _looks_like_axis(name, others)]
    for name in curves:
        if name in stated:
            candidates = [stated[name]]
        elif name in guessed:  # An axis has no axis itself.
            candidates = []
        else:
            candidates = guessed
        for axis in candidates:
            if axis in curves and same_case(axis, name) and all(_pair_up(each, name, axis) for each in others):
                found[name] = axis
                break
    return found


def describe_axis(study: Study, axis: str | None) -> dict[str, str | None]:
    """Return the name and the unit of a curve's x values. With no axis, they are the numbers of its elements."""
    if axis is None:
        return {"name": "element", "unit": None}
    return {"name": axis, "unit": unit_of(study, axis)}


def _stated(study: Study) -> dict[str, str]:
    """Return the axes that measurements and calls of `interp` name, by their curves."""
    found = {}
    trees = [objective.tree for objective in study.judge.objectives] + [limit.tree for limit in study.judge.limits]
    for node in (node for tree in trees for node in nodes_in(tree) if function_of(node) == "interp"):
        places, heights = operands_of(node)[1:3]
        if isinstance(places, ast.Name) and isinstance(heights, ast.Name):
            found[heights.id] = places.id
    for name, measured in study.definition.match.items():
        if measured.along and name not in found:
            part = split_name(name)
            found[name] = output_name(measured.along, part.case) if part else measured.along
    return found


def _looks_like_axis(name: str, trials: list[Trial]) -> bool:
    """It rises throughout; and it is named like a time, or spans the same range in every trial."""
    curves = [curve for trial in trials if np.size(curve := trial.outputs.get(name, 0)) > 1]
    if not all((np.diff(curve) > 0).all() for curve in curves):
        return False
    if without_case(name).lower() in ("t", "time", "times"):
        return True
    ends = np.array([curve[[0, -1]] for curve in curves])
    return len(curves) > 1 and np.ptp(ends, axis=0).max() <= SAME_ENDS_SHARE * np.ptp(ends[0])


def _pair_up(trial: Trial, name: str, axis: str) -> bool:
    outputs = trial.outputs
    return name not in outputs or axis not in outputs or np.size(outputs[name]) == np.size(outputs[axis])
