"""The one reader of tables. It finds the header by the columns that the caller needs."""

import math
import re
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ckopt.common.text import number
from ckopt.tables.files import UNCOMPUTED, Grid, layouts

#: The header must be within this many lines of the top.
PREAMBLE = 200
_MISSING = {"", "na", "n/a", "#n/a", "#div/0!", "#num!", "#value!", "nan", "null", "none", "-", "?"}
_GROUPING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}\b)")
#: By decimal mark: a number that may group its thousands by the other mark.
_FORMS = {
    mark: re.compile(rf"[-+\u2212]?([1-9]\d{{0,2}}(\{other}\d{{3}})+|\d*)(\{mark}\d*)?([eEdD][-+]?\d+)?")
    for mark, other in (".,", ",.")
}


def key(name: Any) -> str:
    """A name without its case, spacing or comment sign."""
    return re.sub(r"[\s_\-]+", " ", unicodedata.normalize("NFKC", str(name)).casefold()).lstrip("# ").strip()


def split_unit(title: Any) -> tuple[str, str | None]:
    """A title such as ``width [m]``, ``mass (kg)`` or ``stress / MPa`` as its name and its unit. ``x[3]`` has none."""
    match = re.fullmatch(r"(.*?\S)(?:\s*\[(?!\d+\])([^\[\]]*)\]|\s*\((?!\d+\))([^()]*)\)| / (\S+))", str(title).strip())
    return (
        (match[1], next(unit for unit in match.groups()[1:] if unit is not None).strip())
        if match
        else (str(title), None)
    )


def category(cell: Any) -> str:
    """A text value without its case. Unlike in a name, signs count: A- is not A."""
    return " ".join(unicodedata.normalize("NFC", str(cell)).casefold().split())


