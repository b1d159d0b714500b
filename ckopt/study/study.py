"""All that runs, reports, plots and adapters may ask of a study, beyond `Optimizer`'s public names."""

import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ckopt.common.arrays import Array, one_thread
from ckopt.search.design import SpaceExhausted
from ckopt.search.search import BULK
from ckopt.space.encoding import Params, Space
from ckopt.space.judge import Evaluation, Judge
from ckopt.study.best import Standings
from ckopt.study.definition import Definition
from ckopt.study.events import READ_AGAIN, Event, Ledger
from ckopt.study.reliability.models import ReliabilityModels
from ckopt.study.reliability.proposer import ReliableProposer
from ckopt.study.rows import records
from ckopt.study.searching.replay import Proposer
from ckopt.study.storage.cache import Cache
from ckopt.study.storage.overview import Keeper
from ckopt.study.storage.owner import NOBODY, alive, owning
from ckopt.study.storage.store import Store
from ckopt.study.telling import mistakes, results
from ckopt.study.telling.early_cases import with_early_cases
from ckopt.study.telling.results import Fields
from ckopt.study.trial import Trial

#: Unseen groups of events from which the cache is worth a look.
CACHE_FROM = 10
#: The cache is written once the search has worked this long since, and ten times as long as writing takes.
CACHE_SECONDS = 0.02

View = TypeVar("View")


class Tally(NamedTuple):
    trials: int
    spent: int  #: trials that count toward a budget
    cost: float  #: of those
    queued: int
    results: int


