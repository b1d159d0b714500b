"""Which inputs matter over the whole space."""

import math
from functools import partial
from typing import Any

from ckopt.analysis.analysis import Analysis
from ckopt.analysis.models.composite import CompositeForecast
from ckopt.analysis.sensitivity import SobolIndices, sobol_indices
from ckopt.common.arrays import one_thread
from ckopt.report.formatting import SDS_95
from ckopt.report.quantities import Quantity
from ckopt.report.sections.tolerances import active_under_scatter
from ckopt.report.view import Section, View
from ckopt.space.cube import Cube

#: The most outputs whose indices are shown, unless they are asked for.
MAX_OUTPUTS = 6
#: The most inputs that are listed for each.
MAX_INPUTS = 12
#: With an index whose standard deviation is as great as this, the page warns that little is known.
UNSURE_SD = 0.05
#: Unless they are asked for, there are no indices before there are this many results for each input, and for one more.
MIN_RESULTS_PER_INPUT = 2
#: The most predictions that are spent on each of the page's own models.
MAX_PREDICTIONS = 15_000
#: A formula that goes through long curves gets fewer, so that they have at most this many elements in all.
MAX_ELEMENTS = 1_000_000


def section(view: View) -> Section | None:
    found = view.once(_sensitivities)
    return Section("Which inputs matter?", {"sensitivities": found, "sds_95": SDS_95}) if found else None


def top_inputs(view: View) -> dict[str, str | None]:
    """For each output that has indices, name the input that matters most; or None if the second may matter as much."""
    found: dict[str, str | None] = {}
    for output in view.once(_sensitivities):
        if len(output.get("rows", ())) > 1:
            (name, first), (_, second), *_ = output["rows"]
            is_clear = first.total - second.total > SDS_95 * math.hypot(first.total_sd, second.total_sd)
            found[output["name"]] = name if is_clear else None
    return found


def _sensitivities(view: View) -> list[dict[str, Any]]:
    """By default they are of what is learnt, or of the objectives and of the limits that decide."""
    if not view.modelled:
        return []
    if view.sensitivity:
        return [_by_all_results(view, text) for text in view.sensitivity]
    # One input has all of the variance, and a calibration's intervals say more than the indices of its misfit.
    inputs = sum(1 for p, _ in view.study.space.layout if p._width)
    if inputs < 2 or view.definition.calibrates or len(view.modelled) < MIN_RESULTS_PER_INPUT * (inputs + 1):
        return []
    if view.definition.learning:
        return [_by_all_results(view, text) for text in view.objectives[:MAX_OUTPUTS]]
    return [_by_page_model(view, quantity) for quantity in _deciding_quantities(view)[:MAX_OUTPUTS]]


def _deciding_quantities(view: View) -> list[Quantity]:
    """Return the objectives, and the modelled limits that are active or broken in the featured trial."""
    assert view.featured_trial is not None
    deciding = view.limit_sizes.active(view.featured_trial) + active_under_scatter(view)
    found = {quantity.name: quantity for quantity in view.quantities if quantity.role == "objective"}
    for quantity in view.quantities:
        if quantity.role == "limit" and quantity.model and quantity.name in deciding:
            found.setdefault(_name_of(quantity), quantity)
    return list(found.values())


def _name_of(quantity: Quantity) -> str:
    """A margin has the same indices as the output that it is the margin of."""
    if quantity.role != "limit":
        return quantity.name
    is_number = quantity.bounded and not isinstance(quantity.model, CompositeForecast)
    return str(quantity.bounded) if is_number else f"margin of {quantity.name}"


def _by_all_results(view: View, text: str) -> dict[str, Any]:
    try:
        return _table(text, Analysis(view.study).sensitivity(text))
    except ValueError as error:
        return {"name": text, "why": str(error)}


def _by_page_model(view: View, quantity: Quantity) -> dict[str, Any]:
    """The page's models are small however long the study is, so this takes little time."""
    study, model = view.study, quantity.model
    if model is None:  # The objective is a formula of inputs, and needs no model.
        text = view.definition.objective_texts[view.objectives.index(quantity.name)]
        return _by_all_results(view, text) | {"name": quantity.name}
    elements = sum(part.y[0].size for part in model.parts.values()) if isinstance(model, CompositeForecast) else 1
    cube, budget = Cube(study.space, study.codes(), study.judge.known), min(MAX_PREDICTIONS, MAX_ELEMENTS // elements)
    with one_thread():
        indices = sobol_indices(cube, partial(model.predict, with_noise=False), budget, model.rows.codes, False)
    return _table(_name_of(quantity), indices)


def _table(name: str, indices: dict[str, SobolIndices]) -> dict[str, Any]:
    rows = sorted(indices.items(), key=lambda pair: -pair[1].total)
    unsure = any(max(each.first_sd, each.total_sd) >= UNSURE_SD for each in indices.values())
    return {"name": name, "rows": rows[:MAX_INPUTS], "more": len(rows[MAX_INPUTS:]), "unsure": unsure}
