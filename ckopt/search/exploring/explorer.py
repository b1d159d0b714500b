"""Looks over the whole box while the open basins promise little, and opens a new basin at its best result."""

import numpy as np

from ckopt.search.basins.choice import LATER_RADIUS, Basins
from ckopt.search.basins.funnel import Funnel
from ckopt.search.criterion.maximize import Offer
from ckopt.search.domain import Domain
from ckopt.search.exploring.trend import TrendJumps
from ckopt.search.history import History
from ckopt.search.whole_box import WholeBox

#: A funnel takes hundreds of steps, so none is opened before there are this many results. Beyond ten inputs the number
#: grows with their square, as the terms of a quadratic do.
MIN_RESULTS_FOR_FUNNEL = 200


class Explorer:
    """Its designs come from two sources: Cluster Kriging of the whole box, and the clusters' shared trend."""

    def __init__(self, whole_box: WholeBox) -> None:
        self.whole_box, self.trend = whole_box, TrendJumps(whole_box)
        self.trend_is_next = False  #: The sources take turns, but one that has found a new best result goes again.
        self.rows: list[int] = []  #: its results since it last opened a basin
        self.n_funnels = 0
        self.next_funnel = 0  #: the number of results before which no further one is opened
        self.funnel: Funnel | None = None

    def offer(self, history: History, domain: Domain, rng: np.random.Generator) -> Offer | None:
        # The trend is a model of plain values over ordered inputs.
        use_trend = self.trend_is_next and domain.ordered.all() and not domain.composite
        self.trend_is_next = not self.trend_is_next
        offer = self.trend.offer(history, domain, rng) if use_trend else None
        return offer or self.whole_box.offer(history, domain, rng, climb=False)

    def learn(self, row: int, source: str, history: History) -> None:
        """Hear the result of one of its own designs. A new best result gets a basin without its help."""
        if row == history.best:
            self.trend_is_next = source == "trend"
            self.rows = []
        elif np.isfinite(history.violation[row]):
            self.rows.append(row)

    def open_basin(self, basins: Basins, history: History, domain: Domain) -> bool:
        """Open one if it is time, and say so: after a result for each input, at the best of those.

        In a long run every so often it is a funnel instead. Funnels get about half of the steps.
        """
        if self.funnel and self.funnel.finished:
            self.next_funnel, self.funnel = history.n + self.funnel.n_told + 1, None
        is_due = history.n >= max(self.next_funnel, MIN_RESULTS_FOR_FUNNEL * max(domain.d / 10, 1.0) ** 2)
        if self.funnel is None and is_due and domain.continuous.any():
            self.funnel = Funnel(history.best, self.n_funnels, history, domain)
            self.n_funnels += 1
            basins.add(self.funnel, history)
            return True
        if len(self.rows) < domain.d:
            return False
        basins.open_at(history.best_of(self.rows), history, domain, LATER_RADIUS)
        self.rows = []
        return True
