"""Keeps a search in step with the ledger.

The search's state follows from the events alone: an ask that it has not seen is searched for again and the answer
dropped. So a reopened study, or a second process, goes on with the points of an unbroken run.
"""

from contextlib import suppress

import numpy as np

from ckopt.common.arrays import Array
from ckopt.kriging.exact import refuse_beyond_limit
from ckopt.search.design import SpaceExhausted
from ckopt.search.history import History
from ckopt.search.search import Search
from ckopt.search.surrogates import Surrogates
from ckopt.study.events import Event, Ledger

#: With more unseen groups of events than this, their results are taken but their asks are not searched for again.
MOST_REPLAYED = 6000


class Proposer:
    """A search, and how far into the ledger it has read."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.domain = ledger, ledger.definition.space.domain()
        self.surrogates = Surrogates(ledger.definition.surrogate)
        self.exact = self.surrogates.exact
        self.reset()

    def reset(self) -> None:
        """Start again from the first event."""
        self.position, self.search = 0, self._fresh(0)

    def _fresh(self, salt: int) -> Search:
        definition = self.ledger.definition
        history = History(self.domain.d, len(definition.directions), definition.noisy)
        seed = np.random.SeedSequence([definition.seed, salt])
        return Search(self.domain, history, self.surrogates, definition.strategy == "auto", definition.n_initial, seed)

    def propose(self) -> tuple[Array, str]:
        """The codes of the next design, and its source. Follow it with `asked`."""
        self.catch_up()
        u, source = self.search.propose(self.domain)
        return self.ledger.definition.space.decode(u[None]), source

    def asked(self) -> None:
        """The ledger's newest event is the ask that `propose` answered."""
        self._read(replay=False)

    def check_size(self, more: int = 0) -> None:
        if self.exact:
            refuse_beyond_limit(self.ledger.results + more)

    def catch_up(self) -> None:
        groups = self.ledger.groups
        # Asks made under an earlier definition would not come out the same anyway.
        start = max((i for i in range(self.position, len(groups)) if groups[i][0]["event"] == "study"), default=0)
        replay = len(groups) - max(self.position, start) <= MOST_REPLAYED
        while self.position < len(groups):
            self._read(replay and self.position >= start)

    def _read(self, replay: bool) -> None:
        group = self.ledger.groups[self.position]
        kind, pending = group[0]["event"], self.search.history.pending
        if kind == "ask":
            if replay and group[0]["source"] != "queued":
                with suppress(SpaceExhausted):  # the ask was made in a wider space
                    self.search.propose(self.domain)
            pending[group[0]["id"]] = self.ledger.units([group[0]["id"]])[0]
        elif kind in ("tell", "fail", "observe", "abandon"):
            pending.pop(group[0]["id"], None)
            if kind != "abandon":
                self._tell(group, self.ledger.trials[group[0]["id"]].source)
        elif kind == "retract":
            self.search = self._fresh(self.search.history.n + len(pending))
            self.search.history.pending = pending
            if results := self._standing_results():
                self._tell(results, "observed")
        self.position += 1

    def _tell(self, events: list[Event], source: str) -> None:
        inside = np.array([self.ledger.inside[event["id"]] for event in events])
        self.search.tell(*self.ledger.table(events), inside, source)

    def _standing_results(self) -> list[Event]:
        results: dict[int, Event] = {}
        for group in self.ledger.groups[: self.position + 1]:
            for event in group:
                if event["event"] in ("tell", "fail", "observe"):
                    results[event["id"]] = event
                elif event["event"] == "retract":
                    del results[event["id"]]
        return list(results.values())
