"""ckopt as an Optuna sampler."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ckopt.common.extras import require
from ckopt.search.design import SpaceExhausted
from ckopt.space.parameters import Categorical, Integer, Parameter, Real
from ckopt.study.optimizer import Optimizer, study_of
from ckopt.study.trial import Trial

require("optuna")

from optuna import Study, distributions, samplers  # noqa: E402
from optuna.distributions import BaseDistribution  # noqa: E402
from optuna.samplers._base import _process_constraints_after_trial  # noqa: E402
from optuna.trial import FrozenTrial, TrialState  # noqa: E402

__all__ = ["Sampler"]


class Sampler(samplers.BaseSampler):
    """Use as ``optuna.create_study(sampler=Sampler(seed=0))``.

    It searches all the parameters that any trial has used, so conditional ones are modelled too. Failed and pruned
    trials mark designs to avoid, and running ones are kept clear of. Constraints come from ``trial.set_constraint``
    or from `constraints_func`. `noisy` and `n_initial` are as for `ckopt.Optimizer`.
    """

    def __init__(
        self,
        seed: int | None = None,
        *,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        noisy: bool = False,
        n_initial: int | None = None,
    ) -> None:
        self._rng, self._independent = np.random.default_rng(seed), samplers.RandomSampler(seed)
        self._constraints_func = constraints_func
        self._options: dict[str, Any] = {"noisy": noisy, "n_initial": n_initial}
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_mirror")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock, self._mirror = threading.Lock(), _Mirror("")

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        with self._lock:
            trials = study.get_trials(deepcopy=False)
            if self._mirror.name != study.study_name or len(trials) < self._mirror.settled:
                self._mirror = _Mirror(study.study_name)
            self._mirror.survey(trials)
            return dict(self._mirror.seen)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space or not self.infer_relative_search_space(study, trial):
            return {}
        with self._lock:
            mirror = self._mirror
            if mirror.optimizer is None:
                # Processes that share a seed begin at different trials, and so do not repeat each other.
                seed, directions = (
                    int(self._rng.integers(2**31)) + trial.number,
                    [d.name.lower() for d in study.directions],
                )
                mirror.restart(
                    Optimizer(dict(sorted(mirror.space.items())), seed=seed, direction=directions, **self._options)
                )
            params = mirror.propose(study.get_trials(deepcopy=False), trial.number)
            return {name: mirror.seen[name].to_external_repr(params[name]) for name in search_space if name in params}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        return self._independent.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        if self._constraints_func is not None:
            _process_constraints_after_trial(self._constraints_func, study, trial, state)


class _Mirror:
    """An Optuna study as an `Optimizer`, in Optuna's internal values. A new parameter or constraint rebuilds it."""

    def __init__(self, name: str) -> None:
        self.name, self.settled = name, 0  #: the trials before this number are finished and told
        self.seen: dict[str, BaseDistribution] = {}
        self.space: dict[str, Parameter] = {}
        self.keys: list[str] = []
        self.optimizer: Optimizer | None = None
        self.asked: dict[int, Trial] = {}
        self.told: set[int] = set()

    def survey(self, trials: list[FrozenTrial]) -> None:
        before = dict(self.space), self.keys
        for trial in trials[self.settled :]:
            if trial.state.is_finished():
                self.keys = sorted({*self.keys, *trial.constraints})
                for name, distribution in trial.distributions.items():
                    if not distribution.single():
                        self.seen[name], self.space[name] = distribution, _hull(self.space.get(name), distribution)
        if before != (self.space, self.keys):
            self.optimizer = None

    def restart(self, optimizer: Optimizer) -> None:
        self.optimizer, self.settled, self.asked, self.told = optimizer, 0, {}, set()

    def propose(self, trials: list[FrozenTrial], number: int) -> dict[str, Any]:
        optimizer, earlier = self.optimizer, []
        assert optimizer is not None
        space = study_of(optimizer).space
        for trial in trials[self.settled :]:
            if trial.number in self.told or trial.number == number:
                continue
            ours = self.asked.get(trial.number)
            design = self._design(trial, ours)
            if not trial.state.is_finished():
                if ours is None and trial.params and space.holds(space.codes(design))[0]:
                    optimizer.enqueue(design)  # running in another process
                    self.asked[trial.number] = optimizer.ask()
                continue
            self.told.add(trial.number)
            self.asked.pop(trial.number, None)
            if ours is not None and trial.params and _same(design, ours.params):
                optimizer.tell(ours, *self._result(trial))
                continue
            if ours is not None:
                optimizer.abandon(ours, "Optuna ran other values")
            if trial.params:
                earlier.append((design, *self._result(trial)))
        if earlier:
            optimizer.observe(*zip(*earlier, strict=True))
        while self.settled in self.told:
            self.settled += 1
        try:
            self.asked[number] = optimizer.ask()
        except SpaceExhausted:  # Optuna goes on asking, so designs must repeat
            trials_so_far = optimizer.trials
            return trials_so_far[number % len(trials_so_far)].params
        return self.asked[number].params

    def _design(self, trial: FrozenTrial, ours: Trial | None) -> dict[str, Any]:
        """A parameter that the trial did not use keeps our proposal, or takes its middle value."""
        design = (
            {name: p._value(p._decode(np.full((1, p._width), 0.5))[0]) for name, p in self.space.items()}
            if ours is None
            else dict(ours.params)
        )
        used = (name for name in trial.params if name in design)
        return design | {name: trial.distributions[name].to_internal_repr(trial.params[name]) for name in used}

    def _result(self, trial: FrozenTrial) -> tuple[Any, list[float]]:
        value = trial.values if trial.state == TrialState.COMPLETE else math.nan
        return value, [trial.constraints.get(key, 0.0) for key in self.keys]


def _same(design: dict[str, Any], other: dict[str, Any]) -> bool:
    return all(math.isclose(value, other[name], rel_tol=1e-14) for name, value in design.items())


def _hull(known: Parameter | None, distribution: Any) -> Parameter:
    """A parameter that spans every range that its name has had."""
    if isinstance(distribution, distributions.CategoricalDistribution):
        return Categorical(range(len(distribution.choices)))
    kind = Integer if isinstance(distribution, distributions.IntDistribution) else Real
    if not isinstance(known, Real):
        return kind(distribution.low, distribution.high, distribution.log, distribution.step)
    return replace(known, low=min(known.low, distribution.low), high=max(known.high, distribution.high))
