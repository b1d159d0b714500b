"""Which columns of a table hold a study's outputs, their noise and the state of each row.

In ckopt's own export, the place of a column tells. In any other table, its name does.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ckopt.space.formulas.formula import Formula
from ckopt.space.formulas.trees import ByCase
from ckopt.space.formulas.words import Symbols
from ckopt.study.definition import Definition
from ckopt.study.rows import ELEMENT, FIRST, LAST, LIMIT, MIDDLE, NOISE, OUTPUT, noise_column
from ckopt.tables.names import key
from ckopt.tables.table import Table

#: The title of a column that holds the excess over a bound.
_BOUND = re.compile(r"`?(.*?)`? ([<>])= (-?[\d.]+(?:e[-+]?\d+)?)")
#: Version 1 had no column between the parameters and the results, so its exports are read by name.
_LAST_OF_VERSION_1 = ("feasible", "source", "reason", "started", "finished")


@dataclass
class ColumnTitles:
    """The titles of the columns that hold each thing, as they stand in the table."""

    numbers: dict[str, str] = field(default_factory=dict)  #: by the name of the output, as are the next three
    curves: dict[str, list[str]] = field(default_factory=dict)
    #: Outputs of which the table holds only the excess over a bound, as version 1 exported: title, sign and bound.
    excesses: dict[str, tuple[str, float, float]] = field(default_factory=dict)
    noises: dict[str, str] = field(default_factory=dict)
    formulas: list[str] = field(default_factory=list)  #: an export's objectives that are no outputs
    ours: dict[str, str] = field(default_factory=dict)  #: such as "state" and "reason"
    is_export: bool = False

    @property
    def outputs(self) -> list[str]:
        return [*self.numbers, *self.curves, *self.excesses]

    @property
    def titles(self) -> list[str]:
        """The titles of all the columns that hold numbers."""
        elements = [title for titles in self.curves.values() for title in titles]
        excesses = [title for title, _, _ in self.excesses.values()]
        return [*self.numbers.values(), *elements, *excesses, *self.noises.values()]


def _own_titles(table: Table) -> list[str]:
    """Without the prefix that our columns get where a parameter has their name."""
    return [re.sub("^(trial_)+", "", title) for title in table.header]


def _is_of_version_1(table: Table) -> bool:
    return tuple(_own_titles(table)[-len(_LAST_OF_VERSION_1) :]) == _LAST_OF_VERSION_1


def result_columns(table: Table) -> list[str] | None:
    """The titles of the results in ckopt's own export, or None if the table is no such thing."""
    titles = _own_titles(table)
    if tuple(titles[: len(FIRST)]) != FIRST or MIDDLE not in titles:
        return None
    if tuple(titles[-len(LAST) :]) != LAST and not _is_of_version_1(table):
        return None  # an export that has lost one of these columns is read by name
    return table.header[len(titles) - titles[::-1].index(MIDDLE) : len(titles) - len(LAST)]


def find_columns(table: Table, definition: Definition, wanted: Iterable[str]) -> ColumnTitles:
    """Beside the outputs that formulas need, it takes those that are `wanted`, and all those of an export."""
    names = [name for name in dict.fromkeys([*definition.judge.needed, *wanted]) if name not in definition.space.inputs]
    results = None if _is_of_version_1(table) else result_columns(table)
    columns = _by_name(table, definition, names) if results is None else _by_place(table, definition, names, results)
    for name in names:
        # An export has no column for an output that no trial gave. In another table, the name may be misspelt.
        excused = columns.is_export and _is_of_use_without(definition, columns, name)
        if name in definition.judge.needed and name not in columns.outputs and not excused:
            raise ValueError(
                f"{table.path}: no column {name!r} among {', '.join(table.header)[:300]}; "
                "if it was never measured, add an empty column of that name"
            )
    return columns


def _is_of_use_without(definition: Definition, columns: ColumnTitles, name: str) -> bool:
    """Whether an export may lack an output.

    It may not if an objective needs the output, and the export has only outputs that this study does not need.
    """
    read = {output for objective in definition.judge.objectives for output in objective.outputs}
    return name not in read or not columns.outputs or not set(definition.judge.needed).isdisjoint(columns.outputs)


