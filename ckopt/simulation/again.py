"""Going back to finished trials: reading their folders again, or running one anew."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ckopt.optimizer import study_of
from ckopt.run.loop import Outcome, fields_of
from ckopt.simulation import fingerprint
from ckopt.simulation.attempts import attempt_folders, evaluate, finished_attempts, withdraw
from ckopt.simulation.cases.combining import Outcomes, amended, recorded
from ckopt.simulation.cases.resuming import inherited_attempts, same_design
from ckopt.simulation.launching.records import read_json
from ckopt.simulation.launching.supervisor import JOB, STDOUT
from ckopt.simulation.outcomes import outcome_of
from ckopt.simulation.reading import written
from ckopt.simulation.reading.attempt import Reader
from ckopt.simulation.simulator import Simulator
from ckopt.simulation.study_file import Setup
from ckopt.simulation.workers import workers_for
from ckopt.study.study import Study
from ckopt.study.telling.cases import case_reason
from ckopt.study.telling.results import Fields
from ckopt.study.trial import Outputs, Trial


@dataclass
class Reread:
    read: int = 0
    changed: int = 0
    left: dict[int, str] = field(default_factory=dict)  #: trials that stay as they were, and why
    troubles: list[str] = field(default_factory=list)  #: why outputs could not be read
    outdated: int = 0  #: results that stay, though the way of reading them has changed


class _FileGone(Exception):
    """A result cannot be read again, since its folder lacks something."""


class _CorrectedByHand(Exception):
    """A result is not read again, since its user knew better."""


def reread(setup: Setup, adding: bool = False) -> Reread:
    """Take every finished trial's results from its folder again; if `adding`, only the outputs that a result lacks.

    Nothing is lost because a file has gone since, and what a user has corrected stays.
    """
    simulators = Simulator.all_of(setup, runs=False)
    if not setup.storage.exists():
        raise FileNotFoundError(f"there is no study at {setup.storage}")
    study = study_of(setup.open())
    stored, today = study.note(fingerprint.NOTE) or {}, fingerprint.fingerprint(simulators)
    changed = [name for name in fingerprint.changed(stored, today) if name.startswith(fingerprint.READING)]
    done, fresh = _read_again(study, simulators, changed, adding)
    with study.exclusively():
        study.amend(fresh)
        if stored and not (done.outdated or adding):
            study.note(fingerprint.NOTE, stored | {k: v for k, v in today.items() if k.startswith(fingerprint.READING)})
    return replace(done, changed=len(fresh))


def misread(setup: Setup, simulators: Sequence[Simulator]) -> list[int]:
    """The trials whose tables were read by an earlier rule, and give other numbers by today's. Nothing is changed."""
    study = study_of(setup.view(quiet=True))
    stored = study.note(fingerprint.NOTE) or {}
    columns = [name for name, output in setup.outputs.items() if output.column is not None]
    columns = [name for name in columns if fingerprint.reading_of(name) in stored]
    if not columns or stored.get(fingerprint.TABLES) == fingerprint.TABLE_RULE:
        return []
    differing = []
    for number, fields in _read_again(study, simulators, [], adding=False)[1].items():
        then, now = study.trial(number).outputs, Outputs(fields.get("outputs", {}))
        pairs = [(np.ravel(then[name]), np.ravel(now.get(name, ()))) for name in columns if name in then]
        if not all(np.array_equal(old, new, equal_nan=True) for old, new in pairs):
            differing.append(number)
    return differing


def _read_again(
    study: Study, simulators: Sequence[Simulator], changed: list[str], adding: bool
) -> tuple[Reread, dict[int, Fields]]:
    """What was done, and the new result of each trial that differs from the recorded one."""
    done, fresh = Reread(), {}
    for trial in study.trials():
        stood = study.has_result(trial)
        if not trial.started or trial.state not in ("complete", "failed") or (adding and not stood):
            continue
        outcomes, is_outdated = {}, False
        for simulator in simulators:
            before = recorded(study, trial, simulator.case)
            try:
                outcome = _case_again(study, trial, simulator, before, changed, adding, done.troubles)
            except _CorrectedByHand:
                done.left[trial.id] = "it was corrected by hand"
            except _FileGone as error:
                case = simulator.case.name
                done.left[trial.id] = str(error) if case is None else case_reason(case, str(error))
                is_outdated = is_outdated or (bool(changed) and before is not None and before.failure is None)
            else:
                if outcome is not None:
                    outcomes[simulator.case.name] = outcome
        done.outdated += is_outdated
        if not outcomes:
            continue
        done.read += 1
        fields = fields_of(study, outcomes[None], trial.params) if None in outcomes else amended(study, trial, outcomes)
        if Outputs(fields.get("outputs", {})) != trial.outputs or ("reason" in fields) == stood:
            fresh[trial.id] = fields
    return done, fresh


