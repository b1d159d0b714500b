"""The page's table of load cases: what each gave at the selected design, and which of them decides each limit."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ckopt.report.formatting import brief, listed
from ckopt.report.summary import unit_of
from ckopt.report.view import Section, View
from ckopt.space.formulas.cases import has_cases, in_case, output_name, split_name
from ckopt.space.formulas.conditions import Condition
from ckopt.space.formulas.program import Term, evaluate, term
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most rows of each kind.
MAX_ROWS = 20
#: The worst cases are counted in the latest trials, up to this many. As many can be selected to fill the table.
MAX_TRIALS_COUNTED = 300
#: Fewer can be selected if their tables would take more cells than this.
MAX_CELLS = 30_000


class CaseValue(NamedTuple):
    value: Any
    tag: str | None = None


class Row(NamedTuple):
    label: str
    unit: str | None
    cells: list[CaseValue]  #: one a case


class Decision(NamedTuple):
    """The worst cases of one limit in one trial."""

    cases: list[str]
    words: str  #: the rest of a sentence that begins with their names


def section(view: View) -> Section | None:
    study, featured, cases = view.study, view.featured_trial, view.definition.cases
    if not cases or featured is None or view.definition.learning:
        return None
    if view.definition.reliability is not None and not view.front:  # No trial stands for a design yet.
        return None
    told = list(filter(study.has_result, view.trials))
    names = list(dict.fromkeys(name for values in cases.values() for name in values))[:MAX_ROWS]
    results, decisions = _in_trial(view, featured)
    values = {
        "names": list(cases),
        "given": [Row(name, None, [CaseValue(values.get(name)) for values in cases.values()]) for name in names],
        "trial": featured.id,
        "results": results,
        "decisions": decisions,
        "counts": _runs(study, told) + _times_worst(view, told[-MAX_TRIALS_COUNTED:]),
        "counted": MAX_TRIALS_COUNTED if len(told) > MAX_TRIALS_COUNTED else None,
    }
    room = min(MAX_TRIALS_COUNTED, MAX_CELLS // (len(cases) * max(len(results), 1)))
    selectable = [*view.front, *view.distinct.clearly_different, *filter(study.has_result, reversed(view.kept))]
    tables = {number: _as_text(view, view.trials[number]) for number in _first_ids(selectable, room)}
    return Section("Which case decides?", values, {"caseTables": tables})


def deciding_cases(view: View) -> list[str]:
    """Return the cases that are the worst for some limit in the featured trial."""
    if not view.definition.cases or view.featured_trial is None:
        return []
    _, decisions = _in_trial(view, view.featured_trial)
    return list(dict.fromkeys(case for decision in decisions for case in decision.cases))


def _first_ids(trials: list[Trial], count: int) -> list[int]:
    return list(dict.fromkeys(trial.id for trial in trials))[:count]


def _margins_by_limit(view: View) -> list[tuple[Condition, "_Margins"]]:
    return [(limit, _Margins(view.study, limit)) for limit in view.study.judge.limits[:MAX_ROWS]]


def _worst(view: View, limit: Condition, trial: Trial, margins: dict[str, float]) -> list[str]:
    """Return the case with the least margin, and those that have as good as the same."""
    least = min(margins.values()) + view.limit_sizes.tolerance(limit, trial)
    return [case for case, margin in margins.items() if margin <= least]


def _in_trial(view: View, trial: Trial) -> tuple[list[Row], list[Decision]]:
    """Return a trial's outputs and margins by case, and the worst cases of each limit."""
    study, cases, rows, decisions = view.study, view.definition.cases, [], []
    for name in list(view.definition.output_cases)[:MAX_ROWS]:
        cells = [CaseValue(trial.outputs.get(output_name(name, case))) for case in cases]
        rows.append(Row(name, unit_of(study, name), cells))
    for limit, margins_of in view.once(_margins_by_limit):
        if (margins := margins_of(trial)) is None:
            continue
        worst, unit = _worst(view, limit, trial, margins), unit_of(study, limit.text)
        cells = [CaseValue(margins.get(case), _tag(margins.get(case), case in worst)) for case in cases]
        rows.append(Row(f"margin of {limit.text}", unit, cells))
        where, sizes = f"for {limit.text} in trial {trial.id}", listed([brief(margins[case], unit) for case in worst])
        if len(worst) == 1:
            decisions.append(Decision(worst, f"is the worst case {where}, with a margin of {sizes}."))
        else:
            decisions.append(Decision(worst, f"are together the worst cases {where}, with margins of {sizes}."))
    return rows, decisions


def _as_text(view: View, trial: Trial) -> dict[str, Any]:
    """Return a trial's part of the section, for the script to put in when that trial is selected."""
    rows, decisions = _in_trial(view, trial)
    return {
        "rows": [[row.label, [[brief(cell.value, row.unit), cell.tag] for cell in row.cells]] for row in rows],
        "decisions": [[listed(decision.cases), decision.words] for decision in decisions],
    }


def _tag(margin: float | None, is_worst: bool) -> str | None:
    if margin is not None and margin < 0:
        return "broken"
    return "worst" if is_worst else None


def _times_worst(view: View, trials: list[Trial]) -> list[Row]:
    """For each limit, count how often each case was the worst. A tie counts for each case in it."""
    rows = []
    for limit, margins_of in view.once(_margins_by_limit):
        counts = Counter[str]()
        for trial in trials:
            if margins := margins_of(trial):
                counts.update(_worst(view, limit, trial, margins))
        if counts:
            cells = [CaseValue(counts[case]) for case in view.definition.cases]
            rows.append(Row(f"worst case of {limit.text}", None, cells))
    return rows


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
    return [Row(label, None, list(map(CaseValue, counts))) for label, counts in rows.items() if any(counts)]


class _Margins:
    """A limit's margin in each case alone."""

    def __init__(self, study: Study, limit: Condition) -> None:
        self._study, self._text = study, limit.text
        self._excesses: dict[str, list[Term]] = {}
        trees = [side.tree for side in limit.sides if side.tree is not None and has_cases(side.tree)]
        if len(trees) != len(limit.sides):
            return
        for case in study.definition.cases:
            try:
                self._excesses[case] = [term(in_case(tree, case), study.space.inputs) for tree in trees]
            except ValueError:  # it reads an output that this case does not give
                continue

    def __call__(self, trial: Trial) -> dict[str, float] | None:
        """Return each case's margin, or None if the limit mixes cases, as a mean does."""
        values, margins = self._study.judge.values(trial.params, trial.outputs), {}
        for case, excesses in self._excesses.items():
            try:
                margins[case] = 0.0 - float(np.max([np.max(evaluate(excess, values)) for excess in excesses]))
            except (KeyError, ValueError):
                return None
        whole = trial.margins.get(self._text, math.nan)
        return margins if margins and math.isclose(np.min(list(margins.values())), whole, abs_tol=1e-200) else None
