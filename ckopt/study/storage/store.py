"""A study's ledger, in memory alone or in step with a journal that other processes write too."""

import os
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from ckopt.common.collector import uncollected
from ckopt.space.encoding import Space
from ckopt.study.changes import sequel
from ckopt.study.definition import UNSTORED, Definition
from ckopt.study.differences import differences
from ckopt.study.events import Event, Ledger
from ckopt.study.storage.journal import FORMAT, VERSION, Journal, JournalError


class Store:
    """Give a definition to start or continue a study, or none to take the stored one.

    Unless it is to `commit`, a definition only judges the stored results, until something else is written.
    """

    def __init__(self, definition: Definition | None, storage: str | os.PathLike[str] | None, commit: bool) -> None:
        self.journal = None if storage is None else Journal(storage)
        self.lacks_rules = False  #: whether the stored study has known constraints that only a program can give
        self._lock, self._depth, self._writer = threading.RLock(), 0, False
        self._own, self._due = definition, False  #: as given here; whether the journal has yet to hear of that
        self._latest: Event = {}  #: the last study event
        self._groups: list[tuple[int, list[Event]]] = []  #: with their lines
        self._ledger: Ledger | None = None
        if definition is None:
            self._sync()
            if self._ledger is None:
                raise FileNotFoundError(f"there is no study at {self.journal and self.journal.path}")
            return
        if self.journal:
            definition.record()  # refuse what cannot be stored before any file is made
        with self.writing() if commit else self.reading():
            news = self.define(definition, reopened=True, commit=commit)
        if news:
            warnings.warn(news, stacklevel=4)

    @property
    def ledger(self) -> Ledger:
        assert self._ledger is not None
        return self._ledger

    @property
    def as_stored(self) -> bool:
        """Whether the ledger is what any process would make of the journal alone, with no write under way."""
        return not (self._writer or self._due or self.ledger.definition.space.functions)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, as for another process, is the events or the journal that holds them."""
        if self.journal is not None and self._due:
            return Store, (self.ledger.definition, self.journal.path, False)
        if self.journal is not None:
            return Store._following, (self._own, self.journal.path)
        return Store, (self.ledger.definition, None, False), self._groups

    @classmethod
    def _following(cls, own: Definition | None, path: os.PathLike[str]) -> "Store":
        """A copy brings its functions, and leaves the rest to the journal, which may have changed since."""
        store = cls(None, path, False)
        store._own = own
        if own is not None and (own.space.functions or not isinstance(own.surrogate, str)):
            store._rebuild(store._stored())
        return store

    def __setstate__(self, groups: list[tuple[int, list[Event]]]) -> None:
        self._groups, self._due = list(groups), False
        self._rebuild(self.ledger.definition)

    def define(self, definition: Definition, reopened: bool, commit: bool = True) -> str:
        """Within `writing`: judge all results by a definition from now on. Returns what changed, as one line."""
        old = self._ledger
        if old is not None:
            designs = [event["params"] for _, group in self._groups for event in group if "params" in event]
            definition = sequel(old.definition, definition, designs, reopened)
        record = definition.record() if self.journal else None
        same = old is not None and self.journal is not None and self._record_of(self._latest) == record
        before = self._own, self._due, self.lacks_rules
        self._own, self._due, self.lacks_rules = definition, not same, self.lacks_rules and not reopened
        try:
            if not same or definition.space.functions or not isinstance(definition.surrogate, str):
                self._rebuild(definition)
            if commit and self._due:
                self._announce()
        except BaseException:
            self._own, self._due, self.lacks_rules = before
            if old is not None:
                self._rebuild(old.definition)
            raise
        changes = list(differences(old.definition, definition)) if old is not None and old.trials else []
        if not changes:
            return ""
        entries = [entry for entry in self.ledger.entries if entry.evaluation]
        aside = sum(not entry.inside or bool(entry.evaluation and entry.evaluation.missing) for entry in entries)
        rest = f"; {aside} lie outside the space or lack an output, and cannot be best" if aside else ""
        return f"the study changed: {'; '.join(changes)}. Its {len(entries)} results were judged afresh{rest}"

    @staticmethod
    def _record_of(event: Event) -> dict[str, Any]:
        return dict(event["definition"].record(), known_constraints=event["known_constraints"])

    def _announce(self) -> None:
        definition, self._due = self.ledger.definition, False
        event: Event = {"event": "study", "definition": definition, "changed": bool(self._groups)}
        if self.journal:
            event = {"event": "study", "format": FORMAT, "version": VERSION, **definition.record()}
            event["known_constraints"] += [UNSTORED] * self.lacks_rules
        self._append([event])

    def record(self, group: list[Event]) -> None:
        """Within `writing`: put checked events on disk, then in the ledger."""
        self.commit()
        now = round(time.time(), 3)
        self._append([event | {"time": event.get("time") or now} for event in group])

    def commit(self) -> None:
        """Within `writing`: have the journal hold today's definition, in today's format."""
        if self._due or (self.journal and self.journal.version < VERSION):
            self._announce()

    def _append(self, group: list[Event]) -> None:
        if self.journal is None:
            self._groups.append((0, group))
            self._apply(self._groups[-1:])
        else:
            self.journal.append(group)
            self._sync()

    @uncollected()
    def _sync(self) -> None:
        if self.journal is None:
            return
        try:
            fresh, latest = list(self.journal.read()), self._latest
            for line, group in fresh:
                if group[0]["event"] == "study":
                    self._interpret(group[0], line)
            self._groups += fresh
            definition = self._chosen() if self._latest is not latest else None
            if definition is not None and (self._ledger is None or definition is not self._ledger.definition):
                self._rebuild(definition)
            elif fresh:
                self._apply(fresh)
        except BaseException:
            self.journal.rewind()  # a group may be half applied
            self._groups, self._latest = [], {}
            if self._ledger is not None:
                self._rebuild(self._ledger.definition)
            raise

    def _interpret(self, event: Event, line: int) -> None:
        assert self.journal is not None
        try:
            event["definition"] = Definition.from_record(event)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise self.journal.damage(line, f"not a valid study ({error})") from None
        event["changed"] = bool(self._latest) and self._record_of(self._latest) != self._record_of(event)
        self._latest = event

    def _chosen(self) -> Definition:
        ledger = self._ledger
        stays = ledger is not None and (self._due or ledger.definition.record() == self._record_of(self._latest))
        return self.ledger.definition if stays else self._stored()

    def _stored(self) -> Definition:
        """The journal's latest definition, with the functions and the surrogate that only this process has."""
        stored, own, rules = self._latest["definition"], self._own, self._latest["known_constraints"]
        functions = own.space.functions if own and self._ledger and UNSTORED in rules else []
        self.lacks_rules = UNSTORED in rules and not functions
        if functions:
            stored = replace(
                stored, space=Space(stored.space.spec, stored.space.rules + functions, stored.space.derived)
            )
        return stored if own is None or isinstance(own.surrogate, str) else replace(stored, surrogate=own.surrogate)

    @uncollected()
    def _rebuild(self, definition: Definition) -> None:
        self._ledger = Ledger(definition, self._ledger.objects if self._ledger else ())
        self._apply(self._groups)

    def _apply(self, groups: list[tuple[int, list[Event]]]) -> None:
        line = 0
        try:
            for line, group in groups:  # noqa: B007 - the handler names the line
                self.ledger.apply(group)
        except (ValueError, LookupError, TypeError) as error:
            if self.journal is None or isinstance(error, JournalError):
                raise
            cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
            raise self.journal.damage(line, cause) from None
        self.ledger.settle()

    def alone(self) -> AbstractContextManager[Any]:
        """Hold this process's other threads off, and leave the ledger as it is."""
        return self._lock

    @contextmanager
    def reading(self) -> Iterator[None]:
        """The ledger is up to date, and stays as it is unless this thread writes."""
        with self._lock:
            if not self._depth:
                self._sync()
            self._depth += 1
            try:
                yield
            finally:
                self._depth -= 1

    @contextmanager
    def writing(self) -> Iterator[None]:
        """As `reading`, with all other writers held off."""
        with self._lock:
            outer = self._writer
            with self.journal.locked() if self.journal and not outer else nullcontext():
                if self._depth and not outer:
                    self._sync()
                self._writer = True
                try:
                    with self.reading():
                        yield
                finally:
                    self._writer = outer
