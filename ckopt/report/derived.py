"""The derived values that objectives and limits read. No result holds them, so they are worked out for showing."""

import math
from typing import Any

import numpy as np

from ckopt.space.formulas.conditions import Side
from ckopt.space.formulas.formula import Formula
from ckopt.space.formulas.parsing import names_written, quoted
from ckopt.space.formulas.trees import nodes_in
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most derived values that are shown.
MAX_DERIVED = 20


class Derived:
    def __init__(self, study: Study) -> None:
        self._judge, definition, texts = study.judge, study.definition, study.space.derived
        goals = [*definition.objective_texts, *(limit.text for limit in self._judge.limits)]
        read = {name for text in goals for name in names_written(text)} if texts else set()
        for name in reversed(texts):  # Each builds on earlier ones only.
            if name in read:
                read.update(names_written(texts[name]))
        skipped = {*definition.objective_names(), *definition.output_cases}
        names = [name for name in texts if name in read - skipped][-MAX_DERIVED:]
        formulas = {name: Formula(quoted(name), self._judge.symbols) for name in names}
        #: Those that differ from trial to trial; and the others, such as measured times.
        self.formulas = {name: formula for name, formula in formulas.items() if formula.names}
        self.constants = {name: formula({}) for name, formula in formulas.items() if not formula.names}

    def __call__(self, trial: Trial) -> dict[str, Any]:
        """The numbers and curves that have a value in a trial."""
        if not self.formulas or not trial.outputs:
            return {}
        found, values = {}, self._judge.values(trial.params, trial.outputs)
        for name, formula in self.formulas.items():
            try:
                value = np.asarray(formula(values), dtype=float).ravel()
            except (KeyError, ValueError):  # An output is missing, or the value is a word.
                continue
            if len(value) > 1 or (len(value) and math.isfinite(value[0])):
                found[name] = value if len(value) > 1 else float(value[0])
        return found

    def bounded_by(self, side: Side) -> str | None:
        """The output or derived value that a comparison holds to a number, if it does no more than that."""
        if side.threshold is None:
            return None
        subject = side.threshold.subject
        if len(nodes_in(subject)) == 1 and side.names:
            return side.names[0]
        return next((name for name, formula in self.formulas.items() if formula.tree is subject), None)
