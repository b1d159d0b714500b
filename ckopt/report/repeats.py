"""The runs of one design. Where results are noisy, one of them alone can mislead."""

import math
from statistics import fmean
from typing import NamedTuple

from ckopt.report.formatting import brief, listed
from ckopt.report.summary import objective_value, unit_of
from ckopt.study.study import Study
from ckopt.study.trial import Trial

#: The most trials that are named.
MAX_NAMED = 8


class RepeatedRuns(NamedTuple):
    trials: list[Trial]

    def margins(self, limit: str) -> list[float]:
        """Return a limit's margin in each run that measured it."""
        return [trial.margins[limit] for trial in self.trials if not math.isnan(trial.margins[limit])]

    def times_broken(self, limit: str) -> int:
        return sum(margin < 0 for margin in self.margins(limit))

    def mean(self, objective: int) -> float:
        return fmean(objective_value(trial, objective) for trial in self.trials)

    def rows(self, study: Study) -> list[tuple[str, str]]:
        """Describe the runs as labels and texts."""
        numbers = listed([str(trial.id) for trial in self.trials], MAX_NAMED)
        rows = [("runs of this design", f"{len(self.trials)}, in trials {numbers}")]
        for objective, name in enumerate(study.definition.objective_names()):
            rows.append((f"mean {name}", brief(self.mean(objective), unit_of(study, name))))
        for limit in self.trials[0].margins:
            if margins := self.margins(limit):
                text = brief(fmean(margins), unit_of(study, limit))
                if broken := self.times_broken(limit):
                    text += f"  (broken in {broken} of {len(margins)} runs)"
                rows.append((f"mean margin of {limit}", text))
        return rows


def repeated_runs(study: Study, trial: Trial) -> RepeatedRuns | None:
    """Return all results of a trial's design, unless there is only one or they are all the same."""
    same = [other for other in study.trials() if other.state == "complete" and other.params == trial.params]
    if all(other.value == trial.value and other.margins == trial.margins for other in same):
        return None
    return RepeatedRuns(same)
