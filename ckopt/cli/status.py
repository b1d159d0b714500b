"""``ckopt status``."""

from pathlib import Path
from typing import Any

from ckopt.cli.output import AsJson, StudyPath, show_fields, show_json
from ckopt.optimizer import Optimizer, study_of
from ckopt.report.formatting import brief
from ckopt.report.summary import STATES, against_start, describe, unit_of
from ckopt.simulation.schema import Settings
from ckopt.simulation.study_file import read_study
from ckopt.study.reliability.wanted import describe_reliability
from ckopt.study.storage.overview import Overview, kept_overview


def status(study: StudyPath, as_json: AsJson = False) -> None:
    """Count a study's trials by their state, and print how much of the budget is spent and the best value so far."""
    overview, settings = _overview(study)
    fields: dict[str, Any] = {"trials": sum(overview.states.values())}
    fields |= {state: overview.states.get(state, 0) for state in STATES}
    fields |= {"spent": overview.spent, "budget": settings.budget}
    if overview.definition.space.fidelity is not None or settings.max_cost:
        fields |= {"cost": overview.cost, "max_cost": settings.max_cost}
    if as_json:
        best = None if overview.best is None else describe(overview, overview.best)
        show_json(fields | {"pending_ids": overview.pending, "best": best, "front": overview.front_size})
        return
    fields["pending ids"] = " ".join(map(str, overview.pending)) or None
    show_fields((name, value) for name, value in (fields | _standing(overview)).items() if value is not None)


def _overview(path: Path) -> tuple[Overview, Settings]:
    """The one that is kept beside the journal, or else a new one, which is kept for the next time."""
    setup = read_study(path) if path.suffix.lower() == ".toml" else None
    overview = kept_overview(setup.storage, setup.definition) if setup else kept_overview(path)
    if overview is None:
        source = study_of(setup.view() if setup else Optimizer.load(path))
        overview = Overview.of(source)
        source.keep_overview()
    return overview, setup.file.study if setup else Settings()


def _standing(overview: Overview) -> dict[str, Any]:
    """The lines on what has been found so far. One whose value is None is not shown."""
    if overview.definition.learning:
        return {"learns": f"{', '.join(overview.definition.objective_names())}; `ckopt errors` says how well"}
    if not overview.single:
        return {"front": overview.front_size}
    asked = {"reliability": overview.definition.reliability and describe_reliability(overview.definition.reliability)}
    if (best := overview.best) is None:
        return asked | {"best": "none"}
    value = brief(best.value, unit_of(overview, overview.definition.objective_names()[0]))
    margins = {text: f"margin {brief(room, unit_of(overview, text))}" for text, room in best.margins.items()}
    return asked | {"best": f"{value} (trial {best.id})", "start": against_start(overview, best)} | margins
