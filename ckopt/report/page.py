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
from ckopt.report import summary, trials
from ckopt.report.sections import SECTIONS
from ckopt.report.sections.opening import opening
from ckopt.report.tolerances import in_brief
from ckopt.report.view import View
from ckopt.study.reliability.wanted import describe_reliability
from ckopt.study.study import Study

#: The scripts that those of the sections build on.
SHARED_SCRIPTS = ("common.js", "formulas.js", "model.js")
#: The most rows of a card, kinds of failure that are listed, and characters of a trial's reason.
CARD_ROWS, MOST_FAILURES, REASON_LENGTH = 60, 30, 300


def card(study: Study) -> str:
    with study.frozen():
        front = study.front()
        rows = summary.headline(study, front[0]) + in_brief(study, front[0]) if front and study.single else []
        return _render("card.html", rows=rows[:CARD_ROWS], **_overview(study))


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
        overview = _overview(study) | {"failures": list(summary.failures(study).items())[:MOST_FAILURES]}
        data, parts = _trials(view) | {"live": live}, []
        for name, make in SECTIONS.items():
            if section := view.once(make):
                body = _render(f"sections/{name}.html", **overview, **section.shown)
                parts.append((name, section.title, Markup(body)))
                data |= section.drawn
        shown = {"opening": opening(view), "sections": parts, "kept": len(view.kept)}
    text = json.dumps(summary.jsonable(data), separators=(",", ":")).replace("<", "\\u003c")
    assets = _assets([name for name, _, _ in parts])
    page = _render("page.html", title=title, live=live, data=Markup(text), **assets, **overview, **shown)
    with replacing(path, durable=False) as file:
        file.write(page.encode(errors="xmlcharrefreplace"))


def _overview(study: Study) -> dict[str, Any]:
    """What every template may show."""
    definition = study.definition
    return {
        "goals": list(zip(definition.directions, definition.objective_names(), strict=True)),
        "limits": [limit.text for limit in study.judge.limits],
        "counts": summary.counts(study),
        "front": len(study.front()),
        "reliability": definition.reliability and describe_reliability(definition.reliability),
        "learning": definition.learning,
        "matched": list(definition.match) if definition.calibrates else [],
    }


def _trials(view: View) -> dict[str, Any]:
    """What every script may draw."""
    study, kept = view.study, view.kept
    return {
        "ids": [trial.id for trial in kept],
        "standings": [trials.standing(study, trial) for trial in kept],
        "limited": bool(study.judge.limits),
        "reasons": {trial.id: trial.reason[:REASON_LENGTH] for trial in kept if trial.reason},
        "columns": trials.columns(study, kept),
        "front": [trial.id for trial in view.front],
        "start": view.start and view.start.id,
        "centre": view.centre and view.centre.id,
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
    environment.filters |= {"brief": summary.brief, "counted": summary.counted, "listed": summary.listed}
    return environment


def _render(template: str, /, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
