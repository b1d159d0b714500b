"""Bringing one trial to an outcome, from whatever state its folder is in."""

import logging
import os
import socket
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ckopt.run.loop import Outcome
from ckopt.simulation import launchers, logs, supervisor
from ckopt.simulation.case import Case
from ckopt.simulation.launchers import read_json, write_json
from ckopt.simulation.supervisor import JOB, STATUS, STDERR, STDOUT, STOP
from ckopt.study.trial import Trial

#: Attempts that may vanish under one call, through no fault of the design, before the trial is given up.
MOST_LOST = 3
#: After each outage the pause doubles, so many times at most.
DOUBLINGS = 6


def trial_folder(case: Case, trial: Trial) -> Path:
    return case.folder / f"trial-{trial.id:05d}"


def _job_of(folder: Path, trial: Trial) -> dict[str, Any] | None:
    """The time of the ask tells this trial's folders from those that a deleted study left under the same number."""
    job = read_json(folder / JOB)
    return job if job and (job.get("trial"), job.get("asked")) == (trial.id, trial.started) else None


def finished_attempts(case: Case, trial: Trial) -> Iterator[Path]:
    """The latest first."""
    folders = trial_folder(case, trial).glob("attempt-*")
    for folder in sorted(folders, key=lambda path: (len(path.name), path.name), reverse=True):
        if _job_of(folder, trial) and (read_json(folder / STATUS) or {}).get("ended") not in (None, "stopped"):
            yield folder


def evaluate(case: Case, trial: Trial, launch: bool = True, root: Path | None = None) -> Outcome:
    """Earlier attempts count: a finished one is read, a running one awaited, and a dead one replaced."""
    root, simulation = root or trial_folder(case, trial), case.simulation
    failures = lost = number = outages = 0
    waited, why = 0.0, "its attempts were stopped from outside"
    while lost < MOST_LOST and not (root / STOP).exists():
        number += 1
        folder = root / f"attempt-{number}"
        if (fresh := not folder.exists()) and not launch:
            break
        try:
            outcome = _attempt(case, trial, folder, fresh)
        except ValueError as error:
            return Outcome(unusable=f"its case cannot be started: {error}", lost=f"its case cannot be started: {error}")
        except OSError as error:  # a full disk, or a batch system that does not answer
            outcome, number = Outcome(lost=str(error), outage=True), number - (not folder.exists())
        if outcome is None:
            lost += fresh
        elif outcome.lost is not None and outcome.outage:
            pause = simulation.pause * 2 ** min(outages, DOUBLINGS) * fresh
            if waited + pause > simulation.max_wait or (not fresh and not folder.exists()):
                return Outcome(lost=f"an outage lasted over {waited:g} s: {outcome.lost}")
            if fresh:
                logging.getLogger("ckopt").warning("trial %d waits %g s: %s", trial.id, pause, ascii(outcome.lost))
                _sleep(pause, root)
            outages, waited, why = outages + fresh, waited + pause, outcome.lost
        else:
            failures += outcome.failure is not None
            if outcome.failure is None or failures > simulation.retries:
                return outcome
    return Outcome(lost=why)


def _sleep(seconds: float, root: Path) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0 and not (root / STOP).exists():
        time.sleep(min(left, supervisor.BEAT))


def _attempt(case: Case, trial: Trial, folder: Path, fresh: bool) -> Outcome | None:
    """None if it is another's, or vanished."""
    if fresh:
        folder.mkdir(parents=True)
        steps = case.prepare(folder, trial.id, trial.params)
        given = [path.relative_to(folder).as_posix() for path in folder.rglob("*")]
        before = {name: stamp for name, stamp in case.reader.stamps(folder, given).items() if stamp}
        job = {"trial": trial.id, "asked": trial.started, "params": case.as_run(trial.params), "steps": steps}
        write_json(folder / JOB, {"version": 2, **job, "host": socket.gethostname(), "before": before})
        launchers.submit_to_slurm(folder, case.cluster) if case.cluster else launchers.run_here(folder)
    if (found := _job_of(folder, trial)) is None:
        return None
    launchers.await_end(folder, found)
    if (read_json(folder / STATUS) or {}).get("ended") in (None, "stopped"):
        supervisor.end_processes(str(folder))
        return None
    outcome = outcome_of(case, folder)
    if case.simulation.keep is not None and outcome.failure is None and not outcome.unread:
        _tidy(folder, [*case.simulation.keep, *case.reader.files])
    return outcome


def outcome_of(case: Case, folder: Path) -> Outcome:
    """Of a finished attempt."""
    job, status = read_json(folder / JOB), read_json(folder / STATUS)
    steps = job.get("steps") or [{"timeout": job["timeout"]}]  # version 1 had one
    step, code = steps[status.get("step", 0)], status.get("exit_status")
    if status["ended"] == "unstartable" and not status.get("step"):
        return Outcome(lost=f"cannot start {status['error']}")
    if code == 0:
        outcome = case.reader.read(folder, job["before"], job["params"])
    else:
        ending = {
            "timeout": f"timeout: still running after {step['timeout'] or 0:g} s",
            "walltime": "timeout: its job's walltime expired",
            "memory": "its job ran out of memory",
            "unstartable": f"cannot start {status.get('error')}",
        }.get(status["ended"]) or (f"exit status {code}" if code > 0 else f"killed by signal {-code}")
        outcome = Outcome(failure=f"step {step['name']}: {ending}" if len(steps) > 1 and "step" in status else ending)
    if outcome.failure is None and not outcome.unread:
        return replace(outcome, params=_known(case, job["params"]))
    place = f" (in {os.path.relpath(folder, case.home)})"
    if sign := case.reader.transient(folder, code, outcome.outputs or {}):
        return Outcome(lost=sign + place, outage=True)
    own = [folder / name for name in (STDERR, STDOUT) if code != 0 and name not in status.get("silent", ())]
    said = logs.telling(folder / STDERR, folder / STDOUT) or logs.last_line(*own)
    said = f": {said}" if said and not (outcome.failure or "").startswith("fail_if") else ""
    unread = {name: why + said + place for name, why in (outcome.unread or {}).items()}
    failure = outcome.failure and outcome.failure + said + place
    return replace(outcome, params=_known(case, job["params"]), failure=failure, unread=unread)


def _known(case: Case, params: dict[str, Any]) -> dict[str, Any]:
    """What may have been rounded, of a design that may be older than today's space."""
    return {name: value for name, value in params.items() if isinstance(value, float) and name in case.space.names}


def _tidy(folder: Path, globs: list[str]) -> None:
    """Delete all but what matches, the logs and our own records."""
    kept = {path for glob in (*globs, STDOUT, STDERR, "ckopt-*") for path in (folder / glob, *folder.glob(glob))}
    for path in sorted(folder.rglob("*"), reverse=True):
        if path not in kept and kept.isdisjoint(path.parents):
            if path.is_symlink() or not path.is_dir():
                path.unlink()
            elif not any(path.iterdir()):
                path.rmdir()
