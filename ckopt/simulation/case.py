"""One case of a simulation: its input files and command line, and the reading of its results."""

import shutil
import sys
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ckopt.run.loop import Outcome
from ckopt.simulation.results import extract
from ckopt.simulation.schema import Output
from ckopt.simulation.study_file import Setup
from ckopt.simulation.supervisor import STDOUT
from ckopt.simulation.template import fill, fill_bytes, names_in
from ckopt.space.encoding import Params
from ckopt.space.parameters import Choice
from ckopt.study.limits import Limit
from ckopt.tables.text import decode

_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "fish", "cmd", "powershell", "pwsh")
Stamps = dict[str, list[int] | None]


@dataclass
class Case:
    """All that a worker needs, here or on another machine."""

    home: Path
    command: list[str]
    templates: dict[str, tuple[bytes, int]]  #: by name in the case: content and permissions
    files: list[str]
    outputs: list[tuple[str, Output]]  #: the objectives, then the constraints
    objectives: int
    limits: list[Limit]
    folder: Path
    timeout: float | None
    retries: int

    @classmethod
    def of(cls, study: Setup) -> "Case":
        """Every mistake that can be found without running the command is found here."""
        file, home = study.file, study.path.parent
        if (simulation := file.simulation) is None:
            raise ValueError(f"{study.path}: simulation: is missing")
        folder = home / (simulation.folder or f"{study.path.stem}.runs")
        outputs: list[tuple[str, Output]] = [*file.objectives.items(), *file.constraints.items()]
        case = cls(
            home, simulation.command, {}, simulation.files, outputs, len(file.objectives), study.limits, folder,
            simulation.timeout, simulation.retries,
        )  # fmt: skip
        space = study.definition.space
        values = case._values(0, space.params(space.decode(np.full((1, space.d), 0.5))[0]))
        texts = {name for name, p in space.parameters.items() if isinstance(p, Choice)} | {"study_dir"}
        key = ""
        try:
            for key, names in (("files", simulation.files), ("templates", simulation.templates)):  # noqa: B007
                for name in names:
                    if Path(name).is_absolute() or ".." in Path(name).parts or not (home / name).exists():
                        raise ValueError(f"there is no {name!r} within {home}")
                    if folder.resolve().is_relative_to((home / name).resolve()):
                        raise ValueError(f"{name!r} holds the folder of the runs")
            for name in simulation.templates:
                key, source = f"templates: {name}", home / name
                case.templates[name.removesuffix(".template")] = source.read_bytes(), source.stat().st_mode & 0o777
                fill_bytes(source.read_bytes(), values)
            key = "command"
            program = case._command(values)[0]
            if not (file.study.scheduler or shutil.which(program) or case._in_case(program)):
                raise ValueError(f"cannot find or execute {program!r}")
            _refuse_shell_text(simulation.command, texts)
        except (ValueError, OSError) as error:
            raise ValueError(f"{study.path}: simulation.{key}: {error}") from None
        return case

    def _values(self, trial: int, params: Params) -> dict[str, Any]:
        return {"trial_id": trial, "study_dir": str(self.home), "python": sys.executable} | params

    def _in_case(self, name: str) -> bool:
        return any(Path(name).is_relative_to(entry) for entry in [*self.templates, *self.files])

    def _command(self, values: dict[str, Any]) -> list[str]:
        program, *arguments = (fill(word, values) for word in self.command)
        if "/" in program and not self._in_case(program):
            program = str(self.home / program)
        return [program, *arguments]

    def prepare(self, folder: Path, trial: int, params: Params) -> list[str]:
        """Lay the case out in a folder, and return its command."""
        values = self._values(trial, params)
        for name in self.files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if (self.home / name).is_dir():
                shutil.copytree(self.home / name, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy2(self.home / name, folder / name)
        for name, (content, mode) in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).unlink(missing_ok=True)
            (folder / name).write_bytes(fill_bytes(content, values))
            (folder / name).chmod(mode | 0o200)
        return self._command(values)

    def stamps(self, folder: Path) -> Stamps:
        """Enough about each results file to tell later whether the command wrote it."""
        paths = {output.file: folder / output.file for _, output in self.outputs if output.file}
        return {name: [p.stat().st_mtime_ns, p.stat().st_size] if p.is_file() else None for name, p in paths.items()}

    def read(self, folder: Path, before: Stamps) -> Outcome:
        after, found = self.stamps(folder), []
        for name, output in self.outputs:
            source = output.file or STDOUT
            try:
                if output.file and after[source] is None:
                    raise ValueError("the file is missing")
                if output.file and after[source] == before.get(source):
                    raise ValueError("the file is stale: the command did not write it")
                alone = len({n for n, o in self.outputs if o.file == output.file and o.pattern is None}) == 1
                found.append(extract(decode((folder / source).read_bytes()), name, output, alone))
            except (ValueError, OSError) as error:
                return Outcome(failure=f"cannot read {name} from {source}: {error}")
        measured = {name: value for (name, _), value in zip(self.outputs, found, strict=True)}
        return Outcome(found[: self.objectives], [limit.excess(measured[limit.name]) for limit in self.limits])


def _refuse_shell_text(command: list[str], texts: set[str]) -> None:
    shell = False
    for word, following in pairwise(command):
        shell = shell or Path(word).stem.lower() in _SHELLS
        is_script = word.lower() in ("/c", "-command") or (word[:1] == "-" and word[1:].isalpha() and "c" in word)
        if shell and is_script and (used := names_in(following) & texts):
            raise ValueError(f'{{{{{used.pop()}}}}} would become shell text; pass it after the script and use "$1"')