def _case_again(
    study: Study,
    trial: Trial,
    simulator: Simulator,
    before: Outcome | None,
    changed: list[str],
    adding: bool,
    troubles: list[str],
) -> Outcome | None:
    """`before` is what the trial has on record of the case. None if there is nothing to read."""
    if before is None or (adding and before.failure is not None):
        return None
    folder = next(finished_attempts(simulator, trial), None)
    folder = folder or next(inherited_attempts(simulator, same_design(study, trial)), None)
    if study.corrected(trial) or (folder and not _ran(trial, folder)):
        raise _CorrectedByHand
    if folder is None:
        raise _FileGone("it has no folder")
    reader = _adding(simulator.reader, before) if adding else _for_kept(simulator.reader, before, folder, changed)
    outcome = outcome_of(replace(simulator, reader=reader), folder)
    if outcome.lost is not None:
        return None
    troubles += (outcome.unread or {}).values()
    # The outputs that are no longer declared stay. A file that has gone is not held against the design.
    undeclared = {name: value for name, value in before.outputs.items() if name not in reader.outputs}
    unread = {
        name: why
        for name, why in (outcome.unread or {}).items()
        if written.matching(folder, reader.outputs[name].file or STDOUT) or name in (before.unread or ())
    }
    return replace(outcome, outputs=undeclared | (outcome.outputs or {}), unread=unread)


def _ran(trial: Trial, folder: Path) -> bool:
    """Whether the design in the folder is the one that is recorded."""
    pairs = [(value, trial.params.get(name, value)) for name, value in read_json(folder / JOB)["params"].items()]
    return all(a == b or (type(a) is type(b) is float and math.isclose(a, b, rel_tol=1e-12)) for a, b in pairs)


def _adding(reader: Reader, before: Outcome) -> Reader:
    return replace(reader, settled=dict(before.outputs), vital=[], signs={key: [] for key in reader.signs})


def _for_kept(reader: Reader, before: Outcome, folder: Path, changed: list[str]) -> Reader:
    """What came from a file that is gone stands, unless it is now to be read in another way."""
    settled, stood = {}, before.failure is None
    for name, output in reader.outputs.items():
        if not written.matching(folder, source := output.file or STDOUT):
            if name in before.outputs and fingerprint.reading_of(name) not in changed:
                settled[name] = before.outputs[name]
            elif stood and (name in before.outputs or name in reader.vital):
                raise _FileGone(f"its folder has no {source}")
    signs = {key: list(given) for key, given in reader.signs.items()}
    for key, sign in [(k, sign) for k in ("require", "fail_if") for sign in reader.signs[k] if sign.pattern]:
        # A file of errors need not be there, unless it is what failed the trial.
        needed = key == "require" or not sign.file or "fail_if: " in (before.failure or "")
        if needed and not written.matching(folder, source := sign.file or STDOUT):
            if not stood or fingerprint.SIGNS in changed:
                raise _FileGone(f"its folder has no {source}")
            signs[key].remove(sign)
    return replace(reader, settled=settled, signs=signs)


def rerun(setup: Setup, simulators: Sequence[Simulator], trial: Trial) -> tuple[Path, Outcomes]:
    """Run a trial's design in a fresh folder, which is kept whole. Nothing is recorded."""
    whole = [replace(each, simulation=each.simulation.model_copy(update={"keep": None})) for each in simulators]
    places = (setup.runs / f"rerun-{trial.id:05d}-{number}" for number in itertools.count(1))
    place = next(place for place in places if not place.exists())
    with workers_for(setup, dask=False) as workers:
        try:
            outcomes = workers.start(trial, whole, partial(evaluate, place=place), place).result()
        except KeyboardInterrupt:
            workers.stop()
            withdraw(place)
            raise
    return next(iter(attempt_folders(place)), place), outcomes
