"""Reading a study file, and opening the study that a path names."""

import difflib
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ckopt.common.text import decode
from ckopt.optimizer import Optimizer, over
from ckopt.simulation import schema
from ckopt.simulation.cases.declaring import cases_of, check_formulas, derived_from_cases
from ckopt.simulation.inputs import inputs_of
from ckopt.simulation.measurements import measured_from
from ckopt.simulation.template import formats_in, grain
from ckopt.space.encoding import Params, Space
from ckopt.space.formulas.cases import output_name, without_case
from ckopt.space.formulas.formula import Formula
from ckopt.space.formulas.parsing import quoted
from ckopt.study.definition import Definition, bound_text
from ckopt.study.study import Study
from ckopt.tables.table import read_table

_KEYS = {
    key
    for section in vars(schema).values()
    if isinstance(section, type) and issubclass(section, schema.TomlTable)
    for key in section.model_fields
}


@dataclass
class Setup:
    """A checked study file. Its paths are relative to its own folder."""

    path: Path
    file: schema.StudyFile
    outputs: dict[str, schema.Output]
    definition: Definition
    start: Params | None

    @property
    def storage(self) -> Path:
        return _storage(self.file, self.path)

    @property
    def runs(self) -> Path:
        """The folder of all attempts."""
        return _runs(self.file, self.path)

    @property
    def output_names(self) -> list[str]:
        """As a trial holds them: with cases, one for each output and case."""
        if not self.file.cases:
            return list(self.outputs)
        return [output_name(name, case) for name, each in self.outputs.items() for case in cases_of(each, self.file)]

    @property
    def begun(self) -> bool:
        return self.storage.exists() and self.storage.stat().st_size > 0

    def open(self) -> Optimizer:
        """The starting design is queued, unless it has been run."""
        study = Study(self.definition, self.storage)
        with study.exclusively():
            if self.start is not None and study.note("start") != self.start:
                if not any(trial.params == self.start and trial.state != "retracted" for trial in study.trials()):
                    study.enqueue(study.space.codes(self.start))
                study.note("start", self.start)
        return over(study)

    def view(self, quiet: bool = False) -> Optimizer:
        """The results as this file judges them. No file is made or changed until something is told."""
        with warnings.catch_warnings(action="ignore") if quiet else nullcontext():
            return over(Study(self.definition, self.storage if self.begun else None, commit=False))


def _storage(file: schema.StudyFile, path: Path) -> Path:
    return path.parent / (file.study.storage or f"{path.stem}.jsonl")


def _runs(file: schema.StudyFile, path: Path) -> Path:
    folder = file.simulation.folder if file.simulation else None
    return path.parent / (folder or f"{path.stem}.runs")


@contextmanager
def under(key: str) -> Iterator[None]:
    """Name the key that a mistake comes from."""
    try:
        yield
    except (ValueError, OSError) as error:
        raise ValueError(f"{key}: {error}") from None


def read_study(path: Path) -> Setup:
    try:
        file = schema.StudyFile.model_validate(tomllib.loads(decode(path.read_bytes())))
        outputs = _outputs(file)
        definition = _definition(file, outputs, path)
        with under("study.start"):
            start = None if file.study.start is None else _start(file.study.start, definition.space)
        return Setup(path.resolve(), file, outputs, definition, start)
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


def _goals(file: schema.StudyFile) -> list[tuple[str, str, schema.Goal]]:
    sections = (("objectives", file.objectives), ("constraints", file.constraints))
    return [(f"{section}.{name}", name, goal) for section, goals in sections for name, goal in goals.items()]


def _outputs(file: schema.StudyFile) -> dict[str, schema.Output]:
    """Objectives and constraints that are nothing else are outputs too."""
    outputs: dict[str, schema.Output] = {}
    for key, name, goal in _goals(file):
        if goal.formula is None and name not in file.derived:
            known = outputs.get(name) or file.outputs.get(name)
            if known and goal.source and known.source and known.source != goal.source:
                raise ValueError(f"{key}: another output has this name, and is found elsewhere")
            outputs[name] = known if known and not goal.source else goal
            if cases := goal.cases or (known and known.cases):
                outputs[name] = outputs[name].model_copy(update={"cases": cases})
    outputs |= {name: output for name, output in file.outputs.items() if name not in outputs}
    if clash := [name for name in outputs if name in file.parameters or name in file.derived]:
        section = "parameters" if clash[0] in file.parameters else "derived"
        raise ValueError(f"{section}.{clash[0]}: an output, objective or constraint has the same name")
    return outputs


def _formulas(file: schema.StudyFile) -> list[str]:
    """All that may read outputs."""
    named: list[schema.DerivedValue | schema.Goal] = [*file.derived.values(), *(goal for _, _, goal in _goals(file))]
    return [
        *file.match,
        *(entry.along for entry in file.match.values() if entry.along),
        *file.study.learn,
        *file.study.sensitivity,
        *file.study.objective,
        *file.study.limits,
        *(entry.formula for entry in named if entry.formula),
    ]


def _space(file: schema.StudyFile, outputs: dict[str, schema.Output], home: Path) -> Space:
    parameters, derived = {}, derived_from_cases(file, outputs, _formulas(file))
    for name, entry in file.parameters.items():
        try:
            parameters[name] = entry.build()
            parameters[name]._check()
        except ValueError as error:
            raise ValueError(f"parameters.{name}: {error}") from None
    for name, value in file.derived.items():
        with under(f"derived.{name}"):
            column = value.column or ""
            derived[name] = value.formula or repr(read_table(home / (value.file or ""), [column]).numbers(column))
    derived |= {name: goal.formula for _, name, goal in _goals(file) if goal.formula is not None}
    Space(parameters, (), derived)  # A mistake that shows without the known constraints is not blamed on them.
    with under("study.known_constraints"):
        return Space(parameters, file.study.known_constraints, derived)


