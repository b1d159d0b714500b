"""The trials, as the sum of a study's events, judged by today's definition.

An event is a dict in the form of a journal line. A *group* of events is recorded whole or not at all.
"""

import math
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ckopt.common.arrays import Array
from ckopt.search.history import Results
from ckopt.space.cube import Cube, strays
from ckopt.space.encoding import Params
from ckopt.space.formulas.operations import OneElement
from ckopt.space.judge import Evaluation
from ckopt.study.definition import Definition
from ckopt.study.searching.for_search import for_search
from ckopt.study.telling.blame import blame
from ckopt.study.telling.cases import outputs_with
from ckopt.study.telling.missing import Gaps, has_number
from ckopt.study.telling.results import as_outputs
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
    level: int  #: the index of its level of fidelity; -1 if that has been dropped
    inside: bool = False  #: whether that is one of its designs, at any level of fidelity
    truthful: bool = True  #: whether it is at full fidelity
    ended: int = -1  #: the group that holds its result, or its failure
    outputs: dict[str, Any] | None = None  #: None unless a result stands
    noise: dict[str, float] | None = None  #: standard deviations, by an objective's or an output's name
    spreads: list[float] | None = None  #: those of the evaluation's values and sides, once worked out
    unread: dict[str, str] | None = None  #: why outputs are missing
    imported: bool = False  #: whether a table ended it, so that a gap in its result is an empty cell
    wanted: Collection[str] = ()  #: the outputs that formulas read when it was asked for
    evaluation: Evaluation | None = None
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
        self.n_constraints = 0  #: the most that a result was told with
        self.measured: dict[str, int] = {}  #: for each output, the first group that held it
        #: for each level of fidelity and each output, the first group that held a number for it
        self._first_number_at: dict[int, dict[str, int]] = {}
        self._curves: dict[str, int] = {}  #: for each output, the standing results in which it has several elements
        self.spent, self.cost = 0, 0.0  #: of the trials that count toward a budget: those asked for, less the abandoned
        self.results = 0  #: how many stand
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

    def _place(self, number: int, recorded: Params) -> tuple[Params, Params, list[float], int]:
        space = self.definition.space
        codes, params = space.place(self._in_full(recorded))
        self._placed.append((number, len(self.groups)))
        level = 0 if space.fidelity is None else codes[space.fidelity]
        return recorded, params, codes, int(level) if level >= 0 else -1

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
        entry.wanted = self.in_force.judge.needed
        self._charge(trial)
        for _ in range(event.get("skipped", 0)):
            self.queue.popleft()
        if trial.source == "queued":
            self.queue.popleft()

    def cost_of(self, number: int) -> float:
        level = self.entries[number].level
        return (self.definition.space.costs[level] or 0.0) if level >= 0 else 0.0

    def _charge(self, trial: Trial) -> None:
        if trial.source != "observed":
            self.spent, self.cost = self.spent + 1, self.cost + self.cost_of(trial.id)

    def _refund(self, trial: Trial) -> None:
        if trial.source != "observed":
            self.spent, self.cost = self.spent - 1, self.cost - self.cost_of(trial.id)

    def _close(self, trial: Trial, event: Event, action: str) -> None:
        entry = self.entries[trial.id]
        if action == "claim":
            self.pending[trial.id] = event["owner"]
            return
        # The charge is made anew, since the trial may have been run at another level than was asked for.
        if trial.state != "abandoned":
            self._refund(trial)
        if "params" in event and event["event"] != "observe":
            entry.recorded, entry.params, entry.codes, entry.level = self._place(trial.id, event["params"])
        if action != "abandon":
            self._charge(trial)
        self.pending.pop(trial.id, None)
        self._drop_result(entry)
        trial.params = dict(entry.params)
        trial.state, trial.reason, trial.finished = _ENDINGS[action][0], event.get("reason"), event.get("time")
        entry.ended = len(self.groups) if action in ("tell", "fail") else -1
        entry.broke, entry.unread = action == "fail", event.get("unread")
        entry.imported = bool(event.get("imported"))
        if action == "retract":
            self._retract(trial, entry)
            return
        if action == "retry":
            self._retry(trial, entry, event["owner"])
        outputs = event.get("outputs", {})
        if "value" in event:  # version 1
            outputs = as_outputs(self.in_force, np.ravel(event["value"]).tolist(), event.get("constraints", []))
        trial.outputs, trial.noise_sd = outputs_with(self.definition.output_cases, outputs), event.get("noise_sd")
        trial.value, trial.constraints, trial.margins = None, [], Outputs()
        if action == "tell":
            self._take(trial, entry, outputs)

    def _drop_result(self, entry: Entry) -> None:
        outputs, entry.outputs, entry.evaluation = entry.outputs, None, None
        if outputs is not None:
            self.results -= 1
            self._count_curves(outputs, -1)

    def _retract(self, trial: Trial, entry: Entry) -> None:
        self.epoch, entry.corrected = len(self.groups), entry.corrected or trial.reason != READ_AGAIN
        if self.n_constraints:
            self._imply(max(self._count(other.outputs or {}) for other in self.entries))

    def _retry(self, trial: Trial, entry: Entry, owner: str | None) -> None:
        self.epoch, self.pending[trial.id] = len(self.groups), owner
        trial.started, trial.finished, entry.corrected = trial.finished, None, False
        entry.wanted = self.in_force.judge.needed

    def _take(self, trial: Trial, entry: Entry, outputs: dict[str, Any]) -> None:
        self.results += 1
        self._count_curves(outputs, +1)
        entry.outputs, entry.noise = outputs, trial.noise_sd
        if not isinstance(trial.noise_sd, dict | None):
            names = self.in_force.objective_names()
            entry.noise = dict(zip(names, np.resize(trial.noise_sd, len(names)).tolist(), strict=True))
        self.noisy = self.noisy or any((entry.noise or {}).values())
        if not outputs.keys() <= self.measured.keys():
            self.measured = self.measured | {name: entry.ended for name in outputs if name not in self.measured}
        given = self._first_number_at.setdefault(entry.level, {})
        for name in outputs.keys() - given.keys():
            if has_number(outputs[name]):
                given[name] = entry.ended
        if (
            self.definition.limits is None
            and len(outputs) > self.n_constraints
            and self._has(outputs, self.n_constraints)
        ):
            self.epoch = len(self.groups) if self.results > 1 else self.epoch
            self._imply(self._count(outputs))
        self._judge(trial, entry)

    def _count_curves(self, outputs: dict[str, Any], change: int) -> None:
        """Count a result's curves in or out. If an output thereby becomes a curve or a number, judge others again."""
        turned = []
        for name, output in outputs.items():
            if isinstance(output, np.ndarray) and output.size > 1:
                was_curve = name in self._curves
                self._curves[name] = self._curves.get(name, 0) + change
                if not self._curves[name]:
                    del self._curves[name]
                if was_curve != (name in self._curves) and name in self.judge.needed:
                    turned.append(name)
        if not turned:
            return
        for trial, entry in zip(self.trials, self.entries, strict=True):
            if entry.outputs and any(_is_lone_number(entry.outputs.get(name)) for name in turned):
                self.epoch = len(self.groups)
                self._judge(trial, entry)

    def as_read(self, entry: Entry) -> dict[str, Any]:
        """A result's outputs for formulas. A lone number is a curve of one, where other results have a longer one."""
        outputs = entry.outputs or {}
        short = {name: OneElement(outputs[name], name) for name in self._curves if _is_lone_number(outputs.get(name))}
        return outputs | short if short else outputs

    def is_curve(self, name: str) -> bool:
        """Whether an output has several elements in some result."""
        return name in self._curves

    def is_coarse(self, entry: Entry) -> bool:
        return entry.level < len(self.definition.space.costs) - 1

    def usual(self, entry: Entry) -> set[str]:
        """The outputs for which a result's level had given a number by the time it was told."""
        return {name for name, group in self._first_number_at[entry.level].items() if group <= entry.ended}

    def _gaps(self, trial: Trial, entry: Entry) -> Gaps:
        # With no limits stated, every constraint that is told is read, whenever the trial was asked for.
        wanted = [*entry.wanted, *map(self.definition.constraint_name, range(self.n_constraints))]
        observed = trial.source == "observed" or entry.imported
        return Gaps(entry.outputs or {}, entry.unread or {}, observed, self.is_coarse(entry), wanted, self.usual(entry))

    def _has(self, outputs: dict[str, Any], index: int) -> bool:
        # Both spellings count, since a parameter may have taken the name only after the result was told.
        return f"constraint_{index}" in outputs or f"trial_constraint_{index}" in outputs

    def _count(self, outputs: dict[str, Any]) -> int:
        return next(index for index in range(len(outputs) + 1) if not self._has(outputs, index))

    def _imply(self, count: int) -> None:
        if count != self.n_constraints:
            self.n_constraints, self.judge = count, self.definition.judging(count)
            for trial, entry in zip(self.trials, self.entries, strict=True):
                if entry.outputs is not None:
                    self._judge(trial, entry)

    def _judge(self, trial: Trial, entry: Entry) -> None:
        judge = self.judge
        evaluation = entry.evaluation = judge(entry.params, self.as_read(entry))
        entry.spreads = None
        trial.constraints = list(evaluation.excesses)
        trial.margins = Outputs(
            {limit.text: 0.0 - g for limit, g in zip(judge.limits, evaluation.excesses, strict=True)}
        )
        trial.state, trial.reason, entry.broke = "complete", None, False
        trial.value = evaluation.values[0] if len(evaluation.values) == 1 else list(evaluation.values)
        if not (all(map(math.isfinite, evaluation.values)) and all(g < math.inf for g in evaluation.sides)):
            trial.reason, entry.broke = blame(judge, entry.params, evaluation, self._gaps(trial, entry))
            if not all(map(math.isfinite, evaluation.values)):
                trial.state, trial.value = "failed", None

    @property
    def objects(self) -> Sequence[Trial]:
        """Every `Trial` that a user may hold."""
        return max(self.trials, self._reused, key=len)

    def told_since(self, start: int) -> list[int]:
        """The trials whose results stand, and came in this group or later."""
        events = (event for group in self.groups[start:] for event in group if event["event"] in ("tell", "observe"))
        return [number for number in dict.fromkeys(event["id"] for event in events) if self.entries[number].evaluation]

    def codes(self, ids: Sequence[int]) -> Array:
        return np.array([self.entries[i].codes for i in ids], dtype=float).reshape(-1, len(self.definition.space.names))

    def table(self, ids: Sequence[int], cube: Cube) -> Results:
        """Results and failures in the search's terms, less those that have no place in the space."""
        return for_search(self, ids, cube)


def _is_lone_number(output: Any) -> bool:
    """A lone NaN is none, since it stands for a curve of any length."""
    return isinstance(output, float) and not math.isnan(output)
