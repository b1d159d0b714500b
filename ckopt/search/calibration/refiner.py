"""Runs that make the posterior sure: among designs that fit the measurements, where the emulator knows least."""

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.basins.basin import Basin
from ckopt.search.calibration.density import Density
from ckopt.search.calibration.emulator import Emulator
from ckopt.search.calibration.modes import first_guess
from ckopt.search.calibration.sampler import NoMass, sample
from ckopt.search.criterion.maximize import Offer, is_new
from ckopt.search.domain import Domain
from ckopt.search.history import MAX_BELIEVED, History

#: The emulator is good enough once its error is below this, in standard deviations of the measurements, at every draw.
TARGET_ERROR = 0.1
#: The draws that a run is chosen from, the descents that guide them, and the sampler's moves a stage. The draws need
#: only cover the posterior roughly.
DRAWS, STARTS, MOVES = 200, 32, 2
#: After so many of its runs in a row, the search for better fits gets one.
MAX_IN_A_ROW = 2


class Refiner:
    """It takes turns with the search for the best fit, once that has nearly settled."""

    def __init__(self) -> None:
        self.emulator: Emulator | None = None
        self.draws: Array = np.empty((0, 0))
        self.n_at_fit = 0  #: the results that there were when the emulator was fitted
        self.in_a_row = 0  #: its runs since the search for better fits last had one
        self.is_accurate = False  #: whether the last emulator was good enough

    def _is_due(self, leader: Basin | None, history: History, domain: Domain) -> bool:
        """Whether it gets the next step.

        The descent to the best fit comes first, until its gains are below 1 in deviance, and so within the noise.
        """
        if domain.measurements is None or leader is None or history.violation[history.best] > 0:
            return False
        if self.in_a_row >= MAX_IN_A_ROW:
            self.in_a_row = 0
            return False
        unit = 1.0
        if domain.measurements.estimated == [True]:  # The objective is then a plain sum of squares.
            unit = history.Y[history.best, 0] / domain.measurements.sizes[0]
        values = history.Y[history.lowest(3), 0]
        has_settled = len(values) == 3 and np.ptp(values) < unit
        return leader.finished or has_settled or bool(leader.log_gain_sum < np.log(unit + 1e-300))

    def offer(self, leader: Basin | None, history: History, domain: Domain, rng: np.random.Generator) -> Offer | None:
        """None if the study is no calibration, or needs no such run now."""
        if not self._is_due(leader, history, domain):
            return None
        if history.n > self.n_at_fit + (domain.d if self.is_accurate else 0):
            self._draw(history, domain, rng)
        if self.emulator is None or not len(self.draws):
            return None
        errors = self.emulator.error(self.draws, history.waiting[-MAX_BELIEVED:])
        self.is_accurate = bool(errors.max() < TARGET_ERROR)
        for row in np.argsort(-errors, kind="stable")[:20].tolist():
            if errors[row] >= TARGET_ERROR and is_new(u := domain.mended(self.draws[row]), domain, history):
                self.in_a_row += 1
                return Offer(u, 0.0, source="posterior")
        return None

    def _draw(self, history: History, domain: Domain, rng: np.random.Generator) -> None:
        self.emulator = Emulator.of(history, domain, self.emulator.model.hyper if self.emulator else None)
        self.n_at_fit, self.draws = history.n, history.U[:0]
        if self.emulator:
            density = Density(self.emulator, history, domain, optimistic=True)
            try:
                guess = first_guess(density, STARTS, rng)
                self.draws = density.designs(sample(density.deviance, guess, DRAWS, MOVES, rng))
            except NoMass:
                return
