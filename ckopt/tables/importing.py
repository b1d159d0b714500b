"""Earlier results from a table into a study."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ckopt.space.parameters import Choice
from ckopt.study.limits import Limit
from ckopt.study.optimizer import Optimizer, study_of
from ckopt.study.rows import noise_names, own_column
from ckopt.tables.table import Table, category, key, read_table


def import_table(optimizer: Optimizer, path: Path, encoding: str | None, decimal: str | None) -> tuple[int, int]:
    """Returns how many rows were added, and how many were left out as unfinished or already there."""
    study = study_of(optimizer)
    definition, space = study.definition, study.space
    objectives = [own_column(name, space.names) for name in definition.objective_names()]
    free = [name for name, parameter in space.parameters.items() if parameter._width]
    table = read_table(path, [*free, *objectives], encoding, decimal)
    total = len(table.rows)

    def column(name: str) -> list[Any]:
        name = own_column(name, space.names)
        return table.cells(name) if table.find(name) is not None else [""] * len(table.rows)

    finished = [key(cell) not in ("pending", "abandoned", "retracted") for cell in column("state")]
    table.rows = [row for row, keep in zip(table.rows, finished, strict=True) if keep]
    columns = {
        name: _choices(table, name, parameter) if isinstance(parameter, Choice) else table.numbers(name)
        for name, parameter in space.parameters.items()
        if table.find(name) is not None
    }
    values = [table.numbers(name, required=False) for name in objectives]
    excesses = [_excesses(table, label) for label in _labels(table, optimizer)]
    noises = [table.numbers(name, False) for name in noise_names(objectives) if table.find(name) is not None]

    with study.exclusively():
        known = Counter(
            _identity(trial.params, vars(trial)) for trial in study.trials() if trial.state in ("complete", "failed")
        )
        designs, outcomes = [], []
        for row, reason in enumerate(column("reason")):
            try:
                params = space.params(space.codes({name: cells[row] for name, cells in columns.items()})[0])
                noise = [cells[row] for cells in noises if not math.isnan(cells[row])] or None
                outcome = study.outcome([cells[row] for cells in values], [cells[row] for cells in excesses], noise)
            except ValueError as error:
                raise ValueError(f"{path}, line {table.rows[row][0]}: {error}") from None
            known[identity := _identity(params, outcome)] -= 1
            if known[identity] < 0:
                designs.append(params)
                outcomes.append({"reason": str(reason)} if "reason" in outcome and reason else outcome)
        study.observe(space.codes(designs), outcomes)
    return len(designs), total - len(designs)


def _identity(params: dict[str, Any], result: dict[str, Any]) -> tuple[Any, ...]:
    """What makes a row the same as a trial, to the digits that survive a spreadsheet."""
    entries = [*params.values(), *np.array(result.get("value")).ravel().tolist(), *result.get("constraints", ())]
    return tuple(f"{entry:.12g}" if isinstance(entry, float) else entry for entry in entries)


def _labels(table: Table, optimizer: Optimizer) -> list[str]:
    if "constraints" in (labels := study_of(optimizer).definition.labels):
        return labels["constraints"]
    count = 0
    while table.find(f"constraint_{count}") is not None:
        count += 1
    return study_of(optimizer).definition.constraint_names(count)


def _excesses(table: Table, label: str) -> list[float]:
    """From the column of the label, of the measured quantity, or of its excess over another limit."""
    if table.find(label) is not None:
        return table.numbers(label, required=False)
    limit, exported = Limit.parse(label), None
    if table.find(limit.name) is None:
        exported = next((title for title in table.header if title.rsplit(" ", 2)[0] == limit.name), None)
    values = table.numbers(exported or limit.name, required=False)
    return [limit.excess(Limit.parse(exported).value(value) if exported else value) for value in values]


def _choices(table: Table, name: str, parameter: Choice) -> list[Any]:
    values = []
    for row, cell in enumerate(table.cells(name)):
        spelled = [("" if choice is None else str(choice), choice) for choice in parameter.choices]
        found = [c for text, c in spelled if text == str(cell)] or [
            c for text, c in spelled if category(text) == category(cell) and isinstance(c, str | bool)
        ]
        try:
            values.append(found[0] if len(found) == 1 else parameter._value(parameter._code(table.number(cell))))
        except ValueError:
            raise table.mistake(row, name, f"{cell!r} is not one of {list(parameter.choices)}") from None
    return values
