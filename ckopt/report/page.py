"""One self-contained HTML page of a study."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from itertools import combinations
from typing import Any

from jinja2 import Environment
from matplotlib.figure import Figure

from ckopt import plots
from ckopt.report.summary import brief, counts, failures, results
from ckopt.study.optimizer import Optimizer, study_of
from ckopt.study.trial import Trial

#: Rows in one fold of the table of trials. A browser lays out only the open ones.
FOLD = 500


def _pictures(optimizer: Optimizer) -> Iterator[tuple[str, Callable[..., Any]]]:
    names, tally = study_of(optimizer).definition.objective_names(), counts(study_of(optimizer))
    for pair in combinations(range(len(names)), 2) if tally["complete"] else ():
        yield "Pareto front", partial(plots.pareto, objectives=pair)
    for objective, name in enumerate(names) if tally["complete"] else ():
        drawings: dict[str, Callable[..., Any]] = {"Convergence": plots.convergence}
        if tally["complete"] >= 3:
            drawings |= {"Importance": plots.importance, "Main effects": plots.main_effects}
            drawings |= {"Model check": plots.leave_one_out, "Model near the best design": plots.surface}
        if tally["complete"] >= 3 and len(names) == 1:
            drawings["Uncertainty"] = partial(plots.surface, show="sd")
            drawings["Expected improvement"] = partial(plots.surface, show="ei")
        for title, draw in drawings.items():
            yield title if len(names) == 1 else f"{title}: {name}", partial(draw, objective=objective)
    if any(trial.started for trial in optimizer.trials):
        yield "Workers", plots.timeline


def _png(optimizer: Optimizer, draw: Callable[..., Any]) -> str:
    figure, buffer = Figure((5.4, 3.7), dpi=120, layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables show names that the font lacks
        draw(optimizer, figure.add_subplot())
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def _standing(trial: Trial) -> str:
    return "infeasible" if trial.state == "complete" and not trial.feasible else trial.state


def page(optimizer: Optimizer, title: str) -> str:
    trials, definition = optimizer.trials, study_of(optimizer).definition
    measured = [results(study_of(optimizer), trial) for trial in trials]
    names = list(max(measured, key=len, default=None) or definition.objective_names())
    rows = [
        [trial.id, _standing(trial), *map(values.get, names), *trial.params.values(), trial.source]
        for trial, values in zip(trials, measured, strict=True)
    ]
    front = sorted((trial for trial in optimizer.pareto if trial.id < len(rows)), key=lambda trial: trial.value)
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["brief"] = brief
    return environment.from_string((files("ckopt.report") / "page.html").read_text("utf-8")).render(
        title=title,
        counts=counts(study_of(optimizer)),
        goals=list(zip(definition.directions, definition.objective_names(), strict=True)),
        limits=definition.limits or [],
        best=(front[0], measured[front[0].id]) if front and len(definition.directions) == 1 else None,
        front=[rows[trial.id] for trial in front],
        pictures=[(caption, _png(optimizer, draw)) for caption, draw in _pictures(optimizer)],
        failures=failures(study_of(optimizer)),
        header=["trial", "state", *names, *definition.space.names, "source"],
        folds=[rows[start : start + FOLD] for start in range(0, len(rows), FOLD)],
    )
