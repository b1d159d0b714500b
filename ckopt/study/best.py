"""Which trials are best, and what a model makes of the results. Reading these never changes the search."""

from typing import Any

import numpy as np

from ckopt.common.arrays import Array, one_thread
from ckopt.search.criterion.pareto import non_dominated
from ckopt.search.recommend import denoised
from ckopt.search.surrogates import Surrogates
from ckopt.search.warp import Tame
from ckopt.study.events import Ledger
from ckopt.study.trial import Trial


class Standings:
    """Answers that are worked out when asked for, from the results that came since."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._forget()

    def _forget(self) -> None:
        self.complete: list[Trial] = []
        self._read, self._retractions = 0, self.ledger.retractions
        self._front: list[Trial] = []
        self._models: list[tuple[Any, Tame]] = []
        self._ranked = self._modelled = self._fitted = 0

    def _catch_up(self) -> None:
        ledger = self.ledger
        if ledger.retractions != self._retractions:
            self._forget()
        events = (event for group in ledger.groups[self._read :] for event in group if "value" in event)
        trials = (ledger.trials[number] for number in dict.fromkeys(event["id"] for event in events))
        self.complete += [trial for trial in trials if trial.state == "complete"]
        self._read = len(ledger.groups)

    def _table(self, trials: list[Trial]) -> tuple[Array, Array, Array]:
        U, values, noise = self.ledger.table([vars(trial) for trial in trials])
        return U, values[:, : noise.shape[1]], noise

    def eligible(self, trial: Trial) -> bool:
        return trial.feasible and self.ledger.inside[trial.id]

    def front(self) -> list[Trial]:
        """The feasible trials that no other beats: by their values, or under noise by a model's estimates."""
        self._catch_up()
        if self._ranked < len(self.complete):
            if self.ledger.noisy:
                eligible = np.flatnonzero([self.eligible(trial) for trial in self.complete])
                if len(eligible):
                    with one_thread():
                        rows, estimates = denoised(*self._table(self.complete), eligible)
                    self._front = [self.complete[row] for row in rows[non_dominated(estimates)]]
            elif trials := self._front + list(filter(self.eligible, self.complete[self._ranked :])):
                values = np.array([trial.value for trial in trials]).reshape(len(trials), -1)
                self._front = [trials[row] for row in non_dominated(values * self.ledger.definition.signs)]
            self._ranked = len(self.complete)
        return self._front

    def models(self) -> list[tuple[Any, Tame]]:
        """For each objective, a regressor on the unit cube and the scale of its outputs."""
        self._catch_up()
        count = len(self.complete)
        if not count:
            raise ValueError("there is no result to predict from yet")
        if count > self._modelled:
            U, Y, _ = self._table(self.complete[self._modelled :])
            afresh = count > 1.25 * self._fitted or any(
                not hasattr(model, "partial_fit") or tame(y).max() > tame.knee
                for (model, tame), y in zip(self._models, Y.T, strict=True)
            )
            if afresh:
                U, Y, _ = self._table(self.complete)
                make = Surrogates(self.ledger.definition.surrogate).estimator
                tames = [Tame.objective(y, 1e6) for y in Y.T]
                self._models, self._fitted = [(make(), tame) for tame in tames], count
            for (model, tame), y in zip(self._models, Y.T, strict=True):
                (model.fit if afresh else model.partial_fit)(U, tame(y))
            self._modelled = count
        return self._models

    def predict(self, U: Array) -> tuple[Array, Array]:
        """Means and standard deviations in the user's units and signs, with one column an objective."""
        means, spreads = [], []
        for (model, tame), sign in zip(self.models(), self.ledger.definition.signs, strict=True):
            mean, sd = model.predict(U, return_std=True)
            means.append(sign * (tame.origin + tame.scale * mean))
            spreads.append(tame.scale * sd)
        return np.transpose(means), np.transpose(spreads)
