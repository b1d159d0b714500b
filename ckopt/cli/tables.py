"""``ckopt import`` and ``export``."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ckopt.cli.output import (
    Decimal,
    Encoding,
    StudyPath,
    check_output,
    note,
)
from ckopt.optimizer import study_of
from ckopt.simulation.study_file import open_study, read_study
from ckopt.tables.body import lines_text
from ckopt.tables.files import csv_text, write_table
from ckopt.tables.importing import import_table, lines_not_imported
from ckopt.tables.sheet import column_looks
from ckopt.tables.workbook import ColumnLook

TablePath = Annotated[Path, typer.Argument(help="A table: delimited text or .xlsx.", show_default=False)]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        help="The file to write: a workbook if it ends in .xlsx, or else CSV. By default, standard output.",
    ),
]


def emit(output: Path | None, header: list[str], rows: list[list[Any]], looks: Sequence[ColumnLook] = ()) -> None:
    if output is None:
        sys.stdout.write(csv_text(header, rows))
    else:
        write_table(output, header, rows, looks)
        note(f"wrote {len(rows)} rows to {output}")


def _declared(study: Path) -> list[str]:
    return list(read_study(study).output_names) if study.suffix.lower() == ".toml" else []


def import_(study: StudyPath, table: TablePath, encoding: Encoding = None, decimal: Decimal = None) -> None:
    """Add results to a study: earlier ones, or those written into its export. Columns are found by name."""
    done = import_table(study_of(open_study(study, write=True)[0]), table, encoding, decimal, _declared(study))
    skipped = len(done.unfinished) + len(done.known) + len(done.retracted)
    print(f"imported {done.added} results" + (f"; left out {skipped} unfinished or already there" if skipped else ""))
    reasons = {"unfinished": done.unfinished, "already in the study": done.known, "retracted": done.retracted}
    for why, lines in reasons.items():
        if lines:
            note(f"{table}, {lines_text(lines)}: left out, as {why}")


def export(study: StudyPath, output: Output = None) -> None:
    """Write a study's trials as a table, with one row for each."""
    if output:
        check_output(output, study)
    source = study_of(open_study(study)[0])
    if output and output.is_file() and (lines := lines_not_imported(source, output, _declared(study))):
        raise ValueError(
            f"will not overwrite {output}, which has results that the study lacks, on {lines_text(lines)}; "
            "fill those rows in and import it, or name another output"
        )
    header, rows = source.table(spread=True)
    emit(output, header, rows, column_looks(source.definition, header))
