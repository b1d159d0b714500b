"""The ways to find a design within a trust region, under one fit of a basin's models."""

from dataclasses import dataclass

import numpy as np

from ckopt.common.arrays import Array
from ckopt.kriging.posterior import Posterior
from ckopt.search.basins.valley import newton_steps
from ckopt.search.criterion.acquisition import Acquisition
from ckopt.search.criterion.box import Box
from ckopt.search.criterion.maximize import CANDIDATES, PENDING_DISTANCE, Maximizer, Offer
from ckopt.search.domain import Domain
from ckopt.search.history import History
from ckopt.search.models.models import Models
from ckopt.search.models.surrogates import CLUSTER_SIZE

#: A model that is tuned to the few rows that it predicts from is too sure, so its standard deviation gets this factor.
SD_INFLATION = 2.0
#: The factor for a design that is to follow the mean. A little variance is left, so that EI does not vanish.
MEAN_SD_FACTOR = SD_INFLATION / 6
#: A sample is the best of so many random designs.
SAMPLE_CANDIDATES = CANDIDATES // 8


@dataclass
class RegionSearch:
    """It is made for one ask. Each way returns None if it finds no design that is new and allowed."""

    models: Models
    value_model: Posterior  #: of the objective's own values, even where `models` predict those through outputs
    box: Box
    radius: float
    contenders: Array  #: the results that may be the best one, as rows; none while the basin has no feasible result
    history: History
    domain: Domain
    rng: np.random.Generator
    slack: float = 0.0  #: is added to the value that a design has to improve on

    def candidates(self) -> Array:
        """Newton's steps, and random designs that mostly lie near the centre."""
        count, box = CANDIDATES // 3, self.box
        T = self.rng.uniform(-1, 1, (count, box.axes.shape[1])) * self.rng.random((count, 1)) ** 2
        if T.size:
            T[:2] = newton_steps(self.value_model, box)
        return self.domain.snap((box.origin + T @ box.axes.T).clip(0.0, 1.0))

    def top_of_ei(self, candidates: Array, pending: Array) -> Offer | None:
        """The design of highest EI, as if the pending ones had returned what is predicted for them."""
        return self._top(self._maximizer(self.models.believing(pending), pending, SD_INFLATION), candidates)

    def top_of_mean(self, models: Models) -> Offer | None:
        """The top of EI with little weight on the variance, which is close to the best design by the models' means."""
        return self._top(self._maximizer(models, self.history.U[:0], MEAN_SD_FACTOR), self.candidates())

    def top_of_draw(self, near: Array) -> Offer | None:
        """Thompson sampling: the best design by the means, had points around another one returned a random draw.

        A batch then spreads as far as the models are unsure of where the optimum lies, and no further. The points lie
        at all distances from half of the step to `near` up to the size of the region.
        """
        box = self.box
        step = max(np.abs(box.coordinates(near)).max(initial=0.0), PENDING_DISTANCE)
        count = min(3 * len(near), CLUSTER_SIZE)
        T = self.rng.uniform(-1, 1, (count, box.axes.shape[1])) * (step / 2) ** self.rng.random((count, 1))
        return self.top_of_mean(self.models.drawn((near + T @ box.axes.T).clip(0.0, 1.0), self.rng))

    def sample(self, middle: Array, spread: float, count: int = SAMPLE_CANDIDATES) -> Offer | None:
        """The best by EI of some random designs, whose standard deviation is `spread` in the region's coordinates.

        Random designs do not crowd each other, so they can do without the cost of allowing for pending ones.
        """
        T = spread * self.rng.normal(size=(count, self.box.axes.shape[1]))
        U = self.domain.snap((middle + T @ self.box.axes.T).clip(0.0, 1.0))
        if self.domain.discrete and self.history.pending:  # Rounding may make pending designs of them all.
            U = np.vstack([U, self.domain.neighbours(self.domain.snap(middle.clip(0.0, 1.0)[None])[0], self.rng)])
        return self._maximizer(self.models, self.history.U[:0], SD_INFLATION).best_of(U)

    def _maximizer(self, models: Models, pending: Array, sd_factor: float) -> Maximizer:
        """The value to improve on is the models' own at the contenders, which a lucky result cannot sway."""
        history = self.history
        reached = models.means(self.contenders) + self.slack if len(self.contenders) else np.empty(0)
        noise = self.value_model.typical_noise if history.noisy else 0.0
        acquisition = Acquisition.over(reached, models, history, pending, sd_factor=sd_factor, noise=noise)
        return Maximizer(acquisition, history, self.domain, self.rng, size=self.radius)

    def _top(self, maximizer: Maximizer, candidates: Array) -> Offer | None:
        """Climb from the best of the candidates, and of the centre's neighbours among integers and categories."""
        if self.domain.discrete:
            candidates = np.vstack([candidates, self.domain.neighbours(self.box.origin, self.rng)])
        start = maximizer.best_of(candidates)
        return maximizer.from_start(start.u, self.box) if start else None
