"""A design that comes up again does not run the cases that it has finished.

That happens where one case was lost, so that its trial was abandoned, and where the search asks again for a design from
before a case was added.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ckopt.run.loop import Outcome
from ckopt.simulation.attempts import evaluate, finished_attempts
from ckopt.simulation.cases.case import Case
from ckopt.simulation.cases.combining import recorded
from ckopt.simulation.launching.records import read_json
from ckopt.simulation.launching.supervisor import JOB
from ckopt.simulation.outcomes import outcome_of
from ckopt.simulation.simulator import Simulator
from ckopt.study.study import Study
from ckopt.study.trial import Trial


def same_design(study: Study, trial: Trial) -> list[Trial]:
    """The earlier trials from which it may have taken a case, the latest first."""
    earlier = study.trials()[: trial.id] if study.definition.cases else []
    return [other for other in reversed(earlier) if other.params == trial.params and other.started]


def forerunners(study: Study, trial: Trial) -> list[Trial]:
    """The earlier trials of its design that it completes, the latest first.

    Under noise only abandoned ones count, since a result that is on record must not pass for a replicate.
    """
    definition, found = study.definition, []
    for other in same_design(study, trial):
        if other.state != "abandoned":
            lacks_a_case = any(recorded(study, other, case) is None for case in Case.all_of(definition))
            if definition.noisy or study.corrected(other) or not study.has_result(other) or not lacks_a_case:
                break
        found.append(other)
    return found


def inherited_attempts(simulator: Simulator, earlier: Sequence[Trial]) -> Iterator[Path]:
    """The finished attempts of a trial's forerunners."""
    for trial in earlier:
        yield from finished_attempts(simulator, trial)


def evaluate_case(simulator: Simulator, trial: Trial, earlier: Sequence[Trial], launch: bool = True) -> Outcome:
    """As `evaluate`, but what a forerunner got from the same simulation counts."""
    for folder in inherited_attempts(simulator, earlier):
        if (read_json(folder / JOB) or {}).get("fingerprint") == simulator.fingerprint:
            outcome = outcome_of(simulator, folder)
            if outcome.lost is None and outcome.failure is None:
                return outcome
    return evaluate(simulator, trial, launch)


def queue_again(study: Study, trial: Trial, simulators: Sequence[Simulator]) -> None:
    """Have the design of an abandoned trial come next, if some of its cases have finished.

    A design that came from the queue is left to the `Runner`, which puts every such design back.
    """
    if trial.state != "abandoned" or trial.source == "queued" or not study.definition.cases or not study.inside(trial):
        return
    tries = [trial, *(other for other in forerunners(study, trial) if other.state == "abandoned")]
    if any(any(inherited_attempts(simulator, tries)) for simulator in simulators):
        study.enqueue(study.codes(trial))
