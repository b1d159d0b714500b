"""Whether more running is worthwhile, and the progress so far."""

from typing import Any

import numpy as np

from ckopt.common.arrays import Array
from ckopt.report.failure_table import failure_rows
from ckopt.report.stopping_advice import Action, hypervolumes, stopping_advice
from ckopt.report.summary import broken_limits
from ckopt.report.view import Section, View

#: Costs are uneven if their sum departs from a straight line by this share of the total.
UNEVEN_SHARE = 0.1
#: Time is given in hours or minutes once it has reached this many of them.
MIN_UNITS_OF_TIME = 3
#: With no feasible trial, this many of the broken limits get a plot.
MAX_LIMITS_DRAWN = 4


def section(view: View) -> Section | None:
    if not view.trials or view.definition.learning:
        return None
    advice, volumes = view.once(stopping_advice), view.once(hypervolumes) if view.landmarks else None
    broken = []
    if view.featured_trial and not view.front and view.definition.reliability is None:
        broken = broken_limits(view.featured_trial)[:MAX_LIMITS_DRAWN]
    values = {
        "advice": advice,
        "is_estimate": advice.action in (Action.STOP, Action.EXPLORE, Action.RELAX) and not advice.is_certain,
        "volumes": volumes,
        "units": view.units,
        "failures": failure_rows(view),
    }
    script_data = {"spent": _spent(view), "hypervolume": volumes and volumes._asdict(), "brokenLimits": broken}
    return Section("Is more running worthwhile?", values, script_data)


def _spent(view: View) -> dict[str, Any] | None:
    """Return what had been spent after each kept trial; or None if all cost alike, so that its plot would be a copy."""
    if view.study.space.fidelity is not None:
        spent, name = _costs(view)
    elif any(map(view.study.was_imported, view.trials)):  # Its times only say when tables were read.
        return None
    else:
        spent, name = _times(view)
    ids = np.array([trial.id for trial in view.kept])
    evenly = (ids + 1) / len(view.trials) * spent[-1]
    if spent[-1] < 1 or np.abs(spent[ids] - evenly).max() <= UNEVEN_SHARE * spent[-1]:
        return None
    return {"name": name, "values": spent[ids].round(4)}


def _costs(view: View) -> tuple[Array, str]:
    costs = [0.0 if t.source == "observed" or t.state == "abandoned" else view.study.cost(t) for t in view.trials]
    return np.cumsum(costs), "cost"


def _times(view: View) -> tuple[Array, str]:
    seconds = np.zeros(len(view.trials))
    for trial in view.trials:
        if trial.started and trial.finished:
            seconds[trial.id] = max(trial.finished - trial.started, 0.0)
    total = np.cumsum(seconds)
    if total[-1] > MIN_UNITS_OF_TIME * 3600:
        return total / 3600, "hours that the trials took, added up"
    if total[-1] > MIN_UNITS_OF_TIME * 60:
        return total / 60, "minutes that the trials took, added up"
    return total, "seconds that the trials took, added up"
