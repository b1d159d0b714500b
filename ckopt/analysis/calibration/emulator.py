"""Draws of the parameters that fit the measurements, from a model of the results and with no further run."""

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.calibration.density import Density
from ckopt.search.calibration.emulator import Emulator
from ckopt.search.calibration.modes import first_guess
from ckopt.search.calibration.sampler import NoMass, sample
from ckopt.search.history import History
from ckopt.space.cube import Cube
from ckopt.study.events import Ledger
from ckopt.study.searching.misfits import Misfits
from ckopt.study.searching.replay import near_the_space

#: The sampler's particles, the descents that guide them, and its moves a stage. More draws come from further runs.
PARTICLES, STARTS, MOVES = 2000, 300, 6


class CalibrationEmulator:
    """The emulator of a ledger's results at the finest level. It is fitted again once there are new ones."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.measurements = ledger, Misfits(ledger)
        self._ids: list[int] | None = None

    def update(self) -> None:
        ledger, space = self.ledger, self.ledger.definition.space
        ids = [number for number, entry in enumerate(ledger.entries) if entry.ended >= 0 and entry.truthful]
        if ids == self._ids:
            return
        sizes, estimated = self.measurements.sizes, self.measurements.estimated
        free = sum(parameter._width > 0 for parameter in space.parameters.values())
        if any(estimated) and sum(sizes) <= free:
            raise ValueError(f"give the measurements' sd: {sum(sizes)} values cannot tell it beside {free} parameters")
        self.cube = Cube(space, ledger.codes(ids), ledger.judge.known)
        domain = self.cube.domain()
        domain.measurements = self.measurements
        history = History(domain.d, len(ledger.definition.directions), ledger.noisy)
        results = near_the_space(ledger.table(ids, self.cube), self.cube)
        if len(results.ids):
            history.add(results)
        if (emulator := Emulator.of(history, domain)) is None:
            level = " at the last level of fidelity" if space.fidelity is not None else ""
            raise ValueError(f"the posterior needs at least {domain.ordered.sum() + 2} results{level} with a misfit")
        self.model, self.density = emulator, Density(emulator, history, domain)
        self.guess, self._ids = first_guess(self.density, STARTS, np.random.default_rng(0)), ids

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """The codes of so many designs."""
        self.update()
        found: list[Array] = []
        while sum(map(len, found)) < count:
            try:
                U = self.density.designs(sample(self.density.deviance, self.guess, PARTICLES, MOVES, rng))
            except NoMass:
                U = np.empty((0, self.density.domain.d))
            found.append(self._allowed(U[: count + 100]))
            if not len(found[-1]):
                raise ValueError("the models know no design that meets the limits and the known constraints")
        return np.vstack(found)[:count]

    def _allowed(self, U: Array) -> Array:
        """The codes of those that meet the known constraints to the last digit, or can be made to."""
        codes = self.cube.space.decode(U)
        for row in np.flatnonzero(~self.cube.allows(codes)).tolist():
            codes[row] = self.cube.space.decode(self.density.domain.mended(U[row])[None])[0]
        return codes[self.cube.allows(codes)]
