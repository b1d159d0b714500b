"""``ckopt init``, ``run``, ``reread`` and ``rerun``."""

import shlex
import signal
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ckopt.cli.best import show_front
from ckopt.cli.earlier_results import note_gaps, settle_changes
from ckopt.cli.learning import error_fields
from ckopt.cli.output import FAILED, INTERRUPTED, NOTHING, leave, note, show_fields, show_table
from ckopt.optimizer import Optimizer, study_of
from ckopt.report.formatting import brief
from ckopt.report.summary import broken_limits, failures, results_of, unit_of
from ckopt.simulation import again
from ckopt.simulation.cases.combining import failed_cases
from ckopt.simulation.cases.completing import lacking
from ckopt.simulation.cases.telling import case_named
from ckopt.simulation.run import (
    check_stopping_rules,
    checked_simulators,
    dry_run,
    run_study,
)
from ckopt.simulation.simulator import Simulator
from ckopt.simulation.study_file import Setup, read_study
from ckopt.study.study import Study
from ckopt.study.telling.cases import case_reason, of_case, split_reason
from ckopt.study.trial import Trial

StudyFile = Annotated[Path, typer.Argument(help="The study file (.toml).")]
_STARTER = {"study.toml": "study.toml", "simulate.py": "simulate.txt", "input.txt": "input.txt"}


def init(
    place: Annotated[
        Path, typer.Argument(help="The folder to write into, or the name of the study file (.toml).")
    ] = Path(),
) -> None:
    """Write a commented starter study, with a small simulation that it runs. No file is overwritten."""
    study = place if place.suffix == ".toml" else place / "study.toml"
    targets = {study if name == "study.toml" else study.parent / name: source for name, source in _STARTER.items()}
    if existing := [str(path) for path in targets if path.exists()]:
        raise ValueError(f"will not overwrite {', '.join(existing)}")
    study.parent.mkdir(parents=True, exist_ok=True)
    for path, source in targets.items():
        path.write_bytes((files("ckopt.simulation") / "starter" / source).read_bytes())
    print(f"wrote {', '.join(map(str, targets))}\nnext: ckopt run {shlex.quote(str(study))}")


