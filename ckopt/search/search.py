"""The search: a small start, and then at each step the offer of the most promising cluster."""

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.basins.basin import Basin, Step
from ckopt.search.basins.choice import Basins
from ckopt.search.calibration.refiner import Refiner
from ckopt.search.criterion.maximize import Offer
from ckopt.search.design import InitialDesign
from ckopt.search.domain import Domain
from ckopt.search.exploring.explorer import Explorer
from ckopt.search.front import Front
from ckopt.search.history import History, Results
from ckopt.search.models.surrogates import Surrogates
from ckopt.search.profile import Profile, ProfileFront
from ckopt.search.whole_box import WholeBox

#: So many results at once are modelled as they arrive, so that the next ask does not have to wait for that.
BULK = 500


class Search:
    """Its state depends on nothing but the seed and the order of calls."""

    def __init__(
        self,
        domain: Domain,
        history: History,
        surrogates: Surrogates,
        textbook: bool,
        start_size: int | None,
        seed: np.random.SeedSequence,
    ) -> None:
        """The `textbook` loop has no basins: each of its steps maximizes EI over the whole box."""
        self.history, self.textbook, self.rng = history, textbook, np.random.default_rng(seed)
        self.design = InitialDesign(domain, history, start_size)
        self.whole_box = WholeBox(surrogates, textbook)
        self.basins, self.explorer = Basins(self.design.size), Explorer(self.whole_box)
        self.front = Front(domain, self.whole_box if textbook else None)
        self.refiner = Refiner()
        kind = Profile if history.objectives == 1 else ProfileFront
        self.profile = kind(domain, self.whole_box if textbook else None)  #: for steps with fixed coordinates
        self.last_source: Basin | str | None = None  #: of the last design: a basin, or one of the explorer's sources
        self.awaited: dict[int, Step | str] = {}  #: by id: a basin's step, or the name of the explorer's source

    def propose(self, domain: Domain) -> Offer:
        """The next design. Follow it with `awaits`."""
        history, rng, offer = self.history, self.rng, None
        self.last_source = None
        if self.design.is_over(history):
            if domain.fixed is not None:
                offer = self.profile.offer(history, domain, rng)
            elif history.objectives > 1 and (len(history.front) or history.best < 0):
                offer = self.front.offer(history, domain, rng)
            elif self.textbook or history.best < 0:
                offer = self.whole_box.offer(history, domain, rng)
            else:
                offer = self.refiner.offer(self.basins.leader, history, domain, rng) or self._descend_or_explore(domain)
        return offer or Offer(self.design.propose(history, domain, rng), 0.0)

    def _descend_or_explore(self, domain: Domain) -> Offer | None:
        history, rng = self.history, self.rng
        while True:
            if basin := self.basins.choose(history, domain):
                if offer := basin.offer(history, domain, rng):
                    self.last_source = basin
                    return offer
            elif not self.explorer.open_basin(self.basins, history, domain):
                offer = self.explorer.offer(history, domain, rng)
                self.last_source = offer.source if offer else None
                return offer

    def awaits(self, number: int, u: Array) -> None:
        """A design is being run under this id. It is the last one proposed, if there is one."""
        self.history.pending[number] = u
        if self.last_source is not None:
            self.awaited[number] = self.last_source.asked() if isinstance(self.last_source, Basin) else self.last_source
        self.last_source = None

    def withdraw(self) -> None:
        """The last design proposed will not be run as this search's."""
        self.last_source = None

    def forget(self, number: int) -> None:
        """Await that design no more."""
        self.history.pending.pop(number, None)
        if isinstance(step := self.awaited.pop(number, None), Step):
            step.basin.released()

    def tell(self, results: Results) -> None:
        history, first_row = self.history, self.history.n
        history.add(results)
        for row, number in enumerate(results.ids.tolist(), first_row):
            awaited = self.awaited.get(number)
            self.forget(number)
            if isinstance(awaited, Step):
                self.basins.count_result(awaited.basin)
                awaited.basin.learn(row, awaited, history)
            elif awaited:
                self.basins.count_result(None)
                self.explorer.learn(row, awaited, history)
        if len(results.ids) >= BULK and history.n_complete:
            self.whole_box.update(history, self.rng)