class _Views:
    """What is worked out from a ledger when first needed, and holds until its next epoch."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.epoch = ledger, ledger.epoch
        self.standings = Standings(ledger)
        self.others: dict[Any, Any] = {}  #: by their classes; see `Study.viewing`

    @cached_property
    def proposer(self) -> Proposer:
        if self.ledger.definition.reliability is not None:
            return ReliableProposer(self.ledger)
        return Proposer(self.ledger)


class Study:
    """The arguments are those of `Store`."""

    def __init__(
        self, definition: Definition | None, storage: str | os.PathLike[str] | None, commit: bool = True
    ) -> None:
        self.__setstate__(Store(definition, storage, commit))

    def __getstate__(self) -> Store:
        return self._store

    def __setstate__(self, store: Store) -> None:
        self._store, self._unsaved, self._save_cost = store, 0.0, 0.0
        self._held, self._keeper = _Views(store.ledger), Keeper()

    @property
    def _views(self) -> _Views:
        ledger = self._store.ledger
        if self._held.ledger is not ledger or self._held.epoch != ledger.epoch:
            self._held = _Views(ledger)
        return self._held

    @contextmanager
    def _reading(self) -> Iterator[Ledger]:
        with self._store.reading():
            yield self._store.ledger

    @contextmanager
    def _writing(self) -> Iterator[Ledger]:
        with self.exclusively():
            yield self._store.ledger

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """Hold other writers off, so that what is read within stays true for the calls that follow."""
        with self._store.writing():
            yield
        self.keep_overview()

    def keep_overview(self) -> None:
        """Bring the overview beside a long journal up to date."""
        with self._store.alone():
            if self._store.journal and self._store.as_stored:
                self._keeper.refresh(self, self._store.journal)

    def frozen(self) -> AbstractContextManager[None]:
        """Read one state of the study, whatever other processes write meanwhile."""
        return self._store.reading()

    @contextmanager
    def viewing(self, kind: Callable[[Ledger], View]) -> Iterator[View]:
        """An object that a higher layer makes from the ledger. It is kept until all results must be read again."""
        with self._reading() as ledger:
            views = self._views.others
            if kind not in views:
                views[kind] = kind(ledger)
            yield views[kind]

    def running(self) -> AbstractContextManager[str | None]:
        """A name for a run, whose trials other runs leave alone for as long as it lives."""
        return owning(self._store.journal.path) if self._store.journal else nullcontext()

    def redefine(self, definition: Definition) -> str:
        with self._writing():
            return self._store.define(definition, reopened=False)

    def ask(self, owner: str | None = None, truthful: bool = False, fixed: Any = None) -> Trial:
        """Open a trial for the next queued design, or for the search's; if `truthful`, at the last level.

        The design has the `fixed` values. A queued one that has others stays in the queue.
        """
        with self._writing() as ledger:
            self._store.commit()
            space, event = self.space, {"event": "ask", "id": len(ledger.trials)} | ({"owner": owner} if owner else {})
            within = self._views.proposer.slice(fixed) if fixed is not None else None
            event |= {"fixed": within.params} if within else {}
            for skipped, queued in enumerate(ledger.queue):  # the space may have changed since
                codes, params = space.place(queued)
                if space.holds(np.array([codes]))[0]:
                    if within and not within.contains(np.array([codes]))[0]:
                        break
                    more = {"skipped": skipped} if skipped else {}
                    self._store.record([event | {"params": params, "source": "queued"} | more])
                    return ledger.trials[-1]
            if self._store.lacks_rules:
                raise ValueError(
                    "this study's known constraints are Python functions; open it with Optimizer(...) to ask"
                )
            if within:
                within.require_room(self._views.proposer.domain)
            with self._searching() as proposer:
                proposer.check_size()
                try:
                    design, source = proposer.propose(truthful, within)
                except SpaceExhausted as error:
                    if not within:
                        raise
                    del self._views.proposer  # Other asks will follow, and no event shows that this one was tried.
                    raise type(error)(f"with {within.text}, {error}") from None
                self._store.record([event | {"params": space.params(design[0]), "source": source}])
                proposer.asked()
            return ledger.trials[-1]

    def others_running(self) -> bool:
        journal = self._store.journal
        with self._reading() as ledger:
            return any(owner and journal and alive(journal.path, owner) for owner in set(ledger.pending.values()))

    def adopt(self, owner: str | None) -> Trial | None:
        """Claim a trial that a dead run left in flight."""
        with self._writing() as ledger:
            for other in set(ledger.pending.values()) - {owner}:
                if other and self._store.journal and not alive(self._store.journal.path, other):
                    number = next(number for number, name in ledger.pending.items() if name == other)
                    self._store.record([{"event": "claim", "id": number, "owner": owner}])
                    return ledger.trials[number]
        return None

    def enqueue(self, codes: Array) -> None:
        with self._writing():
            self._store.record([{"event": "queue", "params": self.space.params(row)} for row in codes])

    def checked(
        self,
        value: Any = None,
        constraints: Any = None,
        noise_sd: Any = None,
        outputs: Any = None,
        observed: bool = False,
        beside: Collection[str] = (),
    ) -> Fields:
        """The fields of a result. If it is to be `observed`, `beside` are the outputs of the rows that come with it."""
        with self._reading() as ledger:
            seen = {*ledger.measured, *beside}
            told = value, constraints, noise_sd, outputs
            return results.checked(self.definition, *told, ledger.n_constraints, seen, observed)

    def end(self, trial: Trial | int, action: str, fields: Fields, params: Any = None) -> Trial:
        """Tell, fail, abandon or retract a trial. `params` are values that were run in place of those asked for."""
        with self._writing() as ledger:
            found, design = ledger.find(trial, action), mistakes.design_run(ledger, trial, action, params)
            asked = ledger.entries[found.id].params
            if action == "tell":
                fields = with_early_cases(fields, found, ledger.notes, ledger.definition.output_cases)
            fields = results.without_inputs(fields, design) | ({"params": design} if design != asked else {})
            self._store.record([{"event": action, "id": found.id, **fields}])
            return found

    def end_all(self, results: Mapping[int, tuple[Fields, Params]]) -> list[Trial]:
        """Tell or fail trials, once all are checked. Each id comes with its fields and the design that was run."""
        group: list[Event] = []
        with self._writing() as ledger:
            for number, (told, design) in results.items():
                trial = ledger.find(number, "fail" if "reason" in told else "tell")
                fields = with_early_cases(told, trial, ledger.notes, ledger.definition.output_cases)
                action = "fail" if "reason" in fields else "tell"
                changed = {} if design == ledger.entries[trial.id].params else {"params": design}
                group.append({"event": action, "id": number, **fields, **changed})
            for event in group:  # The search reads a group as one kind of event, and of one pending trial.
                self._store.record([event])
            return [ledger.trials[number] for number in results]

    def amend(self, results: Mapping[int, Fields]) -> None:
        """Replace the results or failures of trials, all or none. They keep the times at which they ended."""
        group: list[Event] = []
        with self._writing() as ledger:
            for number, fields in results.items():
                ending = {"event": "fail" if "reason" in fields else "tell", "id": number, **fields}
                group += [{"event": "retract", "id": number, "reason": READ_AGAIN}]
                group += [ending | {"time": ledger.find(number, "retract").finished}]
            if group:
                self._store.record(group)

    def retry_failed(self) -> int:
        """Open the trials that were asked for and failed again, for the next run to take up. Returns how many."""
        with self._writing() as ledger:
            failed = [
                t.id
                for t, e in zip(ledger.trials, ledger.entries, strict=True)
                if t.state == "failed" and e.broke and t.started
            ]
            if failed:
                self._store.record([{"event": "retry", "id": number, "owner": NOBODY} for number in failed])
            return len(failed)

    def observe(self, codes: Array, outcomes: list[Fields]) -> list[Trial]:
        """Record checked earlier results, all or none."""
        with self._writing() as ledger:
            start, group = len(ledger.trials), []
            if self.definition.surrogate != "auto":
                self._views.proposer.check_size(len(codes))
            for number, (params, fields) in enumerate(zip(map(self.space.params, codes), outcomes, strict=True), start):
                group.append(
                    {"event": "observe", "id": number, "params": params, **results.without_inputs(fields, params)}
                )
            if group:
                self._store.record(group)
            if len(group) >= BULK:
                with self._searching() as proposer:
                    proposer.catch_up()
            return ledger.trials[start:]

    def note(self, name: str, content: Any = None) -> Any:
        """Keep something beside the trials, under a name; or with no content, read it."""
        with self._reading() if content is None else self._writing() as ledger:
            if content is not None and ledger.notes.get(name) != content:
                self._store.record([{"event": "note", "name": name, "content": content}])
            return ledger.notes.get(name)

    @property
    def definition(self) -> Definition:
        return self._store.ledger.definition

    @property
    def space(self) -> Space:
        return self.definition.space

    @property
    def judge(self) -> Judge:
        """With the limits that told constraints imply."""
        return self._store.ledger.judge

    @property
    def single(self) -> bool:
        """Whether there is one objective."""
        return len(self.definition.directions) == 1 and not self.definition.learning

    @property
    def noisy(self) -> bool:
        """Whether noise was declared, or told with a result."""
        return self._store.ledger.noisy

    @property
    def start_size(self) -> int:
        """Trials before the first that a model proposes."""
        return self._views.proposer.start_size

    def tally(self) -> Tally:
        with self._reading() as ledger:
            return Tally(len(ledger.trials), ledger.spent, ledger.cost, len(ledger.queue), ledger.results)

    def trials(self) -> list[Trial]:
        with self._reading() as ledger:
            return list(ledger.trials)

    def trial(self, number: int) -> Trial:
        with self._reading() as ledger:
            return ledger.trials[number]

    def pending(self) -> list[Trial]:
        with self._reading() as ledger:
            return [ledger.trials[number] for number in ledger.pending]

    def starting_trial(self) -> Trial | None:
        """That of the design in the note "start"; or with no such note, the first one asked for if it was queued."""
        with self._reading() as ledger:
            start, trials = ledger.notes.get("start"), ledger.trials
            if start is None:
                first = next((trial for trial in trials if trial.source != "observed"), None)
                return first if first and first.source == "queued" else None
            opened = (event for group in ledger.groups for event in group if event["event"] in ("ask", "observe"))
            same = (trials[e["id"]] for e in opened if (self.definition.earlier | e["params"]).items() >= start.items())
            return next((trial for trial in same if trial.state == "complete"), None)

    def fixed_values(self) -> list[Params]:
        """The fixed values of each ask that had any."""
        with self._reading() as ledger:
            return [group[0]["fixed"] for group in ledger.groups if group[0]["event"] == "ask" and "fixed" in group[0]]

    def front(self) -> list[Trial]:
        with self._reading():
            return list(self._views.standings.front())

    def reliability_models(self) -> ReliabilityModels:
        """What models of today's results say of designs under scatter."""
        with self._reading():
            return self._views.standings.reliability_models()

    def reaches(self, target: float) -> bool:
        """Whether the best trial of a study of one objective is at least that good, and not by luck."""
        with self._reading():
            return self._views.standings.reaches(target)

    def eligible(self, trial: Trial) -> bool:
        """Whether a trial is feasible and a design of today's space at the last level, and so could be the best."""
        with self._reading() if self.definition.reliability else nullcontext():
            return self._views.standings.eligible(trial)

    def inside(self, trial: Trial) -> bool:
        """Whether its design is one of today's space."""
        return self._store.ledger.entries[trial.id].inside

    def why_outside(self, trial: Trial) -> str:
        """Of a trial that is not `inside`."""
        return mistakes.why_outside(self._store.ledger, trial)

    def evaluation(self, trial: Trial) -> Evaluation | None:
        return self._store.ledger.entries[trial.id].evaluation

    def has_result(self, trial: Trial) -> bool:
        """Whether outputs were told for the trial, even if they give some formula no value."""
        return self.evaluation(trial) is not None

    def unread(self, trial: Trial) -> dict[str, str]:
        """Why outputs that were looked for are missing."""
        return self._store.ledger.entries[trial.id].unread or {}

    def was_imported(self, trial: Trial) -> bool:
        """Whether its result came from a table."""
        return self._store.ledger.entries[trial.id].imported

    def corrected(self, trial: Trial) -> bool:
        return self._store.ledger.entries[trial.id].corrected

    def doubts(self, trial: Trial) -> list[str]:
        """Why a result can never be the best, where the likely cause is a mistake and not its design."""
        return mistakes.doubts(self._store.ledger, trial)

    def cost(self, trial: Trial) -> float:
        return self._store.ledger.cost_of(trial.id)

    def measured(self) -> list[str]:
        """The outputs that any result has had."""
        with self._reading() as ledger:
            return list(ledger.measured)

    def codes(self, *trials: Trial) -> Array:
        """Designs as they were recorded, whatever became of their `params`. NaN where a value has no place today."""
        return self._store.ledger.codes([trial.id for trial in trials])

    def table(self, spread: bool) -> tuple[list[str], list[list[Any]]]:
        """A header, and one row a trial."""
        with self._reading() as ledger:
            return records(ledger, spread)

    @contextmanager
    def _searching(self) -> Iterator[Proposer]:
        views, journal, cache = self._views, self._store.journal, None
        proposer = views.proposer
        if journal and isinstance(self.definition.surrogate, str):
            cache = Cache(journal.path, [self.definition.record(), proposer.epoch])
            if len(views.ledger.groups) - proposer.position > CACHE_FROM:
                found = cache.load(journal.checksums, proposer.position)
                proposer.search, proposer.position = found or (proposer.search, proposer.position)
        start = time.perf_counter()
        try:
            with one_thread():
                yield proposer
        except SpaceExhausted:
            raise
        except BaseException:
            del views.proposer  # the search may be ahead of the record, or half updated
            raise
        self._unsaved += time.perf_counter() - start
        if journal and cache and self._unsaved > max(CACHE_SECONDS, 10 * self._save_cost):
            start = time.perf_counter()
            cache.save(proposer.search, proposer.position, journal.checksums[proposer.position])
            self._unsaved, self._save_cost = 0.0, time.perf_counter() - start
