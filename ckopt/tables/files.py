"""A table file as rows of cells: text in any common dress, or a spreadsheet."""

import csv
import gzip
import io
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ckopt.common.files import replacing
from ckopt.common.text import decode, sniff

Grid = list[tuple[int, list[Any]]]  #: line numbers and cells

#: Stands for a formula that no spreadsheet program has worked out.
UNCOMPUTED = "<a formula with no stored value>"
#: Text that starts so could run as a formula. Written with an apostrophe before it, and read without.
_FORMULA = re.compile(r"'*[\s\ufeff]*[=+\-@]|'*[\t\r]")


class Layout(NamedTuple):
    grid: Grid
    delimiter: str = ""
    sheet: str | None = None
    visible: bool = True


def layouts(path: Path, encoding: str | None) -> Iterator[Layout]:
    """Each way to read the file: one a sheet, or one a delimiter."""
    data = path.read_bytes()
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        if data.startswith(b"PK\x03\x04"):
            yield from _sheets(data)
            return
    except (OSError, EOFError, KeyError, SyntaxError, TypeError, ValueError, zipfile.error, zlib.error) as error:
        raise ValueError(f"the workbook or archive is damaged, or is no .xlsx or .gz file ({error})") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a protected workbook; save it as .xlsx or .csv")
    if encoding is None and sniff(data) == "cp1252":
        warnings.warn(
            f"{path} is not Unicode, and is read as cp1252; for another code page use --encoding", stacklevel=1
        )
    text = decode(data, encoding)
    for delimiter in "\t;,|":
        yield Layout(_rows(text, delimiter), delimiter)
    lines = [line.replace("\t", "  ").strip() for line in text.split("\n")]
    yield Layout(_rows("\n".join(lines), " "), " ")
    yield Layout([(i, [_clean(cell) for cell in re.split("  +", line)]) for i, line in enumerate(lines, 1)], " ")


def _rows(text: str, delimiter: str) -> Grid:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [_clean(cell) for cell in row]) for row in reader]
    except csv.Error:
        return []


def _sheets(data: bytes) -> Iterator[Layout]:
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):  # of styles and extensions
        books = [load_workbook(io.BytesIO(data), data_only=values).worksheets for values in (True, False)]
    for sheet, formulas in zip(*books, strict=True):
        rows = [
            [
                UNCOMPUTED if cell.value is None and source.data_type == "f" and cell.data_type == "n" else cell.value
                for cell, source in zip(*pair, strict=True)
            ]
            for pair in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True)
        ]
        grid = [
            (i, [cell if type(cell) in (int, float) else _clean(cell) for cell in row]) for i, row in enumerate(rows, 1)
        ]
        yield Layout(grid, sheet=sheet.title, visible=sheet.sheet_state == "visible")


def _clean(cell: Any) -> str:
    text = "" if cell is None else str(cell).strip().strip("\ufeff\u200b\0")
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _finite(cell: Any) -> Any:
    return str(cell) if isinstance(cell, float) and not math.isfinite(cell) else cell


def csv_text(header: list[str], rows: list[list[Any]]) -> str:
    """Quoting text that holds any delimiter keeps it one cell in every locale's spreadsheet."""

    def field(cell: Any) -> str:
        text = "" if cell is None else str(_inert(cell))
        return '"' + text.replace('"', '""') + '"' if re.search('[,;\t"\r\n]', text) else text

    return "".join(",".join(map(field, row)) + "\n" for row in [header, *rows])


def write_table(path: Path, header: list[str], rows: list[list[Any]]) -> None:
    """As .xlsx if the name ends so, else as CSV."""
    with replacing(path) as file:
        if path.suffix.lower() == ".xlsx":
            if len(header) > 16_384:
                raise ValueError(f"a workbook takes 16,384 columns, not {len(header):,}; write a .csv file")
            from openpyxl import Workbook
            from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE as ILLEGAL

            book = Workbook(write_only=True)
            sheet = book.create_sheet()
            for row in [header, *rows]:
                sheet.append(
                    [_inert(ILLEGAL.sub("", cell)) if isinstance(cell, str) else _finite(cell) for cell in row]
                )
            book.save(file)
        else:
            text = csv_text(header, rows)
            file.write(
                text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")
            )  # Excel needs the mark
