"""What the page says of options with their own parameters: how each branch fared, and which inputs are idle."""

import ast
from typing import Any

import numpy as np

from ckopt.report.formatting import brief
from ckopt.report.formula_export import steps
from ckopt.report.summary import objective_value, unit_of
from ckopt.report.view import Section, View
from ckopt.space.formulas.trees import names_in
from ckopt.space.parameters import Choice
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most branches that are listed.
MAX_BRANCHES = 30


def section(view: View) -> Section | None:
    """A row for each branch that was tried, the best first. With several objectives, by its share of the front."""
    study, space, front = view.study, view.study.space, {trial.id for trial in view.front}
    if not space.options or study.definition.learning:
        return None
    trials = [trial for trial in study.trials() if trial.state in ("complete", "failed")]
    switches = {name for name in space.options.switches if isinstance(space.parameters[name], Choice)}
    conditional = set(space.options.conditions)
    found: dict[tuple[str, str], list[Trial]] = {}
    for trial, idle in zip(trials, space.options.idle(study.codes(*trials)), strict=True):
        active = {name for name, is_idle in zip(space.names, idle, strict=True) if not is_idle}
        own_inputs = (active & conditional) - switches
        choices = ", ".join(f"{name} = {trial.params[name]}" for name in space.names if name in active & switches)
        own = ", ".join(name for name in space.names if name in own_inputs)
        found.setdefault((choices, own), []).append(trial)
    rows: list[dict[str, Any]] = [
        {"choices": choices, "own": own} | _outcome(study, some, front) for (choices, own), some in found.items()
    ]
    rows.sort(key=lambda row: (-row["front"], row["merit"]))
    values = {"rows": rows[:MAX_BRANCHES], "more": len(rows[MAX_BRANCHES:]), "single": study.single}
    return Section("Which option is best?", values) if rows else None


def _outcome(study: Study, trials: list[Trial], front: set[int]) -> dict[str, Any]:
    sign, unit = study.definition.signs[0], unit_of(study, study.definition.objective_names()[0])
    feasible = [trial for trial in trials if study.eligible(trial)]
    leading = [trial for trial in feasible if trial.id in front]  # Under noise that need not be the lowest value.
    best = min(leading or feasible, key=lambda trial: sign * objective_value(trial, 0), default=None)
    value = None if best is None else objective_value(best, 0)
    return {
        "count": len(trials),
        "feasible": len(feasible),
        "front": len(leading),
        "best": best and best.id,
        "value": brief(value, unit),
        "merit": np.inf if value is None else sign * value,
    }


def when_rules(study: Study) -> list[dict[str, Any]]:
    """Each `when` in the form that `assets/model.js` works out, after those that it depends on."""
    space = study.space
    return [
        {"input": space.index[name], "idle": space.options.idle_codes[space.index[name]]}
        | _test(when.tree, space.index)
        for name, when in space.options.conditions.items()
    ]


def _test(node: ast.expr, index: dict[str, int]) -> dict[str, Any]:
    """Tests of which all must hold, or any; or the steps of one comparison, and the inputs that it reads."""
    if isinstance(node, ast.BoolOp):
        return {"all" if isinstance(node.op, ast.And) else "any": [_test(part, index) for part in node.values]}
    assert isinstance(node, ast.Compare)
    terms = [node.left, *node.comparators]
    pairs = [_pair(*parts) for parts in zip(terms, node.ops, terms[1:], strict=False)]
    return {"all": [{"steps": steps(pair), "reads": [index[n] for n in names_in(pair)]} for pair in pairs]}


def _pair(left: ast.expr, op: ast.cmpop, right: ast.expr) -> ast.Compare:
    if isinstance(right, ast.BinOp) and isinstance(right.op, ast.MatMult):  # an equality with a tolerance
        gap = ast.Call(ast.Name("abs"), [ast.BinOp(left, ast.Sub(), right.left)], [])
        return ast.Compare(gap, [ast.LtE()], [right.right])
    return ast.Compare(left, [op], [right])
