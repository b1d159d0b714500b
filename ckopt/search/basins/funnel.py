"""A basin of basins: a slow descent on a smoothed model, which follows a rugged funnel past its local minima."""

from dataclasses import replace

import numpy as np

from ckopt.common.arrays import Index
from ckopt.kriging.bowl import LENGTH
from ckopt.search.basins.basin import REGION_SPREAD, RIPPLE_NUGGET, Basin, Step
from ckopt.search.basins.region_search import RegionSearch
from ckopt.search.basins.trust_region import INITIAL_RADIUS
from ckopt.search.criterion.maximize import Offer
from ckopt.search.domain import SAME_BASIN_DISTANCE, Domain
from ckopt.search.history import History

#: Each step of the first funnel counts as this share of a miss. Later funnels are slower, as in IPOP-CMA-ES.
FUNNEL_PACE = 0.15


class Funnel(Basin):
    """Its rounds are long even where results come one by one, and its samples fill a region that shrinks steadily."""

    def __init__(self, row: int, n_earlier: int, history: History, domain: Domain) -> None:
        """`n_earlier` funnels have run before it."""
        super().__init__(row, 2 * INITIAL_RADIUS, history, domain)
        self.pace, self.round_size = FUNNEL_PACE / (1 + n_earlier), max(domain.d, 8)
        self.members.size *= 2
        low = self.models.prior.low.copy()
        # A long length scale and a large nugget, which comes last, make the models take ripples for noise.
        low[LENGTH], low[-1] = 0.0, np.log(RIPPLE_NUGGET)
        self.models.prior = replace(self.models.prior, low=low)

    def released(self) -> None:
        self.n_pending, self.blocked = self.n_pending - 1, False

    def learn(self, row: int, step: Step, history: History) -> None:
        """The centre follows the model's optimum, whether or not the result there is lucky."""
        self.n_told += 1
        self.region.contract(self.pace)
        if step.place == 0 and history.violation[row] <= history.violation[self.region.centre]:
            self.region.centre = row
        if self.region.radius < SAME_BASIN_DISTANCE:
            self.finished = True

    def _may_refit(self) -> bool:
        return self.place >= self.round_size or self.n_results_at_fit < 0

    def _rows(self, history: History) -> Index:
        self.members.mark_all_old(history)
        return super()._rows(history)

    def _contenders(self, history: History) -> Index:
        centre = np.array([self.region.centre])
        return centre[history.violation[centre] == 0]

    def _next_design(self, search: RegionSearch) -> Offer | None:
        """A round has the optimum of the mean, which becomes the next centre, and then samples around that."""
        if self.place > 0 and (offer := search.sample(self.top, REGION_SPREAD)):
            return offer
        search.slack = 3 * np.ptp(search.value_model.sample.y)  # The top of EI over a high value is the mean's optimum.
        return search.top_of_ei(search.candidates(), self._pending_nearby(search.history))
