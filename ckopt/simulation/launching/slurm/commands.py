"""Calling Slurm's commands, in an environment that cannot change what they mean."""

import os
import re
import subprocess
from dataclasses import dataclass

#: Seconds after which a command counts as unanswered. sbatch itself tries for two minutes while the queue is full.
TIMEOUT = 300.0
#: Slurm's commands take options from variables with these prefixes. Inside a job, they and the variables of MPI's
#: process managers also describe that job, and a job that is submitted from there would take them for its own.
_SLURM_VARIABLE = re.compile(r"(SLURMD?|SBATCH|SRUN|SALLOC|SQUEUE|SACCT|SCANCEL)_")
_RANK_VARIABLE = re.compile(r"PMI_|PMIX_(?!MCA_|INSTALL_)")
#: These say how to reach Slurm and how the site starts MPI, so they are passed on.
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_SACK_SOCKET", "SLURM_MPI_TYPE", "SLURM_UMASK")

#: The states in which a job has ended for good.
ENDED = (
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
#: Our own words in place of a state: Slurm denies that there is such a job; it lists nothing; it gives no answer.
FORGOTTEN, UNLISTED, UNREACHABLE = "FORGOTTEN", "UNLISTED", "UNREACHABLE"


def _environment(program: str) -> dict[str, str]:
    inside_job = "SLURM_JOB_ID" in os.environ
    kept = {"SLURM_TIME_FORMAT": "%s"} if program == "squeue" else {}
    for name, value in os.environ.items():
        leaks = _SLURM_VARIABLE.match(name) or (inside_job and _RANK_VARIABLE.match(name))
        if name in _SITE_VARIABLES or not leaks:
            kept[name] = value
    return kept


def call(*command: str) -> subprocess.CompletedProcess[str]:
    """A command that hangs or cannot start fails like any other, with the cause as its error output."""
    try:
        return subprocess.run(
            command,
            env=_environment(command[0]),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TIMEOUT,
            start_new_session=True,  # Ctrl-C must not end sbatch between submitting a job and naming it
            check=False,
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(command, 1, "", f"{command[0]} timed out after {TIMEOUT:g} s")
    except OSError as error:
        return subprocess.CompletedProcess(command, 1, "", f"cannot run {command[0]}: {error.strerror}")


@dataclass(frozen=True)
class Answer:
    """What Slurm says of a job."""

    state: str
    preempt_time: str = ""  #: in seconds since the epoch, or a word if there is none
    partitions: str = ""
    reason: str = ""  #: why it waits, or why Slurm gave no answer

    @property
    def preempted(self) -> bool:
        """Whether the job was chosen for preemption, which its state need not show."""
        return self.preempt_time[:1].isdigit()


@dataclass(frozen=True)
class Job:
    number: str
    cluster: str | None = None  #: if it was sent to a named one

    def ask(self) -> Answer:
        """The controller forgets an ended job after minutes. Only the accounts know it then, if any are kept."""
        fields = "--Format=State:30,PreemptTime:30,Partition:200,Reason:200"
        listed = call("squeue", "--noheader", "--all", "--states=all", fields, *self._where(), f"--jobs={self.number}")
        for line in listed.stdout.splitlines():
            if match := re.match(r"\s*([A-Z_]{4,})(?:\s+(\S+)\s+(\S+)\s+(.*?))?\s*$", line):
                return Answer(*match.groups(""))
        if listed.returncode and "Invalid job id" not in listed.stderr:
            return Answer(UNREACHABLE, reason=" ".join(listed.stderr.split())[:200])
        accounted = self._accounted_state()
        if listed.returncode:  # the accounts can show a job as running for ever, if they missed its end
            return Answer(accounted if accounted in ENDED else FORGOTTEN)
        return Answer(accounted or UNLISTED)

    def _accounted_state(self) -> str:
        options = "--noheader", "--allocations", "--parsable2", "--format=State"
        match = re.match(r"\s*([A-Z_]{4,})\b", call("sacct", *options, *self._where(), f"--jobs={self.number}").stdout)
        return match[1] if match else ""

    def has_impossible_size(self, partition: str) -> bool:
        """Whether a partition would refuse the job's number of nodes even if all were up. In doubt, False."""
        asked = call("squeue", "--noheader", "--all", "--format=%D", *self._where(), f"--jobs={self.number}").stdout
        shown = call("scontrol", *self._where(), "--oneliner", "show", "partition", partition).stdout
        limits = {name: int(count) for name, count in re.findall(r"\b(Min|Max|Total)Nodes=(\d+)", shown)}
        nodes = re.search(r"(?m)^\s*(\d+)\s*$", asked)
        if nodes is None or "Total" not in limits:
            return False
        most = min(limits["Total"], limits.get("Max", limits["Total"]))
        return not limits.get("Min", 0) <= int(nodes[1]) <= most

    def cancel(self) -> bool:
        """Whether Slurm took the request."""
        return call("scancel", *self._where(), self.number).returncode == 0

    def _where(self) -> list[str]:
        return [f"--clusters={self.cluster}"] if self.cluster else []


def job_of_script(name: str, clusters: str | None) -> Job | None:
    """This user's job whose script has a given name, if Slurm lists one."""
    options = ["--noheader", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i %o"]
    if clusters:
        options.append(f"--clusters={clusters}")
    cluster = clusters
    for line in call("squeue", *options).stdout.splitlines():
        if line.startswith("CLUSTER: "):
            cluster = line.split()[1]
        elif line.rstrip().endswith(name):
            return Job(line.split()[0], cluster)
    return None
