"""Where some inputs were given and not chosen: the best setting of the others, for a few such conditions."""

import numpy as np

from ckopt.analysis.analysis import Analysis
from ckopt.report.formatting import SDS_95, brief
from ckopt.report.summary import unit_of, without_idle
from ckopt.report.view import Section, View
from ckopt.space.encoding import Params
from ckopt.study.study import Study

#: The conditions that are shown. Each costs a search of the models.
MAX_CONDITIONS = 5
#: The most inputs that are listed.
MAX_INPUTS = 500


def section(view: View) -> Section | None:
    """A column for each of some conditions that were asked for, and a row for each input and the objective."""
    study = view.study
    conditions = _sample_conditions(study, study.fixed_values())
    if not conditions or not study.single or not view.modelled:
        return None
    found = []
    for condition in conditions:
        try:
            found.append(Analysis(study).optimum(condition))
        except ValueError:  # The space has changed since, or nothing has been measured of a limit.
            continue
    if not found:
        return None
    space, objective = study.space, study.definition.objective_names()[0]
    designs = [without_idle(study, each.params) for each in found]
    rows = []
    for name in sorted(space.names, key=lambda name: name not in conditions[0])[:MAX_INPUTS]:
        cells = [brief(design.get(name), unit_of(study, name)) for design in designs]
        if any(cells) and (space.parameters[name]._width or name in conditions[0]):
            rows.append({"name": name, "given": name in conditions[0], "cells": cells})
    expected = [f"{brief(each.value)} ± {SDS_95 * each.sd:.2g} {unit_of(study, objective) or ''}" for each in found]
    return Section("What is the best setting for each condition?", {"rows": rows, "expected": expected})


def _sample_conditions(study: Study, conditions: list[Params]) -> list[Params]:
    """Distinct conditions that name the same parameters as the last one does, from the lowest to the highest."""
    space = study.space
    level = set() if space.fidelity is None else {space.names[space.fidelity]}
    names = [name for name in space.names if conditions and name in conditions[-1].keys() - level]
    by_codes = {
        tuple(space.parameters[name]._code_or_nan(each[name]) for name in names): {name: each[name] for name in names}
        for each in conditions
        if names and each.keys() >= set(names)
    }
    ordered = [by_codes[codes] for codes in sorted(by_codes)]
    places = np.linspace(0, len(ordered) - 1, min(len(ordered), MAX_CONDITIONS)).round().astype(int)
    return [ordered[place] for place in places]
