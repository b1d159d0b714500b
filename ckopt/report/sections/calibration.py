"""A calibration for people: the intervals as rows of a table, and what the page draws."""

from typing import Any

import numpy as np

from ckopt.analysis.calibration.fit import Calibration
from ckopt.report.axes import axes_of
from ckopt.report.intervals import in_words
from ckopt.report.summary import brief, unit_of
from ckopt.report.view import Section, View
from ckopt.space.parameters import Choice
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most parameters and draws in the pair plot; and the most sets of measurements, and points of each, to draw.
MAX_PAIRED, MAX_DRAWN, MAX_SETS, MAX_POINTS = 10, 600, 12, 2000


def section(view: View) -> Section | None:
    study, fit, best = view.study, view.fit, view.centre
    title = "How well do the measurements determine the parameters?"
    if fit is None or best is None:
        return None
    if isinstance(fit, str):
        return Section(title, {"findings": [f"There are no intervals yet: {fit}."]})
    rows = []
    for name, interval in fit.intervals.items():
        unit = study.definition.unit(name)
        rows.append((name, brief(best.params[name], unit), in_words(interval, unit)))
    curves = [_curve(study, fit, name) | _as_simulated(study, best, name) for name in list(fit.agreements)[:MAX_SETS]]
    drawn = {"calibration": {"curves": curves, "draws": _draws(study, fit, best)}}
    return Section(title, {"rows": rows, "findings": fit.findings}, drawn)


def _as_simulated(study: Study, best: Trial, name: str) -> dict[str, Any]:
    """The best trial's whole curve, against its own times."""
    axis = axes_of(study, best).get(name)
    if axis is None or study.definition.match[name].at is None:
        return {}
    step = len(best.outputs[name]) // MAX_POINTS + 1
    return {"simulated": {"x": best.outputs[axis][::step], "y": best.outputs[name][::step]}}


def _curve(study: Study, fit: Calibration, name: str) -> dict[str, Any]:
    measured, agreement = study.definition.match[name], fit.agreements[name]
    values = measured.values[measured.present]
    places = np.flatnonzero(measured.present) if measured.at is None else measured.at[measured.present]
    shown = np.argsort(places, kind="stable")[:: len(places) // MAX_POINTS + 1]
    return {
        "name": name,
        "unit": unit_of(study, name),
        "along": {"name": measured.along or "element", "unit": measured.along and unit_of(study, measured.along)},
        "x": places[shown],
        "measured": values[shown],
        "sd": agreement.sd[shown],
        "best": (values + agreement.misfits)[shown],
        "band": agreement.band[:, shown],
    }


def _draws(study: Study, fit: Calibration, best: Trial) -> list[dict[str, Any]]:
    columns, space = [], study.space
    for name in list(fit.intervals)[:MAX_PAIRED]:
        parameter, place = space.parameters[name], space.index[name]
        column: dict[str, Any] = {"name": name, "unit": parameter.unit, "values": fit.codes[:MAX_DRAWN, place]}
        column["log"] = getattr(parameter, "log", False) and column["values"].max() > 5 * column["values"].min()
        if isinstance(parameter, Choice):
            column["labels"] = list(map(str, parameter.choices))
        columns.append(column | {"best": study.codes(best)[0, place]})
    return columns
