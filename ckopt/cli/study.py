"""``ckopt init``, ``run`` and ``report``."""

import shlex
import signal
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from ckopt.cli.output import FAILED, INTERRUPTED, StudyPath, check_output, leave, note, show_front
from ckopt.common.files import replacing
from ckopt.report.summary import failures
from ckopt.simulation.run import dry_run, run_study
from ckopt.simulation.study_file import open_study, read_study

_STARTER = {"study.toml": "study.toml", "simulate.py": "simulate.txt", "input.txt": "input.txt"}


def init(place: Annotated[Path, typer.Argument(help="A folder, or the name of the study file.")] = Path()) -> None:
    """Write a commented starter study that runs."""
    study = place if place.suffix == ".toml" else place / "study.toml"
    targets = {study if name == "study.toml" else study.parent / name: source for name, source in _STARTER.items()}
    if existing := [str(path) for path in targets if path.exists()]:
        raise ValueError(f"will not overwrite {', '.join(existing)}")
    study.parent.mkdir(parents=True, exist_ok=True)
    for path, source in targets.items():
        path.write_bytes((files("ckopt.simulation") / "starter" / source).read_bytes())
    print(f"wrote {', '.join(map(str, targets))}\nnext: ckopt run {shlex.quote(str(study))}")


def run(
    study: Annotated[Path, typer.Argument(help="The study file.")] = Path("study.toml"),
    dry: Annotated[bool, typer.Option("--dry-run", help="Lay out one case, and run nothing.")] = False,
    budget: Annotated[int | None, typer.Option(min=1, help="In place of the file's.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, max=1000, help="In place of the file's.")] = None,
) -> None:
    """Run a study's simulation until its budget is spent. Run it again to resume."""
    loaded = read_study(study)
    settings = loaded.file.study
    settings.budget, settings.workers = budget or settings.budget, workers or settings.workers
    if dry:
        folder, command = dry_run(loaded)
        print(f"cd {shlex.quote(str(folder))}\n{shlex.join(command)}")
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system ends a job
    result = run_study(loaded)
    show_front(result.optimizer, result.pareto)
    for reason, ids in list(failures(result.optimizer).items())[: 0 if result.reason == "failures" else 3]:
        note(f"{len(ids)} without a result, such as trial {ids[0]}: {reason}")
    if not result.success:
        leave(INTERRUPTED if result.reason == "interrupted" else FAILED, result.message)
    note(result.message)


def report(
    study: StudyPath,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="By default, beside the study.")] = None,
) -> None:
    """Write one self-contained HTML page of a study."""
    from ckopt.report.page import page

    output = output or study.with_suffix(".html")
    optimizer = open_study(study)[0]
    check_output(output, study)
    with replacing(output) as file:
        file.write(page(optimizer, study.stem).encode(errors="xmlcharrefreplace"))
    print(f"wrote {output}")
