"""The keys of a study file. docs/simulations.md explains them."""

import re
import shlex
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from ckopt.space.parameters import Categorical, Integer, Ordinal, Real

Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Settings(Section):
    budget: Count | None = None
    workers: Annotated[int, Field(ge=1, le=1000)] | None = None
    seed: Annotated[int, Field(ge=0)] | None = None
    storage: str | None = None
    scheduler: str | None = None
    noisy: bool = False
    known_constraints: list[str] = []
    n_initial: Count | None = None
    surrogate: Literal["auto", "mtck", "owck", "owfck", "gmmck", "gp"] = "auto"
    strategy: Literal["auto", "ego"] = "auto"
    max_time: Seconds | None = None
    target: float | None = None
    patience: Count | None = None
    tolerance: Annotated[float, Field(ge=0)] | None = None
    max_failures: Count | None = None


class Parameter(Section):
    type: Literal["real", "integer", "ordinal", "categorical"] | None = None
    low: float | None = None
    high: float | None = None
    log: bool = False
    step: float | None = None
    choices: list[Any] | None = None
    value: Any = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = self.model_fields_set - {"type"}
        listed = self.type in ("categorical", "ordinal")
        ranged = {"low", "high"} <= given <= {"low", "high", "log", "step"} and not listed
        if not (ranged or given == {"value"} or (given == {"choices"} and (listed or self.type is None))):
            raise ValueError("give low and high (with type, log or step), or choices, or a fixed value")
        if not all(isinstance(value, str | int | float) for value in self.choices or [self.value or 0]):
            raise ValueError("a value must be text, a number or a boolean")
        return self

    def build(self) -> Any:
        if self.low is None or self.high is None:
            kind = Ordinal if self.type == "ordinal" else Categorical
            return self.value if self.choices is None else kind(self.choices)
        if self.type != "integer":
            return Real(self.low, self.high, self.log, self.step)
        whole: list[Any] = [
            int(v) if v == int(v) else v for v in (self.low, self.high, 1 if self.step is None else self.step)
        ]
        return Integer(whole[0], whole[1], self.log, whole[2])


class Output(Section):
    """Where a number is found."""

    file: str | None = None
    pattern: str | None = None
    key: str | None = None

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groups
        except re.error as error:
            raise ValueError(f"not a regular expression: {error}") from None
        if groups > 1:
            raise ValueError("use at most one group, around the number")
        return pattern

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.pattern is not None and self.key is not None:
            raise ValueError("give pattern or key, not both")
        return self


class Objective(Output):
    direction: Literal["minimize", "maximize"] = "minimize"


class Constraint(Output):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _limited(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max")
        return self


def _words(command: Any) -> Any:
    words = shlex.split(command) if isinstance(command, str) else command
    if isinstance(words, list) and (found := [word for word in words if word in ("|", ">", ">>", "<", "&&", "||")]):
        raise ValueError(f"the command runs without a shell, so {found[0]!r} means nothing; put it in a script")
    return words


class Simulation(Section):
    command: Annotated[list[str], BeforeValidator(_words), Field(min_length=1)]
    templates: list[str] = []
    files: list[str] = []
    folder: str | None = None
    timeout: Seconds | None = None
    retries: Annotated[int, Field(ge=0)] = 0


class StudyFile(Section):
    version: Literal[1] = 1
    study: Settings = Settings()
    parameters: Annotated[
        dict[
            str,
            Annotated[Parameter, BeforeValidator(lambda entry: entry if isinstance(entry, dict) else {"value": entry})],
        ],
        Field(min_length=1),
    ]
    objectives: Annotated[dict[str, Objective], Field(min_length=1, max_length=4)]
    constraints: dict[str, Constraint] = {}
    simulation: Simulation | None = None
