"""Running a study file: here, on Slurm or on a Dask cluster."""

import itertools
import shutil
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ckopt.optimizer import Optimizer, over, study_of
from ckopt.run.loop import Outcome, Runner
from ckopt.run.minimize import Result, conclude
from ckopt.run.stopping import Stopping
from ckopt.simulation import fingerprint
from ckopt.simulation.attempts import as_job, trial_folder, withdraw
from ckopt.simulation.cases import completing
from ckopt.simulation.cases.case import NAME
from ckopt.simulation.cases.combining import combined
from ckopt.simulation.cases.resuming import evaluate_case, forerunners, queue_again
from ckopt.simulation.launching.slurm.submission import check_cluster
from ckopt.simulation.simulator import Simulator
from ckopt.simulation.study_file import Setup
from ckopt.simulation.workers import workers_for
from ckopt.space.formulas.cases import split_name, without_case
from ckopt.space.formulas.formula import Formula
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: A study stops if so many first trials all fail in the same way.
ALIKE = 5
_RULES = {"budget", "max_cost", "max_time", "target", "patience", "tolerance", "max_failures", "error"}


def checked_simulators(setup: Setup) -> list[Simulator]:
    simulators = Simulator.all_of(setup)
    _notice_idle(setup, simulators[0])
    if setup.file.cluster:
        check_cluster(setup.runs, setup.file.cluster)
    return simulators


def _notice_idle(setup: Setup, simulator: Simulator) -> None:
    """It is no error, since a solver may take its design from the attempt's record."""
    judge, space, inputs = setup.definition.judge, simulator.space, simulator.case.inputs
    used = {name for objective in judge.objectives for name in objective.names}
    used |= {name for side in judge.sides + judge.known for name in side.names}
    for text in simulator.formats:
        with suppress(ValueError):  # braces that are not ours
            used.update(Formula(f"`{text}`" if text in inputs else text, inputs).names)
    if len(setup.file.cases) > 1 and not simulator.case_values and NAME not in used:
        warnings.warn("no placeholder reads a value of the cases, or {{case}}, so they all run alike", stacklevel=1)
    if idle := [name for name, p in space.parameters.items() if p._n_levels > 1 and name not in used]:
        warnings.warn(
            f"no placeholder or formula reads {', '.join(idle)}; write {{{{{idle[0]}}}}} where the solver needs it",
            stacklevel=1,
        )


def check_stopping_rules(setup: Setup) -> None:
    """Raise ValueError, before any work is done, if the rules are faulty or nothing would end the run."""
    _stopping_for(setup)


def _stopping_for(setup: Setup) -> Stopping:
    settings = setup.file.study
    if settings.budget is None and settings.max_time is None and settings.max_cost is None:
        raise ValueError(f"{setup.path}: study.budget: is missing")
    return Stopping(**settings.model_dump(include=_RULES), alike=None if settings.max_failures else ALIKE)


class Changes(NamedTuple):
    """How a simulation differs from the one that gave the stored results."""

    names: list[str]
    added: list[str]  #: outputs that no earlier run looked for
    results: int  #: how many of those trials were a success
    known: bool  #: whether the study holds a fingerprint to compare with
    mended: list[str]  #: cases that have changed, but had given no result, so that nothing is outdated


def changes(setup: Setup, simulators: Sequence[Simulator]) -> Changes:
    study = study_of(setup.view(quiet=True))
    stored = study.note(fingerprint.NOTE) or {}
    ran = [trial for trial in study.trials() if trial.started and trial.state != "abandoned"]
    names = fingerprint.changed(stored, fingerprint.fingerprint(simulators)) if stored and ran else []
    measured = {*study.measured(), *map(without_case, study.measured())}
    added = [name for name in setup.outputs if name not in measured and fingerprint.reading_of(name) not in stored]
    results = sum(study.has_result(trial) and bool(trial.outputs) for trial in ran)
    fruitful = {part.case for trial in ran for part in map(split_name, trial.outputs) if part}
    mended = [case for case in setup.file.cases if case not in fruitful and fingerprint.values_of(case) in names]
    names = [name for name in names if name not in map(fingerprint.values_of, mended)]
    return Changes(names, added, results, bool(stored), mended)


