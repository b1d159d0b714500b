"""A study's ledger and search, in memory alone or in step with a journal that other processes write too."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from ckopt.common.arrays import Array, one_thread
from ckopt.search.design import SpaceExhausted
from ckopt.search.search import BULK
from ckopt.study.best import Standings
from ckopt.study.cache import Cache
from ckopt.study.definition import UNSTORED, Definition
from ckopt.study.events import Event, Ledger
from ckopt.study.journal import FORMAT, VERSION, Journal, JournalError
from ckopt.study.replay import Proposer
from ckopt.study.trial import Trial

#: Unseen groups of events from which the cache is worth a look.
CACHE_FROM = 20
#: The cache is written once the search has worked this long since, and ten times as long as writing takes.
CACHE_SECONDS = 0.1


def _stored(journal: Journal) -> tuple[Definition, Event] | None:
    """The newest definition in a journal."""
    newest = None
    for line, group in journal.read():
        if group[0]["event"] == "study":
            try:
                newest = Definition.from_record(group[0]), group[0]
            except (ValueError, LookupError, TypeError) as error:
                raise journal.damage(line, f"not a valid study ({error})") from None
    return newest


class State:
    """Give a definition to start or continue a study, or none to take the stored one without writing."""

    def __init__(self, definition: Definition | None, storage: str | os.PathLike[str] | None) -> None:
        self.journal = None if storage is None else Journal(storage)
        self.lacks_rules = False
        self._lock = threading.RLock()
        self._unsaved, self._save_cost = 0.0, 0.0
        self._cache: Cache | None = None
        if self.journal is not None:
            definition = self._open(self.journal, definition)
        assert definition is not None
        self.definition = definition
        self._start()
        if self.journal is not None and isinstance(definition.surrogate, str):
            self._cache = Cache(self.journal.path, definition.record())
        with self.reading():
            pass

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, as for another process, is the events or the journal that holds them. Its search replays them."""
        if self.journal is not None:
            return State, (None if self.lacks_rules else self.definition, self.journal.path)
        return State, (self.definition, None), self.ledger.groups

    def __setstate__(self, groups: list[list[Event]]) -> None:
        for group in groups:
            self.ledger.apply(group)

    def _start(self) -> None:
        self.ledger = Ledger(self.definition)
        self.standings, self.proposer = Standings(self.ledger), Proposer(self.ledger)
        if self.journal is not None:
            self.journal.rewind()

    def _open(self, journal: Journal, definition: Definition | None) -> Definition:
        if definition is None:
            if (stored := _stored(journal)) is None:
                raise FileNotFoundError(f"there is no study at {journal.path}")
            self.lacks_rules = UNSTORED in stored[1]["known_constraints"]
            return stored[0]
        definition.record()  # refuse what cannot be stored before any file is made
        with journal.locked():
            if stored := _stored(journal):
                definition = definition.continuing(stored[0])
            record = definition.record()
            if not stored or any(stored[1][key] != value for key, value in record.items()):
                journal.append([{"event": "study", "format": FORMAT, "version": VERSION, **record}])
        return definition

    def _sync(self) -> None:
        if self.journal is None:
            return
        line = 0
        try:
            for line, group in self.journal.read():  # noqa: B007 - the handler names the line
                self.ledger.apply(group)
        except BaseException as error:
            self._start()  # a group may be half applied
            if isinstance(error, JournalError) or not isinstance(error, ValueError | LookupError | TypeError):
                raise
            cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
            raise self.journal.damage(line, cause) from None

    @contextmanager
    def reading(self) -> Iterator[Ledger]:
        """The ledger, up to date."""
        with self._lock:
            self._sync()
            yield self.ledger

    @contextmanager
    def writing(self) -> Iterator[Ledger]:
        """The ledger, up to date and with all other writers held off."""
        with self._lock, self.journal.locked() if self.journal else nullcontext(), self.reading() as ledger:
            yield ledger

    def record(self, group: list[Event], codes: Array | None = None) -> None:
        """Within `writing`: put checked events on disk, then in the ledger."""
        now = round(time.time(), 3)
        for event in group:
            event["time"] = now
        if self.journal is None:
            self.ledger.apply(group, codes)
        else:
            self.journal.append(group)
            self._sync()
        if len(group) >= BULK:
            with self._searching():
                self.proposer.catch_up()

    def observe(self, codes: Array, outcomes: list[Event]) -> list[Trial]:
        """Within `writing`: record checked earlier results."""
        start, params = len(self.ledger.trials), self.definition.space.params
        self.proposer.check_size(len(codes))
        pairs = enumerate(zip(codes, outcomes, strict=True), start)
        if group := [{"event": "observe", "id": i, "params": params(row), **fields} for i, (row, fields) in pairs]:
            self.record(group, codes)
        return self.ledger.trials[start:]

    def ask(self, owner: str | None = None) -> Trial:
        """Within `writing`: open a trial for the next queued design, or for the search's."""
        ledger = self.ledger
        event: Event = {"event": "ask", "id": len(ledger.trials)}
        extra = {"owner": owner} if owner else {}
        if ledger.queue:
            self.record([event | {"params": ledger.queue[0], "source": "queued"} | extra])
            return ledger.trials[-1]
        if self.lacks_rules:
            raise ValueError("this study's known constraints are Python functions; open it with Optimizer(...) to ask")
        self.proposer.check_size()
        with self._searching():
            codes, source = self.proposer.propose()
            self.record([event | {"params": self.definition.space.params(codes[0]), "source": source} | extra], codes)
            self.proposer.asked()
        return ledger.trials[-1]

    @contextmanager
    def _searching(self) -> Iterator[None]:
        proposer, journal, cache = self.proposer, self.journal, self._cache
        if journal and cache and len(self.ledger.groups) - proposer.position > CACHE_FROM:
            proposer.search, proposer.position = cache.load(journal.checksums, proposer.position) or (
                proposer.search, proposer.position
            )  # fmt: skip
        start = time.perf_counter()
        try:
            with one_thread():
                yield
        except SpaceExhausted:
            raise
        except BaseException:
            proposer.reset()  # the search may be ahead of the record, or half updated
            raise
        self._unsaved += time.perf_counter() - start
        if journal and cache and self._unsaved > max(CACHE_SECONDS, 10 * self._save_cost):
            start = time.perf_counter()
            cache.save(proposer.search, proposer.position, journal.checksums[proposer.position])
            self._unsaved, self._save_cost = 0.0, time.perf_counter() - start
