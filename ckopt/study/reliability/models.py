"""What models of all results say of designs under scatter. They are fitted afresh, and never change the search."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ckopt.common.arrays import Array, one_thread
from ckopt.search.history import History
from ckopt.search.reliability.responses import Fitter, Responses, most_rows
from ckopt.search.reliability.solver import CAUTION, Solver
from ckopt.study.events import Ledger
from ckopt.study.reliability.setting import Setting
from ckopt.study.searching.replay import near_the_space
from ckopt.study.trial import Trial

#: The models see every result of a short study. In a long one, a design this far from their centre gets its own.
FAR_FROM_CENTRE = 0.1
#: A model needs so many results.
FEWEST_RESULTS = 3
#: A model has so many more hyperparameters than inputs. With fewer results it fits them all, and cannot know its doubt.
SPARE_RESULTS = 6


class ReliabilityModels:
    """Models of the results that the ledger had when this was made, and the trials that they find reliable."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        ids = [number for number, entry in enumerate(ledger.entries) if entry.ended >= 0 and entry.truthful]
        self.setting = setting = Setting(ledger, ledger.codes(ids))
        self.history = History(setting.domain.d, 1, ledger.noisy)
        results = near_the_space(ledger.table(ids, setting.cube), setting.cube)
        if len(results.ids):
            further = np.arange(1, len(ledger.definition.directions))  # No chance depends on further objectives.
            Y, noise = np.delete(results.Y, further, axis=1), np.delete(results.noise, further, axis=1)
            self.history.add(results._replace(Y=Y, noise=noise))

    @cached_property
    def centre(self) -> Array:
        """The design that the search last worked on, or else the best at nominal values."""
        history, trials, domain = self.history, self.ledger.trials, self.setting.domain
        rows = history.complete_rows()
        sources = np.array([trials[number].source for number in history.ids(rows).tolist()])
        tested = rows[np.isin(sources, ("nominal", "scatter"))]
        return domain.snap(history.U[[tested[-1] if len(tested) else history.incumbent]].clip(0.0, 1.0))[0]

    @cached_property
    def responses(self) -> Responses:
        if not self.has_models:
            raise ValueError(
                f"the models of scatter need at least {FEWEST_RESULTS} results that give every formula a value"
            )
        return self._fitted(self.centre)

    def responses_at(self, design: Array) -> Responses:
        is_long = self.history.n_complete > most_rows(len(design))
        if is_long and np.abs(design - self.centre).max() > FAR_FROM_CENTRE:
            return self._fitted(design)
        return self.responses

    def _fitted(self, centre: Array) -> Responses:
        with one_thread():
            return Fitter().responses(self.history, self.setting.domain, self.setting.tolerances(), centre)

    @property
    def has_models(self) -> bool:
        return self.history.n_complete >= FEWEST_RESULTS

    def _reliable(self) -> Iterator[int]:
        """The trials that are feasible designs and surely reach the reliability, the best first."""
        history, rows = self.history, np.flatnonzero(self.history.violation == 0)
        if not self.has_models or not len(rows) or self.why_unfit:
            return
        costs = self.responses.cost(history.U[rows], 0.5) if history.noisy else history.Y[rows, 0]
        rows = rows[np.argsort(costs, kind="stable")]
        for place in Solver(self.responses, self.setting.domain, CAUTION).reliable_among(history.U[rows]):
            yield int(history.ids(rows)[place])

    @cached_property
    def best(self) -> Trial | None:
        with one_thread():
            return next((self.ledger.trials[number] for number in self._reliable()), None)

    @cached_property
    def reliable(self) -> set[int]:
        """The ids of the trials that could be the best."""
        with one_thread():
            return set(self._reliable())

    def point(self, trial: Trial) -> Array:
        """A trial's design in the unit cube, as one row."""
        return self.setting.cube.encode(self.ledger.codes([trial.id]))

    @cached_property
    def why_unfit(self) -> str | None:
        """Why the models of the measured limits cannot judge any design, however sure they seem; None if they can."""
        U, cube = self.history.U[self.history.complete_rows()], self.setting.cube
        if not self.ledger.judge.sides or not len(U):
            return None
        idle = cube.space.options.idle_names(cube.space.decode(self.centre[None])[0]) if cube.space.options else []
        if unvaried := [name for name, j in cube.coordinates.items() if not np.ptp(U[:, j]) and name not in idle]:
            return f"no result has {', '.join(unvaried[:5])} at another value"
        if len(U) < U.shape[1] + SPARE_RESULTS:
            return f"{len(U)} results are too few for {U.shape[1]} inputs"
        return None
