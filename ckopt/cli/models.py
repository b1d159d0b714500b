"""``ckopt fit`` and ``predict``."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ckopt.analysis.learning.model import LearntModel
from ckopt.cli.learning import error_fields
from ckopt.cli.output import (
    AsJson,
    Decimal,
    Encoding,
    check_output,
    note,
    show_fields,
    show_json,
    show_table,
)
from ckopt.cli.tables import Output, TablePath, emit
from ckopt.cluster.estimator import ClusterKriging
from ckopt.optimizer import study_of
from ckopt.report.summary import jsonable
from ckopt.saving import load_model, save_model
from ckopt.simulation.study_file import open_study
from ckopt.tables import learnt, regression
from ckopt.tables.body import lines_text
from ckopt.tables.columns import result_columns
from ckopt.tables.table import read_table


def fit(
    table: Annotated[
        Path,
        typer.Argument(
            help="A table (delimited text or .xlsx), or a study that learns (.toml or .jsonl).", show_default=False
        ),
    ],
    target: Annotated[
        list[str] | None,
        typer.Option(help="The columns to predict, which a table needs. Repeat it, or use commas.", show_default=False),
    ] = None,
    inputs: Annotated[
        str, typer.Option(help="The columns to predict from, with commas. By default, all the others.")
    ] = "",
    ignore: Annotated[str, typer.Option(help="The columns to leave out of the inputs, with commas.")] = "",
    method: Annotated[
        str, typer.Option(help="The method of ClusterKriging: auto, owck, owfck, gmmck or mtck.")
    ] = "auto",
    folds: Annotated[int, typer.Option(min=2, help="Into how many parts the cross-validation splits the rows.")] = 5,
    jobs: Annotated[int, typer.Option(min=1, help="How many clusters are fitted at once.")] = 1,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The model file to write. By default it is NAME.ckopt, beside the table."),
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model to a table, print its cross-validated quality, and save it. Or save a learning study's model."""
    output = output or table.with_suffix(".ckopt")
    if table.suffix.lower() in (".toml", ".jsonl"):
        if target or inputs or ignore or method != "auto":
            raise ValueError(
                "a study's model is that of its learnt outputs; to choose columns or a method, export it first"
            )
        _save_study(table, output, as_json)
        return
    if not target:
        raise ValueError("name the columns to predict, by --target")
    used, ignored = ([name.strip() for name in names.split(",") if name.strip()] for names in (inputs, ignore))
    data = read_table(table, used, encoding, decimal, [part for name in target for part in (name, *name.split(","))])
    check_output(output, table)
    targets = regression.target_names(data, target)
    Y = np.transpose([data.numbers(name, required=False) for name in targets])
    known = np.isfinite(Y).all(axis=1)
    if result_columns(data) is not None:
        known &= [cells[1] == "complete" for _, cells in data.rows]
    if not known.all():
        lines = [line for (line, _), keep in zip(data.rows, known, strict=True) if not keep]
        rows = "1 row" if len(lines) == 1 else f"{len(lines)} rows"
        note(f"left out {rows} without a {' or '.join(target)}: {lines_text(lines)}")
        data.rows, Y = [row for row, keep in zip(data.rows, known, strict=True) if keep], Y[known]
    names = regression.input_names(data, targets, used, ignored)
    X, model = regression.matrix(data, names), ClusterKriging(method, n_jobs=jobs, progress=True)
    qualities = regression.cross_validate(model, X, Y, folds)
    model.fit(X, Y)
    model.feature_names_in_, model.target_names_ = np.array(names, dtype=object), targets
    save_model(model, output)
    measured = {name: quality for name, quality in zip(targets, qualities, strict=True) if quality}
    means = {key: float(np.mean([each[key] for each in measured.values()])) for key in next(iter(measured.values()))}
    fields = {"rows": len(Y), "inputs": names, "clusters": model.n_clusters_}
    if as_json:
        show_json(fields | means | {"model": str(output)} | ({"targets": measured} if targets[1:] else {}))
        return
    titles = (f"R² ({folds}-fold)", "RMSE", "SMSE", "MSLL", "95 % intervals hold")
    measures = {} if targets[1:] else {title: f"{v:.4g}" for title, v in zip(titles, means.values(), strict=True)}
    show_fields((fields | {"inputs": ", ".join(names), **measures, "model": output}).items())
    if targets[1:]:
        show_table(["target", *titles], [[name, *quality.values()] for name, quality in measured.items()], digits=4)


def _save_study(study: Path, output: Path, as_json: bool) -> None:
    check_output(output, study)
    model = LearntModel.of(study_of(open_study(study)[0]))
    save_model(model, output)
    if as_json:
        show_json({"inputs": model.feature_names_in_, "errors": jsonable(model.errors), "model": str(output)})
    else:
        show_fields([("inputs", ", ".join(model.feature_names_in_)), *error_fields(model.errors), ("model", output)])


def predict(
    model: Annotated[Path, typer.Argument(help="A model that `ckopt fit` or `save_model` wrote.", show_default=False)],
    table: TablePath,
    output: Output = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Write a table again with further columns: a model's prediction for each row, and its standard deviation."""
    if output:
        check_output(output, model, table)
    loaded = load_model(model)
    predict_table = learnt.predict_table if isinstance(loaded, LearntModel) else regression.predict_table
    emit(output, *predict_table(loaded, table, encoding, decimal))
