"""Waiting for a job, and putting Slurm's word on record before Slurm forgets it."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from ckopt.common.files import refresh
from ckopt.simulation import schema
from ckopt.simulation.launching import records
from ckopt.simulation.launching.records import (
    CannotStart,
    LifeSign,
    Status,
    give_up,
    is_judged,
    late_files,
    must_stop,
    read_status,
    wait_until,
)
from ckopt.simulation.launching.slurm import fate, refusals
from ckopt.simulation.launching.slurm.commands import ENDED, FORGOTTEN, UNLISTED, UNREACHABLE, Answer, Job
from ckopt.simulation.launching.slurm.submission import SLURM_FOLDER
from ckopt.simulation.launching.supervisor import BEAT, STATUS, VERSION, Stopwatch

#: Seconds between questions about a job, at first and at most, and the factor by which they grow. Each question is
#: work for the controller, which all users share.
FIRST_PAUSE, LONGEST_PAUSE, PAUSE_GROWTH = 0.5, 30.0, 1.3
#: Seconds for which a finished attempt waits for Slurm's word. The controller may be away, or an epilog may hang.
VERDICT_PATIENCE = 30.0
#: Slurm first says "PartitionConfig" of any job that does not fit its partition, and names the limit once its scheduler
#: has looked at the job. We wait so many seconds for that better reason.
REASON_PATIENCE = 5.0
#: A job that has run and is in one of these states has been put back in the queue.
_QUEUED = ("PENDING", "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED", "SPECIAL_EXIT")


def await_job(folder: Path, job: Job, cluster: schema.SlurmSettings | None) -> bool:
    """False if the trial was asked to stop first. Raises CannotStart for a job that Slurm will never start."""
    if is_judged(read_status(folder)):
        return True
    answer = _last_answer(folder, job)
    if answer is None:
        return False
    if answer.state == "COMPLETED":  # so the supervisor has written a status, though we may not see it yet
        wait_until(lambda: _fresh_status(folder), records.PATIENCE, folder.parent)
    status = _fresh_status(folder)
    if status is None and must_stop(folder.parent):
        return False
    status = status or give_up(folder, _why_without_status(folder, job, answer))
    wait_until(lambda: not late_files(folder, status), records.PATIENCE, folder.parent)  # they may hold notices
    if must_stop(folder.parent) and late_files(folder, status):
        return False
    verdict = status | {"version": VERSION, "slurm": answer.state, "preempted": answer.preempted}
    if cluster and "signal" in cluster.options:
        verdict = fate.after_warning(verdict, str(cluster.options["signal"]))
    refresh(folder / SLURM_FOLDER)
    records.write_json(folder / STATUS, fate.judged(folder, verdict, job.number))
    return True


def note_preemption(folder: Path, began: float) -> None:
    """For an attempt that has just run here, inside the job of the whole run or of a Dask worker.

    If that job was chosen for preemption meanwhile, only the steps of srun have heard of it.
    """
    status = None
    with suppress(OSError):  # an error here would have the attempt run again; Slurm's notices are still read later
        status = read_status(folder)
    if status is None or status["ended"] != "exit" or not status.get("srun"):
        return
    preempt_time = Job(status["slurm_job"]).ask().preempt_time
    if preempt_time.isdigit() and int(preempt_time) >= int(began):
        records.write_json(folder / STATUS, fate.judged(folder, status | {"preempted": True}, status["slurm_job"]))


def _fresh_status(folder: Path) -> Status | None:
    refresh(folder)
    return read_status(folder)


def _last_answer(folder: Path, job: Job) -> Answer | None:
    """Wait until a job has ended, or no more is to be learnt from Slurm. None if the trial was asked to stop."""
    answer, pause, next_question = Answer(UNLISTED), FIRST_PAUSE, 0.0
    since_status: Stopwatch | None = None
    sign, warned, began = LifeSign(folder), set[str](), time.monotonic()
    while True:
        stopping, due = must_stop(folder.parent), time.monotonic() >= next_question
        status = _fresh_status(folder) if due or stopping else read_status(folder)
        if status and since_status is None:  # the job is about to end
            since_status, pause, due = Stopwatch(), FIRST_PAUSE, True
        if stopping and not status:
            cancel(folder, job)
            return None
        if due or stopping:
            answer = job.ask()
            next_question, pause = time.monotonic() + pause, min(PAUSE_GROWTH * pause, LONGEST_PAUSE)
            if answer.reason != "PartitionConfig" or time.monotonic() - began > REASON_PATIENCE:
                _heed(folder, job, answer, warned)
            refresh(folder.parent)
            if status and answer.state in _QUEUED:
                job.cancel()
                return Answer("REQUEUED", answer.preempt_time)
        unknown = answer.state in (FORGOTTEN, UNLISTED)
        if answer.state in ENDED or (status and unknown):
            return answer
        if stopping:
            return None
        if since_status and since_status.read() > VERDICT_PATIENCE:
            return answer
        if not unknown:
            sign = LifeSign(folder)
        elif sign.silence() > records.PATIENCE:  # that Slurm does not list a job is not enough to say that it is over
            job.cancel()
            return answer
        time.sleep(BEAT)


def cancel(folder: Path, job: Job) -> None:
    """If Slurm cannot be reached, the job itself sees the request to stop, or the next run takes it up."""
    if job.cancel():
        give_up(folder, f"its job {job.number} was cancelled", slurm="CANCELLED")


def _heed(folder: Path, job: Job, answer: Answer, warned: set[str]) -> None:
    """Withdraw a job that will never start, and tell the user once of each cause that may keep one waiting long."""
    if meaning := refusals.why_never_starts(job, answer):
        why = (
            f"Slurm accepted job {job.number} but will never start it: {answer.reason}, "
            f"which means that {meaning}; see the table [cluster]"
        )
        job.cancel()
        give_up(folder, why, slurm="CANCELLED")
        raise CannotStart(why)
    if (answer.state == UNREACHABLE or refusals.is_stuck(answer)) and answer.reason not in warned:
        warned.add(answer.reason)
        trouble = "gets no answer from Slurm" if answer.state == UNREACHABLE else "waits"
        logging.getLogger("ckopt").warning("job %s %s: %s", job.number, trouble, ascii(answer.reason))


def _why_without_status(folder: Path, job: Job, answer: Answer) -> str:
    """A job that dies before the supervisor can write says why only in its own log."""
    ending = f"ended as {answer.state}" if answer.state in ENDED else "vanished"
    refresh(folder / SLURM_FOLDER)
    lines = []
    with suppress(OSError):
        lines = [" ".join(line.split())[:200] for line in fate.job_log(folder, job.number).splitlines() if line.strip()]
    if lines:
        return f"its job {job.number} {ending} without a status: {' | '.join(lines[-3:])}"
    return f"its job {job.number} {ending} without a status or a word in its log; can the nodes write to this folder?"
