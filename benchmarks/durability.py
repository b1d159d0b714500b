"""Kills at random moments, how busy sixteen workers are kept, and the cost of a shell ask on a long study."""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import parser, run_jobs, table

import ckopt
import problems

BOX = [(-1, 1)] * 4


def kills(folder, count=200):
    """A forked writer reports each result after `tell` returns, and is killed at a random moment."""
    rng, lost, acknowledged = random.Random(0), 0, 0
    for turn in range(count):
        path = folder / f"kills-{turn // 20}.jsonl"
        reading, writing = os.pipe()
        if (writer := os.fork()) == 0:
            try:
                optimizer = ckopt.Optimizer(BOX, storage=path)
                while True:
                    trial = optimizer.ask()
                    os.write(
                        writing,
                        f"{trial.id} {optimizer.tell(trial, float(np.cos(5 * trial.x).sum())).value!r}\n".encode(),
                    )
            finally:
                os._exit(1)
        os.close(writing)
        time.sleep(rng.uniform(0, 0.3))
        os.kill(writer, signal.SIGKILL)
        if os.waitpid(writer, 0)[1] != signal.SIGKILL:
            raise RuntimeError("the writer ended by itself")
        with os.fdopen(reading) as pipe:
            told = [line.split() for line in pipe]
        trials = ckopt.Optimizer(BOX, storage=path).trials
        acknowledged += len(told)
        lost += sum(int(number) >= len(trials) or trials[int(number)].value != float(value) for number, value in told)
    return f"{lost} of {acknowledged:,} acknowledged results lost in {count} kills"


def _busy(spans):
    """From the first job's start to the last job's start, after which there is no more work to hand out."""
    starts, ends = np.transpose(spans)
    share = np.clip(np.minimum(ends, starts.max()) - starts, 0, None).sum() / (16 * np.ptp(starts))
    overall = (ends - starts).sum() / (16 * (ends.max() - starts.min()))
    return f"{share:.1%} busy while work remains; {overall:.1%} to the end"


def minimize_workers(folder):
    def job(x):
        start = time.time()
        time.sleep(random.uniform(0.5, 1.5))
        (folder / f"span-{start}-{os.getpid()}").write_text(f"{start} {time.time()}")
        return float(x @ x)

    ckopt.minimize(job, BOX, 640, workers=16, seed=0, storage=folder / "busy.jsonl", progress=False)
    return _busy([np.loadtxt(path) for path in folder.glob("span-*")])


def run_workers(folder):
    (folder / "job.sh").write_text('start=$(date +%s.%N); sleep "$1"; echo "$start $(date +%s.%N)" > span; echo "$2"\n')
    (folder / "study.toml").write_text(
        "[study]\nbudget = 640\nworkers = 16\nseed = 0\n[objectives.y]\n"
        "[parameters]\nnap = { low = 0.5, high = 1.5 }\nx = { low = 0, high = 1 }\n"
        '[simulation]\ncommand = ["sh", "{{study_dir}}/job.sh", "{{nap}}", "{{x}}"]\n'
    )
    subprocess.run([sys.executable, "-m", "ckopt", "run"], cwd=folder, check=True, capture_output=True)
    return _busy([np.loadtxt(path) for path in folder.glob("study.runs/*/*/span")])


def shell_ask(folder):
    problem, path = problems.get("rastrigin", 10).shifted(0).rotated(0), folder / "long.jsonl"
    ckopt.minimize(problem, problem.bounds, 2000, seed=0, storage=path, progress=False)

    def seconds(*arguments):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "ckopt", *arguments], check=True, capture_output=True)
        return time.perf_counter() - start

    asks = np.median([seconds("ask", path) for _ in range(7)])
    Path(f"{path}.cache").unlink()
    return f"{asks:.2f} s; {seconds('ask', path):.1f} s once without the cache"


CHECKS = {
    "kill -9 of a writer": kills,
    "`minimize`, 16 workers, 640 jobs of 0.5 to 1.5 s": minimize_workers,
    "`ckopt run`, the same": run_workers,
    "`ckopt ask` on 2,000 trials of 10 inputs": shell_ask,
}


def run(name):
    with tempfile.TemporaryDirectory() as folder:
        return CHECKS[name](Path(folder))


if __name__ == "__main__":
    results = run_jobs("durability", run, [(name,) for name in CHECKS], parser(__doc__).parse_args(), True)
    table(["check", "result"], [[name, result] for (name,), result in results.items()])
