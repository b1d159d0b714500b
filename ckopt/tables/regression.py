"""Fitting a model to a table, and predicting for one. A text column becomes one input a value, ``column == value``."""

import re
import warnings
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
from ckopt.tables.cells import UNCOMPUTED
from ckopt.tables.columns import result_columns
from ckopt.tables.names import category
from ckopt.tables.table import Table, read_table

MOST_CATEGORIES = 30
#: Between a text column's name and one of its values, in the name of an input.
IS = " == "


def _is_text(table: Table, cell: Any) -> bool:
    try:
        table.number(cell)
    except ValueError:
        return cell != UNCOMPUTED and (
            any(map(str.isalpha, cell)) or not re.search(r"\d", cell)
        )  # else a number gone wrong, which must not pass as a category
    return False


def target_names(table: Table, given: Sequence[str]) -> list[str]:
    """A curve's name stands for its columns, ``name[0]`` and so on."""
    names = []
    for name in given:
        curve = [title for title in table.header if re.fullmatch(re.escape(name) + r"\[\d+\]", title)]
        listed = [part.strip() for part in name.split(",")]
        names += (
            [name] if table.find(name) is not None else curve or (target_names(table, listed) if listed[1:] else [name])
        )
    return list(dict.fromkeys(names))


def input_names(table: Table, targets: Sequence[str], inputs: Sequence[str], ignore: Sequence[str]) -> list[str]:
    """By default all the other columns; of ckopt's own export, the parameters that vary."""
    for name in (*inputs, *ignore):
        table.cells(name)
    skipped = {table.find(name) for name in (*targets, *ignore)}
    titles = [title for title in table.header if title and not title.startswith("Unnamed: ")]
    if (results := result_columns(table)) is not None:
        titles = [title for title in table.header[2 : -5 - len(results)] if len(set(table.cells(title))) > 1]
    names = []
    for name in inputs or titles:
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
        raise ValueError(f"{table.path}: there is no input column beside {targets[0]!r}")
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


def cross_validate(model: ClusterKriging, X: Array, Y: Array, folds: int) -> list[dict[str, float]]:
    """Measures of each target's held-out predictions. Replicates stay in one fold, or they would flatter the model."""
    first, site = sites(X)
    if len(first) < folds or len(first) < 4 or not np.ptp(Y, axis=0).any():
        raise ValueError(
            f"{folds} folds need {max(folds, 4)} distinct rows and a target that varies; got {len(first)} rows"
        )
    mean, sd = np.empty((2, *Y.shape))
    for _, held in KFold(folds, shuffle=True, random_state=0).split(first):
        test = np.isin(site, held)
        predicted = clone(model).fit(X[~test], Y[~test]).predict(X[test], return_std=True)
        mean[test], sd[test] = np.reshape(predicted, (2, -1, Y.shape[1]))
    return [_measures(*columns) if np.ptp(columns[0]) else {} for columns in zip(Y.T, mean.T, sd.T, strict=True)]


def _measures(y: Array, mean: Array, sd: Array) -> dict[str, float]:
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
    """The table with a mean and an sd for each row and target. A warning names rows beyond the model's data."""
    names = list(getattr(model, "feature_names_in_", [f"x{i}" for i in range(model.n_features_in_)]))
    table = read_table(path, list(dict.fromkeys(name.partition(IS)[0] for name in names)), encoding, decimal)
    vars(model).pop("feature_names_in_", None)  # the columns are matched here
    X, known = matrix(table, names), model._rows().X
    mean, sd = np.reshape(model.predict(X, return_std=True), (2, len(X), -1))
    slack = 0.01 * np.ptp(known, axis=0)
    if (beyond := (known.min(axis=0) - slack > X) | (known.max(axis=0) + slack < X)).any():
        row, j = np.argwhere(beyond)[0]
        count = beyond.any(axis=1).sum()
        rows = "1 row lies" if count == 1 else f"{count} rows lie"
        warnings.warn(
            f"{rows} beyond the data that the model was fitted to, where its predictions "
            f"are guesses; on line {table.rows[row][0]}, {names[j]} is {X[row, j]:g}, and the data run from "
            f"{known[:, j].min():g} to {known[:, j].max():g}",
            stacklevel=1,
        )
    return with_predictions(table, getattr(model, "target_names_", range(mean.shape[1])), mean, sd)


def with_predictions(table: Table, targets: Sequence[Any], mean: Array, sd: Array) -> tuple[list[str], list[list[Any]]]:
    """A table's header and rows, with a mean and an sd added for each target."""

    def typed(cell: Any) -> Any:
        try:
            value = table.number(cell)
        except ValueError:
            return cell
        # Digits alone may be a code, such as 007, so they stay as they are.
        return cell if not np.isfinite(value) or str(cell).isdigit() else value

    shown = [i for i, title in enumerate(table.header) if title or any(cells[i] != "" for _, cells in table.rows)]
    titles = [f"{part}_{name}" for name in targets for part in ("mean", "sd")] if mean.shape[1] > 1 else ["mean", "sd"]
    added = [f"predicted_{title}" if table.find(title) is not None else title for title in titles]
    rows = zip(table.rows, np.stack([mean, sd], axis=2).reshape(len(mean), -1).tolist(), strict=True)
    return [*(table.header[i] for i in shown), *added], [
        [*(typed(cells[i]) for i in shown), *predicted] for (_, cells), predicted in rows
    ]
