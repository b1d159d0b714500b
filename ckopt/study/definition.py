"""What a study is about, in the form that heads its journal."""

import secrets
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ckopt.common.checks import whole_number
from ckopt.search.surrogates import Surrogates
from ckopt.space.encoding import Space
from ckopt.space.parameters import Categorical, Choice, Integer, Ordinal, Parameter, Real, plain

MAX_OBJECTIVES = 4
#: Stands in the journal for a known constraint that is a Python function.
UNSTORED = "<function>"
_KINDS: dict[str, Any] = {"real": Real, "integer": Integer, "categorical": Categorical, "ordinal": Ordinal}


@dataclass
class Definition:
    """A space, the directions, and the settings of the search."""

    space: Space
    directions: list[str]
    seed: int
    surrogate: Any = "auto"
    strategy: str = "auto"
    noisy: bool = False
    n_initial: int | None = None
    labels: dict[str, list[str]] = field(default_factory=dict)  #: names of "objectives" and "constraints"

    @classmethod
    def checked(cls, space: Space, direction: Any, seed: Any, **settings: Any) -> "Definition":
        directions = list(direction) if isinstance(direction, list | tuple) else [direction]
        if not all(entry in ("minimize", "maximize") for entry in directions):
            raise ValueError(f"direction must be 'minimize', 'maximize' or a list of those, got {direction!r}")
        whole_number("the number of objectives", len(directions), 1, MAX_OBJECTIVES)
        seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
        made = cls(space, directions, seed, **settings)
        Surrogates(made.surrogate)
        if made.strategy not in ("auto", "ego"):
            raise ValueError(f"strategy must be 'auto' or 'ego', got {made.strategy!r}")
        if made.n_initial is not None:
            made.n_initial = whole_number("n_initial", made.n_initial, 1, 100_000)
        made.noisy = bool(made.noisy)
        return made

    @property
    def signs(self) -> np.ndarray:
        """What turns the objectives into minimized ones."""
        return np.array([1.0 if direction == "minimize" else -1.0 for direction in self.directions])

    def objective_names(self) -> list[str]:
        count = len(self.directions)
        return self.labels.get("objectives") or (["value"] if count == 1 else [f"value_{i}" for i in range(count)])

    def constraint_names(self, count: int) -> list[str]:
        names = self.labels.get("constraints", [])
        return names if len(names) == count else [f"constraint_{i}" for i in range(count)]

    def record(self) -> dict[str, Any]:
        return {
            "space": [_describe(name, parameter) for name, parameter in self.space.parameters.items()],
            "named": self.space.named,
            "known_constraints": [rule if isinstance(rule, str) else UNSTORED for rule in self.space.rules],
            "directions": self.directions,
            "seed": self.seed,
            "surrogate": self.surrogate if isinstance(self.surrogate, str) else "auto",
            "strategy": self.strategy,
            "noisy": self.noisy,
            "n_initial": self.n_initial,
            "labels": self.labels,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Definition":
        parameters = {}
        for entry in record["space"]:
            fields = {key: value for key, value in entry.items() if key not in ("name", "type")}
            parameters[entry["name"]] = _KINDS[entry["type"]](**fields)
        rules = [rule for rule in record["known_constraints"] if rule != UNSTORED]
        space = Space(parameters if record["named"] else list(parameters.values()), rules)
        settings = {key: record[key] for key in ("surrogate", "strategy", "noisy", "n_initial", "labels")}
        return cls.checked(space, record["directions"], record["seed"], **settings)

    def continuing(self, stored: "Definition") -> "Definition":
        """This definition as the sequel of a stored one, whose seed stays. Only bounds may differ, by widening."""
        differences = list(_differences(stored.space, self.space))
        if stored.directions != self.directions:
            differences.append(f"direction was {', '.join(stored.directions)}, is now {', '.join(self.directions)}")
        differences += [
            f"{kind} were {names}, are now {self.labels[kind]}"
            for kind, names in stored.labels.items()
            if self.labels.get(kind, names) != names
        ]
        if differences:
            raise ValueError(f"the stored study differs (only widened bounds may): {'; '.join(differences)}")
        return replace(self, seed=stored.seed, labels=self.labels or stored.labels)


def _describe(name: str, parameter: Parameter) -> dict[str, Any]:
    kind = next(kind for kind, cls in _KINDS.items() if type(parameter) is cls)
    if isinstance(parameter, Choice):
        for choice in parameter.choices:
            if not isinstance(choice, str | int | float | None):
                raise ValueError(f"parameter {name!r}: storage takes text, numbers, booleans and None, not {choice!r}")
        return {"name": name, "type": kind, "choices": list(parameter.choices)}
    return {"name": name, "type": kind} | {key: plain(value) for key, value in asdict(parameter).items()}


def _differences(old: Space, new: Space) -> Sequence[str]:
    if old.names != new.names:
        return [f"the parameters were {old.names}, are now {new.names}"]
    differences = []
    for (name, was), now in zip(old.parameters.items(), new.parameters.values(), strict=True):
        if isinstance(was, Real) and isinstance(now, Real):
            kept = replace(was, low=now.low, high=now.high) == now or was.low == was.high
            if kept and now._holds(np.array([float(was.low)]))[0] and now.high >= was.high:
                continue
        if was != now:
            differences.append(f"{name!r} was {was}, is now {now}")
    return differences
