"""A study's ledger and search, in memory alone or in step with a journal that other processes write too."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

from ckopt.common.arrays import Array, one_thread
from ckopt.search.design import SpaceExhausted
from ckopt.search.search import BULK
from ckopt.search.warp import Tame
from ckopt.space.encoding import Space
from ckopt.study.best import Standings
from ckopt.study.cache import Cache
from ckopt.study.definition import UNSTORED, Definition
from ckopt.study.events import Event, Ledger
from ckopt.study.journal import FORMAT, VERSION, Journal, JournalError
from ckopt.study.owner import alive, owning
from ckopt.study.replay import Proposer
from ckopt.study.rows import records
from ckopt.study.trial import Trial

#: Unseen groups of events from which the cache is worth a look.
CACHE_FROM = 20
#: The cache is written once the search has worked this long since, and ten times as long as writing takes.
CACHE_SECONDS = 0.1


class Tally(NamedTuple):
    trials: int
    spent: int  #: trials that count toward a budget
    queued: int
    constraints: int | None  #: values that a result has, once that is known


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


class Study:
    """All that runs, reports, plots and adapters may ask of a study, beyond `Optimizer`'s public names.

    Give a definition to start or continue a study, or none to take the stored one without writing.
    """

    def __init__(self, definition: Definition | None, storage: str | os.PathLike[str] | None) -> None:
        self._journal = None if storage is None else Journal(storage)
        self._lacks_rules = False
        self._lock = threading.RLock()
        self._unsaved, self._save_cost = 0.0, 0.0
        self._cache: Cache | None = None
        if self._journal is not None:
            definition = self._open(self._journal, definition)
        assert definition is not None
        self.definition = definition
        self._start()
        if self._journal is not None and isinstance(definition.surrogate, str):
            self._cache = Cache(self._journal.path, definition.record())
        with self._reading():
            pass

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, as for another process, is the events or the journal that holds them. Its search replays them."""
        if self._journal is not None:
            return Study, (None if self._lacks_rules else self.definition, self._journal.path)
        return Study, (self.definition, None), self._ledger.groups

    def __setstate__(self, groups: list[list[Event]]) -> None:
        for group in groups:
            self._ledger.apply(group)

    def _start(self) -> None:
        self._ledger = Ledger(self.definition)
        self._standings, self._proposer = Standings(self._ledger), Proposer(self._ledger)
        if self._journal is not None:
            self._journal.rewind()

    def _open(self, journal: Journal, definition: Definition | None) -> Definition:
        if definition is None:
            if (stored := _stored(journal)) is None:
                raise FileNotFoundError(f"there is no study at {journal.path}")
            self._lacks_rules = UNSTORED in stored[1]["known_constraints"]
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
        if self._journal is None:
            return
        line = 0
        try:
            for line, group in self._journal.read():  # noqa: B007 - the handler names the line
                self._ledger.apply(group)
        except BaseException as error:
            self._start()  # a group may be half applied
            if isinstance(error, JournalError) or not isinstance(error, ValueError | LookupError | TypeError):
                raise
            cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
            raise self._journal.damage(line, cause) from None

    @contextmanager
    def _reading(self) -> Iterator[Ledger]:
        """The ledger, up to date."""
        with self._lock:
            self._sync()
            yield self._ledger

    @contextmanager
    def _writing(self) -> Iterator[Ledger]:
        """The ledger, up to date and with all other writers held off."""
        with self._lock, self._journal.locked() if self._journal else nullcontext(), self._reading() as ledger:
            yield ledger

    def _record(self, group: list[Event], codes: Array | None = None) -> None:
        """Within `writing`: put checked events on disk, then in the ledger."""
        now = round(time.time(), 3)
        for event in group:
            event["time"] = now
        if self._journal is None:
            self._ledger.apply(group, codes)
        else:
            self._journal.append(group)
            self._sync()
        if len(group) >= BULK:
            with self._searching():
                self._proposer.catch_up()

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """Hold other writers off, so that what is read within stays true for the calls that follow."""
        with self._writing():
            yield

    @contextmanager
    def running(self) -> Iterator[str | None]:
        """A name for a run, whose trials other runs leave alone for as long as it lives."""
        with owning(self._journal.path) if self._journal else nullcontext() as owner:
            yield owner

    def ask(self, owner: str | None = None) -> Trial:
        """Open a trial for the next queued design, or for the search's."""
        with self._writing() as ledger:
            event: Event = {"event": "ask", "id": len(ledger.trials)}
            extra = {"owner": owner} if owner else {}
            if ledger.queue:
                self._record([event | {"params": ledger.queue[0], "source": "queued"} | extra])
                return ledger.trials[-1]
            if self._lacks_rules:
                raise ValueError(
                    "this study's known constraints are Python functions; open it with Optimizer(...) to ask"
                )
            self._proposer.check_size()
            with self._searching():
                codes, source = self._proposer.propose()
                self._record([event | {"params": self.space.params(codes[0]), "source": source} | extra], codes)
                self._proposer.asked()
            return ledger.trials[-1]

    def adopt(self, owner: str | None) -> Trial | None:
        """Claim a trial that a dead run left in flight."""
        with self._writing() as ledger:
            for other in set(ledger.pending.values()) - {owner}:
                if other and self._journal and not alive(self._journal.path, other):
                    number = next(number for number, name in ledger.pending.items() if name == other)
                    self._record([{"event": "claim", "id": number, "owner": owner}])
                    return ledger.trials[number]
        return None

    def enqueue(self, codes: Array) -> None:
        with self._writing():
            self._record([{"event": "queue", "params": self.space.params(row)} for row in codes])

    def outcome(self, value: Any, constraints: Any = None, noise_sd: Any = None) -> Event:
        """The checked fields of a result. A failure has only a "reason"."""
        with self._reading() as ledger:
            return ledger.outcome(value, constraints, noise_sd)

    def outcomes(self, count: int, y: Any, constraints: Any, noise_sd: Any) -> list[Event]:
        with self._reading() as ledger:
            return ledger.outcomes(count, y, constraints, noise_sd)

    def end(self, trial: Trial | int, action: str, fields: Event) -> Trial:
        """Tell, fail, abandon or retract a trial."""
        with self._writing() as ledger:
            found = ledger.find(trial, action)
            self._record([{"event": action, "id": found.id, **fields}])
            return found

    def observe(self, codes: Array, outcomes: list[Event]) -> list[Trial]:
        """Record checked earlier results, all or none."""
        with self._writing() as ledger:
            start, params = len(ledger.trials), self.space.params
            self._proposer.check_size(len(codes))
            pairs = enumerate(zip(codes, outcomes, strict=True), start)
            if group := [{"event": "observe", "id": i, "params": params(row), **fields} for i, (row, fields) in pairs]:
                self._record(group, codes)
            return ledger.trials[start:]

    @property
    def space(self) -> Space:
        return self.definition.space

    @property
    def single(self) -> bool:
        """Whether there is one objective."""
        return len(self.definition.directions) == 1

    @property
    def start_size(self) -> int:
        """Trials before the first that a model proposes."""
        return self._proposer.search.design.size

    def tally(self) -> Tally:
        with self._reading() as ledger:
            return Tally(len(ledger.trials), ledger.spent, len(ledger.queue), ledger.n_constraints)

    def trials(self) -> list[Trial]:
        with self._reading() as ledger:
            return list(ledger.trials)

    def trial(self, number: int) -> Trial:
        with self._reading() as ledger:
            return ledger.trials[number]

    def pending(self) -> list[Trial]:
        with self._reading() as ledger:
            return [ledger.trials[number] for number in ledger.pending]

    def front(self) -> list[Trial]:
        with self._reading():
            return list(self._standings.front())

    def eligible(self, trial: Trial) -> bool:
        """Whether a trial is feasible and a design of today's space, and so could be the best."""
        return self._standings.eligible(trial)

    def codes(self, trial: Trial) -> Array:
        """A trial's design as it was recorded, whatever became of its `params`."""
        return self._ledger.codes[trial.id]

    def predict(self, codes: Array) -> tuple[Array, Array]:
        """Means and standard deviations in the user's units and signs, with one column an objective."""
        with self._reading():
            return self._standings.predict(self.space.encode(codes))

    def model(self, objective: int) -> tuple[Any, Tame]:
        """The regressor behind `predict`, on the unit cube, and the scale of its outputs."""
        with self._reading():
            return self._standings.models()[objective]

    def table(self) -> tuple[list[str], list[list[Any]]]:
        """A header, and one row a trial."""
        with self._reading() as ledger:
            return records(ledger)

    @contextmanager
    def _searching(self) -> Iterator[None]:
        proposer, journal, cache = self._proposer, self._journal, self._cache
        if journal and cache and len(self._ledger.groups) - proposer.position > CACHE_FROM:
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
