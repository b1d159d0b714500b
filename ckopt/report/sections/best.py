"""The best design, or the one that is nearest to being feasible: its inputs, results, margins and curves."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ckopt.analysis.analysis import Analysis
from ckopt.analysis.optimum import Optimum
from ckopt.report import gains, summary
from ckopt.report.active import active_bounds
from ckopt.report.curve_axes import axes_of, describe_axis
from ckopt.report.formatting import SDS_95, brief, from_to
from ckopt.report.repeats import repeated_runs
from ckopt.report.sections.tolerances import active_under_scatter
from ckopt.report.stopping_advice import NOTABLE_GAIN_SHARE
from ckopt.report.summary import unit_of
from ckopt.report.view import Section, View
from ckopt.space.formulas.cases import without_case
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most rows of a table.
MAX_ROWS = 500
#: The most inputs that a sentence lists.
MAX_LISTED = 30
#: The most curves that are drawn.
MAX_CURVES = 8
#: The most points of each.
CURVE_POINTS = 2000


def section(view: View) -> Section | None:
    if view.definition.learning or view.landmarks:
        return None
    title = "What is the best fit?" if view.definition.calibrates else "What is the best design?"
    # With a reliability, a trial's own margins do not say how near it comes.
    if (trial := view.featured_trial) is None or (view.definition.reliability is not None and not view.front):
        return Section(title, {"trial": None})
    values = _design(view, trial) | {"folder": _folder(view, trial)}
    if runs := repeated_runs(view.study, trial):
        values["repeats"] = runs.rows(view.study)
    if optimum := view.once(better_by_model):
        params = list(summary.without_idle(view.study, optimum.params).items())[:MAX_LISTED]
        reach, unit = SDS_95 * optimum.sd, view.units[0]
        values["optimum"] = {
            "design": ", ".join(f"{name} {brief(value, view.definition.unit(name))}" for name, value in params),
            "value": brief(optimum.value, unit),
            "interval": from_to(optimum.value - reach, optimum.value + reach, unit),
        }
    return Section(title, values, {"curves": _curves(view, trial)})


def better_by_model(view: View) -> Optimum | None:
    """Under noise, return the model's best design if it expects that to be notably better than the best trial's."""
    if view.definition.reliability is not None or (denoised := view.once(gains.denoised_best)) is None:
        return None
    if (optimum := view.once(gains.models_optimum)) is None:
        return None
    gain = view.definition.signs[0] * (denoised.mean - optimum.value)
    return optimum if gain > max(denoised.sd, NOTABLE_GAIN_SHARE * view.once(gains.objective_scale)) else None


def limits_in_doubt(view: View) -> list[str]:
    """Under noise, return the limits that another run of the best design may well break, by their models."""
    if view.best is None or not view.study.noisy or view.definition.reliability is not None:
        return []
    found = []
    for quantity in view.quantities:
        if quantity.role == "limit" and quantity.model:
            (excess,), (sd,) = quantity.model.predict(view.study.codes(view.best))
            if excess + SDS_95 * sd > 0 and np.ptp(quantity.model.y) > 0:
                found.append(quantity.name)
    return list(dict.fromkeys(found))


def _design(view: View, trial: Trial) -> dict[str, Any]:
    study, start = view.study, view.start
    bounds, at_start = active_bounds(study, trial), {}
    if start is not None and start is not trial:
        at_start = summary.active_params(study, start) | summary.results_of(study, start) | view.derived(start)

    def rows(values: dict[str, Any]) -> list[tuple[Any, ...]]:
        names = list(values)[:MAX_ROWS]
        return [(name, values[name], unit_of(study, name), at_start.get(name), bounds.get(name)) for name in names]

    results = summary.results_of(study, trial) | view.derived(trial)
    return {
        "trial": trial,
        "inputs": rows(summary.active_params(study, trial)),
        "outputs": rows({name: each for name, each in results.items() if not summary.is_bare_constraint(study, name)}),
        "margins": _margins(view, trial),
        "compared": bool(at_start),
    }


def _margins(view: View, trial: Trial) -> list[dict[str, Any]]:
    tags = dict.fromkeys(view.limit_sizes.active(trial), "active")
    tags |= dict.fromkeys(active_under_scatter(view), "active under scatter")
    tags |= dict.fromkeys(view.once(limits_in_doubt), "in doubt")
    rows = []
    for text, margin in trial.margins.items():
        row = {
            "limit": text,
            "margin": margin,
            "is_measured": not math.isnan(margin),
            "unit": unit_of(view.study, text),
        }
        rows.append(row | {"tag": "broken" if margin < 0 else tags.get(text)})
    return rows


def _folder(view: View, trial: Trial) -> Path | None:
    """Return the folder of the trial's last attempt, or the one that holds all its load cases."""
    if view.runs is None or not (folder := view.runs / f"trial-{trial.id:05d}").is_dir():
        return None
    if attempts := sorted(folder.glob("attempt-*"), key=lambda path: (len(path.name), path.name)):
        folder = attempts[-1]
    elif not view.definition.cases:
        return None
    beside = view.page.resolve().parent  # A path from there holds wherever both are copied.
    return folder.resolve().relative_to(beside) if folder.resolve().is_relative_to(beside) else folder


def _curves(view: View, trial: Trial) -> list[dict[str, Any]]:
    """Return each curve beside the starting design's, and against its own times. Matched curves are drawn elsewhere."""
    study, axes = view.study, axes_of(view.study, trial)
    trials = {"start": view.start, "best": trial} if view.start and view.start is not trial else {"best": trial}
    values = {label: view.derived.constants | each.outputs | view.derived(each) for label, each in trials.items()}
    skipped = {
        *axes.values(),
        *view.derived.constants,
        *(view.calibration.agreements if view.calibration else ()),
    }
    found = []
    for name in [n for n, value in values["best"].items() if np.size(value) > 1 and n not in skipped][:MAX_CURVES]:
        axis = axes.get(name) or _constant_axis(view, name, len(values["best"][name]))
        lines = {label: _line(own[name], own.get(axis or "")) for label, own in values.items() if name in own}
        along = describe_axis(study, axis)
        curve = {"name": name, "unit": unit_of(study, name), "along": along, "bounds": _bounds(study, name)}
        found.append(curve | {label: line for label, line in lines.items() if line})
    return found


def _constant_axis(view: View, name: str, length: int) -> str | None:
    """The measured times at which a derived curve, such as a misfit, was resampled."""
    text = view.study.space.derived.get(name, "").replace(" ", "").replace("`", "")
    fitting = [other for other, value in view.derived.constants.items() if np.size(value) == length]
    return next((other for other in fitting if f"interp({other}," in text), None)


def _line(y: Any, x: Any) -> dict[str, Any] | None:
    if np.size(y) < 2:
        return None
    x = x if np.size(x) == len(y) else np.arange(len(y))
    some = np.unique([*range(0, len(y), len(y) // CURVE_POINTS + 1), np.argmax(y), np.argmin(y)])
    return {"x": x[some], "y": y[some]}


def _bounds(study: Study, name: str) -> list[float]:
    """The numbers to which limits hold every element of a curve, or of all load cases' curves."""
    bounds_on, found = Analysis(study).bounds_on, []
    for each in {name, without_case(name)} if without_case(name) in study.definition.output_cases else {name}:
        with suppress(ValueError):  # No result has some case yet.
            found += [bound for text in ("`{}`", "max(`{}`)", "min(`{}`)") for bound in bounds_on(text.format(each))]
            found += [sign * bound for bound in bounds_on(f"max(abs(`{each}`))") for sign in (1, -1)]
    return sorted(found)
