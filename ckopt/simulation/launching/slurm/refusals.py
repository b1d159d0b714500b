"""Which of Slurm's refusals pass, and which would be the same tomorrow. The words are those of its slurm_errno.c."""

import re

from ckopt.simulation.launching.slurm.commands import Answer, Job

#: The answer was lost on its way, so the job may be in the queue all the same.
_UNANSWERED = re.compile(
    r"(?i)timed out|zero bytes|(send|receive|shutdown) failure|unexpected message|missing socket|connection reset"
    r"|longer than data received"
)
_PASSING = (
    # The controller, its database or its authentication is away or overloaded.
    r"unable to contact|connection (failure|refused|rejected)|unable to connect|standby mode|shutting down",
    r"temporarily|try again|rate limit|MaxJobCount|I/O error writing script",
    r"munge|authentication (error|credential)",
    # The machines are closed for now.
    r"inactive or drain|partition in DOWN state|down, drained or reserved|submissions disabled|presently disabled",
    r"not (available|usable) now|currently unavailable|nodes are busy|maintenance reservation|reboot.* in progress",
    # The user has too many jobs in the queue, and some of them will end.
    r"(Max|Grp)Submit",
)
#: One message serves every limit of an account or a QOS. The line before it names the limit, if the site tells.
_POLICY = "violates accounting/QOS policy"
_NAMED_LIMIT = re.compile(r"\b(QOS|Assoc|Association)?(Max|Min|Grp)[A-Z]\w+")
#: Why a job waits that Slurm accepts, as it does by default, but never starts; and what that means.
_NEVER_STARTS = {
    "PartitionTimeLimit": "its walltime is longer than the partition allows",
    "PartitionConfig": "it asks for more cores, nodes or time than the partition gives",
    "(Account|QOS)NotAllowed": "the partition does not allow its account or QOS",
    "DependencyNeverSatisfied": "it depends on a job that has failed",
    r"\w*Max\w+Per(Job|Node)\w*": "it asks for more than any one job may have",
    r"QOSMin\w+": "it asks for less than its QOS requires",
}
#: Why a job waits that may need somebody's help.
_STUCK = re.compile(r"(?i)^Partition|held|invalid|NotAllowed|BadConstraints|ReqNodeNotAvail|Grp\w*Minutes|GrpWall")


def is_unanswered(message: str) -> bool:
    return _UNANSWERED.search(message) is not None


def passes(message: str) -> bool:
    """Whether sbatch may take the same job later. A refusal that we do not know is final, so the user sees it."""
    if is_unanswered(message) or any(re.search(pattern, message, re.IGNORECASE) for pattern in _PASSING):
        return True
    return _POLICY in message and not _NAMED_LIMIT.search(message)


def why_never_starts(job: Job, answer: Answer) -> str | None:
    """Words for why a waiting job would wait for ever, or None if it may yet start."""
    if answer.state != "PENDING" or "," in answer.partitions:  # With several, the reason may speak of one alone.
        return None
    # Slurm also gives this reason while nodes are down, so the numbers have to be compared.
    if answer.reason == "PartitionNodeLimit" and job.has_impossible_size(answer.partitions):
        return "the partition gives no job that number of nodes"
    return _meaning(answer.reason)


def is_stuck(answer: Answer) -> bool:
    return answer.state == "PENDING" and bool(_STUCK.search(answer.reason) or _meaning(answer.reason))


def _meaning(reason: str) -> str | None:
    return next((words for pattern, words in _NEVER_STARTS.items() if re.fullmatch(pattern, reason)), None)
