"""Other designs that are nearly as good as the best; and then all trials, as parallel coordinates, dots and rows."""

from typing import Any

from ckopt.report import gains
from ckopt.report.sections.alternatives import MAX_DESIGNS, allowance, alternatives, side_by_side
from ckopt.report.view import Section, View


def section(view: View) -> Section | None:
    if not view.trials:
        return None
    script_data = {
        "distinct": {kind: [trial.id for trial in trials] for kind, trials in view.distinct._asdict().items()}
    }
    return Section("What was run?", _nearly_as_good(view), script_data)


def _nearly_as_good(view: View) -> dict[str, Any]:
    """Leave out the designs that stand among the alternatives already."""
    if view.best is None or view.definition.calibrates:
        return {}
    listed_above = {trial.id for trial in view.once(alternatives)}
    others = [trial for trial in view.distinct.clearly_different[1:] if trial.id not in listed_above]
    if not (others := gains.nearly_as_good(view, others)):
        return {}
    return side_by_side(view, [view.best, *others][:MAX_DESIGNS]) | {"allowance": allowance(view)}
