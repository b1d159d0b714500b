"""Reading and writing .xlsx workbooks."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

from ckopt.tables.cells import UNCOMPUTED, Row, cleaned, inert

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384
#: The colour of the columns that are not to be filled in.
GREY = "E0E0E0"
#: A column is as wide as its title, but within this range of characters.
WIDTH_RANGE = (10, 40)


class Sheet(NamedTuple):
    title: str
    visible: bool
    rows: list[Row]  #: those that hold something
    notices: list[str]


class ColumnLook(NamedTuple):
    """How a workbook shows a column to somebody who fills it in. It changes no cell's value."""

    unit: str | None = None
    is_ours: bool = False  #: whether ckopt fills it in, so that it is shaded grey


def read_sheets(data: bytes) -> list[Sheet]:
    from openpyxl import load_workbook

    settings = _calculation_settings(data)
    stale = settings.get("calcMode") == "manual" and settings.get("calcOnSave") in ("0", "false")
    # A library that writes formulas cannot work them out. It stores 0, and asks the next program to calculate.
    placeholders = stale or settings.get("fullCalcOnLoad") in ("1", "true")
    sheets = []
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions
        books = [load_workbook(io.BytesIO(data), read_only=True, data_only=stored) for stored in (True, False)]
        for values, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True):
            rows, results = _rows(values, formulas, placeholders)
            notices = []
            if results and stale:
                notices.append("the workbook is saved without calculating, so its formulas may be out of date")
            elif len(results) > 1 and not placeholders and all(result == 0 for result in results):
                notices.append("every formula has the value 0; if that is wrong, recalculate the workbook and save it")
            sheets.append(Sheet(values.title, values.sheet_state == "visible", rows, notices))
    return sheets


def _calculation_settings(data: bytes) -> dict[str, str]:
    """As the file has them. openpyxl fills in defaults of its own, which would make every workbook look unfinished."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if name.endswith("workbook.xml"):
                settings = ElementTree.fromstring(archive.read(name)).find("{*}calcPr")
                return {} if settings is None else settings.attrib
    return {}


def _rows(values: Any, formulas: Any, placeholders: bool) -> tuple[list[Row], list[Any]]:
    """A sheet's rows, and the stored values of its formulas."""
    from openpyxl.worksheet.cell_range import CellRange

    rows, results = [], []
    arrays: list[CellRange] = []  # only the first cell of an array formula holds the formula
    for line, pairs in _cells(values, formulas):
        cells = []
        arrays = [area for area in arrays if area.max_row >= line]
        for column, (cell, source) in enumerate(pairs, 1):
            value = cell.value
            if area := getattr(source.value, "ref", None):
                arrays.append(CellRange(area))
            if source.data_type == "f" or any(area.min_col <= column <= area.max_col for area in arrays):
                results.append(value)
                if (value is None and cell.data_type == "n") or (placeholders and value == 0):
                    value = UNCOMPUTED
            cells.append(value if type(value) in (int, float) else cleaned(value))
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append((line, cells))
    return rows, results


def _cells(values: Any, formulas: Any) -> Iterator[tuple[int, Iterator[tuple[Any, Any]]]]:
    """Row by row, each cell as it was stored and as it was typed."""
    # The size that a sheet states may be too small, which would lose rows, or may reach to a far cell with a format.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for line, (stored, typed) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        if stored:
            yield line, zip(stored, typed, strict=True)


def write_workbook(file: BinaryIO, header: list[str], rows: list[list[Any]], looks: Sequence[ColumnLook] = ()) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    for what, count, most in (("columns", len(header), MOST_COLUMNS), ("rows", len(rows) + 1, MOST_ROWS)):
        if count > most:
            raise ValueError(f"a workbook takes {most:,} {what}, not {count:,}; write a .csv file")
    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def written(value: Any) -> Any:
        if isinstance(value, str):
            return inert(ILLEGAL_CHARACTERS_RE.sub("", value))
        if not isinstance(value, float):
            return value
        if not math.isfinite(value):
            return str(value)
        # openpyxl writes a float with 16 digits, and some need 17. It writes text as it is.
        cell = WriteOnlyCell(sheet, repr(float(value)))
        cell.data_type = "n"
        return cell

    titles = [WriteOnlyCell(sheet, written(title)) for title in header]
    for number, (title, look) in enumerate(zip(titles, looks, strict=False), 1):
        _dress_column(sheet, number, title, look)
    sheet.append(titles)
    for row in rows:
        sheet.append([written(value) for value in row])
    book.save(file)


def _dress_column(sheet: Any, number: int, title: Any, look: ColumnLook) -> None:
    from openpyxl.styles import PatternFill
    from openpyxl.utils import get_column_letter

    column = sheet.column_dimensions[get_column_letter(number)]
    # The unit is shown by the title's format, so that programs still find the column under its plain name.
    unit = re.sub(r'["\\\x00-\x1f]', "", look.unit or "")[: WIDTH_RANGE[1]]
    suffix = f" [{unit}]" if unit else ""
    if suffix:
        title.number_format = f'@"{suffix}"'
    column.width = min(max(len(f"{title.value}{suffix}") + 2, WIDTH_RANGE[0]), WIDTH_RANGE[1])
    if look.is_ours:  # A column's style applies to its empty cells, which are the ones that invite filling in.
        title.fill = column.fill = PatternFill("solid", fgColor=GREY)
