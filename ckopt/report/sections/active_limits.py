"""What holds the best design, or the front, back: active limits and bounds with what they cost, and failing runs."""

from typing import Any, NamedTuple

from ckopt.report import gains
from ckopt.report.active import active_bounds
from ckopt.report.formatting import brief, without_rounding_error
from ckopt.report.sections.front import named_designs
from ckopt.report.sections.tolerances import active_under_scatter
from ckopt.report.shadow_prices import Relaxation, relaxations
from ckopt.report.summary import unit_of
from ckopt.report.trials import every_nth
from ckopt.report.view import Section, View
from ckopt.study.trial import Trial

#: The most designs of a front that are looked at.
MAX_DESIGNS = 300


class NearFailure(NamedTuple):
    id: int
    reason: str | None
    distance: float  #: the greatest difference in any input, as a share of its range


def section(view: View) -> Section | None:
    if not view.front or not view.modelled:
        return None
    values = _of_best(view, view.best) if view.best else _of_front(view)
    return Section("What holds it back?", values) if any(values.values()) else None


def best_relaxation(view: View) -> Relaxation | None:
    """Return the limit or bound whose relaxation gains most at the best design, unless that estimate is rough."""
    found = view.once(_relaxations_at_best)
    return found[0] if found and not found[0].is_rough and found[0].gain[0] > 0 else None


def failure_in_the_way(view: View) -> NearFailure | None:
    """Return the nearest failed trial beside the best design that the model expects would have been better."""
    if view.best is None or view.failing_region is None or not view.quantities:
        return None
    study, model, sign = view.study, gains.objective_model(view), view.definition.signs[0]
    for trial, distance in view.failing_region.failures_beside(view.best):
        codes = study.codes(view.best, trial)
        values = model.predict(codes)[0] if model else study.judge.objectives[0](study.space.values(codes)).ravel()
        if sign * values[-1] < sign * values[0]:
            return NearFailure(trial.id, trial.reason, distance)
    return None


def _relaxations_at_best(view: View) -> list[Relaxation]:
    """With a reliability there are none, since the nominal margins say nothing of what a limit costs."""
    if view.best is None or not view.modelled or view.definition.reliability is not None:
        return []
    return relaxations(view.study, view.best)


def _bounds_in_words(view: View, trial: Trial) -> list[str]:
    return [f"the {end} bound of {name}" for name, end in active_bounds(view.study, trial).items()]


def _of_best(view: View, best: Trial) -> dict[str, Any]:
    found = view.once(_relaxations_at_best)
    limits = view.limit_sizes.active(best) if view.definition.reliability is None else active_under_scatter(view)
    return {
        "designs": [_priced(view, None, best, found, 0, [])] if found else [],
        "unpriced": [] if found else limits + _bounds_in_words(view, best),
        "failure": view.once(failure_in_the_way),
    }


def _of_front(view: View) -> dict[str, Any]:
    """At an end of the front, price the gain in its own objective; elsewhere, that in the first with the rest fixed."""
    assert view.landmarks is not None
    designs = []
    for label, trial in named_designs(view):
        own = [k for k, end in enumerate(view.landmarks.ends) if end is trial]
        objective, fixed_objectives = (own[0], []) if own else (0, list(range(1, len(view.objectives))))
        if found := relaxations(view.study, trial, objective, fixed_objectives):
            designs.append(_priced(view, label, trial, found, objective, fixed_objectives))
    return {"designs": designs, "along_front": _along_front(view)}


def _priced(
    view: View, label: str | None, trial: Trial, found: list[Relaxation], objective: int, fixed_objectives: list[int]
) -> dict[str, Any]:
    return {
        "label": label,
        "id": trial.id,
        "objective": view.objectives[objective],
        "unit": view.units[objective],
        "fixed_objectives": [view.objectives[k] for k in fixed_objectives],
        "rows": [(each, unit_of(view.study, each.name)) for each in found],
        "is_rough": any(each.is_rough for each in found),
    }


def _along_front(view: View) -> list[dict[str, Any]]:
    """For each limit and bound, give the designs at which it is active, and their range in the first objective."""
    designs, found = every_nth(view.front, MAX_DESIGNS), dict[str, list[Trial]]()
    for trial in designs:
        causes = view.limit_sizes.active(trial)
        causes += [f"{name}, {end} bound" for name, end in active_bounds(view.study, trial).items()]
        if view.failing_region and view.failing_region.failures_beside(trial):
            causes.append("the edge of the region where runs fail")
        for text in causes:
            found.setdefault(text, []).append(trial)
    rows, size = [], max(abs(trial.value[0]) for trial in designs)
    for text, some in sorted(found.items(), key=lambda item: -len(item[1])):
        values = sorted(without_rounding_error(trial.value[0], size) for trial in some)
        span = brief(values[-1], view.units[0])
        if values[0] < values[-1]:
            span = f"{brief(values[0])} to {span}"
        rows.append({"name": text, "ids": [trial.id for trial in some], "looked_at": len(designs), "span": span})
    return rows
