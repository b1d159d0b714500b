"""The page's table of load cases: what each gave at the best design, and which of them decides each limit."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ckopt.report.summary import brief, unit_of
from ckopt.report.view import Section, View
from ckopt.space.formulas.cases import has_cases, in_case, output_name, split_name
from ckopt.space.formulas.conditions import Condition
from ckopt.space.formulas.program import Term, evaluate, term
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most rows of each kind, and the latest trials in which the worst case is counted.
MOST_ROWS, COUNTED = 20, 300


class Cell(NamedTuple):
    value: Any
    tag: str | None = None


class Row(NamedTuple):
    label: str
    unit: str | None
    cells: list[Cell]  #: one a case


def section(view: View) -> Section | None:
    study, best, cases = view.study, view.centre, view.definition.cases
    if not cases or best is None or view.definition.learning:
        return None
    if view.definition.reliability is not None and not view.front:  # No trial stands for a design yet.
        return None
    told = [trial for trial in study.trials() if study.has_result(trial)]
    names = list(dict.fromkeys(name for values in cases.values() for name in values))[:MOST_ROWS]
    given = [Row(name, None, [Cell(values.get(name)) for values in cases.values()]) for name in names]
    results, deciding, counts = [], [], _runs(study, told)
    for name in list(study.definition.output_cases)[:MOST_ROWS]:
        cells = [Cell(best.outputs.get(output_name(name, case))) for case in cases]
        results.append(Row(name, unit_of(study, name), cells))
    for limit in study.judge.limits[:MOST_ROWS]:
        by_case = _Margins(study, limit)
        if (margins := by_case(best)) is None:
            continue
        worst = min(margins, key=margins.__getitem__)
        cells = [Cell(margins.get(case), _tag(margins.get(case), case == worst)) for case in cases]
        results.append(Row(f"margin of {limit.text}", unit_of(study, limit.text), cells))
        deciding.append((limit.text, worst, brief(margins[worst], unit_of(study, limit.text))))
        worsts = Counter(min(each, key=each.__getitem__) for each in map(by_case, told[-COUNTED:]) if each)
        counts.append(Row(f"worst case of {limit.text}", None, [Cell(worsts[case]) for case in cases]))
    groups = {"Given": given, f"Trial {best.id}": results, "Number of trials": counts}
    shown = {"names": list(cases), "groups": groups, "deciding": deciding, "thinned": len(told) > COUNTED and COUNTED}
    return Section("Which case decides?", shown | {"trial": best.id})


def _tag(margin: float | None, is_worst: bool) -> str | None:
    if margin is not None and margin < 0:
        return "broken"
    return "worst" if is_worst else None


def _runs(study: Study, told: list[Trial]) -> list[Row]:
    """Of the trials whose results stand, in how many each case gave outputs, failed, or was not run."""
    gave, failed = Counter[str](), Counter[str]()
    for trial in told:
        with_outputs = {part.case for part in map(split_name, trial.outputs) if part}
        gave.update(with_outputs)
        failed.update({part.case for part in map(split_name, study.unread(trial)) if part} - with_outputs)
    cases = study.definition.cases
    rows = {
        "gave results": [gave[case] for case in cases],
        "failed where others did not": [failed[case] for case in cases],
        "not run": [len(told) - gave[case] - failed[case] for case in cases],
    }
    return [Row(label, None, list(map(Cell, counts))) for label, counts in rows.items() if any(counts)]


class _Margins:
    """A limit's margin in each case alone."""

    def __init__(self, study: Study, limit: Condition) -> None:
        self._study, self._text = study, limit.text
        self._excesses: dict[str, list[Term]] = {}
        trees = [side.tree for side in limit.sides if side.tree is not None and has_cases(side.tree)]
        for case in study.definition.cases if len(trees) == len(limit.sides) else ():
            try:
                self._excesses[case] = [term(in_case(tree, case), study.space.inputs) for tree in trees]
            except ValueError:  # it reads an output that this case does not give
                continue

    def __call__(self, trial: Trial) -> dict[str, float] | None:
        """None unless the limit's own margin is the least of these, as it is for a maximum and not for a mean."""
        values, margins = self._study.judge.values(trial.params, trial.outputs), {}
        for case, excesses in self._excesses.items():
            try:
                margins[case] = 0.0 - float(np.max([np.max(evaluate(excess, values)) for excess in excesses]))
            except (KeyError, ValueError):
                return None
        whole = trial.margins.get(self._text, math.nan)
        return margins if margins and math.isclose(np.min(list(margins.values())), whole, abs_tol=1e-200) else None
