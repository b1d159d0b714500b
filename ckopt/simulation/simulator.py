"""How a simulation is laid out in a folder: its input files and its commands."""

import re
import shutil
import sys
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ckopt.common.text import decode
from ckopt.simulation import schema
from ckopt.simulation.cases.case import Case
from ckopt.simulation.inputs import SUFFIX, inputs_of
from ckopt.simulation.reading.attempt import Reader
from ckopt.simulation.study_file import Setup, under
from ckopt.simulation.template import Formats, as_written, fill, fill_bytes, formats_in
from ckopt.space.encoding import Params, Space
from ckopt.space.formulas.parsing import names_written
from ckopt.space.parameters import Choice

_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "fish", "cmd", "powershell", "pwsh")


@dataclass
class Simulator:
    """All that a worker needs to run one case, here or on another machine."""

    home: Path
    folder: Path  #: of all attempts
    space: Space
    case: Case
    simulation: schema.Simulation
    cluster: schema.SlurmSettings | None
    reader: Reader
    templates: dict[str, tuple[bytes, int]]  #: by source: content and permissions
    files: list[str]
    formats: Formats
    fingerprint: str | None = None  #: a digest of all that bears on what the solver gives, once a run has taken it

    @classmethod
    def all_of(cls, study: Setup, runs: bool = True) -> list["Simulator"]:
        """One for each case. Every mistake that can be found without running a command is found here."""
        file, home = study.file, study.path.parent
        if (simulation := file.simulation) is None:
            raise ValueError(f"{study.path}: simulation: is missing")
        if runs and sys.platform == "win32":
            raise OSError("running simulations needs Linux or macOS; on Windows use WSL, or `ckopt ask` and `tell`")
        where = f"{study.path}: simulation."
        inputs = inputs_of(simulation, home, study.runs, study.storage)
        if inputs.mistakes:
            raise ValueError(where + inputs.mistakes[0])
        with under(where + "templates"):
            paths = {name: home / name for name in inputs.templates}
            templates = {name: (path.read_bytes(), path.stat().st_mode & 0o777) for name, path in paths.items()}
        texts = [decode(content) for content, _ in templates.values()]
        texts += [str(word) for step in simulation.every_step for word in (*step.command, *step.env.values())]
        space, formats, simulators = study.definition.space, formats_in(texts), []
        for case in Case.all_of(study.definition):
            place = str(study.path) if case.name is None else f"{study.path}: in the case {case.name}"
            with under(place):
                reader = Reader.of(study, simulation, case)
            made = cls(
                home, study.runs, space, case, simulation, file.cluster, reader, templates, inputs.files, formats
            )
            made._check(f"{place}: simulation.", remote=bool(file.study.scheduler or file.cluster) or not runs)
            simulators.append(made)
        return simulators

    @cached_property
    def case_values(self) -> Params:
        """Those that placeholders read, themselves or through derived values. The others are only for formulas."""
        read = {name for text in self.formats for name in (text, *names_written(text))}
        for name, text in reversed(self.space.derived.items()):
            if name in read:
                read.update(names_written(text))
        return {name: value for name, value in self.case.stated.items() if name in read}

    def _check(self, where: str, remote: bool) -> None:
        """Fill everything at the middle of the space; and its plain values at both ends, where widths overflow."""
        space = self.space
        for name, (content, _) in self.templates.items():
            with under(f"{where}templates: {name}"):
                fill_bytes(content, self._values(0, space.params(space.middle[0])), self.case.inputs)
        for codes in space.decode(np.array([np.zeros(space.d), np.ones(space.d)])):
            for name, value in space.params(codes).items():
                for form in self.formats.get(name, ()):
                    with under(f"{where}templates or command, at a bound"):
                        fill(f"{{{{{name}:{form}}}}}", {name: value})
        texts = {name for name, p in space.parameters.items() if isinstance(p, Choice)} | {"study_dir"}
        texts |= {name for name, value in self.case.values.items() if isinstance(value, str)}
        texts |= {name for name, text in space.derived.items() if texts & set(re.findall(r"\w+", text))}
        with under(where + ("steps" if self.simulation.steps else "command")):
            steps = self._steps(self._values(0, space.params(space.middle[0])))
            for number, (step, given) in enumerate(zip(steps, self.simulation.every_step, strict=True)):
                program = step["command"][0]
                made = number > 0 and program.startswith("./")
                if not (
                    remote or made or self._is_laid_out(program) or shutil.which(program, path=step["env"].get("PATH"))
                ):
                    raise ValueError(f"cannot find or execute {program!r}")
                if step["stdin"] and not number and not self._is_laid_out(step["stdin"]):
                    raise ValueError(f"there is no {given.stdin!r} for standard input within {self.home}")
                if bad := [name for name in step["env"] if not re.fullmatch(r"[^=\0]+", name)]:
                    raise ValueError(f"{bad[0]!r} cannot be the name of an environment variable")
                _refuse_shell_text(given.command, texts)

    def _values(self, trial: int, params: Params) -> dict[str, Any]:
        return {"trial_id": trial, "study_dir": str(self.home), "python": sys.executable} | self.case.values | params

    def _is_laid_out(self, name: str) -> bool:
        made = [source.removesuffix(SUFFIX) for source in self.templates]
        return any(Path(name).is_relative_to(entry) for entry in [*made, *self.files])

    def _steps(self, values: dict[str, Any]) -> list[dict[str, Any]]:
        steps: list[dict[str, Any]] = []
        for step in self.simulation.every_step:
            program, *arguments = (fill(word, values, self.case.inputs) for word in step.command)
            if "/" in program and not self._is_laid_out(program) and (not steps or (self.home / program).exists()):
                program = str(self.home / program)
            steps.append({
                "name": step.name or Path(program).name,
                "command": [program, *arguments],
                "stdin": step.stdin and step.stdin.removesuffix(SUFFIX),
                "env": {name: fill(str(text), values, self.case.inputs) for name, text in step.env.items()},
                "timeout": step.timeout,
            })  # fmt: skip
        return steps

    def as_run(self, params: Params) -> Params:
        """The design that the solver reads."""
        return as_written(params, self.formats)

    def prepare(self, folder: Path, trial: int, params: Params) -> list[dict[str, Any]]:
        """Lay the files out in a folder, and return the steps."""
        values = self._values(trial, self.as_run(params))
        for name in self.files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if (self.home / name).is_dir():
                shutil.copytree(self.home / name, folder / name, dirs_exist_ok=True)
            else:
                (folder / name).unlink(missing_ok=True)  # a folder may have brought it already, and read-only
                shutil.copy2(self.home / name, folder / name)
        # Of `deck` and `deck.template`, the second is written last, and stays.
        for name, (content, mode) in sorted(self.templates.items()):
            target = folder / name.removesuffix(SUFFIX)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)
            try:
                target.write_bytes(fill_bytes(content, values, self.case.inputs))
            except ValueError as error:
                raise ValueError(f"{name}, {error}") from None
            target.chmod(mode | 0o200)
        return self._steps(values)


def _refuse_shell_text(command: list[str], texts: set[str]) -> None:
    shell = False
    for word, following in pairwise(command):
        shell = shell or Path(word).stem.lower() in _SHELLS
        is_script = word.lower() in ("/c", "-command") or (word[:1] == "-" and word[1:].isalpha() and "c" in word)
        for used in formats_in([following]) if shell and is_script else ():
            if used in texts or texts & {name.strip("`") for name in re.findall(r"`[^`]+`|\w+", used)}:
                raise ValueError(f'{{{{{used}}}}} would become shell text; pass it after the script and use "$1"')