@dataclass
class Table:
    path: Path
    header: list[str]
    rows: Grid
    delimiter: str
    decimal: str | None
    units: list[str] = field(default_factory=list)  #: a row of them, if there is one

    def find(self, name: str) -> int | None:
        """The column of that name: exactly, or else loosely."""
        plain, loose, bare = self._columns
        found = plain.get(name) or loose.get(key(name)) or bare.get(key(name))
        if not found and (unit := split_unit(name))[1] is not None:  # the same column may have lost its unit
            found = [i for i in bare.get(key(unit[0]), []) if self._unit(i) in (None, unit[1])]
        found = found or []
        if len(found) > 1:
            raise ValueError(f"{self.path}: {len(found)} columns are called {name!r}; rename all but one")
        return found[0] if found else None

    @cached_property
    def _columns(self) -> list[dict[str, list[int]]]:
        """By title, by that loosely, and by that without its unit."""
        columns: list[dict[str, list[int]]] = [{}, {}, {}]
        for i, title in enumerate(self.header):
            for places, spelling in zip(columns, (title, key(title), key(split_unit(title)[0])), strict=True):
                places.setdefault(spelling, []).append(i)
        return columns

    def _unit(self, column: int) -> str | None:
        return split_unit(self.header[column])[1] or (self.units[column].strip("[]()") or None if self.units else None)

    def check_unit(self, name: str, unit: str | None) -> None:
        """Nothing is converted, so a column must not be in another unit than is expected."""
        column = self.find(name)
        given = None if column is None or (self.header[column] == name and not self.units) else self._unit(column)
        if (
            unit
            and given not in (None, "-")
            and len({unicodedata.normalize("NFKC", str(u)).replace("^", "").replace(" ", "") for u in (unit, given)})
            > 1
        ):
            raise ValueError(f"{self.path}: column {name!r} is in {given}, but the study has it in {unit}")

    def cells(self, name: str) -> list[Any]:
        if (column := self.find(name)) is None:
            raise ValueError(f"{self.path}: no column {name!r} among {', '.join(self.header)}")
        return [cells[column] for _, cells in self.rows]

    def mistake(self, row: int, name: str, cause: object) -> ValueError:
        return ValueError(f"{self.path}, line {self.rows[row][0]}, column {name!r}: {cause}")

    def numbers(self, name: str, required: bool = True) -> list[float]:
        """A column's numbers. Unless they are required, a missing one is NaN."""
        values = []
        for row, cell in enumerate(self.cells(name)):
            try:
                values.append(self.number(cell))
                if required and not math.isfinite(values[-1]):
                    raise ValueError(f"expected a finite number, got {cell!r}" if cell != "" else "the cell is empty")
            except ValueError as error:
                raise self.mistake(row, name, error) from None
        return values

    def number(self, cell: Any) -> float:
        if not isinstance(cell, str):
            return float(cell)
        if cell == UNCOMPUTED:
            raise ValueError(
                "it is a formula with no stored value; open the workbook in a spreadsheet program, and save it"
            )
        if cell.casefold() in _MISSING:
            return math.nan
        text = _GROUPING.sub("", cell)
        marks = _marks(text)
        if not marks or not re.search("[.,]", text):
            return number(text)
        mark = self.decimal or self._mark
        if mark is None and len(marks) > 1:
            if "," in text or self.delimiter == ";":
                raise ValueError(f"{cell!r} could hold a decimal mark or group thousands; say which with --decimal")
            mark = "."
        mark = mark or marks[0]
        if mark not in marks:
            raise ValueError(f"{cell!r} does not fit the decimal mark {mark!r} of the other numbers")
        return number(text.replace("," if mark == "." else ".", "").replace(",", "."))

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark that most of the unmistakable numbers have."""
        votes = [
            _marks(_GROUPING.sub("", cell)) for _, cells in self.rows[:5000] for cell in cells if isinstance(cell, str)
        ]
        points, commas = votes.count("."), votes.count(",")
        return None if points == commas == 0 else "." if points >= commas else ","


def _marks(text: str) -> str:
    """The decimal marks under which the text is a number."""
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(text) and re.search(r"\d", text))


def read_table(
    path: Path,
    needed: Sequence[str],
    encoding: str | None = None,
    decimal: str | None = None,
    hints: Sequence[str] = (),
) -> Table:
    """`hints` are further columns that help to find the header."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', got {decimal!r}")
    wanted, options = {key(split_unit(name)[0]) for name in (*needed, *hints)}, []
    try:
        for order, (grid, delimiter, sheet, visible) in enumerate(layouts(path, encoding)):
            grid = [(line, cells) for line, cells in grid if not _is_rule(cells)]
            for start, (_, cells) in enumerate(grid[:PREAMBLE]):
                below = [len(row) for _, row in grid[start + 1 : start + 6]]
                filled = sum(cell != "" for cell in cells)
                fits = sum(filled <= width <= len(cells) + 1 for width in below) / max(len(below), 1)
                # A title may hold a needed word too, so the rows below and the header's own width have a say.
                rank = (
                    len(wanted & {key(split_unit(cell)[0]) for cell in cells}),
                    visible,
                    fits > 0.5 and filled > 1,
                    delimiter != " ",
                    filled,
                    -order,
                    -start,
                )
                options.append((rank, delimiter, grid, start, sheet))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not options:
        raise ValueError(f"{path}: the file is empty")
    rank, delimiter, grid, start, sheet = max(options, key=lambda option: option[0])
    alike = [name for other, *_, name in options if name != sheet and other[1] and other[0] >= len(needed) and other[0]]
    titles = [str(cell) for cell in grid[start][1]]
    if delimiter == " ":
        titles = re.sub(r"\0(?=[\[(][^\0]*[\])](\0|$))", " ", "\0".join(titles)).split("\0")  # a unit is no column
    header = titles[1:] if titles[0] == "#" and delimiter == " " else [titles[0].removeprefix("#").strip(), *titles[1:]]
    table = Table(path, header, [], delimiter, decimal)
    if missing := [name for name in needed if table.find(name) is None]:
        raise ValueError(f"{path}: no column {', '.join(map(repr, missing))}; found {', '.join(header)[:300]}")
    if alike:
        left = ", ".join(map(repr, dict.fromkeys(alike)))
        warnings.warn(f"{path}: only the sheet {sheet!r} is read; {left} may hold such rows too", stacklevel=1)

    rows = []
    for line, cells in grid[start + 1 :]:
        comment = str(cells[0]).startswith("#") and (cells[0] == "#" or sum(cell != "" for cell in cells) < len(header))
        if cells == grid[start][1] or (comment and cells[0].casefold() not in _MISSING):
            continue
        if any(cell != "" for cell in cells[len(header) :]) or (delimiter == " " and len(cells) != len(header)):
            hint = "; quote numbers that hold a comma" if delimiter == "," else ""
            raise ValueError(f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}{hint}")
        rows.append((line, (cells + [""] * len(header))[: len(header)]))
    if rows and _are_units(rows[0][1], rows[1:6]):
        table.units = [str(cell) for cell in rows.pop(0)[1]]
    if not rows:
        raise ValueError(f"{path}: there are no rows below the header")
    table.rows = rows
    return table


def _is_rule(cells: list[Any]) -> bool:
    """Or empty. A lone dash is a missing value."""
    text = "".join(map(str, cells))
    return not text or bool(
        re.fullmatch(r"[-=+_|:\s─━═┼]*", text) and re.search(r"[-=_─━═]{3}", " ".join(map(str, cells)))
    )


def _are_units(cells: list[Any], below: Grid) -> bool:
    """A row with no number in it, and with words above every column of numbers."""

    def numeric(cell: Any) -> bool:
        return not isinstance(cell, str) or bool(_marks(_GROUPING.sub("", cell)))

    columns = [
        i
        for i in range(len(cells))
        if below and all(numeric(row[i]) for _, row in below if row[i] != "") and any(row[i] != "" for _, row in below)
    ]
    words = [cells[i] for i in columns if not numeric(cells[i]) and cells[i].casefold() not in _MISSING]
    return bool(words) and UNCOMPUTED not in cells and not any(numeric(cell) and cell != "1" for cell in cells)
