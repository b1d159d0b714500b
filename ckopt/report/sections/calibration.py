"""A calibration for people: the intervals as rows of a table, and what the page draws."""

from typing import Any

import numpy as np

from ckopt.analysis.calibration.fit import Calibration
from ckopt.report.curve_axes import axes_of, describe_axis
from ckopt.report.intervals import interval_rows
from ckopt.report.summary import unit_of
from ckopt.report.view import Section, View
from ckopt.space.parameters import Choice
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most parameters in the pair plot.
MAX_PAIRED = 10
#: The most draws in the pair plot.
MAX_DRAWS = 600
#: The draws of a logarithmic parameter get such an axis only if they span this factor.
MIN_LOG_SPAN = 5
#: The most sets of measurements that are drawn.
MAX_SETS = 12
#: The most points of each.
MAX_POINTS = 2000


def section(view: View) -> Section | None:
    study, calibration, trial = view.study, view.calibration, view.featured_trial
    title = "How well do the measurements determine the parameters?"
    if calibration is None or trial is None:
        return Section(title, {"findings": view.calibration_findings}) if view.calibration_findings else None
    names = list(calibration.agreements)[:MAX_SETS]
    curves = [_curve(study, calibration, name) | _as_simulated(study, trial, name) for name in names]
    values = {"rows": interval_rows(study, trial, calibration), "findings": calibration.findings}
    return Section(title, values, {"calibration": {"curves": curves, "draws": _draws(study, calibration, trial)}})


def _as_simulated(study: Study, trial: Trial, name: str) -> dict[str, Any]:
    """Return a trial's whole curve, against its own times."""
    axis = axes_of(study, trial).get(name)
    if axis is None or study.definition.match[name].at is None:
        return {}
    step = len(trial.outputs[name]) // MAX_POINTS + 1
    return {"simulated": {"x": trial.outputs[axis][::step], "y": trial.outputs[name][::step]}}


def _curve(study: Study, calibration: Calibration, name: str) -> dict[str, Any]:
    measured, agreement = study.definition.match[name], calibration.agreements[name]
    values = measured.values[measured.present]
    places = np.flatnonzero(measured.present) if measured.at is None else measured.at[measured.present]
    drawn_rows = np.argsort(places, kind="stable")[:: len(places) // MAX_POINTS + 1]
    return {
        "name": name,
        "unit": unit_of(study, name),
        "along": describe_axis(study, measured.along),
        "x": places[drawn_rows],
        "measured": values[drawn_rows],
        "sd": agreement.sd[drawn_rows],
        "best": (values + agreement.misfits)[drawn_rows],
        "band": agreement.band[:, drawn_rows],
    }


def _draws(study: Study, calibration: Calibration, trial: Trial) -> list[dict[str, Any]]:
    columns, space = [], study.space
    for name in list(calibration.intervals)[:MAX_PAIRED]:
        parameter, place = space.parameters[name], space.index[name]
        column: dict[str, Any] = {"name": name, "unit": parameter.unit, "values": calibration.codes[:MAX_DRAWS, place]}
        column["log"] = (
            getattr(parameter, "log", False) and column["values"].max() > MIN_LOG_SPAN * column["values"].min()
        )
        if isinstance(parameter, Choice):
            column["labels"] = list(map(str, parameter.choices))
        columns.append(column | {"best": study.codes(trial)[0, place]})
    return columns
