"""The search: a small start, and then at each step the best offer of its views."""

from contextlib import suppress
from typing import Protocol

import numpy as np
from scipy.spatial.distance import pdist

from ckopt.common.arrays import Array
from ckopt.search.criterion.maximize import Offer
from ckopt.search.design import Design, SpaceExhausted
from ckopt.search.domain import Domain
from ckopt.search.history import GROWTH, History, Results
from ckopt.search.levels import Levels, agreement
from ckopt.search.views.focus import Focus
from ckopt.search.views.trend import Additive
from ckopt.search.views.whole import Maker, WholeBox

#: A view of the whole box expects more than it gets. Its EI is divided by (1 + its misses) to the power
#: DOUBT, and it never has fewer than SUSPECT. The focus's misses are its fruitless descents.
DOUBT, SUSPECT = 4.0, 0.3
#: After so many misses, a view takes no two steps in a row.
MOST_MISSES = 100
#: The focus's EI swings from step to step, so its logarithm counts on, less this a step.
FADE = 0.7
#: The trend joins once a descent has ended, or expects under this share of the gain made since the start.
#: Sooner, or among categories, it costs real problems more than it gives.
SETTLED = 1e-6
#: So many results at once are modelled as they arrive, not at the next ask.
BULK = 500
#: With levels of fidelity, the start is a search at the coarsest: of so many trials an input, if they cost no more
#: than the usual start, and so many in a row. It ends sooner once it expects under this share of its gain, or
#: steps by under this share of the box.
SCOUTED, SCOUTED_IN_A_ROW, ROUGHLY = 8, 30, 3e-3
#: Fewer steps than this do not show whether a level is noise.
TOO_FEW = 4


class View(Protocol):
    def propose(self, history: History, domain: Domain, rng: np.random.Generator) -> Offer | None:
        """The point of highest expected improvement in the view's region, with that in the user's units."""


