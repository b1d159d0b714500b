"""Running a study file, here or on a Dask cluster."""

import shutil
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ckopt.common.extras import require
from ckopt.run.executors import pool_for
from ckopt.run.loop import Outcome, Runner
from ckopt.run.minimize import Result, conclude, reason_for, submit
from ckopt.run.stopping import Stopping
from ckopt.simulation.attempts import evaluate, trial_folder
from ckopt.simulation.case import Case
from ckopt.simulation.study_file import Setup
from ckopt.simulation.supervisor import STOP
from ckopt.study.optimizer import over
from ckopt.study.study import Study
from ckopt.study.trial import Trial


def run_study(study: Setup) -> Result:
    settings, case = study.file.study, Case.of(study)
    if settings.budget is None and settings.max_time is None:
        raise ValueError(f"{study.path}: study.budget: is missing")
    stopping = Stopping(
        **settings.model_dump(include={"budget", "max_time", "target", "patience", "tolerance", "max_failures"})
    )
    optimizer, started = study.open(), {}

    def collect(future: Future[Any]) -> Outcome:
        try:
            return future.result()
        except (Exception, CancelledError) as error:  # a design's own failure is an outcome, never an exception
            return Outcome(lost=reason_for(error))

    with ExitStack() as stack:
        if settings.scheduler:
            executor = stack.enter_context(require("distributed").Client(settings.scheduler, set_as_default=False))
        else:
            executor = stack.enter_context(ThreadPoolExecutor(settings.workers or 1))
        pool, capacity = stack.enter_context(pool_for(executor, settings.workers))

        def start(trial: Trial) -> Future[Any]:
            started[trial.id] = trial
            (trial_folder(case, trial) / STOP).unlink(missing_ok=True)
            return submit(pool, evaluate, case, trial)

        try:
            stop = Runner(optimizer, start, collect, capacity, stopping).run(progress=True)
        finally:
            for trial in started.values():
                if trial.state == "pending":
                    trial_folder(case, trial).mkdir(parents=True, exist_ok=True)
                    (trial_folder(case, trial) / STOP).touch()
    return conclude(optimizer, stop)


def dry_run(study: Setup) -> tuple[Path, list[str]]:
    """Lay out one case without running or recording it. Returns its folder and command."""
    case = Case.of(study)
    folder = case.folder / "dry-run"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder, case.prepare(folder, 0, over(Study(study.definition, None)).ask().params)
