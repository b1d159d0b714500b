"""``ckopt best``."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from ckopt.analysis.optimum import Optimum
from ckopt.cli.assignments import Fixed, params_from
from ckopt.cli.best_by_model import describe_fit, show_fit, show_optimum
from ckopt.cli.output import NOTHING, AsJson, StudyPath, leave, show_fields, show_json, show_table
from ckopt.optimizer import MAX_ALTERNATIVES, study_of
from ckopt.report.chances import chance_rows, chances_of
from ckopt.report.formatting import brief
from ckopt.report.headline import headline
from ckopt.report.repeats import repeated_runs
from ckopt.report.summary import active_params, describe, jsonable, results_of, unit_of
from ckopt.simulation.study_file import open_study
from ckopt.study.study import Study
from ckopt.study.trial import Trial


def best(
    study: StudyPath,
    as_json: AsJson = False,
    alternatives: Annotated[
        bool, typer.Option("--alternatives", help="Print good designs that differ: the best of each basin.")
    ] = False,
    count: Annotated[
        int | None,
        typer.Option(
            "--count", "-n", min=1, max=MAX_ALTERNATIVES, help="The most alternatives to print. By default it is 5."
        ),
    ] = None,
    optimum: Annotated[
        bool, typer.Option("--optimum", help="Print the model's best design, whether it was run or not.")
    ] = False,
    fix: Fixed = None,
) -> None:
    """Print the best design, or with several objectives the Pareto front. `--fix` implies `--optimum`.

    Exits with 3 if nothing is feasible, or if the study learns.
    """
    if count is not None and not alternatives:
        raise ValueError("--count goes with --alternatives")
    optimizer = open_study(study)[0]
    source = study_of(optimizer)
    if source.definition.learning:
        leave(NOTHING, "this study learns, so no design is best; see `ckopt errors` and `ckopt sensitivity`")
    if optimum or fix:
        if alternatives:
            raise ValueError("--alternatives are designs that were run, and do not go with --optimum or --fix")
        _print_optimum(source, optimizer.optimum(params_from(source, fix or [])), as_json)
        return
    trials = optimizer.alternatives(count or 5) if alternatives else source.front()
    if not trials and source.definition.reliability is not None:
        leave(NOTHING, "no design that has been run is known to reach the reliability yet")
    if not trials:
        leave(NOTHING, "there is no feasible result yet")
    if as_json and source.single and not alternatives:
        show_json(_describe_best(source, trials[0]))
    elif as_json:
        show_json([describe(source, trial) for trial in trials])
    elif alternatives:
        _show_trials(source, trials)
    else:
        show_front(source, trials)


def _print_optimum(study: Study, optimum: Optimum, as_json: bool) -> None:
    if as_json:
        show_json(jsonable(asdict(optimum)))
    else:
        show_optimum(study, optimum)


def _describe_best(study: Study, trial: Trial) -> dict[str, Any]:
    """The one best trial, with all runs of its design, its chances under scatter and its calibrated intervals."""
    described = describe(study, trial)
    if runs := repeated_runs(study, trial):
        described["repeats"] = [describe(study, run) for run in runs.trials]
    if chances := chances_of(study, trial):
        described |= {"chances": dict(chances), "unsure": chances.unsure}
    if study.definition.match:
        described |= describe_fit(study, trial)
    return described


def show_front(study: Study, front: list[Trial]) -> None:
    if len(front) == 1:
        show_fields(headline(study, front[0]) + chance_rows(study, front[0]))
        if study.definition.match:
            show_fit(study, front[0])
    elif front:
        _show_trials(study, sorted(front, key=lambda trial: trial.value))


def _show_trials(study: Study, trials: list[Trial]) -> None:
    shown = [name for name, value in results_of(study, trials[0]).items() if isinstance(value, float)]
    titles = [f"{name} [{unit}]" if (unit := unit_of(study, name)) else name for name in (*shown, *study.space.names)]
    rows = []
    for trial in trials:
        values = (*map(results_of(study, trial).get, shown), *map(active_params(study, trial).get, study.space.names))
        rows.append([trial.id, *map(brief, values)])
    show_table(["trial", *titles], rows)
