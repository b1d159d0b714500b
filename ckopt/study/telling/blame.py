"""Why a result leaves some formula without a finite value, and whether its design is at fault."""

import math
from typing import NamedTuple

from ckopt.space.encoding import Params
from ckopt.space.formulas.conditions import Side
from ckopt.space.formulas.formula import Formula
from ckopt.space.judge import Evaluation, Judge
from ckopt.study.telling.missing import LIMIT_PREFIX, OBJECTIVE_PREFIX, Gaps


class Blame(NamedTuple):
    reason: str | None  #: None if there is nothing to remark on
    broke: bool  #: whether it shows that the design does not work


def blame(judge: Judge, params: Params, evaluation: Evaluation, gaps: Gaps) -> Blame:
    """The reason is that of the first formula for which the design is at fault, or else of the first of all."""

    def of_formula(text: str, part: Formula | Side, value: float, for_limit: bool) -> Blame:
        outputs = [name for name in part.names if name not in params]
        is_nan = math.isnan(value)
        excused = is_nan and any(gaps.not_measured(name, for_limit=for_limit) for name in outputs)
        if for_limit and (not is_nan or (excused and gaps.coarse)):
            # An infinite excess speaks for itself, and a coarse run need not measure a limit.
            return Blame(None, broke=not excused)

        curve_parts, values = judge.curve_parts(part), judge.values(params, gaps.outputs)
        causes = [fault for fault in evaluation.faults if fault.startswith(f"{text}: ")]
        if is_nan and (empty := curve_parts.empty_slice(values)):
            causes.append(f"{text}: {empty}")
        causes += filter(None, map(gaps.describe, outputs))
        if causes:
            return Blame(causes[0], broke=not excused)
        if is_nan and (dropped := judge.dropped_level(part, params)):
            return Blame(dropped, broke=False)
        plain = f"{LIMIT_PREFIX}{text} has no value" if for_limit else f"{OBJECTIVE_PREFIX}{value}"
        return Blame(curve_parts.beyond(values) or plain, broke=not excused)

    blames = []
    for objective, value in zip(judge.objectives, evaluation.values, strict=True):
        if not math.isfinite(value):
            blames.append(of_formula(objective.text, objective, value, for_limit=False))
    for side, excess, text in zip(judge.sides, evaluation.sides, judge.limit_texts, strict=True):
        if math.isnan(excess) or excess == math.inf:
            blames.append(of_formula(text, side, excess, for_limit=True))
    at_fault = [each for each in blames if each.broke]
    reasons = (each.reason for each in at_fault + blames if each.reason)
    return Blame(next(reasons, None), broke=bool(at_fault))
