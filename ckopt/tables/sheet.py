"""A study's own export as a work sheet: rows of pending trials into which somebody has written results."""

from collections.abc import Iterable
from dataclasses import replace

from ckopt.study.definition import Definition
from ckopt.study.rows import LAST, MIDDLE
from ckopt.study.study import Study
from ckopt.study.trial import Trial
from ckopt.tables.cells import not_measured
from ckopt.tables.columns import ColumnTitles, result_columns
from ckopt.tables.results import seconds_of
from ckopt.tables.states import State, state_of
from ckopt.tables.table import Table
from ckopt.tables.workbook import ColumnLook


def column_looks(definition: Definition, header: list[str]) -> list[ColumnLook]:
    """For each column of an export, its unit and whether ckopt is the one to fill it in."""
    formulas = [name for name in definition.objective_names() if name not in definition.judge.needed]
    ours = {*map(definition.own, ("id", MIDDLE, "feasible", "started", "finished")), *(definition.limits or [])}
    ours |= {name for name in formulas if name not in definition.space.names}
    return [ColumnLook(definition.unit(title), title in ours) for title in header]


def own_trials(study: Study, table: Table, columns: ColumnTitles) -> dict[int, Trial]:
    """By line, the trials that rows stand for. An id alone could be another study's, so the start must agree too."""
    if not columns.is_export:
        return {}
    trials = {str(trial.id): trial for trial in study.trials() if trial.started is not None}
    found = {}
    cells = zip(table.rows, table.cells(columns.ours["id"]), table.cells(columns.ours["started"]), strict=True)
    for (line, _), number, started in cells:
        trial, seconds = trials.get(str(number).removesuffix(".0")), seconds_of(str(started))
        if trial and trial.started and seconds and abs(seconds - trial.started) < 0.002:
            found[line] = trial
    return found


def filled_lines(study: Study, table: Table, columns: ColumnTitles) -> set[int]:
    """The rows that still say "pending", but have a cell filled for every output that the formulas need."""
    by_output = columns.curves | {name: [title] for name, title in columns.numbers.items()}
    if not columns.is_export or not study.judge.needed or not by_output.keys() >= set(study.judge.needed):
        return set()
    lines = [line for line, _ in table.rows]
    states = table.cells(columns.ours["state"])
    filled = {line for line, state in zip(lines, states, strict=True) if str(state).casefold() == "pending"}
    for name in study.judge.needed:
        rows = zip(*map(table.cells, by_output[name]), strict=True)
        filled &= {line for line, cells in zip(lines, rows, strict=True) if not all(map(not_measured, cells))}
    return filled


def written_lines(table: Table, columns: ColumnTitles) -> list[int]:
    """The rows of an export that have no time of ending, and yet a result or a state that ends them."""
    lines, states = [line for line, _ in table.rows], table.cells(columns.ours["state"])
    rows = zip(lines, states, table.cells(columns.ours["finished"]), *map(table.cells, columns.titles), strict=True)
    return [
        line
        for line, state, finished, *cells in rows
        if finished == "" and (state_of(state) is State.FAILED or not all(map(not_measured, cells)))
    ]


def without_remarks(table: Table, names: Iterable[str]) -> Table:
    """An export without the columns that somebody added at its end, unless one of those has one of these names."""
    ends = [place + 1 for place, title in enumerate(table.header) if title.endswith(LAST[-1])]
    for end in ends if result_columns(table) is None else ():
        rows = [(line, cells[:end]) for line, cells in table.rows]
        shorter = replace(table, header=table.header[:end], rows=rows, units=table.units[:end])
        if result_columns(shorter) is not None and all((table.find(name) or 0) < end for name in names):
            return shorter
    return table