class Search:
    """Its state depends on nothing but the seed and the order of calls."""

    def __init__(
        self,
        domain: Domain,
        history: History,
        maker: Maker,
        auto: bool,
        initial: int | None,
        seed: np.random.SeedSequence,
        levels: int = 1,
    ) -> None:
        self.history, self.whole, self.design = history, WholeBox(maker), Design(domain, history, initial)
        self.rng = np.random.default_rng(seed)
        self.focus = Focus(domain) if auto else None
        self.views: dict[str, View] = {"focus": self.focus} if self.focus else {}
        self.views["global"] = self.whole
        self.promises: dict[str, tuple[float, int]] = {}  #: each view's last gain, and the rows that it knew then
        self.misses: dict[str, float] = dict.fromkeys(("global", "trend"), SUSPECT)
        self.latest, self.descents = "", 0  #: the last view to propose; the focus's count when the whole box last did
        self.levels, self.coarser = Levels(levels), list[Search]()
        for child in seed.spawn(levels - 1):
            history.coarser.append(History(domain.d, history.objectives, history.noisy, domain.pinned))
            self.coarser.append(Search(domain, history.coarser[-1], maker, auto, initial, child))

    def propose(self, domain: Domain) -> tuple[Array, str, int]:
        """The next point, the name of the part that chose it, and its level of fidelity."""
        levels = self.levels
        history, size = self.history, self.design.size
        for level in levels.open(domain)[:1] if history.trusts is not False else ():
            scout, ratio = self.coarser[level], (domain.costs[-1] or 0.0) / (domain.costs[level] or 1.0)
            scout.history.pending = history.pending
            hopeful = history.trusts or (not history.n and scout._smooth)
            due = min(SCOUTED * (size - 1), size * ratio) if hopeful else size
            if (
                scout.history.n + len(history.pending) < due
                and levels.row < SCOUTED_IN_A_ROW
                and not scout._settled(ROUGHLY)
                and pdist(scout.history.U, "chebyshev").min(initial=1.0) > ROUGHLY
            ):
                with suppress(SpaceExhausted):
                    offer, source = scout._offer(domain)
                    if domain.permits(offer.u, level):
                        return offer.u, source, levels.asked(level, domain)
        if (u := levels.guided(history, domain, size)) is not None:
            return u, "design", levels.asked(len(domain.costs) - 1, domain)
        offer, source = self._offer(domain)
        return offer.u, source, levels.asked(levels.choose(offer.u, offer.resolved, self.history, domain), domain)

    def _offer(self, domain: Domain) -> tuple[Offer, str]:
        history = self.history
        started = history.n - len(history.failures) > 1 and history.whole + len(history.pending) >= self.design.size
        names = list(self.views) if history.best >= 0 and (started or history.guides) else []
        offers: dict[str, Offer] = {}
        # Asking a view costs a fit, so only the leader is asked, until one still leads with a fresh offer.
        while names:
            name = max(names, key=self._standing)
            if name not in offers and (offer := self.views[name].propose(history, domain, self.rng)):
                offers[name] = offer
                earlier = self.promises[name][0] - FADE if name == "focus" and name in self.promises else -np.inf
                self.promises[name] = float(np.logaddexp(offer.gain, earlier)), history.n
                continue
            if name in self.misses:
                self.misses[name] += 1  # until its result says otherwise
            if name in offers:
                self.latest = name
                self.descents = self.focus.fruitless if self.focus and name == "global" else self.descents
                return offers[name], name
            names.remove(name)
        return Offer(self.design.propose(history, domain, self.rng), 0.0), "design"

    def _standing(self, name: str) -> float:
        """The logarithm of what a view is expected to gain; infinite where it has to be asked."""
        # Gains do not compare where each step draws its own frame, and do not fade under noise: take turns.
        if self.history.objectives > 1 or self.history.noisy:
            return float(name != self.latest)
        # The trend's variance is mostly prior, and a converged model's mostly rounding: either would win every step.
        if name == self.latest and (name == "trend" or self.misses.get(name, 0.0) > MOST_MISSES):
            return -np.inf
        if name == "global" and self.focus and self.focus.fruitless > self.descents:  # a turn after each descent
            return np.inf
        gain, rows = self.promises.get(name, (np.inf, 0))
        misses = self.focus.fruitless if self.focus and name == "focus" else self.misses[name]
        return np.inf if self.history.n > GROWTH * rows else gain - DOUBT * np.log1p(misses)

    def tell(self, results: Results, source: str) -> None:
        """Take results that one part proposed."""
        for level in np.unique(results.level).tolist():
            part = results.at(results.level == level)
            self.levels.ran[level] += int(part.asked.sum())
            self.levels.given[level] += int((~part.asked).sum())
            if level < len(self.coarser):
                self.coarser[level]._tell(part, source, eager=False)
                self.promises.pop("focus", None)
            else:
                self._tell(part, source, eager=True)
        if self.coarser and self.history.trusts is None:
            self.history.trusts = agreement(self.history, self.design.size, self.coarser[0]._smooth)

    def _tell(self, results: Results, source: str, eager: bool) -> None:
        history, feasible = self.history, len(self.history.front) > 0
        history.add(results)
        won = history.best >= history.n - len(results.U)
        if won and source in self.misses:
            self.misses[source] = max((self.misses[source] - 1) / 2, SUSPECT)
        if won and source != "focus":
            self.promises.pop("focus", None)
        if len(history.front) and not feasible:  # gains were chances of feasibility until now
            self.promises.clear()
        if focus := self.focus:
            focus.learn(history.best if won else history.n - 1, history, source == "focus")
            self.descents = min(self.descents, focus.fruitless)
            if (
                "trend" not in self.views
                and focus.ordered.all()
                and not self.whole.outputs.served
                and not focus.through
                and self._settled(SETTLED)
            ):
                self.views["trend"] = Additive(self.whole)
        if eager and len(results.U) >= BULK and history.best >= 0:
            self.whole.update(history, self.rng)

    @property
    def _smooth(self) -> bool:
        """Whether its own steps fare better than its start did, as far as they have gone. On noise they do not."""
        y, size = self.history.Y[:, 0], self.design.size
        if self.design.drawn or len(self.history.columns) > 1 or len(y) < size + TOO_FEW:
            return not self.design.drawn
        return bool(np.median(y[size:]) < np.quantile(y[:size], 0.25))

    def _settled(self, share: float) -> bool:
        history, focus = self.history, self.focus
        if history.objectives > 1 or not len(history.front) or "focus" not in self.promises:
            return False
        return bool(
            (focus and focus.visited) or np.exp(self.promises["focus"][0]) < share * history.gained(history.best)
        )