def run(
    study: StudyFile = Path("study.toml"),
    dry: Annotated[
        bool, typer.Option("--dry-run", help="Write one design's files and print its commands, but run nothing.")
    ] = False,
    budget: Annotated[
        int | None, typer.Option(min=1, help="The most trials in all, in place of the study file's budget.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, max=1000, help="How many simulations run at once, in place of the study file's workers."),
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run the failed trials, or their failed cases, again.")
    ] = False,
    missing: Annotated[
        bool, typer.Option("--missing-cases", help="Run the load cases that were added for the earlier designs too.")
    ] = False,
    keep: Annotated[
        bool, typer.Option("--keep-results", help="Keep the earlier results, although the simulation has changed.")
    ] = False,
    aside: Annotated[
        bool, typer.Option("--set-aside", help="Move the results so far aside, and start afresh.")
    ] = False,
) -> None:
    """Run a study's simulation until its budget is spent. Run it again to resume."""
    setup = read_study(study)
    settings = setup.file.study
    settings.budget, settings.workers = budget or settings.budget, workers or settings.workers
    if dry:
        for folder, steps in dry_run(setup).items():
            print(f"cd {shlex.quote(str(folder))}")
            for step in steps:
                print(_as_shell_line(step))
        return
    if missing and not setup.file.cases:
        raise ValueError(f"--missing-cases needs [cases] in {study}")
    simulators = checked_simulators(setup)
    check_stopping_rules(setup)
    reruns = settle_changes(setup, simulators, keep, aside)
    reruns = reruns._replace(failed=reruns.failed or retry_failed, missing=missing)
    if setup.file.cases and not missing:
        _note_missing_cases(setup, simulators)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system ends a job
    ended: set[int] = set()

    def log(optimizer: Optimizer, trial: Trial) -> None:
        ended.add(trial.id)
        _log(optimizer, trial)

    result = run_study(setup, simulators, reruns, log)
    show_front(study_of(result.optimizer), result.pareto)
    if setup.definition.learning and result.success:
        show_fields(error_fields(result.optimizer.errors()))
    if result.reason not in ("failures", "unusable"):  # Otherwise the closing message names the failure.
        _note_failures(study_of(result.optimizer), ended)
    if not result.success:
        leave(INTERRUPTED if result.reason == "interrupted" else FAILED, result.message)
    note(result.message)


def _note_failures(study: Study, ended_in_this_run: set[int]) -> None:
    """Name the commonest reasons. What made an earlier run abandon trials is left out, since it may be mended."""
    lines = []
    for reason, ids in failures(study).items():
        trials = [study.trial(number) for number in ids]
        trials = [trial for trial in trials if trial.state != "abandoned" or trial.id in ended_in_this_run]
        states = dict.fromkeys("incomplete" if trial.state == "complete" else trial.state for trial in trials)
        if trials:
            first = trials[0]
            lines.append(f"{len(trials)} {' or '.join(states)}, such as trial {first.id}: {first.reason or reason}")
    for line in lines[:3]:
        note(line)


def _as_shell_line(step: dict[str, Any]) -> str:
    words = list(step["command"])
    if step["env"]:
        words = ["env", *(f"{name}={value}" for name, value in step["env"].items()), *words]
    redirection = f" < {shlex.quote(step['stdin'])}" if step["stdin"] else ""
    return shlex.join(words) + redirection


def _note_missing_cases(setup: Setup, simulators: list[Simulator]) -> None:
    if lacks := lacking(study_of(setup.view(quiet=True)), simulators):
        names = dict.fromkeys(str(each.case.name) for cases in lacks.values() for each in cases)
        note(f"{len(lacks)} designs have not run the case {', '.join(names)}; --missing-cases does that, at no budget")


def _log(optimizer: Optimizer, trial: Trial) -> None:
    """Print a line for a trial that has ended. On a terminal it appears above the progress bar."""
    study = study_of(optimizer)
    tests_scatter = study.definition.reliability is not None and (trial.source == "scatter" or not study.inside(trial))
    remarks = []
    if trial.state == "complete":
        results = results_of(study, trial)
        for name in study.definition.objective_names():
            remarks.append(f"{name} {brief(results.get(name), unit_of(study, name))}")
    broken = broken_limits(trial)
    if trial.reason:
        remarks.append(trial.reason)
    elif trial.state == "complete" and broken:
        remarks.append(f"breaks {broken[0]}")
    elif not tests_scatter and any(trial.id == leader.id for leader in optimizer.pareto):
        remarks.append("best so far" if study.single else "on the front")
    named_case = split_reason(trial.reason or "")[0]
    remarks += [f"the case {case} failed" for case in failed_cases(study, trial) if case != named_case]
    where = " with scatter" if tests_scatter else _level(study, trial)
    note(f"trial {trial.id} {trial.state}{where}: {', '.join(remarks)}".replace("\n", " "))


def _level(study: Study, trial: Trial) -> str:
    """A result below the last level of fidelity must not be taken for the real thing."""
    space = study.space
    if space.fidelity is None or space.truthful(study.codes(trial))[0]:
        return ""
    name = space.names[space.fidelity]
    return f" at {name} = {trial.params.get(name)}"


def reread(study: StudyFile = Path("study.toml")) -> None:
    """Read the results again from the trials' folders, after a pattern is mended or an output added. Nothing is run."""
    done = again.reread(read_study(study))
    print(f"read {done.read} trials again; {done.changed} changed")
    note_gaps(done)
    if done.outdated:
        advice = "mend the study file, or go on with them by `ckopt run --keep-results`"
        leave(FAILED, f"{done.outdated} results are still as they were read before the change; {advice}")


def rerun(
    study: StudyFile = Path("study.toml"),
    trial: Annotated[int | None, typer.Argument(min=0, help="The trial's id. By default it is the best trial.")] = None,
    cases: Annotated[list[str] | None, typer.Option("--case", help="Run only this load case. May be repeated.")] = None,
) -> None:
    """Run one trial again in a fresh folder, and print its outputs beside the recorded ones. Nothing is recorded."""
    setup = read_study(study)
    simulators, source = checked_simulators(setup), study_of(setup.view())
    if cases:
        names = [case_named(source, name).name for name in cases]
        simulators = [each for each in simulators if each.case.name in names]
    if trial is None and len(source.front()) != 1:
        leave(NOTHING, "there is no one best trial; name a trial by its id")
    if trial is not None and trial >= source.tally().trials:
        raise ValueError(f"unknown trial id {trial}: there are {source.tally().trials} trials")
    chosen = source.front()[0] if trial is None else source.trial(trial)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder, outcomes = again.rerun(setup, simulators, chosen)
    print(f"trial {chosen.id} ran again in {folder}")
    rows, troubles = [], []
    for case in (each.case for each in simulators):
        outcome = outcomes[case.name]
        if (trouble := outcome.failure or outcome.lost) is not None:
            troubles.append(trouble if case.name is None else case_reason(case.name, trouble))
            continue
        before = chosen.outputs if case.name is None else of_case(chosen.outputs, case.name)
        for name in {**before, **outcome.outputs}:
            pair = [side.get(name, np.nan) for side in (before, outcome.outputs)]
            same = np.array_equal(np.ravel(pair[0]), np.ravel(pair[1]), equal_nan=True)
            shown = [brief(value, unit_of(source, name)) for value in pair]
            rows.append([case.output_name(name), *shown, "same" if same else "differs"])
    if len(troubles) < len(simulators):
        show_table(["output", "recorded", "now", ""], rows)
    if troubles:
        leave(FAILED, "\n".join(troubles))
