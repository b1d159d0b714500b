"""The search: a space-filling start, then one view a step, each as often as it has paid."""

from typing import Protocol

import numpy as np

from ckopt.arrays import Array, Mask
from ckopt.search.additive import Additive
from ckopt.search.design import Design
from ckopt.search.domain import Domain
from ckopt.search.focus import Focus
from ckopt.search.history import History
from ckopt.search.smooth import Smooth
from ckopt.search.whole import Maker, WholeBox

#: A view's share of the steps is its weight times (FLOOR + its recent rate of new bests).
WEIGHTS = {"focus": 1.0, "global": 0.45, "trend": 0.5, "smooth": 0.4}
#: With several objectives there is no one funnel or incumbent, and the front has to be spread.
FRONT_WEIGHTS = {"focus": 1.0, "global": 1.0}
#: The floor on a share, how much of its rate a view keeps at each of its steps, and the rate that it starts with.
FLOOR, MEMORY, FIRST_RATE = 0.05, 0.8, 0.15
#: Where the whole-box model bends large values, in spreads of the better half above the median. The textbook
#: loop bends only outliers.
KNEE, TEXTBOOK_KNEE = 0.0, 30.0
#: So many results at once are modelled as they arrive, not at the next ask.
BULK = 500


class View(Protocol):
    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Array | None:
        """The point of highest expected improvement in the view's region, or None to pass."""

    def learn(self, row: int, history: History, own: bool) -> None:
        """Hear of a result, and whether the view proposed it."""


class Search:
    """Its state depends on nothing but the seed and the order of calls."""

    def __init__(
        self, domain: Domain, history: History, maker: Maker, auto: bool, initial: int, seed: np.random.SeedSequence
    ) -> None:
        whole = WholeBox(maker, KNEE if auto else TEXTBOOK_KNEE)
        self.history, self.whole, self.design = history, whole, Design(initial)
        self.rng = np.random.default_rng(seed)
        self.views: dict[str, View] = {"global": whole}
        self.weights = {"global": 1.0}
        if auto:
            self.views |= {"focus": Focus(domain), "trend": Additive(whole), "smooth": Smooth()}
            weights = WEIGHTS if history.objectives == 1 else FRONT_WEIGHTS
            local = domain.ordered.any()
            self.weights = {name: w for name, w in weights.items() if w and (local or name in ("global", "trend"))}
        self.rate = dict.fromkeys(self.weights, FIRST_RATE)
        self.credit = dict.fromkeys(self.weights, 0.0)
        self.improved = False

    def propose(self, domain: Domain) -> tuple[Array, str]:
        """The next point, and the name of the part that chose it."""
        history = self.history
        successes = history.n - history.failures
        if history.best >= 0 and successes > 1 and history.n + len(history.pending) >= self.design.size:
            for name in self._turns():
                if (u := self.views[name].propose(history, domain, self.rng)) is not None:
                    return u, name
                self.rate[name] *= MEMORY
        return self.design.propose(history, domain, self.rng), "design"

    def _turns(self) -> list[str]:
        """The views in the order to try them: the focus after a new best, else the one that is owed most."""
        follow_up, self.improved = self.improved, False
        if follow_up and "focus" in self.weights:
            return ["focus", "global"]
        shares = {name: weight * (FLOOR + self.rate[name]) for name, weight in self.weights.items()}
        for name, share in shares.items():
            self.credit[name] += share / sum(shares.values())
        order = sorted(self.credit, key=lambda name: -self.credit[name])
        self.credit[order[0]] -= 1.0
        return order

    def tell(self, U: Array, values: Array, noise: Array, inside: Mask, source: str) -> None:
        """Take results that one part proposed."""
        history = self.history
        history.add(U, values, noise, inside)
        won = history.best >= history.n - len(U)
        for name, view in self.views.items():
            view.learn(history.best if won else history.n - 1, history, name == source)
        if source in self.rate:
            self.rate[source] += (1 - MEMORY) * (won - self.rate[source])
            self.improved |= won and history.objectives == 1 and not history.noisy
        if len(U) >= BULK and history.failures < history.n:
            self.whole.update(history, self.rng)