def set_aside(setup: Setup, simulator: Simulator) -> Path:
    """Rename the journal and the folder of the runs, so that the study starts afresh. Returns the journal's name."""
    study = Study(None, setup.storage)
    with study.exclusively():
        if study.others_running():
            raise ValueError("another run is working on this study; stop it first")
        for trial in study.pending():
            withdraw(trial_folder(simulator, trial))
        for number in itertools.count(1):
            places = {
                path: path.with_name(f"{path.stem}.{number}{path.suffix}") for path in (simulator.folder, setup.storage)
            }
            if not any(map(Path.exists, places.values())):
                break
        for old, new in places.items():
            if old.exists():
                old.rename(new)
    return places[setup.storage]


class Reruns(NamedTuple):
    """What is run for finished trials, before any new one."""

    failed: bool = False  #: all that failed
    mended: Sequence[str] = ()  #: these cases, where they failed
    missing: bool = False  #: the cases that were added since


Log = Callable[[Optimizer, Trial], Any]


def run_study(setup: Setup, simulators: Sequence[Simulator], reruns: Reruns, log: Log) -> Result:
    optimizer = setup.open()
    study, today = study_of(optimizer), fingerprint.fingerprint(simulators)
    # The results of a dropped case are still there, and count again if it comes back.
    stored = study.note(fingerprint.NOTE) or {}
    study.note(
        fingerprint.NOTE, today | {k: v for k, v in stored.items() if k.startswith(fingerprint.CASE) and k not in today}
    )
    simulators = fingerprint.marked(simulators, today)
    if reruns.failed and not setup.file.cases:
        study.retry_failed()

    def ended(optimizer: Optimizer, trial: Trial) -> None:
        queue_again(study, trial, simulators)
        log(optimizer, trial)

    def start(trial: Trial) -> Future[Any]:
        earlier = list(map(as_job, forerunners(study, trial)))
        return workers.start(trial, simulators, partial(evaluate_case, earlier=earlier))

    def collect(future: Future[Any]) -> Outcome:
        return combined(future.result(), setup.definition.output_cases)

    def capacity() -> int:
        return workers.capacity(runner.running, len(simulators))

    with workers_for(setup) as workers:
        if setup.file.cases:
            completing.complete(study, workers, _repeated(study, simulators, reruns), partial(log, optimizer))
        runner = Runner(optimizer, start, collect, capacity, replace(_stopping_for(setup), callback=ended))
        stop = runner.run(progress=True)
    return conclude(optimizer, stop)


def _repeated(study: Study, simulators: Sequence[Simulator], reruns: Reruns) -> dict[int, list[Simulator]]:
    chosen = completing.lacking(study, simulators) if reruns.missing else {}
    retried = [each for each in simulators if reruns.failed or each.case.name in reruns.mended]
    for number, failed in completing.failed(study, retried).items():
        chosen.setdefault(number, []).extend(failed)
    return chosen


def dry_run(setup: Setup) -> dict[Path, list[dict[str, Any]]]:
    """Lay out one design without running or recording it. Returns each case's folder, and its steps."""
    simulators = Simulator.all_of(setup)
    _notice_idle(setup, simulators[0])
    shutil.rmtree(setup.runs / "dry-run", ignore_errors=True)
    design, laid_out = setup.start or over(Study(setup.definition, None)).ask().params, {}
    for simulator in simulators:
        folder = simulator.case.within(setup.runs / "dry-run")
        folder.mkdir(parents=True, exist_ok=True)  # NFS cannot remove a folder in which a file is open
        laid_out[folder] = simulator.prepare(folder, 0, design)
    return laid_out
