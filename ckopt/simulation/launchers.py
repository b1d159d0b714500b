"""Where an attempt runs: on this machine, or as a Slurm job. Either outlives the run that started it."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ckopt.common.extras import require
from ckopt.common.files import replacing
from ckopt.simulation import schema, supervisor
from ckopt.simulation.supervisor import JOB, MARK, RUNNING, STATUS, STOP

#: Seconds of silence after which an attempt on another machine counts as dead.
SILENCE = 90.0
SLURM_FOLDER, SLURM_ID = "ckopt-slurm", "ckopt-slurm-job"
#: Seconds between questions to Slurm about a job, at first and at most.
QUESTIONS = (1.0, 30.0)
_OVER = (
    "COMPLETED",
    "FAILED",
    "CANCELLED",
    "TIMEOUT",
    "DEADLINE",
    "OUT_OF_MEMORY",
    "NODE_FAIL",
    "PREEMPTED",
    "BOOT_FAIL",
)


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def write_json(path: Path, content: Any) -> None:
    with replacing(path, durable=False) as file:
        file.write(json.dumps(content, indent=1).encode())


def run_here(folder: Path) -> None:
    subprocess.run(
        [sys.executable, "-P", supervisor.__file__, str(folder)],
        env=os.environ | {MARK: str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        check=False,
    )


def await_end(folder: Path, job: dict[str, Any]) -> None:
    """Return once an attempt is over, dead or asked to stop."""
    if (folder / SLURM_ID).exists():
        _await_slurm(folder, (folder / SLURM_ID).read_text())
        return
    while not ((folder / STATUS).exists() or (folder.parent / STOP).exists()) and _alive(folder, job):
        time.sleep(supervisor.BEAT)


def _alive(folder: Path, job: dict[str, Any]) -> bool:
    import psutil

    if job["host"] == socket.gethostname():
        commands = (process.info["cmdline"] or [""] for process in psutil.process_iter(["cmdline"]))
        return any(words[-1] == str(folder) and "-P" in words for words in commands)
    try:
        return time.time() - (folder / (RUNNING if (folder / RUNNING).exists() else JOB)).stat().st_mtime < SILENCE
    except FileNotFoundError:
        return False


def check_slurm(folder: Path) -> None:
    require("submitit")
    if missing := [name for name in ("sbatch", "squeue", "scancel", "srun") if not shutil.which(name)]:
        raise ValueError(f"cluster: cannot find {missing[0]}; run this on a machine that can submit to Slurm")
    if re.search(r"[\x00-\x1f%\\'\"]", str(folder)):
        raise ValueError(f"cluster: Slurm cannot take the quotes, backslashes, % or control characters of {folder}")


def submit_to_slurm(folder: Path, cluster: schema.Cluster) -> None:
    """One job an attempt, so that a long solver has its whole walltime, and can start its own MPI ranks."""
    executor = require("submitit").SlurmExecutor(folder / SLURM_FOLDER)
    options = {
        "partition": cluster.queue,
        "account": cluster.account,
        "ntasks": cluster.cores,
        "nodes": cluster.nodes or 1,
        "mem": cluster.memory and re.sub(r" |i?B$|i$", "", cluster.memory),
        "time": cluster.walltime,
        "no-requeue": True,  # a second try gets a fresh folder
        "signal": "B:URG@1",  # in place of submitit's warning, which would end the solver's ranks 90 s early
    }
    given = {name.replace("_", "-"): value for name, value in cluster.options.items()}
    executor.update_parameters(
        job_name=f"ckopt-{folder.parent.name}",
        use_srun=False,
        stderr_to_stdout=True,
        wckey=None,
        additional_parameters={name: value for name, value in options.items() if value is not None} | given,
    )
    try:
        job = executor.submit(supervisor.main, str(folder))
    except RuntimeError as error:
        said = " ".join(str(error).split())[:300]
        raise (OSError if re.search("(?i)contact|time|tempor|limit", said) and "nvalid" not in said else ValueError)(
            said
        ) from None
    with replacing(folder / SLURM_ID) as file:
        file.write(job.job_id.encode())


def _slurm(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, text=True, check=False, stdin=subprocess.DEVNULL)


def _state(job: str) -> str:
    """Empty while Slurm does not answer. It forgets an ended job after minutes, unless it keeps accounts."""
    answer = _slurm("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}")
    if answer.stdout.split() or (answer.returncode and "Invalid job id" not in answer.stderr):
        return "".join(answer.stdout.split()[:1])
    with suppress(OSError, IndexError):
        return _slurm(
            "sacct", "--noheader", "--allocations", "--parsable2", "--format=State", f"--jobs={job}"
        ).stdout.split()[0]
    return "FORGOTTEN"


def _await_slurm(folder: Path, job: str) -> None:
    pause, asked, state = QUESTIONS[0], -float("inf"), ""
    while state not in (*_OVER, "FORGOTTEN"):
        status = read_json(folder / STATUS) or {}
        if "slurm" in status or status.get("exit_status") == 0:
            break
        if (folder.parent / STOP).exists():
            _slurm("scancel", job)
            return
        if time.monotonic() - asked > (QUESTIONS[0] if status else pause):
            state, asked, pause = _state(job), time.monotonic(), min(1.3 * pause, QUESTIONS[1])
        else:
            time.sleep(supervisor.BEAT)
    # Only Slurm knows why it ended a job. Its word goes on record, as it will forget.
    status = read_json(folder / STATUS) or {"version": 2, "ended": "stopped"}
    if "slurm" not in status and status.get("exit_status") != 0:
        log = "".join(path.read_text(errors="replace")[-2000:] for path in (folder / SLURM_FOLDER).glob("*.out"))
        state = "TIMEOUT" if "DUE TO TIME LIMIT" in log else state
        endings = {"TIMEOUT": "walltime", "OUT_OF_MEMORY": "memory"}
        ended = endings.get(state, status["ended"] if state in ("COMPLETED", "FAILED", "FORGOTTEN") else "stopped")
        write_json(folder / STATUS, status | {"ended": ended, "slurm": state})
    for path in (folder / SLURM_FOLDER).glob("*.pkl"):
        path.unlink(missing_ok=True)