def _definition(file: schema.StudyFile, outputs: dict[str, schema.Output], path: Path) -> Definition:
    settings, space = file.study, _space(file, outputs, path.parent)
    _check_learning(file)
    _check_objective(file)
    units, match = _units(file), {}
    for name, entry in file.match.items():
        with under(f"match.{name}"):
            match[name] = measured_from(name, entry, path.parent, units)
    definition = Definition.checked(
        space,
        [objective.direction for objective in file.objectives.values()] or settings.direction,
        objective=settings.objective or list(map(quoted, file.objectives)) or None,
        learn=settings.learn or None,
        match=match,
        limits=_limits(file),
        units=units,
        earlier={name: entry.earlier for name, entry in file.parameters.items() if entry.earlier is not None},
        cases=file.cases,
        grain=grain(space, formats_in(_filled_texts(file, path))),
        **settings.model_dump(include={"seed", "surrogate", "strategy", "noisy", "n_initial", "reliability"}),
    )
    check_formulas(definition)
    _check_outputs_are_declared(file, outputs, definition)
    if settings.target is not None and len(definition.directions) > 1:
        raise ValueError("study.target: needs a single objective")
    if settings.scheduler and file.cluster:
        raise ValueError("give study.scheduler or [cluster], not both")
    return definition


def _limits(file: schema.StudyFile) -> list[str]:
    """The bounds of `[constraints]` as formulas, and then `study.limits`."""
    limits = []
    for name, constraint in file.constraints.items():
        if constraint.min is not None:
            limits.append(bound_text(name, upper=False, bound=constraint.min))
        if constraint.max is not None:
            limits.append(bound_text(name, upper=True, bound=constraint.max))
    return limits + file.study.limits


def _units(file: schema.StudyFile) -> dict[str, str]:
    named: list[tuple[str, Any]] = [*file.outputs.items(), *file.derived.items()]
    named += [(name, goal) for _, name, goal in _goals(file)]
    return {name: entry.unit for name, entry in named if entry.unit}


def _check_outputs_are_declared(
    file: schema.StudyFile, outputs: dict[str, schema.Output], definition: Definition
) -> None:
    """The file must say where to find each output that a formula reads, unless its results are all told."""
    needed = list(definition.judge.needed)
    with under("study.sensitivity"):
        for text in file.study.sensitivity:
            needed += Formula(quoted(text) if text in outputs else text, definition.judge.symbols).outputs
    if not (outputs or file.simulation):
        return
    for name in map(without_case, needed) if file.cases else needed:
        if name not in outputs:
            close = difflib.get_close_matches(name, {*outputs, *definition.space.inputs} - {name}, 1)
            advice = f"did you mean {close[0]}?" if close else f"say where to find it in [outputs.{name}]"
            raise ValueError(f"a formula reads {name!r}, which is no parameter or output; {advice}")


def _check_objective(file: schema.StudyFile) -> None:
    settings = file.study
    if settings.objective and file.objectives:
        raise ValueError("give study.objective, or [objectives.NAME], not both")
    if not (settings.objective or file.objectives or file.match or settings.learn):
        raise ValueError("give study.objective, or [objectives.NAME], or [match.NAME], or study.learn")
    if file.objectives and "direction" in settings.model_fields_set:
        raise ValueError("study.direction: goes with study.objective; give each of [objectives] its own")


def _check_learning(file: schema.StudyFile) -> None:
    settings = file.study
    if settings.error is not None and not settings.learn:
        raise ValueError("study.error: goes with study.learn")
    if settings.learn and (settings.objective or file.objectives):
        raise ValueError("give study.learn or an objective, not both")
    for key in ("direction", "target", "patience", "tolerance"):
        if settings.learn and key in settings.model_fields_set:
            raise ValueError(f"study.{key}: needs an objective, and this study learns")


def _filled_texts(file: schema.StudyFile, path: Path) -> Iterator[str]:
    """All that holds placeholders. A template that cannot be read is reported when it is needed."""
    if file.simulation is None:
        return
    for step in file.simulation.every_step:
        yield from (*step.command, *map(str, step.env.values()))
    inputs = inputs_of(file.simulation, path.parent, _runs(file, path), _storage(file, path))
    for name in inputs.templates:
        with suppress(OSError):
            yield decode((path.parent / name).read_bytes())


def _start(given: dict[str, Any], space: Space) -> Params:
    if unknown := [name for name in given if name not in space.names]:
        raise ValueError(f"{unknown[0]!r} is not a parameter")
    level = [] if space.fidelity is None else [space.names[space.fidelity]]
    codes = space.codes({name: space.params(space.middle[0])[name] for name in level} | given)
    if not space.holds(codes)[0]:
        raise ValueError("it is outside the bounds, between their steps, or breaks a known constraint")
    return space.params(codes[0])


def open_study(path: Path, write: bool = False) -> tuple[Optimizer, schema.Settings]:
    """The optimizer behind a study file or a journal, and the file's settings. Reading creates no file."""
    if path.suffix.lower() != ".toml":
        return Optimizer.load(path), schema.Settings()
    study = read_study(path)
    return study.open() if write else study.view(), study.file.study
