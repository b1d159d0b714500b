"""What the page predicts, and by which models."""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np

from ckopt.analysis.analysis import Analysis
from ckopt.analysis.models.base import Forecast
from ckopt.analysis.models.forecasts import EXACT_ROWS
from ckopt.common.arrays import Array, Index
from ckopt.report.curve_axes import axes_of
from ckopt.report.derived import Derived
from ckopt.report.summary import is_bare_constraint, unit_of
from ckopt.space.formulas.parsing import quoted
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most comparisons of limits that are modelled. Each model takes a fit, and room in the page.
MAX_LIMITS = 12
#: The most further numbers that are modelled.
MAX_OUTPUTS = 8
#: The most curves that are modelled.
MAX_CURVES = 4
#: A predicted curve is drawn through this many of its elements.
CURVE_POINTS = 60


@dataclass
class Quantity:
    """Something that the page predicts: by a model, or exactly if it is a formula of inputs."""

    name: str
    role: str  #: "objective", "limit", "output" or "curve"
    unit: str | None
    model: Forecast | None = None  #: for a limit, the model of its excess
    tree: ast.expr | None = None
    bounded: str | None = None  #: for a limit, the output that it holds to a number
    along: str | None = None  #: for a curve, the output that it is drawn against
    elements: Index | None = None  #: for a curve, the elements that are drawn
    points: Any = None  #: the x values of the drawn elements


def modelled_results(study: Study, design: Array) -> list[int]:
    """Return the ids of all results; or if they are too many, of those nearest a design and a spread of the rest."""
    trials = list(filter(study.has_result, study.trials()))
    ids = np.array([trial.id for trial in trials], dtype=int)
    if len(ids) <= EXACT_ROWS:
        return ids.tolist()
    codes, encode = study.codes(*trials), study.space.encode
    distances = np.abs(encode(np.nan_to_num(codes, nan=1.0)) - encode(design[None])).sum(axis=1)
    nearest, rest = np.split(np.lexsort((distances, ~study.space.truthful(codes))), [EXACT_ROWS // 3])
    evenly_spaced = rest[np.linspace(0, len(rest) - 1, 2 * EXACT_ROWS // 3).astype(int)]
    return np.sort(ids[np.append(nearest, evenly_spaced)]).tolist()


def quantities(study: Study, featured: Trial, ids: list[int]) -> list[Quantity]:
    """Return the objectives, the limits that are tightest in the `featured` trial, further numbers, and curves."""
    maker = _QuantityMaker(study, featured, ids)
    return [*maker.objectives(), *maker.limits(), *maker.outputs()]


class _QuantityMaker:
    """Fits models to the results with the given ids. Whatever has not been measured yet is left out."""

    def __init__(self, study: Study, featured: Trial, ids: list[int]) -> None:
        self.study, self.featured, self.ids = study, featured, ids
        self.analysis, self.derived, self.axes = Analysis(study), Derived(study), axes_of(study, featured)
        self.forecast = self.analysis.portable(ids)

    def objectives(self) -> list[Quantity]:
        named = zip(self.study.definition.objective_names(), self.study.judge.objectives, strict=True)
        return list(filter(None, (self._formula(name, "objective", formula.text) for name, formula in named)))

    def limits(self) -> list[Quantity]:
        study, margins = self.study, self.featured.margins
        sides = [(limit.text, side) for limit in study.judge.limits for side in limit.sides]
        tightest = sorted(sides, key=lambda entry: np.nan_to_num(margins.get(entry[0], 0.0)))[:MAX_LIMITS]
        found = []
        for text, side in [*(entry for entry in sides if entry in tightest), *study.space.stated]:
            index = next((index for index, other in enumerate(study.judge.sides) if other is side), None)
            if index is None and side.tree is None:
                continue
            try:
                model = None if index is None else self.forecast(index)
            except ValueError:
                continue
            found.append(Quantity(text, "limit", unit_of(study, text), model, side.tree, self.derived.bounded_by(side)))
        return found

    def outputs(self) -> list[Quantity]:
        study, objectives = self.study, self.study.definition.objective_names()
        measured = [name for name in study.measured() if name not in objectives and not is_bare_constraint(study, name)]
        curves = [name for name in measured if np.size(self.featured.outputs.get(name, 0)) > 1]
        numbers = [name for name, value in self.derived(self.featured).items() if isinstance(value, float)]
        numbers += [name for name in measured if name not in curves]
        curves = [name for name in curves if name not in self.axes.values()]
        names = numbers[:MAX_OUTPUTS] + curves[:MAX_CURVES]
        return list(filter(None, (self._formula(name, "output", quoted(name)) for name in names)))

    def _formula(self, name: str, role_if_number: str, text: str) -> Quantity | None:
        axis = self.axes.get(name)
        points: Any = None
        if axis is not None:
            text, points = self._at_common_times(name, axis)
        try:
            formula = self.analysis.formula(text)
            model = self.forecast(text) if formula.outputs else None
        except ValueError:
            return None
        unit = unit_of(self.study, name)
        if model is None or model.y.ndim == 1:
            return Quantity(name, role_if_number, unit, model, formula.tree)
        length = model.y.shape[1]
        if points is None or len(points) != length:
            axis, points = None, np.arange(length)
        elements = _drawn_elements(length)
        return Quantity(name, "curve", unit, model, formula.tree, None, axis, elements, points[elements])

    def _at_common_times(self, name: str, axis: str) -> tuple[str, Array]:
        """Return the formula of a curve and its times. The formula resamples it if those differ between trials."""
        study, times = self.study, self.featured.outputs[axis]
        trials = [study.trial(number) for number in self.ids]
        fine = [t for t, is_fine in zip(trials, study.space.truthful(study.codes(*trials)), strict=True) if is_fine]
        others = [each for trial in fine if np.size(each := trial.outputs.get(axis, 0)) > 1]
        if all(np.array_equal(each, times) for each in others):
            return quoted(name), times
        first, last = max(map(np.min, others)), min(map(np.max, others))
        if not first < last:
            return quoted(name), times
        times = np.unique(np.clip(times[_drawn_elements(len(times))], first, last))
        return f"interp({times.tolist()}, {quoted(axis)}, {quoted(name)})", times


def _drawn_elements(length: int) -> Index:
    return np.unique(np.linspace(0, length - 1, CURVE_POINTS).round().astype(np.intp))
