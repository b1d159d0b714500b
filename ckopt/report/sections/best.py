"""The best design, or the one that is nearest to being feasible: its inputs, results, margins and curves."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ckopt.analysis.analysis import Analysis
from ckopt.analysis.calibration.fit import Calibration
from ckopt.analysis.optimum import Optimum
from ckopt.report import summary
from ckopt.report.axes import axes_of
from ckopt.report.summary import brief, unit_of
from ckopt.report.view import Section, View
from ckopt.space.formulas.cases import without_case
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most rows of a table, inputs that a sentence lists, curves, and points of each.
MOST_ROWS, MOST_LISTED, MOST_CURVES, CURVE_POINTS = 500, 30, 8, 2000


def section(view: View) -> Section | None:
    if view.definition.learning or view.landmarks:
        return None
    title = "What is the best fit?" if view.definition.calibrates else "What is the best design?"
    # With a reliability, a trial's own margins do not say how near it comes.
    if view.centre is None or (view.definition.reliability is not None and not view.front):
        return Section(title, {"best": None})
    shown = _design(view, view.centre) | {"folder": _folder(view, view.centre)}
    if guess := view.once(optimum):
        params, unit = list(guess.params.items())[:MOST_LISTED], view.definition.unit
        design = ", ".join(f"{name} {brief(value, unit(name))}" for name, value in params)
        shown["optimum"] = {"design": design, "value": brief(guess.value, view.units[0]), "sd": f"{guess.sd:.2g}"}
    return Section(title, shown, {"curves": _curves(view, view.centre)})


def optimum(view: View) -> Optimum | None:
    """Under noise, the model's best design is worth knowing beside the best trial."""
    if view.best and view.modelled and view.study.noisy and view.definition.reliability is None:
        return Analysis(view.study).optimum()
    return None


def _design(view: View, best: Trial) -> dict[str, Any]:
    study, start = view.study, view.start
    bounds, active, before = summary.active_bounds(study, best), summary.active_limits(study, best), {}
    if start is not None and start is not best:
        before = summary.active_params(study, start) | summary.results_of(study, start) | view.derived(start)

    def rows(values: dict[str, Any]) -> list[tuple[Any, ...]]:
        names = list(values)[:MOST_ROWS]
        return [(name, values[name], unit_of(study, name), before.get(name), bounds.get(name)) for name in names]

    results = summary.results_of(study, best) | view.derived(best)
    return {
        "best": best,
        "inputs": rows(summary.active_params(study, best)),
        "outputs": rows({name: value for name, value in results.items() if f"{name} <= 0" not in best.margins}),
        "margins": [(text, room, unit_of(study, text), text in active) for text, room in best.margins.items()],
        "compared": bool(before),
    }


def _folder(view: View, best: Trial) -> Path | None:
    """That of its last attempt, or of all its load cases."""
    if view.runs is None or not (folder := view.runs / f"trial-{best.id:05d}").is_dir():
        return None
    if attempts := sorted(folder.glob("attempt-*"), key=lambda path: (len(path.name), path.name)):
        folder = attempts[-1]
    elif not view.definition.cases:
        return None
    beside = view.page.resolve().parent  # A path from there holds wherever both are copied.
    return folder.resolve().relative_to(beside) if folder.resolve().is_relative_to(beside) else folder


def _curves(view: View, best: Trial) -> list[dict[str, Any]]:
    """Each beside the starting design's, and against its own times. A calibration draws those that it matches."""
    study, axes = view.study, axes_of(view.study, best)
    trials = {"start": view.start, "best": best} if view.start and view.start is not best else {"best": best}
    values = {label: view.derived.constants | trial.outputs | view.derived(trial) for label, trial in trials.items()}
    skipped = {
        *axes.values(),
        *view.derived.constants,
        *(view.fit.agreements if isinstance(view.fit, Calibration) else ()),
    }
    found = []
    for name in [n for n, value in values["best"].items() if np.size(value) > 1 and n not in skipped][:MOST_CURVES]:
        axis = axes.get(name) or _constant_axis(view, name, len(values["best"][name]))
        lines = {label: _line(own[name], own.get(axis or "")) for label, own in values.items() if name in own}
        along = {"name": axis or "element", "unit": axis and unit_of(study, axis)}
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
            found += [side * bound for bound in bounds_on(f"max(abs(`{each}`))") for side in (1, -1)]
    return sorted(found)
