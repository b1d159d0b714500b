"""Runs one attempt's steps, enforces their timeouts, and writes how it ended.

This is a script in a session of its own, so the attempt and its exit status outlive a killed ``ckopt run``. It
imports little, since it starts once an attempt.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any

JOB, RUNNING, STATUS, STOP = "ckopt-job.json", "ckopt-running", "ckopt-status.json", "ckopt-stop"
STDOUT, STDERR = "stdout.txt", "stderr.txt"
#: In the environment of everything that an attempt starts, whatever group or session it moves to.
MARK = "CKOPT_ATTEMPT"
#: Seconds between signs of life, and from the request to end until the kill.
BEAT, GRACE = 0.25, 2.0
_ENDED = (-signal.SIGTERM, 128 + signal.SIGTERM)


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


def _run(folder: str, step: dict[str, Any], ended: threading.Event) -> dict[str, object]:
    command, timeout = step["command"], step["timeout"]
    try:
        with ExitStack() as files:
            stdin, stdout, stderr = (
                files.enter_context(open(name, mode))
                for name, mode in ((step["stdin"] or os.devnull, "rb"), (STDOUT, "ab"), (STDERR, "ab"))
            )
            environment = os.environ | step["env"] | {MARK: folder}
            process = subprocess.Popen(
                command, stdin=stdin, stdout=stdout, stderr=stderr, env=environment, start_new_session=True
            )
    except OSError as error:
        return {"ended": "unstartable", "error": f"{error.filename or command[0]}: {error.strerror}"}
    waiter, start = threading.Thread(target=process.wait, daemon=True), time.monotonic()
    waiter.start()
    while True:
        waiter.join(BEAT)
        # A batch system signals the solver too, and that is no failure of the design.
        if not waiter.is_alive() and not (process.returncode and ended.wait(BEAT * (process.returncode in _ENDED))):
            return {"ended": "exit", "exit_status": process.returncode}
        stopped = ended.is_set() or os.path.exists(os.path.join(os.pardir, STOP))
        if stopped or (timeout is not None and time.monotonic() - start > timeout):
            end_processes(folder, os.getpid())
            return {"ended": "stopped" if stopped else "timeout"}
        with suppress(OSError), open(RUNNING, "w") as sign:  # a full disk must not orphan the solver
            sign.write("alive")


def _log_sizes() -> dict[str, int]:
    return {name: os.path.getsize(name) if os.path.exists(name) else 0 for name in (STDOUT, STDERR)}


def main(folder: str) -> None:
    os.chdir(folder)
    with open(JOB, encoding="utf-8") as file:
        job = json.load(file)
    _adopt_orphans()
    start, ended = time.time(), threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: ended.set())
    for number, step in enumerate(job["steps"]):
        sizes = _log_sizes()
        status = _run(folder, step, ended) | {"step": number}
        status["silent"] = [name for name, size in _log_sizes().items() if size == sizes[name]]
        if status.get("exit_status") != 0:
            break
    with open(RUNNING, "w") as file:
        json.dump({"version": 2, **status, "seconds": round(time.time() - start, 3)}, file)
    os.replace(RUNNING, STATUS)


if __name__ == "__main__":
    main(sys.argv[1])
