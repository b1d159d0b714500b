"""ckopt as a gest-api generator, for Xopt, optimas and libEnsemble."""

import math
from contextlib import suppress
from numbers import Real as Number
from typing import Any

import numpy as np

from ckopt.common.extras import require
from ckopt.search.design import SpaceExhausted
from ckopt.space.parameters import Categorical, Integer, Ordinal, Parameter, Real, is_number, plain
from ckopt.study.optimizer import Optimizer, study_of
from ckopt.study.results import output
from ckopt.study.trial import Trial

require("gest_api")

from gest_api import generator, vocs  # noqa: E402

__all__ = ["Generator"]

#: A host may hand a design back rounded to single precision.
ROUNDED = 1e-6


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
        """A point with a missing or NaN output is a failed trial.

        A point that this generator did not suggest is an earlier result, whatever its `_id`. One that it has already
        is left out, so a host may hand over its whole history on resuming.
        """
        study = study_of(self.optimizer)
        with study.exclusively():
            designs, outcomes, known = [], [], None
            for result in results:
                trial, fields = self._trial_of(result), self._fields(result)
                ran = {name: plain(result[name]) for name in study.space.names if name in result}
                if result.get("_ignored"):
                    if trial is not None and trial.state == "pending":
                        self.optimizer.abandon(trial.id, str(result.get("_ignored_reason")))
                elif trial is not None:
                    study.end(trial.id, "fail" if "reason" in fields else "tell", fields, ran)
                else:
                    values = None if "reason" in fields else [float(result[name]) for name in self.vocs.objectives]
                    design = study.space.params(study.space.codes(ran)[0])
                    known = known or {
                        (tuple(t.params.values()), repr(t.value))
                        for t in study.trials()
                        if t.state in ("complete", "failed")
                    }
                    if (tuple(design.values()), repr(values and (values if values[1:] else values[0]))) not in known:
                        designs.append(design)
                        outcomes.append(fields)
            study.observe(study.space.codes(designs), outcomes)

    def _trial_of(self, result: dict[str, Any]) -> Trial | None:
        """The open trial that a result answers: by its id, or else by its design."""

        def same(trial: Trial) -> bool:
            pairs = [(plain(result[name]), value) for name, value in trial.params.items() if name in result]
            return all(
                a == b or (is_number(a) and is_number(b) and math.isclose(a, b, rel_tol=ROUNDED)) for a, b in pairs
            )

        study, number = study_of(self.optimizer), plain(result.get("_id"))
        whole = all(name in result for name in study.space.names)
        if is_number(number) and number >= 0:
            trial = study.trial(int(number)) if number < study.tally().trials else None
            if trial is None and (not whole or any(same(t) for t in study.trials() if t.started)):
                raise ValueError(f"unknown trial id {number}")
            if trial is not None and trial.state in ("pending", "abandoned") and same(trial):
                return trial
        return next(filter(same, study.pending()), None) if whole else None

    def _fields(self, result: dict[str, Any]) -> dict[str, Any]:
        values = [_output(result, name) for name in self.vocs.objectives]
        excesses = [g for name, limit in self.vocs.constraints.items() for g in _excess(limit, _output(result, name))]
        fields = study_of(self.optimizer).checked(values, excesses)
        for name in (*self.vocs.objectives, *self.vocs.constraints, *self.vocs.observables):
            with suppress(ValueError, KeyError):  # an observable need not be a number
                fields["outputs"].setdefault(name, output(name, result[name]))
        fields["outputs"] = {k: v for k, v in fields["outputs"].items() if k not in self.vocs.variables}
        return fields

    # Xopt calls these in its asynchronous mode, and when it is given data or has some removed.

    def generate(self, n_candidates: int) -> list[dict[str, Any]]:
        return self.suggest(n_candidates)

    def add_data(self, new_data: Any) -> None:
        self.ingest(new_data.to_dict(orient="records"))

    @property
    def data(self) -> Any:
        return self.optimizer.to_dataframe()

    @data.setter
    def data(self, kept: Any) -> None:
        space = study_of(self.optimizer).space
        designs = {tuple(space.params(row).values()) for row in space.codes(kept.to_dict(orient="records"))}
        for trial in self.optimizer.trials:
            if trial.state in ("complete", "failed") and tuple(trial.params.values()) not in designs:
                self.optimizer.retract(trial.id, "removed by the host")
        self.add_data(kept)


_DIRECTIONS: dict[type, str] = {vocs.MinimizeObjective: "minimize", vocs.MaximizeObjective: "maximize"}


def _output(result: dict[str, Any], name: str) -> Any:
    return np.nan if result.get(name) is None else result[name]


def _parameter(variable: Any) -> Parameter:
    if isinstance(variable, vocs.ContinuousVariable):
        whole = variable.dtype is not None and np.dtype(variable.dtype).kind in "iu"
        return (Integer if whole else Real)(variable.domain[0], variable.domain[1])
    values = sorted(variable.values, key=lambda value: (0, value) if isinstance(value, Number) else (1, repr(value)))
    if len(values) > 2 and all(type(value) is int for value in values) and len(set(np.diff(values))) == 1:
        return Integer(values[0], values[-1], step=values[1] - values[0])
    return (Ordinal if all(map(is_number, values)) else Categorical)(values)


def _excess(limit: Any, value: float) -> list[float]:
    if isinstance(limit, vocs.BoundsConstraint):
        return [limit.range[0] - value, value - limit.range[1]]
    return [value - limit.value if isinstance(limit, vocs.LessThanConstraint) else limit.value - value]
