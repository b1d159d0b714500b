"""A Pareto front, and help in choosing from it."""

from typing import Any

import numpy as np

from ckopt.report.formatting import brief, without_rounding_error
from ckopt.report.summary import active_params
from ckopt.report.trials import differences
from ckopt.report.view import Section, View
from ckopt.study.trial import Trial

#: An input is settled if it varies by less than this share of its range along the front.
SETTLED_SHARE = 0.02


def section(view: View) -> Section | None:
    if view.landmarks is None:
        return None
    named = named_designs(view)
    spans = np.ptp([trial.value for trial in view.front], axis=0)
    rows = [(label, trial.id, list(map(without_rounding_error, trial.value, spans))) for label, trial in named]
    values = {"named": rows, "units": view.units, "is_knee": view.landmarks.is_knee, "settled": _settled(view)}
    script_data = {"landmarks": [{"label": label, "id": trial.id} for label, trial in named]}
    return Section("Which design should I choose?", values, script_data)


def named_designs(view: View) -> list[tuple[str, Trial]]:
    """The ends, and the knee. A design that is best in several objectives comes once."""
    assert view.landmarks is not None
    labels: dict[int, list[str]] = {}
    for name, sign, end in zip(view.objectives, view.definition.signs, view.landmarks.ends, strict=True):
        labels.setdefault(end.id, []).append(f"{'lowest' if sign > 0 else 'highest'} {name}")
    labels.setdefault(view.landmarks.compromise.id, [view.landmarks.compromise_name])
    return [(", ".join(words), view.trials[number]) for number, words in labels.items()]


def _settled(view: View) -> list[str]:
    """Each free input that stays the same along the front, with its value."""
    study = view.study
    if len(view.front) < 3:
        return []
    spreads: Any = np.max(differences(study, view.front), axis=0)
    params = active_params(study, view.front[0])
    return [
        f"{name} at {brief(params[name], p.unit)}"
        for (name, p), spread in zip(study.space.parameters.items(), spreads, strict=True)
        if p._width and name in params and spread < SETTLED_SHARE
    ]
