"""The best trial of each basin, side by side."""

from typing import Any

from ckopt.analysis.analysis import Analysis
from ckopt.report import gains
from ckopt.report.formatting import rough
from ckopt.report.summary import active_params, unit_of
from ckopt.report.trials import DIFFERENT_SHARE, differences
from ckopt.report.view import Section, View
from ckopt.study.trial import Trial

#: The most designs that stand side by side.
MAX_DESIGNS = 5
#: The most inputs of each.
MAX_INPUTS = 500
#: The most limits of each.
MAX_LIMITS = 30


def section(view: View) -> Section | None:
    if view.best is None or not (others := view.once(alternatives)):
        return None
    values = {"good": [trial.id for trial in good_alternatives(view)], "allowance": allowance(view)}
    return Section("Is there a different good design?", values | side_by_side(view, [view.best, *others]))


def alternatives(view: View) -> list[Trial]:
    """Return the best trial of each basin but the best one's.

    A calibration has none, since its findings say which other values fit, from a better model than that of its misfit.
    """
    if view.best is None or not view.modelled or view.definition.reliability is not None or view.definition.calibrates:
        return []
    return Analysis(view.study).alternatives(MAX_DESIGNS)[1:]


def good_alternatives(view: View) -> list[Trial]:
    return gains.nearly_as_good(view, view.once(alternatives))


def allowance(view: View) -> str:
    """Say by how much a design that is nearly as good may be worse than the best."""
    return rough(gains.NEARLY_AS_GOOD_SHARE * view.once(gains.objective_scale), view.units[0])


def side_by_side(view: View, trials: list[Trial]) -> dict[str, Any]:
    """Return a table with a column for each trial, and rows for the objective, the inputs and the margins."""
    study, objective = view.study, view.objectives[0]

    def row(label: str, name: str, values: list[Any], marked: Any = None) -> dict[str, Any]:
        cells = list(zip(values, [False] * len(values) if marked is None else marked, strict=True))
        return {"label": label, "unit": unit_of(study, name), "cells": cells}

    designs, differs = [active_params(study, trial) for trial in trials], differences(study, trials) >= DIFFERENT_SHARE
    rows = [row(objective, objective, [trial.value for trial in trials])]
    for name, marked in zip(study.space.names[:MAX_INPUTS], differs.T, strict=False):
        if any(name in params for params in designs):
            rows.append(row(name, name, [params.get(name) for params in designs], marked))
    for text in list(trials[0].margins)[:MAX_LIMITS]:
        rows.append(row(f"margin of {text}", text, [trial.margins[text] for trial in trials]))
    return {"ids": [trial.id for trial in trials], "rows": rows}
