"""The rows of a table as designs and what was measured of them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ckopt.space.encoding import Params
from ckopt.space.parameters import Choice, Parameter, is_number
from ckopt.study.definition import Definition
from ckopt.study.rows import EMPTY_CURVE
from ckopt.tables.cells import UNCOMPUTED, cleaned, not_measured
from ckopt.tables.columns import ColumnTitles
from ckopt.tables.names import category
from ckopt.tables.table import Table

_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass
class RowResult:
    """One row. An output that was not measured is left out."""

    line: int
    params: Params  #: not yet checked against the space
    outputs: dict[str, Any]
    noise: dict[str, float]
    state: str
    reason: str
    finished: float | None  #: only an export has this, and the next
    id: str


def read_results(table: Table, columns: ColumnTitles, definition: Definition) -> Iterator[RowResult]:
    params = {
        name: parameter_column(table, name, parameter, definition.earlier)
        for name, parameter in definition.space.parameters.items()
        if table.find(name) is not None
    }
    outputs: dict[str, list[Any]] = {name: _measured(table, title) for name, title in columns.numbers.items()}
    outputs |= {name: _curves(table, titles, columns.is_export) for name, titles in columns.curves.items()}
    for name, (title, sign, bound) in columns.excesses.items():
        outputs[name] = [None if excess is None else bound + sign * excess for excess in _measured(table, title)]
    noises = {name: table.numbers(title, required=False) for name, title in columns.noises.items()}
    ours = {role: table.cells(title) for role, title in columns.ours.items()}
    for row, (line, _) in enumerate(table.rows):
        texts = {role: str(cells[row]) for role, cells in ours.items()}
        yield RowResult(
            line,
            _with_idle_values(definition.earlier | {name: values[row] for name, values in params.items()}, definition),
            {name: values[row] for name, values in outputs.items() if values[row] is not None},
            {name: values[row] for name, values in noises.items() if not math.isnan(values[row])},
            texts.get("state", ""),
            texts.get("reason", ""),
            seconds_of(texts.get("finished", "")),
            texts.get("id", ""),
        )


def _with_idle_values(params: Params, definition: Definition) -> Params:
    """Whatever a table has for an idle parameter, the design is the one in which it holds its idle value."""
    space = definition.space
    if not space.options:
        return params
    try:
        codes = space.codes(params)[0]
    except ValueError:  # The import reports that, with its line.
        return params
    held = space.params(codes)
    return params | {name: held[name] for name in space.options.idle_names(codes)}


def _measured(table: Table, title: str) -> list[float | None]:
    values: list[float | None] = []
    for row, cell in enumerate(table.cells(title)):
        if not_measured(cell) or cell == EMPTY_CURVE:
            values.append(None)
        elif category(cell) in _TRUTHS:
            values.append(_TRUTHS[category(cell)])
        else:
            values.append(table.number_at(row, title, cell))
    return values


def _curves(table: Table, titles: list[str], is_export: bool) -> list[list[float] | None]:
    """A missing element keeps its place, as NaN. Only in an export do empty cells at the end make a curve shorter."""
    curves: list[list[float] | None] = []
    values = zip(*(_measured(table, title) for title in titles), strict=True)
    for elements, cells in zip(values, zip(*map(table.cells, titles), strict=True), strict=True):
        if all(element is None for element in elements):
            curves.append([] if cells[0] == EMPTY_CURVE else None)
            continue
        length = max(i + 1 for i, cell in enumerate(cells) if cell != "") if is_export else len(cells)
        curves.append([math.nan if element is None else element for element in elements[:length]])
    return curves


def parameter_column(table: Table, name: str, parameter: Parameter, earlier: Params) -> list[Any]:
    """An empty cell has the value that trials from before the parameter had, if the study states one."""
    values = []
    for row, cell in enumerate(table.cells(name)):
        if isinstance(parameter, Choice) and (found := _choices(cell, parameter)):
            if len(found) > 1:
                raise table.mistake(row, name, f"{cell!r} could be any of {found}")
            values.append(found[0])
        elif cell == "" and name in earlier:
            values.append(earlier[name])
        elif parameter.when is not None and not_measured(cell):  # The space will see that it is idle.
            values.append(math.nan)
        elif isinstance(parameter, Choice):
            values.append(_unlisted(table, row, name, cell, parameter))
        else:
            values.append(table.number_at(row, name, cell, required=True))
    return values


def _choices(cell: Any, parameter: Choice) -> list[Any]:
    """The choices that a cell spells: exactly, or else in another case."""
    found = [choice for choice in parameter.choices if cleaned(choice) == str(cell) or choice == cell == str(cell)]
    if len(found) > 1 and is_number(cell):  # a workbook tells the number 1 from the text "1"
        return [choice for choice in found if is_number(choice)]
    return found or [c for c in parameter.choices if not is_number(c) and category(c) == category(cell)]


def _unlisted(table: Table, row: int, name: str, cell: Any, parameter: Choice) -> Any:
    """A listed number in another spelling, as 1,0 is of 1; or a value that the space has yet to judge."""
    if cell == UNCOMPUTED:
        return table.number_at(row, name, cell)
    try:
        value = table.number(cell)
    except ValueError:
        return cell
    if math.isnan(value):
        return cell
    # A spreadsheet keeps 15 digits.
    close = (c for c in parameter.choices if is_number(c) and math.isclose(c, value, rel_tol=1e-14))
    return next(close, value)


def seconds_of(text: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.timestamp() if moment.tzinfo else None
