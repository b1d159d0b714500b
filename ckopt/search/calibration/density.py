"""The posterior over the unit cube: the emulator's likelihood, within all that a design must keep to."""

import numpy as np

from ckopt.common.arrays import Array
from ckopt.kriging.classifier import classify
from ckopt.kriging.exact import ExactModel, Recipe
from ckopt.kriging.posterior import Posterior
from ckopt.search.calibration.emulator import Emulator
from ckopt.search.domain import Domain
from ckopt.search.history import History, rows_for_failure_model
from ckopt.search.models.warp import SharedScale

#: Points within about this distance of the known equalities stand for the nearest designs that meet them.
SLAB_WIDTH = 0.02


class Density:
    """A point of the cube stands for the design that it snaps to, so the prior is even over all kinds of input."""

    def __init__(self, emulator: Emulator, history: History, domain: Domain, optimistic: bool = False) -> None:
        """See `Emulator.deviance` for `optimistic`."""
        self.optimistic = optimistic
        self.emulator, self.domain, self.runs = emulator, domain, history.U[emulator.rows]
        self.barriers: list[Posterior] = []  #: models that are above 0 where designs fail, or break a limit
        if history.failures:
            rows = rows_for_failure_model(emulator.rows[::-1], history.failures)  # The best fit is always among them.
            failure = classify(history.U[rows], history.failed(rows), self.runs[0])
            self.barriers += [failure] if failure else []
        rows = np.intersect1d(emulator.rows, history.complete_rows())
        if (limits := history.Y[rows, history.objectives :]).size:
            scaled = SharedScale.of(limits)(limits)
            self.barriers.append(ExactModel(Recipe(), history.U[rows], scaled, np.zeros(len(rows))).posterior)

    def _flattened(self, U: Array) -> Array:
        """Points moved onto the known equalities."""
        return self.domain.known.flattened(U, self.domain.ordered) if self.domain.known else U

    def designs(self, U: Array) -> Array:
        return self.domain.snap(self._flattened(U))

    def deviance(self, U: Array) -> Array:
        """Infinite where there is no design."""
        result, inside = np.full(len(U), np.inf), ((U >= 0) & (U <= 1)).all(axis=1)
        if not inside.any():
            return result
        flat, known = self._flattened(U[inside]), self.domain.known
        designs = self.domain.snap(flat)
        off_equalities = np.sum(((U[inside] - flat) / SLAB_WIDTH) ** 2, axis=1)
        deviance = self.emulator.deviance(designs, self.optimistic) + off_equalities
        allowed = np.isfinite(deviance)
        if known:
            gaps = known.gaps(designs)
            allowed &= (gaps[:, known.equalities :] <= 0).all(axis=1)
            if known.equalities:  # The faces, or the steps of an input, may have kept a point from meeting them.
                sizes = np.linalg.norm(known.slopes(self.runs[0], self.domain.ordered)[1][: known.equalities], axis=1)
                allowed &= (np.abs(gaps[:, : known.equalities]) <= 1e-4 * sizes).all(axis=1)
        for model in self.barriers:
            allowed &= (model.predict(designs)[0].reshape(len(designs), -1) <= 0).all(axis=1)
        result[inside] = np.where(allowed, deviance, np.inf)
        return result

    def residuals(self, U: Array) -> Array:
        """Smooth functions whose sum of squares is nearly the deviance, where the emulator is sure."""
        flat = self._flattened(U)
        return np.hstack([self.emulator.components(flat), (U - flat) / SLAB_WIDTH])
