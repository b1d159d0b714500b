"""Reading a study file, and opening the study that a path names."""

import difflib
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ckopt.simulation import schema
from ckopt.space.encoding import Space
from ckopt.study.definition import Definition
from ckopt.study.limits import Limit
from ckopt.study.optimizer import Optimizer, over, study_of
from ckopt.study.study import Study
from ckopt.tables.text import decode

_KEYS = {
    key
    for section in vars(schema).values()
    if isinstance(section, type) and issubclass(section, schema.Section)
    for key in section.model_fields
}


@dataclass
class Setup:
    """A checked study file. Its paths are relative to its own folder."""

    path: Path
    file: schema.StudyFile
    limits: list[Limit]
    definition: Definition

    @property
    def storage(self) -> Path:
        return self.path.parent / (self.file.study.storage or f"{self.path.stem}.jsonl")

    def open(self) -> Optimizer:
        return over(Study(self.definition, self.storage))


def read_study(path: Path) -> Setup:
    try:
        file = schema.StudyFile.model_validate(tomllib.loads(decode(path.read_bytes())))
        limits = [
            Limit(name, upper, bound)
            for name, constraint in file.constraints.items()
            for upper, bound in ((False, constraint.min), (True, constraint.max))
            if bound is not None
        ]
        return Setup(path.resolve(), file, limits, _definition(file, limits))
    except ValidationError as error:
        raise ValueError("\n".join(f"{path}: {_explain(mistake)}" for mistake in error.errors())) from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _explain(mistake: Any) -> str:
    key = ".".join(map(str, mistake["loc"]))
    if mistake["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(mistake["loc"][-1]).lower(), _KEYS - {mistake["loc"][-1]}, 1)
        return f"{key}: unknown key" + (f"; did you mean {close[0]}?" if close else "")
    if mistake["type"] == "missing":
        return f"{key}: is missing"
    got = "" if isinstance(mistake["input"], dict) else f" (got {mistake['input']!r})"
    return f"{key}: {mistake['msg'].removeprefix('Value error, ')}{got}"


def _definition(file: schema.StudyFile, limits: list[Limit]) -> Definition:
    parameters = {}
    for name, entry in file.parameters.items():
        try:
            parameters[name] = Space({name: entry.build()}).parameters[name]
        except ValueError as error:
            raise ValueError(f"parameters.{name}: {str(error).split(': ', 1)[-1]}") from None
    if clash := set(parameters) & {*file.objectives, *file.constraints}:
        raise ValueError(f"parameters.{clash.pop()}: an objective or constraint has the same name")
    Space(parameters)
    try:
        space = Space(parameters, file.study.known_constraints)
    except ValueError as error:
        raise ValueError(f"study.known_constraints: {error}") from None
    if file.study.target is not None and len(file.objectives) > 1:
        raise ValueError("study.target: needs a single objective")
    return Definition.checked(
        space,
        [objective.direction for objective in file.objectives.values()],
        labels={"objectives": list(file.objectives), "constraints": [limit.label for limit in limits]},
        **file.study.model_dump(include={"seed", "surrogate", "strategy", "noisy", "n_initial"}),
    )


def open_study(path: Path, write: bool = False) -> tuple[Optimizer, int | None]:
    """The optimizer behind a study file or a journal, and the file's budget. Reading creates no file."""
    if path.suffix.lower() != ".toml":
        return Optimizer.load(path), None
    study = read_study(path)
    if write:
        return study.open(), study.file.study.budget
    started = study.storage.exists() and study.storage.stat().st_size > 0
    optimizer = Optimizer.load(study.storage) if started else over(Study(study.definition, None))
    study.definition.continuing(study_of(optimizer).definition)  # an edited limit or direction must not pass unseen
    return optimizer, study.file.study.budget
