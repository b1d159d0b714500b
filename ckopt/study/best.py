"""Which trials are best. Reading that never changes the search."""

import numpy as np

from ckopt.common.arrays import one_thread
from ckopt.search.criterion.pareto import non_dominated
from ckopt.space.cube import Cube
from ckopt.study.events import Ledger
from ckopt.study.recommend import denoised
from ckopt.study.trial import Trial


class Standings:
    """Worked out when asked for, from the results that came since. It holds until the ledger's next epoch."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self._read = ledger, 0
        self._complete: list[int] = []
        self._front: list[Trial] = []

    def eligible(self, trial: Trial) -> bool:
        entry = self.ledger.entries[trial.id]
        return trial.feasible and entry.inside and entry.truthful

    def front(self) -> list[Trial]:
        """The feasible trials that no other beats: by their values, or under noise by models' estimates."""
        ledger = self.ledger
        new = [number for number in ledger.told_since(self._read) if ledger.trials[number].state == "complete"]
        self._read = len(ledger.groups)
        self._complete += new
        if new and ledger.noisy:
            self._front = self._denoised()
        elif new and (trials := self._front + [t for i in new if self.eligible(t := ledger.trials[i])]):
            values = np.array([trial.value for trial in trials]).reshape(len(trials), -1)
            self._front = [trials[row] for row in non_dominated(values * ledger.definition.signs)]
        return self._front

    def _denoised(self) -> list[Trial]:
        ledger, definition = self.ledger, self.ledger.definition
        ids = [number for number in self._complete if ledger.entries[number].truthful]
        results = ledger.table(ids, Cube(definition.space, ledger.codes(ids)))
        eligible = np.flatnonzero([self.eligible(ledger.trials[number]) for number in results.ids])
        if not len(eligible):
            return []
        with one_thread():
            rows, estimates = denoised(results.U, results.Y, results.noise, eligible, len(definition.directions))
        return [ledger.trials[number] for number in results.ids[rows[non_dominated(estimates)]]]
