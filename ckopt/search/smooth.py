"""The smoothed view: a slowly narrowing cloud, with a model that takes ripples for noise."""

from dataclasses import replace

import numpy as np

from ckopt.arrays import Array
from ckopt.search.bowl import PRIOR
from ckopt.search.domain import Domain
from ckopt.search.history import History
from ckopt.search.local import LocalModels
from ckopt.search.maximize import Region, climb, first_valid
from ckopt.search.nearby import Nearby, thinned

#: The cloud's standard deviation at the start and at the end of one pass.
START, END = 0.15, 1e-4
#: The logarithm of the width falls by this in d steps of the first pass. Later passes are slower.
NARROW = 0.2
#: The model is kept smooth by floors on its length scale and its nugget.
LENGTH_FLOOR, NUGGET_FLOOR = 1.0, 0.01
ROWS_AN_INPUT, MOST_ROWS = 12, 200
#: Few candidates, so that the cloud stays a cloud. The model's own optimum joins them every so often.
CANDIDATES, OPTIMUM_EVERY = 16, 6
#: The share of the way to that optimum that the cloud moves in a step.
PULL = 0.5


class Smooth:
    """Follows a funnel past the local minima that would hold the focus cluster."""

    def __init__(self) -> None:
        self.width = 0.0
        self.steps = self.passes = 0
        self.nearby = Nearby(5 * MOST_ROWS)

    def learn(self, row: int, history: History, own: bool) -> None:
        """The cloud follows its model, not single results."""

    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Array | None:
        d = domain.d
        if self.width < END:
            self.width, self.centre, self.passes = START, history.U[history.best].copy(), self.passes + 1
            low = np.concatenate([[np.log(LENGTH_FLOOR)], PRIOR.low[1:-1], [np.log(NUGGET_FLOOR)]])
            self.models = LocalModels(replace(PRIOR, low=low))
            self.nearby.forget()
        self.steps += 1
        self.width *= np.exp(-NARROW / d / np.sqrt(self.passes))
        rows, Z = self.nearby.around(history, self.centre, np.eye(d) / self.width)
        kept = thinned(Z)[: min(MOST_ROWS, ROWS_AN_INPUT * d)]
        if np.isnan(history.Y[rows[kept], 0]).all():
            self.width = 0.0
            return None
        extent = self.width * max(float(np.sqrt(d * np.mean(Z[kept] ** 2))), 1.0)
        fit = self.models.fit(history, rows[kept], self.centre, np.eye(d) / extent)

        # Against a goal far above the mean, EI is the mean alone, and the constraints still count.
        far_above = fit.objective.predict(self.centre[None])[0] + 3 * np.ptp(fit.objective.sample.y)
        downhill = fit.criterion(far_above[:, None])
        axes = self.width * np.eye(d)[:, domain.ordered]
        edge = np.ones(axes.shape[1])
        optimum = climb(
            replace(downhill, goal=float(far_above[0])).slope, Region(self.centre, axes, -edge, edge), 0 * edge, 6
        )
        self.centre = self.centre + PULL * (optimum - self.centre)
        U = self.centre + rng.normal(size=(CANDIDATES, len(edge))) @ axes.T
        if self.steps % OPTIMUM_EVERY == 0:
            U[0] = optimum
        U = domain.snap(np.clip(U, 0.0, 1.0))
        acquisition = replace(downhill, goal=float(fit.objective.predict(optimum[None])[0][0]))
        row = first_valid(U, acquisition(U), domain, history, self.width)
        return None if row is None else U[row]
