"""``ckopt ask``, ``tell``, ``status`` and ``best``, for job scripts."""

import re
import shlex
from typing import Annotated

import typer

from ckopt.cli.output import NOTHING, AsJson, StudyPath, leave, show_fields, show_front, show_json
from ckopt.report.summary import counts, describe
from ckopt.search.design import SpaceExhausted
from ckopt.simulation.study_file import open_study
from ckopt.study.limits import Limit
from ckopt.study.optimizer import MAX_BATCH, Optimizer, study_of
from ckopt.tables.text import number


def ask(
    study: StudyPath,
    count: Annotated[int, typer.Option("--count", "-n", min=1, max=MAX_BATCH, help="Designs, one a line.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Print the next design as trial_id=0 name=value ..., quoted for a shell. Exits with 3 if there is none."""
    optimizer, budget = open_study(study, write=True)
    names = study_of(optimizer).space.names
    if not as_json and (odd := [name for name in names if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII)]):
        raise ValueError(f"the parameter {odd[0]!r} cannot be a shell variable; use --json")
    for asked in range(count):
        try:
            with study_of(optimizer).exclusively():
                if budget is not None and study_of(optimizer).tally().spent >= budget:
                    raise SpaceExhausted(f"the budget of {budget} evaluations is spent")
                trial = optimizer.ask()
        except SpaceExhausted:
            if asked:
                return
            raise
        if as_json:
            show_json({"id": trial.id, "params": trial.params})
        else:
            print(
                f"trial_id={trial.id}", *(f"{name}={shlex.quote(str(value))}" for name, value in trial.params.items())
            )


def tell(
    study: StudyPath,
    trial: Annotated[int, typer.Argument(help="The trial's id.")],
    results: Annotated[
        list[str] | None, typer.Argument(help="The objectives, then the constraints as measured; or NAME=VALUE.")
    ] = None,
    noise_sd: Annotated[float | None, typer.Option(help="The standard deviation of the objective's error.")] = None,
    fail: Annotated[str | None, typer.Option(metavar="REASON", help="The design does not work.")] = None,
    abandon: Annotated[str | None, typer.Option(metavar="REASON", help="The trial was lost by accident.")] = None,
    retract: Annotated[str | None, typer.Option(metavar="REASON", help="Take back a wrong result.")] = None,
    as_json: AsJson = False,
) -> None:
    """Record a trial's result. It is on disk when this returns."""
    endings = {
        name: why for name, why in (("fail", fail), ("abandon", abandon), ("retract", retract)) if why is not None
    }
    if len(endings) + bool(results) != 1:
        raise ValueError("give the results, or one of --fail, --abandon and --retract")
    optimizer = open_study(study)[0]
    if results:
        told = optimizer.tell(trial, *_parse(optimizer, results), noise_sd=noise_sd)
    else:
        ((action, reason),) = endings.items()
        told = getattr(optimizer, action)(trial, reason)
    if as_json:
        show_json(describe(optimizer, told))


def _parse(optimizer: Optimizer, results: list[str]) -> tuple[list[float], list[float]]:
    definition, known = study_of(optimizer).definition, study_of(optimizer).tally().constraints
    objectives = definition.objective_names()
    labels = definition.labels.get("constraints")
    if labels is None:
        labels = definition.constraint_names(len(results) - len(objectives) if known is None else known)
    limits = [Limit.parse(label) for label in labels]
    names = list(dict.fromkeys([*objectives, *(limit.name for limit in limits)]))
    if option := next((word for word in results if word.startswith("--")), None):
        raise ValueError(f"there is no option {option}")
    named = dict(word.rsplit("=", 1) for word in results if "=" in word)
    texts = named | dict(zip((n for n in names if n not in named), (w for w in results if "=" not in w), strict=False))
    if len(results) == 1 and not named and number(results[0]) != number(results[0]):  # NaN fails any trial
        return [float("nan")], []
    if len(results) != len(names) or set(texts) != set(names):
        raise ValueError(f"expected one value each for {', '.join(names)}; got {' '.join(results)}")
    values = {name: number(text) for name, text in texts.items()}
    return [values[name] for name in objectives], [limit.excess(values[limit.name]) for limit in limits]


def status(study: StudyPath, as_json: AsJson = False) -> None:
    """Count a study's trials."""
    optimizer, budget = open_study(study)
    fields = counts(optimizer) | {"spent": study_of(optimizer).tally().spent, "budget": budget}
    pending, front = [trial.id for trial in optimizer.pending], optimizer.pareto
    single = study_of(optimizer).single
    if as_json:
        best = describe(optimizer, front[0]) if front and single else None
        show_json(fields | {"pending_ids": pending, "best": best, "front": len(front)})
        return
    leader = (
        {"best": f"{front[0].value} (trial {front[0].id})" if front else "none"} if single else {"front": len(front)}
    )
    shown = fields | {"pending ids": " ".join(map(str, pending)) or None} | leader
    show_fields({name: value for name, value in shown.items() if value is not None})


def best(study: StudyPath, as_json: AsJson = False) -> None:
    """Print the best design, or the Pareto front. Exits with 3 if nothing is feasible."""
    optimizer = open_study(study)[0]
    if not (front := optimizer.pareto):
        leave(NOTHING, "there is no feasible result yet")
    if as_json:
        described = [describe(optimizer, trial) for trial in front]
        show_json(described[0] if study_of(optimizer).single else described)
    else:
        show_front(optimizer, front)
