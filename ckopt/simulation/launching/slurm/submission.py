"""One job an attempt, so that a long solver has its whole walltime, and can start its own MPI ranks."""

import os
import re
import shlex
import shutil
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from ckopt.common.files import replacing
from ckopt.simulation import schema
from ckopt.simulation.launching import supervisor
from ckopt.simulation.launching.records import CannotStart, give_up, read_status
from ckopt.simulation.launching.slurm import refusals
from ckopt.simulation.launching.slurm.commands import Job, call, job_of_script

#: In an attempt's folder: the folder of the job's script and log, and the file with the job's number.
SLURM_FOLDER, SLURM_ID = "ckopt-slurm", "ckopt-slurm-job"
#: Sites have their users set these once for all jobs. Each gives an option of sbatch that the study leaves open.
_DEFAULTS = {
    "SBATCH_ACCOUNT": "account",
    "SBATCH_PARTITION": "partition",
    "SBATCH_QOS": "qos",
    "SBATCH_RESERVATION": "reservation",
    "SBATCH_CONSTRAINT": "constraint",
    "SBATCH_WCKEY": "wckey",
    "SLURM_CLUSTERS": "clusters",
    "SBATCH_CLUSTERS": "clusters",
}
#: With these options, sbatch would not run our script exactly once.
_UNUSABLE_OPTIONS = ("array", "wrap", "test-only")


def check_cluster(folder: Path, cluster: schema.SlurmSettings) -> None:
    if missing := [name for name in ("sbatch", "squeue", "scancel") if not shutil.which(name)]:
        raise ValueError(f"cluster: cannot find {missing[0]}; run this on a machine that can submit to Slurm")
    if re.search(r"[\x00-\x1f%\\'\"]", str(folder)):
        raise ValueError(f"cluster: Slurm cannot take the quotes, backslashes, % or control characters of {folder}")
    options = _options(folder, cluster)
    if unusable := [name for name in _UNUSABLE_OPTIONS if name in options]:
        raise ValueError(f"cluster.options: {unusable[0]} cannot be used, since each attempt is one job")
    if "signal" in options and not re.match(r"R?B", str(options["signal"])):
        warnings.warn(
            "cluster.options: only the solver sees that signal. If it then saves and exits with 0, it looks finished; "
            "have simulation.require look for its line of convergence",
            stacklevel=1,
        )


def _job_name(folder: Path) -> str:
    """After the trial, and after the case if the attempt's folder lies in one."""
    trial, case = folder.parent.parent.name, folder.parent.name
    return f"ckopt-{trial}-{case}" if re.fullmatch(r"(trial|rerun)-[\d-]+", trial) else f"ckopt-{folder.parent.name}"


def _options(folder: Path, cluster: schema.SlurmSettings) -> dict[str, Any]:
    options: dict[str, Any] = {option: os.environ[name] for name, option in _DEFAULTS.items() if os.environ.get(name)}
    own = {
        "job-name": _job_name(folder),
        "output": folder / SLURM_FOLDER / "%j_log.out",
        "partition": cluster.queue,
        "account": cluster.account,
        "ntasks": cluster.cores,
        "nodes": cluster.nodes or 1,
        "mem": cluster.memory and re.sub(r" |i?B$|i$", "", cluster.memory),
        "time": cluster.walltime,
        "no-requeue": True,  # a second try gets a fresh folder
    }
    options |= {name: value for name, value in own.items() if value is not None}
    options |= {name.replace("_", "-"): value for name, value in cluster.options.items()}
    options.pop("wait", None)  # we wait ourselves, and need the job's number meanwhile
    return options


def _script_name(token: str) -> str:
    """It is unique, so the job can be found by it."""
    return f"job-{token}.sh"


def _write_script(folder: Path, token: str, cluster: schema.SlurmSettings) -> Path:
    lines = ["#!/bin/bash"]
    for name, value in _options(folder, cluster).items():
        lines.append(f"#SBATCH --{name}" if value is True else f"#SBATCH --{name}={shlex.quote(str(value))}")
    lines.append(f"export {supervisor.MARK}={shlex.quote(str(folder))}")
    lines.append(f"exec {shlex.join(supervisor.command_for(str(folder), token))}\n")
    script = folder / SLURM_FOLDER / _script_name(token)
    script.parent.mkdir(exist_ok=True)
    script.write_bytes(os.fsencode("\n".join(lines)))
    return script


def submit(folder: Path, token: str, cluster: schema.SlurmSettings) -> None:
    """Raises OSError for a refusal that may pass, and CannotStart for one that will not."""
    done = call("sbatch", str(_write_script(folder, token, cluster)))
    if named := re.search(r"(?m)^(?:Submitted batch job )?(\d+)(?:(?: on cluster |;)(\S+))?\s*$", done.stdout):
        _record(folder, Job(named[1], named[2]))
        return
    message = " ".join(done.stderr.split()) or "sbatch named no job"
    unanswered = done.returncode <= 0 or refusals.is_unanswered(message)
    if unanswered and _find(folder, token, cluster):
        return
    quoted = message if len(message) <= 400 else f"{message[:150]} ... {message[-250:]}"
    give_up(folder, f"Slurm did not take its job: {quoted}")
    if done.returncode >= 0 and not refusals.passes(message):
        raise CannotStart(quoted)
    if not unanswered:  # no job can come for this folder, and a long outage must not fill the disk with input files
        shutil.rmtree(folder, ignore_errors=True)
    raise OSError(quoted)


def _record(folder: Path, job: Job) -> None:
    # The job is under way, so a full disk must not have it submitted again. It can still be found by its script.
    with suppress(OSError), replacing(folder / SLURM_ID) as file:
        file.write((f"{job.number};{job.cluster}" if job.cluster else job.number).encode())


def _find(folder: Path, token: str, cluster: schema.SlurmSettings | None) -> Job | None:
    clusters = _options(folder, cluster).get("clusters") if cluster else None
    if job := job_of_script(_script_name(token), clusters):
        _record(folder, job)
    return job


def recorded_job(folder: Path) -> Job | None:
    try:
        number, _, cluster = (folder / SLURM_ID).read_text().strip().partition(";")
    except FileNotFoundError:
        return None
    return Job(number, cluster or None) if number else None


def submitted_job(folder: Path, record: dict[str, Any], cluster: schema.SlurmSettings | None) -> Job | None:
    """An attempt's job, even if its run was killed between submitting it and recording its number."""
    job = recorded_job(folder)
    if job is not None or record.get("launcher") != "slurm":
        return job
    status = read_status(folder)
    if status is not None and "slurm_job" not in status:  # it was given up before any job ran
        return None
    return _find(folder, record["token"], cluster)
