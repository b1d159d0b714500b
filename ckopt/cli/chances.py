"""``ckopt chances``."""

from typing import Annotated

import typer

from ckopt.analysis.reliability.chances import shown
from ckopt.cli.assignments import params_from
from ckopt.cli.output import AsJson, StudyPath, show_fields, show_json, show_table
from ckopt.optimizer import study_of
from ckopt.report.formatting import brief
from ckopt.report.summary import jsonable
from ckopt.simulation.study_file import open_study


def chances(
    study: StudyPath,
    values: Annotated[
        list[str] | None,
        typer.Argument(help="The design's nominal values as NAME=VALUE. Any others are the optimum's."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print the chance that each limit holds, and that all do, when the parameters scatter about a design."""
    optimizer = open_study(study)[0]
    source = study_of(optimizer)
    for word in values or ():
        if "=" not in word or word.partition("=")[0] not in source.space.names:
            raise ValueError(f"expected NAME=VALUE with one of {', '.join(source.space.names[:20])}; got {word!r}")
    design = params_from(source, values or [])
    if any(p._width and name not in design for name, p in source.space.parameters.items()):
        design = optimizer.optimum().params | design
    design = source.space.params(source.space.codes(design)[0])
    found = optimizer.chances(design)
    if as_json:
        fields = {"params": design, "chances": dict(found), "low": found.low, "high": found.high}
        show_json(jsonable(fields | {"unsure": found.unsure}))
        return
    show_fields((name, brief(value, source.definition.unit(name))) for name, value in design.items())
    print()
    rows = [
        [text, *map(shown, (chance, found.low[text], found.high[text])), "unsure" if text in found.unsure else ""]
        for text, chance in found.items()
    ]
    show_table(["limit", "chance", "at least", "at most", ""], rows)
