"""Going back to finished trials: reading their folders again, or running one anew."""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ckopt.run.loop import Outcome, fields_of
from ckopt.simulation import fingerprint
from ckopt.simulation.attempts import evaluate, finished_attempts, outcome_of
from ckopt.simulation.case import Case
from ckopt.simulation.study_file import Setup
from ckopt.simulation.supervisor import STOP
from ckopt.study.optimizer import study_of
from ckopt.study.trial import Outputs, Trial


class Reread(NamedTuple):
    read: int
    changed: int
    gone: int  #: trials with no folder, which stay as they were
    troubles: list[str]  #: why outputs could not be read


def reread(setup: Setup) -> Reread:
    """Take every finished trial's results from its folder again. What was read from a file that is gone stays."""
    case = Case.of(setup, runs=False)
    if not setup.storage.exists():
        raise FileNotFoundError(f"there is no study at {setup.storage}")
    study, fresh, troubles = study_of(setup.open()), {}, []
    trials = [trial for trial in study.trials() if trial.started and trial.state in ("complete", "failed")]
    folders = {trial.id: folder for trial in trials if (folder := next(finished_attempts(case, trial), None))}
    for trial in (trial for trial in trials if trial.id in folders):
        if (outcome := outcome_of(case, folders[trial.id])).lost is not None:
            continue
        unread = outcome.unread or {}
        lost = {name for name, why in unread.items() if "the file is missing" in why and name in trial.outputs}
        if lost & set(case.reader.vital):
            continue
        stays = {name: value for name, value in trial.outputs.items() if name in lost or name not in setup.outputs}
        outcome.outputs = stays | (outcome.outputs or {})
        outcome.unread = {name: why for name, why in unread.items() if name not in lost}
        troubles += list(outcome.unread.values())
        fields = fields_of(study, outcome, trial.params)
        if Outputs(fields.get("outputs", {})) != trial.outputs or ("reason" in fields) != (
            study.verdict(trial) is None
        ):
            fresh[trial.id] = fields
    with study.exclusively():
        study.amend(fresh)
        if stored := study.note(fingerprint.NOTE):
            reading = {k: v for k, v in fingerprint.fingerprint(case).items() if k.startswith(fingerprint.READING)}
            study.note(fingerprint.NOTE, stored | (reading if len(folders) == len(trials) else {}))
    return Reread(len(folders), len(fresh), len(trials) - len(folders), troubles)


def rerun(case: Case, trial: Trial) -> tuple[Path, Outcome]:
    """Run a trial's design in a fresh folder, which is kept whole. Nothing is recorded."""
    case = replace(case, simulation=case.simulation.model_copy(update={"keep": None}))
    roots = (case.folder / f"rerun-{trial.id:05d}-{number}" for number in itertools.count(1))
    root = next(root for root in roots if not root.exists())
    try:
        outcome = evaluate(case, trial, root=root)
    except KeyboardInterrupt:
        (root / STOP).touch()
        evaluate(case, trial, launch=False, root=root)
        raise
    return max(root.glob("attempt-*"), key=lambda path: (len(path.name), path.name), default=root), outcome