def _by_name(table: Table, definition: Definition, names: list[str]) -> ColumnTitles:
    columns = ColumnTitles()
    names = names + [
        title.replace(" ", "_") for title in map(key, table.header) if re.fullmatch(r"constraint \d+", title)
    ]
    _find_outputs(table, [name for name in names if name not in definition.space.inputs], columns)
    objectives = definition.objective_names()
    for name in (*objectives, *columns.outputs):
        for title in (f"noise_sd_{name}", noise_column(name, objectives)):
            if table.find(definition.own(title)) is not None and title not in names:
                columns.noises[name] = definition.own(title)
    taken = set(map(key, (*definition.space.names, *names)))
    for role, titles in {"state": ("state", "status"), "reason": ("reason",)}.items():
        for title in map(definition.own, titles):
            if key(title) not in taken and table.find(title) is not None:
                columns.ours.setdefault(role, title)
    return columns


def _find_outputs(table: Table, names: list[str], columns: ColumnTitles) -> None:
    """Add those that `columns` does not have yet, and the table has."""
    for name in names:
        if name not in columns.outputs:
            _find_output(table, name, columns)


def _find_output(table: Table, name: str, columns: ColumnTitles) -> None:
    elements = [match for title in table.header if (match := ELEMENT.fullmatch(title))]
    elements = [m for m in elements if m[1] == name] or [m for m in elements if key(m[1]) == key(name)]
    bounds = [match for title in table.header if (match := _BOUND.fullmatch(title)) and match[1] == name]
    if elements:
        columns.curves[name] = _in_order(table, name, elements)
    elif (column := table.find(name)) is not None:
        title = table.header[column]
        if not columns.is_export or title in columns.numbers.values():
            columns.numbers[name] = title
    elif bounds:
        columns.excesses[name] = (bounds[0][0], 1.0 if bounds[0][2] == "<" else -1.0, float(bounds[0][3]))


def _in_order(table: Table, name: str, elements: list[re.Match[str]]) -> list[str]:
    """The titles of a curve's elements. They may count from 0 or from 1."""
    elements = sorted(elements, key=lambda match: int(match[2]))
    for expected, match in enumerate(elements, min(int(elements[0][2]), 1)):
        if int(match[2]) > expected:
            raise ValueError(f"{table.path}: there is no column {name}[{expected}], though there is {match[0]}")
        if int(match[2]) < expected:
            raise ValueError(f"{table.path}: two columns are called {match[0]!r}; rename one")
    return [match[0] for match in elements]


def _by_place(table: Table, definition: Definition, names: list[str], results: list[str]) -> ColumnTitles:
    header = table.header
    columns = ColumnTitles(is_export=True)
    columns.ours = dict(zip((*FIRST, *LAST), header[: len(FIRST)] + header[-len(LAST) :], strict=True))
    taken = set(header) - set(results)
    curves: dict[str, list[re.Match[str]]] = {}
    noises: dict[str | None, str] = {}
    known = {*taken, *(_name_in(title, taken) for title in results)}
    known |= {match[1].strip("`") for title in results if (match := ELEMENT.fullmatch(title))}
    by_case = {name: tree for name, tree in definition.space.inputs.items() if isinstance(tree, ByCase)}
    for title in results:
        name = _name_in(title, taken)
        if re.fullmatch("`[^`]+`", title):
            columns.numbers[name] = title
        elif name in definition.objective_texts and name not in names and not ELEMENT.fullmatch(title):
            columns.formulas.append(title)
        elif match := ELEMENT.fullmatch(title):
            curves.setdefault(match[1].strip("`"), []).append(match)
        elif match := NOISE.fullmatch(title):
            noises[match[1]] = title
        elif name not in names and (_is_formula(title, known, {}) or _is_formula(title, known, by_case)):
            columns.formulas.append(title)
        elif name in names or not LIMIT.fullmatch(title):
            columns.numbers[name] = title
    columns.numbers = {name: title for name, title in columns.numbers.items() if name not in definition.space.inputs}
    columns.curves = {name: _in_order(table, name, elements) for name, elements in curves.items()}
    if None in noises:  # that of the lone objective of the study that was exported, which is the first result
        noises[_name_in(results[0], taken)] = noises.pop(None)
    has_noise = {*columns.outputs, *definition.objective_names(), *names}
    columns.noises = {name: title for name, title in noises.items() if name is not None and name in has_noise}
    _find_outputs(table, names, columns)
    return columns


def _name_in(title: str, taken: set[str]) -> str:
    if title.removeprefix(OUTPUT) in taken:
        return title.removeprefix(OUTPUT)
    return title[1:-1] if re.fullmatch(r"`[^`]+`|\(.+\[\d+\]\)", title) else title


def _is_formula(title: str, known: set[str], symbols: Symbols) -> bool:
    """Whether a title is arithmetic over other columns. One such as ``v(out)`` or ``L/D`` is an output's name."""
    try:
        formula = Formula(title, symbols)
    except ValueError:
        return False
    return not formula.bare and bool(formula.names) and set(formula.names) <= known
