"""The loop of a whole run: keep every worker busy, record each result as it comes, and stop for a reason."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

from ckopt.common.progress import progress_bar, visible
from ckopt.run.stopping import Stop, Stopping
from ckopt.search.design import SpaceExhausted
from ckopt.study.optimizer import Optimizer, study_of
from ckopt.study.trial import Trial

#: Seconds between looks at the clock and at the number of workers, while no result comes.
TICK = 1.0


@dataclass
class Outcome:
    """How an evaluation ended: with a result, a failure of the design, or a loss that says nothing about it."""

    value: Any = None
    constraints: Any = None
    noise_sd: Any = None
    failure: str | None = None
    lost: str | None = None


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
        study = study_of(self.optimizer)
        with (
            study.running() as owner,
            progress_bar("trials", self.stopping.budget, progress) as advance,
        ):
            try:
                stop = None
                while True:
                    stop = stop or self.stopping.now(self.optimizer)
                    idle = stop or self._fill(owner)
                    if not self.running:
                        assert idle is not None
                        return idle
                    for future in sorted(
                        wait(self.running, TICK, FIRST_COMPLETED).done, key=lambda f: self.running[f].id
                    ):
                        verdict = self.stopping.after(self.optimizer, self._settle(future))
                        stop = stop or verdict
                    if visible(progress):
                        advance(study.tally().spent - len(study.pending()), self._note())
            except KeyboardInterrupt:
                return "interrupted", "interrupted; every finished result is kept"
            finally:
                for future in [future for future in self.running if future.done()]:
                    self._settle(future)

    def _fill(self, owner: str | None) -> Stop | None:
        """Start trials until the workers are busy, or say why there are no more."""
        study, budget, capacity = study_of(self.optimizer), self.stopping.budget, self.capacity()
        while len(self.running) < capacity:
            with study.exclusively():
                if (trial := study.adopt(owner)) is None:
                    if budget is not None and study.tally().spent >= budget:
                        return "budget", f"the budget of {budget} evaluations was spent"
                    try:
                        trial = study.ask(owner)
                    except SpaceExhausted as error:
                        return "exhausted", f"the space is exhausted: {error}"
            self.running[self.start(trial)] = trial
        return None

    def _settle(self, future: Future[Any]) -> Trial:
        optimizer, number, outcome = self.optimizer, self.running[future].id, self.collect(future)
        with study_of(optimizer).exclusively():
            trial = study_of(optimizer).trial(number)
            if outcome.lost is not None and trial.state == "pending":
                optimizer.abandon(number, outcome.lost)
            elif outcome.lost is None and trial.state in ("pending", "abandoned"):  # else someone has told it
                try:
                    if outcome.failure is None:
                        optimizer.tell(number, outcome.value, outcome.constraints, outcome.noise_sd)
                except ValueError as error:
                    outcome.failure = f"the result is unusable: {error}"
                if outcome.failure is not None:
                    optimizer.fail(number, outcome.failure)
        del self.running[future]
        return trial

    def _note(self) -> str:
        front = self.optimizer.pareto
        if not study_of(self.optimizer).single:
            return f"{len(front)} on the front"
        return f"best {front[0].value:.6g}" if front else "nothing feasible yet"
