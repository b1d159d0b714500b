"""ckopt as a gest-api generator, for Xopt, optimas and libEnsemble."""

from numbers import Real as Number
from typing import Any

import numpy as np

from ckopt.common.extras import require
from ckopt.search.design import SpaceExhausted
from ckopt.space.parameters import Categorical, Integer, Real
from ckopt.study.optimizer import Optimizer

require("gest_api")

from gest_api import generator, vocs  # noqa: E402

__all__ = ["Generator"]


class Generator(generator.Generator):
    """Suggests points for a VOCS. Further keywords are those of `ckopt.Optimizer`, which is ``self.optimizer``."""

    returns_id = True

    def __init__(self, vocs: vocs.VOCS, **options: Any) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        space = {name: _parameter(variable) for name, variable in vocs.variables.items()}
        self.optimizer = Optimizer(space, direction=[_DIRECTIONS[type(o)] for o in vocs.objectives.values()], **options)

    def _validate_vocs(self, given: vocs.VOCS) -> None:
        if not given.objectives or any(type(goal) not in _DIRECTIONS for goal in given.objectives.values()):
            raise ValueError("ckopt needs one to four objectives, each to minimize or maximize")
        for name, variable in given.variables.items():
            if isinstance(variable, vocs.ContextualVariable) or isinstance(variable.dtype, tuple):
                raise ValueError(f"variable {name!r}: ckopt takes no contextual or array variables")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        count = 1 if num_points is None else num_points
        try:
            trials = self.optimizer.ask_batch(count)
        except SpaceExhausted:
            trials = []
        if len(trials) < count:
            for trial in trials:
                self.optimizer.abandon(trial, "its batch could not be filled")
            raise ValueError(f"only {len(trials)} untried points were left, not {count}")
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [trial.params | constants | {"_id": trial.id} for trial in trials]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """A point with a missing or NaN output is a failed trial."""
        for result in results:
            values = [_output(result, name) for name in self.vocs.objectives]
            excesses = [
                g for name, limit in self.vocs.constraints.items() for g in _excess(limit, _output(result, name))
            ]
            if "_id" in result:
                self.optimizer.tell(result["_id"], values, excesses)
            else:
                self.optimizer.observe([result], [values], [excesses])


_DIRECTIONS: dict[type, str] = {vocs.MinimizeObjective: "minimize", vocs.MaximizeObjective: "maximize"}


def _output(result: dict[str, Any], name: str) -> Any:
    return np.nan if result.get(name) is None else result[name]


def _parameter(variable: Any) -> Real | Categorical:
    if isinstance(variable, vocs.ContinuousVariable):
        whole = variable.dtype is not None and np.dtype(variable.dtype).kind in "iu"
        return (Integer if whole else Real)(variable.domain[0], variable.domain[1])
    values = sorted(variable.values, key=lambda value: (0, value) if isinstance(value, Number) else (1, repr(value)))
    if len(values) > 2 and all(type(value) is int for value in values) and len(set(np.diff(values))) == 1:
        return Integer(values[0], values[-1], step=values[1] - values[0])
    return Categorical(values)


def _excess(limit: Any, value: float) -> list[float]:
    if isinstance(limit, vocs.BoundsConstraint):
        return [limit.range[0] - value, value - limit.range[1]]
    return [value - limit.value if isinstance(limit, vocs.LessThanConstraint) else limit.value - value]
