"""A slider for each input, the predictions there, and slices through that design."""

from typing import Any

import numpy as np

from ckopt.analysis import outlook
from ckopt.common.arrays import Array
from ckopt.report.curve_axes import describe_axis
from ckopt.report.formula_export import steps
from ckopt.report.model_export import ModelExport
from ckopt.report.quantities import Quantity
from ckopt.report.sections.options import when_rules
from ckopt.report.view import Section, View
from ckopt.space.parameters import Categorical, Choice, Ordinal, Real
from ckopt.study.study import Study


def section(view: View) -> Section | None:
    if view.featured_trial is None or not view.quantities:
        return None
    study, export = view.study, ModelExport(view.study.judge.symbols)
    script_data = {
        "quantities": [_entry(study, quantity, export) for quantity in view.quantities],
        "models": export.models,
        "sites": export.sites,
        "inputs": _inputs(study, outlook.design_of(study, view.featured_trial)),
        "elsewhere": _elsewhere(view),
        "whenRules": when_rules(study),
        "failingRegion": view.failing_region and view.failing_region.exported(),
    }
    values = {"featured": view.featured_trial.id, "modelled": len(view.modelled), "results": study.tally().results}
    return Section("What if?", values | {"has_failing_region": bool(view.failing_region)}, script_data)


def _elsewhere(view: View) -> list[int]:
    """Return the ids of the trials whose designs the controls cannot reach: coarse ones, and those of another space."""
    study = view.study
    is_fine = study.space.truthful(study.codes(*view.kept))
    return [trial.id for trial, fine in zip(view.kept, is_fine, strict=True) if not (fine and study.inside(trial))]


def _entry(study: Study, quantity: Quantity, export: ModelExport) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": quantity.name, "role": quantity.role, "unit": quantity.unit}
    if quantity.model is None:
        assert quantity.tree is not None
        return entry | {"steps": steps(quantity.tree)}
    entry["model"] = export.add(quantity.model, quantity.tree, quantity.elements)
    if quantity.role == "limit":
        entry["size"] = np.median(np.abs(quantity.model.y))
    if quantity.role == "curve":
        entry |= {"points": quantity.points, "along": describe_axis(study, quantity.along)}
    return entry


def _inputs(study: Study, design: Array) -> list[dict[str, Any]]:
    """Each parameter, and how its value becomes coordinates."""
    entries = []
    for name, (p, columns), code in zip(study.space.names, study.space.layout, design.tolist(), strict=True):
        entry = {"name": name, "unit": p.unit, "at": columns.start, "width": p._width, "code": code}
        if isinstance(p, Choice):
            places = p._encode(np.arange(p._n_levels))[:, 0] if isinstance(p, Ordinal) and p._width else None
            entry |= {"choices": p.choices, "places": places, "oneHot": isinstance(p, Categorical)}
        elif isinstance(p, Real):
            entry |= {"low": p.low, "high": p.high, "log": p.log, "step": p.step, "ends": p._ends if p._width else None}
        entries.append(entry)
    return entries
