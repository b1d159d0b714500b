"""Where an attempt runs: on this machine, or as a Slurm job. Either outlives the run that started it."""

import os
import socket
import subprocess
import time
from pathlib import Path
from typing import Any

from ckopt.common.files import refresh
from ckopt.simulation import schema
from ckopt.simulation.launching import records, supervisor
from ckopt.simulation.launching.records import LifeSign, give_up, must_stop, read_status
from ckopt.simulation.launching.slurm.submission import recorded_job, submit, submitted_job
from ckopt.simulation.launching.slurm.watch import await_job, cancel, note_preemption
from ckopt.simulation.launching.supervisor import MARK, RUNNING

#: Seconds of silence after which an attempt of this machine counts as dead, if its supervisor is not to be found. It
#: may yet be alive in a container, or on another machine of the same name.
LOCAL_SILENCE = 2.5 * supervisor.SIGN_INTERVAL


def start(folder: Path, token: str, cluster: schema.SlurmSettings | None) -> None:
    """Submit an attempt, or run it here to its end."""
    if cluster:
        submit(folder, token, cluster)
        return
    began = time.time()
    done = subprocess.run(
        supervisor.command_for(str(folder), token),
        env=os.environ | {MARK: str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
        check=False,
    )
    if done.returncode == 0:
        note_preemption(folder, began)
    elif done.returncode < 0:
        give_up(folder, f"its supervisor was killed by signal {-done.returncode}")
    else:
        last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        give_up(folder, f"its supervisor failed: {last_line}")


def await_end(folder: Path, record: dict[str, Any], cluster: schema.SlurmSettings | None) -> bool:
    """Wait for an attempt to end or be given up. False if the trial was asked to stop before that was known."""
    if job := submitted_job(folder, record, cluster):
        return await_job(folder, job, cluster)
    here = record["host"] == socket.gethostname()
    if record.get("launcher") == "slurm" and (folder / RUNNING).exists():
        here = False  # it is a job whose number was never recorded, and the host is only the one that submitted it
    sign = LifeSign(folder)
    while read_status(folder) is None:
        if must_stop(folder.parent):
            return False
        if sign.silence() > (LOCAL_SILENCE if here else records.PATIENCE) and not (here and _is_supervised(folder)):
            give_up(folder, "it gave no more signs of life")
            break
        time.sleep(supervisor.BEAT)
        refresh(folder)
        refresh(folder.parent)
    return True


def end(folder: Path) -> None:
    """Cancel an attempt's job, and end those of its processes that are on this machine."""
    if job := recorded_job(folder):
        cancel(folder, job)
    supervisor.end_processes(str(folder))


def _is_supervised(folder: Path) -> bool:
    import psutil

    commands = (process.info["cmdline"] or [""] for process in psutil.process_iter(["cmdline"]))
    return any(supervisor.is_command_for(words, str(folder)) for words in commands)
