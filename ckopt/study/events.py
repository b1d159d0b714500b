"""The trials, as the sum of a study's events, judged by today's definition.

An event is a dict in the form of a journal line. A *group* of events is recorded whole or not at all.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.history import Results
from ckopt.space.cube import Cube, strays
from ckopt.space.encoding import Params
from ckopt.space.formulas import as_values
from ckopt.space.judge import Verdict
from ckopt.study.definition import Definition
from ckopt.study.noise import carried
from ckopt.study.results import as_outputs
from ckopt.study.trial import Outputs, Trial

Event = dict[str, Any]

#: The reason of a retraction that only makes way for a new reading of the same simulation.
READ_AGAIN = "read again"

#: For each event that ends a trial: the state that it leads to, and the states that it may follow.
_ENDINGS = {
    "tell": ("complete", ("pending", "abandoned", "retracted")),
    "fail": ("failed", ("pending", "abandoned", "retracted")),
    "abandon": ("abandoned", ("pending",)),
    "retract": ("retracted", ("complete", "failed")),
    "claim": ("pending", ("pending",)),
    "retry": ("pending", ("failed",)),
}


@dataclass(slots=True)
class Entry:
    """What the study knows of a trial, safe from what its user does to the `Trial`."""

    recorded: Params
    params: Params  #: in today's space
    codes: list[float]  #: NaN where a value has no place in it
    inside: bool = False  #: whether that is one of its designs, at any level of fidelity
    truthful: bool = True
    ended: int = -1  #: the group that holds its result, or its failure
    outputs: dict[str, Any] | None = None  #: None unless a result stands
    noise: dict[str, float] | None = None  #: standard deviations, by an objective's or an output's name
    spreads: list[float] | None = None  #: those of the verdict's values and sides, once worked out
    unread: dict[str, str] | None = None  #: why outputs are missing
    verdict: Verdict | None = None
    broke: bool = False  #: whether it shows that its design does not work
    corrected: bool = False  #: whether a user took back what it first gave


class Ledger:
    """Checks events against the state so far, and applies them. Call `settle` after the last."""

    def __init__(self, definition: Definition, trials: Sequence[Trial] = ()) -> None:
        """`trials` are objects that users hold, which are brought up to date in place of new ones."""
        self.definition, self.judge, self._reused = definition, definition.judge, trials
        self.groups: list[list[Event]] = []
        self.trials: list[Trial] = []
        self.entries: list[Entry] = []
        self.pending: dict[int, str | None] = {}  #: the run that owns each, if any
        self.queue: deque[Params] = deque()
        self.notes: dict[str, Any] = {}
        self.noisy = definition.noisy
        self.constraints = 0  #: the most that a result was told with
        self.measured: dict[str, int] = {}  #: for each output, the first group that held it
        self._coarse: dict[float, dict[str, int]] = {}  #: the same, for each coarse level
        self.spent, self.cost = 0, 0.0  #: of the trials that count toward a budget: those asked for, less the abandoned
        self.results = 0
        self.epoch = -1  #: the last group after which all results have to be looked at again
        self.in_force = definition  #: when the latest event was recorded
        self._strayed = np.zeros(len(definition.space.names), dtype=bool)
        self._placed: list[tuple[int, int]] = []  #: trials, and the groups that gave their designs, since `settle`

    def find(self, trial: Any, action: str) -> Trial:
        """The trial that an argument names, if `action` may happen to it now."""
        number = trial.id if isinstance(trial, Trial) else trial
        if isinstance(number, bool) or not isinstance(number, int | np.integer):
            raise ValueError(f"expected a trial or its id, got {trial!r}")
        if not 0 <= number < len(self.trials):
            known = f"ids run from 0 to {len(self.trials) - 1}" if self.trials else "there are no trials yet"
            raise ValueError(f"unknown trial id {number}: {known}")
        found = self.trials[number]
        if found.state not in _ENDINGS[action][1]:
            advice = "; retract it first to change its result" if action in ("tell", "fail") else ""
            raise ValueError(f"cannot {action} trial {number}: it is already {found.state}{advice}")
        return found

    def apply(self, group: list[Event]) -> None:
        for event in group:
            if (kind := event["event"]) in ("ask", "observe"):
                self._open(event)
            elif kind in _ENDINGS:
                self._close(self.find(event["id"], kind), event, kind)
            elif kind == "queue":
                self.queue.append(self._in_full(event["params"]))
            elif kind == "note":
                self.notes[event["name"]] = event["content"]
            elif kind == "study":
                self.in_force = event["definition"]
                self.epoch = len(self.groups) if event["changed"] else self.epoch
            else:
                raise ValueError(f"unknown event {kind!r}")
        self.groups.append(group)

    def settle(self) -> None:
        """The part of the work that is much quicker for many designs at once."""
        if not self._placed:
            return
        space, (ids, groups), self._placed = self.definition.space, np.transpose(self._placed), []
        codes = self.codes(ids.tolist())
        for number, inside, truthful in zip(
            ids, space.holds(codes).tolist(), space.truthful(codes).tolist(), strict=True
        ):
            self.entries[number].inside, self.entries[number].truthful = inside, truthful
        if (new := (strays(space, codes) != 0) & ~self._strayed).any():  # the cube gains a coordinate
            self.epoch = max(self.epoch, int(groups[new.argmax(axis=0)[new.any(axis=0)]].max()))
            self._strayed |= new.any(axis=0)

    def _in_full(self, recorded: Params) -> Params:
        return self.definition.earlier | recorded

    def _place(self, number: int, recorded: Params) -> tuple[Params, Params, list[float]]:
        codes, params = self.definition.space.place(self._in_full(recorded))
        self._placed.append((number, len(self.groups)))
        return recorded, params, codes

    def _open(self, event: Event) -> None:
        if (number := event["id"]) != len(self.trials):
            raise ValueError(f"expected trial {len(self.trials)}, got {number!r}")
        entry = Entry(*self._place(number, event["params"]))
        trial = Trial(number, dict(entry.params), event.get("source", "observed"))
        if number < len(self._reused):
            vars(self._reused[number]).update(vars(trial))
            trial = self._reused[number]
        self.trials.append(trial)
        self.entries.append(entry)
        if event["event"] == "observe":
            self._close(trial, event, "fail" if "reason" in event else "tell")
            return
        trial.started, self.pending[number] = event.get("time"), event.get("owner")
        self._charge(trial, 1)
        for _ in range(event.get("skipped", 0) + (trial.source == "queued")):
            self.queue.popleft()

    def cost_of(self, number: int) -> float:
        space = self.definition.space
        level = 0.0 if space.fidelity is None else self.entries[number].codes[space.fidelity]
        return (space.costs[int(level)] or 0.0) if level >= 0 else 0.0

    def _charge(self, trial: Trial, sign: int) -> None:
        if trial.source != "observed":
            self.spent, self.cost = self.spent + sign, self.cost + sign * self.cost_of(trial.id)

    def _close(self, trial: Trial, event: Event, action: str) -> None:
        entry = self.entries[trial.id]
        if action == "claim":
            self.pending[trial.id] = event["owner"]
            return
        self._charge(trial, -(trial.state != "abandoned"))
        if "params" in event and event["event"] != "observe":
            entry.recorded, entry.params, entry.codes = self._place(trial.id, event["params"])
        self._charge(trial, action != "abandon")
        self.pending.pop(trial.id, None)
        self.results += (action == "tell") - (entry.outputs is not None)
        trial.params = dict(entry.params)
        trial.state, trial.reason, trial.finished = _ENDINGS[action][0], event.get("reason"), event.get("time")
        entry.ended = len(self.groups) if action in ("tell", "fail") else -1
        entry.outputs, entry.verdict, entry.broke = None, None, action == "fail"
        entry.unread = event.get("unread")
        if action == "retry":
            self.epoch, self.pending[trial.id] = len(self.groups), event["owner"]
            trial.started, trial.finished, entry.corrected = trial.finished, None, False
        if action == "retract":
            self.epoch, entry.corrected = len(self.groups), entry.corrected or trial.reason != READ_AGAIN
            if self.constraints:
                self._imply(max(self._count(other.outputs or {}) for other in self.entries))
            return
        outputs = event.get("outputs", {})
        if "value" in event:  # version 1
            outputs = as_outputs(self.in_force, np.ravel(event["value"]).tolist(), event.get("constraints", []))
        trial.outputs, trial.noise_sd = Outputs(outputs), event.get("noise_sd")
        trial.value, trial.constraints, trial.margins = None, [], Outputs()
        if action == "tell":
            self._take(trial, entry, outputs)

    def _take(self, trial: Trial, entry: Entry, outputs: dict[str, Any]) -> None:
        entry.outputs, entry.noise = outputs, trial.noise_sd
        if not isinstance(trial.noise_sd, dict | None):
            names = self.in_force.objective_names()
            entry.noise = dict(zip(names, np.resize(trial.noise_sd, len(names)).tolist(), strict=True))
        self.noisy = self.noisy or any((entry.noise or {}).values())
        if not outputs.keys() <= self.measured.keys():
            self.measured = self.measured | {name: entry.ended for name in outputs if name not in self.measured}
        if (coarse := self.measured_coarsely(entry)) is not None:
            coarse |= dict.fromkeys(outputs.keys() - coarse.keys(), entry.ended)
        if self.definition.limits is None and len(outputs) > self.constraints and self._has(outputs, self.constraints):
            self.epoch = len(self.groups) if self.results > 1 else self.epoch
            self._imply(self._count(outputs))
        self._judge(trial, entry)

    def measured_coarsely(self, entry: Entry) -> dict[str, int] | None:
        """As `measured`, at the entry's level; or None if that is the last."""
        space = self.definition.space
        if space.fidelity is None or not (level := entry.codes[space.fidelity]) < len(space.costs) - 1:
            return None
        return self._coarse.setdefault(level, {})

    def _has(self, outputs: dict[str, Any], index: int) -> bool:
        return f"constraint_{index}" in outputs or f"trial_constraint_{index}" in outputs

    def _count(self, outputs: dict[str, Any]) -> int:
        return next(index for index in range(len(outputs) + 1) if not self._has(outputs, index))

    def _imply(self, count: int) -> None:
        if count != self.constraints:
            self.constraints, self.judge = count, self.definition.judging(count)
            for trial, entry in zip(self.trials, self.entries, strict=True):
                if entry.outputs is not None:
                    self._judge(trial, entry)

    def _judge(self, trial: Trial, entry: Entry) -> None:
        judge = self.judge
        verdict = entry.verdict = judge(entry.params, entry.outputs or {})
        entry.spreads = None
        trial.constraints = list(verdict.excesses)
        trial.margins = Outputs({limit.text: 0.0 - g for limit, g in zip(judge.limits, verdict.excesses, strict=True)})
        unread = entry.unread or {}
        trial.state, trial.reason = "complete", next((unread[name] for name in verdict.missing if name in unread), None)
        trial.value = verdict.values[0] if len(verdict.values) == 1 else list(verdict.values)
        entry.broke = False
        if all(map(math.isfinite, verdict.values)) and all(g < math.inf for g in verdict.sides):
            return
        # An output that was not being measured yet says nothing about the design.
        coarse = self.measured_coarsely(entry)
        measured = dict(self.measured, **dict.fromkeys(unread, -1)) if coarse is None else coarse
        unknown = {name for name in verdict.missing if measured.get(name, math.inf) >= entry.ended}
        parts = [*((o.names, abs(v)) for o, v in zip(judge.objectives, verdict.values, strict=True))]
        parts += [(side.names, g) for side, g in zip(judge.sides, verdict.sides, strict=True)]
        entry.broke = any(not value < math.inf and unknown.isdisjoint(names) for names, value in parts)
        for objective, value in zip(judge.objectives, verdict.values, strict=True):
            if not math.isfinite(value):
                lacking = [name for name in objective.outputs if name in verdict.missing]
                causes = [unread.get(name, f"there is no output {name!r}") for name in lacking]
                causes += [fault for fault in verdict.faults if fault.startswith(objective.text)]
                trial.state, trial.value, trial.reason = "failed", None, [*causes, f"the objective was {value}"][0]

    @property
    def objects(self) -> Sequence[Trial]:
        """Every `Trial` that a user may hold."""
        return max(self.trials, self._reused, key=len)

    def told_since(self, start: int) -> list[int]:
        """The trials whose results stand, and came in this group or later."""
        events = (event for group in self.groups[start:] for event in group if event["event"] in ("tell", "observe"))
        return [number for number in dict.fromkeys(event["id"] for event in events) if self.entries[number].verdict]

    def codes(self, ids: Sequence[int]) -> Array:
        return np.array([self.entries[i].codes for i in ids], dtype=float).reshape(-1, len(self.definition.space.names))

    def _spreads(self, entry: Entry) -> list[float]:
        if entry.spreads is None:
            noise, values = entry.noise or {}, (entry.outputs or {}) | as_values(entry.params)
            named = zip(self.definition.objective_names(), self.judge.objectives, strict=True)
            entry.spreads = [noise[name] if name in noise else carried(o, o.names, values, noise) for name, o in named]
            entry.spreads += [
                noise.get(side.bound[0], 0.0) if side.bound else carried(side.worst, side.names, values, noise)
                for side in self.judge.sides
            ]
        return entry.spreads

    def table(self, ids: Sequence[int], cube: Cube) -> Results:
        """Results and failures in the search's terms, less those that have no place in the space."""
        judge, signs, codes = self.judge, self.definition.signs, self.codes(ids)
        placed = ~np.isnan(codes).any(axis=1)
        numbers = np.array(ids, dtype=np.intp)[placed]
        entries = [self.entries[number] for number in numbers.tolist()]
        blank = [math.nan] * (len(signs) + len(judge.sides))
        Y = np.array([e.verdict.values + e.verdict.sides if e.verdict else blank for e in entries])
        Y = Y.reshape(-1, len(blank))
        Y[:, : len(signs)] *= signs
        noise = np.zeros(Y.shape)
        for row, entry in enumerate(entries if self.noisy else ()):
            noise[row] = self._spreads(entry) if entry.noise and entry.verdict else 0.0
        broke = np.array([entry.broke for entry in entries], dtype=bool)
        inside = np.array([entry.inside for entry in entries], dtype=bool)
        if judge.known:
            inside &= cube.allows(codes[placed])
        fidelity, limits = self.definition.space.fidelity, np.arange(len(blank)) >= len(signs)
        level = np.zeros_like(numbers) if fidelity is None else codes[placed, fidelity].astype(np.intp)
        # A limit that a coarse level does not measure is left to the finer ones.
        Y[np.isnan(Y) & limits & (~broke & (level < len(self.definition.space.costs) - 1))[:, None]] = -1.0
        whole = ~broke & ~np.isnan(Y).any(axis=1)
        Y[np.isinf(Y) & ((Y > 0) | ~limits)] = np.nan
        asked = np.array([self.trials[number].source != "observed" for number in numbers.tolist()], dtype=bool)
        return Results(numbers, cube.encode(codes[placed]), Y, noise**2, broke, whole, inside, level, asked)
