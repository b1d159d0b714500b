"""One self-contained HTML page of a study, and a short card for notebooks.

Each section has a module in `sections`, a template of the same name in `assets/sections`, and perhaps a script there.
The module's `section(view)` gives its title and its values, or None if the study has no such section.
"""

import json
import warnings
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from ckopt.common.files import replacing
from ckopt.report import formatting, summary, trials
from ckopt.report.chances import chance_rows
from ckopt.report.columns import columns
from ckopt.report.formatting import counted, listed
from ckopt.report.headline import headline
from ckopt.report.opening import opening
from ckopt.report.sections import SECTIONS
from ckopt.report.view import View
from ckopt.study.reliability.wanted import describe_reliability
from ckopt.study.study import Study

#: The scripts that those of the sections build on.
SHARED_SCRIPTS = ("common.js", "formulas.js", "model.js")
#: The most rows of a card.
MAX_CARD_ROWS = 60
#: The most limits that the first line names.
MAX_LIMITS_NAMED = 8
#: The most characters of a trial's reason that the page holds.
MAX_REASON_LENGTH = 300


def card(study: Study) -> str:
    with study.frozen():
        front = study.front()
        rows = headline(study, front[0]) + chance_rows(study, front[0]) if front and study.single else []
        return _render("card.html", rows=rows[:MAX_CARD_ROWS], status=_status(study), goal=_goal(study))


def _status(study: Study) -> str:
    """Return the line that stands in a card in place of a best design."""
    if study.definition.learning:
        return ""
    if front := study.front():
        return f"The Pareto front has {counted(len(front), 'design')}."
    return "There is no reliable design yet." if study.definition.reliability else "There is no feasible result yet."


def write(
    study: Study, path: Path, title: str, runs: Path | None = None, live: bool = False, sensitivity: Sequence[str] = ()
) -> None:
    """`runs` is the folder of the attempts. A `live` page reloads itself.

    `sensitivity` names the outputs whose Sobol indices are shown, in place of the objectives.
    """
    if path.suffix.lower() in (".jsonl", ".toml"):
        raise ValueError(f"will not write a page to {path}, which is named like a study; end its name with .html")
    with study.frozen(), warnings.catch_warnings(action="ignore"):
        view = View(study, path, runs, sensitivity)
        overview = _overview(study)
        data, parts = _trials(view) | {"live": live}, []
        for name, make in SECTIONS.items():
            if section := view.once(make):
                body = _render(f"sections/{name}.html", **overview, **section.template_values)
                parts.append((name, section.title, Markup(body)))
                data |= section.script_data
        head = {"goal": _goal(study), "opening": opening(view), "sections": parts, "kept": len(view.kept)}
    text = json.dumps(summary.jsonable(data), separators=(",", ":")).replace("<", "\\u003c")
    assets = _assets([name for name, _, _ in parts])
    page = _render("page.html", title=title, live=live, data=Markup(text), **assets, **overview, **head)
    with replacing(path, durable=False) as file:
        file.write(page.encode(errors="xmlcharrefreplace"))


def _overview(study: Study) -> dict[str, Any]:
    """What every template may show."""
    definition = study.definition
    return {
        "goals": list(zip(definition.directions, definition.objective_names(), strict=True)),
        "limits": [limit.text for limit in study.judge.limits],
        "trial_count": study.tally().trials,
        "front_size": len(study.front()),
        "reliability": definition.reliability is not None,
        "learning": definition.learning,
        "noisy": study.noisy,
    }


def _goal(study: Study) -> Markup:
    """Say what the study is for, and how many trials it has in each state."""
    definition, limits = study.definition, [limit.text for limit in study.judge.limits]
    names = definition.objective_names()
    if definition.calibrates:
        goal = Markup("Fit <b>{}</b> to the measurements").format(listed(list(definition.match)))
    elif definition.learning:
        goal = Markup("Learn <b>{}</b>").format(listed(names, len(names)))
    else:
        verbs = [definition.directions[0].capitalize(), *definition.directions[1:]]
        goal = Markup(", ").join(Markup("{} <b>{}</b>").format(*pair) for pair in zip(verbs, names, strict=True))
    if limits:
        goal += f", subject to {listed(limits, MAX_LIMITS_NAMED)}"
    if definition.reliability:
        goal += f", with a reliability of {describe_reliability(definition.reliability)}"
    counts = summary.counts(study)
    goal += f". {counted(counts['trials'], 'trial')}"
    if states := [f"{counts[state]:,} {state}" for state in summary.STATES if counts[state]]:
        goal += f": {', '.join(states)}"
    return goal + "."


def _trials(view: View) -> dict[str, Any]:
    """What every script may draw."""
    study, kept = view.study, view.kept
    return {
        "ids": [trial.id for trial in kept],
        "standings": [trials.standing(study, trial) for trial in kept],
        "limited": bool(study.judge.limits),
        "reasons": {trial.id: trial.reason[:MAX_REASON_LENGTH] for trial in kept if trial.reason},
        "columns": columns(study, kept),
        "front": [trial.id for trial in view.front],
        "start": view.start and view.start.id,
        "featured": view.featured_trial and view.featured_trial.id,
        "noisy": study.noisy,
        "learning": view.definition.learning,
        "curves": [],
        "quantities": [],
        "models": [],
    }


def _assets(sections: list[str]) -> dict[str, Any]:
    folder = files("ckopt.report") / "assets"
    scripts = [files("plotly") / "package_data" / "plotly.min.js", *(folder / name for name in SHARED_SCRIPTS)]
    scripts += [script for name in sections if (script := folder / "sections" / f"{name}.js").is_file()]
    return {
        "scripts": [Markup(script.read_text("utf-8")) for script in scripts],
        "style": Markup((folder / "page.css").read_text("utf-8")),
    }


@cache
def _environment() -> Environment:
    loader = PackageLoader("ckopt.report", "assets")
    environment = Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        name: getattr(formatting, name) for name in ("brief", "counted", "listed", "percent", "rough")
    }
    return environment


def _render(template: str, /, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
