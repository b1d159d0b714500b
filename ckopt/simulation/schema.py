"""The keys of a study file. docs/study-file.md explains them."""

import re
import shlex
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ckopt.space.formulas.cases import output_name
from ckopt.space.parameters import Categorical, Fidelity, Integer, Ordinal, Real

Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0)]


class TomlTable(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None
    return pattern


def _listed(entry: Any) -> Any:
    return entry if isinstance(entry, list) else [entry]


Pattern = Annotated[str, AfterValidator(_compiles)]
Direction = Literal["minimize", "maximize"]
Line = Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$")]


class Settings(TomlTable):
    title: str | None = None
    objective: Annotated[list[str], BeforeValidator(_listed)] = []
    learn: Annotated[list[str], BeforeValidator(_listed)] = []
    error: Annotated[float, Field(gt=0, lt=1)] | None = None
    sensitivity: Annotated[list[str], BeforeValidator(_listed)] = []
    direction: Direction | list[Direction] = "minimize"
    limits: list[str] = []
    reliability: float | dict[str, float] | None = None
    start: dict[str, Any] | None = None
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
    max_cost: Seconds | None = None
    max_time: Seconds | None = None
    target: float | None = None
    patience: Count | None = None
    tolerance: Annotated[float, Field(ge=0)] | None = None
    max_failures: Count | None = None


class Parameter(TomlTable):
    type: Literal["real", "integer", "ordinal", "categorical", "fidelity"] | None = None
    low: float | None = None
    high: float | None = None
    log: bool = False
    step: float | None = None
    choices: list[Any] | None = None
    costs: list[Annotated[float, Field(allow_inf_nan=True)]] | None = None
    value: Any = None
    unit: str | None = None
    when: str | None = None
    scatter: float | None = None
    earlier: str | int | float | bool | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = self.model_fields_set - {"type", "unit", "when", "earlier", "scatter"}
        if self.scatter is not None and (self.choices is not None or isinstance(self.value, str | bool)):
            raise ValueError("only a number can scatter: give low and high, or a fixed value")
        if self.scatter is not None and "value" in given:
            given -= {"log"}
        if "costs" in given or self.type == "fidelity":
            if given != {"choices", "costs"} or len(self.costs or ()) != len(set(map(repr, self.choices or ()))):
                raise ValueError("give levels of fidelity as choices, and costs with one for each")
            given, self.type = {"choices"}, "fidelity"
        listed = self.type in ("categorical", "ordinal", "fidelity")
        ranged = {"low", "high"} <= given <= {"low", "high", "log", "step"} and not listed
        if not (ranged or given == {"value"} or (given == {"choices"} and (listed or self.type is None))):
            raise ValueError("give low and high (with type, log or step), or choices, or a fixed value")
        if not all(isinstance(value, str | int | float) for value in self.choices or [self.value or 0]):
            raise ValueError("a value must be text, a number or a boolean; a list goes in { choices = [...] }")
        return self

    def build(self) -> Any:
        common: dict[str, Any] = {"unit": self.unit, "when": self.when}
        if self.choices is not None and self.costs is not None:
            return Fidelity(dict(zip(self.choices, self.costs, strict=True)), **common)
        if self.choices is not None or isinstance(self.value, str | bool):
            kind = Ordinal if self.type == "ordinal" else Categorical
            return kind([self.value] if self.choices is None else self.choices, **common)
        if self.scatter is not None:
            low, high = (self.low, self.high) if self.value is None else (self.value, self.value)
            number: Any = Integer if self.type == "integer" else Real
            step = self.step or (1 if self.type == "integer" else None)
            return number(low, high, self.log, step, scatter=self.scatter, **common)
        if self.low is None or self.high is None:
            return (Integer if isinstance(self.value, int) else Real)(self.value, self.value, **common)
        if self.type != "integer":
            return Real(self.low, self.high, self.log, self.step, **common)
        whole: list[Any] = [
            int(v) if v == int(v) else v for v in (self.low, self.high, 1 if self.step is None else self.step)
        ]
        return Integer(whole[0], whole[1], self.log, whole[2], **common)


class Output(TomlTable):
    """Where a number or a curve is found."""

    file: str | None = None
    pattern: Pattern | None = None
    all: bool = False
    key: str | None = None
    column: Count | str | None = None
    after: Pattern | None = None
    until: Pattern | None = None
    skip: Pattern | None = None
    occurrence: Count | None = None
    reduce: Literal["min", "max", "max_abs", "sum", "mean", "first", "last"] | None = None
    cases: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.pattern, self.key, self.column)) > 1:
            raise ValueError("give one of pattern, key and column")
        if self.pattern is not None and re.compile(self.pattern).groups > 1:
            raise ValueError("use at most one group in the pattern, around the number")
        if self.all and self.pattern is None and self.column is None:
            raise ValueError("all goes with a pattern or a column")
        if self.column is None and (self.after or self.until or self.skip or self.occurrence):
            raise ValueError("after, until, skip and occurrence go with a column")
        if self.all and self.occurrence:
            raise ValueError("give all or occurrence, not both")
        for pattern in (self.until, self.skip):
            if pattern is not None and all(re.search(pattern, text) for text in ("", "text", "1.5")):
                raise ValueError(f"{pattern!r} matches every line")
        return self

    @property
    def source(self) -> dict[str, Any]:
        """The keys that say where it is found."""
        return self.model_dump(include=set(Output.model_fields) - {"unit", "cases"}, exclude_defaults=True)


