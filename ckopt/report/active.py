"""Which limits and bounds are active at a design: those that leave it next to no room."""

import math

import numpy as np

from ckopt.report.summary import active_params
from ckopt.space.formulas.conditions import Condition, Side
from ckopt.space.parameters import Ordinal, Real
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: A limit is active if its margin is under this share of its size.
ACTIVE_LIMIT_SHARE = 0.01
#: A bound is active if the input is within this share of its range from it.
ACTIVE_BOUND_SHARE = 0.001
#: The typical margin is taken from the first trials, up to this many, since later ones crowd on the limit.
MAX_TRIALS_SAMPLED = 2000
#: The typical margin is this quantile of their sizes, which leaves out a few wild results.
TYPICAL_QUANTILE = 0.9
#: A limit's size is its number, but at most this many typical margins. A temperature in kelvin needs that.
MAX_SIZE_IN_MARGINS = 5


class LimitSizes:
    """For each limit, the size against which a margin is large or small."""

    def __init__(self, study: Study) -> None:
        self._study = study
        trials = [trial for trial in study.trials()[:MAX_TRIALS_SAMPLED] if trial.state == "complete"]
        self.typical_margins: dict[str, float] = {}
        for limit in study.judge.limits:
            sizes = np.abs([trial.margins.get(limit.text, math.nan) for trial in trials])
            sizes = sizes[np.isfinite(sizes)]
            self.typical_margins[limit.text] = float(np.quantile(sizes, TYPICAL_QUANTILE)) if len(sizes) else 0.0

    def nearest_side(self, limit: Condition, trial: Trial) -> Side:
        """Return the comparison that gives a trial its margin, where a limit has several, as in 10 <= heat <= 90."""
        if len(limit.sides) == 1 or math.isnan(trial.margins[limit.text]):
            return limit.sides[0]
        values = self._study.judge.values(trial.params, trial.outputs)
        return max(limit.sides, key=lambda side: side.worst(values).item())

    def tolerance(self, limit: Condition, trial: Trial) -> float:
        """Return the margin that is as good as none."""
        size, threshold = self.typical_margins[limit.text], self.nearest_side(limit, trial).threshold
        if threshold and threshold.value:
            size = min(abs(threshold.value), MAX_SIZE_IN_MARGINS * size)
        return ACTIVE_LIMIT_SHARE * size

    def active(self, trial: Trial) -> list[str]:
        """Return the texts of the limits that are active or broken in a trial."""
        limits = self._study.judge.limits
        return [limit.text for limit in limits if trial.margins[limit.text] <= self.tolerance(limit, trial)]


def active_bounds(study: Study, trial: Trial) -> dict[str, str]:
    """For each parameter that stands at a bound, "low" or "high"."""
    found: dict[str, str] = {}
    in_use = active_params(study, trial)
    for (name, p), code in zip(study.space.parameters.items(), study.codes(trial)[0], strict=True):
        if isinstance(p, Real | Ordinal) and p._width and name in in_use:
            ends = p._decode(np.array([[0.0], [1.0]]))
            place, low, high = p._encode(np.array([code, *ends]))[:, 0]
            if abs(place - low) <= ACTIVE_BOUND_SHARE:
                found[name] = "low"
            elif abs(place - high) <= ACTIVE_BOUND_SHARE:
                found[name] = "high"
    return found
