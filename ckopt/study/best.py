"""Which trials are best. Reading that never changes the search."""

import numpy as np

from ckopt.common.arrays import one_thread
from ckopt.search.criterion.pareto import non_dominated
from ckopt.search.history import Results
from ckopt.space.cube import Cube
from ckopt.study.events import Ledger
from ckopt.study.recommend import TARGET_MARGIN, denoised, surely_below
from ckopt.study.reliability.models import ReliabilityModels
from ckopt.study.trial import Trial


class Standings:
    """Worked out when asked for, from the results that came since. It holds until the ledger's next epoch."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self._read = ledger, 0
        self._complete: list[int] = []
        self._front: list[Trial] = []
        self._within_limits = True  #: whether, under noise, models agree that the front meets the limits
        self._reliability_models: ReliabilityModels | None = None
        self._judged = 0  #: the groups of events for which those hold
        self._reached: dict[tuple[int, float], bool] = {}  #: the latest answer, by the number of results and the target

    def eligible(self, trial: Trial) -> bool:
        entry = self.ledger.entries[trial.id]
        holds = trial.feasible and entry.inside and entry.truthful
        return holds and (self.ledger.definition.reliability is None or trial.id in self.reliability_models().reliable)

    def front(self) -> list[Trial]:
        """The feasible trials that no other beats: by their values, or under noise by models' estimates."""
        ledger = self.ledger
        if ledger.definition.reliability is not None:
            return [best] if (best := self.reliability_models().best) else []
        if ledger.definition.learning:
            return []
        new = [number for number in ledger.told_since(self._read) if ledger.trials[number].state == "complete"]
        self._read = len(ledger.groups)
        self._complete += new
        if new and ledger.noisy:
            self._front = self._denoised()
        elif new and (trials := self._front + [t for i in new if self.eligible(t := ledger.trials[i])]):
            values = np.array([trial.value for trial in trials]).reshape(len(trials), -1)
            self._front = [trials[row] for row in non_dominated(values * ledger.definition.signs)]
        return self._front

    def reliability_models(self) -> ReliabilityModels:
        """What models say of designs under scatter."""
        groups = self.ledger.groups
        has_news = any(group[0]["event"] in ("tell", "fail", "observe") for group in groups[self._judged :])
        if self._reliability_models is None or has_news:
            self._reliability_models = ReliabilityModels(self.ledger)
        self._judged = len(groups)
        return self._reliability_models

    def reaches(self, target: float) -> bool:
        """Whether the best value is at least as good as a target: as told, and under noise by a model too."""
        front, sign = self.front(), self.ledger.definition.signs[0]
        if not front or sign * front[0].value > sign * target:
            return False
        if not self.ledger.noisy:
            return True
        if self.ledger.definition.reliability is not None:  # The best was chosen by models.
            return bool(
                self.reliability_models().responses.cost(self.reliability_models().point(front[0]), TARGET_MARGIN)[0]
                <= sign * target
            )
        if not self._within_limits:
            return False
        question = len(self._complete), target
        if question not in self._reached:
            self._reached = {question: self._surely_below(front[0], sign * target)}
        return self._reached[question]

    def _surely_below(self, best: Trial, bound: float) -> bool:
        results = self._results()
        if not self.ledger.definition.noisy and not results.noise[:, 0].any():  # only limits are noisy
            return True
        row = int(np.flatnonzero(results.ids == best.id)[0])
        with one_thread():
            return surely_below(results.U, results.Y[:, 0], results.noise[:, 0], row, bound)

    def _results(self) -> Results:
        ledger = self.ledger
        ids = [number for number in self._complete if ledger.entries[number].truthful]
        return ledger.table(ids, Cube(ledger.definition.space, ledger.codes(ids)))

    def _denoised(self) -> list[Trial]:
        ledger, definition, results = self.ledger, self.ledger.definition, self._results()
        eligible = np.flatnonzero([self.eligible(ledger.trials[number]) for number in results.ids])
        if not len(eligible):
            return []
        with one_thread():
            rows, estimates, self._within_limits = denoised(
                results.U, results.Y, results.noise, eligible, len(definition.directions)
            )
        return [ledger.trials[number] for number in results.ids[rows[non_dominated(estimates)]]]