class Goal(Output):
    """An output as above; or a formula; or, with neither, the output or derived value of its name."""

    formula: str | None = None

    @model_validator(mode="after")
    def _not_both(self) -> Self:
        if self.formula is not None and (self.source or self.cases):
            raise ValueError("give a formula or where to find it, not both")
        return self


class Objective(Goal):
    direction: Direction = "minimize"


class Constraint(Goal):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _limited(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class DerivedValue(TomlTable):
    """A formula, or a column of data."""

    formula: str | None = None
    file: str | None = None
    column: str | None = None
    unit: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _short(cls, entry: Any) -> Any:
        return entry if isinstance(entry, dict) else {"formula": entry if isinstance(entry, str) else repr(entry)}

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.model_fields_set - {"unit"} not in ({"formula"}, {"file", "column"}):
            raise ValueError("give a formula, or a file and a column")
        return self


Numbers = list[Annotated[float, Field(allow_inf_nan=True)]]


class Match(TomlTable):
    """Measurements of an output. Text is the title of a column in `file`."""

    file: str | None = None
    column: str | None = None
    values: float | Numbers | None = None
    at: str | float | Numbers | None = None
    along: str | None = None
    sd: str | float | Numbers | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise ValueError("give the measurements as a file or as values")
        if self.file is None and any(isinstance(title, str) for title in (self.column, self.at, self.sd)):
            raise ValueError("the title of a column goes with a file")
        return self


def _one_a_case(tables: Any) -> Any:
    """A table within one of `[match]` is that of a load case, and has the outer one's keys unless it gives its own."""
    if not isinstance(tables, dict):
        return tables
    flat = {}
    for name, table in tables.items():
        cases = (
            {key: inner for key, inner in table.items() if isinstance(inner, dict)} if isinstance(table, dict) else {}
        )
        if not cases:
            flat[name] = table
        for case, inner in cases.items():
            shared = {key: value for key, value in table.items() if key not in cases}
            is_name = re.fullmatch(r"[\w ]+", name)
            flat[output_name(name if is_name else f"({name})", case)] = shared | inner
    return flat


class Sign(TomlTable):
    """Something to look for in a finished attempt. Bare text is a formula if it reads as one, else a pattern."""

    text: str | None = None
    pattern: Pattern | None = None
    file: str | None = None
    formula: str | None = None
    exit_status: int | None = None

    @model_validator(mode="before")
    @classmethod
    def _short(cls, entry: Any) -> Any:
        return entry if isinstance(entry, dict) else {"exit_status" if isinstance(entry, int) else "text": entry}

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.model_fields_set not in ({"text"}, {"pattern"}, {"pattern", "file"}, {"formula"}, {"exit_status"}):
            raise ValueError("give a pattern (with a file), a formula or an exit_status")
        return self


def _words(command: Any) -> Any:
    words = shlex.split(command) if isinstance(command, str) else command
    if isinstance(words, list) and (found := [word for word in words if word in ("|", ">", ">>", "<", "&&", "||")]):
        advice = {"<": "use stdin", "&&": "use steps"}.get(found[0], "put it in a script")
        raise ValueError(f"the command runs without a shell, so {found[0]!r} means nothing; {advice}")
    return words


Command = Annotated[list[str], BeforeValidator(_words), Field(min_length=1)]
Signs = Annotated[list[Sign], BeforeValidator(_listed)]


class Step(TomlTable):
    command: Command
    name: str | None = None
    stdin: str | None = None
    timeout: Seconds | None = None
    env: dict[str, str | int | float] = {}


class Simulation(TomlTable):
    command: Command | None = None
    steps: list[Step] = []
    stdin: str | None = None
    timeout: Seconds | None = None
    env: dict[str, str | int | float] = {}
    templates: list[str] = []
    files: list[str] = []
    folder: str | None = None
    retries: Annotated[int, Field(ge=0)] = 0
    require: Signs = []
    fail_if: Signs = []
    transient: Signs = []
    pause: Seconds = 10.0
    max_wait: Seconds = 86_400.0
    keep: list[str] | None = None

    @model_validator(mode="after")
    def _something_to_run(self) -> Self:
        if (self.command is None) == (not self.steps) or (self.steps and self.stdin):
            raise ValueError("give a command (with its stdin), or steps")
        return self

    @property
    def every_step(self) -> list[Step]:
        """With the timeout and the environment that they have in common."""
        steps = self.steps or [Step(command=self.command or [], stdin=self.stdin)]
        return [s.model_copy(update={"timeout": s.timeout or self.timeout, "env": self.env | s.env}) for s in steps]


class SlurmSettings(TomlTable):
    queue: Line | None = None
    cores: Count = 1
    nodes: Count | None = None
    memory: Annotated[str, Field(pattern=r"^\d+ ?[KMGT]i?B?$")] | None = None
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+(:\d\d){0,2}$")]
    jobs: Annotated[int, Field(ge=1, le=1000)] = 1
    account: Line | None = None
    options: dict[Annotated[str, Field(pattern=r"^[a-z][a-z_-]*$")], Line | int | Literal[True]] = {}


def _case_value(value: Any) -> Any:
    numbers = value if isinstance(value, list) else [value]
    if not isinstance(value, str) and not (
        numbers and all(isinstance(number, int | float) and abs(number) < 1e308 for number in numbers)
    ):
        raise ValueError("a value must be text, a finite number, a boolean or a list of numbers")
    return value


CaseValues = dict[str, Annotated[Any, AfterValidator(_case_value)]]


class StudyFile(TomlTable):
    version: Literal[1, 2, 3] = 3
    study: Settings = Settings()
    parameters: Annotated[
        dict[
            str,
            Annotated[Parameter, BeforeValidator(lambda entry: entry if isinstance(entry, dict) else {"value": entry})],
        ],
        Field(min_length=1),
    ]
    cases: Annotated[dict[str, CaseValues], Field(max_length=500)] = {}
    derived: dict[str, DerivedValue] = {}
    outputs: dict[str, Output] = {}
    objectives: Annotated[dict[str, Objective], Field(max_length=4)] = {}
    constraints: dict[str, Constraint] = {}
    match: Annotated[dict[str, Match], BeforeValidator(_one_a_case)] = {}
    simulation: Simulation | None = None
    cluster: SlurmSettings | None = None
