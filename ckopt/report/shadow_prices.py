"""What holds a design back: the gain from relaxing each active limit or bound, by Lagrange's multipliers.

Local models give the gradients of the objective and of the active limits, with their uncertainty. For each draw of
them, the multipliers are the non-negative least-squares solution of the condition for an optimum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ckopt.common.arrays import Array, one_thread
from ckopt.report.active import LimitSizes, active_bounds
from ckopt.report.local_gradients import DIFFERENCE_STEP, DRAWS, LocalGradients
from ckopt.report.summary import active_params
from ckopt.space.formulas.conditions import Side
from ckopt.space.formulas.pieces import pieces
from ckopt.space.formulas.program import Values
from ckopt.space.parameters import Real
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: A limit is relaxed by this share of its number, and a bound by this share of the input's range.
RELAXATION_SHARE = 0.01
#: A known constraint is active if its margin is under this share of the step by which it would be relaxed.
ACTIVE_KNOWN_SHARE = 0.1
#: With more than this share of the objective's gradient unexplained, the design is not yet shown to be an optimum.
MAX_RESIDUAL = 0.2
#: The weight of the extra row that makes the weights of the objective's pieces add up to 1.
SUM_TO_ONE_WEIGHT = 1e3


class Relaxation(NamedTuple):
    name: str  #: a limit's text, or a parameter's name
    bound_end: str | None  #: "low" or "high" for a bound
    step: float  #: by which it is relaxed, in its own units
    rate: Array  #: the objective's gain for each unit: its 2.5, 50 and 97.5 % points
    is_at_optimum: bool  #: whether the active constraints explain the objective's gradient

    @property
    def gain(self) -> Array:
        return self.rate * self.step

    @property
    def is_rough(self) -> bool:
        """Whether it rests on a design that may be no optimum, or has an interval that is wider than itself."""
        low, middle, high = self.rate
        return not self.is_at_optimum or bool(high - low > middle)


class _ActiveConstraint(NamedTuple):
    name: str
    bound_end: str | None
    gradients: Array  #: by draw, piece and free coordinate
    step: float
    scale: float  #: what its gradients count as 1, for each of the user's units


def relaxations(
    study: Study, trial: Trial, objective: int = 0, fixed_objectives: Sequence[int] = ()
) -> list[Relaxation]:
    """Return the gains in one objective while some others keep their values, the greatest gain first."""
    space, bounds, in_use = study.space, active_bounds(study, trial), active_params(study, trial)
    free = {
        name: columns.start
        for name, (p, columns) in zip(space.names, space.layout, strict=True)
        if isinstance(p, Real) and name in in_use and (p._n_levels == np.inf or name in bounds)
    }
    if not free or study.tally().results < len(free) + 2:
        return []
    with one_thread():
        gradients = LocalGradients(study, trial, np.array(list(free.values())))
        constraints = _active_limits(study, trial, gradients) + _active_bounds(study, trial, list(free))
        if not constraints:
            return []
        goal, *fixed = (_objective_gradients(study, k, gradients) for k in (objective, *fixed_objectives))
    blocks = [constraint.gradients for constraint in constraints] + fixed
    solutions = [_multipliers(goal[draw], [block[draw] for block in blocks]) for draw in range(DRAWS)]
    rates = np.quantile([multipliers for multipliers, _ in solutions], [0.025, 0.5, 0.975], axis=0).T
    is_at_optimum = bool(np.median([residual for _, residual in solutions]) <= MAX_RESIDUAL)
    found = [
        Relaxation(each.name, each.bound_end, each.step, rate * each.scale, is_at_optimum)
        for each, rate in zip(constraints, rates, strict=False)
    ]
    return sorted(found, key=lambda each: -each.gain[1])


def _objective_gradients(study: Study, objective: int, gradients: LocalGradients) -> Array:
    formula, sign = study.judge.objectives[objective], study.definition.signs[objective]
    return gradients.of(pieces(formula.tree, study.space.inputs, sign), formula.names)


def _active_limits(study: Study, trial: Trial, gradients: LocalGradients) -> list[_ActiveConstraint]:
    """Return the active limits, and the active known constraints."""

    def constraint(text: str, comparison: Side, size: float) -> _ActiveConstraint:
        threshold = comparison.threshold
        offset = threshold.sign * threshold.value if threshold else 0.0
        draws = gradients.of(comparison.residual or comparison.pieces, comparison.names, offset)
        if comparison.residual:  # An equality pushes either way.
            draws = np.hstack([draws, -draws])
        return _ActiveConstraint(text, None, draws, RELAXATION_SHARE * size, 1.0)

    sizes, values, found = LimitSizes(study), study.judge.values(trial.params, trial.outputs), []
    active = sizes.active(trial)
    for limit in study.judge.limits:
        if limit.text in active:
            comparison = sizes.nearest_side(limit, trial)
            if size := _number_in(comparison) or sizes.typical_margins[limit.text]:
                found.append(constraint(limit.text, comparison, size))
    for text, comparison in study.space.stated:
        size = _number_in(comparison) or _size_of_inputs(study, comparison, values)
        tolerance = ACTIVE_KNOWN_SHARE * RELAXATION_SHARE * size
        if comparison.residual or (comparison.tree is not None and comparison.worst(values).item() > -tolerance):
            found.append(constraint(text, comparison, size))
    return found


def _number_in(comparison: Side) -> float:
    """Return the size of the number that a comparison is made with, or 0 if there is none."""
    return abs(comparison.threshold.value) if comparison.threshold else 0.0


def _size_of_inputs(study: Study, comparison: Side, values: Values) -> float:
    """Return the greatest of the numbers that a known constraint reads; or if all are 0, the widest of their ranges."""
    numbers = [name for name in comparison.names if not isinstance(values[name], str | None)]
    ranges = [p.high - p.low for name in numbers if isinstance(p := study.space.parameters.get(name), Real)]
    return max((float(np.max(np.abs(values[name]))) for name in numbers), default=0.0) or max(ranges, default=1.0)


def _active_bounds(study: Study, trial: Trial, free: list[str]) -> list[_ActiveConstraint]:
    found = []
    for name, bound_end in active_bounds(study, trial).items():
        p, value = study.space.parameters[name], trial.params[name]
        if name in free and isinstance(p, Real):
            outward = np.zeros((DRAWS, 1, len(free)))
            outward[:, 0, free.index(name)] = 1.0 if bound_end == "high" else -1.0
            step = p.step or RELAXATION_SHARE * (abs(value) if p.log else p.high - p.low)
            found.append(_ActiveConstraint(name, bound_end, outward, step, _cube_units_per_user_unit(p, value)))
    return found


def _cube_units_per_user_unit(p: Real, value: float) -> float:
    start, step = (value, DIFFERENCE_STEP * value) if p.log else (p.low, p.high - p.low)
    before, after = p._encode(np.array([start, start + step]))[:, 0]
    return float((after - before) / step)


def _multipliers(goal: Array, blocks: list[Array]) -> tuple[list[float], float]:
    """Return a multiplier for each block of gradients, and the share of the objective's gradient left unexplained."""
    size = np.linalg.norm(goal, axis=1).mean() + 1e-300
    columns = np.vstack([goal, *blocks])
    norms = np.append(np.full(len(goal), size), np.linalg.norm(columns[len(goal) :], axis=1) + 1e-300)
    # A heavy extra row makes the weights of the objective's pieces add up to 1.
    sum_to_one = np.zeros(len(columns))
    sum_to_one[: len(goal)] = SUM_TO_ONE_WEIGHT
    target = np.append(np.zeros(goal.shape[1]), SUM_TO_ONE_WEIGHT)
    weights, residual = nnls(np.vstack([(columns / norms[:, None]).T, sum_to_one]), target, maxiter=100 * len(columns))
    edges = np.cumsum([len(goal), *map(len, blocks)])
    return [part.sum() for part in np.split(weights * size / norms, edges)[1:-1]], residual
