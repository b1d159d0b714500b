"""The loop of a whole run: keep every worker busy, record each result as it comes, and stop for a reason."""

import difflib
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ckopt.common.progress import progress_bar, stderr_is_terminal
from ckopt.optimizer import Optimizer, study_of
from ckopt.run.stopping import Stop, Stopping
from ckopt.search.design import NoDesignFound, SpaceExhausted
from ckopt.space.encoding import Params
from ckopt.study.study import Study
from ckopt.study.telling.results import MAX_NUMBERS, Fields, output, without_inputs
from ckopt.study.trial import Trial

#: Seconds between looks at the clock and at the number of workers, while no result comes.
TICK = 1.0
#: A run whose first so many results all have a fault that could have been the design's, stops.
DOUBTS = 2
#: One run tries a queued design so many times at most, since the design may itself be what loses the workers.
MAX_QUEUED_TRIES = 3


@dataclass
class Outcome:
    """How an evaluation ended: with a result, a failure of the design, or a loss that says nothing about it."""

    value: Any = None
    constraints: Any = None
    noise_sd: Any = None
    outputs: Any = None
    params: Any = None
    unread: dict[str, str] | None = None  #: why outputs are missing
    failure: str | None = None
    lost: str | None = None
    unusable: str | None = None  #: what was wrong with what came back, where the next result would be the same
    outage: bool = False  #: whether the loss is of a kind that passes, as when there is no licence


@dataclass
class Runner:
    optimizer: Optimizer
    start: Callable[[Trial], Future[Any]]
    collect: Callable[[Future[Any]], Outcome]
    capacity: Callable[[], int]
    stopping: Stopping

    def run(self, progress: bool) -> Stop:
        """On Ctrl-C, unfinished trials stay in `running`, and pending in the study for the next run to take up."""
        self.running: dict[Future[Any], Trial] = {}
        self._ended = self._doubted = 0
        self._lost_from_queue: list[Trial] = []
        self._for_next_run: list[Trial] = []
        study = study_of(self.optimizer)
        # This is asked once: under the bar, an older rich has standard error deny that it is a terminal.
        progress = progress and stderr_is_terminal()
        with (
            study.running() as owner,
            progress_bar("trials", self.stopping.budget, progress) as advance,
        ):
            try:
                stop = None
                while True:
                    stop = stop or self.stopping.now(self.optimizer)
                    capacity = self.capacity()  # also after a stop, since that is how lost workers are noticed
                    idle = stop or self._fill(owner, capacity)
                    if not self.running:
                        assert idle is not None
                        return idle
                    for future in sorted(
                        wait(self.running, TICK, FIRST_COMPLETED).done, key=lambda f: self.running[f].id
                    ):
                        trial, unusable = self._settle(future)
                        rule_met = self.stopping.after(self.optimizer, trial)
                        stop = unusable or stop or rule_met
                    if progress:
                        advance(study.tally().spent - len(study.pending()), self._note())
            except KeyboardInterrupt:
                return "interrupted", "interrupted; every finished result is kept"
            finally:
                for future in [future for future in self.running if future.done()]:
                    self._settle(future)
                for trial in self._for_next_run:
                    study.enqueue(study.codes(trial))

    def _fill(self, owner: str | None, capacity: int) -> Stop | None:
        """Start trials until the workers are busy, or say why there are no more."""
        study = study_of(self.optimizer)
        if not capacity:
            return "workers", "the workers are gone; every finished result is kept"
        while len(self.running) < capacity:
            with study.exclusively():
                if (trial := study.adopt(owner)) is None:
                    if spent := self.stopping.spent(study):
                        return spent
                    try:
                        trial = study.ask(owner, truthful=self.stopping.last(study))
                    except NoDesignFound as error:
                        return "infeasible", str(error)
                    except SpaceExhausted as error:
                        return "exhausted", f"the space is exhausted: {error}"
            self.running[self.start(trial)] = trial
        return None

    def _settle(self, future: Future[Any]) -> tuple[Trial, Stop | None]:
        study, number, outcome = study_of(self.optimizer), self.running[future].id, self.collect(future)
        with study.exclusively():
            trial = study.trial(number)
            if outcome.lost is not None and trial.state == "pending":
                study.end(number, "abandon", {"reason": outcome.lost})
                if trial.source == "queued" and study.inside(trial):
                    self._queue_again(trial)
            elif outcome.lost is None and trial.state in ("pending", "abandoned"):  # else someone has told it
                fields = fields_of(study, outcome, trial.params | (outcome.params or {}))
                study.end(number, "fail" if "reason" in fields else "tell", fields, outcome.params or {})
            doubts, evaluation = study.doubts(trial), study.evaluation(trial)
        del self.running[future]
        self._ended += 1
        self._doubted += bool(doubts)
        # A limit's output may be missing because of the design. Nothing excuses a misspelt name.
        certain = (
            doubts
            and evaluation
            and (trial.value is None or _misspelt(evaluation.missing, trial))
            and self._ended == self._doubted
        )
        if outcome.unusable or certain or self._doubted == self._ended == DOUBTS:
            cause = outcome.unusable or doubts[0]
            if outcome.lost is not None:
                return trial, ("unusable", f"trial {number} has no result: {cause}")
            return trial, ("unusable", f"the result of trial {number} is kept, but cannot be used: {cause}")
        return trial, None

    def _queue_again(self, trial: Trial) -> None:
        """Put an abandoned trial's design back in the queue. The search would never propose it by itself."""
        self._lost_from_queue.append(trial)
        tries = sum(other.params == trial.params for other in self._lost_from_queue)
        if tries < MAX_QUEUED_TRIES:
            study = study_of(self.optimizer)
            study.enqueue(study.codes(trial))
        else:
            self._for_next_run.append(trial)

    def _note(self) -> str:
        front = self.optimizer.pareto
        if study_of(self.optimizer).definition.learning:
            return "learning"
        if not study_of(self.optimizer).single:
            return f"{len(front)} on the front"
        kind = "feasible" if study_of(self.optimizer).definition.reliability is None else "reliable"
        return f"best {front[0].value:.6g}" if front else f"nothing {kind} yet"


def _misspelt(missing: list[str], trial: Trial) -> bool:
    return any(difflib.get_close_matches(name.lower(), map(str.lower, trial.outputs), 1, 0.85) for name in missing)


def fields_of(study: Study, outcome: Outcome, params: Params) -> Fields:
    """What to record. Of a result that the study cannot take, the numbers are kept with a failure."""
    if outcome.failure is None and outcome.unusable is None:
        try:
            fields = study.checked(outcome.value, outcome.constraints, outcome.noise_sd, outcome.outputs)
            return without_inputs(fields, params) | ({"unread": outcome.unread} if outcome.unread else {})
        except ValueError as error:
            outcome.unusable = str(error)
    kept, room = {}, MAX_NUMBERS
    told = outcome.outputs if isinstance(outcome.outputs, Mapping) else {}
    for name, value in ({"value": outcome.value, "constraints": outcome.constraints} | dict(told)).items():
        with suppress(ValueError):
            if value is not None and name not in study.space.names and np.size(value := output(name, value)) <= room:
                kept[name], room = value, room - np.size(value)
    reason = outcome.failure or f"the result is unusable: {outcome.unusable}"
    return {"reason": reason, "outputs": kept} if kept else {"reason": reason}
