"""When a run ends, and why."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ckopt.common.arrays import Array
from ckopt.common.checks import whole_number
from ckopt.optimizer import Optimizer, study_of
from ckopt.space.parameters import is_number
from ckopt.study.study import Study
from ckopt.study.trial import Trial, kind_of

Stop = tuple[str, str]  #: a reason, and a message for people

#: By default, a run ends after this many more failures in a row than its initial design has points.
SPARE_FAILURES = 20
#: An estimate of the errors counts once there are so many times the start's results, since the start alone can miss a
#: whole feature. It fits every model, so it is made again only after this growth.
STARTS_BEFORE_ERROR, ESTIMATE_GROWTH = 2, 1.08


@dataclass
class Stopping:
    """The rules of `minimize`, and the counts that they need."""

    budget: int | None = None
    max_time: float | None = None
    target: float | None = None
    patience: int | None = None
    max_failures: int | None = None
    callback: Callable[[Optimizer, Trial], Any] | None = None
    tolerance: float | None = None
    max_cost: float | None = None
    alike: int | None = None  #: a study stops if its first so many trials all come to nothing in one way
    error: float | None = None

    def __post_init__(self) -> None:
        for name in ("budget", "patience", "max_failures"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1)
        if self.max_time is not None and not (is_number(self.max_time) and self.max_time > 0):
            raise ValueError(f"max_time must be a positive number of seconds, got {self.max_time!r}")
        if self.max_cost is not None and not (is_number(self.max_cost) and 0 < self.max_cost < math.inf):
            raise ValueError(f"max_cost must be a positive number, got {self.max_cost!r}")
        if self.target is not None and not (is_number(self.target) and math.isfinite(self.target)):
            raise ValueError(f"target must be a finite number, got {self.target!r}")
        if self.error is not None and not (is_number(self.error) and 0 < self.error < 1):
            raise ValueError(f"error must be a share of an output's sd, above 0 and below 1; got {self.error!r}")
        if self.tolerance is not None and not (is_number(self.tolerance) and 0 <= self.tolerance < math.inf):
            raise ValueError(f"tolerance must be a finite number, at least 0, got {self.tolerance!r}")
        if self.tolerance is not None and self.patience is None:
            raise ValueError("tolerance says what patience counts as an improvement; give patience too")
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback must be a function of (optimizer, trial), got {self.callback!r}")
        ends = self.budget, self.max_cost, self.max_time, self.target, self.patience, self.callback, self.error
        if all(rule is None for rule in ends):
            raise ValueError("nothing would end the run: give a budget, max_cost, max_time, target, patience or error")
        self._start, self._failures, self._stale = time.monotonic(), 0, 0
        self._estimated = 0  #: the results that there were when the errors were last estimated
        self._kinds: list[str] = []
        self._marks: list[Array] = []  #: minimized values of the trials that counted as improvements

    def spent(self, study: Study) -> Stop | None:
        """Whether there is no room for another trial. A coarse one is of no use unless the truth can follow."""
        tally, dearest = study.tally(), study.space.costs[-1] or 0.0
        if self.budget is not None and tally.spent >= self.budget:
            return "budget", f"the budget of {self.budget} trials was spent"
        if self.max_cost is not None and tally.cost + dearest > self.max_cost * (1 + 1e-12):
            return (
                "cost",
                f"{tally.cost:g} of the cost of {self.max_cost:g} was spent, which leaves no room for a trial",
            )
        return None

    def last(self, study: Study) -> bool:
        """Whether a coarse trial would leave no room for one at the last level."""
        tally, costs = study.tally(), sum(cost or 0.0 for cost in study.space.costs[-2:])
        return tally.spent + 1 == self.budget or tally.cost + costs > (self.max_cost or math.inf)

    def now(self, optimizer: Optimizer) -> Stop | None:
        """The rules that need no new result."""
        if self.max_time is not None and time.monotonic() - self._start >= self.max_time:
            return "time", f"the time limit of {self.max_time:g} s was reached"
        if self.target is not None or self.patience is not None:
            study_of(optimizer).definition.need_objective("patience" if self.target is None else "target")
        if self.error is not None and self._is_accurate(optimizer, self.error):
            return "error", f"the estimated error is within {self.error:g}"
        if self.target is not None:
            if not study_of(optimizer).single:
                raise ValueError("target needs a single objective")
            if study_of(optimizer).reaches(self.target):
                return "target", f"the target {self.target:g} was reached"
        return None

    def _is_accurate(self, optimizer: Optimizer, error: float) -> bool:
        study = study_of(optimizer)
        if not study.definition.learning:
            raise ValueError("error ends a study that learns, and this one has an objective")
        results = study.tally().results
        if results < max(STARTS_BEFORE_ERROR * study.start_size, ESTIMATE_GROWTH * self._estimated):
            return False
        self._estimated = results
        return max(optimizer.errors().values()) <= error

    def after(self, optimizer: Optimizer, trial: Trial) -> Stop | None:
        """The rules that follow a trial's end."""
        self._failures = 0 if trial.state == "complete" else self._failures + 1
        if self.callback is not None and self.callback(optimizer, trial):
            return "callback", "the callback asked to stop"
        if len(self._kinds) < (self.alike or 0):
            self._kinds.append(kind_of(trial.reason))
            same = self._kinds.count(self._kinds[0]) == self.alike and trial.reason
            if same and all(other.reason or other.state == "pending" for other in optimizer.trials if other.started):
                return "failures", f"the first {self.alike} trials all failed in the same way; the last: {trial.reason}"
        initial = study_of(optimizer).start_size
        if self._failures >= (self.max_failures or initial + SPARE_FAILURES):
            return "failures", f"{self._failures} trials failed in a row; the last: {trial.reason}"
        if self.patience is not None and study_of(optimizer).space.truthful(study_of(optimizer).codes(trial))[0]:
            # Neither the initial design nor the search for a first feasible design is stagnation.
            front = optimizer.pareto
            improved = self._improves(trial, front, study_of(optimizer).definition.signs)
            self._stale = 0 if improved or not front or trial.id < initial else self._stale + 1
            if self._stale >= self.patience:
                return "stagnation", f"stagnation: no improvement in {self.patience} trials"
        return None

    def _improves(self, trial: Trial, front: list[Trial], signs: Array) -> bool:
        """Whether a trial leads, and by over the tolerance on all that counted before. So small gains add up."""
        if not any(leader.id == trial.id for leader in front):
            self._marks = self._marks or [signs * leader.value for leader in front]
            return False
        value = signs * trial.value
        if self.tolerance and any((value >= mark - self.tolerance * np.abs(mark)).all() for mark in self._marks):
            return False
        self._marks = [*(mark for mark in self._marks if (mark < value).any()), value]
        return True
