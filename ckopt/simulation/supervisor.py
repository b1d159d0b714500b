"""Runs one attempt's command, enforces its timeout, and writes how it ended.

This is a script in a session of its own, so the attempt and its exit status outlive a killed ``ckopt run``. It
imports little, since it starts once an attempt.
"""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

JOB, RUNNING, STATUS, STOP = "ckopt-job.json", "ckopt-running", "ckopt-status.json", "ckopt-stop"
STDOUT, STDERR = "stdout.txt", "stderr.txt"
#: In the environment of everything that an attempt starts, whatever group or session it moves to.
MARK = "CKOPT_ATTEMPT"
#: Seconds between signs of life, and from the request to end until the kill.
BEAT, GRACE = 0.25, 2.0


def end_processes(folder: str, children_of: int | None = None) -> None:
    """End every process of an attempt: the descendants, and those that have left the family."""
    import psutil

    for polite in (True, False, False):
        found = set(psutil.Process(children_of).children(recursive=True)) if children_of else set()
        for process in psutil.process_iter(["environ"]):
            if (process.info["environ"] or {}).get(MARK) == folder and process.pid != os.getpid():
                found.add(process)
        for process in found:
            with suppress(psutil.Error):
                process.terminate() if polite else process.kill()
        psutil.wait_procs(found, timeout=GRACE if polite else 0.2)


def _adopt_orphans() -> None:
    """On Linux, a process whose parent has ended becomes our child, even if it cleared its environment."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)  # PR_SET_CHILD_SUBREAPER


def _run(folder: str, command: list[str], timeout: float | None) -> dict[str, object]:
    with open(STDOUT, "wb") as stdout, open(STDERR, "wb") as stderr:
        try:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, start_new_session=True
            )
        except OSError as error:
            return {"ended": "unstartable", "error": f"{command[0]}: {error.strerror}"}
    waiter, start = threading.Thread(target=process.wait, daemon=True), time.monotonic()
    waiter.start()
    while True:
        waiter.join(BEAT)
        if not waiter.is_alive():
            return {"ended": "exit", "exit_status": process.returncode}
        stopped = os.path.exists(os.path.join(os.pardir, STOP))
        if stopped or (timeout is not None and time.monotonic() - start > timeout):
            end_processes(folder, os.getpid())
            return {"ended": "stopped" if stopped else "timeout"}
        with open(RUNNING, "w") as sign:
            sign.write("alive")


def main(folder: str) -> None:
    os.chdir(folder)
    with open(JOB, encoding="utf-8") as file:
        job = json.load(file)
    _adopt_orphans()
    start = time.time()
    status = _run(folder, job["command"], job["timeout"])
    with open(RUNNING, "w") as file:
        json.dump({"version": 1, **status, "seconds": round(time.time() - start, 3)}, file)
    os.replace(RUNNING, STATUS)


if __name__ == "__main__":
    main(sys.argv[1])
