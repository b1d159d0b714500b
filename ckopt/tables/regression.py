"""Fitting a model to a table, and predicting for one. A text column becomes one input a value, ``column == value``."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import KFold

from ckopt import metrics
from ckopt.cluster.estimator import ClusterKriging
from ckopt.common.arrays import Array
from ckopt.kriging.sample import sites
from ckopt.tables.table import Table, category, read_table

MOST_CATEGORIES = 30
#: Between a text column's name and one of its values, in the name of an input.
IS = " == "


def _is_text(table: Table, cell: Any) -> bool:
    try:
        table.number(cell)
    except ValueError:
        return any(map(str.isalpha, cell)) or not re.search(
            r"\d", cell
        )  # else a number gone wrong, which must not pass as a category
    return False


def input_names(table: Table, target: str, inputs: Sequence[str], ignore: Sequence[str]) -> list[str]:
    for name in (*inputs, *ignore):
        table.cells(name)
    skipped = {table.find(name) for name in (target, *ignore)}
    names = []
    for name in inputs or [title for title in table.header if title and not title.startswith("Unnamed: ")]:
        if table.find(name) in skipped:
            continue
        cells = table.cells(name)
        if all(cell == "" for cell in cells):
            raise ValueError(f"{table.path}: column {name!r} is empty; choose the columns with --inputs or --ignore")
        if sum(_is_text(table, cell) for cell in cells) <= len(cells) / 4:
            names.append(name)
        elif len(values := sorted(set(map(category, cells)))) <= min(MOST_CATEGORIES, len(cells) / 2):
            names += [f"{name}{IS}{value}" for value in values]
        else:
            raise ValueError(
                f"{table.path}: column {name!r} holds too many texts to be an input; use --inputs or --ignore"
            )
    if not names:
        raise ValueError(f"{table.path}: there is no input column beside {target!r}")
    return names


def matrix(table: Table, names: Sequence[str]) -> Array:
    columns: list[Any] = []
    for name in names:
        column, _, value = name.partition(IS)
        if IS not in name:
            columns.append(table.numbers(name))
            continue
        cells = [category(cell) for cell in table.cells(column)]
        for row, cell in enumerate(cells):
            if f"{column}{IS}{cell}" not in names:
                raise table.mistake(row, column, f"the model has not seen {cell!r}")
        columns.append([cell == value for cell in cells])
    return np.array(columns, dtype=float).T


def cross_validate(model: ClusterKriging, X: Array, y: Array, folds: int) -> dict[str, float]:
    """Measures of the held-out predictions. Replicates stay in one fold, or they would flatter the model."""
    first, site = sites(X)
    if len(first) < 2 * folds or np.ptp(y) == 0:
        raise ValueError(
            f"{folds} folds need {2 * folds} distinct rows and a target that varies; got {len(first)} rows"
        )
    mean, sd = np.empty(len(y)), np.empty(len(y))
    for _, held in KFold(folds, shuffle=True, random_state=0).split(first):
        test = np.isin(site, held)
        mean[test], sd[test] = clone(model).fit(X[~test], y[~test]).predict(X[test], return_std=True)
    return {
        "r2": float(metrics.r2(y, mean)),
        "rmse": float(np.sqrt(np.mean((y - mean) ** 2))),
        "smse": metrics.smse(y, mean),
        "msll": metrics.msll(y, mean, sd, y),
        "coverage": metrics.coverage(y, mean, sd),
    }


def predict_table(
    model: Any, path: Path, encoding: str | None, decimal: str | None
) -> tuple[list[str], list[list[Any]]]:
    """The table with a mean and an sd for each row."""
    names = list(getattr(model, "feature_names_in_", [f"x{i}" for i in range(model.n_features_in_)]))
    table = read_table(path, list(dict.fromkeys(name.partition(IS)[0] for name in names)), encoding, decimal)
    vars(model).pop("feature_names_in_", None)  # the columns are matched here
    mean, sd = model.predict(matrix(table, names), return_std=True)

    def typed(cell: Any) -> Any:
        try:
            value = table.number(cell)
        except ValueError:
            return cell
        # Digits alone may be a code, such as 007, so they stay as they are.
        return cell if not np.isfinite(value) or str(cell).isdigit() else value

    shown = [i for i, title in enumerate(table.header) if title or any(cells[i] != "" for _, cells in table.rows)]
    added = [f"predicted_{name}" if table.find(name) is not None else name for name in ("mean", "sd")]
    rows = zip(table.rows, mean.tolist(), sd.tolist(), strict=True)
    return [*(table.header[i] for i in shown), *added], [
        [*(typed(cells[i]) for i in shown), m, s] for (_, cells), m, s in rows
    ]
