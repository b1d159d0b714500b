"""The one reader of tables. It finds the header by the columns that the caller needs."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ckopt.tables.files import Grid, grids
from ckopt.tables.text import number

#: The header must be within this many lines of the top.
PREAMBLE = 200
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}
_GROUPING = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}\b)")
#: By decimal mark: a number that may group its thousands by the other mark.
_FORMS = {
    mark: re.compile(rf"[-+\u2212]?([1-9]\d{{0,2}}(\{other}\d{{3}})+|\d*)(\{mark}\d*)?([eEdD][-+]?\d+)?")
    for mark, other in (".,", ",.")
}


def key(name: Any) -> str:
    """A name without its case, spacing or comment sign."""
    return re.sub(r"[\s_\-]+", " ", unicodedata.normalize("NFKC", str(name)).casefold()).lstrip("# ").strip()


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

    def find(self, name: str) -> int | None:
        """The column of that name: exactly, or else loosely."""
        exact = [i for i, title in enumerate(self.header) if title == name]
        found = exact or [i for i, title in enumerate(self.header) if key(title) == key(name)]
        if len(found) > 1:
            raise ValueError(f"{self.path}: {len(found)} columns are called {name!r}; rename all but one")
        return found[0] if found else None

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


def read_table(path: Path, needed: Sequence[str], encoding: str | None = None, decimal: str | None = None) -> Table:
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', got {decimal!r}")
    wanted, options = {key(name) for name in needed}, []
    try:
        for order, (delimiter, grid) in enumerate(grids(path, encoding)):
            grid = [(line, cells) for line, cells in grid if any(cell != "" for cell in cells)]
            for start, (_, cells) in enumerate(grid[:PREAMBLE]):
                below = [len(row) for _, row in grid[start + 1 : start + 6]]
                filled = sum(cell != "" for cell in cells)
                fits = sum(filled <= width <= len(cells) + 1 for width in below) / max(len(below), 1)
                # A title may hold a needed word too, so the rows below and the header's own width have a say.
                rank = (
                    len(wanted & set(map(key, cells))),
                    fits > 0.5 and filled > 1,
                    delimiter != " ",
                    filled,
                    -order,
                    -start,
                )
                options.append((rank, delimiter, grid, start))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not options:
        raise ValueError(f"{path}: the file is empty")
    _, delimiter, grid, start = max(options, key=lambda option: option[0])
    titles = [str(cell) for cell in grid[start][1]]
    header = titles[1:] if titles[0] == "#" and delimiter == " " else [titles[0].removeprefix("#").strip(), *titles[1:]]
    if missing := [name for name in needed if key(name) not in map(key, header)]:
        raise ValueError(f"{path}: no column {', '.join(map(repr, missing))}; found {', '.join(header)[:300]}")

    rows = []
    for line, cells in grid[start + 1 :]:
        comment = str(cells[0]).startswith("#") and (cells[0] == "#" or sum(cell != "" for cell in cells) < len(header))
        if cells == grid[start][1] or comment:
            continue
        if any(cell != "" for cell in cells[len(header) :]) or (delimiter == " " and len(cells) != len(header)):
            hint = "; quote numbers that hold a comma" if delimiter == "," else ""
            raise ValueError(f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}{hint}")
        rows.append((line, (cells + [""] * len(header))[: len(header)]))
    if not rows:
        raise ValueError(f"{path}: there are no rows below the header")
    return Table(path, header, rows, delimiter, decimal)
