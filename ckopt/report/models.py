"""What the page predicts, and by which models."""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np

from ckopt.analysis.analysis import Analysis
from ckopt.analysis.models.base import Forecast
from ckopt.analysis.models.forecasts import EXACT_ROWS
from ckopt.common.arrays import Array, Index
from ckopt.report.axes import axes_of
from ckopt.report.derived import Derived
from ckopt.report.summary import unit_of
from ckopt.space.formulas.parsing import quoted
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most limits and other outputs that are modelled; the most curves, and points of each.
MOST_LIMITS, MOST_OUTPUTS, MOST_CURVES, CURVE_POINTS = 12, 8, 4, 60


@dataclass
class Quantity:
    """Something that the page predicts: by a model, or exactly if it is a formula of inputs."""

    name: str
    role: str  #: "objective", "limit", "output" or "curve"
    unit: str | None
    model: Forecast | None = None  #: for a limit, of its excess
    tree: ast.expr | None = None
    bounded: str | None = None  #: for a limit, the output that it holds to a number
    along: str | None = None  #: for a curve, the output that it is drawn against
    elements: Index | None = None  #: for a curve, those that are drawn
    points: Any = None  #: and where they lie


def chosen(study: Study, centre: Array) -> list[int]:
    """The results that the page's models are fitted to: all, or those nearest a design and a spread of the rest."""
    trials = [trial for trial in study.trials() if study.has_result(trial)]
    ids = np.array([trial.id for trial in trials], dtype=int)
    if len(ids) <= EXACT_ROWS:
        return ids.tolist()
    codes = study.codes(*trials)
    distances = np.abs(study.space.encode(np.nan_to_num(codes, nan=1.0)) - study.space.encode(centre[None])).sum(axis=1)
    order = np.lexsort((distances, ~study.space.truthful(codes)))
    rest = order[EXACT_ROWS // 3 :]
    return np.sort(
        ids[np.append(order[: EXACT_ROWS // 3], rest[np.linspace(0, len(rest) - 1, 2 * EXACT_ROWS // 3).astype(int)])]
    ).tolist()


def quantities(study: Study, centre: Trial, some: list[int]) -> list[Quantity]:
    """The objectives, the limits that are tightest at the `centre`, further numbers, and curves."""
    judge, names, derived = study.judge, study.definition.objective_names(), Derived(study)
    analysis, found = Analysis(study), []
    forecast = analysis.portable(some)

    def add(name: str, role: str, what: str | int | None, tree: ast.expr | None, **more: Any) -> None:
        try:
            model = None if what is None else forecast(what)
        except ValueError:  # Nothing has been measured of it.
            return
        quantity = Quantity(name, role, unit_of(study, name), model, tree, **more)
        if model is not None and model.y.ndim > 1:
            quantity.role, quantity.elements = "curve", _spread(model.y.shape[1])
            if quantity.points is None or len(quantity.points) != model.y.shape[1]:
                quantity.along, quantity.points = None, np.arange(model.y.shape[1])
            quantity.points = quantity.points[quantity.elements]
        found.append(quantity)

    axes = axes_of(study, centre)

    def add_formula(name: str, role: str, text: str) -> None:
        axis, points = axes.get(name), None
        if axis is not None:
            text, points = _at_common_times(study, centre, some, name, axis)
        try:
            formula = analysis.formula(text)
        except ValueError:  # No result has some output that it reads.
            return
        add(name, role, text if formula.outputs else None, formula.tree, along=axis, points=points)

    for name, objective in zip(names, judge.objectives, strict=True):
        add_formula(name, "objective", objective.text)
    sides = [(limit.text, side) for limit in judge.limits for side in limit.sides]
    tightest = sorted(sides, key=lambda entry: np.nan_to_num(centre.margins.get(entry[0], 0.0)))[:MOST_LIMITS]
    for text, side in [*(entry for entry in sides if entry in tightest), *study.space.stated]:
        index = next((index for index, other in enumerate(judge.sides) if other is side), None)
        if index is not None or side.tree is not None:
            add(text, "limit", index, side.tree, bounded=derived.bounded_by(side))
    numbers = [name for name, value in derived(centre).items() if isinstance(value, float)]
    others = [name for name in study.measured() if name not in names and f"{name} <= 0" not in centre.margins]
    curves = [name for name in others if np.size(centre.outputs.get(name, 0)) > 1]
    numbers += [name for name in others if name not in curves]
    for name in numbers[:MOST_OUTPUTS] + [name for name in curves if name not in axes.values()][:MOST_CURVES]:
        add_formula(name, "output", quoted(name))
    return found


def _spread(count: int) -> Index:
    return np.unique(np.linspace(0, count - 1, CURVE_POINTS).round().astype(np.intp))


def _at_common_times(study: Study, centre: Trial, some: list[int], name: str, axis: str) -> tuple[str, Array]:
    """The formula of a curve that is to be modelled, and its times. It is resampled if those differ between trials."""
    times, trials = centre.outputs[axis], [study.trial(number) for number in some]
    alike = [trial for trial, fine in zip(trials, study.space.truthful(study.codes(*trials)), strict=True) if fine]
    others = [each for trial in alike if np.size(each := trial.outputs.get(axis, 0)) > 1]
    if all(np.array_equal(each, times) for each in others):
        return quoted(name), times
    first, last = max(map(np.min, others)), min(map(np.max, others))
    if not first < last:
        return quoted(name), times
    times = np.unique(np.clip(times[_spread(len(times))], first, last))
    return f"interp({times.tolist()}, {quoted(axis)}, {quoted(name)})", times
