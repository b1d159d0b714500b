"""Bringing one trial to an outcome, from whatever state its folder is in."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import psutil

from ckopt.common.files import replacing
from ckopt.run.loop import Outcome
from ckopt.simulation import supervisor
from ckopt.simulation.case import Case
from ckopt.simulation.supervisor import JOB, MARK, RUNNING, STATUS, STDERR, STOP
from ckopt.study.trial import Trial
from ckopt.tables.text import decode

#: Attempts that may vanish under one call, through no fault of the design, before the trial is given up.
MOST_LOST = 3
#: Seconds of silence after which an attempt on another machine counts as dead.
SILENCE = 90.0


def trial_folder(case: Case, trial: Trial) -> Path:
    return case.folder / f"trial-{trial.id:05d}"


def evaluate(case: Case, trial: Trial) -> Outcome:
    """Earlier attempts count: a finished one is read, a running one awaited, and a dead one replaced."""
    root = trial_folder(case, trial)
    # The time of the ask tells this trial's folders from those that a deleted study left under the same number.
    identity = {"trial": trial.id, "asked": trial.started, "params": trial.params}
    failures = lost = number = 0
    while lost < MOST_LOST and not (root / STOP).exists():
        number += 1
        folder = root / f"attempt-{number}"
        if fresh := not folder.exists():
            _launch(case, trial, folder, identity)
        job = _json(folder / JOB)
        if job is None or any(job.get(key) != value for key, value in identity.items()):
            continue
        while not (fresh or (folder / STATUS).exists() or (root / STOP).exists()) and _alive(folder, job):
            time.sleep(supervisor.BEAT)
        status = _json(folder / STATUS)
        if status is None or status["ended"] == "stopped":
            supervisor.end_processes(str(folder))
            lost += fresh
            continue
        outcome = _outcome(case, folder, job, status)
        failures += outcome.failure is not None
        if outcome.failure is None or failures > case.retries:
            return outcome
    return Outcome(lost="its attempts were stopped from outside")


def _launch(case: Case, trial: Trial, folder: Path, identity: dict[str, Any]) -> None:
    folder.mkdir(parents=True)
    command = case.prepare(folder, trial.id, trial.params)
    job = {"version": 1, **identity, "command": command, "timeout": case.timeout, "host": socket.gethostname()}
    with replacing(folder / JOB) as file:
        file.write(json.dumps(job | {"before": case.stamps(folder)}, indent=1).encode())
    subprocess.run(
        [sys.executable, "-P", supervisor.__file__, str(folder)],
        env=os.environ | {MARK: str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        check=False,
    )


def _json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def _alive(folder: Path, job: dict[str, Any]) -> bool:
    if job["host"] == socket.gethostname():
        commands = (process.info["cmdline"] or [""] for process in psutil.process_iter(["cmdline"]))
        return any(words[-1] == str(folder) and "-P" in words for words in commands)
    try:
        return time.time() - (folder / (RUNNING if (folder / RUNNING).exists() else JOB)).stat().st_mtime < SILENCE
    except FileNotFoundError:
        return False


def _outcome(case: Case, folder: Path, job: dict[str, Any], status: dict[str, Any]) -> Outcome:
    if status["ended"] == "timeout":
        return Outcome(failure=f"timeout: still running after {job['timeout']:g} s")
    if status["ended"] == "unstartable":
        return Outcome(lost=f"cannot start {status['error']}")
    if (code := status["exit_status"]) != 0:
        last = decode((folder / STDERR).read_bytes()).strip().rsplit("\n", 1)[-1][-200:]
        ending = f"exit status {code}" if code > 0 else f"killed by signal {-code}"
        return Outcome(failure=f"{ending}: {last}" if last else ending)
    return case.read(folder, job["before"])
