"""The trials, as the sum of a study's events.

An event is a dict in the form of a journal line. A *group* of events is recorded whole or not at all.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from ckopt.common.arrays import Array
from ckopt.space.encoding import Params
from ckopt.space.parameters import is_number, plain
from ckopt.study.definition import Definition
from ckopt.study.trial import Trial

Event = dict[str, Any]

#: For each event that ends a trial: the state that it leads to, and the states that it may follow.
_ENDINGS = {
    "tell": ("complete", ("pending", "abandoned", "retracted")),
    "fail": ("failed", ("pending", "abandoned", "retracted")),
    "abandon": ("abandoned", ("pending",)),
    "retract": ("retracted", ("complete", "failed")),
    "claim": ("pending", ("pending",)),
}


def numbers(name: str, told: Any) -> list[float]:
    """A number or a flat sequence of them, as floats. An array or list of one element is a number."""
    told = told.tolist() if hasattr(told, "tolist") else told
    entries = [_lone(entry) for entry in told] if isinstance(told, list | tuple) else [told]
    if not all(map(is_number, entries)):
        raise ValueError(f"{name} must be a number or a list of numbers, got {told!r}")
    return [float(entry) for entry in entries]


def _lone(entry: Any) -> Any:
    while isinstance(entry, list | tuple) and len(entry) == 1:
        entry = entry[0]
    return plain(entry)


class Ledger:
    """Checks events against the state so far, and applies them."""

    def __init__(self, definition: Definition) -> None:
        self.definition, self._signs = definition, definition.signs.tolist()
        self.groups: list[list[Event]] = []
        self.trials: list[Trial] = []
        self.codes: list[Array] = []  #: each trial's design, safe from changes to its `params`
        self.inside: list[bool] = []  #: whether that is a design of today's space
        self.pending: dict[int, str | None] = {}  #: the run that owns each, if any
        self.queue: deque[Params] = deque()
        self.n_constraints: int | None = None
        self.noisy = definition.noisy
        self.spent = 0  #: trials that count toward a budget: those asked for, less the abandoned
        self.results = self.retractions = 0

    def outcome(self, value: Any, constraints: Any = None, noise_sd: Any = None) -> Event:
        """The checked fields of a result. One that is not finite is a failure."""
        count = len(self._signs)
        values = numbers("the value", value)
        limits = [] if constraints is None else numbers("constraints", constraints)
        if len(values) != count and (len(values) != 1 or math.isfinite(values[0])):
            raise ValueError(f"expected {count} objective value{'s' * (count > 1)}, got {len(values)}")
        for name, entries in (("the objective", values), ("a constraint", limits)):
            if bad := [entry for entry in entries if not math.isfinite(entry)]:
                return {"reason": f"{name} was {bad[0]}"}
        if self.n_constraints not in (None, len(limits)):
            raise ValueError(f"expected {self.n_constraints} constraint values, as before, got {len(limits)}")
        fields: Event = {"value": values[0] if count == 1 else values}
        if limits:
            fields["constraints"] = limits
        if noise_sd is not None:
            spreads = numbers("noise_sd", noise_sd)
            if len(spreads) not in (1, count) or not all(0 <= spread < 1e150 for spread in spreads):
                raise ValueError(f"noise_sd must be finite, not negative, and one for each objective; got {noise_sd!r}")
            fields["noise_sd"] = spreads[0] if len(spreads) == 1 else spreads
        return fields

    def outcomes(self, count: int, y: Any, constraints: Any, noise_sd: Any) -> list[Event]:
        """The checked fields of `count` results."""
        columns = []
        for name, told in (("y", y), ("constraints", constraints), ("noise_sd", noise_sd)):
            told = told.to_numpy() if hasattr(told, "to_numpy") else told
            rows = told.tolist() if hasattr(told, "tolist") else told
            if not isinstance(rows, list | tuple):
                rows = [rows] * (1 if name == "y" or (name == "constraints" and rows is not None) else count)
            elif count == 1 and len(rows) != 1:
                rows = [rows]
            if len(rows) != count:
                raise ValueError(f"{name} needs one entry for each of the {count} designs, got {len(rows)}")
            columns.append(rows)
        outcomes = []
        for index, row in enumerate(zip(*columns, strict=True)):
            try:
                outcomes.append(self.outcome(*row))
            except ValueError as error:
                raise ValueError(f"row {index}: {error}") from None
        if len({len(fields.get("constraints", ())) for fields in outcomes if "value" in fields}) > 1:
            raise ValueError("every row needs the same number of constraint values")
        return outcomes

    def find(self, trial: Any, action: str) -> Trial:
        """The trial that an argument names, if `action` may happen to it now."""
        number = trial.id if isinstance(trial, Trial) else trial
        if isinstance(number, bool) or not isinstance(number, int | np.integer):
            raise ValueError(f"expected a trial or its id, got {trial!r}")
        if not 0 <= number < len(self.trials):
            known = f"ids run from 0 to {len(self.trials) - 1}" if self.trials else "there are no trials yet"
            raise ValueError(f"unknown trial id {number}: {known}")
        found = self.trials[number]
        if isinstance(trial, Trial) and trial is not found and trial.params != found.params:
            raise ValueError(f"trial {number} belongs to another study: its design is not this study's")
        if found.state not in _ENDINGS[action][1]:
            advice = "; retract it first to change its result" if action in ("tell", "fail") else ""
            raise ValueError(f"cannot {action} trial {number}: it is already {found.state}{advice}")
        return found

    def apply(self, group: list[Event], codes: Array | None = None) -> None:
        """Take a group. `codes` are its designs, where the caller has them already."""
        space = self.definition.space
        if group[0]["event"] in ("ask", "observe"):
            codes = space.codes([event["params"] for event in group]) if codes is None else codes
            for event, row, inside in zip(group, codes, space.holds(codes).tolist(), strict=True):
                self._open(event, row, inside)
        else:
            for event in group:
                if event["event"] == "queue":
                    self.queue.append(space.params(space.codes(event["params"])[0]))
                elif event["event"] in _ENDINGS:
                    self._close(self.find(event["id"], event["event"]), event, event["event"])
                elif event["event"] != "study":
                    raise ValueError(f"unknown event {event['event']!r}")
        self.groups.append(group)

    def _open(self, event: Event, codes: Array, inside: bool) -> None:
        if event["id"] != len(self.trials):
            raise ValueError(f"expected trial {len(self.trials)}, got {event['id']!r}")
        trial = Trial(event["id"], self.definition.space.params(codes), event.get("source", "observed"))
        self.trials.append(trial)
        self.codes.append(codes)
        self.inside.append(inside)
        if event["event"] == "observe":
            self._close(trial, event, "fail" if "reason" in event else "tell")
            return
        trial.started, self.pending[trial.id] = event.get("time"), event.get("owner")
        self.spent += 1
        if trial.source == "queued":
            self.queue.popleft()

    def _close(self, trial: Trial, event: Event, action: str) -> None:
        if action == "claim":
            self.pending[trial.id] = event["owner"]
            return
        told = self.outcome(event["value"], event.get("constraints"), event.get("noise_sd")) if action == "tell" else {}
        if "reason" in told:
            raise ValueError(told["reason"])
        self.spent += (trial.state == "abandoned") - (action == "abandon")
        self.results += (action == "tell") - (trial.state == "complete")
        self.retractions += action == "retract"
        if trial.id in self.pending:
            del self.pending[trial.id]
            trial.params = self.definition.space.params(self.codes[trial.id])  # whatever its user did to the dict
        trial.state, trial.reason, trial.finished = _ENDINGS[action][0], event.get("reason"), event.get("time")
        if action != "retract":
            trial.value, trial.noise_sd = told.get("value"), told.get("noise_sd")
            trial.constraints = told.get("constraints", [])
        if action == "tell":
            self.n_constraints = len(trial.constraints)
            self.noisy = self.noisy or (trial.noise_sd is not None and bool(np.any(trial.noise_sd)))
        elif not self.results:
            self.n_constraints = None

    def table(self, events: list[Event]) -> tuple[Array, Array, Array]:
        """Results in the search's terms: unit points, minimized objectives then constraints, and noise variances."""
        count = len(self._signs)
        width = max(len(event.get("constraints", ())) for event in events)
        values, noise = np.full((len(events), count + width), np.nan), np.zeros((len(events), count))
        for row, event in enumerate(events):
            if event.get("value") is not None:
                values[row, :count], values[row, count:] = event["value"], event.get("constraints", ())
                noise[row] = event.get("noise_sd") or 0.0
        values[:, :count] *= self._signs
        return self.units([event["id"] for event in events]), values, noise**2

    def units(self, ids: list[int]) -> Array:
        return self.definition.space.encode(np.array([self.codes[number] for number in ids]))
